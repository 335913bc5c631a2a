"""Gamma(φ, φ), the marginal of Cipollini, Engle and Gallo: mean 1 and variance 1/φ.

ln f(y) = φ ln φ − ln Γ(φ) + φ (y − e^y)
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, PREPARED, SLOPE, VALUE
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail_given, polygammas


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant, slope = gamma_constant(phi)
    for t in range(y.size):
        deviance = y[t] - eps[t] + 1.0
        out[VALUE, t] = constant + phi * deviance
        out[SLOPE, t] = phi * (1.0 - eps[t])
        out[FIRST_SHAPE, t] = slope + deviance


@subkernel
def prepare(shape: Array) -> None:
    shape[PREPARED], shape[PREPARED + 1] = gamma_constant(shape[0])


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    upper = y > 0.0
    out[VALUE], out[SLOPE], out[FIRST_SHAPE] = gamma_tail_given(
        shape[0], (shape[PREPARED], shape[PREPARED + 1]), y, upper
    )
    return upper


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    phi = shape[0]
    digamma, trigamma, _ = polygammas(phi)
    out[VALUE] = digamma - math.log(phi)
    out[FIRST_SHAPE] = trigamma - 1.0 / phi
