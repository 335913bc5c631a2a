"""`read_table`: from a file to a DataFrame on a date index."""

import os
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.tables import alignment, numbers, sources, symbols, timeline
from vmem_bayes.data.tables.cells import filled, listing, tidy
from vmem_bayes.data.tables.layout import Table
from vmem_bayes.errors import FileFormatError
from vmem_bayes.support.arguments import as_path, check_kind


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    symbol: str | int | None = None,
    date_column: str | Sequence[str] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    align: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file as float columns on a sorted index named "date".

    Names are trimmed and lower-cased, empty cells are NaN, and columns of text stay text. A file with
    several symbols gives (symbol, field) columns. Where a file can be read in two ways, a
    `FileFormatError` names the cell and the option that settles it.

    Parameters
    ----------
    columns
        The columns to read, in this order. The others may hold anything.
    symbol
        The one asset to read from a file in long form or with a row of tickers.
    date_column
        The column of dates, several columns to join, or False to number the rows instead.
    dayfirst
        Whether 01/02/2024 is 1 February. Needed only if no date in the file shows the order.
    decimal
        "." or ",". Needed only if no number in the file shows which is the decimal mark.
    encoding
        The encoding of a text file, such as "cp1250". By default it is detected.
    sheet
        The name or position (from 0) of a worksheet. Needed only if several hold a table.
    align
        Drop the rows in which any selected column is empty, and report them as `align` does.
    """
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise FileFormatError(f"decimal must be '.' or ',', not {decimal!r}.")
    if np.ndim(np.array(dayfirst, dtype=object)) or dayfirst not in (None, True, False):
        raise FileFormatError(f"dayfirst must be True or False, not {dayfirst!r}.")
    check_kind("date_column", date_column, str | Sequence | bool | None, "a name, a list of names or False")
    file = as_path(path)
    date_names = _names(date_column) if date_column else []
    try:
        table = sources.load(file, encoding, sheet, date_names or timeline.DATE_NAMES)
        if table.cells.empty:
            raise FileFormatError("there are no rows of data. Check that the file is complete.")
        dating = [] if date_column is False else timeline.find_date_columns(table, date_names)
        frame = _assemble(
            table,
            dating,
            timeline.read_stamps(table, dating, dayfirst) if dating else None,
            None if columns is None else _names(columns),
            None if symbol is None else tidy(symbol).upper(),
            decimal,
        )
    except FileFormatError as error:
        raise FileFormatError(f"{file.name}: {error}") from error.__cause__
    return alignment.align(frame) if align else frame


def _names(names: object) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [tidy(names)]
    return [tidy(name) for name in names]


def _assemble(
    table: Table,
    dating: list[int],
    stamps: pd.Series | None,
    wanted: list[str] | None,
    symbol: str | None,
    decimal: str | None,
) -> pd.DataFrame:
    """Read the cells of each selected asset, and set the assets side by side if there are several."""
    date_names = {table.names[n] for n in dating} - {""}
    positions = [n for n, name in enumerate(table.names) if n not in dating and name not in date_names]
    positions = [n for n in positions if table.names[n] or not _is_filler(table.cells[n])]
    long = None if table.symbols else symbols.find_symbol_column(table, positions, symbol)
    positions = [n for n in positions if n != long]
    # Every column votes, so that what is selected cannot change how a number is read.
    decimal = decimal or numbers.find_decimal(map(table.column, positions), table.comma_separated)
    if wanted is not None:
        labels = date_names if long is None else date_names | {table.names[long]}
        wanted = [name for name in wanted if name not in labels]

    if long is not None:
        assets = symbols.pick(symbols.rows_by_symbol(table.column(long)), symbol)
        rows = slice(None) if symbol is None else assets[symbol]
        cells = _read_cells(table, positions, wanted, rows, decimal)
        frames = {name: cells.loc[lines] for name, lines in assets.items()}
    else:
        groups = symbols.pick(symbols.columns_by_symbol(table, positions), symbol)
        frames = {name: _read_cells(table, own, wanted, slice(None), decimal) for name, own in groups.items()}

    frames = {name: _indexed(frame, stamps) for name, frame in frames.items()}
    return frames.popitem()[1] if len(frames) == 1 else symbols.side_by_side(frames, same_rows=long is None)


def _is_filler(cells: pd.Series) -> bool:
    """Whether a column without a name is empty, or only the row numbers that pandas and R write."""
    if filled(cells).empty:
        return True
    counts = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return counts.min() in (0, 1) and np.array_equal(np.sort(counts), counts.min() + np.arange(len(counts)))


def _read_cells(
    table: Table, positions: list[int], wanted: list[str] | None, rows: pd.Index | slice, decimal: str | None
) -> pd.DataFrame:
    columns = [table.column(n) for n in positions]
    names = [cells.name for cells in columns]
    read = {}
    for name in names if wanted is None else wanted:
        if name not in names:
            raise FileFormatError(f"there is no column {name!r}. Pass columns= from among {listing(names)}.")
        if names.count(name) > 1:
            raise FileFormatError(
                f"several columns are named {name!r}. Rename one, or leave them out with columns=."
            )
        read[name] = numbers.read_column(columns[names.index(name)].loc[rows], decimal)
    if not read:
        raise FileFormatError("there is no column to read beside the dates. Check the file and columns=.")
    return pd.DataFrame(read)


def _indexed(frame: pd.DataFrame, stamps: pd.Series | None) -> pd.DataFrame:
    if stamps is None:
        return frame.reset_index(drop=True)
    return timeline.oldest_first(frame.set_axis(pd.DatetimeIndex(stamps.loc[frame.index], name="date")))
