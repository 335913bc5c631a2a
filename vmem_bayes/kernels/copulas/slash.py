"""The slash copula: that of correlated normals divided by U^(1/ν), with U uniform (Lange and Sinsheimer,
1993).

It is one of the elliptical copulas of Cipollini, Engle and Gallo, section 2.2. In K dimensions its density is

    ν/2 · (2π)^(−K/2) · |R|^(−½) · I((ν + K)/2, q′R⁻¹q / 2),    I(a, x) = ∫₀¹ t^(a−1) e^(−xt) dt.

With f the density for K = 1, the tail of each margin is P(Q > q) = Φ(−q) + q f(q) / ν.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.copulas.elliptical import BY_ARGUMENT, BY_NU, VALUE, copula
from vmem_bayes.kernels.jit import math, ordered_step, step
from vmem_bayes.kernels.numerics.chebyshev import (
    Interpolant,
    empty_interpolant,
    evaluate_all,
    interpolant_fitter,
)
from vmem_bayes.kernels.numerics.matrices import columns
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_log_tail, normal_quantile, polygammas

_LOG_2 = math.log(2.0)
_LARGEST_LOG_Q = 100.0
_LARGEST_REACH = 4.0
_MARGIN = 3
"""After q and its derivatives, an interpolant holds −ln g₂ and its derivatives."""


@ordered_step
def _log_integral(a: float, log_x: float) -> tuple[float, float, float]:
    """ln I(a, x), and its derivatives in ln x and in a."""
    if log_x > math.log(a + 9.0 * math.sqrt(a) + 40.0):  # The integral beyond t = 1 would add nothing.
        return math.lgamma(a) - a * log_x, -a, polygammas(a)[0] - log_x
    # I = e^(−x) Σ_n xⁿ / (a (a + 1) … (a + n))
    x = math.exp(log_x)
    term = total = harmonic = 1.0 / a
    by_a = -term * harmonic
    by_log_x = 0.0
    n = 0
    while n == 0 or term > 1e-17 * total:
        n += 1
        step_down = 1.0 / (a + n)
        term *= x * step_down
        harmonic += step_down
        total += term
        by_a -= term * harmonic
        by_log_x += term * n
    return math.log(total) - x, by_log_x / total - x, by_a / total


@ordered_step
def _log_tail(log_q: float, nu: float) -> tuple[float, float, float]:
    """ln P(Q > q), ln f(q), and the derivative of the first in ν."""
    integral, _, by_a = _log_integral(0.5 * (nu + 1.0), 2.0 * log_q - _LOG_2)
    log_density = math.log(0.5 * nu) - LOG_ROOT_2PI + integral
    excess = log_q + log_density - math.log(nu)
    normal = normal_log_tail(math.exp(min(log_q, _LARGEST_LOG_Q)))
    tail = max(excess, normal) + math.log1p(math.exp(-abs(excess - normal)))
    return tail, log_density, 0.5 * by_a * math.exp(excess - tail)


@ordered_step
def _log_quantile(z: float, nu: float) -> tuple[float, float, float]:
    """ln q for z > 0 and its derivatives in z and ν, by Newton's method within a bracket."""
    if z < 1e-5:  # The tail is too near ½ to solve for, and q is proportional to z.
        return math.log(z) + math.log1p(1.0 / nu), 1.0 / z, -1.0 / (nu * (nu + 1.0))
    target = normal_log_tail(z)
    low = math.log(z)
    high = math.inf
    log_q = low + math.log1p(1.0 / nu)
    slope = by_nu = move = 1.0
    for _ in range(200):
        tail, log_density, by_nu = _log_tail(log_q, nu)
        slope = math.exp(log_q + log_density - tail)
        if not abs(move) > 1e-9 * max(1.0, abs(log_q)):
            break
        if tail > target:
            low = log_q
        else:
            high = log_q
        move = (tail - target) / slope
        if not low <= log_q + move <= high:
            move = 0.5 * (low + high) - log_q
        log_q += move
    hazard = math.exp(-0.5 * z * z - LOG_ROOT_2PI - target) if z < 300.0 else z + 1.0 / z
    return log_q, hazard / slope, by_nu / slope


@step
def _in_logs(z: float, nu: float, out: Array) -> None:
    """ln q and −ln g₂ at z ≥ 0, each with its derivatives in z and ν."""
    log_q, by_z, by_nu = _log_quantile(max(z, 1e-100), nu)
    integral, by_log_x, by_a = _log_integral(0.5 * (nu + 1.0), 2.0 * log_q - _LOG_2)
    out[VALUE] = log_q
    out[BY_ARGUMENT] = by_z
    out[BY_NU] = by_nu
    out[_MARGIN + VALUE] = -integral
    out[_MARGIN + BY_ARGUMENT] = -2.0 * by_log_x * by_z
    out[_MARGIN + BY_NU] = -2.0 * by_log_x * by_nu - 0.5 * by_a


