"""Where users wait: backtests and a day's update, each over a yardstick that takes turns with it.

`release` times the same jobs, and a model of many series, against an earlier commit.
"""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import best_times, panel, show

SERIES = ["volatility", "volume"]


def gammas(*shape):
    return lambda: np.random.default_rng(0).gamma(8.0, size=shape)


def backtest_job():
    """The default model and baselines on IBM's last 500 days."""
    ibm = vb.datasets.load("ibm")
    options = {"horizons": (1, 5, 22), "random_seed": 0, "progressbar": False}
    return partial(vb.backtest, ibm[SERIES], returns=ibm["return"], start=len(ibm) - 500, **options)


@cache
def estimated(label, kind):
    ibm = vb.datasets.load("ibm").reset_index(drop=True)
    model = vb.VMEM(ibm[SERIES][:-1], label, returns=ibm["return"][:-1])
    return ibm, model.fit("map") if kind == "point" else model.sample(random_seed=0, progressbar=False)


def update_job(label, kind, repeats):
    """One more row and a forecast of 10 steps, after IBM's 3,269 rows and as many `repeats` of them."""
    ibm, result = estimated(label, kind)
    more = pd.concat([ibm[:-1]] * repeats + [ibm[-1:]], ignore_index=True).fillna(0.0)
    more = more.set_axis(more.index + len(ibm) - 1)
    more[SERIES] *= 1.001  # Otherwise they would be refused as a repeat.
    known = result.append(more[SERIES][:-1], returns=more["return"]) if repeats else result
    known.forecast(10)
    day = {"new_data": more[SERIES][-1:], "returns": more["return"][-1:]}
    return lambda: known.append(**day).forecast(10)


def dow():
    """The 26 Dow stocks' volatilities as one model of 2,500 rows."""
    series = pd.concat({name: table["volatility"] for name, table in panel("dow_long")[0].items()}, axis=1)
    return vb.VMEM(series.dropna()[-2500:], "D-T")


def warm_up_many_series():
    model = vb.VMEM(np.random.default_rng(0).gamma(9, size=(300, 8)), "D-T")
    model.sample(10, progressbar=False)
    model.fit()


def against(yardstick, jobs, title):
    times = best_times({"NumPy's variates": yardstick, **jobs}, 6)
    show(title, pd.DataFrame({"ms": 1e3 * times, "ratio": times / times.iloc[0]}), 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    against(gammas(500, 1000, 22, 2), {"backtest": backtest_job()}, "Backtest")
    updates = {
        f"{label}, {kind}, {repeats + 1} × 3,269 rows": update_job(label, kind, repeats)
        for label in ("A-T", "C-T")
        for kind in ("point", "posterior")
        for repeats in (0, 9)
    }
    against(gammas(4000, 10, 2), updates, "Update")
