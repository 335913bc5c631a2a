"""Which market's calendar a table's dates follow."""

import pandas as pd

from vmem_bayes.data.time.spacing import has_weekends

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


def guess_calendar(index: pd.DatetimeIndex) -> tuple[str, str]:
    """The name of the calendar whose holidays best match the weekdays that have no row, and why."""
    days = index.tz_localize(None).normalize().unique().sort_values()
    days = days[days > days[-1] - pd.DateOffset(years=_YEARS_COMPARED)]
    if has_weekends(days):
        return "24/7", "every day, since the rows include weekends"
    weekdays = pd.bdate_range(days[0], days[-1])
    closures = weekdays.difference(days)
    best = ("24/5", "every weekday, since the dates show no known market's holidays")
    best_score = _FEWEST_CLOSURES_EXPLAINED * len(closures)
    if len(closures) < 2:
        return best
    for name, place in EXCHANGES.items():
        holidays = _holidays(name, weekdays)
        explained = holidays.isin(closures).sum()
        traded = len(holidays) - explained
        if traded <= _MOST_HOLIDAYS_TRADED * len(holidays) and explained - traded > best_score:
            best_score = explained - traded
            best = (
                name,
                f"{place}, whose holidays are {explained} of the last {len(closures)} weekdays without a row",
            )
            if not traded and explained >= _CLOSURES_THAT_SETTLE_IT * len(closures):
                break
    return best


def _holidays(name: str, weekdays: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The weekdays on which a market is closed, or none if its calendar does not reach over them."""
    import exchange_calendars

    try:
        sessions = exchange_calendars.get_calendar(name, start=weekdays[0], end=weekdays[-1]).sessions
    except (ValueError, exchange_calendars.errors.CalendarError):
        return weekdays[:0]
    return weekdays.difference(sessions)
