"""`read_table` on clean CSV files of 300,000 rows, over `pandas.read_csv`, timed in turns."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import show

ROWS = 300_000
ROUNDS = 9


def tables():
    rng = np.random.default_rng(0)
    minutes = pd.date_range("2020-01-01", periods=ROWS, freq="min", name="date")
    close = 100 * np.exp(np.cumsum(rng.normal(0, 5e-4, ROWS)))
    prices = {"open": close * 0.9995, "high": close * 1.001, "low": close * 0.999, "close": close}
    bars = pd.DataFrame(prices, minutes).round(2).assign(volume=rng.integers(100, 100_000, ROWS))
    series = pd.DataFrame(rng.gamma(4, size=(ROWS, 3)), minutes, ["volatility", "volume", "trades"])
    trades = bars[["close", "volume"]].assign(symbol="IBM", venue=rng.choice(list("NTP"), ROWS))
    return {"prices and volume": bars, "three series, all digits": series, "with columns of text": trades}


def seconds(read, path):
    """Processor time, which counts every thread and leaves out other programs."""
    start = time.process_time()
    read(path)
    return time.process_time() - start


def ratios(path):
    vb.read_table(path)
    rounds = np.array([(seconds(vb.read_table, path), seconds(pd.read_csv, path)) for _ in range(ROUNDS)])
    ours, theirs = rounds.T
    return pd.Series(ours / theirs).agg(["median", "min", "max"]).to_dict() | {"seconds": np.median(ours)}


if __name__ == "__main__":
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, table in tables().items():
            table.to_csv(path)
            found[name] = ratios(path)
    show("read_table over pandas.read_csv, within each of nine rounds", pd.DataFrame(found).T, 2)
