"""What the generalized Gamma, Burr and GB2 marginals share (McDonald, 1984).

Each takes ε to be a power of a ratio of unit-mean Gamma variables, G_p / G_q, scaled to mean 1:

    w = ln(G_p / G_q) = a (y + L),    y = ln ε,    L = ln E[(G_p / G_q)^(1/a)].

The first shape is not a but φ, the standard deviation of y, so a = √(ψ′(p) + ψ′(q)) / φ. In φ the family
passes smoothly to its limits as p or q grows. The mean exists only if a q > 1, and otherwise all is NaN.
"""

from typing import NamedTuple

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, ordered_step
from vmem_bayes.kernels.marginals import BEND_CENTRE, BEND_WIDTH, PREPARED
from vmem_bayes.kernels.numerics.elementary import exp, log
from vmem_bayes.kernels.numerics.special import gamma_constant, log_gamma_ratio, polygammas

_SLOPE, _INTERCEPT, _CONSTANT = range(PREPARED, PREPARED + 12, 4)


class Graded(NamedTuple):
    """A number and its derivatives in the shapes."""

    value: float
    by_phi: float
    by_p: float
    by_q: float


class Line(NamedTuple):
    """w = slope · y + intercept."""

    slope: Graded
    intercept: Graded


@ordered_step
def _log_moment(shape: float, order: float) -> tuple[float, float, float]:
    """ln E[G^order] for a unit-mean Gamma, and its derivatives in the shape and the order."""
    if shape == math.inf:
        return 0.0, 0.0, 0.0
    if not shape + order > 0.0:
        return math.nan, math.nan, math.nan
    value, by_shape = log_gamma_ratio(shape, order)
    return value, by_shape, polygammas(shape + order)[0] - math.log(shape)


@ordered_step
def _log_gamma_moments(shape: float) -> tuple[float, float, float, float]:
    """The mean of ln G and its derivative, then its variance and the derivative of that."""
    if shape == math.inf:
        return 0.0, 0.0, 0.0, 0.0
    digamma, trigamma, tetragamma = polygammas(shape)
    return digamma - math.log(shape), trigamma - 1.0 / shape, trigamma, tetragamma


@ordered_step
def has_mean(phi: float, p: float, q: float) -> bool:
    """Whether a q > 1."""
    return math.sqrt(polygammas(p)[1] + polygammas(q)[1]) / phi * q > 1.0


@ordered_step
def line(phi: float, p: float, q: float) -> Line:
    """q may be infinite."""
    _, _, variance_p, slope_p = _log_gamma_moments(p)
    _, _, variance_q, slope_q = _log_gamma_moments(q)
    variance = variance_p + variance_q
    a = math.sqrt(variance) / phi
    slope = Graded(a, -a / phi, 0.5 * a * slope_p / variance, 0.5 * a * slope_q / variance)
    above, above_by_p, above_by_order = _log_moment(p, 1.0 / a)
    below, below_by_q, below_by_order = _log_moment(q, -1.0 / a)
    shift = above + below
    by_a = shift - (above_by_order - below_by_order) / a
    intercept = Graded(
        a * shift, by_a * slope.by_phi, by_a * slope.by_p + a * above_by_p, by_a * slope.by_q + a * below_by_q
    )
    return Line(slope, intercept)


@ordered_step
def remember(shape: Array, phi: float, p: float, q: float) -> None:
    """Keep the line and the constant of the density in `shape`, for `recall`."""
    w_of_y = line(phi, p, q)
    constant = ratio_constant(p, q) if q < math.inf else Graded(0.0, 0.0, 0.0, 0.0)
    for field in range(len(constant)):
        shape[_SLOPE + field] = w_of_y.slope[field]
        shape[_INTERCEPT + field] = w_of_y.intercept[field]
        shape[_CONSTANT + field] = constant[field]
    if q < math.inf:
        # The density has poles at w = ln(q / p) ± iπ. Far from the data they do no harm.
        a = w_of_y.slope.value
        pole = (math.log(q / p) - w_of_y.intercept.value) / a
        shape[BEND_CENTRE] = max(-phi, min(phi, pole))
        shape[BEND_WIDTH] = math.pi / a


@ordered_step
def _graded(shape: Array, first: int) -> Graded:
    return Graded(shape[first], shape[first + 1], shape[first + 2], shape[first + 3])


@ordered_step
def recall(shape: Array) -> tuple[Line, Graded]:
    return Line(_graded(shape, _SLOPE), _graded(shape, _INTERCEPT)), _graded(shape, _CONSTANT)


@ordered_step
def at(w_of_y: Line, y: float) -> Graded:
    """w, and its derivatives at a fixed y."""
    a, b = w_of_y
    return Graded(a.value * y + b.value, a.by_phi * y + b.by_phi, a.by_p * y + b.by_p, a.by_q * y + b.by_q)


@ordered_step
def log_slope(w_of_y: Line) -> Graded:
    """ln a, which turns a log density of w into one of y."""
    a = w_of_y.slope
    return Graded(math.log(a.value), a.by_phi / a.value, a.by_p / a.value, a.by_q / a.value)


@ordered_step
def mean_of_y(phi: float, p: float, q: float) -> Graded:
    w_of_y = line(phi, p, q)
    mean_p, by_p, _, _ = _log_gamma_moments(p)
    mean_q, by_q, _, _ = _log_gamma_moments(q)
    a = w_of_y.slope.value
    y = (mean_p - mean_q - w_of_y.intercept.value) / a
    w = at(w_of_y, y)
    return Graded(y, -w.by_phi / a, (by_p - w.by_p) / a, (-by_q - w.by_q) / a)


@ordered_step
def ratio_constant(p: float, q: float) -> Graded:
    """The constant in the log density of w, p ln π + q ln(1 − π) − ln B(p, q) with π = p / (p + q)."""
    of_p, by_p = gamma_constant(p)
    of_q, by_q = gamma_constant(q)
    of_sum, by_sum = gamma_constant(p + q)
    return Graded(of_p + of_q - of_sum, 0.0, by_p - by_sum, by_q - by_sum)


@ordered_step
def ratio_kernel(w: float, p: float, q: float) -> tuple[float, float, float, float, float, float]:
    """p w − (p + q) ln D with D = 1 − π + π e^w, and its derivatives in w, p and q.

    Then B = π e^w / D, which has a Beta(p, q) distribution, and 1 − B.
    """
    weight_p = p * (1.0 / (p + q))
    weight_q = q * (1.0 / (p + q))
    decay = exp(-abs(w))
    of_p = weight_p if w > 0.0 else weight_p * decay
    of_q = weight_q * decay if w > 0.0 else weight_q
    log_d = log(of_p + of_q) + (w if w > 0.0 else 0.0)
    inverse = 1.0 / (of_p + of_q)
    beta = of_p * inverse
    rest = of_q * inverse
    by_w = p * rest - q * beta
    return p * w - (p + q) * log_d, by_w, w - log_d + by_w * (1.0 / p), -log_d - by_w * (1.0 / q), beta, rest
