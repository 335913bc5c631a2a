"""From a table of trades to daily volatility, volume, number of trades and return."""

import datetime as dt
import math
import re
from collections.abc import Hashable, Iterator
from itertools import pairwise
from numbers import Integral, Real
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import to_pandas
from vmem_bayes.data.trades import realized
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn

type Hours = tuple[str | dt.time, str | dt.time] | None

HOURS = ("09:30", "16:00")
NEIGHBOURS = 60
TRIM = 0.1
GRANULARITY = 0.02
FEWEST_PRICES = 10
DAYS_A_YEAR = 252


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
    tape = _Tape(trades, hours, neighbours, trim, granularity)
    days = list(tape.days())
    index = pd.DatetimeIndex(np.concatenate([day.time for day in days]), name="time")
    if tape.zone is not None:
        index = index.tz_localize("UTC").tz_convert(tape.zone)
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

    Returns
    -------
    By `date`: `volatility` (100 √(252 × realized kernel)), `volume`, `trades` (counted before
    merging) and `return` (100 × the log return). `.attrs["cleaning"]` is that of `clean_trades`,
    and `.attrs["bandwidth"]` maps each date to its H.
    """
    if bandwidth is not None and not (isinstance(bandwidth, Real) and 0 < bandwidth < math.inf):
        raise SpecError(f"bandwidth must be a positive number or None, not {bandwidth!r}.")
    if not isinstance(returns, str) or returns not in ("close-to-close", "open-to-close"):
        raise SpecError(f"returns must be 'close-to-close' or 'open-to-close', not {returns!r}.")
    tape = _Tape(trades, hours, neighbours, trim, granularity)
    rows = []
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
        close = day.price[-1]
        volatility = 100 * math.sqrt(DAYS_A_YEAR * kernel)
        rows.append((volatility, day.size.sum(), day.trades.sum(), 100 * math.log(close / start)))
    if faults:
        first, *others = faults
        listed = ", ".join(others[:10]) + (f" and {len(others) - 10:,} more" if len(others) > 10 else "")
        raise DataError(f"{faults[first]}" + (f" Other days that fail: {listed}." if others else ""))
    index = pd.DatetimeIndex(list(bandwidths), name="date")
    daily = pd.DataFrame(rows, index=index, columns=["volatility", "volume", "trades", "return"])
    daily.attrs = {"cleaning": tape.counts, "bandwidth": bandwidths}
    return daily


class _Day(NamedTuple):
    """One day of cleaned trades. Times are in UTC if the input had a time zone."""

    date: str
    opening: np.datetime64
    time: np.ndarray
    price: np.ndarray
    size: np.ndarray
    trades: np.ndarray


class _Tape:
    """Checked trades, cleaned a day at a time so that only one day is ever copied."""

    def __init__(
        self, trades: pd.DataFrame, hours: Hours, neighbours: int | None, trim: float, granularity: float
    ) -> None:
        _check_filter(neighbours, trim, granularity)
        self.neighbours = neighbours
        self.trim = trim
        self.granularity = granularity
        self.opens, closes = _hours(hours)
        trades = to_pandas(trades, "trades")
        _check_table(trades)
        stamps = _stamps(trades)
        self.price_column, self.price = _positive(trades, "price", stamps)
        _, self.size = _positive(trades, "size", stamps)
        self.zone = stamps.tz
        self.clock = stamps.tz_localize(None).to_numpy()
        self.time = self.clock if self.zone is None else stamps.tz_convert(None).to_numpy()

        time_of_day = self.clock - self.clock.astype("M8[D]")
        self.rows = np.flatnonzero((self.opens <= time_of_day) & (time_of_day <= closes))
        del time_of_day
        if not stamps.is_monotonic_increasing:
            self.rows = self.rows[np.argsort(self.time[self.rows], kind="stable")]

        given = len(trades)
        outside = len(trades) - len(self.rows)
        self.counts = {"given": given, "outside hours": outside, "outliers": 0, "merged": 0, "kept": 0}
        if outside > given / 2:
            message = (
                f"{outside:,} of {given:,} trades, the first at {stamps.min()}, are outside hours={hours!r}. "
                "Pass the market's hours or None, or convert the time stamps to the market's time zone."
            )
            if outside == given:
                raise DataError(message)
            warn(message, DataWarning)

    def days(self) -> Iterator[_Day]:
        """Clean each day in turn, adding to `counts`."""
        dates = self.clock[self.rows].astype("M8[D]")
        edges = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1], True])
        dates = dates[edges[:-1]]
        for date, (first, end) in zip(dates, pairwise(edges), strict=True):
            rows = self.rows[first:end]
            opening = date + self.opens + (self.time[rows[0]] - self.clock[rows[0]])
            if self.neighbours is not None:
                far = realized.outliers(self.price[rows], self.neighbours, self.trim, self.granularity)
                self.counts["outliers"] += int(far.sum())
                rows = rows[~far]
            day = _Day(
                str(date), opening, *realized.merge(self.time[rows], self.price[rows], self.size[rows])
            )
            self.counts["merged"] += len(rows) - len(day.time)
            self.counts["kept"] += len(day.time)
            yield day


def _kernel(day: _Day, bandwidth: float | None, column: Hashable) -> tuple[float, float]:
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


def _check_filter(neighbours: object, trim: object, granularity: object) -> None:
    if neighbours is not None and not (isinstance(neighbours, Integral) and int(neighbours) >= 2):
        raise SpecError(f"neighbours must be a whole number of 2 or more, or None, not {neighbours!r}.")
    if not (isinstance(trim, Real) and 0 <= float(trim) <= 0.5):
        raise SpecError(f"trim must be a share from 0 to 0.5, not {trim!r}.")
    if not (isinstance(granularity, Real) and 0 <= float(granularity) < math.inf):
        raise SpecError(f"granularity must be a price difference of 0 or more, not {granularity!r}.")


def _hours(hours: Hours) -> tuple[np.timedelta64, np.timedelta64]:
    """The opening and closing times, counted from midnight."""
    if hours is None:
        return np.timedelta64(0, "D"), np.timedelta64(1, "D")
    texts = [str(time) for time in hours] if isinstance(hours, tuple | list) else []
    if len(texts) != 2 or not all(re.fullmatch(r"\d\d?:[0-5]\d(:[0-5]\d(\.\d+)?)?", text) for text in texts):
        raise SpecError(f"hours must be two times such as {HOURS}, or None, not {hours!r}.")
    opens, closes = (pd.Timedelta(text + ":00" * (text.count(":") == 1)).to_timedelta64() for text in texts)
    if not np.timedelta64(0, "D") <= opens < closes <= np.timedelta64(1, "D"):
        raise SpecError(
            f"hours={hours!r} must open and then close within one day. For a market that trades "
            "through midnight, shift the time stamps so that each trading day has one date."
        )
    return opens, closes


def _check_table(trades: pd.DataFrame) -> None:
    if not isinstance(trades, pd.DataFrame):
        raise DataError(f"Pass the trades as a DataFrame, not a {type(trades).__name__}.")
    if len(trades) == 0:
        raise DataError("The table of trades has no rows. Check how it was read or filtered.")
    assets = _column(trades, "symbol", "ticker")
    if assets is not None and assets.nunique() > 1:
        raise DataError(f"{assets.name!r} names {assets.nunique():,} assets. Pass one asset at a time.")


def _column(trades: pd.DataFrame, *names: str) -> pd.Series | None:
    """The column with the first of these names to occur, in any letter case."""
    for name in names:
        found = [label for label in trades.columns if str(label).strip().lower() == name]
        if len(found) > 1:
            raise DataError(f"The columns {found} could each be the {name}. Keep one of them.")
        if found:
            return trades[found[0]]
    return None


def _stamps(trades: pd.DataFrame) -> pd.DatetimeIndex:
    column = _column(trades, "time", "timestamp", "datetime")
    values = trades.index if column is None else column
    where = "The index" if column is None else f"Column {column.name!r}"
    remedy = "Give dates with times, from pd.to_datetime, in a column 'time' or as the index."
    if isinstance(values, pd.MultiIndex) or values.dtype.kind not in "MOU":
        raise DataError(f"{where} holds {values.dtype} values, not time stamps. {remedy}")
    try:
        parsed = values if values.dtype.kind == "M" else pd.to_datetime(values, format="ISO8601")
        stamps = pd.DatetimeIndex(parsed)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{where}, which starts with {values.array[0]!r}, does not hold ISO 8601 time stamps "
            f"of one time zone throughout. {remedy}"
        ) from error
    if stamps.hasnans:
        row = stamps.isna().argmax()
        raise DataError(f"{where} has no time stamp at row {row:,} (counting from 0). Drop such rows.")
    return stamps


def _positive(trades: pd.DataFrame, name: str, stamps: pd.DatetimeIndex) -> tuple[Hashable, np.ndarray]:
    """The label and values of a column that must hold positive numbers."""
    column = _column(trades, name)
    if column is None:
        raise DataError(f"No column {name!r} among {list(trades.columns)}. Rename the one that holds it.")
    if column.dtype.kind not in "iufOU":
        raise DataError(f"Column {column.name!r} holds {column.dtype} values. Give it numbers.")
    numbers = column if column.dtype.kind in "iuf" else pd.to_numeric(column, errors="coerce")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    bad = ~((values > 0) & (values < np.inf))
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"Column {column.name!r} must hold positive numbers, but is {column.iloc[row]} at {stamps[row]} "
            f"({bad.sum():,} such row(s) in all). Correct or drop those rows."
        )
    return column.name, values
