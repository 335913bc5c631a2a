"""A market's sessions, copied from `exchange_calendars` so that a saved result does not change when that
does.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import as_dates, comparable, format_date
from vmem_bayes.errors import DataError, DataWarning, SpecError, option, remedy, warn

_YEARS_AHEAD = 30
_SPARE_DAYS = 10
_DAY = np.timedelta64(1, "D")
_LONGEST_USUAL_GAP = pd.Timedelta(days=4)


@dataclass(frozen=True, eq=False)
class Calendar:
    name: str
    zone: str
    first_day: np.datetime64
    closes: np.ndarray
    """For each day from `first_day` on, the minute of the day at which the session closes, or NaN without
    one.
    """
    early: np.ndarray
    """For each day, whether the session closes early."""

    @functools.cached_property
    def days(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.first_day + np.arange(len(self.closes)) * _DAY)

    @functools.cached_property
    def is_open(self) -> np.ndarray:
        return ~np.isnan(self.closes)

    def clock(self, index: pd.Index) -> pd.DatetimeIndex:
        """Row labels as times without a zone.

        Bars go by the market's clock, and days keep their own dates.
        """
        stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else as_dates(index)
        if not isinstance(stamps, pd.DatetimeIndex):
            raise _needs_dates(self.name)
        if stamps.tz is not None and stamps.tz_localize(None).normalize().has_duplicates:
            stamps = stamps.tz_convert(self.zone)
        return stamps.tz_localize(None)

    def day_numbers(self, index: pd.Index) -> np.ndarray:
        """Each row's place among `days`, which may lie outside them."""
        return (self.clock(index).to_numpy().astype("M8[D]") - self.first_day) // _DAY

    def warn_of_unknown_days(self, index: pd.Index) -> None:
        numbers = self.day_numbers(index)
        known = (numbers >= 0) & (numbers < len(self.closes))
        special = known & ~self.is_open[np.where(known, numbers, 0)]
        problems = []
        if special.any():
            problems.append(
                f"{special.sum():,} row(s), the first at {format_date(index[special][0])}, fall on days when "
                f"calendar {self.name!r} has no session."
            )
        if not known.all():
            problems.append(
                f"{self._reach()}, which leaves out {(~known).sum():,} row(s), the first at "
                f"{format_date(index[~known][0])}."
            )
        if problems:
            warn(
                f"{' '.join(problems)} They are kept as ordinary days. If they are many, check the calendar"
                f"{remedy('', ', which --calendar sets')}.",
                DataWarning,
            )

    def _reach(self) -> str:
        first, last = (format_date(day) for day in self.days[[0, -1]])
        return f"Calendar {self.name!r} knows the days from {first} to {last}"

    def following(self, index: pd.Index, steps: int) -> pd.Index:
        """The labels of the `steps` rows after those of `index`, in the same form."""
        clock = self.clock(index)
        times = _times_of_day(clock)
        last_day = clock[-1].normalize()
        days = self._sessions_from(last_day, 2 * (steps // len(times)) + _SPARE_DAYS)
        stamps = pd.DatetimeIndex((days.to_numpy()[:, None] + times.to_numpy()).ravel())
        if len(times) == 1:
            stamps = stamps[stamps.normalize() > last_day]
        else:
            stamps = stamps[(stamps > clock[-1]) & ~self._after_early_close(stamps, times)]
        stamps = stamps[:steps].as_unit(clock.unit).rename(index.name)
        if stamps[-1].normalize() > self.days[-1]:
            warn(
                f"{self._reach()}. Later steps fall on its usual weekdays, with no holidays. Pass "
                f"{option('dates')} to give them.",
                DataWarning,
            )
        if isinstance(index, pd.PeriodIndex):
            return stamps.to_period(index.freq)
        if (zone := getattr(index, "tz", None)) is not None:
            stamps = stamps.tz_localize(
                zone if len(times) == 1 else self.zone, ambiguous=True, nonexistent="shift_forward"
            )
        return comparable(index, stamps, "the calendar")

    def _sessions_from(self, day: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        """Past the last known day, the weekdays on which the market was open in its last weeks."""
        sessions = self.days[self.is_open]
        known = sessions[sessions >= day][:count]
        usual = np.isin(np.arange(7), sessions[-20:].day_of_week)
        first_unknown = max(day, self.days[-1] + _DAY).to_datetime64().astype("M8[D]")
        later = np.busday_offset(first_unknown, np.arange(count - len(known)), "forward", usual)
        return known.append(pd.DatetimeIndex(later)) if len(later) else known

    def _after_early_close(self, stamps: pd.DatetimeIndex, times: pd.TimedeltaIndex) -> np.ndarray:
        numbers = np.clip(self.day_numbers(stamps), 0, len(self.closes) - 1)
        minutes = (stamps - stamps.normalize()).total_seconds().to_numpy() / 60
        stamped_at_end = times[-1].total_seconds() / 60 in self.closes[numbers]
        closed = minutes > self.closes[numbers] if stamped_at_end else minutes >= self.closes[numbers]
        return closed & self.early[numbers]


def _needs_dates(name: str) -> DataError:
    advice = remedy("Give the rows a DatetimeIndex.", "Name their column with --date-column.")
    return DataError(f"{option('calendar', name)} needs dates. {advice}")


def _times_of_day(clock: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """The times at which a day has rows: that of the last row if days have one each."""
    days = clock.normalize()
    times = clock - days
    if days.is_unique:
        return times[-1:]
    counts = times.value_counts()
    usual = counts.index[counts > days.nunique() / 2]
    if days.nunique() < 2 or times.isin(usual).mean() < 0.9:
        raise DataError(
            "The rows come at irregular times, so a calendar cannot tell the next ones. Pass them as "
            f"{option('dates')}."
        )
    return usual.sort_values()


def check_calendar(name: Any) -> None:
    if name is None:
        return
    import exchange_calendars

    if not (isinstance(name, str) and name in exchange_calendars.get_calendar_names()):
        raise SpecError(
            f"Unknown calendar {name!r}. Use a name from exchange_calendars.get_calendar_names(), such as "
            "'XNYS' for New York, 'XLON' for London, '24/5' for every weekday or '24/7' for every day."
        )


@functools.lru_cache(maxsize=32)
def _copied(name: str, first_year: int, last_year: int) -> Calendar:
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    start = pd.Timestamp(first_year, 1, 1)
    end = pd.Timestamp(last_year, 12, 31)
    start = max(start, kind.bound_min() or start)
    end = min(end, kind.bound_max() or end)
    if start >= end:
        raise DataError(f"Calendar {name!r} knows none of the data's years. Use '24/5' or '24/7'.")
    source = kind(start=start, end=end)
    days = pd.date_range(start, end)
    local_closes = source.closes.dt.tz_convert(source.tz).dt.tz_localize(None)
    minutes = (local_closes - source.sessions).dt.total_seconds() / 60
    closes = minutes.reindex(days).to_numpy()
    return Calendar(
        name, str(source.tz), start.to_datetime64().astype("M8[D]"), closes, days.isin(source.early_closes)
    )


def calendar_for(name: str | None, index: pd.Index) -> Calendar | None:
    """The named calendar, from before the first row until decades after the last."""
    if name is None:
        return None
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else as_dates(index)
    if not isinstance(dates, pd.DatetimeIndex):
        raise _needs_dates(name)
    if len(dates) > 1 and (gap := (dates[1:] - dates[:-1]).median()) > _LONGEST_USUAL_GAP:
        raise DataError(
            f"The rows are about {gap.days} days apart, and a calendar is for daily rows or bars. "
            + remedy("Leave it out.", "Pass --calendar none.")
        )
    # Whole decades, so that the windows of a backtest share one copy.
    calendar = _copied(name, (dates[0].year - 1) // 10 * 10, (dates[-1].year + _YEARS_AHEAD) // 10 * 10 + 9)
    calendar.warn_of_unknown_days(index)
    return calendar
