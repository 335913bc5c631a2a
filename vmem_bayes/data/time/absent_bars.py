"""Usual bars that have no row. One may have had no trade, but many in a row have been lost."""

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.time.stamps import HOUR
from vmem_bayes.data.time.timeline import Timeline

_SHORTEST_HOLE = HOUR
_RARELY = 0.05
"""Of the days. A bar that is absent more often belongs to a thin stock or a thin hour."""
_HOLES_NAMED = 3


def usual_bars(timeline: Timeline, index: pd.Index) -> pd.Index:
    """Their labels on the days that have rows, from the first row to the last."""
    labels = timeline.rows_on(timeline.days(index).unique(), index)
    return labels[(labels >= index[0]) & (labels <= index[-1])]


def holes(timeline: Timeline, index: pd.Index) -> list[pd.Index]:
    """The labels of each stretch of an hour or more without bars that other days have.

    Without an exchange's calendar, a day that ends early is taken for a half day.
    """
    labels = usual_bars(timeline, index)
    days = timeline.days(labels)
    times = timeline.times(labels)
    is_absent = pd.Series(~labels.isin(index))
    absences = is_absent.groupby(times).transform("sum")
    is_lost = is_absent & (absences <= max(1, _RARELY * days.nunique()))
    calendar = timeline.calendar
    if calendar and calendar.has_hours:
        is_lost &= calendar.is_trading(days, times + timeline.bar / 2)
    else:
        is_lost &= (~is_absent).groupby(days).transform(lambda present: present[::-1].cummax())
    stretches = (~is_lost).cumsum()[is_lost]
    rows = stretches.groupby(stretches).groups.values()
    return [labels[own] for own in rows if len(own) * timeline.bar >= _SHORTEST_HOLE]


def named(found: list[pd.Index]) -> str:
    """The first few holes, and how many more there are."""
    words = [f"{len(hole):,} from {format_date(hole[0])}" for hole in found[:_HOLES_NAMED]]
    more = f" and {len(found) - _HOLES_NAMED:,} more such stretches" if len(found) > _HOLES_NAMED else ""
    return ", ".join(words) + more


def absent_shares(timeline: Timeline, volume: pd.Series) -> pd.Series:
    """By day, the share of a usual day's volume that its absent bars usually have."""
    labels = usual_bars(timeline, volume.index)
    by_time = volume.reindex(labels).groupby(timeline.times(labels))
    usual = by_time.transform("mean").fillna(0.0)
    absent = usual.where(~labels.isin(volume.index), 0.0)
    whole_day = np.maximum(by_time.mean().sum(), np.finfo(float).tiny)
    return absent.groupby(timeline.days(labels)).sum() / whole_day
