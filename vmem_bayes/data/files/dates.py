"""Dates and times in their usual spellings, with the order of day and month settled for a whole column.

General date parsers decide cell by cell, and so read 01/02 and 13/02 in different orders.
"""

import re
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vmem_bayes.data.files.cells import is_text, locate, refuse
from vmem_bayes.data.time.numbered import STATA, from_clock_counts, from_day_counts
from vmem_bayes.data.time.stamps import are_plain_dates, in_zone, wall_clock
from vmem_bayes.errors import FileFormatError, option

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: number for number, name in enumerate(_NAMES.split(), 1) for n in (3, 4, len(name))}
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_SPELLING = re.compile(r"(\d+|[a-z]+)[-/., 年년]*")

CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[aApP]\.?[mM]\.?)?"
_STAMP = (
    r"^(?P<day>.*?)(?:(?:t|[ ,_:]+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+](?:0[0-9]|1[0-4])(?::?[0-5][0-9])?)?)?$"
)
_COMPACT = (r"^([0-9]{8})[t ]?([0-9]{2})([0-9]{2})([0-9]{2})(z?)$", r"\1 \2:\3:\4\5")
# Most cells are one of these two, which spares them the parser.
_NO_DATE = re.compile(r"\D*|\d{1,6}|\d+[.,]\d+|\d+ \d+")
_SAFE_ISO = re.compile(
    r"[12][0-9]{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])(?:[T ][0-9]{2}:[0-9]{2}:[0-9]{2})?"
)
_NOT_A_DATE = "is not a date. Correct it, as in 2007-01-03 or 2007-01-03 09:30:00-05:00, or remove the row."


def _day(spelling: str, order: str) -> date | None:
    """One spelling of a day or a month. `order`, such as 'dmy', counts only where the text leaves it open."""
    text = _WEEKDAY.sub("", spelling).strip(" ,.日일").replace("月", "-").replace("월", "-")
    if compact := re.fullmatch(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)?(?:[.,]0+)?", text):
        text = "-".join(filter(None, compact.groups()))
    if taiwanese := re.fullmatch(r"(1[0-4]\d)(/\d\d/\d\d)", text):  # Year 1 of the Republic is 1912.
        text = f"{int(taiwanese[1]) + 1911}{taiwanese[2]}"
    parts = _SPELLING.findall(text)
    if _SPELLING.sub("", text) or len(parts) not in (2, 3):
        return None
    shape = "".join("m" if part in _MONTHS else "Y" if len(part) == 4 else "n" for part in parts)
    orders = {"nnn": order, "nnY": order, "Ynn": "ymd", "Ymn": "ymd", "nmY": "dmy", "mnY": "mdy"}
    orders |= {"nmn": "dmy", "mnn": "mdy", "Yn": "ym", "Ym": "ym", "mY": "my"}
    try:
        fields = dict(zip(orders[shape], parts, strict=True))
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            # Market data lie in the past, so take the latest century that does not run far ahead.
            year += (date.today().year + 1 - year) // 100 * 100
        month = _MONTHS.get(fields["m"]) or int(fields["m"])
        return date(year, month, int(fields.get("d", 1))) if year >= 1000 else None
    except (KeyError, ValueError):
        return None


def is_date(cell: str) -> bool:
    """Whether one cell spells a date, and could not as well be a price."""
    if len(cell) > 60 or _NO_DATE.fullmatch(cell):
        return False
    if _SAFE_ISO.fullmatch(cell):
        return True
    stamp = re.match(_STAMP, re.sub(*_COMPACT, " ".join(cell.lower().split())))
    return stamp is not None and any(_day(stamp["day"], order) for order in ("dmy", "mdy"))


def read_dates(cells: pd.Series, dayfirst: bool | None, epoch: str | None = None) -> pd.Series:
    """A column of dates as time stamps, in microseconds unless they need more."""
    empty = cells.isna() | (cells == "")
    refuse(cells, empty, "is an empty date. Fill it in, or remove the row.")
    if pd.api.types.is_datetime64_any_dtype(cells):
        stamps = cells
        if stamps.dt.tz is not None and are_plain_dates(stamps):
            stamps = pd.Series(wall_clock(pd.DatetimeIndex(stamps)), stamps.index)
    else:
        cells = cells if is_text(cells) else cells.astype("str")
        stamps = _read_text(cells, dayfirst, epoch)
    refuse(cells, stamps.isna(), _NOT_A_DATE)
    return stamps if stamps.dt.unit == "ns" and stamps.dt.nanosecond.any() else stamps.dt.as_unit("us")


def _read_text(cells: pd.Series, dayfirst: bool | None, epoch: str | None) -> pd.Series:
    if (stamps := _read_plain_iso(cells)) is not None:
        return stamps
    if (counted := _read_count(cells, epoch)) is not None:
        return counted
    text = cells.str.lower().str.replace("[\\s\xa0\u202f]+", " ", regex=True)
    found = pc.extract_regex(pa.array(text.str.replace(*_COMPACT, regex=True)), _STAMP)
    parts = pa.table(found).to_pandas().set_axis(cells.index)
    local = _read_days(cells, parts["day"], dayfirst) + _read_clock(cells, parts)
    zoned = parts["zone"] != ""
    # A zone on midnight is how daily bars are exported. In UTC, Tokyo's would fall on the day before.
    if not zoned.any() or are_plain_dates(local):
        return local
    refuse(cells, ~zoned, "has no time zone, but other rows have one. Give every row a zone, or none.")
    offsets = parts["zone"].map({zone: _offset(zone) for zone in parts["zone"].unique()})
    return _from_utc(local - pd.to_timedelta(offsets, unit="min"))


