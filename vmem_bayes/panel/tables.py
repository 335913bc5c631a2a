"""Many assets' tables, from a dict, from one long table, or from one with two levels of columns."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import pandas as pd

from vmem_bayes.data.frames import date_column, is_pandas, is_xarray, to_pandas
from vmem_bayes.data.labels import format_names
from vmem_bayes.data.long_tables import rows_by_asset, symbol_column
from vmem_bayes.errors import DataError

_RETURN_COLUMNS = ("return", "returns")


def of_asset(what: str, given: Any, asset: Hashable, assets: Mapping[Hashable, Any]) -> Any:
    """An asset's own returns or regressors, from a dict, a table with a column for each, or one for all."""
    if isinstance(given, Mapping) and not is_xarray(given):
        if asset not in given:
            raise DataError(f"{what} has no entry for {asset!r}. Give it one for each asset.")
        return given[asset]
    table = to_pandas(given, what)
    if isinstance(table, pd.DataFrame) and set(assets) <= set(table.columns.get_level_values(0)):
        dates = date_column(table)
        table = table if dates is None else table.set_index(dates)
        return table[asset] if is_pandas(given) or dates is not None else table[asset].to_numpy()
    return given


def _column_of_assets(table: pd.DataFrame, known: Collection[Hashable]) -> Hashable | None:
    """A day's new rows are too few to show it by their shape, but it names assets that are known."""
    if (found := symbol_column(table)) is not None:
        return found
    labels = table.select_dtypes(exclude=["float", "datetime", "datetimetz"])
    return next((name for name, column in labels.items() if column.isin(list(known)).mean() > 0.5), None)


def by_asset(tables: Any, known: Collection[Hashable] = ()) -> dict[Hashable, Any]:
    if isinstance(tables, Mapping) and not is_xarray(tables):
        return dict(tables)
    table = to_pandas(tables, "tables")
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:
        return {asset: table[asset].dropna(how="all") for asset in table.columns.unique(0)}
    if isinstance(table, pd.DataFrame):
        table = table.reset_index() if table.index.nlevels > 1 else table
        if (found := _column_of_assets(table, known)) is not None:
            return rows_by_asset(table, found)
    raise DataError(
        "Pass a dict of tables by asset, or one long table that names each row's asset in a column such as "
        "'symbol'."
    )


def series_and_returns(tables: Mapping[Hashable, Any], asset: Hashable, returns: Any) -> tuple[Any, Any]:
    """`returns` may name a column of the asset's table.

    By default that is one called "return", if there is one.
    """
    if not (returns is None or isinstance(returns, str)):
        return tables[asset], of_asset("returns", returns, asset, tables)
    table = to_pandas(tables[asset], "data")
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    name = returns or next((name for name in columns if str(name).lower() in _RETURN_COLUMNS), None)
    if name is None:
        return tables[asset], None
    if name not in columns:
        raise DataError(f"There is no column {name!r} of returns. The table has {format_names(columns)}.")
    return table.drop(columns=name), table[name]
