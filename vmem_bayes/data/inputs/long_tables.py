"""Tables that hold several assets down their rows, or trades, told by their shape."""

from collections.abc import Hashable

import pandas as pd

from vmem_bayes.data.inputs.frames import date_column
from vmem_bayes.data.inputs.labels import is_dated, parse_dates
from vmem_bayes.data.prices.names import role_of
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.stamps import are_plain_dates
from vmem_bayes.errors import DataError

SYMBOL_NAMES = ("symbol", "ticker", "asset")
TRADES_ADVICE = (
    "The rows seem to be trades. With the columns price and size, daily_from_trades and bars_from_trades "
    "take "
    "them, and so does vmem-bayes forecast."
)
_FEWEST_SHARED_DATES = 0.05
_FEWEST_ROWS_EACH = 3
_MOST_LEFT = 0.1
"""The share of the repeated dates that may remain within the assets, as doubled rows."""


def column_that_parts_rows(table: pd.DataFrame, stamps: pd.Index) -> Hashable | None:
    """The column of words or codes whose values tell apart the rows that share a date, if many do."""
    repeats = int(stamps.duplicated().sum())
    if repeats <= max(1, _FEWEST_SHARED_DATES * len(stamps)):
        return None
    is_daily = not isinstance(stamps, pd.DatetimeIndex) or are_plain_dates(stamps)
    found = {}
    for name, column in table.items():
        # Within the day, whole numbers may count the trades of one second.
        is_numeric = column.dtype.kind in "iuf"
        if (
            role_of(name)
            or column.dtype.kind in "mMbc"
            or (is_numeric and not (is_daily and _are_codes(column)))
        ):
            continue
        codes, symbols = column.factorize()
        if not 1 < len(symbols) <= len(column) / _FEWEST_ROWS_EACH:
            continue
        if pd.MultiIndex.from_arrays([codes, stamps]).duplicated().sum() <= _MOST_LEFT * repeats:
            found[name] = (is_numeric, len(symbols))
    return min(found, key=found.__getitem__, default=None)


def _are_codes(numbers: pd.Series) -> bool:
    return bool((numbers % 1 == 0).all())


def symbol_column(table: pd.DataFrame) -> Hashable | None:
    """The column that names each row's asset: by a usual name, or else by the table's shape."""
    if named := [name for name in table.columns if str(name).lower() in SYMBOL_NAMES]:
        return named[0]
    if (dates := date_column(table)) is not None:
        table = table.set_index(dates)
    stamps = parse_dates(table.index)
    return column_that_parts_rows(table, stamps) if is_dated(stamps) and table.columns.is_unique else None


def rows_by_asset(table: pd.DataFrame, column: Hashable) -> dict[Hashable, pd.DataFrame]:
    """Each asset's rows, without the column that names it."""
    if (unnamed := table[column].isna()).any():
        raise DataError(
            f"Column {column!r} is empty in {unnamed.sum():,} row(s). Name their asset, or drop them."
        )
    return {
        asset: rows.drop(columns=column) for asset, rows in table.groupby(column, observed=True, sort=False)
    }


def are_events(table: pd.DataFrame) -> bool:
    """Whether rows come as trades do, at uneven times or many to a stamp. Equal ones are then no repeats."""
    if not isinstance(table.index, pd.DatetimeIndex) or len(table) < 3:
        return False
    distinct = table.index[~table.reset_index(names="row label").duplicated().to_numpy()]
    if distinct.duplicated().mean() > 0.5:
        return True
    timeline = infer_timeline(table.index.unique())
    has_many_ties = distinct.duplicated().mean() >= 0.05
    return timeline.kind == "event" or (timeline.kind == "bar" and bool(has_many_ties))
