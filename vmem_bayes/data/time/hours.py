"""What intraday rows show of the trading day: the bars' length, where days part, and the hours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.stamps import DAY, HOUR, midnights, seconds, spans, times_of_day
from vmem_bayes.data.time.timeline import Hours, Side, Timeline
from vmem_bayes.data.time.zones import closed_share

WITHIN_A_DAY = 16 * HOUR
_RECENT_DAYS = 60
"""Exchanges change their hours, so only these show the usual ones."""
_FEWEST_DAYS = 3
_EVENTS_MARGIN = HOUR / 2
"""How far from the sample's events a new one may be."""


def commonest(values: np.ndarray) -> float:
    """The smallest, if several are as common."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def bar_length(gaps: np.ndarray) -> float:
    """The commonest gap within a day. Bars that a break or the close cuts short may be as common."""
    distinct, counts = np.unique(gaps[gaps < WITHIN_A_DAY], return_counts=True)
    return float(distinct[counts > 0.9 * counts.max()][-1])


def edges(clock: pd.DatetimeIndex, shortest_pause: float) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The first and the last stamp of each stretch of trading that lies next to a pause."""
    is_pause = seconds(clock[1:] - clock[:-1]) > shortest_pause
    return clock[1:][is_pause], clock[:-1][is_pause]


def day_start(starts: pd.DatetimeIndex, bar: float, calendar: Calendar | None) -> float:
    """Midnight, unless trading runs through it. `starts` are the times at which the rows begin."""
    distinct = np.unique(times_of_day(starts))
    pauses = np.diff(distinct, append=distinct[0] + DAY)
    longest = int(pauses.argmax())
    weeks_firsts, _ = edges(starts, DAY / 2)
    if pauses[longest] > max(1.5 * bar, HOUR / 4):
        if pauses[-1] >= pauses[longest] or pauses[-1] > bar + 3 * HOUR:
            return 0.0
        start = distinct[longest] + pauses[longest] / 2
    elif len(weeks_firsts):
        start = commonest(times_of_day(weeks_firsts))
        start = start if bar else start // HOUR * HOUR
    else:
        opens = calendar.on(midnights(starts), calendar.opens) if calendar else np.empty(0)
        start = commonest(opens[opens < 0]) % DAY if (opens < 0).any() else 0.0
    # A day goes by the date on which it ends, unless the other date suits the calendar or the week better.
    choices = (start - DAY, start) if start >= DAY / 2 else (start, start - DAY)
    return min(choices, key=lambda time: round(closed_share(midnights(starts - spans(time)), calendar), 1))


def _stretches(starts: np.ndarray, ends: np.ndarray, bar: float) -> Hours:
    """Bars joined wherever each begins a whole bar after the one before."""
    is_first = ~np.isclose(np.diff(starts, prepend=-np.inf), bar)
    is_last = np.append(is_first[1:], True)[: len(starts)]
    return tuple(zip(starts[is_first].tolist(), ends[is_last].tolist(), strict=True))


def _as_hours(stamped: np.ndarray, bar: float, side: Side) -> Hours:
    """From the sorted times at which bars are stamped."""
    if side == "start":
        return _stretches(stamped, np.minimum(stamped + bar, np.append(stamped[1:], np.inf)), bar)
    return _stretches(np.maximum(stamped - bar, np.append(-np.inf, stamped[:-1])), stamped, bar)


def usual_hours(timeline: Timeline, index: pd.Index) -> tuple[Hours, ...]:
    """By weekday. A short week's end, as in currencies, differs from the other days."""
    days = timeline.days(index)
    stamped = seconds(timeline.clock(index) - days)
    distinct_days = days.unique()
    whole_days = distinct_days[1:-1] if len(distinct_days) > _FEWEST_DAYS else distinct_days
    is_recent = days.isin(whole_days[-_RECENT_DAYS:])
    times, slot = np.unique(stamped[is_recent], return_inverse=True)
    counts = np.zeros((7, len(times)))
    np.add.at(counts, (days[is_recent].day_of_week, slot), 1)
    day_counts = np.bincount(whole_days[-_RECENT_DAYS:].day_of_week, minlength=7)[:, None]
    is_usual = counts.sum(axis=0) > day_counts.sum() / 2
    is_usual |= not is_usual.any()
    on_weekday = (counts > day_counts / 2) | (is_usual & (counts > day_counts / 5))
    # One day alone may have been a half day.
    on_weekday = np.where((day_counts > 1) & on_weekday.any(axis=1, keepdims=True), on_weekday, is_usual)
    return tuple(_as_hours(times[kept], timeline.bar, timeline.side) for kept in on_weekday)


def with_hours(timeline: Timeline, index: pd.Index) -> Timeline:
    """With the usual hours of its bars, and the times at which any day had rows."""
    if timeline.kind == "bar":
        timeline = replace(timeline, hours=usual_hours(timeline, index))
    if timeline.days(index).nunique() < _FEWEST_DAYS:
        return timeline
    times = np.unique(timeline.times(index))
    before, after = (0.0, timeline.bar) if timeline.kind == "bar" else (_EVENTS_MARGIN, _EVENTS_MARGIN)
    is_apart = np.diff(times) > before + after + 1e-6
    opens = times[np.append(True, is_apart)] - before
    closes = times[np.append(is_apart, True)] + after
    return replace(timeline, seen=tuple(zip(opens.tolist(), closes.tolist(), strict=True)))
