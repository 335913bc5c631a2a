"""The times of the next events, where a series is the time between them and so decides its own dates."""

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.data.time.stamps import seconds

_LEAST_AGREEING = 0.8


def find_durations(rows: Observations) -> tuple[int, float] | None:
    """The position of the series that is the time since the row before, and the seconds in its unit."""
    if rows.timeline.kind != "event":
        return None
    recent = rows[-2000:]
    clock = rows.timeline.clock(recent.index)
    gaps = seconds(clock[1:] - clock[:-1])
    for i, values in enumerate(recent.values[1:].T):
        if (is_known := (values > 0) & (gaps > 0)).any():
            units = gaps[is_known] / values[is_known]
            if np.mean(np.abs(units / np.median(units) - 1) < 0.05) >= _LEAST_AGREEING:
                return i, float(np.median(units))
    return None


def times_after(history: ScaledData, means: np.ndarray, series: int, unit: float) -> pd.Index:
    """Where durations of these unit-free `means` end. Time stands still from the close to the next open."""
    timeline = history.rows.timeline
    index = history.rows.index
    times = timeline.times(index)
    day = timeline.days(index[-1:])
    opens, closes = timeline.session(day, times.min(), times.max())
    lengths = means * unit * history.level[series] * history.trend[-1, series]
    season = history.season
    time = times[-1]
    ends = []
    for length in lengths:
        if season and season.kind == "time_of_day":
            length = length * np.interp(time, season.positions, season.factors[:, series])
        time += length
        while time > closes:
            overrun = min(time - closes, length)
            week = pd.date_range(day[0], periods=60)[1:]
            day = week[timeline.is_trading_day(week)][:1]
            opens, closes = timeline.session(day, times.min(), times.max())
            time, length = opens + overrun, overrun
        ends.append((day[0], time))
    days, end_times = zip(*ends, strict=True)
    return timeline.labels_at(pd.DatetimeIndex(days), np.array(end_times), index)
