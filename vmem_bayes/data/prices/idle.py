"""Rows without a trade: was the market closed, or did a thin stock not trade?"""

import numpy as np
import pandas as pd

from vmem_bayes.data.time.calendars import calendar_around
from vmem_bayes.data.time.exchanges import guess_calendar
from vmem_bayes.data.time.inference import infer_timeline

_MOST_HOLIDAYS = 0.08
"""The share of weekdays on which the markets with the most holidays are closed."""
_FEWEST_HOLIDAYS = 0.015


def market_was_open(index: pd.Index, is_idle: np.ndarray, calendar: str | None) -> np.ndarray:
    """For each row, as far as the calendar or the dates tell. Otherwise idle rows count as closed."""
    timeline = infer_timeline(index)
    if timeline.kind == "undated":
        return ~is_idle | (is_idle.mean() > _MOST_HOLIDAYS)
    if timeline.kind != "day":
        return ~is_idle
    days = timeline.days(index)
    name = calendar or _recognised(days) or _recognised(days[~is_idle])
    if name is None:
        usual_days = pd.date_range(days[0], days[-1])
        usual_days = usual_days[timeline.is_trading_day(usual_days)]
        leaves_out_holidays = 1 - usual_days.isin(days).mean() > _FEWEST_HOLIDAYS
        return ~is_idle | leaves_out_holidays | (is_idle.mean() > _MOST_HOLIDAYS)
    sessions = calendar_around(name, days)
    return ~is_idle | sessions.on(days, sessions.is_open, False)


def _recognised(days: pd.DatetimeIndex) -> str | None:
    name = guess_calendar(days).name if len(days) else None
    return None if name == "24/5" else name
