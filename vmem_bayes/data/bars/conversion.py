"""Bars or trades as the days or the bars that are modelled, by a description that a saved result can keep."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vmem_bayes.data.bars.daily import daily_table, regular_table
from vmem_bayes.data.trades.bars import bars_from_trades
from vmem_bayes.data.trades.daily import daily_from_trades
from vmem_bayes.data.trades.edges import of_whole_periods


def converted(table: pd.DataFrame, how: Mapping[str, Any]) -> pd.DataFrame:
    """`how` says what the rows are `from` and go `to`, and holds the arguments. Days keep their `close`."""
    arguments = {name: value for name, value in how.items() if name not in ("from", "to")}
    if how["from"] == "bars":
        return daily_table(table, **arguments) if how["to"] == "daily" else regular_table(table, **arguments)
    if how["to"] == "curve":
        return bars_from_trades(table, **arguments).drop(columns="trades")
    daily = daily_from_trades(of_whole_periods(table, how["hours"], None), **arguments)
    return daily.drop(columns="return").assign(close=list(daily.attrs["close"].values()))
