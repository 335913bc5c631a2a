"""Whether bars are stamped at their start or at their end."""

import numpy as np
import pandas as pd

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.hours import commonest, edges
from vmem_bayes.data.time.stamps import DAY, HOUR, midnights, spans, times_of_day
from vmem_bayes.data.time.timeline import Side

_OPENING_JUMP = 3
"""A bar that holds an open has many times the volume of the bar before it."""
_A_MOMENT = 1e-3


def stamped_side(
    clock: pd.DatetimeIndex, bar: float, calendar: Calendar | None, volume: pd.Series | None
) -> Side:
    """The stamps, and those of the `volume`, are on the market's clock."""
    firsts, lasts = edges(clock, 1.5 * bar)
    if not len(firsts):  # A sample of a market that never closes tends to hold whole days.
        first, last = times_of_day(clock[[0, -1]])
        return "end" if (first, last) == (bar, 0) else "start"
    if calendar and calendar.has_hours:
        if volume is not None and (side := _side_of_volume(volume, bar, calendar)):
            return side
        if side := _side_of_edges(firsts, lasts, bar, calendar):
            return side
    first, last = (commonest(times_of_day(edge)) for edge in (firsts, lasts))
    return "end" if _roundness(first - bar, last) > _roundness(first, last + bar) else "start"


def _side_of_volume(volume: pd.Series, bar: float, calendar: Calendar) -> Side | None:
    """Bars outside the hours hide a session's edges, but volume still jumps at the open and after a break."""
    starts = pd.DatetimeIndex(volume.index)
    side: Side | None = None
    for schedule in (calendar.opens, calendar.break_ends):
        before, at_the_open, after = (
            volume[_hold_a_time(starts + spans(shift), bar, calendar, schedule)].sum()
            for shift in (bar, 0.0, -bar)
        )
        if after > _OPENING_JUMP * at_the_open:
            return "end" if at_the_open or _is_busy_at_the_close(volume, bar, calendar) else None
        if at_the_open > _OPENING_JUMP * before:
            side = "start"
    return side


def _is_busy_at_the_close(volume: pd.Series, bar: float, calendar: Calendar) -> bool:
    """With no bar at the open, bars that are stamped at their start may just have been cut there."""
    ends = pd.DatetimeIndex(volume.index) + spans(_A_MOMENT)
    before, at_the_close = (
        volume[_hold_a_time(ends - spans(shift), bar, calendar, calendar.closes)].sum()
        for shift in (0.0, bar)
    )
    return bool(_OPENING_JUMP * at_the_close > before)


def _side_of_edges(
    firsts: pd.DatetimeIndex, lasts: pd.DatetimeIndex, bar: float, calendar: Calendar
) -> Side | None:
    """The first bar of a stretch of trading holds an open, and the last one ends at a close."""
    opens = (calendar.opens, calendar.break_ends)
    closes = (calendar.closes, calendar.break_starts)
    at_start = sum(_hold_a_time(firsts, bar, calendar, times).sum() for times in opens)
    at_end = sum(_hold_a_time(firsts - spans(bar), _A_MOMENT, calendar, times).sum() for times in opens)
    at_end += sum(_hold_a_time(lasts, _A_MOMENT, calendar, times).sum() for times in closes)
    if at_start + at_end <= len(firsts) / 4:
        return None
    # Bars that are stamped at their start may end with a closing auction, which is stamped at the close.
    return "end" if at_end > 1.5 * at_start else "start"


def _hold_a_time(
    starts: pd.DatetimeIndex, length: float, calendar: Calendar, schedule: np.ndarray
) -> np.ndarray:
    """Which stretches of that length hold their day's time. A session may begin on the evening before."""
    times = times_of_day(starts)
    days = midnights(starts)
    waits = np.array([calendar.on(days, schedule), calendar.on(days + spans(DAY), schedule) + DAY]) - times
    return np.any((waits >= 0) & (waits < length), axis=0)


def _roundness(*times: float) -> int:
    """Markets open and close on the half hour."""
    return sum(time % (HOUR / 2) == 0 for time in times)
