"""The days around an asset's events, as regressors.

Day 0 is the first trading day that an event can move. Where it is unknown whether the event comes after the
close, each of the two possible days gets its probability in place of a 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.events.dates import EventDates, Events
from vmem_bayes.data.events.timing import learnt_timing, stated_timing, surprises
from vmem_bayes.data.time.stamps import as_days
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataError, DataWarning, option, remedy, warn

type DaysAround = dict[str, tuple[int, ...]]
"""By label, the days from day 0 that share an effect."""

_OWN_DAYS: DaysAround = {"-1": (-1,), "0": (0,), "+1": (1,), "+2": (2,), "+3 to +5": (3, 4, 5)}
_SHARED_DAYS: DaysAround = {"-1": (-1,), "0": (0,), "+1": (1,)}
"""Events of the whole market are smaller, and pass sooner."""
_MARGIN = np.timedelta64(21, "D")
_DUE = 0.9
"""The share of its usual gap after which an event is due."""
_SKIPPED = 1.6
"""So many usual gaps between two dates mean that one is missing."""
_DOUBLED = 0.55
"""So few mean that one is listed twice."""


class EventTerm(NamedTuple):
    event: str
    day: str
    is_own: bool

    @property
    def name(self) -> str:
        return f"{self.event} day {self.day}"


def _days_around(kind: EventDates) -> DaysAround:
    return _SHARED_DAYS if kind.symbol is None else _OWN_DAYS


def event_terms(events: Events | None) -> list[EventTerm]:
    kinds = [events.by_name[name] for name in events.estimated] if events else []
    return [
        EventTerm(kind.name, day, kind.symbol is not None) for kind in kinds for day in _days_around(kind)
    ]


def trading_days(timeline: Timeline, index: pd.Index) -> np.ndarray:
    return as_days(timeline.days(index))


def for_sample(events: Events, timeline: Timeline, observed: pd.Index) -> Events:
    """One asset's, with effects for the names that the rows `observed` or other assets can show."""
    if timeline.kind == "undated" or timeline.is_longer_than_a_day:
        advice = remedy("Give the rows their dates", "Name the rows' dates with --date-column")
        raise DataError(
            f"Events need dated rows of a day or less. {advice}, or leave out {option('events')}."
        )
    events = events.of_the_only_asset()
    first, last = trading_days(timeline, observed[[0, -1]])
    seen = [kind.name for kind in events.kinds if ((kind.days >= first) & (kind.days < last)).any()]
    return replace(
        events, estimated=tuple(name for name in events.by_name if name in (*seen, *events.pooled))
    )


