"""The Normal copula: q = z and g₁(x) = g₂(x) = exp(−x/2)."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import step


@step
def margins(z: Array, nu: float, weights: Array, q: Array, shift: Array, rows: Array, dz: Array) -> float:
    for i in range(z.shape[0]):
        for t in range(z.shape[1]):
            q[0, i, t], q[1, i, t], q[2, i, t] = z[i, t], 1.0, 0.0
        for t in range(z.shape[1]):
            rows[t] += 0.5 * z[i, t] * z[i, t]
            dz[i, t] = weights[t] * z[i, t]
    return 0.0


@step
def generator(distance: Array, shift: Array, dimension: int, nu: float, out: Array) -> None:
    for t in range(distance.size):
        out[0, t], out[1, t], out[2, t] = -0.5 * distance[t], -0.5, 0.0


@step
def couple(rng: np.random.Generator, z: Array, nu: float) -> None:
    """Correlated normals already have this copula."""
