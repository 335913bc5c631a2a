"""A narrow and a wide Gamma, mixed so that the mean is 1.

The narrow one has shape φ. The wide one has probability w, shape r φ with r < 1, which orders the two,
and m times the narrow one's mean. The shapes are (φ, w, r, m).
"""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, ordered_step, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, SLOPE, VALUE
from vmem_bayes.kernels.numerics.elementary import exp, log
from vmem_bayes.kernels.numerics.special import gamma_constant, gamma_tail, polygammas

_PHI, _WEIGHT, _SHAPE, _MEAN = range(FIRST_SHAPE, FIRST_SHAPE + 4)
Term = tuple[float, float, float]
Shapes = tuple[float, float, float, float]


@ordered_step
def _mix(narrow: Term, wide: Term, shapes: Shapes) -> tuple[float, float, float, float, float, float]:
    """Join two weighted log terms, each with its derivatives in ln ε and in its own shape."""
    phi, w, r, m = shapes
    gap = wide[0] - narrow[0]
    odds = exp(-abs(gap))
    major = 1.0 / (1.0 + odds)
    p_wide = major if gap > 0.0 else odds * major
    p_narrow = odds * major if gap > 0.0 else major
    dy = p_narrow * narrow[1] + p_wide * wide[1]
    d_divisor = dy * (1.0 / (1.0 + w * (m - 1.0)))
    return (
        (wide[0] if gap > 0.0 else narrow[0]) + log(1.0 + odds),
        dy,
        p_narrow * narrow[2] + p_wide * wide[2] * r,
        p_wide * (1.0 / w) - p_narrow * (1.0 / (1.0 - w)) + d_divisor * (m - 1.0),
        p_wide * wide[2] * phi,
        d_divisor * w - p_wide * wide[1] * (1.0 / m),
    )


@subkernel
def log_density(y: Array, eps: Array, shape: Array, out: Array) -> None:
    phi, w, r, m = shapes = (shape[0], shape[1], shape[2], shape[3])
    rate1 = 1.0 + w * (m - 1.0)
    rate2 = rate1 / m
    shift1 = math.log(rate1)
    shift2 = math.log(rate2)
    constant1, slope1 = gamma_constant(phi)
    constant2, slope2 = gamma_constant(r * phi)
    constant1 = constant1 + math.log1p(-w)
    constant2 = constant2 + math.log(w)
    for t in range(y.size):
        gap1 = 1.0 - rate1 * eps[t]
        gap2 = 1.0 - rate2 * eps[t]
        deviance1 = y[t] + shift1 + gap1
        deviance2 = y[t] + shift2 + gap2
        narrow = (constant1 + phi * deviance1, phi * gap1, slope1 + deviance1)
        wide = (constant2 + r * phi * deviance2, r * phi * gap2, slope2 + deviance2)
        out[VALUE, t], out[SLOPE, t], out[_PHI, t], out[_WEIGHT, t], out[_SHAPE, t], out[_MEAN, t] = _mix(
            narrow, wide, shapes
        )


@subkernel
def log_tail(y: float, shape: Array, out: Array) -> bool:
    phi, w, r, m = shapes = (shape[0], shape[1], shape[2], shape[3])
    upper = y > 0.0
    y += math.log1p(w * (m - 1.0))
    tail1, dy1, slope1 = gamma_tail(phi, y, upper)
    tail2, dy2, slope2 = gamma_tail(r * phi, y - math.log(m), upper)
    narrow = (tail1 + math.log1p(-w), dy1, slope1)
    wide = (tail2 + math.log(w), dy2, slope2)
    out[VALUE], out[SLOPE], out[_PHI], out[_WEIGHT], out[_SHAPE], out[_MEAN] = _mix(narrow, wide, shapes)
    return upper


@subkernel
def mean_log(shape: Array, out: Array) -> None:
    phi, w, r, m = shape[0], shape[1], shape[2], shape[3]
    divisor = 1.0 + w * (m - 1.0)
    narrow, narrow_slope, _ = polygammas(phi)
    wide, wide_slope, _ = polygammas(r * phi)
    narrow -= math.log(phi)
    narrow_slope -= 1.0 / phi
    wide += math.log(m / (r * phi))
    wide_slope -= 1.0 / (r * phi)
    out[VALUE] = (1.0 - w) * narrow + w * wide - math.log(divisor)
    out[_PHI] = (1.0 - w) * narrow_slope + w * r * wide_slope
    out[_WEIGHT] = wide - narrow - (m - 1.0) / divisor
    out[_SHAPE] = w * phi * wide_slope
    out[_MEAN] = w / m - w / divisor
