"""Files that hold several assets, down the rows or across the header."""

from typing import cast

import pandas as pd

from vmem_bayes.data.files.cells import filled, is_text, listing, refuse, tidy
from vmem_bayes.data.files.layout import Table, name_key
from vmem_bayes.data.files.numbers import is_number
from vmem_bayes.data.inputs.long_tables import column_that_parts_rows
from vmem_bayes.data.prices.names import role_of
from vmem_bayes.data.time.stamps import are_plain_dates
from vmem_bayes.errors import FileFormatError, option
from vmem_bayes.support.limits import check_limit

# In order of preference, as `name_key` gives them.
SYMBOL_NAMES = ["symbol", "ticker", "tic", "sym", "symroot", "ric", "permno"]
# These count only over words, since 'stock' may as well head the prices of one.
_LOOSE_NAMES = ["stock", "asset", "instrument", "name"]
# These count only if a date occurs twice, so that a file of one asset keeps them as columns.
_CODE_NAMES = ["tscode", "code", "secid", "stockcode", "股票代码", "证券代码", "代码"]


def may_name(name: str) -> bool:
    """Whether a column of this name may turn out to hold the symbols."""
    return name_key(name) in SYMBOL_NAMES + _LOOSE_NAMES + _CODE_NAMES


def spelled(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64")
    codes, spellings = cells.astype("str").fillna("").factorize()
    symbols = pd.Categorical([tidy(symbol).upper() for symbol in spellings])
    return pd.Series(symbols.take(codes), cells.index, name=cells.name)


def _holds_words(cells: pd.Series) -> bool:
    return is_text(cells) and not any(map(is_number, filled(cells).head(200)))


def _by_shape(table: Table, positions: list[int], stamps: pd.Series) -> int | None:
    """The column that tells apart the rows of one date, whatever it is called."""
    if not stamps.duplicated().any():
        return None
    for n in positions:
        is_code = name_key(table.names[n]) in _CODE_NAMES and are_plain_dates(stamps)
        if is_code and not pd.DataFrame({"code": table.cells[n], "stamp": stamps}).duplicated().any():
            return n
    columns = {}
    for n in positions:
        cells = table.cells[n]
        if not role_of(table.names[n]):
            has_words = is_text(cells) and not all(map(is_number, filled(cells).head(200)))
            columns[n] = cells if has_words else pd.to_numeric(cells, errors="coerce")
    return cast(int | None, column_that_parts_rows(pd.DataFrame(columns), pd.DatetimeIndex(stamps)))


def find_symbol_column(
    table: Table, positions: list[int], symbol: str | None, stamps: pd.Series | None
) -> int | None:
    """The column that names each row's asset, if the table is in long form."""
    keys = {n: name_key(table.names[n]) for n in positions}
    named = [n for name in SYMBOL_NAMES + _LOOSE_NAMES for n in positions if keys[n] == name]
    named = [n for n in named if keys[n] in SYMBOL_NAMES or _holds_words(table.cells[n])]
    if stamps is not None and not any(table.cells[n].nunique() > 1 for n in named):
        shaped = _by_shape(table, positions, stamps)
        named = named if shaped is None else [shaped, *named]
    if symbol is not None:
        for n in named + [n for n in positions if is_text(table.cells[n]) and not symbol.isdigit()]:
            if (table.cells[n].astype("str").str.upper() == symbol).any():
                return n
    present = {n: table.cells[n].astype("str").fillna("") != "" for n in named}
    named = [n for n in named if present[n].any()]
    complete = [n for n in named if present[n].all()]
    return next(iter(complete + named), None)


def rows_by_symbol(cells: pd.Series) -> dict[str, pd.Index]:
    symbols = spelled(cells)
    refuse(cells, symbols == "", "is an empty symbol. Fill it in, or remove the row.")
    return dict(symbols.groupby(symbols).groups)


def columns_by_symbol(table: Table, positions: list[int]) -> dict[str, list[int]]:
    """Each symbol's columns. One that has no symbol above it belongs to them all."""
    owners = table.symbols or [""] * len(table.names)
    symbols = sorted({owners[n] for n in positions} - {""}) or [""]
    return {symbol: [n for n in positions if owners[n] in (symbol, "")] for symbol in symbols}


def pick[T](assets: dict[str, T], symbol: str | None) -> dict[str, T]:
    """The one asset asked for, or all. A table without symbols has the single key ''."""
    if symbol is None:
        return assets
    if symbol not in assets:
        remedy = f"Use {option('columns')} instead."
        if any(assets):
            remedy = f"Pass {option('symbol')} with one of {listing(assets)}."
        raise FileFormatError(f"there is no symbol {symbol!r}. {remedy}")
    return {symbol: assets[symbol]}


def side_by_side(frames: dict[str, pd.DataFrame], same_rows: bool) -> pd.DataFrame:
    """Wide form: (symbol, field) columns on every date that any symbol has."""
    if not same_rows:
        for symbol, frame in frames.items():
            if frame.index.has_duplicates:
                raise FileFormatError(
                    f"{symbol!r} has several rows at {frame.index[frame.index.duplicated()][0]}, so the "
                    f"symbols cannot share an index. Read one at a time with {option('symbol')}."
                )
    first, *others = (frame.index for frame in frames.values())
    size = first.append(others).nunique() * sum(frame.shape[1] for frame in frames.values())
    check_limit("rows × series", size, f"Read fewer with {option('symbol')} or {option('columns')}.")
    return pd.concat(dict(sorted(frames.items())), axis=1, names=["symbol", "field"], sort=not same_rows)
