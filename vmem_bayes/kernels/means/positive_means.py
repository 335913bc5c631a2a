"""A contraction toward 1 that keeps long-run means positive.

Near a unit root the means are uncertain in one or two directions, and tightly tied in the others. Taking each
one's log would bend those ties. So all move together along the ray from 1: with δ = m − 1, the coordinates
are 1 + G δ, where

    G = 1 + c Σ (m_i − 1 − ln m_i)    over the means below 1.

For one series that is close to ln m below 1, and m itself above. G rises along each ray and is infinite where
a mean is 0, so the map is one to one.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, step

_STEEPNESS = 1.3
"""c."""
_BISECTIONS = 54


@step
def _stretch(means: Array, share: float) -> float:
    """G, at this share of the way from 1 to `means`."""
    result = 1.0
    for mean in means:
        excess = share * (mean - 1.0)
        if excess <= -1.0:
            return 1e300
        if excess < 0.0:
            result += _STEEPNESS * (excess - math.log1p(excess))
    return result


@step
def _slope(mean: float) -> float:
    """∂G/∂m_i."""
    return _STEEPNESS * (1.0 - 1.0 / mean) if mean < 1.0 else 0.0


@step
def _radial_stretch(means: Array) -> float:
    """G + δ′ ∇G, the map's derivative along the ray."""
    result = _stretch(means, 1.0)
    for mean in means:
        result += (mean - 1.0) * _slope(mean)
    return result


@step
def contract(means: Array) -> float:
    """Turn coordinates into positive means, in place. Returns the log Jacobian."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = 0.5 * (low + high)
        if share * _stretch(means, share) > 1.0:
            high = share
        else:
            low = share
    for i in range(means.size):
        means[i] = 1.0 + low * (means[i] - 1.0)
    return -(means.size - 1) * math.log(_stretch(means, 1.0)) - math.log(_radial_stretch(means))


@step
def pull_back_contract(means: Array, d_jacobian: float, d_means: Array) -> None:
    """Turn a gradient in the positive `means` into one in their coordinates, in place."""
    stretch, radial = _stretch(means, 1.0), _radial_stretch(means)
    along_ray = 0.0
    for i in range(means.size):
        slope = _slope(means[i])
        bend = _STEEPNESS / means[i] ** 2 if means[i] < 1.0 else 0.0
        d_radial = 2.0 * slope + (means[i] - 1.0) * bend
        d_means[i] -= d_jacobian * ((means.size - 1) * slope / stretch + d_radial / radial)
        along_ray += (means[i] - 1.0) * d_means[i]
    for i in range(means.size):
        d_means[i] = (d_means[i] - _slope(means[i]) * along_ray / radial) / stretch


@step
def expanded(means: Array) -> Array:
    """The coordinates of positive means."""
    stretch = _stretch(means, 1.0)
    result = np.empty(means.size)
    for i in range(means.size):
        result[i] = 1.0 + stretch * (means[i] - 1.0)
    return result
