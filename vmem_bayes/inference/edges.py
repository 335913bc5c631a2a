"""The edges of the admissible region: how far a point is from each, and a barrier that keeps it inside.

A parameter's own bounds are *limits*, and its coordinate reaches them only at infinity. The other edges are
*walls*, beyond which the log density is −inf: a spectral radius of 1, and a mean of 0.
"""

import numpy as np

from vmem_bayes.kernels import coordinates, recursion
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parts.spec import TERMS

_NEAR_WALL = 1e-3
_NEAR_LOWER_LIMIT = 1e-5
_NEAR_UPPER_LIMIT = 1e-3
EXPLOSIVE_FILTER = "the spectral radius of beta is 1"


def at_limits(problem: Objective, theta: np.ndarray) -> np.ndarray:
    """Which parameters have run into their own bounds."""
    lower, upper = problem.coordinates.lower, problem.coordinates.upper
    width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    at_lower = theta - lower < _NEAR_LOWER_LIMIT * np.minimum(width, 1)
    at_upper = upper - theta < _NEAR_UPPER_LIMIT * width
    return at_lower | at_upper


def nearby_walls(problem: Objective, theta: np.ndarray) -> list[str]:
    """In words, each wall that θ touches."""
    layout = problem.layout
    flat = problem.flat(theta)
    distances = {
        "the spectral radius of alpha + beta + gamma E[s] is 1": 1 - layout.radius(flat),
        EXPLOSIVE_FILTER: 1 - layout.radius(flat, beta_only=True),
        "a long-run mean is 0": theta[problem.kinds == "mean"].min(initial=1.0),
        "a conditional mean is 0": problem.mean(flat).min() / problem.x[problem.x > 0].min(),
        "corr is singular": 1e5 * np.linalg.eigvalsh(flat[layout.positions.corr])[0],
    }
    return [wall for wall, distance in distances.items() if distance < _NEAR_WALL]


def _stability_barrier(impacts: np.ndarray) -> tuple[float, np.ndarray]:
    """−ln det X, where X = C X C′ + I for the companion matrix C, and its gradient in the impacts.

    X is the variance of a process driven by white noise, so it is smooth in C and explodes at a unit root.
    """
    lags, k, _ = impacts.shape
    size = lags * k
    companion = np.vstack([np.hstack(list(impacts)), np.eye(size - k, size)])
    variance = _power_sum(companion, np.eye(size))
    adjoint = _power_sum(companion.T, np.linalg.inv(variance))
    d_companion = -2 * adjoint @ companion @ variance
    return -np.linalg.slogdet(variance)[1], d_companion[:k].reshape(k, lags, k).swapaxes(0, 1)


def _power_sum(matrix: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Σ_n Cⁿ Q C′ⁿ for a stable C, doubling the number of terms at each pass."""
    while 1e-18 < np.vdot(matrix, matrix) < 1e100:
        middle = middle + matrix.dot(middle).dot(matrix.T)
        matrix = matrix.dot(matrix)
    return middle


def barrier(problem: Objective, u: np.ndarray) -> tuple[float, np.ndarray]:
    """A smooth function that falls to −inf at every wall, and its gradient, at an admissible point."""
    layout, structure = problem.layout, problem.structure
    theta = problem.constrain(u)
    flat = problem.flat(theta)
    value = 0.0
    d_flat = np.zeros(len(flat))

    # Where x is positive the likelihood itself keeps μ from 0.
    if (zeros := problem.x == 0).any():
        mu = problem.mean(flat)
        value += np.log(mu[zeros] / (1 + mu[zeros])).mean()
        d_mu = np.where(zeros, 1 / (mu * (1 + mu)), 0.0) / zeros.sum()
        d_flat += recursion.mean_gradient(flat, structure, problem.data, d_mu)

    for beta_only in (False, True):
        part, d_impacts = _stability_barrier(layout.impacts(flat, beta_only))
        value += part
        weights = (0, 0, 1) if beta_only else (1, structure.mean_sign, 1)
        for term, weight in zip(TERMS, weights, strict=True):
            if term in layout.variables:
                positions = layout.variables[term].positions
                d_flat[positions] += weight * d_impacts[: len(positions)]

    d_theta = coordinates.pull_back_expand(theta, d_flat, structure, problem.coordinates)
    is_mean = problem.kinds == "mean"
    means = theta[is_mean]
    value += np.log(means / (1 + means)).sum()
    d_theta[is_mean] += 1 / (means * (1 + means))
    return value, problem.pull_back(u, theta, d_theta)
