"""The edges of the admissible region: how far a point is from each, and a barrier that keeps it inside.

A parameter's own bounds are *limits*, and its coordinate reaches them only at infinity. The other edges are
*walls*, beyond which the log density is −inf, such as a unit root or a mean of 0.
"""

import numpy as np

from vmem_bayes.kernels.likelihood import pull_back_mean
from vmem_bayes.likelihood.objective import Objective

_NEAR_WALL = 2e-3
_NEAR_LOWER_LIMIT = 1e-5
_NEAR_UPPER_LIMIT = 1e-3
_NEARLY_SINGULAR = 1e-8


def at_limits(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """Which parameters have run into their own bounds."""
    lower, upper = objective.coordinates.lower, objective.coordinates.upper
    width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    at_lower = theta - lower < _NEAR_LOWER_LIMIT * np.minimum(width, 1)
    at_upper = upper - theta < _NEAR_UPPER_LIMIT * width
    return at_lower | at_upper


def nearby_walls(objective: Objective, theta: np.ndarray) -> list[str]:
    """In words, each wall that θ touches."""
    layout = objective.layout
    x = objective.data.x
    flat = objective.flat(theta)
    unit_free = layout.unpack(flat)
    distances = layout.mean.walls(unit_free) | {
        "a long-run mean is 0": theta[objective.is_joint].min(initial=1.0),
        "a conditional mean is 0": objective.mean(flat).min() / x[x > 0].min(),
    }
    walls = [wall for wall, distance in distances.items() if distance < _NEAR_WALL]
    correlation = layout.block_of_kind("correlation")
    if correlation and np.linalg.eigvalsh(unit_free[correlation])[0] < _NEARLY_SINGULAR:
        walls.append(f"{correlation} is singular")
    return walls


def _away_from_zero(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln(v / (1 + v)), which falls to −inf at 0 and does not reward large values, and its derivative."""
    return np.log(values / (1 + values)), 1 / (values * (1 + values))


def barrier(objective: Objective, u: np.ndarray) -> tuple[float, np.ndarray]:
    """A smooth function that falls to −inf at every wall, and its gradient, at an admissible point."""
    layout = objective.layout
    theta = objective.constrain(u)
    flat = objective.flat(theta)
    value, d_blocks = layout.mean.barrier(layout.unpack(flat))
    d_flat = layout.pack(d_blocks, np.zeros(len(flat)))

    # Where x is positive the likelihood itself keeps μ from 0.
    if (zeros := objective.data.x == 0).any():
        heights, slopes = _away_from_zero(objective.mean(flat))
        value += heights[zeros].mean()
        d_flat += pull_back_mean(
            flat, objective.structure, objective.data, np.where(zeros, slopes, 0.0) / zeros.sum()
        )

    d_theta = objective.pull_back_flat(theta, d_flat)
    heights, slopes = _away_from_zero(theta[objective.is_joint])
    d_theta[objective.is_joint] += slopes
    return value + heights.sum(), objective.pull_back(u, theta, d_theta)
