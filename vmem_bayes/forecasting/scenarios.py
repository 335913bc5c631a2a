"""Shocks whose first step is conditioned on given values of some series."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.forecast import by_series
from vmem_bayes.forecasting.paths import InitialStates
from vmem_bayes.forecasting.shocks import Shocks
from vmem_bayes.likelihood.laws import CopulaLaw

_METROPOLIS_STEPS = 40
_SIMILAR_DATES = 100
_PILOT_DRAWS = 4000


def read_scenario(given: Any, names: Sequence[Hashable]) -> np.ndarray:
    """The next value of each series, or NaN where it is left to the model."""
    values = by_series(given)
    if values.empty or not values.index.isin(names).all() or not (np.isfinite(values) & (values > 0)).all():
        raise SpecError(
            f"given takes the next row's value, a positive number, for any of {format_names(names)}."
        )
    return pd.Series(values).reindex(list(names)).to_numpy(float)


def _by_metropolis(
    law: CopulaLaw, flat: np.ndarray, eps: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws by path and series, walked toward the exact conditional law.

    `steps` is a root of their covariance.
    """
    x = np.ascontiguousarray(eps.T)
    ones = np.ones(x.shape)
    density = law.joint_density(flat, x, ones)
    for _ in range(_METROPOLIS_STEPS):
        proposed = x * np.exp(steps @ rng.standard_normal(x.shape))
        new_density = law.joint_density(flat, proposed, ones)
        is_accepted = np.log(rng.random(len(density))) + density < new_density
        x[:, is_accepted] = proposed[:, is_accepted]
        density[is_accepted] = new_density[is_accepted]
    return x.T


def _first_innovations(
    initial_states: InitialStates, eps: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """By parameter vector, path and series. Zeros are independent of the rest, and stay."""
    law = initial_states.layout.law
    past = initial_states.past
    is_given = ~np.isnan(wanted[0])
    covariance = np.atleast_2d(np.cov(past.logs(law.draw(initial_states.typical, _PILOT_DRAWS, rng).T).T))
    slopes = np.linalg.solve(covariance[np.ix_(is_given, is_given)], covariance[is_given])
    explained = covariance[:, is_given] @ slopes
    sizes, axes = np.linalg.eigh(covariance - explained)
    steps = axes * np.sqrt(np.maximum(sizes, 0)) * 2.4 / np.sqrt(max((~is_given).sum(), 1))
    steps[is_given] = 0.0
    conditioned = np.empty(eps.shape)
    for v, flat in enumerate(initial_states.flats):
        # A regression moves the draws to the wanted values. It would be exact if the logs were Normal.
        log_eps = past.logs(eps[v])
        gaps = np.log(wanted[v, is_given]) - log_eps[:, is_given]
        moved = np.exp(log_eps + gaps @ slopes)
        conditioned[v] = np.where((eps[v] > 0) | is_given, moved, 0.0)
        if isinstance(law, CopulaLaw) and not is_given.all():
            conditioned[v] = _by_metropolis(law, flat, conditioned[v], steps, rng)
    return conditioned


def conditioned(
    initial_states: InitialStates, shocks: Shocks, values: np.ndarray, rng: np.random.Generator
) -> tuple[Shocks, np.ndarray]:
    """The shocks, given unit-free `values` at the first step, and how much larger that step's returns are.

    Its returns come from the past dates that were most like it, scaled up for what is left of the difference.
    """
    layout = initial_states.layout
    past = initial_states.past
    eps, drivers, dates = (array.copy() for array in shocks)
    first_means = initial_states.states[:, 0, : len(values)]
    if (first_means <= 0).any():
        raise SpecError(
            "A negative coefficient drives the next mean to zero or below, so nothing can be given."
        )
    eps[:, :, 0] = _first_innovations(initial_states, eps[:, :, 0], values / first_means, rng)
    if layout.training.rows.sign_kind is None:
        return Shocks(eps, drivers, dates), np.ones(eps.shape[:2])

    past_sizes = past.log_eps[past.dates] @ past.size_slopes
    sizes = past.logs(eps[:, :, 0]) @ past.size_slopes
    order = np.argsort(past_sizes)
    count = min(_SIMILAR_DATES, len(order))
    first = np.clip(np.searchsorted(past_sizes[order], sizes) - count // 2, 0, len(order) - count)
    chosen = order[first + rng.integers(count, size=sizes.shape)]
    magnification = np.exp(sizes - past_sizes[chosen])
    dates[:, :, 0] = past.dates[chosen]
    drivers[:, :, 0] = layout.mean.magnified(past.drivers[dates[:, :, 0]], magnification[..., None])
    return Shocks(eps, drivers, dates), magnification
