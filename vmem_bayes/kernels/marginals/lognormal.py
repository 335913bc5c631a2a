"""Lognormal with shape φ: ln ε is Normal with mean −φ²/2 and standard deviation φ."""

import math

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import step
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_log_tail


@step
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    constant, precision = -math.log(phi) - LOG_ROOT_2PI, 1.0 / phi
    for t in range(y.size):
        z = y[t] * precision + 0.5 * phi
        out[0, t] = constant - 0.5 * z * z
        out[1, t] = -z * precision
        out[2, t] = (z * z - 1.0) * precision - z


@step
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    z = y / phi + 0.5 * phi
    out[0] = normal_log_tail(abs(z))
    dz = math.exp(-0.5 * z * z - LOG_ROOT_2PI - out[0]) * (-1.0 if z > 0.0 else 1.0)
    out[1], out[2] = dz / phi, dz * (1.0 - z / phi)
    return z > 0.0
