"""What a whole market costs for each stock, in units of arch fitting GJR-GARCH to that stock in the same run.

python -m tests.benchmarks.market 500       simulated stocks
python -m tests.benchmarks.market real      the real ones
python -m tests.benchmarks.market 3000 command
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd
from arch import arch_model

import vmem_bayes as vb
from tests.benchmarks.common import pool, table
from vmem_bayes.errors import collected_warnings

DAYS = 2501


def simulated_prices(count, rng):
    """A long table like large US stocks': a common factor, slow and fast levels, leverage and jumps."""
    days = exchange_calendars.get_calendar("XNYS", start="2013-01-01", end="2024-03-01").sessions[-DAYS:]
    of_market, of_stocks = rng.standard_t(5, (DAYS, 1)) * 0.775, rng.standard_t(4, (DAYS, count)) * 0.707
    surprises = 0.55 * of_market + 0.835 * of_stocks

    def average(shocks, half_life):
        return (
            pd.DataFrame(np.vstack([0 * shocks[:1], shocks[:-1]]))
            .ewm(halflife=half_life, adjust=False)
            .mean()
            .to_numpy()
        )

    def shock(common):
        return (
            common * rng.normal(size=(DAYS, 1))
            + np.sqrt(1 - common**2) * rng.standard_t(10, (DAYS, count)) * 0.894
        )

    on_range = 0.33 * shock(0.55) + 0.16 * (np.minimum(np.abs(surprises), 5) - 0.7)
    on_volume = 0.45 * on_range + 0.24 * shock(0.45)
    memory = rng.uniform(0.8, 1.2, count)
    falls = -average(0.1 * surprises + 0.25 * of_market, 6)
    log_sigma = memory * (1.3 * average(on_range, 3) + 4.5 * average(on_range, 30)) + falls
    log_volume = (
        0.25 * average(on_volume, 0.1)
        + 1.2 * average(on_volume, 3)
        + 6 * average(on_volume, 50)
        + 0.4 * falls
    )
    is_expiry = (days.day_of_week == 4) & (days.day > 14) & (days.day < 22) & (days.month % 3 == 0)
    sigma = 0.014 * np.exp(0.25 * rng.normal(size=count) + log_sigma)
    close = 80 * np.exp(np.cumsum(sigma * surprises, axis=0))
    reach = 1.35 * sigma * np.exp(on_range)
    above = rng.uniform(size=reach.shape)
    columns = {
        "high": close * np.exp(above * reach),
        "low": close * np.exp((above - 1) * reach),
        "close": close,
    }
    columns["volume"] = np.round(
        2e6 * np.exp(rng.normal(size=count) + log_volume + on_volume + 0.7 * is_expiry[:, None])
    )
    index = pd.MultiIndex.from_product([days, [f"S{i:04}" for i in range(count)]], names=["date", "symbol"])
    return (
        pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        .round(4)
        .reset_index("symbol")
    )


def yardstick(tables):
    """Seconds for each stock."""
    returns = [100 * rows["return"].dropna() for rows in list(tables.values())[:24]]
    arch_model(returns[0], o=1, dist="skewt").fit(disp="off")
    start = time.perf_counter()
    for one in returns:
        arch_model(one, o=1, dist="skewt").fit(disp="off")
    return (time.perf_counter() - start) / len(returns)


@contextmanager
def on_one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def timed(title, tables):
    """The yardstick is taken before and after, since the machine's speed varies."""
    before = yardstick(tables)
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    unit = (before + yardstick(tables)) / 2
    print(
        f"{title}: {seconds / len(tables) / unit:.2f} times arch ({seconds:.1f} s; arch {unit:.3f} s)",
        flush=True,
    )


def in_python(tables, folder):
    early = {symbol: rows[:-1] for symbol, rows in tables.items()}
    vb.Panel(dict(list(early.items())[:2]), calendar="XNYS").fit(progressbar=False).forecast(10)
    with on_one_core():
        with timed("Panel(...).fit()", tables):
            result = vb.Panel(early, calendar="XNYS").fit(progressbar=False)
        result.save(folder / "panel.nc")
        with timed("Load, append, forecast and save", tables):
            later = vb.load(folder / "panel.nc").append(
                {symbol: rows[-1:] for symbol, rows in tables.items()}
            )
            later.forecast(10)
            later.save(folder / "panel.nc")
    with pool() as workers:
        vb.Panel(dict(list(early.items())[:8]), calendar="XNYS").fit(executor=workers, progressbar=False)
        with timed("Panel(...).fit() on all cores", tables):
            vb.Panel(early, calendar="XNYS").fit(executor=workers, progressbar=False)


def command(*words, folder):
    arguments = [sys.executable, "-m", "vmem_bayes", *words, "--out", folder / "out"]
    run = subprocess.run(arguments, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def by_command(prices, tables, folder, one_core):
    last = prices.index.max()
    prices[prices.index < last].to_csv(folder / "first.csv")
    prices[prices.index == last].to_csv(folder / "next.csv")
    cores = "one core" if one_core else "all cores"
    with on_one_core() if one_core else contextmanager(lambda: (yield))():
        with timed(f"vmem-bayes forecast on {cores}", tables):
            command("forecast", folder / "first.csv", "--overwrite", folder=folder)
        with timed(f"vmem-bayes update on {cores}", tables):
            command("update", folder / "next.csv", folder=folder)
    for name in ("posterior.nc", "report.html"):
        print(f"{name}: {(folder / 'out' / name).stat().st_size / len(tables) / 1e6:.3f} MB a stock")
    print(f"The largest process took {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.2f} GB")


def main(which="500", parts="python,one-core"):
    prices = (
        table("markets/us_stocks", "csv.gz")
        if which == "real"
        else simulated_prices(int(which), np.random.default_rng(0))
    )
    with collected_warnings(), tempfile.TemporaryDirectory() as name:
        tables = {symbol: vb.from_ohlcv(rows) for symbol, rows in prices.groupby("symbol")}
        if "python" in parts:
            in_python(tables, Path(name))
        if "one-core" in parts:
            by_command(prices, tables, Path(name), one_core=True)
        if "command" in parts:
            by_command(prices, tables, Path(name), one_core=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
