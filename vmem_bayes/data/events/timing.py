"""Whether an event comes after the close, and so moves the next day.

Where the table does not say, the asset's earlier events of that name do. Each is in one of three states: it
moves its own day, it moves the next, or it moves neither much. The state seldom changes, and is filtered from
how unusual the activity was on those two days.
"""

import datetime

import numpy as np
import pandas as pd

from vmem_bayes.data.events.dates import EventDates
from vmem_bayes.data.time.stamps import HOUR, as_days, times_of_day, wall_clock
from vmem_bayes.data.time.timeline import Timeline

_NEXT_DAY = 1
_PRIOR = np.array([0.4, 0.4, 0.2])
_SWITCH = 0.05
"""The probability that an event's state is drawn anew from the prior."""
_SURPRISES = np.array([[2.2, 1.0], [0.9, 2.2], [0.0, -0.2]])
"""By state, the mean surprise on the event's date and on the next day, in standard deviations."""
_NOISE = np.array([[1.5, 1.2], [1.2, 1.5], [1.2, 1.2]])
_MOST_ODDS = 100.0
"""That one event gives, since other news can fall on either day."""
_DAYS_BEFORE = 20
_FEWEST_DAYS_BEFORE = 5
_USUAL_CLOSE = 16 * HOUR


def stated_timing(kind: EventDates, timeline: Timeline) -> np.ndarray:
    """For each date, 1 if the table puts it after the close, 0 if before, and NaN if it does not say.

    With an offset, a time may fall on another date of the market's. It is then -1 or more than 1.
    """
    timing = np.array([{"before": 0.0, "after": 1.0}.get(time, np.nan) for time in kind.times])
    calendar = timeline.calendar
    zone = calendar.zone if calendar and calendar.has_hours else timeline.zone
    for i, time in enumerate(kind.times):
        word, _, stamped = time.rpartition(" ")
        if stamped[:1].isdigit():
            moment = datetime.datetime.fromisoformat(f"{kind.dates[i]}T{stamped}")
            clock = wall_clock(pd.DatetimeIndex([moment]), zone)
            day = as_days(clock)
            is_late = times_of_day(clock)[0] >= _close(timeline, pd.DatetimeIndex(day))
            is_after = word == "after" if word else is_late
            timing[i] = (day[0] - kind.days[i]).astype(int) + (1 if is_after else 0)
    if kind.symbol is None:  # Its effects on the days around its date serve whatever its usual time is.
        return np.nan_to_num(timing)
    return timing


def _close(timeline: Timeline, day: pd.DatetimeIndex) -> float:
    calendar = timeline.calendar
    if calendar and calendar.has_hours:
        return float(np.nan_to_num(calendar.on(day, calendar.closes)[0], nan=np.inf))
    if ends := [closes for hours in timeline.hours for _, closes in hours]:
        return max(ends)
    return np.inf if calendar or len(timeline.weekdays) == 7 else _USUAL_CLOSE


def surprises(activity: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By event, the log activity on the day at each of these places and on the next, over the days before.

    They are in standard deviations of those days, and NaN where they are unknown.
    """
    padded = np.concatenate([np.full(_DAYS_BEFORE + 1, np.nan), activity, [np.nan, np.nan]])
    windows = padded[places[:, None] + np.arange(_DAYS_BEFORE + 3)]
    before = np.ma.masked_invalid(windows[:, :_DAYS_BEFORE])  # The eve of an event is not ordinary.
    spread = np.ma.masked_less(before.std(axis=1), 1e-9)
    found = (windows[:, -2:] - before.mean(axis=1)[:, None]) / spread[:, None]
    return np.where(before.count(axis=1)[:, None] >= _FEWEST_DAYS_BEFORE, found.filled(np.nan), np.nan)


def learnt_timing(surprise: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """The probability that a later event comes after the close, once 0, 1, 2, … of these have been seen."""
    log_densities = -0.5 * ((surprise[:, None] - _SURPRISES) / _NOISE) ** 2 - np.log(_NOISE)
    fits = np.nan_to_num(log_densities.sum(axis=2))
    odds = np.maximum(np.exp(fits - fits.max(axis=1, keepdims=True)), 1 / _MOST_ODDS)
    is_stated = ~np.isnan(stated)
    odds[is_stated] = np.eye(3)[np.where(stated[is_stated] > 0, _NEXT_DAY, 0)]
    states = _PRIOR
    after = [states[_NEXT_DAY]]
    for evidence in odds:
        filtered = states * evidence / (states @ evidence)
        states = (1 - _SWITCH) * filtered + _SWITCH * _PRIOR
        after.append(filtered[_NEXT_DAY])
    return np.array(after)
