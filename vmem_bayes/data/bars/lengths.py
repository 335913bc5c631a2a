"""A session's bars on a regular grid, summed to a longer bar if that is asked for."""

from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.edges import whole_periods
from vmem_bayes.data.bars.sessions import SUMS, Sessions
from vmem_bayes.data.time.stamps import HOUR, seconds, spans
from vmem_bayes.errors import SpecError, option


def bar_seconds(length: Any) -> float:
    try:
        span = pd.Timedelta(length) if not isinstance(length, int | float) else pd.NaT
    except (ValueError, TypeError):
        span = pd.NaT
    if not pd.Timedelta(0) < span < pd.Timedelta(hours=16):
        raise SpecError(f"{option('length')} takes a part of a day, such as '15min'; got {length!r}.")
    return float(span.total_seconds())


def lengthened(sessions: Sessions, length: Any, with_idle: bool) -> pd.DataFrame:
    """Whole bars of that length, counted from each open and stamped at their start."""
    timeline = sessions.timeline
    bar = timeline.bar if length is None else bar_seconds(length)
    if abs(bar / timeline.bar - round(bar / timeline.bar)) > 1e-9:
        raise SpecError(
            f"Bars of {timeline.bar / 60:g} minutes cannot be summed to {length!r}. Use a multiple."
        )
    # The grid may begin before the open.
    first = sessions.opens - (sessions.opens - sessions.starts) % timeline.bar
    starts = first + (sessions.starts - first) // bar * bar
    groups = sessions.bars.groupby(_labels(sessions, starts, bar))
    bars = groups.agg({role: SUMS[role] for role in sessions.bars})
    if "volume" in bars:
        bars["volume"] = bars["volume"].mask(groups["volume"].count() < groups.size())
    if with_idle:
        bars = _with_idle_bars(bars, sessions, starts, bar)
    begins_late = sessions.starts[0] > starts[0] and not sessions.has_earlier_rows
    last_end = min(starts[-1] + bar, sessions.closes[-1])
    ends_early = sessions.starts[-1] + timeline.bar < last_end and not sessions.has_later_rows
    return bars[whole_periods(bars.index, "bar", begins_late, ends_early)]


def _labels(sessions: Sessions, starts: np.ndarray, bar: float) -> pd.Index:
    """Short bars count back from their own stamps, since an hour occurs twice when the clocks go back."""
    timeline = sessions.timeline
    index = sessions.bars.index
    if HOUR % bar or not isinstance(index, pd.DatetimeIndex):
        return timeline.labels_at(sessions.days, starts, index)
    stamped = seconds(timeline.clock(index) - sessions.days)
    return (index - spans(stamped - starts)).as_unit(index.unit).rename(index.name)


def _with_idle_bars(bars: pd.DataFrame, sessions: Sessions, starts: np.ndarray, bar: float) -> pd.DataFrame:
    """Between the first bar and the last, each day gets those of its session's times that any day has."""
    times = np.unique(starts)
    is_days_first = ~sessions.days.duplicated()
    opens, closes = sessions.opens[is_days_first, None], sessions.closes[is_days_first, None]
    day, time = np.nonzero((times + bar > opens) & (times < closes))
    labels = sessions.timeline.labels_at(sessions.days[is_days_first][day], times[time], bars.index)
    labels = labels[(labels > bars.index[0]) & (labels < bars.index[-1])].difference(bars.index)
    last_price = bars["close"].ffill().asof(labels)
    idle = pd.DataFrame({role: 0.0 if role == "volume" else last_price for role in bars}, labels)
    return pd.concat([bars, idle]).sort_index()