def _read_plain_iso(cells: pd.Series) -> pd.Series | None:
    """ISO dates or times without zones, which Arrow reads quickly. None for anything else."""
    text = pa.array(cells)
    lengths = pc.min_max(pc.binary_length(text)).as_py()
    if lengths["min"] < len("2007-01-03"):
        return None
    kind = pa.timestamp("us" if lengths["max"] <= len("2007-01-03 09:30:00.000000") else "ns")
    try:
        pc.cast(text[:1], kind)  # Failing on a long column is slow.
        stamps = pc.cast(text, kind)
    except pa.ArrowInvalid:
        return None
    return pd.Series(stamps.to_numpy(zero_copy_only=False), cells.index, name=cells.name)


def _read_count(cells: pd.Series, epoch: str | None) -> pd.Series | None:
    """Dates given as counts, whose sizes hardly overlap: years, days and Unix time."""
    if cells.str.fullmatch(r"(?:1[89]|2[01])[0-9]{2}").all():
        return pd.to_datetime(cells, format="%Y")
    if not cells.str.fullmatch(r"-?(?:0|[1-9][0-9]{0,20})(?:[.,][0-9]+|e-[0-9]+)?").all():
        return None
    if cells.str.fullmatch(r"(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[0-9]{4}|[0-9]{6})?").all():
        return None  # They spell their dates.
    is_whole = cells.str.fullmatch(r"-?(?:[0-9]{1,18}|[1-8][0-9]{18})").all()
    counts = cells.map(int).astype("int64") if is_whole else cells.str.replace(",", ".").astype(float)
    if (days := from_day_counts(counts, epoch)) is not None:
        return days
    stamps = from_clock_counts(counts, epoch)
    return stamps if stamps is None or epoch == STATA or are_plain_dates(stamps) else _from_utc(stamps)


def _from_utc(clock: pd.Series) -> pd.Series:
    return pd.Series(in_zone(pd.DatetimeIndex(clock), "UTC"), clock.index)


def _read_days(cells: pd.Series, days: pd.Series, dayfirst: bool | None) -> pd.Series:
    codes, spellings = days.factorize()

    def read(order: str) -> pd.Series:
        parsed = np.array([_day(spelling, order) for spelling in spellings], dtype="datetime64[us]")
        return pd.Series(parsed[codes], index=cells.index)

    either_order = f"{option('dayfirst', True)} or {option('dayfirst', False)}"
    dmy = read("dmy")
    mdy = read("mdy")
    refuse(cells, dmy.isna() & mdy.isna(), _NOT_A_DATE)
    if dayfirst is not None:
        chosen = dmy if dayfirst else mdy
        problem = f"is not a date with {option('dayfirst', bool(dayfirst))}. Correct it, or the option."
        refuse(cells, chosen.isna(), problem)
        return chosen
    if dmy.hasnans and mdy.hasnans:
        raise FileFormatError(
            f"{locate(cells, mdy.isna())} has the day first, but {locate(cells, dmy.isna())} has the month "
            "first. Write all dates in one order."
        )
    if not (dmy.hasnans or mdy.hasnans):
        problem = f"could have the day or the month first. Pass {either_order}."
        refuse(cells, dmy != mdy, problem)
    chosen = mdy if dmy.hasnans else dmy
    if spellings.str.fullmatch(r"[0-9]{2}\W[0-9]{1,2}\W[0-9]{2}").all():
        ymd = read("ymd")
        if not ymd.hasnans and ymd.max() - ymd.min() < chosen.max() - chosen.min():
            problem = (
                f"could have the year first. Write years in full, or if they come last pass {either_order}."
            )
            refuse(cells, ymd != chosen, problem)
    return chosen


def _read_clock(cells: pd.Series, parts: pd.DataFrame) -> pd.Series:
    hour, minute, second, nanoseconds = (
        digits.astype("int64[pyarrow]").astype("int64")
        for digits in (
            *("0" + parts[name] for name in ("hour", "minute", "second")),
            parts["fraction"].str.ljust(9, "0"),
        )
    )
    twelve = parts["half"] != ""
    refuse(cells, (hour > np.where(twelve, 12, 23)) | (minute > 59) | (second > 59), _NOT_A_DATE)
    hour = hour.mask(twelve, hour % 12 + 12 * parts["half"].str.startswith("p"))
    clock = pd.to_timedelta(((hour * 60 + minute) * 60 + second) * 10**9 + nanoseconds, unit="ns")
    return clock if (nanoseconds % 1000).any() else clock.dt.as_unit("us")


def _offset(zone: str) -> int:
    """Minutes east of Greenwich."""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:]))
