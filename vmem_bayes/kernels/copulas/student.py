"""The Student-t copula of Cipollini, Engle and Gallo, section 2.2:

q = T⁻¹(Φ(z)),    g₁(x) = (1 + x/ν)^−(ν+K)/2,    g₂(x) = (1 + x/ν)^−(ν+1)/2.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.copulas.elliptical import BY_ARGUMENT, BY_NU, VALUE, copula
from vmem_bayes.kernels.jit import math, step
from vmem_bayes.kernels.numerics.chebyshev import (
    Interpolant,
    empty_interpolant,
    evaluate,
    interpolant_fitter,
    interpolated,
)
from vmem_bayes.kernels.numerics.elementary import extent, fill, log, log1p, polynomial
from vmem_bayes.kernels.numerics.special import (
    LOG_ROOT_2PI,
    Student,
    log_gamma_ratio,
    normal_log_tail,
    normal_quantile,
    student,
    student_mass,
)

_LARGEST_LOG_Q = 100.0
_LARGEST_REACH = 36.0
_LOG_OF_A_SMALL_MASS = -8.0
# The polynomials in z² of `_guess_spread`, highest power first.
_SECOND_TERM = (4.0, 63.0, 360.0, 945.0)
_THIRD_TERM = (64.0, 1628.0, 19881.0, 145719.0, 694575.0, 1902285.0)
_SERIES_PER_LOG = 16
"""One logarithm serves as many series as cannot overflow their product."""


@step
def _guess_spread(z: float, nu: float) -> float:
    """A first guess at ln(1 + q²/ν), which is about z² / ν.

    In the body it is the expansion in 1/ν that Hill (1970) uses, with the third term folded into the second.
    That is often so close that one step of Halley's method is enough.
    """
    z2 = z * z
    if nu < 2.0 or z2 > 4.0 * nu:
        return z2 * (nu + 0.5) / (nu * nu + 0.06 * z2 * min(nu, 1.0)) * (nu / (nu + 0.02))
    b = 48.0 * (nu - 0.5) ** 2
    second = polynomial(_SECOND_TERM, z2) / 10.0
    third = polynomial(_THIRD_TERM, z2) / 210.0
    ratio = 1.0 - (z2 + 3.0) / b + second / (b * (b + third / second))
    return z2 * ratio * ratio / (nu - 0.5)


@step
def _log_q(spread: float, law: Student) -> tuple[float, bool]:
    """ln q from ln(1 + q²/ν), and whether it is the outer mass whose fraction converges quickly."""
    nu, log_nu, _, _ = law
    share = -math.expm1(-spread)  # q² / (ν + q²)
    return 0.5 * (log_nu + spread + math.log(share)), share > 7.0 / (nu + 13.0)


@step
def _log_quantile(z: float, law: Student) -> tuple[float, float, float]:
    """ln q for z > 0, and its derivatives in z and ν, by Halley's method."""
    log_q, outer = _log_q(_guess_spread(z, law[0]), law)
    outer = outer or z > 2.7
    target = math.log(2.0) + normal_log_tail(z) if outer else math.log(math.erf(z / math.sqrt(2.0)))
    slope = d_nu = move = 0.0
    for _ in range(100):
        mass, slope, d_nu, density_dq, density_dnu = student_mass(law, log_q, outer)
        move = (target - mass) / slope
        bend = density_dq - slope
        move /= max(0.5, 1.0 + 0.5 * move * bend)
        log_q += move
        if not abs(move) * max(1.0, abs(slope)) > 1e-6:
            # The error left is of the order of move³. The derivatives follow the last move to first order.
            d_nu += move * slope * (density_dnu - d_nu)
            slope *= 1.0 + move * bend
            break
    hazard = 2.0 * math.exp(-0.5 * z * z - LOG_ROOT_2PI - target) if z < 300.0 else z + 1.0 / z
    return log_q, hazard / abs(slope), -d_nu / slope


@step
def _stretch(z2: float, code: int, law: Student, out: Array) -> None:
    """q/z, ∂q/∂z and (∂q/∂ν)/z, which are all smooth in z²."""
    z = max(math.sqrt(z2), 1e-10)
    log_q, dz, d_nu = _log_quantile(z, law)
    ratio = math.exp(log_q) / z
    out[VALUE] = ratio
    out[BY_ARGUMENT] = ratio * z * dz
    out[BY_NU] = ratio * d_nu


