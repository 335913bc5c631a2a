"""Inverse Gamma with shape φ > 1 and scale φ − 1: mean 1, and variance 1/(φ − 2) when φ > 2.

(φ − 1) / (φ ε) is then a unit-mean Gamma variable, whose logarithm is called v here.
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail, polygammas


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant, slope = gamma_constant(phi)
    ratio = 1.0 - 1.0 / phi
    shift = math.log1p(-1.0 / phi)
    shift_slope = 1.0 / (phi * (phi - 1.0))
    for t in range(y.size):
        excess = ratio / eps[t] - 1.0
        deviance = shift - y[t] - excess
        out[VALUE, t] = constant + phi * deviance
        out[SLOPE, t] = phi * excess
        out[FIRST_SHAPE, t] = slope + deviance - phi * excess * shift_slope


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    v = math.log1p(-1.0 / phi) - y
    out[VALUE], dv, dphi = gamma_tail(phi, v, v > 0.0)
    out[SLOPE] = -dv
    out[FIRST_SHAPE] = dphi + dv / (phi * (phi - 1.0))
    return not v > 0.0


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    phi = shape[0]
    digamma, trigamma, _ = polygammas(phi)
    out[VALUE] = math.log(phi - 1.0) - digamma
    out[FIRST_SHAPE] = 1.0 / (phi - 1.0) - trigamma
