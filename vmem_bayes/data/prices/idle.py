"""Rows without a trade: was the market closed, or did a thin stock not trade?"""

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import as_dates
from vmem_bayes.data.time.calendars import calendar_for
from vmem_bayes.data.time.exchanges import guess_calendar
from vmem_bayes.data.time.spacing import spacing_of
from vmem_bayes.errors import collected_warnings

_MOST_HOLIDAYS = 0.08
"""The share of weekdays on which the markets with the most holidays are closed."""
_FEWEST_HOLIDAYS = 0.015


def market_was_open(index: pd.Index, is_idle: np.ndarray, calendar: str | None) -> np.ndarray:
    """For each row, as far as the calendar or the dates tell. Otherwise idle rows count as closed."""
    dates = as_dates(index)
    if not spacing_of(index).unit.endswith("day"):
        return ~is_idle
    if not isinstance(dates, pd.DatetimeIndex):
        return ~is_idle | (is_idle.mean() > _MOST_HOLIDAYS)

    name = calendar or _recognised(dates) or _recognised(dates[~is_idle])
    if name is None:
        days = dates.tz_localize(None).normalize()
        leaves_out_holidays = 1 - pd.bdate_range(days[0], days[-1]).isin(days).mean() > _FEWEST_HOLIDAYS
        return ~is_idle | leaves_out_holidays | (is_idle.mean() > _MOST_HOLIDAYS)
    with collected_warnings():  # A model that is given this calendar reports where it disagrees.
        known = calendar_for(name, dates)
    assert known is not None
    is_open = pd.Series(known.is_open).reindex(known.day_numbers(dates), fill_value=False)
    return ~is_idle | is_open.to_numpy()


def _recognised(dates: pd.DatetimeIndex) -> str | None:
    name = guess_calendar(dates)[0] if len(dates) else None
    return None if name == "24/5" else name
