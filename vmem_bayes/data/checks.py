"""Turn what users pass into labelled numbers, or say what is wrong with it and where."""

import datetime
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.errors import DataError
from vmem_bayes.limits import check_limit

_DATE_LIKE = re.compile(r"\s*(\d{1,4}[-/. ](\d{1,2}|[^\W\d]{3,9})|[^\W\d]{3,9} \d{1,2})[-/., ]+\d{1,4}\b")


def when(label: Any) -> str:
    """A row's label as a message should show it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    return f"row {label}" if isinstance(label, int | np.integer) else str(label)


def listed(names: Sequence[Hashable]) -> str:
    return ", ".join(repr(name) for name in names)


def check_zones(index: pd.Index, other: pd.Index, what: str) -> None:
    if (getattr(index, "tz", None) is None) != (getattr(other, "tz", None) is None):
        raise DataError(f"Only one of the data and {what} has a time zone. Use tz_localize on the other.")


def refuse_cells(frame: pd.DataFrame, bad: Any, what: str, remedy: str) -> None:
    """Raise for the first column that has a `bad` cell, with their count and the first one's date."""
    bad = np.asarray(bad)
    if bad.any():
        column = int(bad.any(axis=0).argmax())
        rows = np.flatnonzero(bad[:, column])
        raise DataError(
            f"Column {frame.columns[column]!r} has {len(rows):,} {what}, first at "
            f"{when(frame.index[rows[0]])}. {remedy}"
        )


def _dated(index: pd.Index) -> pd.Index:
    """Dates held as ISO text or as `datetime.date` become a DatetimeIndex, so that they sort and align."""
    if len(index) and not isinstance(index, pd.DatetimeIndex) and isinstance(index[0], datetime.date | str):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            if _DATE_LIKE.match(str(index[0])):
                raise DataError(
                    f"The rows are labelled by text such as {index[0]!r}, so their order is unknown. Convert "
                    "the labels with pd.to_datetime, or read the file with read_table."
                ) from None
    return index


def as_frame(data: Any, what: str, prefix: str) -> pd.DataFrame:
    """A float copy of `data` in its own order. Unnamed columns are called `prefix` and a number."""
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    elif not isinstance(data, pd.DataFrame):
        array = np.asarray(data)
        if array.ndim not in (1, 2):
            raise DataError(f"{what} must be a DataFrame, a Series or an array with one row per date.")
        data = pd.DataFrame(array, copy=False).rename(columns=lambda i: f"{prefix}{i + 1}")
    check_limit("rows", len(data), "Use a shorter sample.")
    check_limit("series", data.shape[1], f"{what} needs one column per series and one row per date.")
    check_limit("rows × series", data.size, "Use a shorter sample or fewer series.")
    if data.empty:
        raise DataError(f"{what} is empty.")
    if isinstance(data.index, pd.MultiIndex):
        raise DataError(f"{what} has an index of several levels. Keep only the dates in it.")
    names = [_plain(name) for name in data.columns]
    if twice := [name for name in names if list(map(str, names)).count(str(name)) > 1]:
        raise DataError(f"{what} has more than one column called {twice[0]!r}. Rename them.")
    index = _dated(data.index)
    if index.hasnans:
        raise DataError(f"Row {index.isna().argmax()} of {what} has no date. Give it one, or drop the row.")
    if index.has_duplicates:
        raise DataError(
            f"{when(index[index.duplicated()][0])} occurs more than once in {what}. Merge or drop the "
            "repeats, or use reset_index(drop=True) if the rows are events in order."
        )
    values = np.empty(data.shape)
    for i, name in enumerate(names):
        values[:, i] = _numbers(data.iloc[:, i], name, index)
    return pd.DataFrame(values, index, names, copy=False)


def _plain(name: Hashable) -> str | int:
    if isinstance(name, tuple):
        return " ".join(map(str, name))
    return int(name) if isinstance(name, int | np.integer) else str(name)


def _numbers(column: pd.Series, name: Hashable, index: pd.Index) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {name!r} holds {column.dtype}, not real numbers. Make dates the index, and turn "
            "durations into numbers with .dt.total_seconds()."
        )
    if column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        unread = (numbers.isna() & column.notna()).to_numpy()[:, None]
        remedy = "Leave the column out, or read the file with read_table."
        refuse_cells(
            pd.DataFrame(index=index, columns=[name]), unread, "value(s) that are not numbers", remedy
        )
        column = numbers
    return column.to_numpy(float, na_value=np.nan)


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Oldest first if the rows are dated, and as given otherwise."""
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return frame.sort_index() if dated and not frame.index.is_monotonic_increasing else frame


def check_finite(frame: pd.DataFrame) -> None:
    remedy = "Fill them in or drop those rows; align() drops incomplete rows and reports them."
    refuse_cells(frame, ~np.isfinite(frame.to_numpy()), "missing or infinite value(s)", remedy)


def check_values(frame: pd.DataFrame) -> None:
    """Every value is a number that a multiplicative model can produce."""
    remedy = "The model is for positive series: exponentiate logs, and pass returns as returns=."
    refuse_cells(frame, frame.to_numpy() < 0, "negative value(s)", remedy)
    check_finite(frame)


def check_distinct(frame: pd.DataFrame, by_rank: bool) -> None:
    """No column is constant or follows from the others. With `by_rank`, none rises and falls with another."""
    values = frame.to_numpy()
    size = np.abs(values).max(axis=0)
    if (constant := np.ptp(values, axis=0) <= 1e-12 * size).any():
        raise DataError(f"Column {listed(frame.columns[constant])} is constant. Leave it out.")
    if values.shape[1] == 1:
        return
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values / size, rowvar=False))
    tied = frame.columns[np.abs(vectors[:, 0]) > 1e-6] if eigenvalues[0] < 1e-11 else []
    orders: dict[bytes, Hashable] = {}
    for name, column in zip(frame.columns, values.T, strict=True) if by_rank else ():
        twin = orders.setdefault(np.argsort(column, kind="stable").tobytes(), name)
        tied = tied if twin == name else [twin, name]
    if len(tied):
        raise DataError(f"Columns {listed(tied)} carry the same information. Leave one of them out.")
