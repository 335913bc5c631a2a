"""An exchange's sessions, copied from `exchange_calendars` so that a saved result does not change with it."""

import functools
import zlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.time.closures import unscheduled_closures
from vmem_bayes.data.time.stamps import seconds, wall_clock
from vmem_bayes.errors import DataError, SpecError

ALWAYS_OPEN = ("24/5", "24/7")
"""These give the days alone. They belong to no exchange, and say nothing of its clock or hours."""
_YEARS_AHEAD = 30
_ONE_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Its arrays have an entry for each day from `first_day` on.

    Times count from the session's own midnight on the exchange's clock, and are NaN without a session.
    """

    name: str
    zone: str
    first_day: np.datetime64
    opens: np.ndarray
    break_starts: np.ndarray
    break_ends: np.ndarray
    closes: np.ndarray
    closes_early: np.ndarray
    opens_late: np.ndarray
    unscheduled: np.ndarray
    """Whether the day is closed though it was planned as a session."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies that reach a process become one object, so a market's assets still share a calendar."""
        return _unpacked, (self.name, self.zone, self.first_day, self._packed)

    @functools.cached_property
    def _packed(self) -> bytes:
        return zlib.compress(np.array([getattr(self, one.name) for one in fields(self)[3:]], float).tobytes())

    @functools.cached_property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.first_day + np.arange(len(self.closes)) * _ONE_DAY)

    @functools.cached_property
    def is_open(self) -> np.ndarray:
        return ~np.isnan(self.closes)

    @functools.cached_property
    def last_weekdays(self) -> np.ndarray:
        """Those of its last sessions."""
        return np.unique(self.days[self.is_open][-20:].day_of_week)

    @functools.cached_property
    def usual_closes(self) -> np.ndarray:
        """Those of the latest day that did not close early."""
        return pd.Series(self.closes).mask(self.closes_early).ffill().to_numpy()

    @property
    def has_hours(self) -> bool:
        return self.name not in ALWAYS_OPEN

    def knows(self, days: pd.DatetimeIndex) -> np.ndarray:
        places = self._places(days)
        return (places >= 0) & (places < len(self.closes))

    def _places(self, days: pd.DatetimeIndex) -> np.ndarray:
        return (days.to_numpy().astype("M8[D]") - self.first_day).astype(int)

    def on(self, days: pd.DatetimeIndex, values: np.ndarray, unknown: object = np.nan) -> np.ndarray:
        """The entries of an array like its own for these days."""
        places = self._places(days)
        known = ((places >= 0) & (places < len(values))).reshape(-1, *[1] * (values.ndim - 1))
        return np.where(known, values.take(places, axis=0, mode="clip"), np.asarray(unknown))

    def is_closed(self, days: pd.DatetimeIndex) -> np.ndarray:
        """Whether each day is known to have no session."""
        return self.on(days, ~self.is_open, False)

    def is_trading(self, days: pd.DatetimeIndex, times: np.ndarray) -> np.ndarray:
        """Whether each time lies in its day's session, whose ends count."""
        in_session = (times >= self.on(days, self.opens)) & (times <= self.on(days, self.closes))
        in_break = (times > self.on(days, self.break_starts)) & (times < self.on(days, self.break_ends))
        return in_session & ~in_break

    def reach(self) -> str:
        return f"Calendar {self.name!r} knows the days from {self.days[0].date()} to {self.days[-1].date()}"


@functools.lru_cache(maxsize=128)
def _unpacked(name: str, zone: str, first_day: np.datetime64, packed: bytes) -> Calendar:
    arrays = np.frombuffer(zlib.decompress(packed)).reshape(len(fields(Calendar)) - 3, -1)
    return Calendar(name, zone, first_day, *arrays[:4].copy(), *arrays[4:].astype(bool))


def check_calendar(name: object) -> None:
    if name is None:
        return
    import exchange_calendars

    if not (isinstance(name, str) and name in exchange_calendars.get_calendar_names()):
        raise SpecError(
            f"Unknown calendar {name!r}. Use a name from exchange_calendars.get_calendar_names(), such as "
            "'XNYS' for New York, 'XLON' for London, '24/5' for every weekday or '24/7' for every day."
        )


@functools.lru_cache(maxsize=128)
def copied(name: str, first_year: int, last_year: int) -> Calendar | None:
    """As many of these years as the library knows. None if it knows none."""
    import exchange_calendars

    try:
        source = exchange_calendars.get_calendar(name, start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    except ValueError:  # Some of the years are beyond its bounds.
        source = exchange_calendars.get_calendar(name)
        is_whole = False
    else:
        is_whole = True
    start = pd.Timestamp(first_year, 1, 1)
    end = pd.Timestamp(last_year, 12, 31)
    start = max(start, source.bound_min() or start)
    end = min(end, source.bound_max() or end)
    if start >= end:
        return None
    source = source if is_whole else type(source)(start=start, end=end)
    days = pd.date_range(start, end)

    def times(stamps: pd.Series) -> np.ndarray:
        clock = wall_clock(pd.DatetimeIndex(stamps), str(source.tz))
        return pd.Series(seconds(clock - source.sessions), source.sessions).reindex(days).to_numpy()

    opens = times(source.opens)
    closes = times(source.closes)
    return Calendar(
        name,
        str(source.tz),
        start.to_datetime64().astype("M8[D]"),
        opens,
        times(source.break_starts),
        times(source.break_ends),
        closes,
        days.isin(source.early_closes),
        days.isin(source.late_opens),
        days.isin(unscheduled_closures(source)) & np.isnan(closes),
    )


def calendar_around(name: str, stamps: pd.DatetimeIndex) -> Calendar:
    """From before the first row until decades after the last."""
    check_calendar(name)
    # Whole decades, so that the windows of a backtest share one copy.
    first_year = (stamps[0].year - 1) // 10 * 10
    last_year = (stamps[-1].year + _YEARS_AHEAD) // 10 * 10 + 9
    if (calendar := copied(name, first_year, last_year)) is None:
        raise DataError(f"Calendar {name!r} knows none of the data's years. Use '24/5' or '24/7'.")
    return calendar
