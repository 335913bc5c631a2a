"""Burr's distribution, with shapes (φ, q): the GB2 with p = 1. See `powers` for the form.

P(W > w) = (1 + e^w / q)^−q
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE, powers

_PHI, _Q = range(FIRST_SHAPE, FIRST_SHAPE + 2)
_FAR_LEFT = -40.0
"""Below this, P(W < w) is e^w to the last digit."""


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi, q = shape[0], shape[1]
    line = powers.line(phi, 1.0, q)
    log_slope = powers.log_slope(line)
    constant = powers.ratio_constant(1.0, q)
    for t in range(y.size):
        w = powers.at(line, y[t])
        value, by_w, _, by_q, _, _ = powers.ratio_kernel(w.value, 1.0, q)
        out[VALUE, t] = log_slope.value + constant.value + value
        out[SLOPE, t] = by_w * line.slope.value
        out[_PHI, t] = log_slope.by_phi + by_w * w.by_phi
        out[_Q, t] = log_slope.by_q + constant.by_q + by_q + by_w * w.by_q


@subkernel
def has_mean(shape: Array) -> bool:
    return powers.has_mean(shape[0], 1.0, shape[1])


@subkernel
def prepare(shape: Array) -> None:
    powers.remember(shape, shape[0], 1.0, shape[1])


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    q = shape[1]
    line, _ = powers.recall(shape)
    w = powers.at(line, y)
    log_odds = w.value - math.log(q)
    spread = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
    beta = math.exp(log_odds - spread)
    hazard = q * spread
    upper = hazard > 1.0
    if w.value < _FAR_LEFT:
        out[VALUE] = w.value
        by_w = 1.0
        by_q = 0.0
    else:
        out[VALUE] = -hazard if upper else math.log(-math.expm1(-hazard))
        by_hazard = -1.0 if upper else 1.0 / math.expm1(hazard)
        by_w = by_hazard * q * beta
        by_q = by_hazard * (spread - beta)
    out[SLOPE] = by_w * line.slope.value
    out[_PHI] = by_w * w.by_phi
    out[_Q] = by_q + by_w * w.by_q
    return upper


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    out[VALUE], out[_PHI], _, out[_Q] = powers.mean_of_y(shape[0], 1.0, shape[1])
