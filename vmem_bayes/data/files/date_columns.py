"""Which columns date the rows, and the order that they put the rows in."""

import contextlib
import re
from collections.abc import Sequence

import pandas as pd

from vmem_bayes.data.files.cells import filled, listing, tidy
from vmem_bayes.data.files.dates import CLOCK, is_date, read_dates
from vmem_bayes.data.files.layout import Table, name_key
from vmem_bayes.data.time.stamps import DATE_NAMES
from vmem_bayes.errors import DataWarning, FileFormatError, option, remedy, warn

# These choose among several columns of dates, and may head Unix time. They do not mark a row as the header.
_MORE_DATE_NAMES = [
    "opentime",
    "timeopen",
    "tradingdate",
    "date1",
    "日期",
    "交易日期",
    "日付",
    "дата",
    "tarih",
]
_MORE_DATE_NAMES += ["unix", "unixtimestamp"]
_TIME_NAMES = {"time", "timem", "tradetime", "timestamp", "zeit", "uhrzeit", "heure", "hora"}


def find_date_columns(table: Table, wanted: Sequence[str]) -> list[int]:
    """The positions of the columns that make up the time stamp."""
    for name in wanted:
        if tidy(name) not in table.names:
            names = listing(filter(None, table.names))
            raise FileFormatError(
                f"there is no column {name!r}. Pass {option('date_column')} with one of {names}."
            )
    chosen = [table.names.index(tidy(name)) for name in wanted] or [_detect(table)]
    if len(chosen) == 1 and not _holds_clock(table.column(chosen[0]), ".*" + CLOCK + ".*", midnight=False):
        named = (n for n, name in enumerate(table.names) if name_key(name) in _TIME_NAMES and n != chosen[0])
        chosen += [n for n in named if _holds_clock(table.column(n), CLOCK + ".*|[0-2][0-9]{5}")][:1]
    return chosen


def may_date(name: str) -> bool:
    """Whether a column of this name may turn out to hold the dates or the times."""
    return name_key(name) in (*DATE_NAMES, *_MORE_DATE_NAMES, *_TIME_NAMES)


def _no_dates() -> str:
    return remedy("date_column=False", "--date-column none")


def warn_if_backwards(table: Table, dayfirst: bool | None) -> None:
    """Numbered rows keep the file's order, so say if a column of dates shows it to be newest first."""
    for position, name in enumerate(table.names):
        cells = table.column(position)
        if not _holds_dates(cells, name_key(name) in DATE_NAMES):
            continue
        readings = _possible_readings(filled(cells), dayfirst)
        if readings and all(_runs_backwards(pd.Index(stamps)) for stamps in readings):
            warn(
                f"Column {cells.name!r} runs from newest to oldest, and {_no_dates()} keeps that "
                f"order, so time runs backwards. Pass {option('date_column', cells.name)} to sort the rows.",
                DataWarning,
            )
            return


def _possible_readings(cells: pd.Series, dayfirst: bool | None) -> list[pd.Series]:
    """The cells that are dates, under each order of day and month that can be meant."""
    ends = pd.concat([cells.head(200), cells.iloc[200:].tail(200)])
    dates = ends[ends.astype("str").map(is_date).astype(bool)]
    readings = []
    for order in (True, False) if dayfirst is None else (dayfirst,):
        with contextlib.suppress(FileFormatError):
            readings.append(read_dates(dates, order))
    return readings


def _runs_backwards(stamps: pd.Index) -> bool:
    later = stamps[1:]
    earlier = stamps[:-1]
    return bool((later < earlier).sum() > (later > earlier).sum())


def _sample(cells: pd.Series) -> pd.Series:
    return filled(cells.head(200)).astype("str")


def _holds_clock(cells: pd.Series, pattern: str, midnight: bool = True) -> bool:
    sample = _sample(cells)
    found = sample.str.fullmatch(pattern) & (midnight | ~sample.str.contains("[T ]00:00(?::00|$)"))
    return 2 * found.sum() > len(sample)


def _detect(table: Table) -> int:
    """A column of dates with a usual name, the only column of dates, or a usual name over counts."""
    keys = [name_key(name) for name in table.names]
    named = [n for name in (*DATE_NAMES, *_MORE_DATE_NAMES) for n, key in enumerate(keys) if key == name]
    dated = [n for n in range(len(keys)) if _holds_dates(table.column(n), n in named)]
    found = [n for n in named if n in dated][:1] or dated or named[:1]
    if len(found) > 1:
        names = listing(table.column(n).name for n in found)
        raise FileFormatError(
            f"several columns hold dates. Pass {option('date_column')} with one of {names}."
        )
    if not found:
        raise FileFormatError(
            f"no date column was found among {listing(table.names)}. Name it with "
            f"{option('date_column')}, or pass {_no_dates()} to number the rows."
        )
    if (
        not (dated or table.epoch)
        and keys[found[0]] != "date"
        and _sample(table.cells[found[0]]).str.fullmatch(r"\d{5}([.,]\d+)?").any()
    ):
        raise FileFormatError(
            f"column {table.names[found[0]]!r} could count spreadsheet days or seconds since midnight. "
            f"Name it with {option('date_column')} for days, or pass {_no_dates()}."
        )
    twins = [n for n in named if table.names[n] == table.names[found[0]]]
    if any(not table.cells[n].equals(table.cells[found[0]]) for n in twins if n != found[0]):
        raise FileFormatError(
            f"several columns are named {table.names[found[0]]!r} and their dates differ. "
            "Save each series in a file of its own, or on one column of dates."
        )
    return found[0]


def _holds_dates(cells: pd.Series, named: bool) -> bool:
    sample = _sample(cells).head(20)
    share = sample.map(is_date).mean() if len(sample) else 0
    # A volume of 20,070,103 shares is no date, so bare digits must all be dates.
    return share == 1 if sample.str.isdigit().all() and not named else share >= 0.5


def read_stamps(table: Table, positions: list[int], dayfirst: bool | None) -> pd.Series:
    """The time stamp of each row, joined from its columns."""
    first, *others = (table.column(n) for n in positions)
    if others:
        first = first.astype("str").str.replace(r"[T ]00:00(?::00(?:\.0+)?)?$", "", regex=True)
    for cells in others:
        part = cells.astype("str").str.replace(r"^([0-9]{2})([0-9]{2})([0-9]{2})$", r"\1:\2:\3", regex=True)
        first = (first + " " + part.where(part != "")).rename(f"{first.name} + {cells.name}")
    return read_dates(first, dayfirst, table.epoch)


def is_dayfirst(cells: pd.Series, stamps: pd.Series) -> bool | None:
    """The order in which these cells were read, or None if their spelling leaves none open."""
    telling = stamps[stamps.dt.day != stamps.dt.month]
    if telling.empty:
        return None
    spelt = re.match(r"\s*(\d\d?)[-/. ]\d\d?[-/. ]\d\d", str(cells[telling.index[0]]))
    return None if spelt is None else int(spelt[1]) != telling.iloc[0].month


def oldest_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort by time. A newest-first file is reversed first, so trades that share a stamp keep their order."""
    if _runs_backwards(frame.index):
        frame = frame.iloc[::-1]
    return frame.sort_index(kind="stable")