@step
def _smooth(z: float, code: int, nu: float, out: Array) -> None:
    """As `_in_logs`, with q in place of its log. These are smooth through z = 0."""
    _in_logs(z, nu, out)
    out[VALUE] = math.exp(out[VALUE])
    out[BY_ARGUMENT] *= out[VALUE]
    out[BY_NU] *= out[VALUE]


_fit_interpolant = interpolant_fitter(_smooth, (VALUE, _MARGIN + VALUE))


@step
def _interpolant(z: Array, nu: float) -> tuple[Interpolant, float]:
    """An interpolant of `_smooth`, and the normal score up to which it serves: −1 if it is not accurate."""
    # Within this reach q stays below about e⁶, and a polynomial keeps its digits.
    reach = min(_LARGEST_REACH, math.sqrt(8.0 * nu))
    interpolant = empty_interpolant(0.0, reach, 2 * _MARGIN)
    return interpolant, reach if _fit_interpolant(interpolant, 0, nu) else -1.0


@step
def _quantiles(
    whole: Array,
    tile: slice,
    nu: float,
    prepared: tuple[Interpolant, float],
    weights: Array,
    q: Array,
    shift: Array,
    pointwise: Array,
    dz: Array,
) -> float:
    z = columns(whole, tile.start, tile.stop)
    k, n = z.shape
    interpolant, reach = prepared
    sizes = np.empty(k * n)
    for i in range(k):
        for t in range(n):
            sizes[i * n + t] = abs(z[i, t]) if abs(z[i, t]) <= reach else 0.0
    found = np.empty((2 * _MARGIN, k * n))
    if reach > 0.0:
        evaluate_all(interpolant, sizes, found[0], found[1:])
    far = np.empty(2 * _MARGIN)
    for i in range(k):
        for t in range(n):
            if abs(z[i, t]) > reach:
                _in_logs(abs(z[i, t]), nu, far)
                shift[t] = max(shift[t], far[VALUE] - _LARGEST_LOG_Q)
                for f in range(far.size):
                    found[f, i * n + t] = far[f]

    d_nu = 0.0
    for i in range(k):
        for t in range(n):
            at = i * n + t
            sign = math.copysign(1.0, z[i, t])
            is_far = abs(z[i, t]) > reach
            scale = math.exp(found[VALUE, at] - shift[t]) if is_far else math.exp(-shift[t])
            q[VALUE, i, t] = sign * scale * (1.0 if is_far else found[VALUE, at])
            q[BY_ARGUMENT, i, t] = scale * found[BY_ARGUMENT, at]
            q[BY_NU, i, t] = sign * scale * found[BY_NU, at]
            if z[i, t] != 0.0:  # `_generator` holds the value at 0, so that an absent series adds nothing.
                pointwise[t] += found[_MARGIN + VALUE, at] - math.log(0.5 * (nu + 1.0))
                dz[i, t] = weights[t] * sign * found[_MARGIN + BY_ARGUMENT, at]
                d_nu += weights[t] * (found[_MARGIN + BY_NU, at] - 1.0 / (nu + 1.0))
            else:
                dz[i, t] = 0.0
    return d_nu


@step
def _generator(distance: Array, shift: Array, dimension: int, nu: float, out: Array) -> None:
    constant = (1 - dimension) * math.log(0.5 * nu) + dimension * math.log(0.5 * (nu + 1.0))
    slope = (1 - dimension) / nu + dimension / (nu + 1.0)
    for t in range(distance.size):
        size = max(distance[t], 1e-100)
        log_x = math.log(0.5 * size) + 2.0 * shift[t]
        integral, by_log_x, by_a = _log_integral(0.5 * (nu + dimension), log_x)
        out[VALUE, t] = constant + integral
        out[BY_ARGUMENT, t] = by_log_x / size
        out[BY_NU, t] = slope + 0.5 * by_a


@step
def _couple(rng: np.random.Generator, z: Array, nu: float) -> None:
    for t in range(z.shape[1]):
        log_radius = -math.log1p(-rng.random()) / nu
        for i in range(z.shape[0]):
            tail = _log_tail(math.log(abs(z[i, t])) + log_radius, nu)[0]
            z[i, t] = math.copysign(normal_quantile(tail), z[i, t])


log_density, draw = copula(__name__, _interpolant, _quantiles, _generator, _couple)
