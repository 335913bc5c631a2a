"""The assets in a table of prices. Several symbols may be one asset under several names."""

from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.inputs.long_tables import rows_by_asset, symbol_column
from vmem_bayes.data.prices.names import has_range, role_of
from vmem_bayes.errors import DataWarning, remedy, warn

_LONGEST_BREAK = pd.Timedelta(days=35)


def by_symbol(prices: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """Each asset's prices, from two levels of columns or from a long table. One asset has the key None."""
    if prices.columns.nlevels > 1:
        levels = range(prices.columns.nlevels)
        level = min(levels, key=lambda level: _how_like_fields(prices.columns.unique(level)))
        symbols = prices.columns.unique(level)
        if len(symbols) == 1:
            return {None: prices.droplevel(level, axis=1)}
        tables = {symbol: prices.xs(symbol, axis=1, level=level).dropna(how="all") for symbol in symbols}
        if empty := [symbol for symbol, table in tables.items() if table.empty]:
            warn(f"Left out {listing(empty)}, whose columns are empty.", DataWarning)
        return {symbol: table for symbol, table in tables.items() if not table.empty}
    prices = prices.reset_index() if prices.index.nlevels > 1 else prices
    column = symbol_column(prices)
    if column is None or prices[column].nunique() < 2:
        return {None: prices}
    return rows_by_asset(prices, column)


def _how_like_fields(names: pd.Index) -> tuple[bool, float, int]:
    """Of the levels of a table's columns, that of the symbols is the least like those of prices."""
    return has_range(names), sum(role_of(name) is not None for name in names) / len(names), len(names)


def joined_if_renamed(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame | None:
    """One table, if each symbol's dates begin soon after another's end. Otherwise None."""
    if not all(isinstance(table.index, pd.DatetimeIndex) and len(table) for table in tables.values()):
        return None
    symbols = sorted(tables, key=lambda symbol: tables[symbol].index.min())
    changes = []
    for old, new in pairwise(symbols):
        start = tables[new].index.min()
        if not pd.Timedelta(0) < start - tables[old].index.max() <= _LONGEST_BREAK:
            return None
        changes.append(f"{old!r} is followed by {new!r} on {format_date(start)}")
    advice = remedy("pass the prices of one", "choose one with --symbol")
    warn(
        f"{'; '.join(changes)}. The guess is that one asset was renamed, so the rows are joined. If they are "
        f"different assets, {advice}.",
        DataWarning,
    )
    return pd.concat([tables[symbol] for symbol in symbols])
