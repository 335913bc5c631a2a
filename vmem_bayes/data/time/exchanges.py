"""Which exchange's calendar a table's dates follow."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from vmem_bayes.data.time.calendars import copied
from vmem_bayes.data.time.inference import infer_timeline

EXCHANGES = {
    "XNYS": "New York",
    "XLON": "London",
    "XETR": "Frankfurt",
    "XPAR": "Euronext",
    "XTKS": "Tokyo",
    "XSHG": "Shanghai",
    "XHKG": "Hong Kong",
    "XBOM": "Mumbai",
    "XTSE": "Toronto",
    "XASX": "Sydney",
    "XSWX": "Zurich",
    "XTAI": "Taipei",
    "BVMF": "São Paulo",
    "XMOS": "Moscow",
    "XWAR": "Warsaw",
    "XIST": "Istanbul",
    "XSTO": "Stockholm",
    "XOSL": "Oslo",
    "XMAD": "Madrid",
    "XMIL": "Milan",
    "XJSE": "Johannesburg",
    "XSES": "Singapore",
    "XMEX": "Mexico City",
    "XIDX": "Jakarta",
    "XBKK": "Bangkok",
    "XSAU": "Riyadh",
    "XTAE": "Tel Aviv",
    "XKRX": "Seoul",
}
"""The calendars that are tried, the likeliest first. The last two are slow to build."""

_YEARS_COMPARED = 3
_MOST_HOLIDAYS_TRADED = 0.1
_FEWEST_CLOSURES_EXPLAINED = 0.25
_CLOSURES_THAT_SETTLE_IT = 0.9


class Guess(NamedTuple):
    name: str | None
    """None if no calendar has the rows' weekdays."""
    reason: str


def guess_calendar(index: pd.Index, likely: Iterable[str] = ()) -> Guess:
    """The calendar whose holidays best match the days that have no row.

    One of the `likely` exchanges is taken if the rows never contradict it, however few they are.
    """
    timeline = infer_timeline(index)
    days = timeline.days(index).unique().sort_values()
    if len(timeline.weekdays) == 7:
        return Guess("24/7", "every day, since the rows include weekends")
    for name in likely:
        known, holidays = _holidays(name, days, timeline.weekdays)
        if len(known) and not holidays.isin(days).any():
            return Guess(name, f"{EXCHANGES[name]}, like other symbols")
    best = Guess(None, "the weekdays that the rows show, since no known market has their holidays")
    if set(timeline.weekdays) <= set(range(5)):
        best = Guess("24/5", "every weekday, since the dates show no known market's holidays")
    best_score = 0
    if len(_usual_days(days[-1], days, timeline.weekdays).difference(days)) < 2:
        return best
    for name, place in EXCHANGES.items():
        known, holidays = _holidays(name, days, timeline.weekdays)
        closures = known.difference(days)
        explained = holidays.isin(closures).sum()
        traded = len(holidays) - explained
        least = max(best_score, _FEWEST_CLOSURES_EXPLAINED * len(closures))
        if traded <= _MOST_HOLIDAYS_TRADED * len(holidays) and explained - traded > least:
            best_score = explained - traded
            reason = (
                f"{place}, whose holidays are {explained} of the last {len(closures)} weekdays without a row"
            )
            best = Guess(name, reason)
            if not traded and explained >= _CLOSURES_THAT_SETTLE_IT * len(closures):
                break
    return best


def guess_calendars(indexes: Mapping[str, pd.Index]) -> dict[str, Guess]:
    """Each asset's own. Those with long records suggest an exchange for the short and the thin."""
    found: dict[str, Guess] = {}
    for asset in sorted(indexes, key=lambda asset: -len(indexes[asset])):
        likely = [guess.name for guess in found.values() if guess.name and guess.name in EXCHANGES]
        guess = guess_calendar(indexes[asset], dict.fromkeys(likely))
        found[asset] = next((first for first in found.values() if first.name == guess.name), guess)
    return {asset: found[asset] for asset in indexes}


def _usual_days(last: pd.Timestamp, days: pd.DatetimeIndex, weekdays: tuple[int, ...]) -> pd.DatetimeIndex:
    """Those on the rows' weekdays, in the years that are compared."""
    span = pd.date_range(max(days[0], last - pd.DateOffset(years=_YEARS_COMPARED, days=-1)), last)
    return span[span.day_of_week.isin(weekdays)]


def _holidays(
    name: str, days: pd.DatetimeIndex, weekdays: tuple[int, ...]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The last usual days that an exchange's calendar knows, and those of them on which it is closed."""
    calendar = copied(name, days[-1].year - 2 * _YEARS_COMPARED, days[-1].year)
    if calendar is None:
        return days[:0], days[:0]
    usual = _usual_days(min(days[-1], calendar.days[-1]), days, weekdays)
    known = usual[calendar.knows(usual)]
    return known, known[calendar.is_closed(known)]
