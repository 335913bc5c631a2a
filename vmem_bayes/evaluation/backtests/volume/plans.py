"""What each forecaster expects of a day before each of its bars."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.scaling.seasons import fit_season
from vmem_bayes.errors import DataError
from vmem_bayes.evaluation.backtests.baselines import har
from vmem_bayes.evaluation.backtests.outlook import MOST_POSTERIOR_DRAWS, initial_states_at
from vmem_bayes.evaluation.backtests.windows import PATHS, Window, estimated_forecaster, stream
from vmem_bayes.forecasting.expectation import expected
from vmem_bayes.forecasting.paths import in_turn, usable_paths
from vmem_bayes.trading.schedules import expected_progress, tracking_targets

_ROLLING_DAYS = 20
_INTERVAL = (0.05, 0.95)


class Plan(NamedTuple):
    means: np.ndarray
    """By the number of the day's bars that are known, and bar. It is 0 for those that are known."""
    at_the_open: np.ndarray
    """The share of the day that is expected after each bar, before any is known."""
    replanned: np.ndarray
    """The share of an order to have done after each bar, as it is planned just before that bar."""
    interval: tuple[float, float] = (np.nan, np.nan)
    """Of the day's total, before the open."""


def days_of(window: Window) -> list[np.ndarray]:
    """The rows of each day that the window forecasts."""
    days = window.rows.timeline.days(window.rows.index[window.origins])
    return np.split(window.origins, np.flatnonzero(days[1:] != days[:-1]) + 1)


def _before_each(volume: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.nancumsum(volume)[:-1])


def _from_means(means: np.ndarray, volume: np.ndarray) -> Plan:
    targets = tracking_targets(means[:, None], _before_each(volume))
    return Plan(means, expected_progress(means[:1]), np.diagonal(targets))


def rolling_mean(window: Window, column: int) -> Iterator[Plan]:
    """Each time of day's mean over the last 20 days. Its schedule is not planned again."""
    rows = window.rows
    timeline = rows.timeline
    of_row, days = timeline.days(rows.index).factorize()
    slots, times = pd.Index(timeline.times_to_a_usual_close(rows.index)).factorize()
    table = np.full((len(days), len(times)), np.nan)
    table[of_row, slots] = rows.values[:, column]
    means = pd.DataFrame(table).rolling(_ROLLING_DAYS, min_periods=1).mean().shift().ffill().to_numpy()
    for day in days_of(window):
        curve = means[of_row[day], slots[day]]
        curve = np.where(curve > 0, curve, np.nanmin(curve[curve > 0]))  # A time that is new, or was idle.
        progress = curve.cumsum() / curve.sum()
        yield Plan(np.triu(np.tile(curve, (len(day), 1))), progress, progress)


def seasonal_har(window: Window, column: int) -> Iterator[Plan]:
    """HAR for each horizon, of the volume over its time-of-day factor."""
    rows = window.rows
    known = int(window.origins[0])
    season = fit_season(rows.frame().iloc[:known, [column]], "time_of_day", rows.timeline)
    assert season is not None
    factors = season.at(rows.index)
    days = days_of(window)
    adjusted = rows.values[:, [column]] / factors
    by_horizon = np.hstack([har(adjusted, known, h) for h in range(1, max(map(len, days)) + 1)])
    for day in days:
        steps = np.arange(len(day)) - np.arange(len(day))[:, None]
        means = np.triu(by_horizon[day[:, None] - 1, steps] * factors[day, 0])
        yield _from_means(means, rows.values[day, column])


def of_model(window: Window, column: int) -> Iterator[Plan]:
    forecaster = estimated_forecaster(window)
    history = forecaster.history
    days = days_of(window)
    longest = max(map(len, days))
    states = initial_states_at(forecaster, window.origins, longest, window.frozen)
    by_step = expected(states, longest)[..., column]
    some = states.thinned(min(window.draws, MOST_POSTERIOR_DRAWS))
    rng = stream(window, PATHS)
    for day in days:
        count = len(day)
        first = int(day[0] - window.origins[0])
        steps = np.arange(count) - np.arange(count)[:, None]
        scale = np.triu(np.tile(history.scale[day, column], (count, 1)))
        found = some.from_origins(slice(first, first + count)).simulated(
            count, math.ceil(window.draws / len(some.flats)), rng
        )
        x = in_turn(usable_paths(found).x[..., column], window.draws)
        paths = np.take_along_axis(x, steps[:, None], axis=2) * scale[:, None]
        targets = tracking_targets(paths, _before_each(history.rows.values[day, column]))
        means = np.take_along_axis(by_step[first : first + count], steps, axis=1) * scale
        if not (np.diagonal(means) > 0).all():
            raise DataError("Its forecast of the mean is not positive.")
        low, high = np.quantile(paths[0].sum(axis=1), _INTERVAL)
        yield Plan(means, expected_progress(paths[0]), np.diagonal(targets), (low, high))


BASELINES: dict[str, Callable[[Window, int], Iterator[Plan]]] = {
    "rolling mean": rolling_mean,
    "seasonal HAR": seasonal_har,
}
