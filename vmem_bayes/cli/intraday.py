"""What `vmem-bayes forecast` makes of bars and trades: daily series, or the curve of the day."""

from argparse import Namespace
from typing import Any

import pandas as pd

from vmem_bayes.cli.options import unless_none
from vmem_bayes.data.inputs.long_tables import are_events
from vmem_bayes.data.prices.names import candidates, volume_in
from vmem_bayes.data.time.exchanges import guess_calendars
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.trades.tape import HOURS
from vmem_bayes.errors import DataError, SpecError

_FEWEST_DAYS = 30
_BAR_OF_TRADES = "5min"


def _are_trades(table: pd.DataFrame, arguments: Namespace) -> bool:
    """With options that take the rows as they are, they are not made into anything."""
    is_taken_as_it_is = arguments.dates or arguments.calendar == "none" or arguments.columns
    return {"price", "size"} <= set(table) and bool(
        arguments.to or (are_events(table) and not is_taken_as_it_is)
    )


def choose_conversion(table: pd.DataFrame, arguments: Namespace) -> tuple[dict[str, Any] | None, list[str]]:
    """How to convert the table, if at all, and the notes that say so."""
    if arguments.command != "forecast" or not isinstance(table.index, pd.DatetimeIndex):
        return None, []
    if arguments.bar and arguments.to == "daily":
        raise SpecError("--bar is the length of a curve's bars, so it does not go with --to daily.")
    if arguments.measures and arguments.to != "daily":
        raise SpecError("--measures are further daily series from bars, so they need --to daily.")
    if _are_trades(table, arguments):
        return _of_trades(table, arguments)
    if infer_timeline(table.index.unique()).kind == "bar":
        return _of_bars(table, arguments)
    if arguments.to == "curve" or arguments.bar or arguments.measures:
        raise DataError("--to, --bar and --measures are for bars, or for trades with a price and a size.")
    return None, []


def _of_trades(trades: pd.DataFrame, arguments: Namespace) -> tuple[dict[str, Any], list[str]]:
    hours = list(arguments.hours or HOURS)
    kept = f"Those from {hours[0]} to {hours[1]} count, with the closing auction (--hours)."
    if arguments.to == "curve" or arguments.bar:
        length = arguments.bar or _BAR_OF_TRADES
        note = f"The rows are trades, summed to bars of {length} (--bar). For daily series, use --to daily."
        return {"from": "trades", "to": "curve", "length": length, "hours": hours}, [note, kept]
    if (days := infer_timeline(trades.index[:2]).days(trades.index).nunique()) < _FEWEST_DAYS:
        raise DataError(
            f"The rows are trades of {days} day(s), and daily series need {_FEWEST_DAYS}. To forecast bars, "
            "use --to curve. In Python, daily_from_trades gives the days as they are."
        )
    note = "The rows are trades, made into daily series by the realized kernel. For bars, use --to curve."
    return {"from": "trades", "to": "daily", "hours": hours}, [note, kept]


def _of_bars(bars: pd.DataFrame, arguments: Namespace) -> tuple[dict[str, Any] | None, list[str]]:
    as_a_curve = "The rows are bars, so the next bars are forecast."
    if arguments.close or candidates(bars.columns, "close"):
        as_a_curve += " For daily realized volatility and volume, use --to daily."
    if arguments.to != "daily" and not arguments.bar:
        return None, [
            as_a_curve,
            "All hours are kept. --bar 15min would take the regular session, in longer bars.",
        ]
    calendar = (
        unless_none(arguments.calendar)
        if arguments.calendar
        else guess_calendars({"": bars.index.unique()})[""].name
    )
    volume = volume_in(bars, arguments.volume)
    stamped_at = unless_none(arguments.stamped_at)
    timeline = infer_timeline(bars.index.unique(), calendar, arguments.time_zone, stamped_at, volume)
    how = {"from": "bars", "calendar": calendar, "time_zone": timeline.naive_zone or arguments.time_zone}
    how |= {"stamped_at": timeline.side, "close": arguments.close, "volume": arguments.volume}
    if arguments.to != "daily":
        return how | {"to": "curve", "length": arguments.bar}, [as_a_curve]
    how |= {
        "to": "daily",
        "measures": arguments.measures or [],
        "periods_per_year": arguments.periods_per_year,
    }
    return how, [
        "The rows are bars, and are made into daily series. To forecast the next bars, use --to curve."
    ]
