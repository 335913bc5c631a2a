"""How a time-of-day curve moves: toward the shapes of the latest days, each day from earlier ones alone.

Shapes are averaged in logs, so that a day of heavy volume has no more say than another.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.seasons import Season, fit_season
from vmem_bayes.errors import DataError, option

_HALF_LIFE = 10
"""Days."""
_WEIGHT = 0.7
"""Of the latest days' shape. The rest is the sample's."""
_LARGEST_GAP = 1.5
"""In logs. One block trade must not bend the curve for weeks."""


def _shapes(rows: Observations, season: Season) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The days, and by day, slot and series the log gap from the fixed curve, less the day's mean gap."""
    timeline = rows.timeline
    of_row, days = timeline.days(rows.index).factorize()
    gaps = np.full((len(days), *season.factors.shape), np.nan)
    positive = np.where(rows.values > 0, rows.values, np.nan)
    gaps[of_row, season.slots(rows.index)] = np.log(positive / season.at(rows.index))
    if calendar := timeline.calendar:  # A short day has a shape of its own.
        gaps[calendar.on(days, calendar.closes_early | calendar.opens_late, False)] = np.nan
    known = np.ma.masked_invalid(gaps)
    return days, (known - known.mean(axis=1, keepdims=True)).filled(np.nan)


def fit_moving_season(rows: Observations) -> Season:
    if rows.timeline.kind != "bar":
        raise DataError(
            f"{option('seasonal', 'trading_day')} is for bars, and these rows are {rows.timeline.unit}s. "
            f"For rows at irregular times use {option('seasonal', 'time_of_day')}."
        )
    season = fit_season(rows.frame(), "time_of_day", rows.timeline)
    assert season is not None
    return replace(season, usual_gaps=np.ma.masked_invalid(_shapes(rows, season)[1]).mean(axis=0).filled(0.0))


@dataclass(frozen=True, eq=False)
class CurveDrift:
    season: Season
    days: pd.DatetimeIndex
    """Those that have rows."""
    logs: np.ndarray
    """By the number of earlier days, slot and series, the log of the curve over the sample's."""

    @classmethod
    def of(cls, rows: Observations, season: Season) -> "CurveDrift":
        days, shapes = _shapes(rows, season)
        shapes = np.clip(shapes - season.usual_gaps, -_LARGEST_GAP, _LARGEST_GAP)
        from_zero = pd.DataFrame(np.vstack([np.zeros(shapes[0].size), shapes.reshape(len(days), -1)]))
        averages = from_zero.ewm(halflife=_HALF_LIFE, adjust=False, ignore_na=True).mean().to_numpy()
        return cls(season, days, season.usual_gaps + _WEIGHT * averages.reshape(-1, *season.factors.shape))

    def at(self, index: pd.Index, seen_from: pd.Index) -> np.ndarray:
        """The factor for each row, as it stands on the day of the matching row of `seen_from`."""
        earlier_days = self.days.searchsorted(self.season.timeline.days(seen_from))
        return np.exp(self.logs[earlier_days, self.season.slots(index)])
