"""From a user's table of events to `Events`."""

import datetime
import re
from os import PathLike
from typing import Any

import pandas as pd

from vmem_bayes.data.events.dates import EventDates, Events, event_key, symbol_key
from vmem_bayes.data.files.cells import MISSING, tidy
from vmem_bayes.data.files.layout import name_key
from vmem_bayes.data.files.symbols import SYMBOL_NAMES
from vmem_bayes.data.inputs.frames import to_pandas
from vmem_bayes.data.inputs.labels import format_date, format_names, parse_dates
from vmem_bayes.data.time.stamps import DATE_NAMES, as_stamps, midnights, times_of_day
from vmem_bayes.errors import DataError, remedy

_LAYOUT = "Give it the columns 'date' and 'event', and if you have them 'symbol' and 'when'."
_WHEN_NAMES = ("when", "time", "timing", "hour", "reporttime")
_WORDS = {
    "before": "before beforeopen beforetheopen beforemarket beforemarketopen bmo pre premarket timepremarket "
    "am morning during dmh dmt intraday beforeclose",
    "after": "after afterclose aftertheclose aftermarket aftermarketclose amc post postmarket afterhours "
    "timeafterhours pm evening",
    "": "unknown tns tas tbd tba timenotsupplied notsupplied",
}
"""Vendors' words for each timing, without spaces or punctuation."""
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_TWELVE_HOURS = re.compile(r"(\d{1,2})(:\d\d)?(?::\d\d)? ?([ap])\.?m\.?")
_WORD_AND_STAMP = re.compile(r"(before|after) ([01]\d|2[0-3])(:[0-5]\d){2}[+-][01]\d:[0-5]\d")
"""As a result's own table of events has it."""


def read_events(given: Any) -> Events | None:
    if given is None or isinstance(given, Events):
        return given
    if isinstance(given, str | PathLike):
        raise DataError("events takes a table, not the name of a file. Read the file with read_table.")
    table = _long_form(given)
    stamps = _stamps(table)
    names = [str(name).strip() if _is_filled(name) else "" for name in _column(table, ("event",))]
    if "" in names:
        raise DataError(f"The event of {format_date(stamps[names.index('')])} has no name. Give it one.")
    symbols = [symbol_key(cell) if _is_filled(cell, {""}) else None for cell in _column(table, SYMBOL_NAMES)]
    dates = midnights(stamps).strftime("%Y-%m-%d")

    spellings: dict[str, str] = {}
    times: dict[tuple[str, str | None], dict[str, str]] = {}
    for name, symbol, date, time in zip(names, symbols, dates, _times(table, stamps), strict=True):
        known = times.setdefault((spellings.setdefault(event_key(name), name), symbol), {})
        if time and known.get(date) and known[date] != time:
            raise DataError(
                f"{name!r}{f' of {symbol}' if symbol else ''} on {date} is given two times, "
                f"{known[date]!r} and {time!r}. Keep one."
            )
        known[date] = time or known.get(date, "")
    kinds = [
        EventDates(name, symbol, tuple(sorted(known)), tuple(known[date] for date in sorted(known)))
        for (name, symbol), known in times.items()
    ]
    return Events(tuple(kinds))


def _long_form(given: Any) -> pd.DataFrame:
    """With a row for each event, the dates in a column, and names as `name_key` spells them."""
    table = to_pandas(given, "events")
    if isinstance(table, pd.Series):
        table = table.to_frame("event")
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"events takes a table, not a {type(given).__name__}. {_LAYOUT}")
    if table.columns.nlevels == 2:
        table = table.rename_axis(columns=["symbol", None]).stack("symbol").dropna(how="all")
    in_index = [name for name in table.index.names if name is not None and name not in table.columns]
    if in_index:
        table = table.reset_index(in_index)
    if isinstance(table.index, pd.DatetimeIndex) and "date" not in table:
        table = table.reset_index(names="date")
    table = table.rename(columns=lambda name: name_key(str(name))).dropna(how="all")
    if "event" not in table or not set(DATE_NAMES) & set(table.columns):
        raise DataError(f"The table of events has {format_names(table.columns) or 'no columns'}. {_LAYOUT}")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The table of events has two columns called {twice!r}. Keep one.")
    if table.empty:
        raise DataError("The table of events has no rows. Check how it was read or filtered.")
    return table


def _is_filled(cell: Any, blanks: set[str] = MISSING) -> bool:
    return not pd.isna(cell) and str(cell).strip().lower() not in blanks


def _column(table: pd.DataFrame, names: Any) -> list[Any]:
    """The first of these that the table has, or else empty cells."""
    found = next((name for name in names if name in table), None)
    return [None] * len(table) if found is None else table[found].tolist()


def _stamps(table: pd.DataFrame) -> pd.DatetimeIndex:
    name = next(name for name in DATE_NAMES if name in table)
    if (is_empty := table[name].isna()).any():
        raise DataError(
            f"An event {table['event'][is_empty].iloc[0]!r} has no date. Give it one, or drop it."
        )
    if (stamps := as_stamps(parse_dates(pd.Index(table[name])))) is None:
        advice = remedy("Convert them with pd.to_datetime.", "Write them as 2024-01-31.")
        raise DataError(f"The events' column {name!r} does not hold dates throughout. {advice}")
    return stamps


def _times(table: pd.DataFrame, stamps: pd.DatetimeIndex) -> list[str]:
    """From the column `when`, or else from the time of day in a stamp."""
    dating = next(name for name in DATE_NAMES if name in table)
    cells = _column(table, [name for name in _WHEN_NAMES if name != dating])
    times = [_time(cell, stamps, row) if _is_filled(cell) else "" for row, cell in enumerate(cells)]
    for row in times_of_day(stamps).nonzero()[0]:
        stamped = stamps[row].strftime("%H:%M:%S%:z")
        if not times[row]:
            times[row] = stamped
        elif stamps.tz is not None and times[row] in _WORDS:
            times[row] += f" {stamped}"
    return times


def _time(cell: Any, stamps: pd.DatetimeIndex, row: int) -> str:
    text = tidy(cell)
    if _WORD_AND_STAMP.fullmatch(text):
        return text
    if (meaning := _MEANINGS.get(re.sub(r"[\W_]", "", text))) is not None:
        return meaning
    if twelve := _TWELVE_HOURS.fullmatch(text):
        hour, minutes, half = twelve.groups()
        text = f"{int(hour) % 12 + (12 if half == 'p' else 0)}{minutes or ':00'}"
    try:
        if ":" in text:
            return datetime.time.fromisoformat(re.sub(r"^\d:", r"0\g<0>", text.upper())).isoformat()
    except ValueError:
        pass
    raise DataError(
        f"The event of {format_date(stamps[row])} has {str(cell)!r} in its column 'when'. Write 'before' the "
        "open, 'after' the close, a time on the market's clock such as 16:05, or nothing."
    )
