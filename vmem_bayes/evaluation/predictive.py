"""What a forecaster said from a run of origins, in one form for models and baselines alike."""

from typing import NamedTuple

import numpy as np

from vmem_bayes.forecasting import paths
from vmem_bayes.forecasting.process import Process, joint_density, marginal_laws
from vmem_bayes.likelihood.problem import arranged

MOST_POSTERIOR_DRAWS = 250
"""The parameter vectors over which densities are averaged. The paths are shared among them."""


class Predictive(NamedTuple):
    """For one horizon, by origin and then series. Densities are those of ln x at the outcome."""

    mean: np.ndarray
    draws: np.ndarray
    """By origin, path and series."""
    joint_density: np.ndarray
    marginal_density: np.ndarray
    below: np.ndarray
    """P(X ≤ outcome)."""


def _laws(process: Process, x: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The densities and distribution functions at x, averaged over μ by parameter vector, origin and path."""
    vectors, origins, each, k = mu.shape
    repeated = np.ascontiguousarray(np.repeat(x, each, axis=0).T)
    joint, marginal = np.full(origins * each, -np.inf), np.full(repeated.shape, -np.inf)
    below = np.zeros(repeated.shape)
    for flat, means in zip(process.flats, mu.reshape(vectors, -1, k).swapaxes(1, 2), strict=True):
        density, cdf = marginal_laws(process.layout, flat, repeated, means)
        joint = np.logaddexp(joint, joint_density(process.layout, flat, repeated, means))
        marginal, below = np.logaddexp(marginal, density), below + cdf

    def log_mean(sums: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(sums.reshape(-1, origins, each), axis=2).T - np.log(vectors * each)

    return log_mean(joint)[:, 0], log_mean(marginal), below.reshape(k, origins, each).mean(axis=2).T / vectors


def from_process(
    process: Process, origins: np.ndarray, horizons: list[int], draws: int, rng: np.random.Generator
) -> dict[int, Predictive]:
    """Forecasts from each origin whose target lies within the sample of `process`.

    Given μ on a path the outcome's density is known, so densities and PITs average exact values over paths.
    At horizon 1 all paths share μ and there is no simulation error.
    """
    sample, longest, x = process.sample, max(horizons), process.observed().T
    # Paths from late origins run past the last row. Those steps are never used, so any regressors will do.
    data = arranged(sample, process.layout.structure, np.tile(sample.exog_mean, (longest, 1)))
    means = paths.expected(process, data, origins, longest)
    some = process.thinned(min(draws, MOST_POSTERIOR_DRAWS))
    found = paths.simulated(some, data, origins, longest, -(-draws // len(some.flats)), rng)
    some = Process(some.layout, some.flats[found.usable], sample)
    predictives = {}
    for h in horizons:
        targets = origins[origins + h <= len(x)] + h - 1
        n, scale = len(targets), sample.scale[targets]
        outcomes = found.x[found.usable, :n, :, h - 1].transpose(1, 2, 0, 3).reshape(n, -1, x.shape[1])
        if process.layout.parametric:
            laws = _laws(some, x[targets], found.mu[found.usable, :n, : 1 if h == 1 else None, h - 1])
        else:
            laws = (
                np.full(n, np.nan),
                np.full(scale.shape, np.nan),
                (outcomes <= x[targets, None]).mean(axis=1),
            )
        predictives[h] = Predictive(means[:n, h - 1] * scale, outcomes * scale[:, None], *laws)
    return predictives
