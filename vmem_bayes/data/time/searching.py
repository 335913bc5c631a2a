"""Find a date that a user names among the rows."""

from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.time.numbered import are_numbered_dates, as_dates
from vmem_bayes.data.time.stamps import are_plain_dates, wall_clock
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataError, SpecError


def rows_before(index: pd.Index, start: Any, timeline: Timeline) -> int:
    """How many rows come before `start`, which is a date or already that number."""
    try:
        known = _rows_before(index, start, timeline)
    except (TypeError, ValueError, KeyError):
        raise SpecError(f"Cannot find {start!r} among the rows. Give a date or a number of rows.") from None
    if not 0 < known < len(index):
        raise DataError(f"{start!r} leaves no rows on one side of it. The data have {len(index):,} rows.")
    return known


def _rows_before(index: pd.Index, start: Any, timeline: Timeline) -> int:
    if isinstance(start, int | np.integer):
        is_date = start >= len(index) and are_numbered_dates(index)
        return int(index.searchsorted(start) if is_date else start)
    index = as_dates(index)
    if isinstance(index, pd.PeriodIndex):
        return int(index.searchsorted(pd.Period(start, index.freq)))
    if isinstance(index, pd.DatetimeIndex):
        if isinstance(start, float):
            raise TypeError
        stamp = start.start_time if isinstance(start, pd.Period) else pd.Timestamp(start)
        return rows_before_stamp(index, stamp, timeline)
    if index.dtype.kind == "O":
        return int(index.get_loc(start))
    if isinstance(start, str) and index.dtype.kind in "iuf":
        raise TypeError
    return int(index.searchsorted(start))


def rows_before_stamp(index: pd.DatetimeIndex, stamp: pd.Timestamp, timeline: Timeline) -> int:
    """A plain date names a trading day. A time is on the rows' own clock, unless both have a zone."""
    if stamp.tz is not None and index.tz is not None:
        return int((index < stamp).sum())
    (clock,) = wall_clock(pd.DatetimeIndex([stamp]))
    rows = timeline.days(index) if are_plain_dates([clock]) else wall_clock(index)
    return int((rows < clock).sum())
