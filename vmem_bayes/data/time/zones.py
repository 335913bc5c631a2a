"""The clock on which a market keeps its hours, as far as the stamps show it."""

import numpy as np
import pandas as pd

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.stamps import HOUR, in_zone, midnights, seconds, times_of_day, wall_clock

# One for each way of changing the clocks, and those of large markets that never do.
_CHANGING = (
    *("America/New_York", "Europe/Berlin", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem"),
    *("America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Africa/Cairo"),
)
_OTHERS = (
    *("Europe/London", "Europe/Athens", "America/Chicago", "Europe/Moscow", "Africa/Johannesburg"),
    *("Asia/Dubai", "Asia/Karachi", "Asia/Kolkata", "Asia/Bangkok", "Asia/Shanghai", "Asia/Tokyo"),
)
_SHORTEST_NIGHT = 3 * HOUR
_FEWEST_NIGHTS = 10
_CLEARLY_MORE = 1.02
_SATURDAY = 5


def closed_share(days: pd.DatetimeIndex, calendar: Calendar | None) -> float:
    """Of these days, on which the calendar has no session, or without one on weekends."""
    return float(np.mean(calendar.is_closed(days) if calendar else days.day_of_week >= _SATURDAY))


def _commonest_share(times: np.ndarray) -> float:
    return float(np.unique(times, return_counts=True)[1].max() / len(times))


def zone_of_hours(stamps: pd.DatetimeIndex, bar: float) -> str | None:
    """A zone in which trading resumes at a more constant time than on the stamps' own clock, if there is one.

    Stamps without a zone are tried as UTC. Only a change of the clocks within the sample can show one.
    """
    pauses = seconds(stamps[1:] - stamps[:-1])
    is_long = pauses >= _SHORTEST_NIGHT + bar
    opens = stamps[1:][is_long]
    if len(opens) < 2:
        return None
    shares = {zone: _commonest_share(times_of_day(in_zone(opens, zone))) for zone in _CHANGING}
    best = max(shares, key=shares.__getitem__)
    own_share = _commonest_share(times_of_day(opens))
    if shares[best] > max(0.6, own_share):
        return best
    has_ragged_opens = own_share < 0.9
    return _zone_of_sessions(stamps) if bar and has_ragged_opens and len(opens) >= _FEWEST_NIGHTS else None


def _zone_of_sessions(stamps: pd.DatetimeIndex) -> str | None:
    """Stray bars before the market hide its opens. The bars still share fewer times on its own clock."""

    def concentration(clock: pd.DatetimeIndex) -> float:
        counts = np.unique(times_of_day(clock), return_counts=True)[1]
        return float(np.sum(counts.astype(float) ** 2))

    found = {zone: concentration(in_zone(stamps, zone)) for zone in _CHANGING}
    best = max(found, key=found.__getitem__)
    return best if found[best] > _CLEARLY_MORE * concentration(stamps) else None


def zone_of_dates(stamps: pd.DatetimeIndex, calendar: Calendar | None) -> str | None:
    """For daily or longer rows, a zone that dates them better than their own clock, if there is one.

    Such a zone puts them all at its midnight, or it is the calendar's, or it keeps their time of day
    constant.
    """
    own = times_of_day(stamps)
    if np.mean(own == 0) > 0.9:
        return None
    sample = stamps[:: max(1, len(stamps) // 500) | 1]
    sample = sample if len(np.unique(sample.day_of_week)) > 1 else stamps

    def faults(clock: pd.DatetimeIndex) -> tuple[float, float]:
        return round(closed_share(midnights(clock), calendar), 1), -round(
            _commonest_share(times_of_day(clock)), 2
        )

    clocks = {zone: wall_clock(in_zone(sample, zone)) for zone in (*_CHANGING, *_OTHERS)}
    own_faults = faults(wall_clock(sample))
    candidates = [zone for zone, clock in clocks.items() if np.mean(times_of_day(clock) == 0) > 0.9]
    if calendar and calendar.has_hours:
        clocks[calendar.zone] = wall_clock(in_zone(sample, calendar.zone))
        candidates.insert(0, calendar.zone)
    candidates += [zone for zone in _CHANGING if faults(clocks[zone])[1] < min(-0.9, own_faults[1])]
    best = min(candidates, key=lambda zone: faults(clocks[zone]), default=None)
    if best is None:
        return None
    is_the_exchanges = calendar is not None and best == calendar.zone and stamps.tz is not None
    is_better = faults(clocks[best]) < own_faults
    return best if is_better or (is_the_exchanges and faults(clocks[best]) == own_faults) else None
