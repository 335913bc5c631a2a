"""A checked sample, and the scale that takes it to mean 1."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.events.dates import Events
from vmem_bayes.data.inputs import checks
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.signs import mean_sign, sign_variable
from vmem_bayes.data.scaling.moving_curve import CurveDrift, fit_moving_season
from vmem_bayes.data.scaling.seasons import Season, fit_season
from vmem_bayes.data.scaling.standardised_returns import standardised
from vmem_bayes.data.scaling.trends import Trend, fit_trend
from vmem_bayes.data.time.timeline import Timeline


@dataclass(frozen=True, eq=False)
class ScaledData:
    """Rows, and what was estimated from them to make them unit-free.

    x = level · trend · season · (a series with mean 1), and regressors are standardised.
    """

    rows: Observations
    level: np.ndarray
    trend: np.ndarray
    season: Season | None
    exog_mean: np.ndarray
    exog_sd: np.ndarray
    mean_sign: np.ndarray
    """E[s] for each series."""
    predates_timelines: bool = False
    """Whether it was estimated before format 4, when days were cut at midnight."""
    events: Events | None = None

    @property
    def fitted_timeline(self) -> Timeline:
        """That by which calendar effects were estimated."""
        timeline = self.rows.timeline
        if not (self.predates_timelines and timeline.calendar):
            return timeline
        return Timeline(
            zone=timeline.calendar.zone if timeline.is_intraday else None, calendar=timeline.calendar
        )

    @property
    def depends_on_time(self) -> bool:
        """Whether a row's mean depends on its stamp, so that forecasts must know theirs."""
        return bool(self.season or self.rows.timeline.calendar or self.events)

    def check_hours(self, index: pd.Index, what: str) -> None:
        if self.depends_on_time:
            self.rows.timeline.check_hours(index, what)

    @cached_property
    def signs(self) -> np.ndarray:
        """s for each row and series."""
        return sign_variable(self.rows.moves, self.rows.sign_kind, self.mean_sign)

    @cached_property
    def standardised_returns(self) -> np.ndarray:
        return standardised(self.rows.moves)

    def __getstate__(self) -> dict[str, Any]:
        """A copy works the rest out again."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @cached_property
    def scale(self) -> np.ndarray:
        index = self.rows.index
        return np.ascontiguousarray(self.level * self.trend * self._seasonal(index, index))

    @property
    def has_moving_curve(self) -> bool:
        return self.season is not None and self.season.usual_gaps is not None

    @cached_property
    def _drift(self) -> CurveDrift | None:
        return CurveDrift.of(self.rows, self.season) if self.season and self.has_moving_curve else None

    def _seasonal(self, index: pd.Index, seen_from: pd.Index) -> np.ndarray | float:
        fixed = 1.0 if self.season is None else self.season.at(index)
        return fixed if self._drift is None else fixed * self._drift.at(index, seen_from)

    def scale_ahead(self, index: pd.Index | None, steps: int) -> np.ndarray:
        """For the rows after the last. A curve that moves stays as it is on the first step's day."""
        seasonal = 1.0 if index is None else self._seasonal(index, index[:1].repeat(steps))
        return self.level * self.trend[-1] * seasonal * np.ones((steps, 1))

    def scale_from(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """That of the rows `targets`, as it was known after the matching numbers of rows."""
        if self._drift is None:
            return self.scale[targets]
        origins, targets = np.broadcast_arrays(origins, targets)
        seasonal = self._seasonal(self.rows.index[targets.ravel()], self.rows.index[origins.ravel()])
        return self.level * self.trend[targets] * np.reshape(seasonal, (*targets.shape, -1))

    def standardised(self, exog: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((exog - self.exog_mean) / self.exog_sd)

    def first(self, n: int) -> "ScaledData":
        return replace(self, rows=self.rows[:n], trend=self.trend[:n])

    def extended(self, new: Observations) -> "ScaledData":
        """With more rows, and nothing estimated again. The trend stays at its last value."""
        self.rows.timeline.warn_of_unknown_days(new.observed_index)
        trend = np.pad(self.trend, ((0, len(new)), (0, 0)), mode="edge")
        return replace(self, rows=self.rows.followed_by(new), trend=trend)


def unscaled(rows: Observations) -> ScaledData:
    """`rows` in their own units, with the regressors centred."""
    ones = np.ones(rows.values.shape)
    expected_sign = mean_sign(rows.moves, rows.sign_kind, "half")
    return ScaledData(
        rows, ones[0], ones, None, rows.exog.mean(axis=0), np.ones(len(rows.exog_names)), expected_sign
    )


def prepare(rows: Observations, trend: Trend, seasonal: str | None, negative_share: str) -> ScaledData:
    """Estimate the scale of `rows`, once they prove fit to estimate from."""
    frame = rows.frame()
    checks.check_distinct(frame, by_rank=True)
    if rows.exog_names:
        checks.check_distinct(rows.exog_frame(), by_rank=False)
    season = (
        fit_moving_season(rows) if seasonal == "trading_day" else fit_season(frame, seasonal, rows.timeline)
    )
    adjusted = frame if season is None else frame / season.at(rows.index)
    smooth = fit_trend(adjusted, trend)
    level = np.nanmean(adjusted.to_numpy() / smooth, axis=0)
    expected_sign = mean_sign(rows.moves, rows.sign_kind, negative_share)
    return ScaledData(
        rows, level, smooth, season, rows.exog.mean(axis=0), rows.exog.std(axis=0), expected_sign
    )
