"""One asset's bars within the market's hours. A closing auction counts as part of the last bar."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.prices.columns import find_columns
from vmem_bayes.data.prices.names import candidates, volume_in
from vmem_bayes.data.prices.ohlcv import tidied
from vmem_bayes.data.prices.rows import Sieve
from vmem_bayes.data.time.calendars import calendar_around
from vmem_bayes.data.time.inference import infer_timeline, warn_of_doubts
from vmem_bayes.data.time.saving import timeline_from
from vmem_bayes.data.time.stamps import HOUR, require_stamps
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataError, DataWarning, option, remedy, warn

AUCTION_DELAY = HOUR / 6
"""A closing auction is reported within this time of the close."""
_MOST_OUTSIDE = 0.25
"""Of the volume. More than this outside the hours means that they are wrong."""
_AN_HOURS_SHARE = 0.08
"""Of a day's volume. The first and the last hour each have more."""
_DAYS_IN_A_ROW = 3
SUMS = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}


@dataclass(frozen=True)
class Sessions:
    bars: pd.DataFrame
    """Those of `SUMS` that the table has, by the labels that it gave them."""
    timeline: Timeline
    days: pd.DatetimeIndex
    starts: np.ndarray
    """The time of day of each bar. `opens` and `closes` are those of its session."""
    opens: np.ndarray
    closes: np.ndarray
    columns: Mapping[str, Hashable]
    notes: list[str]
    has_earlier_rows: bool
    """Whether the table begins outside the hours. `has_later_rows` says the same of its end."""
    has_later_rows: bool


def _values(table: pd.DataFrame, names: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Hashable]]:
    """Checked, with a column for each role."""
    has_range = all(names.get(role) or candidates(table.columns, role) for role in ("high", "low"))
    found = find_columns(table, {**names, "adjusted_close": False}, with_range=has_range)
    values = found.values
    if opens := candidates(table.select_dtypes("number").columns, "open"):
        values = values.assign(open=table[opens[0]].astype(float))
    sieve = Sieve("missing")
    values = sieve.priced(values, found.names | {"open": opens[0] if opens else "open"})
    return values.dropna(how="all")[[role for role in SUMS if role in values]], found.names


