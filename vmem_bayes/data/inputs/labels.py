"""The labels of rows and columns: what they say about order, and how messages show them."""

import datetime
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.time.numbered import are_numbered_dates, as_dates
from vmem_bayes.data.time.stamps import DATE_NAMES, are_plain_dates, in_zone, wall_clock
from vmem_bayes.errors import DataError, DataWarning, warn

_DATE_LIKE = re.compile(r"\s*(\d{1,4}[-/. ](\d{1,2}|[^\W\d]{3,9})|[^\W\d]{3,9} \d{1,2})[-/., ]+\d{1,4}\b")


def format_date(label: Any) -> str:
    """A row's label as a message should show it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if are_plain_dates([label]) else str(label)
    return f"row {label}" if isinstance(label, int | np.integer) else str(label)


def format_names(names: Iterable[Hashable]) -> str:
    return ", ".join(repr(name) for name in names)


def plain_name(name: Any) -> str | int:
    """A column's name as the package keeps it. The levels of a MultiIndex are joined by spaces."""
    if isinstance(name, tuple):
        return " ".join(map(str, name))
    return int(name) if isinstance(name, int | np.integer) else str(name)


def are_automatic(names: Iterable[Hashable]) -> bool:
    """Whether columns have only the names that come with none: 0, 1, … or x1, x2, …"""
    return all(
        name == i or re.fullmatch(rf"(x|exog|returns|signs){i + 1}", str(name))
        for i, name in enumerate(names)
    )


def parse_dates(index: pd.Index) -> pd.Index:
    """Dates held as ISO text or as `datetime.date` become a DatetimeIndex, so that they sort and align."""
    if not len(index) or isinstance(index, pd.DatetimeIndex) or not isinstance(index[0], datetime.date | str):
        return index
    try:
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except (ValueError, TypeError):
        if _DATE_LIKE.match(str(index[0])) or _runs_backwards(index):
            raise DataError(
                f"The rows are labelled by text such as {index[0]!r}, so their order is unknown. Convert "
                "the labels with pd.to_datetime, or read the file with read_table."
            ) from None
    return index


def _runs_backwards(text: pd.Index) -> bool:
    """Whether labels such as "Mar 2013" or "2013Q1" begin later than they end."""
    try:
        return bool(pd.Period(text[0]).start_time > pd.Period(text[-1]).start_time)
    except (ValueError, TypeError):
        return False


def is_named_as_dates(name: Hashable) -> bool:
    return str(name).strip().lower() in (*DATE_NAMES, "day", "month", "year")


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are times, so that they give the rows' order."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return True
    return (index.dtype.kind in "iuf" and is_named_as_dates(index.name)) or are_numbered_dates(index)


def time_order(index: pd.Index) -> np.ndarray | slice:
    """What puts dated rows oldest first, with ties as they came. Other rows stay as given."""
    if index.is_monotonic_increasing:
        return slice(None)
    if is_dated(index):
        return index.argsort(kind="stable")
    if index.dtype.kind in "iuf":
        at = int(np.argmax(np.diff(index.to_numpy(float)) < 0))
        warn(
            f"Row {index[at + 1]} comes after row {index[at]}. The rows are taken as given, oldest first. "
            "Use sort_index() if their numbers give their order, or reset_index(drop=True) if they do not.",
            DataWarning,
        )
    return slice(None)


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[time_order(frame.index)]


def comparable(index: pd.Index, other: pd.Index, what: str) -> pd.Index:
    """The labels of `what` in the form of the data's `index`, where they are dates in another form."""
    if isinstance(index, pd.DatetimeIndex):
        other = as_dates(other)
    if not isinstance(other, pd.DatetimeIndex):
        return other
    if isinstance(index, pd.DatetimeIndex):
        if (index.tz is None) != (other.tz is None):
            raise DataError(f"Only one of the data and {what} has a time zone. Use tz_localize on the other.")
        return other if index.tz is None else in_zone(other, index.tz)
    if as_dates(index) is not index and are_plain_dates(other):
        return pd.Index(other.strftime("%Y%m%d").astype("int64"), name=index.name)
    return other


def following(new: pd.Index, old: pd.Index, what: str) -> pd.Index:
    """`new` in the form of `old`, if it lies wholly after it. Events may share the last time stamp."""
    new = comparable(old, new, what)
    ordered = (old.is_monotonic_increasing and old.dtype.kind != "O") or isinstance(old, pd.PeriodIndex)
    try:
        if not ordered:
            early = new.isin(old)
        elif old.has_duplicates:
            early = new < old[-1]
        else:
            early = new <= old[-1]
    except (TypeError, ValueError):
        raise DataError(
            f"The labels of {what} are {new.dtype} and the sample's are {old.dtype}. Label them alike."
        ) from None
    if early.any():
        raise DataError(
            f"{what} holds {format_date(new[early][0])}, but the sample runs to {format_date(old[-1])}. "
            "Pass only what follows it."
        )
    return new


def time_coordinate(index: pd.Index) -> np.ndarray:
    """Row labels in a form that ArviZ and netCDF take: zoned times in UTC, periods by their start."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = wall_clock(index, "UTC")
    return index.to_numpy() if index.dtype.kind in "iufmM" else index.astype(str).to_numpy(str)


def all_labels(indexes: Iterable[pd.Index]) -> pd.Index:
    """Each label that any of them has, in order."""
    first, *others = indexes
    return first.append(others).unique().sort_values()
