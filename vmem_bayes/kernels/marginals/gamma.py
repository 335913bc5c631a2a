"""Gamma(φ, φ): mean 1 and variance 1/φ."""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import leaf
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail


@leaf
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant, slope = gamma_constant(phi)
    for t in range(y.size):
        deviance = y[t] - eps[t] + 1.0
        out[0, t] = constant + phi * deviance
        out[1, t] = phi * (1.0 - eps[t])
        out[2, t] = slope + deviance


@leaf
def log_tail(y: float, shape: Array, out: Array) -> bool:
    upper = y > 0.0
    out[0], out[1], out[2] = gamma_tail(shape[0], y, upper)
    return upper