_fit_interpolant = interpolant_fitter(_stretch)


@step
def _stretches(z: Array, nu: float) -> tuple[Interpolant, bool]:
    """An interpolant of `_stretch`, and whether it is accurate. Beyond its *reach* in z², logs are used."""
    least, greatest = extent(z.reshape(z.size))
    farthest = max(1.0, least * least, greatest * greatest)
    # Within this reach q/z stays below about e⁴, and a polynomial keeps its digits.
    reach = min(8.0 * nu, _LARGEST_REACH, farthest)
    interpolant = empty_interpolant(0.0, reach, 3)
    return interpolant, _fit_interpolant(interpolant, 0, student(nu))


@step
def _exact_stretches(squares: Array, law: Student, q: Array, i: int) -> None:
    one = np.empty(3)
    for t in range(squares.size):
        _stretch(squares[t], 0, law, one)
        for f in range(3):
            q[f, i, t] = one[f]


@step
def _near_squares(z: Array, reach: float, squares: Array) -> int:
    """Write z², or 0 where that is out of reach. Returns how often it is."""
    far = 0
    for t in range(z.size):
        square = z[t] * z[t]
        squares[t] = square if square <= reach else 0.0
        if square > reach:
            far += 1
    return far


@step
def _far_margin(
    i: int, t: int, z: float, law: Student, weight: float, q: Array, shift: Array, pointwise: Array, dz: Array
) -> float:
    """`_quantiles` for one entry so far out that q can overflow, and the work is in logs."""
    nu, log_nu, _, _ = law
    log_q, log_dz, log_dnu = _log_quantile(abs(z), law)
    sign = math.copysign(1.0, z)
    rest = nu * math.exp(-2.0 * log_q)
    spread = 2.0 * log_q - log_nu + math.log1p(rest)
    share = (nu + 1.0) / (1.0 + rest)
    pointwise[t] += 0.5 * (nu + 1.0) * spread
    dz[i, t] = weight * sign * share * log_dz
    if log_q - shift[t] > _LARGEST_LOG_Q:
        shrink = math.exp(shift[t] + _LARGEST_LOG_Q - log_q)
        shift[t] = log_q - _LARGEST_LOG_Q
        for f in range(3):
            for j in range(q.shape[1]):
                q[f, j, t] *= shrink
    size = math.exp(log_q - shift[t])
    q[VALUE, i, t] = sign * size
    q[BY_ARGUMENT, i, t] = size * log_dz
    q[BY_NU, i, t] = sign * size * log_dnu
    return weight * (0.5 * spread + share * (log_dnu - 0.5 / nu))


@step
def _near_margins(
    z: Array,
    nu: float,
    reach: float,
    weights: Array,
    q: Array,
    q_z: Array,
    q_nu: Array,
    product: Array,
    dz: Array,
) -> float:
    """`_quantiles` for one series, from its stretches.

    It multiplies `product` by 1 + q²/ν and takes no log.
    """
    inverse = 1.0 / nu
    d_nu = 0.0
    for t in range(z.size):
        near = z[t] if z[t] * z[t] <= reach else 0.0
        value = q[t] * near
        value_nu = q_nu[t] * near
        factor = 1.0 + value * value * inverse
        slope = weights[t] * (1.0 + inverse) * value / factor
        q[t] = value
        q_nu[t] = value_nu
        product[t] = product[t] * factor
        dz[t] = slope * q_z[t]
        d_nu += slope * (value_nu - 0.5 * inverse * value)
    return d_nu


