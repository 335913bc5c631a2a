"""Stacy's generalized Gamma, with shapes (φ, p): the GB2 as q grows without end. See `powers` for the form.

e^w is then a unit-mean Gamma variable with shape p.
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE, powers
from vmem_bayes.kernels.numerics.elementary import exp
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail

_PHI, _P = range(FIRST_SHAPE, FIRST_SHAPE + 2)


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi, p = shape[0], shape[1]
    line = powers.line(phi, p, math.inf)
    log_slope = powers.log_slope(line)
    constant, constant_by_p = gamma_constant(p)
    for t in range(y.size):
        w = powers.at(line, y[t])
        excess = exp(w.value) - 1.0
        deviance = w.value - excess
        by_w = -p * excess
        out[VALUE, t] = log_slope.value + constant + p * deviance
        out[SLOPE, t] = by_w * line.slope.value
        out[_PHI, t] = log_slope.by_phi + by_w * w.by_phi
        out[_P, t] = log_slope.by_p + constant_by_p + deviance + by_w * w.by_p


@subkernel
def prepare(shape: Array) -> None:
    powers.remember(shape, shape[0], shape[1], math.inf)


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    p = shape[1]
    line, _ = powers.recall(shape)
    w = powers.at(line, y)
    upper = w.value > 0.0
    out[VALUE], by_w, by_p = gamma_tail(p, w.value, upper)
    out[SLOPE] = by_w * line.slope.value
    out[_PHI] = by_w * w.by_phi
    out[_P] = by_p + by_w * w.by_p
    return upper


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    out[VALUE], out[_PHI], out[_P], _ = powers.mean_of_y(shape[0], shape[1], math.inf)
