"""Rows that are longer than a day: weeks, months, quarters, years, or any other period."""

import numpy as np
import pandas as pd

DAYS_A_YEAR = 365
# The least and the most days between such rows, and the rows in a year.
_USUAL = {"week": (6, 8, 52), "month": (27, 33, 12), "quarter": (88, 94, 4), "year": (362, 369, 1)}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
KINDS = (*_USUAL, "period")
LONGEST_DAILY_GAP = 4


def kind_of(gap: int) -> tuple[str, float]:
    """From the usual days between rows, their kind and how many make a year."""
    for kind, (least, most, per_year) in _USUAL.items():
        if least <= gap <= most:
            return kind, per_year
    return "period", round(DAYS_A_YEAR / gap, 1)


def following(clock: pd.DatetimeIndex, kind: str, steps: int) -> pd.DatetimeIndex:
    """The last row is often unfinished and oddly dated, so the usual day of the week or month decides."""
    last = clock[-1]
    recent = clock[-24:]
    ahead = range(1, steps + 1)
    if kind == "week":
        weekday = int(np.bincount(recent.day_of_week).argmax())
        anchor = last + pd.DateOffset(days=(weekday - last.day_of_week + 3) % 7 - 3)
        dates = [anchor + pd.DateOffset(weeks=step) for step in ahead]
    elif kind in _MONTHS:
        usual_day = int(np.median(recent.day))
        day = 31 if usual_day >= 28 else usual_day
        dates = [last + pd.DateOffset(months=step * _MONTHS[kind], day=day) for step in ahead]
    else:
        gap = (clock[1:] - clock[:-1]).median().days
        dates = [last + pd.DateOffset(days=step * gap) for step in ahead]
    return pd.DatetimeIndex(dates)


def repeats_a_period(days: pd.DatetimeIndex, kind: str) -> np.ndarray:
    """For each row but the first, whether it is of the same week, month and so on as the row before."""
    if kind not in _USUAL:
        return np.zeros(len(days) - 1, bool)
    periods = days.to_period(kind[0].upper())
    least_gap = _USUAL[kind][0] - 1
    return (periods[1:] == periods[:-1]) & ((days[1:] - days[:-1]).days < least_gap)
