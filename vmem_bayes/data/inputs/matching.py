"""Turn what users pass into labelled numbers, and match one input to the rows of another."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.frames import date_column, is_pandas, to_pandas
from vmem_bayes.data.inputs.labels import (
    comparable,
    format_date,
    format_names,
    is_dated,
    parse_dates,
    plain_name,
)
from vmem_bayes.data.inputs.long_tables import column_that_parts_rows
from vmem_bayes.errors import DataError, remedy
from vmem_bayes.support.limits import check_limit


@dataclass(frozen=True)
class Input:
    """A float copy of an argument, in its own order."""

    what: str
    """The argument's name, for messages."""
    frame: pd.DataFrame
    has_row_labels: bool
    has_names: bool
    row_numbers: pd.Index | None = None
    """The index that a pandas table had before its column of dates took that place."""


def read_input(data: Any, what: str, prefix: str, *, ties: bool = False) -> Input:
    """Unnamed columns are called `prefix` and a number. With `ties`, rows may share a time stamp."""
    table = to_pandas(data, what)
    has_row_labels = is_pandas(data) or (is_pandas(table) and not isinstance(table.index, pd.RangeIndex))
    has_names = isinstance(table, pd.DataFrame) or getattr(table, "name", None) is not None
    frame = _table(table, what, prefix)
    row_numbers = None
    if (dates := date_column(frame)) is not None:
        row_numbers = frame.index if has_row_labels else None
        frame = frame.set_index(dates)
        has_row_labels = True
    check_limit("rows", len(frame), "Use a shorter sample.")
    check_limit("series", frame.shape[1], f"{what} needs one column per series and one row per date.")
    check_limit("rows × series", frame.size, "Use a shorter sample or fewer series.")
    if frame.empty:
        raise DataError(f"{what} is empty.")
    names = _names(frame, what)
    index = _index(frame, what, ties)
    numbers = pd.DataFrame(_values(frame, names, index), index, names, copy=False)
    return Input(what, numbers, has_row_labels, has_names, row_numbers)


def as_frame(data: Any, what: str, prefix: str) -> pd.DataFrame:
    return read_input(data, what, prefix).frame


def _table(data: Any, what: str, prefix: str) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return data
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError(
            f"The rows of {what} differ in length. Give each one value for each series."
        ) from None
    if array.ndim not in (1, 2):
        hint = " To use a column, pass the column and not its name." if isinstance(data, str) else ""
        raise DataError(f"{what} must be a DataFrame, a Series or an array with one row per date.{hint}")
    columns = array.shape[1] if array.ndim == 2 else 1
    check_limit("series", columns, f"{what} needs one column per series and one row per date.")
    return pd.DataFrame(array, columns=[f"{prefix}{i + 1}" for i in range(columns)], copy=False)


def _names(frame: pd.DataFrame, what: str) -> list[str | int]:
    names = [plain_name(name) for name in frame.columns]
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise DataError(f"{what} has more than one column called {name!r}. Rename them.")
    return names


def _index(frame: pd.DataFrame, what: str, ties: bool) -> pd.Index:
    if isinstance(frame.index, pd.MultiIndex):
        raise DataError(f"{what} has an index of several levels. Keep only the dates in it.")
    index = parse_dates(frame.index)
    if index.hasnans:
        raise DataError(f"Row {index.isna().argmax()} of {what} has no date. Give it one, or drop the row.")
    if index.has_duplicates and not (ties and isinstance(index, pd.DatetimeIndex)):
        if (symbols := column_that_parts_rows(frame, index)) is not None:
            raise DataError(
                f"{what} holds several assets, which its column {symbols!r} names. Pass the rows of one, a "
                "dict of tables by asset to backtest, or the whole table to Panel."
            )
        advice = remedy(
            "use seasonal='time_of_day', which takes equal time stamps, or reset_index(drop=True).",
            "number them with --date-column none.",
        )
        raise DataError(
            f"{format_date(index[index.duplicated()][0])} occurs more than once in {what}. Merge or drop the "
            f"repeats. If the rows are events in order, {advice}"
        )
    return index


