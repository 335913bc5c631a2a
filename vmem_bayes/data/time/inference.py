"""Infer a table's timeline from its stamps, and say what was decided."""

import calendar as names
from dataclasses import replace

import numpy as np
import pandas as pd

from vmem_bayes.data.time import hours, long_rows, zones
from vmem_bayes.data.time.calendars import Calendar, calendar_around
from vmem_bayes.data.time.sides import stamped_side
from vmem_bayes.data.time.stamps import (
    DAY,
    HOUR,
    as_stamps,
    format_time,
    in_zone,
    midnights,
    require_stamps,
    seconds,
    spans,
    times_of_day,
    wall_clock,
    zone_name,
)
from vmem_bayes.data.time.timeline import TRADING_DAYS_A_YEAR, Side, Timeline
from vmem_bayes.errors import DataError, DataWarning, SpecError, option, remedy, warn

_RECENT_DAYS = 120
"""Markets have moved their weekends, so only these trading days show the week."""


def check_zone(name: object) -> None:
    try:
        pd.Timestamp(0, tz=name if isinstance(name, str | None) else "")
    except (ValueError, KeyError, IndexError):
        raise SpecError(
            f"Unknown time zone {name!r}. Use a name such as 'America/New_York' or 'UTC'."
        ) from None


def infer_timeline(
    index: pd.Index,
    calendar: str | None = None,
    time_zone: str | None = None,
    stamped_at: Side | None = None,
    volume: pd.Series | None = None,
) -> Timeline:
    """The options are the model's of those names. The rows' `volume` shows which bar holds the open."""
    if calendar is None:
        return timeline_with(index, None, time_zone, stamped_at)
    stamps = require_stamps(index, option("calendar", calendar))
    sessions = calendar_around(calendar, stamps.sort_values())
    timeline = timeline_with(index, sessions, time_zone, stamped_at, volume)
    if timeline.is_longer_than_a_day:
        raise DataError(
            f"The rows are about {(stamps[1:] - stamps[:-1]).median().days} days apart, and a calendar is "
            f"for daily rows or bars. {remedy('Leave it out.', 'Pass --calendar none.')}"
        )
    return timeline


def timeline_with(
    index: pd.Index,
    calendar: Calendar | None,
    time_zone: str | None = None,
    stamped_at: Side | None = None,
    volume: pd.Series | None = None,
) -> Timeline:
    stamps = as_stamps(index)
    if stamps is None or not len(stamps):
        return Timeline()
    stamps = stamps.sort_values()
    gaps = seconds(stamps[1:] - stamps[:-1])
    gaps = gaps[gaps > 0]
    if len(gaps) and np.mean(gaps < hours.WITHIN_A_DAY) > 0.3:
        return _intraday(stamps, gaps, calendar, time_zone, stamped_at, volume)
    if time_zone and stamps.tz is None:
        timeline = _on_clock(stamps, calendar, time_zone)
    else:
        timeline = _in_zone(stamps, calendar, time_zone or zones.zone_of_dates(stamps, calendar))
    gap = round(np.median(gaps) / DAY) if len(gaps) > 1 else 1
    if gap > long_rows.LONGEST_DAILY_GAP:
        kind, per_year = long_rows.kind_of(gap)
        return replace(timeline, kind=kind, per_year=per_year)
    return _with_week(replace(timeline, kind="day"), stamps)


def _in_zone(stamps: pd.DatetimeIndex, calendar: Calendar | None, zone: str | None) -> Timeline:
    """On the clock of `zone`, with any stamps that have none taken as UTC. None is the stamps' own clock."""
    if zone is None:
        return Timeline(zone=zone_name(stamps), calendar=calendar)
    return Timeline(zone=zone, naive_zone="UTC" if stamps.tz is None else None, calendar=calendar)


def _on_clock(stamps: pd.DatetimeIndex, calendar: Calendar | None, time_zone: str | None) -> Timeline:
    """On the exchange's clock if there is one, and otherwise on the user's."""
    zone = calendar.zone if calendar and calendar.has_hours else time_zone
    if stamps.tz is not None and time_zone not in (None, zone, zone_name(stamps)):
        warn(
            f"The stamps have a zone, and the calendar has the clock of {zone}, so "
            f"{option('time_zone', time_zone)} changes nothing. If the stamps' zone is wrong, remove it "
            f"first.",
            DataWarning,
        )
    naive_zone = time_zone if stamps.tz is None and time_zone != zone else None
    return Timeline(zone=zone, naive_zone=naive_zone, calendar=calendar)


def _intraday_clock(
    stamps: pd.DatetimeIndex, bar: float, calendar: Calendar | None, time_zone: str | None
) -> Timeline:
    if time_zone is None and not (calendar and calendar.has_hours):
        never_pauses = calendar and calendar.name == "24/7" and stamps.tz is not None
        return _in_zone(
            stamps, calendar, zones.zone_of_hours(stamps, bar) or ("UTC" if never_pauses else None)
        )
    if time_zone is None and calendar and stamps.tz is None:
        as_local = _share_in_session(stamps, calendar)
        as_utc = _share_in_session(wall_clock(in_zone(stamps, calendar.zone)), calendar)
        # Hours before and after the market lower both shares, but a change of the clocks still shows.
        fits_as_well = as_utc > as_local - 0.02
        if as_utc > max(0.9, as_local + 0.02) or (fits_as_well and zones.zone_of_hours(stamps, bar)):
            time_zone = "UTC"
    return _on_clock(stamps, calendar, time_zone)


