"""A table of trades, checked and then cleaned a day at a time."""

import datetime as dt
import math
import re
from collections.abc import Hashable, Iterator
from itertools import pairwise
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import to_pandas
from vmem_bayes.data.time.stamps import midnights, seconds, wall_clock
from vmem_bayes.data.trades import realized
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn

type Hours = tuple[str | dt.time, str | dt.time] | None

HOURS = ("09:30", "16:00")
_AUCTION_FROM = np.timedelta64(1, "m")
_AUCTION_UNTIL = np.timedelta64(15, "m")
_AUCTION_SHARE = 0.01
_AUCTION_TIMES_USUAL = 20
"""An auction comes first or around the close, and is large beside the day's volume and its usual trade."""


class Day(NamedTuple):
    """One day of cleaned trades. Times are in UTC if the input had a time zone."""

    date: str
    opening: np.datetime64
    time: np.ndarray
    price: np.ndarray
    size: np.ndarray
    trades: np.ndarray
    closing_auction: tuple[float, int]
    """The size and the number of the closing auction's trades that the hours or the filter left out."""
    opening_auction: tuple[float, int]
    """The same of the opening one, whose price the filter may take for an outlier."""

    @property
    def auctions(self) -> tuple[float, int]:
        """The size and the number of both."""
        opening, closing = self.opening_auction, self.closing_auction
        return opening[0] + closing[0], opening[1] + closing[1]


class Tape:
    """Checked trades, cleaned a day at a time so that only one day is ever copied."""

    def __init__(
        self, trades: pd.DataFrame, hours: Hours, neighbours: int | None, trim: float, granularity: float
    ) -> None:
        _check_filter(neighbours, trim, granularity)
        self.neighbours = neighbours
        self.trim = trim
        self.granularity = granularity
        self.opens, self.closes = _hours(hours)
        trades = to_pandas(trades, "trades")
        _check_table(trades)
        stamps = _stamps(trades)
        self.price_column, self.price = _positive(trades, "price", stamps)
        _, self.size = _positive(trades, "size", stamps)
        self.zone = stamps.tz
        self.clock = wall_clock(stamps).to_numpy()
        self.dates = midnights(stamps).to_numpy()
        self.time = wall_clock(stamps, "UTC").to_numpy()

        time_of_day = self.clock - self.dates
        self.rows = np.flatnonzero((self.opens <= time_of_day) & (time_of_day <= self.closes))
        self.near_close = np.flatnonzero(
            (time_of_day > self.closes - _AUCTION_FROM) & (time_of_day <= self.closes + _AUCTION_UNTIL)
        )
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

    @property
    def session(self) -> float:
        """The seconds from the open to the close."""
        return float(seconds(pd.TimedeltaIndex([self.closes - self.opens]))[0])

    def bar_starts(self, times: np.ndarray, bar: float) -> np.ndarray:
        """All are seconds from the open. A trade at the close belongs to the last bar."""
        last_slot = np.ceil(self.session / bar) - 1
        return np.minimum(times // bar, last_slot) * bar

    def days(self) -> Iterator[Day]:
        """Clean each day in turn, adding to `counts`."""
        dates = self.dates[self.rows]
        edges = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1], True])
        dates = dates[edges[:-1]]
        for date, (first, end) in zip(dates, pairwise(edges), strict=True):
            rows = self.rows[first:end]
            opening = date + self.opens + (self.time[rows[0]] - self.clock[rows[0]])
            near_open = rows[self.time[rows] <= self.time[rows[0]] + _AUCTION_FROM]
            near_close = self.near_close[self.dates[self.near_close] == date]
            if self.neighbours is not None:
                far = realized.outliers(self.price[rows], self.neighbours, self.trim, self.granularity)
                self.counts["outliers"] += int(far.sum())
                rows = rows[~far]
            time, price, size, trades = realized.merge(self.time[rows], self.price[rows], self.size[rows])
            day = Day(
                str(np.datetime_as_string(date, "D")),
                opening,
                time,
                price,
                size,
                trades,
                self._auction(near_close, rows),
                self._auction(np.setdiff1d(near_open, near_close), rows),
            )
            self.counts["merged"] += len(rows) - len(day.time)
            self.counts["kept"] += len(day.time)
            yield day

    def _auction(self, near: np.ndarray, kept: np.ndarray) -> tuple[float, int]:
        """The very large trades among those `near` it. Some venues report one twice."""
        sizes = self.size[kept]
        least = (
            max(_AUCTION_SHARE * sizes.sum(), _AUCTION_TIMES_USUAL * np.median(sizes)) if len(kept) else 0.0
        )
        large = near[self.size[near] >= least]
        is_kept = np.isin(large, kept)
        counted = set(zip(self.price[large[is_kept]], self.size[large[is_kept]], strict=True))
        prints = set(zip(self.price[large], self.size[large], strict=True)) - counted
        return float(sum(size for _, size in prints)), len(prints)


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
