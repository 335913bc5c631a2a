"""Files that hold several assets, down the rows or across the header."""

import pandas as pd

from vmem_bayes.data.tables.cells import filled, is_text, listing, refuse, tidy
from vmem_bayes.data.tables.layout import Table, name_key
from vmem_bayes.data.tables.numbers import is_number
from vmem_bayes.errors import FileFormatError
from vmem_bayes.support.limits import check_limit

# In order of preference, as `name_key` gives them.
_NAMES = ["symbol", "ticker", "tic", "sym", "symroot", "ric", "permno"]
# These count only over words, since 'stock' may as well head the prices of one.
_LOOSE_NAMES = ["stock", "asset", "instrument", "name"]


def _spelled(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").fillna("")
    return text.map({symbol: tidy(symbol).upper() for symbol in text.unique()})


def _holds_words(cells: pd.Series) -> bool:
    return is_text(cells) and not any(map(is_number, filled(cells).head(200)))


def find_symbol_column(table: Table, positions: list[int], symbol: str | None) -> int | None:
    """The column that names each row's asset, if the table is in long form."""
    keys = {n: name_key(table.names[n]) for n in positions}
    named = [n for name in _NAMES + _LOOSE_NAMES for n in positions if keys[n] == name]
    named = [n for n in named if keys[n] in _NAMES or _holds_words(table.cells[n])]
    if symbol is not None:
        for n in named + [n for n in positions if is_text(table.cells[n]) and not symbol.isdigit()]:
            if (table.cells[n].astype("str").str.upper() == symbol).any():
                return n
    named = [n for n in named if (_spelled(table.cells[n]) != "").any()]
    complete = [n for n in named if (_spelled(table.cells[n]) != "").all()]
    return next(iter(complete + named), None)


def rows_by_symbol(cells: pd.Series) -> dict[str, pd.Index]:
    symbols = _spelled(cells)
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
        remedy = f"Pass symbol= with one of {listing(assets)}." if any(assets) else "Use columns= instead."
        raise FileFormatError(f"there is no symbol {symbol!r}. {remedy}")
    return {symbol: assets[symbol]}


def side_by_side(frames: dict[str, pd.DataFrame], same_rows: bool) -> pd.DataFrame:
    """Wide form: (symbol, field) columns on every date that any symbol has."""
    if not same_rows:
        for symbol, frame in frames.items():
            if frame.index.has_duplicates:
                raise FileFormatError(
                    f"{symbol!r} has several rows at {frame.index[frame.index.duplicated()][0]}, so the "
                    "symbols cannot share an index. Read one at a time with symbol=."
                )
    first, *others = (frame.index for frame in frames.values())
    size = first.append(others).nunique() * sum(frame.shape[1] for frame in frames.values())
    check_limit("rows × series", size, "Read fewer with symbol= or columns=.")
    return pd.concat(dict(sorted(frames.items())), axis=1, names=["symbol", "field"], sort=not same_rows)
