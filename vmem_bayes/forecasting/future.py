"""Run a forecaster past its last row."""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.future import future_dates, future_regressors
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.errors import NegativeMeanWarning, collected_warnings, warn
from vmem_bayes.forecasting.durations import find_durations, times_after
from vmem_bayes.forecasting.expectation import expected
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates, Paths, check_size, in_turn, usable_paths
from vmem_bayes.forecasting.scenarios import conditioned, read_scenario
from vmem_bayes.forecasting.shocks import Shocks
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.limits import check_limit

HISTORY_ROWS = 500
FEWEST_VECTORS = 250
_PATHS_PER_VECTOR = 16
"""Paths differ far more by their innovations than by their parameters, so several share a posterior draw."""


class StepsAhead(NamedTuple):
    dates: pd.Index | None
    scale: np.ndarray
    """What turns each step's unit-free values into the data's units."""
    initial_states: InitialStates


def _times_of_durations(forecaster: Forecaster, steps: int, exog: Any, series: int, unit: float) -> pd.Index:
    """From their means, with any effects of the calendar as they are on the last row's day."""
    history = forecaster.history
    given = future_regressors(history.rows, steps, None, exog)
    regressors = forecaster.layout.mean.regressors(history, history.rows.index[-1:].repeat(steps), given)
    means = expected(InitialStates.from_the_end(forecaster, regressors), steps)[0, :, series]
    return times_after(history, np.maximum(means, 0.0), series, unit)


def steps_ahead(forecaster: Forecaster, steps: int, dates: Any, exog: Any) -> StepsAhead:
    history = forecaster.history
    if dates is None and history.depends_on_time and (durations := find_durations(history.rows)):
        dates = _times_of_durations(forecaster, steps, exog, *durations)
    index = future_dates(history, steps, dates)
    given = future_regressors(history.rows, steps, index, exog)
    regressors = forecaster.layout.mean.regressors(history, index, given)
    if event_days := forecaster.event_days:
        event_days.warn_of_doubts(index)
    initial_states = InitialStates.from_the_end(forecaster, regressors)
    return StepsAhead(index, history.scale_ahead(index, steps), initial_states)


def check_sizes(history: ScaledData, horizon: int, draws: int) -> None:
    check_count("horizon", horizon)
    check_count("draws", draws)
    check_limit("steps", horizon, "Use a shorter horizon.")
    check_size(draws, horizon, len(history.rows.names))


def check_request(history: ScaledData, horizon: int, draws: int, dates: Any) -> None:
    """Refuse a forecast that cannot be made, before any work."""
    check_sizes(history, horizon, draws)
    if dates is not None or not find_durations(history.rows):
        quiet_dates(history, horizon, dates)


def quiet_dates(history: ScaledData, horizon: int, dates: Any = None) -> pd.Index | None:
    with collected_warnings():  # The forecast itself gives them.
        return future_dates(history, horizon, dates)


@functools.lru_cache(maxsize=32)
def _blank_paths(draws: int, horizon: int, names: tuple[Hashable, ...]) -> xr.DataArray:
    """The labels alone. Making them anew would take a fifth of a daily update."""
    coords = {"step": pd.RangeIndex(1, horizon + 1), "series": list(names)}
    nothing = np.broadcast_to(np.nan, (draws, horizon, len(names)))
    return xr.DataArray(nothing, coords, ("sample", "step", "series"), name="forecast")


def draw_shocks(
    ahead: StepsAhead, draws: int, given: Any, rng: np.random.Generator
) -> tuple[InitialStates, Shocks, np.ndarray | float]:
    """The paths' parameter vectors and shocks, and how much a scenario magnifies the first returns."""
    some = ahead.initial_states.thinned(min(draws, max(FEWEST_VECTORS, draws // _PATHS_PER_VECTOR)))
    shocks = some.draw_shocks(len(ahead.scale), math.ceil(draws / len(some.flats)), rng)
    if given is None:
        return some, shocks, 1.0
    values = read_scenario(given, some.layout.names) / ahead.scale[0]
    return some, *conditioned(some, shocks, values, rng)


def as_forecast(
    forecaster: Forecaster, ahead: StepsAhead, found: Paths, draws: int, is_scenario: bool
) -> Forecast:
    rows = forecaster.history.rows
    horizon = len(ahead.scale)
    x = in_turn(found.x, draws)[0] * ahead.scale
    if is_scenario:  # Beyond the first step E[x] is E[μ], which varies less.
        mean = np.vstack([x[:, :1].mean(axis=0), (found.mu.mean(axis=(0, 1, 2)) * ahead.scale)[1:]])
    else:
        mean = expected(ahead.initial_states, horizon)[0] * ahead.scale
    if (mean <= 0).any():
        warn("The exact mean is not positive at some steps. Rely on the draws.", NegativeMeanWarning)

    recent = rows[-HISTORY_ROWS:]
    paths = _blank_paths(len(x), horizon, rows.names).copy(deep=False, data=x)
    if ahead.dates is not None:
        paths.coords["date"] = ("step", ahead.dates)
    steps = pd.RangeIndex(1, horizon + 1, name="step") if ahead.dates is None else ahead.dates
    event_days = forecaster.event_days
    return Forecast(
        pd.DataFrame(mean, steps, list(rows.names)),
        paths,
        recent.frame(recent.values.copy()),
        event_days.falling_on(recent.index.append(steps)) if event_days else None,
    )


def forecast(
    forecaster: Forecaster,
    horizon: int,
    draws: int,
    dates: Any,
    exog: Any,
    given: Any,
    rng: np.random.Generator,
) -> Forecast:
    check_sizes(forecaster.history, horizon, draws)
    ahead = steps_ahead(forecaster, horizon, dates, exog)
    some, shocks, _ = draw_shocks(ahead, draws, given, rng)
    found = usable_paths(some.driven_by(shocks, rng))
    return as_forecast(forecaster, ahead, found, draws, is_scenario=given is not None)
