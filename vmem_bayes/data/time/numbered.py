"""Dates that are written as numbers: digits that spell a date, counts of days, and Unix time."""

import numpy as np
import pandas as pd

from vmem_bayes.errors import DataWarning, warn

SPREADSHEET = "1899-12-30"
OLD_MAC_SPREADSHEET = "1904-01-01"
STATA = "1960-01-01"
UNIX = "1970-01-01"
"""Each convention's epoch: the day that it counts as 0."""
_WRITERS = {SPREADSHEET: "spreadsheets do", STATA: "Stata and SAS do", UNIX: "R does"}
_USUAL_DAY_COUNTS = (10_000, 50_000)
_DAY_COUNTS = (-50_000, 80_000)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIX_SECONDS = (1e8, 5e9)
_MARKET_SECONDS = (-3.8e9, 1.9e9)
"""From 1850 to 2030. Later ones would be confused with dates and times that are spelt in digits."""
_YEARS = (1700, 2200)
_SATURDAY = 5


def as_dates(index: pd.Index) -> pd.Index:
    """Numbers such as 20130301 as a DatetimeIndex, and any other labels as they are."""
    return index if (dates := _spelt_dates(index, "%Y%m%d")) is None else dates


def _spelt_dates(index: pd.Index, form: str) -> pd.DatetimeIndex | None:
    """The dates that the digits of whole numbers spell in `form`, if they all do."""
    if index.dtype.kind not in "iuf" or not len(index) or index.hasnans:
        return None
    digits_after_year = len(form) - len("%Y")
    first, last = np.array(_YEARS) * 10.0**digits_after_year
    if not (first <= index.min() and index.max() < last and (index % 1 == 0).all()):
        return None
    dates = pd.to_datetime(index.astype("int64").astype(str), format=form, errors="coerce")
    return None if dates.hasnans else dates


def are_numbered_dates(index: pd.Index) -> bool:
    """Whether numbers are dates: 201303, 20130301, that with a time of day, or Unix time."""
    if index.dtype.kind not in "iuf" or not len(index) or isinstance(index, pd.RangeIndex):
        return False
    low, high = _UNIX_SECONDS
    if any(low * unit < index.min() and index.max() < high * unit for unit in (1, 1e3, 1e6, 1e9)):
        return True
    forms = ("%Y%m", "%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
    return any(_spelt_dates(index, form) is not None for form in forms)


def from_day_counts(counts: pd.Series, epoch: str | None) -> pd.Series | None:
    """Days since the `epoch` of the file's kind, or else since the one that the weekdays suggest."""
    if not counts.between(*(_DAY_COUNTS if epoch else _USUAL_DAY_COUNTS)).all():
        return None
    elapsed = pd.to_timedelta((counts * 86_400_000).round().astype("int64"), unit="ms")
    if epoch:
        return elapsed + pd.Timestamp(epoch)
    next_year = pd.Timestamp.today() + pd.DateOffset(years=1)
    readings = {start: elapsed + pd.Timestamp(start) for start in _WRITERS}
    weekends = {
        start: (dates.dt.day_of_week >= _SATURDAY).mean()
        for start, dates in readings.items()
        if start == SPREADSHEET or dates.max() < next_year
    }
    # Where every weekday occurs, the shares differ only by the rows of an unfinished week.
    likely = [start for start, share in weekends.items() if share <= min(weekends.values()) + 0.1]
    chosen, *others = likely
    if others or chosen != SPREADSHEET:
        rival = others[0] if others else SPREADSHEET
        warn(
            f"Column {counts.name!r} is read as days since {chosen}, as {_WRITERS[chosen]}, so it begins on "
            f"{readings[chosen].min().date()}. Counted from {rival}, as {_WRITERS[rival]}, it would begin on "
            f"{readings[rival].min().date()}. If that is right, save the dates as text, such as 2007-01-03.",
            DataWarning,
        )
    return readings[chosen]


def from_clock_counts(counts: pd.Series, epoch: str | None) -> pd.Series | None:
    """Unix time in seconds to nanoseconds, or Stata's milliseconds, as UTC without a zone."""
    earliest, latest = _MARKET_SECONDS
    for unit, per_second in _PER_SECOND.items():
        elapsed = counts / per_second
        if not elapsed.between(earliest, latest).all():
            continue
        # Near the epoch other numbers are as small, but they are not all whole minutes.
        is_whole_minutes = (counts % (60 * per_second) == 0).all() and elapsed.abs().max() > 1e6
        if not (elapsed.min() > _UNIX_SECONDS[0] or is_whole_minutes):
            return None
        if counts.dtype.kind == "f":
            counts, unit = (elapsed * 1e6).round().astype("int64"), "us"
        origin = STATA if epoch == STATA and per_second == _PER_SECOND["ms"] else UNIX
        return pd.to_datetime(counts, unit=unit) + (pd.Timestamp(origin) - pd.Timestamp(UNIX))
    return None
