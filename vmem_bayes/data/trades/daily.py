"""From a table of trades to daily volatility, volume, number of trades and return."""

import math
from collections.abc import Hashable
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.time.stamps import in_zone
from vmem_bayes.data.time.timeline import TRADING_DAYS_A_YEAR
from vmem_bayes.data.trades import realized
from vmem_bayes.data.trades.tape import HOURS, Day, Hours, Tape
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn
from vmem_bayes.support.arguments import check_choice

NEIGHBOURS = 60
TRIM = 0.1
GRANULARITY = 0.02
FEWEST_PRICES = 10


def clean_trades(
    trades: pd.DataFrame,
    *,
    hours: Hours = HOURS,
    neighbours: int | None = NEIGHBOURS,
    trim: float = TRIM,
    granularity: float = GRANULARITY,
) -> pd.DataFrame:
    """Keep the trades within trading hours, drop outliers, and merge trades with the same time stamp.

    Parameters
    ----------
    trades
        One asset's trades in any order: columns `price` and `size`, and time stamps in a column
        `time`, `timestamp` or `datetime`, or else in the index. Letter case does not matter.
    hours
        Opening and closing time, both included, on the clock of the time stamps. None keeps all.
    neighbours
        A price is dropped if it is further than 3 trimmed standard deviations plus `granularity`
        from the trimmed mean of this many neighbours on its day. None keeps every price.
    trim
        The share of the neighbours left out of the mean and standard deviation, half at each end.
    granularity
        In the units of the price. The default is two ticks of one cent.

    Returns
    -------
    The median `price`, total `size` and number of `trades` at each time stamp, in time order.
    `.attrs["cleaning"]` counts the rows given, those removed by each step and those kept.
    """
    tape = Tape(trades, hours, neighbours, trim, granularity)
    days = list(tape.days())
    if auctions := {day.date: day.auctions[0] for day in days if day.auctions[0]}:
        warn(
            f"Left out the opening or closing auction of {len(auctions):,} day(s), "
            f"{sum(auctions.values()):,.0f} in size, first on {next(iter(auctions))}: it lies after the "
            "hours, or its price is an outlier. daily_from_trades and bars_from_trades count it in the "
            "volume. To keep it here, widen the hours or pass neighbours=None.",
            DataWarning,
        )
    index = pd.DatetimeIndex(np.concatenate([day.time for day in days]), name="time")
    if tape.zone is not None:
        index = in_zone(index, tape.zone)
    columns = {
        name: np.concatenate([getattr(day, name) for day in days]) for name in ("price", "size", "trades")
    }
    clean = pd.DataFrame(columns, index=index, copy=False)
    clean.attrs["cleaning"] = tape.counts
    return clean


def daily_from_trades(
    trades: pd.DataFrame,
    *,
    hours: Hours = HOURS,
    neighbours: int | None = NEIGHBOURS,
    trim: float = TRIM,
    granularity: float = GRANULARITY,
    bandwidth: float | None = None,
    returns: Literal["close-to-close", "open-to-close"] = "close-to-close",
    units: Literal["percent", "fraction"] = "percent",
) -> pd.DataFrame:
    """Clean the trades as `clean_trades` does, and summarise each day.

    Parameters
    ----------
    trades, hours, neighbours, trim, granularity
        As in `clean_trades`.
    bandwidth
        The Parzen kernel's H. None chooses it for each day as Cipollini, Engle and Gallo do.
    returns
        Close-to-close returns start with NaN, and are not adjusted for splits or dividends.
    units
        Those of the returns. `from_ohlcv` and `daily_from_bars` give fractions, so pass ``"fraction"`` to
        agree with them.

    Returns
    -------
    By `date`: `volatility` (100 √(252 × realized kernel)), `volume`, `trades` (counted before
    merging) and `return` (the log return, in percent by default). Volume includes the auctions, even one
    reported within 15 minutes after the hours. `.attrs["cleaning"]` is that of `clean_trades`, and
    its `"bandwidth"`, `"auction"` and `"close"` map each date to its H, the size so added and the last price.
    """
    if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 < bandwidth < math.inf):
        raise SpecError(f"bandwidth must be a positive number or None, not {bandwidth!r}.")
    if not isinstance(returns, str) or returns not in ("close-to-close", "open-to-close"):
        raise SpecError(f"returns must be 'close-to-close' or 'open-to-close', not {returns!r}.")
    tape = Tape(trades, hours, neighbours, trim, granularity)
    check_choice("units", units, ("percent", "fraction"))
    per_unit = 100 if units == "percent" else 1
    rows = []
    auctions = {}
    closes = {}
    bandwidths = {}
    faults = {}
    close = math.nan
    for day in tape.days():
        try:
            kernel, bandwidths[day.date] = _kernel(day, bandwidth, tape.price_column)
        except DataError as fault:
            faults[day.date] = fault
            continue
        start = close if returns == "close-to-close" else day.price[0]
        close = closes[day.date] = float(day.price[-1])
        volatility = 100 * math.sqrt(TRADING_DAYS_A_YEAR * kernel)
        auctions[day.date], prints = day.auctions
        volume = day.size.sum() + auctions[day.date]
        rows.append((volatility, volume, day.trades.sum() + prints, per_unit * math.log(close / start)))
    if faults:
        first, *others = faults
        listed = ", ".join(others[:10]) + (f" and {len(others) - 10:,} more" if len(others) > 10 else "")
        raise DataError(f"{faults[first]}" + (f" Other days that fail: {listed}." if others else ""))
    index = pd.DatetimeIndex(list(bandwidths), name="date")
    daily = pd.DataFrame(rows, index=index, columns=["volatility", "volume", "trades", "return"])
    daily.attrs = {
        "cleaning": tape.counts,
        "bandwidth": bandwidths,
        "auction": auctions,
        "close": closes,
        "return_units": units,
    }
    return daily


def _kernel(day: Day, bandwidth: float | None, column: Hashable) -> tuple[float, float]:
    """A day's realized kernel and the bandwidth used."""
    if len(day.price) < FEWEST_PRICES:
        raise DataError(
            f"Too few trades on {day.date}: after cleaning, {column!r} has {len(day.price)} distinct time "
            f"stamp(s), and the realized kernel needs {FEWEST_PRICES}. Drop that day or widen the hours."
        )
    log_price = np.log(day.price / day.price[0])
    ticks = realized.tick_returns(log_price)
    if np.abs(ticks).max() < realized.ROUNDING:
        raise DataError(
            f"{column!r} does not change on {day.date} after cleaning, so the volatility would be zero. "
            "Drop that day, or raise the granularity if the filter took real moves."
        )
    if bandwidth is None:
        bins = realized.bin_returns(log_price, day.time - day.opening)
        if np.abs(bins).max() < realized.ROUNDING:
            raise DataError(
                f"{column!r} does not change between the 15-minute marks of {day.date}, so no bandwidth "
                "can be chosen. Drop that day or pass a bandwidth."
            )
        bandwidth = realized.parzen_bandwidth(ticks, bins)
    return realized.realized_kernel(ticks, bandwidth), float(bandwidth)
