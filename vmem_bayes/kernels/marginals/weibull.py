"""Weibull with shape φ and scale 1 / Γ(1 + 1/φ). Its cumulative hazard is e^u, with u = φ (ln ε + ln Γ)."""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE
from vmem_bayes.kernels.numerics.elementary import exp
from vmem_bayes.kernels.numerics.special import gamma_constant

_EULER = 0.5772156649015329


@step
def _offset(phi: float) -> tuple[float, float]:
    """φ ln Γ(1 + 1/φ), and its derivative."""
    a = 1.0 + 1.0 / phi
    log_gamma = math.lgamma(a)
    digamma = math.log(a) - gamma_constant(a)[1]
    return phi * log_gamma, log_gamma - digamma / phi


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi = shape[0]
    offset, slope = _offset(phi)
    constant = math.log(phi)
    inverse = 1.0 / phi
    for t in range(y.size):
        u = phi * y[t] + offset
        hazard = exp(u)
        out[VALUE, t] = constant + u - hazard
        out[SLOPE, t] = phi * (1.0 - hazard)
        out[FIRST_SHAPE, t] = inverse + (y[t] + slope) * (1.0 - hazard)


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi = shape[0]
    offset, slope = _offset(phi)
    u = phi * y + offset
    hazard = math.exp(u)
    if u > 0.0:
        out[VALUE] = -hazard
        du = -hazard
    elif u > -40.0:
        out[VALUE] = math.log(-math.expm1(-hazard))
        du = hazard / math.expm1(hazard)
    else:
        out[VALUE] = u
        du = 1.0
    out[SLOPE] = du * phi
    out[FIRST_SHAPE] = du * (y + slope)
    return u > 0.0


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    phi = shape[0]
    offset, slope = _offset(phi)
    out[VALUE] = -(_EULER + offset) / phi
    out[FIRST_SHAPE] = -(out[VALUE] + slope) / phi
