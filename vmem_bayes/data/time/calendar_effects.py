"""Weekdays and the recurring events of a market's calendar, as regressors."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.timeline import Timeline

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LARGE_EVENTS = ("early close", "quarterly expiry", "last week of December")
"""Those that can move volume by tens of percent."""
_FRIDAY = WEEKDAYS.index("Friday")
_WEEKS_EITHER_SIDE = 4
_FEWEST_WEEKDAYS = 4
"""A weekday with fewer rows is taken to hold only special sessions."""


def _holidays(calendar: Calendar) -> np.ndarray:
    """Days that were to be closed, and whose weekday is mostly open in the weeks around them.

    Markets have moved their weekends.
    """
    was_planned = calendar.is_open | calendar.unscheduled
    by_weekday = pd.Series(was_planned, dtype=float).groupby(calendar.days.day_of_week)
    usually_open = by_weekday.transform(
        lambda days: days.rolling(2 * _WEEKS_EITHER_SIDE + 1, center=True, min_periods=1).mean()
    )
    return ~was_planned & (usually_open > 0.5).to_numpy()


@functools.lru_cache(maxsize=32)
def _events(calendar: Calendar) -> pd.DataFrame:
    """For each of the calendar's days, whether each event falls on it."""
    days = calendar.days
    sessions = np.flatnonzero(calendar.is_open | calendar.unscheduled)  # As they were planned.

    def session_up_to(marked: np.ndarray) -> np.ndarray:
        before = np.searchsorted(sessions, np.flatnonzero(marked), side="right") - 1
        return np.isin(np.arange(len(days)), sessions[before[before >= 0]])

    def session_after(marked: np.ndarray) -> np.ndarray:
        after = np.searchsorted(sessions, np.flatnonzero(marked))
        return np.isin(np.arange(len(days)), sessions[after[after < len(sessions)]])

    third_friday = (days.day_of_week == _FRIDAY) & (days.day > 14) & (days.day <= 21)
    holidays = _holidays(calendar)
    return pd.DataFrame(
        {
            "early close": calendar.closes_early,
            "third Friday": session_up_to(third_friday),
            "quarterly expiry": session_up_to(third_friday & (days.month % 3 == 0)),
            "month end": session_up_to(days.is_month_end),
            "before a holiday": session_up_to(holidays),
            "after a holiday": session_after(holidays),
            "last week of December": calendar.is_open & (days.month == 12) & (days.day > 24),
        }
    )


@functools.lru_cache(maxsize=32)
def _chosen_events(calendar: Calendar, names: tuple[str, ...]) -> np.ndarray:
    return np.ascontiguousarray(_events(calendar)[list(names)].to_numpy(bool))


@dataclass(frozen=True)
class CalendarTerms:
    """The weekdays and events that occur in a sample.

    A weekday's effect is its gap from the week's average, so the middle one's is minus the sum of the
    others'.
    """

    timeline: Timeline
    weekdays: tuple[int, ...] = ()
    events: tuple[str, ...] = ()

    @classmethod
    def found_in(cls, data: ScaledData) -> "CalendarTerms":
        timeline = data.fitted_timeline
        if timeline.calendar is None:
            return cls(timeline)
        days = timeline.days(data.rows.index[(data.rows.values > 0).any(axis=1)]).unique()
        has_season = data.season is not None and data.season.kind == "weekday"
        weekdays = (
            () if has_season else np.flatnonzero(np.bincount(days.day_of_week) >= _FEWEST_WEEKDAYS).tolist()
        )
        every_event = _events(timeline.calendar)
        share = timeline.calendar.on(days, _chosen_events(timeline.calendar, tuple(every_event)), False).mean(
            axis=0
        )
        events = [name for name, part in zip(every_event, share, strict=True) if 0 < part < 0.5]
        return cls(timeline, tuple(weekdays), tuple(events))

    @property
    def _middle(self) -> int | None:
        return self.weekdays[len(self.weekdays) // 2] if self.weekdays else None

    @property
    def names(self) -> tuple[str, ...]:
        return (*(WEEKDAYS[day] for day in self.weekdays if day != self._middle), *self.events)

    def at(self, index: pd.Index | None, rows: int) -> np.ndarray:
        """The regressors for these dates. A day that the calendar does not know has no events."""
        calendar = self.timeline.calendar
        if calendar is None or index is None:
            return np.zeros((rows, len(self.names)))
        days = self.timeline.days(index)
        weekday = days.day_of_week.to_numpy()[:, None]
        others = [day for day in self.weekdays if day != self._middle]
        contrasts = np.where(weekday == self._middle, -1.0, np.where(weekday == others, 1.0, 0.0))
        events = calendar.on(days, _chosen_events(calendar, self.events), False)
        return np.hstack([contrasts, events])
