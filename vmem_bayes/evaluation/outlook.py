"""What a forecaster said from a run of origins, in one form for models and baselines alike."""

import math
from typing import NamedTuple

import numpy as np

from vmem_bayes.forecasting import paths
from vmem_bayes.forecasting.forecaster import Forecaster, joint_density, marginal_laws
from vmem_bayes.kernels import paths as kernels
from vmem_bayes.kernels.arrays import Series
from vmem_bayes.parameters.objective import arranged

MOST_POSTERIOR_DRAWS = 250
"""The parameter vectors over which densities are averaged. The paths are shared among them."""
_ORIGINS_PER_BATCH = 20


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
    forecaster: Forecaster, x: np.ndarray, mu: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The joint and marginal densities and the distribution functions at x, averaged over μ.

    μ runs by parameter vector, origin, path and series. Each origin averages over its `usable` vectors.
    """
    _, origins, each, k = mu.shape
    repeated = np.ascontiguousarray(np.repeat(x, each, axis=0).T)
    joint = np.full(origins * each, -np.inf)
    marginal = np.full(repeated.shape, -np.inf)
    below = np.zeros(repeated.shape)
    for flat, means, counts in zip(forecaster.flats, mu, np.repeat(usable, each, axis=1), strict=True):
        means = np.where(counts, means.reshape(-1, k).T, 0.0)  # A mean of zero gives no density.
        density, cdf = marginal_laws(forecaster.layout, flat, repeated, means)
        joint = np.logaddexp(joint, joint_density(forecaster.layout, flat, repeated, means))
        marginal = np.logaddexp(marginal, density)
        below += np.where(counts, cdf, 0.0)
    terms = np.maximum(usable.sum(axis=0), 1)[:, None] * each

    def log_mean(sums: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(sums.reshape(-1, origins, each), axis=2).T - np.log(terms)

    return log_mean(joint)[:, 0], log_mean(marginal), below.reshape(k, origins, each).sum(axis=2).T / terms


def _paths(
    forecaster: Forecaster,
    data: Series,
    origins: np.ndarray,
    horizon: int,
    each: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and μ by parameter vector, origin, path, step and series, and which vectors are usable at each
    origin.

    Each vector has random streams of its own, which it spends origin by origin. So what becomes of a later
    origin changes nothing at an earlier one.
    """
    structure = forecaster.layout.structure
    batch = _ORIGINS_PER_BATCH * each * horizon
    parts = []
    for flat, stream in zip(forecaster.flats, rng.spawn(len(forecaster.flats)), strict=True):
        signs = paths.future_signs(forecaster, (1, len(origins), each, horizon), stream.spawn(1)[0])
        pool = forecaster.residual_pool
        parts.append(
            kernels.simulated_paths(stream, flat[None], structure, data, origins, signs, pool, batch)
        )
    x, mu, fate = (np.concatenate(part) for part in zip(*parts, strict=True))
    usable = (fate != kernels.FAILED).all(axis=2)
    paths.warn_of_negative_means(fate[usable], usable.all(axis=1) | ~usable.any(axis=0).all())
    return x, mu, usable


def _stand_ins(usable: np.ndarray) -> np.ndarray:
    """By parameter vector and origin, the vector itself if it is usable there, and otherwise one that is."""
    ranked = np.argsort(~usable, axis=0, kind="stable")
    in_turn = np.arange(len(usable))[:, None] % np.maximum(usable.sum(axis=0), 1)
    return np.where(usable, np.arange(len(usable))[:, None], np.take_along_axis(ranked, in_turn, axis=0))


def from_process(
    forecaster: Forecaster, origins: np.ndarray, horizons: list[int], draws: int, rng: np.random.Generator
) -> dict[int, Outlook]:
    """Forecasts from each origin whose target lies within the sample of `process`.

    Given μ on a path the outcome's density is known, so densities and PITs average exact values over paths.
    At horizon 1 all paths share μ and there is no simulation error.
    """
    sample = forecaster.sample
    longest = max(horizons)
    observed = forecaster.observed().T
    # Paths from late origins run past the last row. Those steps are never used, so any regressors will do.
    data = arranged(sample, forecaster.layout.structure, np.tile(sample.exog_mean, (longest, 1)))
    means = paths.expected(forecaster, data, origins, longest)
    some = forecaster.thinned(min(draws, MOST_POSTERIOR_DRAWS))
    x, mu, usable = _paths(some, data, origins, longest, math.ceil(draws / len(some.flats)), rng)
    stand_ins = _stand_ins(usable)
    predictives = {}
    for h in horizons:
        targets = origins[origins + h <= len(observed)] + h - 1
        n = len(targets)
        if n == 0:
            continue
        scale = sample.scale[targets]
        failed = ~usable[:, :n].any(axis=0) | (means[:n, h - 1] <= 0).any(axis=1)
        outcomes = x[stand_ins[:, :n], np.arange(n), :, h - 1].swapaxes(0, 1).reshape(n, -1, scale.shape[1])
        outcomes[failed] = 1.0
        if forecaster.layout.parametric:
            distinct_paths = 1 if h == 1 else None
            laws = _laws(some, observed[targets], mu[:, :n, :distinct_paths, h - 1], usable[:, :n])
        else:
            below = (outcomes <= observed[targets, None]).mean(axis=1)
            laws = np.full(n, np.nan), np.full(scale.shape, np.nan), below
        predictives[h] = Outlook(means[:n, h - 1] * scale, outcomes * scale[:, None], *laws, failed)
    return predictives
