"""What a forecaster said from a run of origins, in one form for models and baselines alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.data.events.terms import EventDays
from vmem_bayes.forecasting.expectation import expected
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates, warn_of_negative_means
from vmem_bayes.forecasting.prediction import log_add
from vmem_bayes.kernels.paths import FAILED

MOST_POSTERIOR_DRAWS = 250
"""The parameter vectors over which densities are averaged. The paths are shared among them."""


class Outlook(NamedTuple):
    """For one horizon, by origin and then series. Densities are those of ln x at the outcome."""

    mean: np.ndarray
    draws: np.ndarray
    """By origin, path and series."""
    joint_density: np.ndarray
    marginal_density: np.ndarray
    below: np.ndarray
    """P(X ≤ outcome)."""
    failed: np.ndarray
    """The origins from which it could not forecast. The other arrays mean nothing there."""


def _laws(
    initial_states: InitialStates, x: np.ndarray, mu: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The joint and marginal densities and the distribution functions at x, averaged over μ.

    μ runs by parameter vector, origin, path and series. Each origin averages over its `usable` vectors.
    """
    law = initial_states.layout.law
    _, origins, each, k = mu.shape
    repeated = np.ascontiguousarray(np.repeat(x, each, axis=0).T)
    joint = np.full(origins * each, -np.inf)
    marginal = np.full(repeated.shape, -np.inf)
    below = np.zeros(repeated.shape)
    for flat, means, counts in zip(initial_states.flats, mu, np.repeat(usable, each, axis=1), strict=True):
        means = np.where(counts, means.reshape(-1, k).T, 0.0)  # A mean of zero gives no density.
        density, cdf = law.each_series(flat, repeated, means)
        joint = log_add(joint, law.joint_density(flat, repeated, means))
        marginal = log_add(marginal, density)
        below += np.where(counts, cdf, 0.0)
    terms = np.maximum(usable.sum(axis=0), 1)[:, None] * each

    def log_mean(sums: np.ndarray) -> np.ndarray:
        return special.logsumexp(sums.reshape(-1, origins, each), axis=2).T - np.log(terms)

    return log_mean(joint)[:, 0], log_mean(marginal), below.reshape(k, origins, each).sum(axis=2).T / terms


def _paths(
    initial_states: InitialStates,
    horizon: int,
    each: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and μ by parameter vector, origin, path, step and series, and which vectors are usable at each
    origin.

    Each vector has a random stream of its own, which it spends origin by origin. So what becomes of a later
    origin changes nothing at an earlier one.
    """
    parts = [
        initial_states.take(slice(d, d + 1)).simulated(horizon, each, stream)
        for d, stream in enumerate(rng.spawn(len(initial_states.flats)))
    ]
    x, mu, _, status = (np.concatenate(part) for part in zip(*parts, strict=True))
    usable = (status != FAILED).all(axis=2)
    mendable = usable.any(axis=0)  # Elsewhere a fallback steps in, and that is reported.
    warn_of_negative_means(status[usable], usable[:, mendable].all(axis=1))
    return x, mu, usable


def _stand_ins(usable: np.ndarray) -> np.ndarray:
    """By parameter vector and origin, the vector itself if it is usable there, and otherwise one that is."""
    ranked = np.argsort(~usable, axis=0, kind="stable")
    in_turn = np.arange(len(usable))[:, None] % np.maximum(usable.sum(axis=0), 1)
    return np.where(usable, np.arange(len(usable))[:, None], np.take_along_axis(ranked, in_turn, axis=0))


def _events_as_known(event_days: EventDays, index: pd.Index, origins: np.ndarray, longest: int) -> np.ndarray:
    """By origin, step and term.

    An event between an origin and a later event must not show the later one's timing.
    """
    steps = np.minimum(origins[:, None] + np.arange(longest + 1), len(index) - 1)
    lessons = event_days.lesson_rows.searchsorted(origins, side="right")
    groups = [lessons == count for count in np.unique(lessons)]
    return np.concatenate([event_days.regressors(index, origins[alike][0])[steps[alike]] for alike in groups])


def initial_states_at(
    forecaster: Forecaster, origins: np.ndarray, longest: int, frozen: Sequence[int]
) -> InitialStates:
    """For paths of up to `longest` steps."""
    # Paths from late origins run past the last row. Those steps are never used, so any regressors will do.
    initial_states = InitialStates.of(forecaster, origins, np.zeros((longest, len(forecaster.data.exog))))
    if (event_days := forecaster.event_days) and event_days.events.estimated and longest > 1:
        known = _events_as_known(event_days, forecaster.history.rows.index, origins, longest)
        initial_states = initial_states.with_last_regressors(known)
    if frozen:
        initial_states = initial_states.with_frozen_regressors(np.array(frozen), longest)
    return initial_states


def from_forecaster(
    forecaster: Forecaster,
    origins: np.ndarray,
    horizons: list[int],
    draws: int,
    rng: np.random.Generator,
    k: int,
    frozen: Sequence[int] = (),
) -> dict[int, Outlook]:
    """Forecasts from each origin whose target lies within the forecaster's history.

    Given μ on a path the outcome's density is known, so densities and PITs average exact values over paths.
    Only the first `k` series are scored, and any others are a market. At horizon 1 all paths share μ and
    there is no simulation error. The regressors at the `frozen` positions are not known beyond one step.
    """
    longest = max(horizons)
    observed = forecaster.observed().T
    observed[:, k:] = np.nan
    initial_states = initial_states_at(forecaster, origins, longest, frozen)
    means = expected(initial_states, longest)
    some = initial_states.thinned(min(draws, MOST_POSTERIOR_DRAWS))
    x, mu, usable = _paths(some, longest, math.ceil(draws / len(some.flats)), rng)
    stand_ins = _stand_ins(usable)
    outlooks = {}
    for h in horizons:
        targets = origins[origins + h <= len(observed)] + h - 1
        n = len(targets)
        if n == 0:
            continue
        scale = forecaster.history.scale_from(origins[:n], targets)
        failed = ~usable[:, :n].any(axis=0) | (means[:n, h - 1] <= 0).any(axis=1)
        outcomes = x[stand_ins[:, :n], np.arange(n), :, h - 1].swapaxes(0, 1).reshape(n, -1, scale.shape[1])
        outcomes[failed] = 1.0
        distinct_paths = 1 if h == 1 else None
        joint, marginal, below = _laws(
            some, observed[targets], mu[:, :n, :distinct_paths, h - 1], usable[:, :n]
        )
        mean = means[:n, h - 1] * scale
        outcomes *= scale[:, None]
        outlooks[h] = Outlook(mean[:, :k], outcomes[..., :k], joint, marginal[:, :k], below[:, :k], failed)
    return outlooks
