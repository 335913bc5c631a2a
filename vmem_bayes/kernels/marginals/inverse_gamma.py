"""Inverse Gamma with shape φ > 1 and scale φ − 1: mean 1, and variance 1/(φ − 2) when φ > 2.

(φ − 1) / (φ ε) is then a unit-mean Gamma variable, whose logarithm is called v here.
"""

import math

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import step
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail


@step
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant, slope = gamma_constant(phi)
    ratio, shift, shift_slope = 1.0 - 1.0 / phi, math.log1p(-1.0 / phi), 1.0 / (phi * (phi - 1.0))
    for t in range(y.size):
        excess = ratio / eps[t] - 1.0
        deviance = shift - y[t] - excess
        out[0, t] = constant + phi * deviance
        out[1, t] = phi * excess
        out[2, t] = slope + deviance - phi * excess * shift_slope


@step
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    v = math.log1p(-1.0 / phi) - y
    out[0], dv, dphi = gamma_tail(phi, v, v > 0.0)
    out[1], out[2] = -dv, dphi + dv / (phi * (phi - 1.0))
    return not v > 0.0