def _share_in_session(clock: pd.DatetimeIndex, calendar: Calendar) -> float:
    days = midnights(clock)
    times = times_of_day(clock)
    return float(
        np.mean(calendar.is_trading(days, times) | calendar.is_trading(days + spans(DAY), times - DAY))
    )


def _intraday(
    stamps: pd.DatetimeIndex,
    gaps: np.ndarray,
    calendar: Calendar | None,
    time_zone: str | None,
    stamped_at: Side | None,
    volume: pd.Series | None,
) -> Timeline:
    bar = hours.bar_length(gaps)
    is_on_a_grid = stamps.is_unique and np.mean(gaps == bar) > 0.3
    timeline = _intraday_clock(stamps, bar if is_on_a_grid else 0.0, calendar, time_zone)
    clock = timeline.clock(stamps)
    if is_on_a_grid and _recur_daily(clock, np.mean(gaps == bar)):
        by_clock = None if volume is None else volume.set_axis(timeline.clock(volume.index))
        side = stamped_at or stamped_side(clock, bar, calendar, by_clock)
        timeline = replace(timeline, kind="bar", bar=bar, side=side)
    else:
        timeline = replace(timeline, kind="event")
    starts = clock - spans(bar) if timeline.side == "end" else clock
    timeline = replace(timeline, day_start=hours.day_start(starts, timeline.bar, calendar))
    return _with_week(hours.with_hours(timeline, stamps), stamps)


def _recur_daily(clock: pd.DatetimeIndex, share_a_bar_apart: float) -> bool:
    """Whether most rows are at times that most days have, unlike trades that are stamped to the second."""
    days = midnights(clock).nunique()
    _, which, counts = np.unique(times_of_day(clock), return_inverse=True, return_counts=True)
    share_usual = np.mean(counts[which] > days / 2)
    return bool(
        share_a_bar_apart > 0.9
        or (days > 2 and share_usual > 0.9)
        or min(share_usual, share_a_bar_apart) > 0.6
    )


def _with_week(timeline: Timeline, stamps: pd.DatetimeIndex) -> Timeline:
    """With the weekdays that trade, and the rows in a year."""
    days, rows = np.unique(timeline.days(stamps), return_counts=True)
    counts = np.bincount(pd.DatetimeIndex(days[-_RECENT_DAYS:]).day_of_week, minlength=7)
    if days[-1] - days[0] >= np.timedelta64(6, "D"):
        weekdays = np.flatnonzero(counts >= 0.4 * counts.max())
    else:
        weekdays = np.union1d(timeline.weekdays, np.flatnonzero(counts))
    days_a_year = long_rows.DAYS_A_YEAR if counts.min() > 0.1 * counts.sum() else TRADING_DAYS_A_YEAR
    rows_a_day = float(np.median(rows)) if timeline.is_intraday else 1
    return replace(timeline, weekdays=tuple(weekdays.tolist()), per_year=rows_a_day * days_a_year)


def warn_of_doubts(timeline: Timeline, index: pd.Index) -> None:
    """Of rows that disagree with the calendar, and of stamps that were given a zone."""
    timeline.warn_of_unknown_days(index)
    calendar = timeline.calendar
    if calendar and calendar.has_hours and timeline.is_intraday:
        known = index[calendar.knows(timeline.days(index))]
        if len(known) and _share_in_session(timeline.clock(known), calendar) < 0.25:
            warn(
                f"Few rows lie within the hours of calendar {calendar.name!r}, on the clock of "
                f"{calendar.zone}. If the stamps are in another zone, name it with {option('time_zone')}.",
                DataWarning,
            )


def _format_length(length: float) -> str:
    for unit, size in (("hour", HOUR), ("minute", 60)):
        if length % size == 0:
            return f"{length / size:g}-{unit}"
    return f"{length:g}-second"


def _format_weekdays(weekdays: tuple[int, ...]) -> str:
    if len(weekdays) == len(names.day_name):
        return "every day"
    firsts = [day for day in weekdays if (day - 1) % 7 not in weekdays]
    if len(firsts) > 1:
        return "on " + ", ".join(names.day_name[day] for day in weekdays)
    return f"{names.day_name[firsts[0]]} to {names.day_name[(firsts[0] + len(weekdays) - 1) % 7]}"


def is_as_stamped(timeline: Timeline, index: pd.Index) -> bool:
    """Whether the rows are days or longer, with the dates that their stamps show."""
    if timeline.kind == "undated":
        return True
    return not timeline.is_intraday and timeline.days(index).equals(Timeline().days(index))


def describe(timeline: Timeline) -> str:
    """One line, with the options that change it."""
    rows = f"{timeline.unit}s"
    if timeline.kind == "bar":
        usual = timeline.hours[timeline.weekdays[len(timeline.weekdays) // 2]]
        rows = (
            f"{_format_length(timeline.bar)} bars from {format_time(usual[0][0])} to "
            f"{format_time(usual[-1][1])}, stamped at their {timeline.side} ({option('stamped_at')})"
        )
    clock = f"on the clock of {timeline.zone}" if timeline.zone else "on the stamps' own clock"
    if timeline.naive_zone:
        clock += f", with the stamps taken as {timeline.naive_zone}"
    if timeline.calendar and timeline.calendar.has_hours:
        days = f"in the sessions of {timeline.calendar.name}"
    else:
        days = _format_weekdays(timeline.weekdays)
    days = "" if timeline.is_longer_than_a_day else f", {days} ({option('calendar')})"
    return f"The rows are {rows}, {clock} ({option('time_zone')}){days}."