@step
def _near_quantiles(
    z: Array,
    tile: slice,
    law: Student,
    prepared: tuple[Interpolant, bool],
    weights: Array,
    q: Array,
    pointwise: Array,
    dz: Array,
    work: Array,
    far: Array,
) -> float:
    """`_quantiles` within the interpolant's reach. It writes how many entries of each series are `far`."""
    nu = law[0]
    interpolant, fitted = prepared
    squares, product = work[0], work[1]
    half = 0.5 * (nu + 1.0)
    d_nu = 0.0
    for i in range(len(z)):
        if i % _SERIES_PER_LOG == 0:
            fill(product, 1.0)
        far[i] = _near_squares(z[i, tile], interpolant.high, squares)
        if fitted:
            for f in range(3):
                evaluate(interpolant, f, squares, q[f, i])
        else:
            _exact_stretches(squares, law, q, i)
        d_nu += _near_margins(
            z[i, tile],
            nu,
            interpolant.high,
            weights,
            q[VALUE, i],
            q[BY_ARGUMENT, i],
            q[BY_NU, i],
            product,
            dz[i],
        )
        if (i + 1) % _SERIES_PER_LOG == 0 or i == len(z) - 1:
            for t in range(product.size):
                spread = log(product[t])
                pointwise[t] += half * spread
                d_nu += 0.5 * weights[t] * spread
    return d_nu


@step
def _quantiles(
    z: Array,
    tile: slice,
    nu: float,
    prepared: tuple[Interpolant, bool],
    weights: Array,
    q: Array,
    shift: Array,
    pointwise: Array,
    dz: Array,
) -> float:
    k, n = dz.shape
    law = student(nu)
    reach = prepared[0].high
    far = np.empty(k, np.int64)
    d_nu = _near_quantiles(z, tile, law, prepared, weights, q, pointwise, dz, np.empty((2, n)), far)
    for i in range(k):
        if far[i] == 0:
            continue
        scores = z[i, tile]
        for t in range(n):
            if scores[t] * scores[t] > reach:
                d_nu += _far_margin(i, t, scores[t], law, weights[t], q, shift, pointwise, dz)
    return d_nu


@step
def _generator(distance: Array, shift: Array, dimension: int, nu: float, out: Array) -> None:
    joint, joint_slope = log_gamma_ratio(0.5 * nu, 0.5 * dimension)
    single, single_slope = log_gamma_ratio(0.5 * nu, 0.5)
    # The paper prints Γ((ν+1)/2) once in the constant's denominator. It belongs there once per series.
    constant = joint - dimension * single
    slope = 0.5 * (joint_slope - dimension * single_slope)
    half = 0.5 * (nu + dimension)
    inverse = 1.0 / nu
    for t in range(distance.size):
        # A shifted row's distance is over e^200, so the 1 is lost either way.
        factor = 1.0 + distance[t] * inverse
        spread = log(factor) + 2.0 * shift[t]
        decay = half * inverse / factor
        out[VALUE, t] = constant - half * spread
        out[BY_ARGUMENT, t] = -decay
        out[BY_NU, t] = slope - 0.5 * spread + decay * distance[t] * inverse


@step
def _score_ratio(spread: float, code: int, law: Student, out: Array) -> None:
    """The normal score of q over the root of `spread` = ln(1 + q²/ν), in which that ratio is smooth."""
    spread = max(spread, 1e-20)
    log_q, outer = _log_q(spread, law)
    mass = student_mass(law, log_q, outer)[0]
    if not outer and mass < _LOG_OF_A_SMALL_MASS:  # The tail is too near ½ to keep its digits.
        centre = math.exp(mass) * math.sqrt(0.5 * math.pi)
        score = centre * (1.0 + centre * centre / 6.0)
    else:
        both_tails = mass if outer else math.log1p(-math.exp(mass))
        score = -normal_quantile(both_tails - math.log(2.0))
    out[VALUE] = score / math.sqrt(spread)


_score_ratios = interpolated(_score_ratio)


@step
def _couple(rng: np.random.Generator, z: Array, nu: float) -> None:
    k, n = z.shape
    chi_squares = np.empty(n)
    for t in range(n):
        chi_squares[t] = 2.0 * rng.standard_gamma(0.5 * nu)
    spreads = np.empty((k, n))
    for i in range(k):
        for t in range(n):
            spreads[i, t] = log1p(z[i, t] * z[i, t] / chi_squares[t])
    ratios = np.empty((k, n))
    _score_ratios(spreads.reshape(k * n), 0, student(nu), ratios.reshape(k * n), np.empty((0, k * n)))
    for i in range(k):
        for t in range(n):
            z[i, t] = math.copysign(ratios[i, t] * math.sqrt(spreads[i, t]), z[i, t])


log_density, draw = copula(__name__, _stretches, _quantiles, _generator, _couple)
