"""The forecast of the mean, E_t[x_{t+h}], which is the same for any seed.

If μ is linear in past values, it is the skeleton: the path on which every innovation is 1. For any other mean
it is an average over paths from a fixed seed.
"""

import math

import numpy as np

from vmem_bayes.forecasting.paths import Departures

_CELLS_AT_ONCE = 2_000_000
_FIXED_PATHS = 16_384
_FIXED_SEED = 0


def expected(departures: Departures, horizon: int) -> np.ndarray:
    """By origin, step and series, averaged over the parameter vectors."""
    if departures.table.mean.linear_in == "levels":
        return _mean_skeleton(departures, horizon)
    return _by_simulation(departures, horizon)


def _mean_skeleton(departures: Departures, horizon: int) -> np.ndarray:
    count = len(departures.flats)
    cells_each = len(departures.origins) * horizon * len(departures.table.names)
    batch = max(1, _CELLS_AT_ONCE // cells_each)
    total = np.zeros(())
    for first in range(0, count, batch):
        mu, _ = departures.take(slice(first, first + batch)).skeletons(horizon)
        total = total + mu.sum(axis=0)
    return total / count


def _by_simulation(departures: Departures, horizon: int) -> np.ndarray:
    """E[x] is E[μ], which varies less. Each origin has the same random numbers."""
    each = math.ceil(_FIXED_PATHS / len(departures.flats))
    means = []
    for o in range(len(departures.origins)):
        rng = np.random.default_rng(_FIXED_SEED)
        found = departures.from_origin(o).simulated(horizon, each, rng, rng, batch=each * horizon)
        means.append(found.mu.mean(axis=(0, 1, 2)))
    return np.array(means)
