"""Which trading day and which time of that day a stamp belongs to, and which stamps come next."""

import calendar as names
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import comparable, format_date
from vmem_bayes.data.time import long_rows
from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.stamps import (
    HOUR,
    format_time,
    in_zone,
    midnights,
    moments,
    require_stamps,
    seconds,
    spans,
    wall_clock,
)
from vmem_bayes.errors import DataError, DataWarning, option, remedy, warn

type Side = Literal["start", "end"]
type Hours = tuple[tuple[float, float], ...]
"""Stretches of trading, each from its open to its close."""

TRADING_DAYS_A_YEAR = 252
_AN_INSTANT = pd.Timedelta(microseconds=1)
_LONGEST_HOLIDAY = 6
"""Trading days. Without a calendar, only a longer stretch without rows counts as skipped."""
_GAPS_TO_SHOW_LONGER_BARS = 5
"""Fewer long gaps may be a thin stock's absent bars."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """It is inferred from the rows that a model is built on. Later rows never change it.

    Times are seconds on the market's clock from the midnight of the trading day's date. They are negative on
    the evening before it. The defaults read every stamp on its own clock, and cut days at midnight.
    """

    kind: str = "undated"
    """ "event", "bar" or "day", one of `long_rows.KINDS`, or "undated"."""
    zone: str | None = None
    """The market's."""
    naive_zone: str | None = None
    """That of stamps without a zone, if it is not the market's."""
    calendar: Calendar | None = None
    weekdays: tuple[int, ...] = (0, 1, 2, 3, 4)
    """Those on which the rows show trading."""
    day_start: float = 0.0
    """The time at which one trading day gives way to the next."""
    bar: float = 0.0
    """A bar's length."""
    side: Side = "start"
    """The end of a bar at which it is stamped."""
    hours: tuple[Hours, ...] = ()
    """By weekday, the stretches that usually have bars."""
    seen: Hours = ()
    """The stretches in which any day had rows. There are none if the days were too few to tell."""
    per_year: float = TRADING_DAYS_A_YEAR
    """Rows."""

    @property
    def is_intraday(self) -> bool:
        return self.kind in ("event", "bar")

    @property
    def is_longer_than_a_day(self) -> bool:
        return self.kind in long_rows.KINDS

    @property
    def unit(self) -> str:
        """What messages call a row."""
        if self.kind in ("day", "undated"):
            return "calendar day" if len(self.weekdays) == len(names.day_name) else "trading day"
        return self.kind

    def clock(self, index: pd.Index) -> pd.DatetimeIndex:
        """Row labels on the market's clock."""
        stamps = require_stamps(index, "This model")
        if stamps.tz is None and self.naive_zone:
            stamps = moments(stamps, self.naive_zone)
        return wall_clock(stamps, self.zone)

    def days(self, index: pd.Index) -> pd.DatetimeIndex:
        """The date of each row's trading day."""
        clock = self.clock(index)
        within_the_bar = clock - _AN_INSTANT if self.side == "end" else clock
        return midnights(within_the_bar - spans(self.day_start) if self.day_start else within_the_bar)

    def times(self, index: pd.Index) -> np.ndarray:
        """The time at which each row begins."""
        stamped = seconds(self.clock(index) - self.days(index))
        if self.side == "start":
            return stamped
        starts = stamped - self.bar
        for opens, closes in sorted(set().union(*self.hours)):  # A close can cut the last bar short.
            inside = (stamped > opens) & (stamped <= closes)
            starts[inside] = opens + self.bar * (np.ceil((stamped[inside] - opens) / self.bar - 1e-9) - 1)
        return starts

    def times_to_a_usual_close(self, index: pd.Index) -> np.ndarray:
        """The same, but the last hour of a day that closes early has the times of an ordinary last hour."""
        times = self.times(index)
        if not (self.calendar and self.calendar.has_hours):
            return times
        calendar = self.calendar
        days = self.days(index)
        closes = calendar.on(days, calendar.closes)
        is_closing = calendar.on(days, calendar.closes_early, False) & (times + self.bar > closes - HOUR)
        shift = np.nan_to_num(calendar.on(days, calendar.usual_closes) - closes)
        return np.where(
            is_closing, times + (np.round(shift / self.bar) * self.bar if self.bar else shift), times
        )

    @property
    def most_bars_a_day(self) -> int:
        return max((len(self._bars(hours)[0]) for hours in self.hours if hours), default=1)

    def bars_so_far(self, index: pd.Index) -> np.ndarray:
        """How many of the day's usual bars have begun with each row."""
        times = self.times(index)
        weekdays = self.days(index).day_of_week
        counts = np.ones(len(times))
        for weekday, hours in enumerate(self.hours):
            starts, _ = self._bars(hours or max(self.hours, key=len))
            counts[weekdays == weekday] = starts.searchsorted(times[weekdays == weekday] + 1e-6)
        return np.maximum(counts, 1)

    def session(self, day: pd.DatetimeIndex, first: float, last: float) -> tuple[float, float]:
        """One day's open and close, for rows that run from `first` to `last` on an ordinary day."""
        calendar = self.calendar
        if calendar and calendar.on(day, calendar.closes_early, False)[0]:
            return first, min(last, calendar.on(day, calendar.closes)[0])
        return first, last

    def labels_at(self, days: pd.DatetimeIndex, times: np.ndarray, like: pd.Index) -> pd.Index:
        """Stamps at these times of these trading days, in the form of `like`."""
        return self._labels(days + spans(times), like)

    def is_trading_day(self, days: pd.DatetimeIndex) -> np.ndarray:
        """By the calendar as far as it goes, and otherwise by the weekday."""
        if self.calendar is None:
            return np.isin(days.day_of_week, self.weekdays)
        usual = np.isin(days.day_of_week, self.calendar.last_weekdays)
        return np.where(self.calendar.knows(days), ~self.calendar.is_closed(days), usual)

    def following(self, index: pd.Index, steps: int) -> pd.Index:
        """The labels of the `steps` rows after those of `index`, in the same form."""
        if self.kind == "event":
            raise DataError(
                f"The rows come at irregular times, so the next {steps} cannot be told. Pass them as "
                f"{option('dates')}."
            )
        if self.is_longer_than_a_day:
            return self._labels(long_rows.following(self.clock(index), self.kind, steps), index)
        last_day = self.days(index[-1:])[0]
        fewest_a_day = min((len(self._bars(hours)[0]) for hours in self.hours if hours), default=1)
        for weeks in (4, 60):  # The second is for a closure of months.
            weeks += 2 * steps // (fewest_a_day * len(self.weekdays))
            days = pd.date_range(last_day, periods=7 * weeks, unit="us")
            labels = self.rows_on(days[self.is_trading_day(days)], index)
            labels = labels[labels > index[-1]][:steps]
            if len(labels) == steps:
                break
        if self.calendar and self.days(labels[-1:])[0] > self.calendar.days[-1]:
            warn(
                f"{self.calendar.reach()}. Later steps fall on its usual weekdays, with no holidays. Pass "
                f"{option('dates')} to give them.",
                DataWarning,
            )
        return labels

    def skipped(self, old: pd.Index, new: pd.Index) -> pd.DatetimeIndex:
        """The trading days without a row, from the last of the `old` rows to the last of the `new` ones."""
        if self.kind not in ("event", "bar", "day"):
            return pd.DatetimeIndex([])
        present = self.days(old[-1:].append(new))
        days = pd.date_range(present[0], present[-1])
        days = days[self.is_trading_day(days)]
        is_absent = ~days.isin(present)
        stretches = np.cumsum(~is_absent)
        is_long = np.bincount(stretches, is_absent)[stretches] > _LONGEST_HOLIDAY
        is_certain = self.calendar.knows(days) if self.calendar else False
        return days[is_absent & (is_long | is_certain)]

    def rows_on(self, days: pd.DatetimeIndex, like: pd.Index) -> pd.Index:
        """The labels of all the rows on these trading days, in the form of those that end `like`."""
        if self.kind != "bar":
            recent = like[-5:]  # The very last may be stamped at the moment of the download.
            time = pd.Series(self.times(recent)).mode().iloc[-1]
            labels = self._labels(days + spans(time), like)
            return labels[self.days(labels) != self.days(like[-1:])[0]]
        parts = []
        for weekday, hours in enumerate(self.hours):
            starts, ends = self._bars(hours or max(self.hours, key=lambda usual: len(self._bars(usual)[0])))
            own = days[days.day_of_week == weekday]
            parts.append(
                self._stamped(own.repeat(len(starts)), np.tile(starts, len(own)), np.tile(ends, len(own)))
            )
        clock = parts[0].append(parts[1:]).sort_values()
        return self._labels(clock, like).union(self._labels(clock, like, summer_time=False)).unique()

    def _bars(self, hours: Hours) -> tuple[np.ndarray, np.ndarray]:
        """The start and the end of each."""
        starts = [np.arange(opens, closes - 1e-6, self.bar) for opens, closes in hours]
        ends = [np.minimum(own + self.bar, closes) for own, (_, closes) in zip(starts, hours, strict=True)]
        return np.concatenate(starts), np.concatenate(ends)

    def _stamped(self, days: pd.DatetimeIndex, starts: np.ndarray, ends: np.ndarray) -> pd.DatetimeIndex:
        """On the market's clock, without the bars that a late open or an early close takes away."""
        is_kept = np.ones(len(days), bool)
        if calendar := self.calendar:
            opens = np.where(
                calendar.on(days, calendar.opens_late, False), calendar.on(days, calendar.opens), -np.inf
            )
            closes = np.where(
                calendar.on(days, calendar.closes_early, False), calendar.on(days, calendar.closes), np.inf
            )
            is_kept = (ends > opens) & (starts < closes)
            ends = np.minimum(ends, closes)
        return (days + spans(starts if self.side == "start" else ends))[is_kept]

    def _labels(self, clock: pd.DatetimeIndex, like: pd.Index, summer_time: bool = True) -> pd.Index:
        """The inverse of `clock`."""
        if isinstance(like, pd.PeriodIndex):
            return clock.to_period(like.freq).rename(like.name)
        form = require_stamps(like[-1:], "This model")
        if form.tz is not None:
            clock = in_zone(moments(clock, self.zone or form.tz, summer_time), form.tz)
        elif self.naive_zone:
            clock = wall_clock(moments(clock, self.zone, summer_time), self.naive_zone)
        return comparable(like, clock.as_unit(form.unit).rename(like.name), "the timeline")

    def check_bar_length(self, index: pd.Index, what: str) -> None:
        """Refuse bars of another length than the sample's. One short gap may be that before a close."""
        if self.kind != "bar":
            return
        index = index.unique().sort_values()
        clock, days = self.clock(index), self.days(index)
        gaps = seconds(clock[1:] - clock[:-1])[days[1:] == days[:-1]]
        are_shorter = np.sum(gaps < self.bar) > max(1, len(gaps) / 2)
        are_longer = len(gaps) >= _GAPS_TO_SHOW_LONGER_BARS and self.bar < gaps.min() == gaps.max()
        if are_shorter or are_longer:
            raise DataError(
                f"The rows of {what}, from {format_date(index[0])}, are {np.median(gaps) / 60:g} minutes "
                f"apart, and the earlier bars last {self.bar / 60:g}. Give bars of that length"
                f"{remedy(', which regular_bars makes from shorter ones', '')}."
            )

    def check_hours(self, index: pd.Index, what: str) -> None:
        """Refuse times at which neither the sample nor the calendar has trading."""
        if not self.seen or not (outside := ~self._is_in_hours(index)).any():
            return
        first = index[outside][0]
        hours = ", ".join(f"{format_time(opens)} to {format_time(closes)}" for opens, closes in self.seen[:3])
        raise DataError(
            f"{outside.sum():,} of the times in {what}, the first {format_date(first)}, are outside the "
            f"sample's hours, {hours}{f' in {self.zone}' if self.zone else ''}. {self._likely_cause(index)}"
        )

    def _is_in_hours(self, index: pd.Index) -> np.ndarray:
        times = self.times(index)
        opens, closes = np.array(self.seen).T
        stretch = np.searchsorted(opens, times, side="right") - 1
        inside = (stretch >= 0) & (times < closes[stretch])
        if self.calendar and self.calendar.has_hours:
            days = self.days(index)
            inside |= self.calendar.is_trading(days, times) & self.calendar.is_trading(days, times + 1)
        return inside

    def _likely_cause(self, index: pd.Index) -> str:
        stamps = require_stamps(index, "This model")
        to_other_side = self.bar if self.side == "end" else -self.bar
        if self.bar and self._is_in_hours(stamps + spans(to_other_side)).all():
            return (
                f"The sample's bars are stamped at their {self.side}, and these seem not to be. Shift them."
            )
        for shift in sorted(np.arange(-14, 14.5, 0.5), key=abs):
            if len(stamps) > 1 and self._is_in_hours(stamps + pd.Timedelta(hours=shift)).all():
                return (
                    f"They would fit if moved by {shift:+g} hours, so they seem to be in another time zone, "
                    "such as UTC. Convert them to the sample's."
                )
        return "They may be in another zone, or before or after the market. Convert them, or leave them out."

    def warn_of_unknown_days(self, index: pd.Index) -> None:
        if self.calendar is None:
            return
        days = self.days(index)
        problems = []
        if (closed := self.calendar.is_closed(days)).any():
            problems.append(
                f"{closed.sum():,} row(s), the first at {format_date(index[closed][0])}, fall on days when "
                f"calendar {self.calendar.name!r} has no session."
            )
        if (unknown := ~self.calendar.knows(days)).any():
            problems.append(
                f"{self.calendar.reach()}, which leaves out {unknown.sum():,} row(s), the first at "
                f"{format_date(index[unknown][0])}."
            )
        if problems:
            warn(
                f"{' '.join(problems)} They are kept as ordinary days. If they are many, check the calendar"
                f"{remedy('', ', which --calendar sets')}.",
                DataWarning,
            )
