"""The generalized Beta of the second kind, with shapes (φ, p, q). See `powers` for the form.

Its left tail falls like ε^(a p) and its right tail like ε^(−a q), so each has a weight of its own.
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE, powers
from vmem_bayes.kernels.numerics.special import beta_fraction

_PHI, _P, _Q = range(FIRST_SHAPE, FIRST_SHAPE + 3)


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi, p, q = shape[0], shape[1], shape[2]
    line = powers.line(phi, p, q)
    log_slope = powers.log_slope(line)
    constant = powers.ratio_constant(p, q)
    for t in range(y.size):
        w = powers.at(line, y[t])
        value, by_w, by_p, by_q, _, _ = powers.ratio_kernel(w.value, p, q)
        out[VALUE, t] = log_slope.value + constant.value + value
        out[SLOPE, t] = by_w * line.slope.value
        out[_PHI, t] = log_slope.by_phi + by_w * w.by_phi
        out[_P, t] = log_slope.by_p + constant.by_p + by_p + by_w * w.by_p
        out[_Q, t] = log_slope.by_q + constant.by_q + by_q + by_w * w.by_q


@subkernel
def has_mean(shape: Array) -> bool:
    return powers.has_mean(shape[0], shape[1], shape[2])


@subkernel
def prepare(shape: Array) -> None:
    powers.remember(shape, shape[0], shape[1], shape[2])


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    """An incomplete Beta function: the density of w over a shape and a continued fraction."""
    p, q = shape[1], shape[2]
    line, constant = powers.recall(shape)
    w = powers.at(line, y)
    value, _, by_p, by_q, beta, rest = powers.ratio_kernel(w.value, p, q)
    upper = beta > (p + 1.0) / (p + q + 2.0)
    if upper:
        fraction, fraction_by_q, fraction_by_p = beta_fraction(q, p, rest)
        by_w = -q * fraction
        by_q -= 1.0 / q
    else:
        fraction, fraction_by_p, fraction_by_q = beta_fraction(p, q, beta)
        by_w = p * fraction
        by_p -= 1.0 / p
    # At a fixed w, B moves with p and q as it would if w moved by 1/p and by −1/q.
    fraction_by_w = p * rest - q * beta - by_w
    fraction_by_p += fraction_by_w / p
    fraction_by_q -= fraction_by_w / q
    out[VALUE] = constant.value + value - math.log(abs(by_w))
    out[SLOPE] = by_w * line.slope.value
    out[_PHI] = by_w * w.by_phi
    out[_P] = constant.by_p + by_p - fraction_by_p + by_w * w.by_p
    out[_Q] = constant.by_q + by_q - fraction_by_q + by_w * w.by_q
    return upper


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    out[VALUE], out[_PHI], out[_P], out[_Q] = powers.mean_of_y(shape[0], shape[1], shape[2])
