"""Time stamps in their several forms, and the arithmetic of zones and midnights that decides nothing."""

from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.time.numbered import as_dates
from vmem_bayes.errors import DataError, remedy

DATE_NAMES = (
    *("date", "datetime", "timestamp", "tradedate", "caldt", "dlycaldt", "datadate", "datum", "fecha"),
    "time",
)
"""What a column of dates is called, in order of preference, in lower case and without punctuation."""
HOUR = 3600
DAY = 24 * HOUR
"""Lengths and times of day are in seconds."""


def as_stamps(index: pd.Index) -> pd.DatetimeIndex | None:
    """Row labels as time stamps, if they are periods, numbers such as 20130301, or stamps already."""
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else as_dates(index)
    return stamps if isinstance(stamps, pd.DatetimeIndex) else None


def require_stamps(index: pd.Index, needed_by: str) -> pd.DatetimeIndex:
    if (stamps := as_stamps(index)) is None:
        advice = remedy("Give the rows a DatetimeIndex.", "Name their column with --date-column.")
        raise DataError(f"{needed_by} needs dates or time stamps. {advice}")
    return stamps


def zone_name(stamps: pd.Index) -> str | None:
    """In a form that pandas takes back."""
    if (zone := getattr(stamps, "tz", None)) is None:
        return None
    # A dateutil zone prints as the path of its file, which ends in its name.
    return str(zone).rpartition("zoneinfo/")[2].removesuffix("')").replace("tzutc()", "UTC")


def wall_clock(stamps: pd.DatetimeIndex, zone: str | None = None) -> pd.DatetimeIndex:
    """What a clock in `zone` showed, by default the stamps' own. Stamps without a zone stay."""
    if stamps.tz is None:
        return stamps
    return (stamps.tz_convert(zone) if zone else stamps).tz_localize(None)


def moments(clock: pd.DatetimeIndex, zone: object, summer_time: bool = True) -> pd.DatetimeIndex:
    """The inverse of `wall_clock`. `summer_time` settles the hour that occurs twice."""
    return clock.tz_localize(zone, ambiguous=np.full(len(clock), summer_time), nonexistent="shift_forward")


def in_zone(stamps: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """The same moments in another zone. Stamps without one are in UTC."""
    return (stamps.tz_localize("UTC") if stamps.tz is None else stamps).tz_convert(zone)


def midnights(clock: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The start of each stamp's date, on its own clock."""
    stamps = wall_clock(
        clock
    ).to_numpy()  # `normalize` would also look for a frequency, which takes far longer.
    return pd.DatetimeIndex(stamps.astype("M8[D]").astype(stamps.dtype), name=clock.name)


def as_days(dates: Any) -> np.ndarray:
    """Plain dates, or the dates of stamps without a zone, as NumPy's days."""
    return np.asarray(dates).astype("M8[D]")


def times_of_day(clock: pd.DatetimeIndex) -> np.ndarray:
    return seconds(wall_clock(clock) - midnights(clock))


def are_plain_dates(stamps: pd.Index | pd.Series | list[pd.Timestamp]) -> bool:
    """Whether all are at midnight on their own clock."""
    return bool(wall_clock(pd.DatetimeIndex(stamps)).is_normalized)


def seconds(spans: pd.TimedeltaIndex) -> np.ndarray:
    return spans.to_numpy() / np.timedelta64(1, "s")


def spans(lengths: np.ndarray | float) -> np.ndarray:
    """The inverse of `seconds`, to the microsecond."""
    return np.round(np.asarray(lengths) * 1e6).astype("m8[us]")


def nights(index: pd.Index) -> np.ndarray:
    """For rows within the day, the positions of those that follow a long pause."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return np.empty(0, int)
    gaps = seconds(index[1:] - index[:-1])
    usual = np.median(gaps)
    return np.flatnonzero((gaps > max(3 * usual, 3 * HOUR)) & (usual < 8 * HOUR)) + 1


def format_time(time: float) -> str:
    """A time of day, which may be counted from the midnight before or after it."""
    minutes, second = divmod(round(time) % DAY, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{second:02}" if second else "")