def _hours(timeline: Timeline, days: pd.DatetimeIndex, starts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each bar's open and close, and whether it lies within a break.

    Without an exchange, the usual bars show them.
    """
    usual = [hours or max(timeline.hours, key=len) for hours in timeline.hours]
    opens = np.array([hours[0][0] for hours in usual])[days.day_of_week]
    closes = np.array([hours[-1][1] for hours in usual])[days.day_of_week]
    calendar = timeline.calendar
    if not (calendar and calendar.has_hours):
        return opens, closes, np.zeros(len(days), bool)
    is_known = calendar.knows(days)
    opens = np.where(is_known, calendar.on(days, calendar.opens), opens)
    closes = np.where(is_known, calendar.on(days, calendar.closes), closes)
    in_break = (starts > calendar.on(days, calendar.break_starts)) & (
        starts + timeline.bar <= calendar.on(days, calendar.break_ends)
    )
    return opens, closes, in_break


def _as_before(index: pd.Index, calendar: str | None, entries: Mapping[str, Any]) -> Timeline:
    """A night's few bars cannot show the hours or the clock, so those of the first download hold."""
    stamps = require_stamps(index, "An update from bars").sort_values()
    timeline = timeline_from(entries, calendar_around(calendar, stamps) if calendar else None)
    timeline.check_bar_length(index, "the download")
    return timeline


def read_sessions(
    table: pd.DataFrame,
    names: Mapping[str, Any],
    calendar: str | None,
    time_zone: str | None,
    stamped_at: Any,
    earlier: Mapping[str, Any] | None,
) -> Sessions:
    """`earlier` has the entries of the timeline of an earlier download."""
    table = tidied(table)
    if earlier:
        timeline = _as_before(table.index, calendar, earlier)
    else:
        traded = volume_in(table, names.get("volume"))
        timeline = infer_timeline(table.index.unique(), calendar, time_zone, stamped_at, traded)
    if timeline.kind != "bar":
        advice = {
            "event": "Make bars from trades with bars_from_trades.",
            "undated": "Give them their times.",
        }
        other = remedy("Daily prices go to from_ohlcv.", "Leave out --to.")
        raise DataError(f"The rows are not bars within the day. {advice.get(timeline.kind, other)}")
    warn_of_doubts(timeline, table.index)
    values, columns = _values(table, names)
    days, starts = timeline.days(values.index), timeline.times(values.index)
    opens, closes, in_break = _hours(timeline, days, starts)
    is_inside = (starts + timeline.bar > opens) & (starts < closes) & ~in_break
    if not is_inside.any():
        raise DataError(
            f"No bar lies within the market's hours. Check {option('calendar')} and {option('time_zone')}."
        )
    notes = []
    if "volume" in values:
        volume = values["volume"].fillna(0.0)
        typical = volume.where(is_inside).groupby(days).transform("median")
        is_auction = ((starts >= closes) & (starts < closes + AUCTION_DELAY) & (volume > typical)).to_numpy()
        notes = _account(volume, is_inside, is_auction)
        if not (timeline.calendar and timeline.calendar.has_hours):
            _warn_of_moved_hours(volume, days, ~is_inside & ~is_auction)
        values = _with_auctions(values, days, is_inside, is_auction)
    return Sessions(
        values[is_inside],
        timeline,
        days[is_inside],
        starts[is_inside],
        opens[is_inside],
        closes[is_inside],
        columns,
        notes,
        has_earlier_rows=not is_inside[0],
        has_later_rows=not is_inside[-1],
    )


def _account(volume: pd.Series, is_inside: np.ndarray, is_auction: np.ndarray) -> list[str]:
    """Where the volume outside the hours goes."""
    notes = []
    if is_auction.any():
        notes.append(f"{is_auction.sum():,} large bar(s) just after the close count as its auction.")
    if (is_outside := ~is_inside & ~is_auction).any():
        share = volume[is_outside].sum() / volume.sum()
        notes.append(
            f"Left out {is_outside.sum():,} bar(s) outside the hours, with {share:.1%} of the volume."
        )
        if share > _MOST_OUTSIDE:
            warn(
                f"{notes[-1]} They begin with {some_dates(volume.index, is_outside)}. If the hours are "
                f"wrong, check {option('calendar')} and {option('time_zone')}.",
                DataWarning,
            )
    return notes


def _warn_of_moved_hours(volume: pd.Series, days: pd.DatetimeIndex, is_outside: np.ndarray) -> None:
    """Hours that the bars alone have shown go wrong when the clocks change. A day of news is no sign."""
    shares = volume.where(is_outside, 0.0).groupby(days).sum() / volume.groupby(days).sum()
    is_cut = shares > _AN_HOURS_SHARE
    if is_cut.iloc[-1] or (is_cut.rolling(_DAYS_IN_A_ROW).mean() == 1).any():
        warn(
            f"Over {_AN_HOURS_SHARE:.0%} of the volume lies outside the usual hours, and is left out, on "
            f"{some_dates(shares.index, is_cut)}. If the clocks have changed, the hours are wrong: name the "
            f"exchange with {option('calendar')}.",
            DataWarning,
        )


def _with_auctions(
    values: pd.DataFrame, days: pd.DatetimeIndex, is_inside: np.ndarray, is_auction: np.ndarray
) -> pd.DataFrame:
    """Each day's last bar gains its auction's volume, and its price too if the auction has only one."""
    values = values.copy()
    last_inside = np.maximum.accumulate(np.where(is_inside, np.arange(len(values)), 0))
    for row in np.flatnonzero(is_auction):
        auction = values.iloc[row]
        last = values.index[last_inside[row]]
        values.loc[last, "volume"] = np.nansum([values.loc[last, "volume"], auction["volume"]])
        if "high" in values and auction["high"] == auction["low"]:
            values.loc[last, "close"] = auction["close"]
            values.loc[last, "high"] = max(values.loc[last, "high"], auction["close"])
            values.loc[last, "low"] = min(values.loc[last, "low"], auction["close"])
    return values
