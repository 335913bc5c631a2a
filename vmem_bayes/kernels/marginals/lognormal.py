"""Lognormal with shape φ: ln ε is Normal with mean −φ²/2 and standard deviation φ."""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_log_tail


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant = -math.log(phi) - LOG_ROOT_2PI
    precision = 1.0 / phi
    for t in range(y.size):
        z = y[t] * precision + 0.5 * phi
        out[VALUE, t] = constant - 0.5 * z * z
        out[SLOPE, t] = -z * precision
        out[FIRST_SHAPE, t] = (z * z - 1.0) * precision - z


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    z = y / phi + 0.5 * phi
    out[VALUE] = normal_log_tail(abs(z))
    dz = math.exp(-0.5 * z * z - LOG_ROOT_2PI - out[VALUE]) * (-1.0 if z > 0.0 else 1.0)
    out[SLOPE] = dz / phi
    out[FIRST_SHAPE] = dz * (1.0 - z / phi)
    return z > 0.0


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    out[VALUE] = -0.5 * shape[0] ** 2
    out[FIRST_SHAPE] = -shape[0]
