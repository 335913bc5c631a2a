"""The Normal copula of Cipollini, Engle and Gallo, section 2.2: q = z and g₁(x) = g₂(x) = exp(−x/2)."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.copulas.elliptical import BY_ARGUMENT, BY_NU, VALUE, copula
from vmem_bayes.kernels.jit import step


@step
def _prepare(z: Array, nu: float) -> float:
    """It needs no table."""
    return 0.0


@step
def _quantiles(
    z: Array,
    tile: slice,
    nu: float,
    prepared: float,
    weights: Array,
    q: Array,
    shift: Array,
    pointwise: Array,
    dz: Array,
) -> float:
    k, n = dz.shape
    for i in range(k):
        scores = z[i, tile]
        for t in range(n):
            q[VALUE, i, t] = scores[t]
            q[BY_ARGUMENT, i, t] = 1.0
            q[BY_NU, i, t] = 0.0
        for t in range(n):
            pointwise[t] += 0.5 * scores[t] * scores[t]
            dz[i, t] = weights[t] * scores[t]
    return 0.0


@step
def _generator(distance: Array, shift: Array, dimension: int, nu: float, out: Array) -> None:
    for t in range(distance.size):
        out[VALUE, t] = -0.5 * distance[t]
        out[BY_ARGUMENT, t] = -0.5
        out[BY_NU, t] = 0.0


@step
def _couple(rng: np.random.Generator, z: Array, nu: float) -> None:
    """Correlated normals already have this copula."""


log_density, draw = copula(__name__, _prepare, _quantiles, _generator, _couple)