@dataclass(frozen=True, eq=False)
class EventDays:
    """An asset's events among its rows, whose activity shows when those tend to come."""

    events: Events
    timeline: Timeline
    row_days: np.ndarray
    """The trading day of each row."""
    activity: np.ndarray
    """By row, the mean log of the asset's own series. It is NaN where none is positive."""

    @cached_property
    def _by_day(self) -> tuple[np.ndarray, np.ndarray]:
        """The days that have rows, and their activity."""
        days, of_row = np.unique(self.row_days, return_inverse=True)
        is_known = ~np.isnan(self.activity)
        counts = np.bincount(of_row, is_known)
        sums = np.bincount(of_row, np.where(is_known, self.activity, 0.0))
        return days, sums / np.where(counts > 0, counts, np.nan)

    @cached_property
    def _lessons(self) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By name: the stated timing, the day by which each event has shown its own, and what was learnt."""
        days, activity = self._by_day
        lessons = {}
        for kind in self.events.kinds:
            stated = stated_timing(kind, self.timeline)
            places = days.searchsorted(kind.days)
            is_seen = (places + 1 < len(days)) & np.isnan(stated).any()
            found = surprises(activity, places[is_seen])
            found[days[places[is_seen]] != kind.days[is_seen]] = np.nan  # It fell on a closed day.
            lessons[kind.name] = stated, days[places[is_seen] + 1], learnt_timing(found, stated[is_seen])
        return lessons

    @property
    def lesson_rows(self) -> np.ndarray:
        """The numbers of known rows at which the timing of later events may change."""
        days = np.concatenate([shown_by for _, shown_by, _ in self._lessons.values()])
        return np.unique(self.row_days.searchsorted(days, side="right"))

    def _delays(self, kind: EventDates, known_rows: int | None) -> tuple[np.ndarray, np.ndarray]:
        """For each date, the first day that the event can move, and the probability that it is the next."""
        stated, shown_by, learnt = self._lessons[kind.name]
        first_unknown = kind.days - np.timedelta64(4, "D")  # Its eve may be before a long weekend.
        if known_rows is not None and known_rows < len(self.row_days):
            first_unknown = np.minimum(first_unknown, self.row_days[known_rows])
        is_stated = ~np.isnan(stated)
        earliest = kind.days + np.where(is_stated, stated, 0).astype("m8[D]")
        return earliest, np.where(is_stated, 0.0, learnt[shown_by.searchsorted(first_unknown)])

    def _sessions(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Around these days and the rows': the trading days as they were planned, and as they are."""
        with_rows = np.union1d(self._by_day[0], days)
        every = np.arange(with_rows[0] - _MARGIN, with_rows[-1] + _MARGIN)
        planned = every[self.timeline.is_trading_day(pd.DatetimeIndex(every))]
        if self.timeline.calendar:
            return planned, np.union1d(planned, with_rows)
        return planned, np.union1d(planned[(planned < with_rows[0]) | (planned > with_rows[-1])], with_rows)

    def regressors(self, index: pd.Index, known_rows: int | None = None) -> np.ndarray:
        """By row of `index` and term. With `known_rows`, no later row has a say in any event's timing."""
        days = trading_days(self.timeline, index)
        planned, sessions = self._sessions(days)
        columns = []
        for name in self.events.estimated:
            kind = self.events.by_name[name]
            earliest, delayed = self._delays(kind, known_rows)
            dates = np.concatenate([earliest, earliest + np.timedelta64(1, "D")])
            is_near = (dates > planned[0]) & (dates <= planned[-1])
            weights = np.concatenate([1 - delayed, delayed])[is_near]
            day_zero = sessions.searchsorted(dates[is_near])
            # The eve goes by the plan, since a holiday that only the rows show is not known beforehand.
            eve = planned[planned.searchsorted(dates[is_near]) - 1]
            is_session = np.isin(eve, sessions)
            for offsets in _days_around(kind).values():
                by_session = np.zeros(len(sessions) + max(offsets) + 1)
                for offset in offsets:
                    if offset < 0:
                        np.add.at(by_session, sessions.searchsorted(eve[is_session]), weights[is_session])
                    else:
                        np.add.at(by_session, day_zero + offset, weights)
                # A report that is listed for one evening and for the next morning has its effect once.
                columns.append(np.minimum(by_session[sessions.searchsorted(days)], 1.0))
        return np.column_stack(columns) if columns else np.empty((len(index), 0))

    def _likeliest(self, kind: EventDates) -> tuple[np.ndarray, np.ndarray]:
        """For each date, the likeliest first day that it moves, and the probability of a later day."""
        earliest, delayed = self._delays(kind, None)
        likeliest = earliest + np.where(delayed > 0.5, 1, 0).astype("m8[D]")
        return likeliest, np.maximum(delayed, earliest > kind.days)

    def still_to_come(self, kind: EventDates) -> np.ndarray:
        """The places of the dates that move a day after the last row's, as one after tonight's close does."""
        return np.flatnonzero(self._likeliest(kind)[0] > self.row_days[-1])

    def falling_on(self, index: pd.Index) -> pd.DataFrame:
        """The events that most likely move one of these rows, with the first such row as their `day`."""
        days = trading_days(self.timeline, index)
        _, sessions = self._sessions(days)
        found = []
        for kind in self.events.kinds:
            likeliest, after_close = self._likeliest(kind)
            for i in np.flatnonzero((likeliest > sessions[0]) & (likeliest <= days[-1])):
                day = sessions[sessions.searchsorted(likeliest[i])]
                if days[row := days.searchsorted(day)] == day:
                    found.append((index[row], kind.name, pd.Timestamp(kind.days[i]), after_close[i]))
        table = pd.DataFrame(found, columns=["day", "event", "date", "p_after_close"])
        return table.sort_values("day", kind="stable", ignore_index=True)

    def warn_of_doubts(self, steps: pd.Index) -> None:
        """Before a forecast: of events in it that have no effect, and regular ones missing or doubled."""
        origin = self.row_days[-1]
        end = trading_days(self.timeline, steps[-1:])[0]
        for kind in self.events.kinds:
            coming = kind.days[(kind.days > origin) & (kind.days <= end)]
            if kind.name in self.events.estimated:
                _warn_if_skipped(kind, origin, end)
                _warn_if_doubled(kind, origin, end)
            elif len(coming):
                warn(
                    f"The model was estimated without any {kind.name!r}, so that of {coming[0]} has no "
                    "effect on the forecast. Give earlier dates too, and estimate it again.",
                    DataWarning,
                )


def _warn_if_skipped(kind: EventDates, origin: np.datetime64, end: np.datetime64) -> None:
    gap = kind.usual_gap
    past = kind.days[kind.days <= origin]
    later = kind.days[kind.days > origin]
    if gap is None or not len(past) or past[-1] + _DUE * gap > end:
        return
    if len(later) and later[0] - past[-1] <= _SKIPPED * gap:
        return
    until = f" until {later[0]}" if len(later) else ""
    advice = remedy("Add it with with_events.", "Add it to the file of --events.")
    warn(
        f"The next {kind.name!r} seems to be missing: it comes about every {gap}, and none follows that of "
        f"{past[-1]}{until}. Forecasts take those days as ordinary. {advice}",
        DataWarning,
    )


def _warn_if_doubled(kind: EventDates, origin: np.datetime64, end: np.datetime64) -> None:
    gap = kind.usual_gap
    if gap is None or kind.symbol is None:
        return
    is_in_forecast = (kind.days >= origin) & (kind.days <= end)
    is_doubled = (np.diff(kind.days) < _DOUBLED * gap) & (is_in_forecast[:-1] | is_in_forecast[1:])
    if is_doubled.any():
        first, second = kind.days[is_doubled.argmax() :][:2]
        warn(
            f"{kind.name!r} is listed for {first} and for {second}, though it comes about every {gap}. If "
            "they are one event, give the whole table of events with only the right date.",
            DataWarning,
        )
