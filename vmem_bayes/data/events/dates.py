"""Events as a model keeps them."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.time.stamps import as_days
from vmem_bayes.errors import DataError, DataWarning, remedy, warn

_FEWEST_FOR_A_RHYTHM = 3
_RECENT_GAPS = 8
_USUAL_MOVE = np.timedelta64(15, "D")
"""How far an event that has no rhythm is taken to be moved at most."""


def symbol_key(asset: Hashable) -> str:
    """The form in which symbols are compared."""
    is_whole = isinstance(asset, float) and asset.is_integer()
    return tidy(f"{asset:.0f}" if is_whole else asset).upper()


def event_key(name: str) -> str:
    """The form in which the names of events are compared."""
    return tidy(name).rstrip(".,;:")


@dataclass(frozen=True)
class EventDates:
    """The dates of one kind of event, oldest first."""

    name: str
    symbol: str | None
    """None if it belongs to all assets."""
    dates: tuple[str, ...]
    """In ISO form."""
    times: tuple[str, ...]
    """For each: "before" the close, "after" it, a time of day in ISO form, or "" if that is unknown.

    After a space may follow the time of a stamp with a zone, which tells the date on the market's clock.
    """

    @cached_property
    def days(self) -> np.ndarray:
        return as_days(self.dates)

    @cached_property
    def usual_gap(self) -> np.timedelta64 | None:
        """None unless the latest dates come regularly."""
        gaps = np.diff(self.days)[-_RECENT_GAPS:].astype(int)
        if len(self.dates) < _FEWEST_FOR_A_RHYTHM:
            return None
        usual = np.median(gaps)
        is_regular = np.mean(np.abs(gaps / usual - 1) < 0.35) >= 0.7
        return np.timedelta64(round(usual), "D") if is_regular else None

    @property
    def _reach(self) -> np.timedelta64:
        """How far apart two dates of one event can be."""
        return _USUAL_MOVE if self.usual_gap is None else self.usual_gap // 2

    def joined(self, other: "EventDates", is_kept: Iterable[bool]) -> "EventDates":
        """The `other` dates, with those of its own that are kept."""
        own = zip(self.dates, self.times, is_kept, strict=True)
        times = {date: time for date, time, kept in own if kept}
        times |= zip(other.dates, other.times, strict=True)
        dates = tuple(sorted(times))
        return replace(self, dates=dates, times=tuple(times[date] for date in dates))

    def revised(self, new: "EventDates", today: np.datetime64) -> "EventDates":
        """Each new date replaces a known one near it. A whole list also drops those that it leaves out.

        A list is whole if it has two of the last three dates that have passed, or goes on from the very
        first. Any other is only news.
        """
        is_listed = np.isin(self.days, new.days)
        is_moved = self._moved_to(new.days[~np.isin(new.days, self.days)], ~is_listed)
        is_past = self.days <= today
        has_the_latest = (is_listed | is_moved)[is_past][-3:].sum() >= 2
        is_whole = has_the_latest or (is_listed[0] and len(new.days) > 1)
        is_dropped = is_whole & ~is_listed & ~is_moved & (self.days >= new.days[0] - self._reach)
        if len(named := self.days[is_dropped | (is_moved & is_past)]):
            whose = f" of {self.symbol}" if self.symbol else ""
            warn(
                f"{self.name!r}{whose} is dropped on {listing(map(str, named), 5)}, since the table of "
                "events has other dates. If that is wrong, give the whole table.",
                DataWarning,
            )
        return self.joined(new, ~is_moved & ~is_dropped)

    def _moved_to(self, days: np.ndarray, may_move: np.ndarray) -> np.ndarray:
        """Which dates are the nearest to one of these days, and near enough to be the same event."""
        is_moved = np.zeros(len(self.days), bool)
        for day in days:
            distances = np.abs(self.days - day)
            near = np.flatnonzero(may_move & ~is_moved & (distances <= self._reach))
            if len(near):
                is_moved[near[distances[near].argmin()]] = True
        return is_moved


@dataclass(frozen=True)
class Events:
    kinds: tuple[EventDates, ...]
    asset: str | None = None
    """Whose they are, once they are one asset's."""
    estimated: tuple[str, ...] = ()
    """The names that have effects in the model that was built with them."""
    pooled: tuple[str, ...] = ()
    """Those whose effects other assets show, so that this one need not have had any."""

    def __repr__(self) -> str:
        return f"Events({listing(kind.name for kind in self.kinds)})"

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Events":
        kinds = tuple(
            EventDates(kind["name"], kind["symbol"], tuple(kind["dates"]), tuple(kind["times"]))
            for kind in saved["kinds"]
        )
        return cls(kinds, saved["asset"], tuple(saved["estimated"]), tuple(saved["pooled"]))

    @cached_property
    def _by_symbol(self) -> dict[str | None, list[EventDates]]:
        by_symbol: dict[str | None, list[EventDates]] = {}
        for kind in self.kinds:
            by_symbol.setdefault(kind.symbol, []).append(kind)
        return by_symbol

    @property
    def symbols(self) -> list[str]:
        return [symbol for symbol in self._by_symbol if symbol is not None]

    @cached_property
    def by_name(self) -> dict[str, EventDates]:
        """For one asset's."""
        return {kind.name: kind for kind in self.kinds}

    def of_asset(self, asset: Hashable) -> "Events":
        """Its own and those of all. A name that is among both counts as its own."""
        if self.asset is not None:
            return self
        key = symbol_key(asset)
        kinds = {kind.name: kind for kind in self._by_symbol.get(None, [])}
        for own in self._by_symbol.get(key, []):
            shared = kinds.get(own.name)
            kinds[own.name] = (
                replace(shared.joined(own, [True] * len(shared.dates)), symbol=key) if shared else own
            )
        return Events(tuple(kinds[name] for name in sorted(kinds)), key, pooled=self.pooled)

    def of_the_only_asset(self) -> "Events":
        """For a model whose asset has no name. A table without symbols holds that asset's own events."""
        if self.asset is not None:
            return self
        if len(self.symbols) > 1:
            advice = remedy(
                "Keep the rows of one and those without a symbol, as read_table(file, symbol=...) does.",
                "Say which one the prices are of with --symbol.",
            )
            raise DataError(f"The events are of {listing(self.symbols, 5)}, and this is one asset. {advice}")
        if self.symbols:
            return self.of_asset(self.symbols[0])
        return Events(tuple(replace(kind, symbol="") for kind in self.kinds)).of_asset("")

    def pooled_until(self, day: np.datetime64) -> "Events":
        """For assets that share their priors, and whose rows run to that day."""
        return replace(self, pooled=tuple(sorted({kind.name for kind in self.kinds if kind.days[0] <= day})))

    def revised(self, new: "Events", today: np.datetime64) -> "Events":
        """One asset's, with the `new` dates of that asset. The same names have effects as before."""
        kinds = dict(self.by_name)
        spellings = {event_key(name): name for name in kinds}
        for kind in new.kinds:
            name = spellings.get(event_key(kind.name), kind.name)
            kinds[name] = kinds[name].revised(kind, today) if name in kinds else kind
        return replace(self, kinds=tuple(kinds[name] for name in sorted(kinds)))

    def warn_of_unmatched(self, assets: Collection[Hashable], is_whole: bool = True) -> None:
        """Name the symbols that match no asset, and if the table `is_whole` the assets that it lacks."""
        if self.asset is not None:
            return
        keys = {symbol_key(asset): asset for asset in assets}
        problems = []
        if unknown := [symbol for symbol in self.symbols if symbol not in keys]:
            problems.append(f"The events of {listing(unknown, 8)} match no asset.")
        lacking = [asset for key, asset in keys.items() if key not in self._by_symbol]
        if is_whole and self.symbols and lacking:
            problems.append(f"There are no events of {listing(lacking, 8)}.")
        if problems:
            warn(f"{' '.join(problems)} If a symbol is spelt in two ways, make them agree.", DataWarning)

    def table(self) -> pd.DataFrame:
        """In the form that a user gives them."""
        rows = [
            (date, kind.symbol or None, kind.name, time or None)
            for kind in self.kinds
            for date, time in zip(kind.dates, kind.times, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["date", "symbol", "event", "when"])
        table["date"] = pd.to_datetime(table["date"])
        return table.sort_values("date", kind="stable", ignore_index=True)
