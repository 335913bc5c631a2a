"""Weibull with shape φ and scale 1 / Γ(1 + 1/φ). Its cumulative hazard is e^u, with u = φ (ln ε + ln Γ)."""

import math

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import step
from vmem_bayes.kernels.numerics.elementary import exp
from vmem_bayes.kernels.numerics.special import gamma_constant


@step
def _offset(phi: float) -> tuple[float, float]:
    """φ ln Γ(1 + 1/φ), and its derivative."""
    a = 1.0 + 1.0 / phi
    log_gamma, digamma = math.lgamma(a), math.log(a) - gamma_constant(a)[1]
    return phi * log_gamma, log_gamma - digamma / phi


@step
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    offset, slope = _offset(phi)
    constant, inverse = math.log(phi), 1.0 / phi
    for t in range(y.size):
        u = phi * y[t] + offset
        hazard = exp(u)
        out[0, t] = constant + u - hazard
        out[1, t] = phi * (1.0 - hazard)
        out[2, t] = inverse + (y[t] + slope) * (1.0 - hazard)


@step
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    offset, slope = _offset(phi)
    u = phi * y + offset
    hazard = math.exp(u)
    if u > 0.0:
        out[0], du = -hazard, -hazard
    elif u > -40.0:
        out[0], du = math.log(-math.expm1(-hazard)), hazard / math.expm1(hazard)
    else:
        out[0], du = u, 1.0
    out[1], out[2] = du * phi, du * (y + slope)
    return u > 0.0