def _values(frame: pd.DataFrame, names: Sequence[Hashable], index: pd.Index) -> np.ndarray:
    if all(dtype == np.float64 for dtype in frame.dtypes):
        return np.array(frame.to_numpy(), order="C")
    return np.column_stack([_numbers(frame.iloc[:, i], name, index) for i, name in enumerate(names)])


def _numbers(column: pd.Series, name: Hashable, index: pd.Index) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {name!r} holds {column.dtype}, not real numbers. Make dates the index, and turn "
            "durations into numbers with .dt.total_seconds()."
        )
    if column.dtype.kind not in "biuf":
        cells = column.astype(object).map(lambda cell: cell if np.ndim(cell) == 0 else str(cell))
        numbers = pd.to_numeric(cells, errors="coerce")
        unread = (numbers.isna() & column.notna()).to_numpy()[:, None]
        advice = remedy(
            "Leave the column out, or read the file with read_table.", "Name other columns with --columns."
        )
        refuse_cells(
            pd.DataFrame(index=index, columns=[name]), unread, "value(s) that are not numbers", advice
        )
        column = numbers
    return column.to_numpy(float, na_value=np.nan)


def matched(other: Input, data: Input, may_lack: Any = ()) -> pd.DataFrame:
    """`other` on the rows of `data`: by label if both have labels, otherwise by position.

    The rows labelled `may_lack` need not be there.
    """
    index = data.frame.index
    if not (data.has_row_labels and other.has_row_labels):
        return _by_position(other, index)
    labels = comparable(index, other.frame.index, other.what)
    if labels.equals(index):
        return other.frame.set_axis(index)
    wanted = index
    if data.row_numbers is not None and not is_dated(labels):
        may_lack = data.row_numbers[index.isin(may_lack)]
        wanted = data.row_numbers
    if wanted.has_duplicates or labels.has_duplicates:
        return _by_tied_stamps(other.frame.set_axis(labels), other.what, index)
    absent = wanted[labels.get_indexer(wanted) < 0]
    if missing := list(absent[~absent.isin(may_lack)]):
        raise DataError(
            f"{other.what} has no row for {len(missing):,} of the data's dates, from "
            f"{format_date(min(missing))} to {format_date(max(missing))}. Give it the same index, or pass an "
            "array to match by position."
        )
    return other.frame.set_axis(labels).reindex(wanted).set_axis(index)


def _by_position(other: Input, index: pd.Index) -> pd.DataFrame:
    frame = other.frame
    if len(frame) != len(index):
        raise DataError(
            f"{other.what} has {len(frame):,} rows where {len(index):,} are needed, one per date."
        )
    if is_dated(frame.index) and not frame.index.is_monotonic_increasing:
        raise DataError(
            f"The dates of {other.what} are not in order, and the data have none to match them by. Give the "
            "data the same index, or put both in order, oldest first."
        )
    return frame.set_axis(index)


def _by_tied_stamps(frame: pd.DataFrame, what: str, index: pd.Index) -> pd.DataFrame:
    """Among rows that share a time stamp, the first goes with the first."""
    frame = frame[frame.index.isin(index)]
    if not frame.index.equals(index):
        raise DataError(
            f"Some rows share a time stamp, so {what} needs exactly the data's rows, in the same order. Give "
            "it the same index, or pass an array to match by position."
        )
    return frame


def by_name(frame: pd.DataFrame, names: Sequence[Hashable], what: str, named: bool) -> pd.DataFrame:
    """The columns `names`: found by name if the user named them, otherwise taken in order."""
    if frame.columns.tolist() == list(names):
        return frame
    if named and set(names) <= set(frame.columns):
        return frame[list(names)]
    if named or frame.shape[1] != len(names):
        raise DataError(
            f"{what} needs the columns {format_names(names)}, but has {format_names(frame.columns)}."
        )
    return frame.set_axis(list(names), axis=1)
