"""Many assets' tables, from a dict, from one long table, or from one with two levels of columns."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import pandas as pd

from vmem_bayes.data.inputs.frames import date_column, is_pandas, is_xarray, to_pandas
from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.long_tables import rows_by_asset, symbol_column
from vmem_bayes.data.inputs.observations import Covariates
from vmem_bayes.errors import DataError

_RETURN_COLUMNS = ("return", "returns")


def _of_asset(what: str, given: Any, asset: Hashable, assets: Mapping[Hashable, Any]) -> Any:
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


def covariates_of(asset: Hashable, covariates: Covariates, assets: Mapping[Hashable, Any]) -> Covariates:
    """An asset's own, of those that were given for all the `assets`."""
    named = covariates._asdict()
    return Covariates(*(_of_asset(what, given, asset, assets) for what, given in named.items()))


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


def series_and_covariates(
    tables: Mapping[Hashable, Any], asset: Hashable, covariates: Covariates
) -> tuple[Any, Covariates]:
    """The returns may be the name of a column of the asset's table.

    Without returns or signs, they are any column called "return".
    """
    name = covariates.returns
    is_in_the_table = isinstance(name, str) or (name is None and covariates.signs is None)
    if not is_in_the_table:
        return tables[asset], covariates_of(asset, covariates, tables)
    own = covariates_of(asset, covariates._replace(returns=None), tables)
    table = to_pandas(tables[asset], "data")
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    name = name or next((column for column in columns if str(column).lower() in _RETURN_COLUMNS), None)
    if name is None:
        return tables[asset], own
    if name not in columns:
        raise DataError(f"There is no column {name!r} of returns. The table has {format_names(columns)}.")
    return table.drop(columns=name), own._replace(returns=table[name])
