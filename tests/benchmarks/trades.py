"""Accuracy, speed and memory of `daily_from_trades`.

The comparison on real trades needs VMEM_BAYES_DATA. Peak memory is read as Linux reports it.
"""

import multiprocessing
import os
import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from vmem_bayes.data.trades.daily import clean_trades, daily_from_trades

SECONDS = 23_400  # from 09:30 to 16:00
VOLATILITY = 20.0
VARIANCE = (VOLATILITY / 100) ** 2 / 252


def simulate(days, n, noise=2e-4, bad=0.0):
    """Brownian log prices plus white noise, rounded to cents, with a share of prints 2% too high."""
    rng = np.random.default_rng(0)
    stamps, price = np.empty((days, n), "M8[us]"), np.empty((days, n))
    for day, date in enumerate(pd.bdate_range("2020-01-01", periods=days).to_numpy()):
        seconds = np.sort(rng.uniform(0, SECONDS, n))
        stamps[day] = date + np.timedelta64(570, "m") + (seconds * 1e3).astype("m8[ms]")
        walk = rng.normal(0, np.sqrt(VARIANCE * np.diff(seconds, prepend=0) / SECONDS)).cumsum()
        price[day] = (50 * np.exp(walk + rng.normal(0, noise, n) + 0.02 * (rng.random(n) < bad))).round(2)
    columns = {"time": stamps.ravel(), "price": price.ravel(), "size": rng.integers(1, 500, days * n)}
    return pd.DataFrame(columns, copy=False)


def accuracy(days=400):
    print(f"Estimated over true variance: mean (standard error) of {days} days")
    for n, noise, bad in [
        (500, 2e-4, 0),
        (5_000, 2e-4, 0),
        (5_000, 1e-3, 0),
        (5_000, 2e-4, 0.002),
        (25_000, 2e-4, 0),
    ]:
        trades = simulate(days, n, noise, bad)
        daily = daily_from_trades(trades)
        ratios = {
            "default": (daily["volatility"] / VOLATILITY) ** 2,
            "no filter": (daily_from_trades(trades, neighbours=None)["volatility"] / VOLATILITY) ** 2,
            "plain RV": pd.Series(
                (np.diff(np.log(trades["price"].to_numpy()).reshape(days, n)) ** 2).sum(axis=1) / VARIANCE
            ),
        }
        cells = ", ".join(f"{name} {ratio.mean():.3f} ({ratio.sem():.3f})" for name, ratio in ratios.items())
        dropped = daily.attrs["cleaning"]["outliers"] / len(trades)
        print(f"  {n:>6,} a day, noise {noise:.0e}, bad {bad:.1%}: {cells}, dropped {dropped:.2%}")


def real_trades(folder):
    raw = pd.read_csv(folder / "ticks_xxx_raw.csv")
    reference = pd.read_csv(folder / "ticks_xxx_clean.csv")
    regular = raw[(raw["ex"] == "N") & (raw["corr"] == 0) & ~raw["cond"].isin(["O", "6", "M"])]
    for name, daily in {
        "Reference cleaning, no filter": daily_from_trades(reference, neighbours=None),
        "Raw, regular NYSE sales, no filter": daily_from_trades(regular, neighbours=None),
        "Raw, regular NYSE sales": daily_from_trades(regular),
        "Raw, all exchanges, no filter": daily_from_trades(raw, neighbours=None),
        "Raw, all exchanges": daily_from_trades(raw),
    }.items():
        print(f"\n{name}: {daily.attrs['cleaning']}\n{daily.round(3)}")


def cost(function, days, n, awkward, options):
    """CPU seconds, and the peak GB of the whole process, input included."""
    trades = simulate(days, n)
    if awkward:
        trades = trades.sample(frac=1, random_state=0, ignore_index=True)
        trades["time"] = trades["time"].dt.tz_localize("America/New_York")
    with threadpool_limits(1):
        start = time.process_time()
        function(trades, **options)
        seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def scaling():
    fixed = {"bandwidth": 50}
    cases = {
        "1M, 40 days, H = 50": (daily_from_trades, 40, 25_000, False, fixed),
        "10M, 400 days, H = 50": (daily_from_trades, 400, 25_000, False, fixed),
        "10M, one day, H = 50": (daily_from_trades, 1, 10_000_000, False, fixed),
        "10M, 400 days": (daily_from_trades, 400, 25_000, False, {}),
        "10M, one day, shuffled, zoned": (daily_from_trades, 1, 10_000_000, True, {}),
        "10M, 400 days, shuffled, zoned": (daily_from_trades, 400, 25_000, True, {}),
        "the same, clean_trades": (clean_trades, 400, 25_000, True, {}),
    }
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        costs = {name: pool.apply(cost, case) for name, case in cases.items()}
    base, _ = next(iter(costs.values()))
    print("Time relative to the first row, and peak memory of a fresh process")
    for name, (seconds, peak) in costs.items():
        print(f"  {name:<32}{seconds / base:6.1f}{peak:6.2f} GB")


if __name__ == "__main__":
    scaling()  # first, as a child process inherits its parent's peak memory
    accuracy()
    if folder := os.environ.get("VMEM_BAYES_DATA"):
        real_trades(Path(folder))
    else:
        print("No comparison on real trades: set VMEM_BAYES_DATA to their folder.")
