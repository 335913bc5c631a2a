"""Where the table is in a grid of cells: below its titles, under one or two header rows, above its notes."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from vmem_bayes.data.files.cells import MISSING, listing, refuse, tidy
from vmem_bayes.data.files.dates import is_date
from vmem_bayes.data.files.numbers import is_number
from vmem_bayes.errors import DataWarning, FileFormatError, warn

_SYMBOL_ROW = {"ticker", "tickers", "symbol", "symbols"}
_LEVEL_NAMES = _SYMBOL_ROW | {"price", "attributes", "field"}
_PRICE_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
_TOTALS = r"(?i)(?:grand )?(?:totals?|sum|summe|average|mean)\b"

type Row = list[str]


@dataclass
class Table:
    """Cells under numbered columns, with the name of each column and, in a two-row header, its symbol."""

    cells: pd.DataFrame
    names: list[str]
    symbols: list[str] | None = None
    comma_separated: bool = False
    decimal: str | None = None
    """The decimal mark, if reading the file has settled it."""
    epoch: str | None = None
    """The day from which its kind of file counts dates, if it has one."""

    def column(self, position: int) -> pd.Series:
        return self.cells[position].rename(self.names[position] or f"column {position + 1}")

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        """A typed frame, as Parquet stores it. Whatever is not a number or a time stamp becomes text."""
        if isinstance(frame.columns, pd.MultiIndex) and frame.columns.nlevels != 2:
            raise FileFormatError("the columns have more than two levels. Save them as (symbol, field).")
        index = frame.index.to_frame(index=False)
        if frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index):
            index = index.iloc[:, :0]
        columns = [cells for part in (index, frame) for _, cells in part.items()]
        cells = pd.DataFrame({n: _plain(cells).array for n, cells in enumerate(columns)})
        cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
        lead = [str(name or "") for name in frame.index.names[: index.shape[1]]]
        levels = [
            [str(name) for name in frame.columns.get_level_values(n)] for n in range(frame.columns.nlevels)
        ]
        if len(levels) == 1:
            return cls(cells, [tidy(name) for name in lead + levels[0]])
        names, symbols = _two_levels(levels[0], levels[1], [str(name) for name in frame.columns.names])
        return cls(cells, [tidy(name) for name in lead] + names, [""] * len(lead) + symbols)


def _plain(cells: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(cells) == "decimal":
        return cells.astype(float)
    return cells if cells.dtype.kind in "iufMm" else cells.astype("str").str.strip()


def name_key(name: str) -> str:
    """A name reduced to its letters, so that 'Trade_Date', '<DATE>' and 'Time (UTC)' are recognised."""
    return re.sub(r"\(.*\)|[\W_]", "", tidy(name))


def find_table(grid: pd.DataFrame, date_names: list[str]) -> Table:
    """Split a grid into names and rows of data. A cell in `date_names` marks its row as the header."""
    used = ((grid != "") & grid.notna()).to_numpy(bool)
    if not used.any(axis=1).all() or not used.any(axis=0).all():
        grid = grid.loc[used.any(axis=1), used.any(axis=0)]
    if grid.empty:
        raise FileFormatError("the file is empty. It needs a header row and rows of data.")
    grid = grid.set_axis(range(grid.shape[1]), axis=1)
    rows: list[Row] = grid.head(300).fillna("").to_numpy().tolist()
    dating = {name_key(name) for name in date_names} - {""}
    names_dates = [
        any(name_key(cell) in dating for cell in row) and not any(map(is_date, row)) for row in rows
    ]
    first, key = _first_data_row(rows, names_dates)
    if first == 0:
        place = f"{grid.index.name} {grid.index[0]}"
        raise FileFormatError(f"{place} holds data, not names. Add a header row such as date,close,volume.")
    last, names, symbols = _read_header(rows[:first], names_dates, key)
    if symbols and _are_units(names, symbols):
        warn(f"Skipped {grid.index.name} {grid.index[last]} as units: {listing(rows[last])}.", DataWarning)
        symbols = None
    header = rows[last]
    while last + 1 < first and _is_dashes(rows[last + 1]):
        last += 1
        warn(f"Skipped {grid.index.name} {grid.index[last]}, which holds only dashes.", DataWarning)
    table = Table(_without_notes(grid.iloc[last + 1 :], header, key), names, symbols)
    _check_widths(table)
    return table


def _is_dashes(row: Row) -> bool:
    """Whether a row is a rule under the header, or a row of units in which no column has one."""
    return not "".join(row).strip("-–—=")


def _first_data_row(rows: list[Row], names_dates: list[bool]) -> tuple[int, int]:
    """The first row with a date in the column where dates are commonest, and that column.

    A title may hold a date too, but hardly in that column and beside a number. Without dates, the
    column with the most numbers serves.
    """
    numbers = [[n for n, cell in enumerate(row[:50]) if is_number(cell)] for row in rows]
    dates = [[n for n, cell in enumerate(row[:50]) if is_date(cell)] for row in rows]
    dated = 2 * sum(map(bool, dates)) > sum(map(bool, numbers)) - 2 and any(dates)
    marks = [
        [] if named else row for row, named in zip(dates if dated else numbers, names_dates, strict=True)
    ]
    below = marks[names_dates.index(True) :] if any(names_dates) else []
    counts = Counter(n for row in (below if any(below) else marks) for n in row)
    if not counts:
        raise FileFormatError("there are no rows of dates and numbers. Check that the file is a table.")
    key = counts.most_common(1)[0][0]
    starts = [n for n, row in enumerate(marks) if key in row]
    return next((n for n in starts if set(numbers[n]) - {key}), starts[0]) if dated else starts[0], key


def _labels(row: Row) -> int:
    """How many names a row holds: none, if it holds a date or a number."""
    if any(is_date(cell) or is_number(cell) for cell in row):
        return 0
    return sum(cell.lower() not in MISSING for cell in row)


def _read_header(rows: list[Row], names_dates: list[bool], key: int) -> tuple[int, Row, Row | None]:
    """Among the rows above the data: the last header row, the names, and the symbols if there are any."""
    at = max(range(len(rows)), key=lambda n: (names_dates[n], _labels(rows[n]), n))
    header = rows[at]
    if is_date(header[key]):
        raise FileFormatError("the data have no names. Add a header row such as date,close,volume.")
    names = [tidy(name) for name in header]
    names[0] = names[0].removeprefix("# ")
    above = rows[at - 1] if at else []
    below = rows[at + 1] if at + 1 < len(rows) else []
    named = [name for name in names if name]

    if len(named) == 1 < len(header) and names_dates[at] and above:  # Price / Ticker / Date
        levels = rows[max(at - 2, 0) : at]
    elif _labels(below) and not below[key] and any(below[1:]):  # Date,Close,Close / ,IBM,MSFT
        levels = [header, below]
        at = at + 1
    elif _labels(above) > 1 and (len(set(named)) < len(named) or {tidy(above[0]), names[0]} <= _LEVEL_NAMES):
        levels = [above, header]
    else:
        return at, names, None

    if len(levels) == 1:
        return at, [name or tidy(upper) for name, upper in zip(names, levels[0], strict=True)], None
    fields, symbols = _two_levels(levels[0], levels[1], [level[0] for level in levels])
    if tidy(levels[0][0]) in _LEVEL_NAMES:
        fields[0] = symbols[0] = ""
    if names[key] not in _LEVEL_NAMES:
        fields[key] = names[key]
        symbols[key] = ""
    return at, fields, symbols


def _are_units(names: Row, symbols: Row) -> bool:
    """Symbols share their fields. A second header row in which none do holds units, such as USD."""
    owned = [name for name, symbol in zip(names, symbols, strict=True) if symbol]
    return len(set(symbols) - {""}) > 1 and len(set(owned)) == len(owned)


def _two_levels(upper: Row, lower: Row, titles: list[str]) -> tuple[Row, Row]:
    """Fields and symbols from two header rows in either order."""
    upper = [tidy(name) for name in upper]
    lower = [tidy(name) for name in lower]
    for n in range(1, len(upper)):  # A merged cell has its text in its first column only.
        if lower[n] and not upper[n]:
            upper[n] = upper[n - 1]
    if tidy(titles[0]) in _SYMBOL_ROW or tidy(titles[1]) in _SYMBOL_ROW:
        symbols_first = tidy(titles[0]) in _SYMBOL_ROW
    elif any(a and not b for a, b in zip(upper, lower, strict=True)):  # Date is a field with no symbol.
        symbols_first = False
    else:
        symbols_first = len(_PRICE_FIELDS & set(upper)) <= len(_PRICE_FIELDS & set(lower))
    fields, symbols = (lower, upper) if symbols_first else (upper, lower)
    names = [field or symbol for field, symbol in zip(fields, symbols, strict=True)]
    return names, [symbol.upper() if field else "" for field, symbol in zip(fields, symbols, strict=True)]


def _without_notes(body: pd.DataFrame, header: Row, key: int) -> pd.DataFrame:
    """Drop repeats of the header, which say nothing, and report comments, closing notes and totals."""
    repeats = (body[body[key] == header[key]].fillna("") == header).all(axis=1)
    if repeats.any():
        body = body.drop(repeats.index[repeats])
    notes = np.array(body[0].str.startswith("#"))
    notes[notes] = body[0][notes].str.match(r"#(?:\s|$|[a-z])")
    for n in range(len(body) - 1, max(len(body) - 100, 0), -1):
        row = [cell for cell in body.iloc[n].dropna() if cell]
        dated = re.match(r"\W?\d", str(body[key].iloc[n])) or any(map(is_date, row[key : key + 1]))
        remark = _labels(row) == len(row) < len(header) or re.match(_TOTALS, row[0])
        if not notes[n] and (dated or not remark):
            break
        notes[n] = True
    if notes.any():
        skipped = body[notes].bfill(axis=1)[0]
        warn(
            f"Skipped {len(skipped):,} {body.index.name}(s) of notes or totals, the first at "
            f"{body.index.name} {skipped.index[0]}: {listing(skipped.str[:40], 3)}.",
            DataWarning,
        )
        return body[~notes]
    return body


def _check_widths(table: Table) -> None:
    """A row of another length than the header may have its cells under the wrong names."""
    width = max(n + 1 for n, name in enumerate(table.names) if name or n == 0)
    for n in range(width, len(table.names)):
        cells = table.column(n)
        problem = "has no name above it. Name the column, or put quotes around cells that hold the separator."
        refuse(cells, cells.fillna("") != "", problem)
    short = table.cells.index[table.cells[width - 1].isna()]
    if len(short):
        warn(
            f"{len(short):,} line(s) have fewer cells than the header, first line {short[0]}. "
            "Their last columns were read as empty: check that no cell is missing further left.",
            DataWarning,
        )
