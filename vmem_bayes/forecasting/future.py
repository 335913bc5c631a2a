"""Run a forecaster past its last row."""

import functools
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.future import future_dates, future_regressors
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.errors import NegativeMeanWarning, collected_warnings, warn
from vmem_bayes.forecasting.expectation import expected
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates, check_size, usable_paths
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.limits import check_limit

_HISTORY_ROWS = 500
_FEWEST_VECTORS = 250
_PATHS_PER_VECTOR = 16
"""Paths differ far more by their innovations than by their parameters, so several share a posterior draw."""


class _StepsAhead(NamedTuple):
    dates: pd.Index | None
    scale: np.ndarray
    """What turns each step's unit-free values into the data's units."""
    initial_states: InitialStates


def _steps_ahead(forecaster: Forecaster, steps: int, dates: Any, exog: Any) -> _StepsAhead:
    history = forecaster.history
    index = future_dates(history, steps, dates)
    seasonal = np.ones((steps, 1)) if history.season is None else history.season.at(index)
    given = future_regressors(history.rows, steps, index, exog)
    regressors = forecaster.layout.mean.regressors(history, index, given)
    initial_states = InitialStates.from_the_end(forecaster, regressors)
    return _StepsAhead(index, history.level * history.trend[-1] * seasonal, initial_states)


def _check_sizes(history: ScaledData, horizon: int, draws: int) -> None:
    check_count("horizon", horizon)
    check_count("draws", draws)
    check_limit("steps", horizon, "Use a shorter horizon.")
    check_size(draws, horizon, len(history.rows.names))


def check_request(history: ScaledData, horizon: int, draws: int, dates: Any) -> None:
    """Refuse a forecast that cannot be made, before any work."""
    _check_sizes(history, horizon, draws)
    with collected_warnings():  # The forecast itself gives them.
        future_dates(history, horizon, dates)


@functools.lru_cache(maxsize=32)
def _blank_paths(draws: int, horizon: int, names: tuple[Hashable, ...]) -> xr.DataArray:
    """The labels alone. Making them anew would take a fifth of a daily update."""
    coords = {"step": pd.RangeIndex(1, horizon + 1), "series": list(names)}
    nothing = np.broadcast_to(np.nan, (draws, horizon, len(names)))
    return xr.DataArray(nothing, coords, ("sample", "step", "series"), name="forecast")


def forecast(
    forecaster: Forecaster, horizon: int, draws: int, dates: Any, exog: Any, rng: np.random.Generator
) -> Forecast:
    _check_sizes(forecaster.history, horizon, draws)
    rows = forecaster.history.rows
    ahead = _steps_ahead(forecaster, horizon, dates, exog)

    some = ahead.initial_states.thinned(min(draws, max(_FEWEST_VECTORS, draws // _PATHS_PER_VECTOR)))
    found = usable_paths(some, horizon, math.ceil(draws / len(some.flats)), rng)
    in_turn = found.x[:, 0].swapaxes(0, 1)  # Every parameter vector gets a path before any gets a second.
    x = in_turn.reshape(-1, *ahead.scale.shape)[:draws] * ahead.scale
    mean = expected(ahead.initial_states, horizon)[0] * ahead.scale
    if (mean <= 0).any():
        warn("The exact mean is not positive at some steps. Rely on the draws.", NegativeMeanWarning)

    recent = rows[-_HISTORY_ROWS:]
    paths = _blank_paths(draws, horizon, rows.names).copy(deep=False, data=x)
    if ahead.dates is not None:
        paths.coords["date"] = ("step", ahead.dates)
    steps = pd.RangeIndex(1, horizon + 1, name="step") if ahead.dates is None else ahead.dates
    return Forecast(pd.DataFrame(mean, steps, list(rows.names)), paths, recent.frame(recent.values.copy()))


def simulate(forecaster: Forecaster, n: int, dates: Any, exog: Any, rng: np.random.Generator) -> pd.DataFrame:
    check_count("n", n)
    check_limit("rows", n, "Simulate fewer rows.")
    rows = forecaster.history.rows
    check_size(1, n, len(rows.names))
    one = replace(forecaster, flats=forecaster.flats[rng.integers(len(forecaster.flats), size=1)])
    ahead = _steps_ahead(one, n, dates, exog)
    found = usable_paths(ahead.initial_states, n, 1, rng)
    path = pd.DataFrame(found.x[0, 0, 0] * ahead.scale, ahead.dates, list(rows.names))
    if rows.sign_kind is None:
        return path
    mean = forecaster.layout.mean
    moves = mean.moves(found.drivers[0, 0], forecaster.history)
    past = mean.past_drivers()
    name = rows.sign_kind.removesuffix("s")
    shared = np.array_equal(past, np.broadcast_to(past[:, :1], past.shape), equal_nan=True)
    columns = [name] if shared else [f"{name}_{series}" for series in rows.names]
    return pd.concat([path, pd.DataFrame(moves[:, : len(columns)], path.index, columns)], axis=1)
