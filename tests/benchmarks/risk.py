"""Risk out of sample against GJR-GARCH: `python -m tests.benchmarks.risk [assets] [panels] [portfolios]`.

`scale` in their place measures a portfolio's time and memory.

Windows expand from row max(500, 40%) of the longest asset, or once the youngest has 250, with an estimation
every 500 rows.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import MARKETS, market, pool, show
from tests.helpers.returns import simulate_assets

PORTFOLIOS = 20


def random_portfolios(assets):
    """Three in four are long, in two or more assets. The others are also short, in a third of theirs."""
    rng = np.random.default_rng(0)
    weights = pd.DataFrame(0.0, range(PORTFOLIOS), assets)
    for row in weights.index:
        held = rng.choice(assets, rng.integers(2, len(assets) + 1), replace=False)
        shares = rng.dirichlet(np.full(len(held), 2.0))
        shares[: len(held) // 3] *= -1 if row % 4 == 3 else 1
        weights.loc[row, held] = shares
    return weights


def run(name, kind, executor):
    series, returns = market(name)
    longest = max(series.values(), key=len)
    shares = kind != "assets"
    return vb.backtest_risk(
        series,
        {"C-T": vb.Candidate("C-T", "map", calendar=MARKETS[name], market=shares, pool=shares)},
        start=max(
            longest.index[max(500, int(0.4 * len(longest)))], *(one.index[250] for one in series.values())
        ),
        returns=returns,
        weights=random_portfolios(list(series)) if kind == "portfolios" else None,
        horizons=1 if kind == "panels" else (1, 10),
        baselines=["GJR-GARCH"],
        refit_every=500,
        draws=1000,
        executor=executor,
        random_seed=0,
        progressbar=False,
    )


def against_gjr(scores):
    """By horizon and asset."""
    columns = ["log_score", "quantile_loss", "fz0_loss", "breach"]
    means = scores.groupby(["model", "level", "horizon", "asset"])[columns].mean()
    ours, theirs = means.loc["C-T", 0.975], means.loc["GJR-GARCH", 0.975]
    return pd.DataFrame(
        {
            "log score gain": ours["log_score"] - theirs["log_score"],
            "quantile loss ratio": ours["quantile_loss"] / theirs["quantile_loss"],
            "FZ0 gain": theirs["fz0_loss"] - ours["fz0_loss"],
            "breaches of 2.5%": 100 * ours["breach"],
            "breaches of 1%": 100 * means.loc["C-T", 0.99]["breach"],
            "GJR's of 1%": 100 * means.loc["GJR-GARCH", 0.99]["breach"],
        }
    )


def overview(table):
    """Medians over the assets, but means for the breaches."""
    groups = table.groupby("horizon")
    wins = (table["log score gain"] > 0).groupby("horizon").mean().rename("share won")
    return pd.concat([wins, groups.median().iloc[:, :3], groups.mean().iloc[:, 3:]], axis=1)


def scale():
    tables, _ = simulate_assets(100, 1000, np.random.default_rng(0))
    panel = vb.Panel(tables, pool=False).fit(progressbar=False)
    costs = {}
    for count in (25, 50, 100):
        weights = dict.fromkeys(list(tables)[:count], 1 / count)
        panel.risk(10, weights, draws=100)
        start = time.perf_counter()
        panel.risk(10, weights)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        panel.risk(10, weights)
        costs[count] = {"s": seconds, "MB": tracemalloc.get_traced_memory()[1] / 1e6}
        tracemalloc.stop()
    show("4,000 paths of ten steps, by the number of assets", pd.DataFrame(costs).T, 1)


def compare(kind):
    with pool() as executor:
        runs = {name: run(name, kind, executor) for name in MARKETS}
    tables = {name: against_gjr(one.scores) for name, one in runs.items()}
    tables["all"] = pd.concat(tables.values())
    failures = sum(len(one.failures) for one in runs.values())
    overviews = {name: overview(table) for name, table in tables.items()}
    show(f"{kind}, with {failures} failures", pd.concat(overviews), 4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for kind in sys.argv[1:] or ["assets", "panels", "portfolios"]:
        if kind == "scale":
            scale()
        else:
            compare(kind)
