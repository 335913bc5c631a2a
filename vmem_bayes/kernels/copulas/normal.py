"""The Normal copula of Cipollini, Engle and Gallo, section 2.2: q = z and g₁(x) = g₂(x) = exp(−x/2)."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.copulas.elliptical import BY_ARGUMENT, BY_NU, VALUE, copula, nothing_to_prepare
from vmem_bayes.kernels.jit import step


@step
def _quantiles(
    z: Array, nu: float, prepared: float, weights: Array, q: Array, shift: Array, pointwise: Array, dz: Array
) -> float:
    k, n = z.shape
    for i in range(k):
        for t in range(n):
            q[VALUE, i, t] = z[i, t]
            q[BY_ARGUMENT, i, t] = 1.0
            q[BY_NU, i, t] = 0.0
        for t in range(n):
            pointwise[t] += 0.5 * z[i, t] * z[i, t]
            dz[i, t] = weights[t] * z[i, t]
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


log_density, draw = copula(__name__, nothing_to_prepare, _quantiles, _generator, _couple)
