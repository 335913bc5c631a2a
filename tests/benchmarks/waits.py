"""Where users wait: backtests, a day's update, and many series.

Each is a ratio to a yardstick in the same run.
"""

import sys
import time

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import best_times, panel, show
from vmem_bayes.errors import collected_warnings

SERIES = ["volatility", "volume"]


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def gammas(*shape):
    return best_times({"": lambda: np.random.default_rng(0).gamma(8.0, size=shape)}, 3).item()


def backtest():
    """The default model and baselines on IBM's last 500 days."""
    ibm = vb.datasets.load("ibm")

    def run(origins):
        options = {"horizons": (1, 5, 22), "random_seed": 0, "progressbar": False}
        return vb.backtest(ibm[SERIES], returns=ibm["return"], start=len(ibm) - origins, **options)

    run(30)
    taken = seconds(lambda: run(500))
    show("Backtest", pd.Series({"s": taken, "over NumPy's variates": taken / gammas(500, 1000, 22, 2)}), 1)


def update():
    """One more row and a forecast of 10 steps, after IBM's 3,269 rows and after ten times as many."""
    ibm = vb.datasets.load("ibm").reset_index(drop=True)
    jobs = {}
    for label in sys.argv[2:] or ("A-T", "C-T"):
        short = vb.VMEM(ibm[SERIES][:-1], label, returns=ibm["return"][:-1])
        results = {"point": short.fit("map"), "posterior": short.sample(random_seed=0, progressbar=False)}
        for kind, result in results.items():
            for rows, repeats in ((3_269, 0), (32_690, 9)):
                more = pd.concat([ibm[:-1]] * repeats + [ibm[-1:]], ignore_index=True).fillna(0.0)
                more = more.set_axis(more.index + len(ibm) - 1)
                more[SERIES] *= 1.001  # Otherwise they would be refused as a repeat.
                known = result.append(more[SERIES][:-1], returns=more["return"]) if repeats else result
                known.forecast(10)
                day = {"new_data": more[SERIES][-1:], "returns": more["return"][-1:]}
                jobs[label, kind, rows] = lambda known=known, day=day: known.append(**day).forecast(10)
    times = best_times(jobs, 5)
    show("Update", pd.DataFrame({"ms": 1e3 * times, "over NumPy's variates": times / gammas(4000, 10, 2)}), 1)


def many_series():
    """The 26 Dow stocks' volatilities as one model of 2,500 rows."""
    series = pd.concat({name: table["volatility"] for name, table in panel("dow_long")[0].items()}, axis=1)
    model = vb.VMEM(series.dropna()[-2500:], "D-T")
    vb.VMEM(series.dropna().iloc[:500, :2], "D-T").sample(10, progressbar=False).model.fit()
    found = {"fit": seconds(model.fit)}
    if "fit" not in sys.argv:
        found["4 × 500 draws"] = seconds(lambda: model.sample(500, random_seed=0, progressbar=False))
    show("D-T, seconds", pd.Series(found), 1)


if __name__ == "__main__":
    with collected_warnings():
        for study in (backtest, update, many_series):
            if study.__name__ in sys.argv[1:2] or not sys.argv[1:]:
                study()
