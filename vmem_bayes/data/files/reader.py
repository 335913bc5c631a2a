"""`read_table`: from a file to a DataFrame on a date index."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.files import alignment, date_columns, event_tables, numbers, sources, symbols
from vmem_bayes.data.files.cells import filled, listing, tidy
from vmem_bayes.data.files.layout import Table
from vmem_bayes.data.prices.names import has_range, role_of
from vmem_bayes.data.time.stamps import DATE_NAMES
from vmem_bayes.errors import DataWarning, FileFormatError, option, warn
from vmem_bayes.support.arguments import as_path, check_kind

type Needed = Callable[[list[str]], Collection[str]]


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
    """Read a text, Excel, Stata or Parquet file as float columns on a sorted index named "date".

    Names are trimmed and lower-cased, empty cells are NaN, and columns of text stay text. A file with
    several symbols gives (symbol, field) columns, but a table of events keeps its rows. Where a file can be
    read in two ways, a `FileFormatError` names the cell and the option that settles it.

    Parameters
    ----------
    path
        The file. Its kind is told from its content, and it may be packed with gzip or zip.
    columns
        The columns to read, in this order. The others may hold anything. By default all are read, and in a
        table of prices an unreadable column that `from_ohlcv` does not use stays text, with a warning.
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

    Returns
    -------
    pandas.DataFrame
        One row for each row of data, oldest first. `from_ohlcv` turns a table of prices into series to model.
    """
    file = as_path(path)
    assets = read_assets(
        file,
        columns=columns,
        symbol=symbol,
        date_column=date_column,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    if len(assets.frames) == 1:
        (frame,) = assets.frames.values()
    else:
        with _naming(file):
            frame = symbols.side_by_side(assets.frames, assets.same_rows)
    return alignment.align(frame) if align else frame


class Assets(NamedTuple):
    frames: dict[str, pd.DataFrame]
    """A table for each symbol. A file without symbols has the single key ''."""
    same_rows: bool
    """Whether the symbols stand side by side in the file, and so share its rows."""
    conventions: Mapping[str, Any] = {}
    """What the file showed of `dayfirst` and `decimal`, which a short one of its kind may not."""


def _prices_or_all(names: list[str]) -> Collection[str]:
    """The columns that must be readable. In a table of prices the others should not stand in the way."""
    return [name for name in names if role_of(name) not in (None, "open")] if has_range(names) else names


def read_assets(
    file: Path,
    *,
    columns: str | Sequence[str] | None = None,
    symbol: str | int | None = None,
    date_column: str | Sequence[str] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    needed: Needed = _prices_or_all,
    in_header: Sequence[str] = DATE_NAMES,
) -> Assets:
    """What `read_table` reads, with each asset on its own rows.

    `needed` picks from the file's column names those in which an unreadable cell is an error. Without a
    `date_column`, the header is the row that holds one of the names `in_header`.
    """
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise FileFormatError(f"decimal must be '.' or ',', not {decimal!r}.")
    if np.ndim(np.array(dayfirst, dtype=object)) or dayfirst not in (None, True, False):
        raise FileFormatError(f"dayfirst must be True or False, not {dayfirst!r}.")
    check_kind("date_column", date_column, str | Sequence | bool | None, "a name, a list of names or False")
    date_names = _names(date_column) if date_column else []
    with _naming(file):
        table = sources.load(file, encoding, sheet, decimal, date_names or list(in_header))
        if table.cells.empty:
            raise FileFormatError("there are no rows of data. Check that the file is complete.")
        if date_column is False:
            date_columns.warn_if_backwards(table, dayfirst)
        dating = [] if date_column is False else date_columns.find_date_columns(table, date_names)
        return _assemble(
            table,
            dating,
            date_columns.read_stamps(table, dating, dayfirst) if dating else None,
            None if columns is None else _names(columns),
            None if symbol is None else tidy(symbol).upper(),
            decimal,
            needed,
        )


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Start each error with the name of the file."""
    try:
        yield
    except FileFormatError as error:
        raise FileFormatError(f"{file.name}: {error}") from error.__cause__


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
    needed: Needed,
) -> Assets:
    """Read the cells of each selected asset."""
    date_names = {table.names[n] for n in dating} - {""}
    positions = [n for n, name in enumerate(table.names) if n not in dating and name not in date_names]
    positions = [n for n in positions if table.names[n] or not _is_filler(table.cells[n])]
    if (
        stamps is not None
        and (events := event_tables.as_events(table, positions, symbol, wanted)) is not None
    ):
        return Assets({"": _indexed(events, stamps)}, same_rows=True)
    long = None if table.symbols else symbols.find_symbol_column(table, positions, symbol, stamps)
    columns = {n: table.column(n) for n in positions if n != long}
    # Every column votes, so that what is selected cannot change how a number is read.
    decimal = decimal or table.decimal or numbers.find_decimal(columns.values(), table.comma_separated)
    if wanted is not None:
        labels = date_names if long is None else date_names | {table.names[long]}
        wanted = [name for name in wanted if name not in labels]

    if long is not None:
        assets = symbols.pick(symbols.rows_by_symbol(table.column(long)), symbol)
        rows = slice(None) if symbol is None else assets[symbol]
        cells = _read_cells([cells.loc[rows] for cells in columns.values()], wanted, decimal, needed)
        frames = {name: cells if len(assets) == 1 else cells.loc[lines] for name, lines in assets.items()}
    else:
        groups = symbols.pick(symbols.columns_by_symbol(table, positions), symbol)
        frames = {
            name: _read_cells([columns[n] for n in own], wanted, decimal, needed)
            for name, own in groups.items()
        }
    dayfirst = None if stamps is None else date_columns.is_dayfirst(table.column(dating[0]), stamps)
    conventions = {"dayfirst": dayfirst, "decimal": decimal}
    return Assets(
        {name: _indexed(frame, stamps) for name, frame in frames.items()}, long is None, conventions
    )


