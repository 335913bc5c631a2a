"""How long a row is: a day, a week, a month or a bar within the day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import as_dates

_TRADING_DAYS = 252
_CALENDAR_DAYS = 365
# The least and the most days between such rows, and the rows in a year.
_LONG_ROWS = {"week": (6, 8, 52), "month": (27, 33, 12), "quarter": (88, 94, 4), "year": (362, 369, 1)}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


class Spacing(NamedTuple):
    unit: str
    """"bar" within a day, "trading day", "calendar day", "week", "month", "quarter", "year" or "period"."""
    per_year: float

    @property
    def is_longer_than_a_day(self) -> bool:
        return self.unit in (*_LONG_ROWS, "period")


def spacing_of(index: pd.Index) -> Spacing:
    """What the dates show. Rows without dates count as trading days."""
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else as_dates(index)
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.nunique() < 3:
        return Spacing("trading day", _TRADING_DAYS)
    rows_by_day = stamps.tz_localize(None).normalize().value_counts().sort_index()
    days = rows_by_day.index
    gap = (days[1:] - days[:-1]).median().days if len(days) > 1 else 1
    rows_a_day = float(rows_by_day.median())
    if rows_a_day > 1:
        return Spacing("bar", rows_a_day * (_CALENDAR_DAYS if has_weekends(days) else _TRADING_DAYS))
    for unit, (least, most, per_year) in _LONG_ROWS.items():
        if least <= gap <= most:
            return Spacing(unit, per_year)
    if gap > 4:
        return Spacing("period", round(_CALENDAR_DAYS / gap, 1))
    if has_weekends(days):
        return Spacing("calendar day", _CALENDAR_DAYS)
    return Spacing("trading day", _TRADING_DAYS)


def has_weekends(days: pd.DatetimeIndex) -> bool:
    """Whether every day of the week is common, so that the market never closes."""
    shares = np.bincount(days.day_of_week, minlength=7) / len(days)
    return bool(shares.min() > 0.1)


def dates_after(index: pd.DatetimeIndex, spacing: Spacing, steps: int) -> pd.DatetimeIndex:
    """The dates of the next rows, where each is longer than a day.

    The last row is often unfinished and oddly dated, so the usual day of the week or month decides.
    """
    last = index[-1]
    recent = index[-24:]
    ahead = range(1, steps + 1)
    if spacing.unit == "week":
        weekday = int(np.bincount(recent.day_of_week).argmax())
        anchor = last + pd.DateOffset(days=(weekday - last.day_of_week + 3) % 7 - 3)
        dates = [anchor + pd.DateOffset(weeks=step) for step in ahead]
    elif spacing.unit in _MONTHS:
        usual_day = int(np.median(recent.day))
        day = 31 if usual_day >= 28 else usual_day
        dates = [last + pd.DateOffset(months=step * _MONTHS[spacing.unit], day=day) for step in ahead]
    else:
        gap = (index[1:] - index[:-1]).median().days
        dates = [last + pd.DateOffset(days=step * gap) for step in ahead]
    return pd.DatetimeIndex(dates, name=index.name)
