"""Whether the Laplace approximation forecasts a market as NUTS does, out of sample.

Each is estimated once, with the command's defaults. `update` then takes in the later days, a week at a time,
and keeps the forecasts and risk limits that the command would give.

python -m tests.benchmarks.laplace [MARKET ...]
"""

import sys

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import MARKETS, market, pool, show
from vmem_bayes.errors import collected_warnings

METHODS = {"nuts": {"draws": 1000, "chains": 4}, "laplace": {"draws": 200, "chains": 1}}
TEST_DAYS = 500
DAYS_BETWEEN_ORIGINS = 5
KEYS = ["asset", "series", "origin", "step"]


def kept_forecasts(tables, calendar, method, executor):
    days = max(tables.values(), key=len).index
    origins = days[-TEST_DAYS - 1 :: DAYS_BETWEEN_ORIGINS]
    early = {symbol: rows[: origins[0]] for symbol, rows in tables.items()}
    shared = {"executor": executor, "progressbar": False}
    panel = vb.Panel(early, calendar=calendar)
    result = panel.sample(method=method, random_seed=0, **METHODS[method], **shared)
    for night, origin in enumerate(origins):
        download = {symbol: rows[:origin].tail(2 * DAYS_BETWEEN_ORIGINS) for symbol, rows in tables.items()}
        result = vb.update(result, download, refit=False, random_seed=night, **shared)
    return vb.track_record(result, each=True).dropna(subset="actual").set_index(KEYS)


def compare(nuts, laplace):
    """By series and step. For `return` the interval is all that lies above the 99% value-at-risk."""
    nuts, laplace = nuts.align(laplace, join="inner", axis=0)
    columns = {}
    for method, kept in {"NUTS": nuts, "Laplace": laplace}.items():
        ratio = kept["actual"] / kept["mean"]
        columns[f"{method} holds"] = kept["actual"].between(kept["lower"], kept["upper"])
        columns[f"{method} loss"] = ratio - np.log(ratio) - 1
    scores = pd.DataFrame(columns).groupby(["series", "step"])
    means = scores.mean()
    ends = ["mean", "lower", "upper"]
    gaps = (laplace[ends] / nuts[ends] - 1).abs().groupby(["series", "step"])
    return pd.concat(
        [
            scores.size().rename("forecasts"),
            means[["NUTS holds", "Laplace holds"]],
            (means["Laplace loss"] / means["NUTS loss"]).rename("loss ratio"),
            gaps.median().add_prefix("median gap, "),
            gaps["mean"].max().rename("largest gap, mean"),
        ],
        axis=1,
    )


def main(names, executor):
    for name in names:
        series, returns = market(name)
        tables = {symbol: rows.assign(**{"return": returns[symbol]}) for symbol, rows in series.items()}
        with collected_warnings():
            kept = {method: kept_forecasts(tables, MARKETS[name], method, executor) for method in METHODS}
        assets = {method: rows.index.unique("asset").size for method, rows in kept.items()}
        show(f"{name}, of whose {len(tables)} assets these were forecast: {assets}", compare(**kept), 4)


if __name__ == "__main__":
    with pool() as workers:
        main(sys.argv[1:] or ["us_stocks", "etfs"], workers)