def _is_filler(cells: pd.Series) -> bool:
    """Whether a column without a name is empty, or only the row numbers that pandas and R write."""
    if filled(cells).empty:
        return True
    counts = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return counts.min() in (0, 1) and np.array_equal(np.sort(counts), counts.min() + np.arange(len(counts)))


def _read_cells(
    columns: list[pd.Series], wanted: list[str] | None, decimal: str | None, needed: Needed
) -> pd.DataFrame:
    names = [str(cells.name) for cells in columns]
    essential = needed(names) if wanted is None else wanted
    select = option("columns")
    read = {}
    for name in dict.fromkeys(names if wanted is None else wanted):
        if name not in names:
            raise FileFormatError(f"there is no column {name!r}. Pass {select} from among {listing(names)}.")
        if names.count(name) > 1:
            problem = f"several columns are named {name!r}"
            if name in essential:
                raise FileFormatError(f"{problem}. Rename one, or leave them out with {select}.")
            warn(f"Left out, because {problem}. Rename one to read them.", DataWarning)
            continue
        cells = columns[names.index(name)]
        try:
            read[name] = numbers.read_column(cells, decimal)
        except FileFormatError as error:
            if name in essential:
                raise
            fault = str(error).partition(". ")[0]
            warn(f"Column {name!r} is kept as text, because of {fault}.", DataWarning)
            read[name] = cells
    if not read:
        raise FileFormatError(f"there is no column to read beside the dates. Check the file and {select}.")
    return pd.DataFrame(read, copy=False)


def _indexed(frame: pd.DataFrame, stamps: pd.Series | None) -> pd.DataFrame:
    if stamps is None:
        return frame.reset_index(drop=True)
    dates = pd.DatetimeIndex(stamps.reindex(frame.index), name="date")
    return date_columns.oldest_first(frame.set_axis(dates))
