"""What the studies share. Run one from the project's root with `python -m tests.benchmarks.<name>`."""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import vmem_bayes as vb
from vmem_bayes.errors import collected_warnings


def table(name, ending="csv"):
    """One of the third-party tables in the folder that VMEM_BAYES_DATA names."""
    if not (folder := os.environ.get("VMEM_BAYES_DATA")):
        sys.exit("This study needs third-party data. Set VMEM_BAYES_DATA to its folder.")
    return pd.read_csv(Path(folder) / f"{name}.{ending}", index_col=0, parse_dates=True)


PANELS = {"four_stocks": "XNYS", "crypto": "24/7", "dow_short": "XNYS", "dow_long": "XNYS", "indices": "24/5"}
"""Each panel of assets, and its calendar."""


def panel(name):
    """The series of each asset of a panel, and their returns if it has any."""
    groups = {
        symbol: rows.drop(columns="symbol") for symbol, rows in table(f"panels/{name}").groupby("symbol")
    }
    series = {symbol: rows.drop(columns="return", errors="ignore") for symbol, rows in groups.items()}
    returns = {symbol: rows["return"] for symbol, rows in groups.items() if "return" in rows}
    return series, returns or None


MARKETS = {"us_stocks": "XNYS", "brazil": "BVMF", "etfs": "XNYS"}
"""Each set of vendors' prices, and its calendar."""


def market(name):
    """As `panel`, from prices. The few rows with no range or no volume are left out."""
    with collected_warnings():
        tables = {
            symbol: vb.from_ohlcv(prices, splits={}, odd_rows="drop").dropna()
            for symbol, prices in table(f"markets/{name}", "csv.gz").groupby("symbol")
        }
    series = {symbol: rows[["volatility", "volume"]] for symbol, rows in tables.items()}
    return series, {symbol: rows["return"] for symbol, rows in tables.items()}


def jnj_2007():
    """Realized volatility, volume and range on the paper's days, and returns."""
    raw = table("jnj_2007_2013")
    series = {"rv": np.sqrt(252 * raw["rv5"]), "volume": raw["volume"] / 1e6}
    series["range"] = 100 * np.log(raw["high"] / raw["low"])
    return pd.DataFrame(series), raw["adj_close"] / raw["prev_adj_close"] - 1


def activity(raw):
    """Realized volatility, volume and trades, and open-to-close returns."""
    series = {"rv": np.sqrt(252 * raw["rv5"]), "volume": raw["volume"] / 1e6, "trades": raw["trades"] / 1e3}
    return pd.DataFrame(series), raw["close"] / raw["open"] - 1


def best_times(functions, rounds=30, seconds=0.03):
    """Each function's best time per call, taking turns so that all meet the same machine."""
    best = dict.fromkeys(functions, np.inf)
    for _ in range(rounds):
        for name, function in functions.items():
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < seconds:
                function()
                calls += 1
            best[name] = min(best[name], elapsed / calls)
    return pd.Series(best)


def graph_step(model):
    """The compiled function that PyMC's NUTS calls once a leapfrog step, at the model's initial point."""
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = np.concatenate([model.initial_point()[value.name].ravel() for value in model.value_vars])
    step = partial(function._pytensor_function, point)
    assert np.isfinite(step()[0])
    return step


def pool():
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def show(title, result, digits=3):
    print(f"\n{title}\n{result.round(digits).to_string()}", flush=True)
