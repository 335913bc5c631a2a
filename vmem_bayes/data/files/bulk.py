"""Long, clean text files, whose numbers Arrow parses many times faster than our checks of each cell.

The layout is found in the usual way from the first and last lines. Arrow then reads the rows of data, and
takes only numbers that could fail no check. At anything else this module gives up and the file is read cell
by cell, so results and messages are the same either way.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vmem_bayes.data.files import date_columns, numbers, symbols, text
from vmem_bayes.data.files.cells import PADDING, tidy
from vmem_bayes.data.files.dates import is_date
from vmem_bayes.data.files.grids import from_records
from vmem_bayes.data.files.layout import Table, find_table
from vmem_bayes.errors import FileFormatError, collected_warnings

_FIRST_LINES = 100
_LAST_LINES = 3
_END_BYTES = 1 << 17
_USUAL_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null"]


def read_clean(data: bytes, date_names: list[str]) -> Table | None:
    """The table in UTF-8 `data` with its plain numbers as floats, or None if it is short or not clean."""
    first_lines = data[:_END_BYTES].splitlines()[:-1][:_FIRST_LINES]
    ending = data[-_END_BYTES:]
    last_lines = ending.rstrip(b"\r\n").splitlines()[1:][-_LAST_LINES:]
    if len(data) < _END_BYTES or not (first_lines and last_lines):
        return None
    ends = b"\n".join(first_lines + last_lines).decode()
    separator = text.find_separator(ends)
    quoted = b'"' in data
    if separator == " " or not separator.isascii() or (quoted and b' "' in data):
        return None
    sample = _layout(ends, separator, date_names)
    if sample is None or not _has_decimal_points(sample, separator, quoted):
        return None

    types = {str(n): _type_of(sample.column(n), sample.names[n], date_names) for n in sample.cells}
    # A repeat of the header must fail to parse, so some column of numbers needs a name that is no number.
    plain = [name for name, kind in zip(sample.names, types.values(), strict=True) if kind == pa.float64()]
    if all(map(numbers.is_number, plain)):
        return None
    first_line = int(sample.cells.index[0])
    closing_breaks = len(ending) - len(ending.rstrip(b"\r\n"))
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[: len(data) - closing_breaks]),
            pyarrow.csv.ReadOptions(column_names=list(types), skip_rows=first_line - 1, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=_USUAL_MISSING, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [_trimmed(column) for column in parsed.columns]
    if not _holds_only_data(columns, quoted):
        return None
    cells = pd.DataFrame({n: column.to_pandas() for n, column in enumerate(columns)}, copy=False)
    cells.index = pd.RangeIndex(first_line, first_line + len(cells), name="line")
    return Table(cells, sample.names, sample.symbols, decimal=".")


def _layout(ends: str, separator: str, date_names: list[str]) -> Table | None:
    """The table in the first and last lines, unless there is anything to say about it."""
    try:
        with collected_warnings() as remarks:
            sample = find_table(from_records(text.records(ends, separator), "line"), date_names)
    except FileFormatError:
        return None
    if remarks or sample.cells.empty or not all(sample.names[1:]):
        return None
    return sample


def _has_decimal_points(sample: Table, separator: str, quoted: bool) -> bool:
    if separator == "," and not quoted:
        return True
    return numbers.find_decimal(map(sample.column, sample.cells), comma_separated=False) == "."


def _type_of(cells: pd.Series, name: str, date_names: list[str]) -> pa.DataType:
    """Digits that may spell a date, a time or a symbol stay text, as does whatever is not a plain number."""
    is_label = (
        not name or name in map(tidy, date_names) or date_columns.may_date(name) or symbols.may_name(name)
    )
    if is_label or name in numbers.CODES or is_date(cells.iloc[0]):
        return pa.large_string()
    is_plain = cells.str.fullmatch(numbers.PLAIN) | cells.isin(_USUAL_MISSING)
    return pa.float64() if is_plain.all() else pa.large_string()


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column if column.type == pa.float64() else pc.utf8_trim(column, PADDING)


def _holds_only_data(columns: list[pa.ChunkedArray], quoted: bool) -> bool:
    """Whether no row is blank or a comment, no cell spans lines, and no NaN has a spelling that we refuse."""
    blank = np.ones(len(columns[0]), bool)
    for position, column in enumerate(columns):
        if column.type == pa.float64():
            faults = [pc.is_nan(column)]
            empty = column.is_null()
        else:
            faults = [pc.starts_with(column, "#")] if position == 0 else []
            faults += [pc.match_substring(column, end) for end in "\r\n"] if quoted else []
            empty = pc.equal(pc.binary_length(column), 0)
        if any(pc.any(fault).as_py() for fault in faults):
            return False
        blank &= empty.to_numpy()
    return not blank.any()
