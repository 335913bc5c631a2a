"""Evaluate a smooth, costly function at many points by evaluating it at a few.

The function is computed exactly at Chebyshev nodes over the range of the points. The degree grows until
the last coefficients vanish. Points too far out for that are computed exactly, so accuracy never gives way.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import fixed_tuple, math, ordered_step, step, subkernel
from vmem_bayes.kernels.numerics.elementary import add_scaled, dot, extent, fill, polynomial, total

VALUE_TOLERANCE = 1e-13
DERIVATIVE_TOLERANCE = 1e-10
_LARGEST_SIZE = 100.0
"""Tolerances are relative up to this size. Beyond it one far point would cost all the others their digits."""
_FIRST_DEGREE = 12
_LAST_DEGREE = 96
_FEW_POINTS = 32
_BLOCK = 512
_ANGLES = np.pi * np.arange(_LAST_DEGREE + 1) / _LAST_DEGREE
_NODES = np.cos(_ANGLES)
_SPARE_TERMS = 4
"""So many more than the degree are computed, since a loop is quicker over whole vectors."""
_POLYNOMIALS = np.cos(np.outer(_ANGLES, np.arange(_LAST_DEGREE + _SPARE_TERMS)))
_SHORT = 16
_POWERS = np.array([np.pad(cheb2poly(np.eye(k + 1)[k]), (0, _SHORT - 1 - k)) for k in range(_SHORT)])
"""Each Chebyshev polynomial in powers of x."""
_LARGEST_GROWTH = 8.0
_MOST_FUNCTIONS = 8
_ATTEMPTS = 4
_FIRST_REACH = 6.0
"""If the whole range takes too many terms, it is cut to this many standard deviations, then to half, and so
on.
"""


class Interpolant(NamedTuple):
    """A series for each of a few functions, between two points."""

    low: float
    high: float
    coefficients: Array
    """By function.

    They are those of Chebyshev polynomials or, where `in_powers`, of powers, highest first.
    """
    terms: Array
    """How many coefficients matter for each function, or 0 if too many do."""
    in_powers: Array
    at_nodes: Array
    """The exact values, by node and function."""


@step
def empty_interpolant(low: float, high: float, functions: int) -> Interpolant:
    coefficients = np.empty((functions, _LAST_DEGREE + _SPARE_TERMS))
    terms = np.empty(functions, np.int64)
    in_powers = np.empty(functions, np.bool_)
    return Interpolant(
        low, high, coefficients, terms, in_powers, np.empty((_LAST_DEGREE + 1, _MOST_FUNCTIONS))
    )


@step
def _fit(at_nodes: Array, f: int, degree: int, is_value: bool, c: Array) -> int:
    """Fill `c` from function f at the nodes. Returns how many terms matter, or 0 if too many."""
    size = 0.0
    weight = 2.0 / degree
    fill(c, 0.0)
    for j in range(0, _LAST_DEGREE + 1, _LAST_DEGREE // degree):
        size = max(size, abs(at_nodes[j, f]))
        share = at_nodes[j, f] * (0.5 * weight if j == 0 or j == _LAST_DEGREE else weight)
        add_scaled(c[: degree + _SPARE_TERMS], share, _POLYNOMIALS[j])
    c[0] *= 0.5
    negligible = VALUE_TOLERANCE * min(size, _LARGEST_SIZE) if is_value else DERIVATIVE_TOLERANCE * size
    needed = degree + 1
    while needed > 1 and abs(c[needed - 1]) <= negligible:
        needed -= 1
    return needed if needed < degree else 0


@step
def _clenshaw(c: Array, terms: int, s2: Array, b1: Array, b2: Array, out: Array) -> None:
    """out = Σ c_k T_k(s2 / 2), four terms to a pass so that each pass vectorises over the points."""
    top = 4 * max(2, (terms + 3) // 4)
    c3, c2, c1, c0 = c[top - 1], c[top - 2], c[top - 3], c[top - 4]
    for t in range(out.size):
        u = s2[t] * c3 + c2
        v = s2[t] * u + (c1 - c3)
        b1[t] = s2[t] * v + (c0 - u)
        b2[t] = v
    for k in range(top - 8, 0, -4):
        c3, c2, c1, c0 = c[k + 3], c[k + 2], c[k + 1], c[k]
        for t in range(out.size):
            v = s2[t] * b1[t] + (c3 - b2[t])
            u = s2[t] * v + (c2 - b1[t])
            v = s2[t] * u + (c1 - v)
            b1[t] = s2[t] * v + (c0 - u)
            b2[t] = v
    c3, c2, c1, c0 = c[3], c[2], c[1], c[0]
    for t in range(out.size):
        v = s2[t] * b1[t] + (c3 - b2[t])
        u = s2[t] * v + (c2 - b1[t])
        v = s2[t] * u + (c1 - v)
        out[t] = 0.5 * s2[t] * v + (c0 - u)


@step
def _to_powers(c: Array, terms: int, stretch: float) -> bool:
    """Rewrite a short series in powers of the distance from its middle, unless they would lose a digit."""
    a = c[_SHORT : 2 * _SHORT]  # A short series leaves this room.
    fill(a, 0.0)
    before = after = 0.0
    for k in range(terms):
        before += abs(c[k])
        for j in range(k % 2, k + 1, 2):  # Each polynomial is odd or even.
            a[j] += c[k] * _POWERS[k, j]
    for j in range(terms):
        after += abs(a[j])
    if not after <= _LARGEST_GROWTH * before:
        return False
    scale = 1.0
    for j in range(_SHORT):
        c[_SHORT - 1 - j] = a[j] * scale
        scale *= stretch
    return True


@step
def _shorten(interpolant: Interpolant) -> None:
    """A short series takes half the operations in powers, and one pass."""
    stretch = 2.0 / (interpolant.high - interpolant.low)
    for f in range(interpolant.terms.size):
        terms = interpolant.terms[f]
        interpolant.in_powers[f] = terms <= _SHORT and _to_powers(interpolant.coefficients[f], terms, stretch)


@ordered_step
def _horner(a: tuple[float, ...], middle: float, points: Array, out: Array) -> None:
    for t in range(out.size):
        out[t] = polynomial(a, points[t] - middle)


@step
def _in_one_pass(c: Array, terms: int, middle: float, points: Array, out: Array) -> None:
    """A loop vectorises only if it knows the length. The rarer lengths borrow a longer loop."""
    powers = fixed_tuple(c[:_SHORT], _SHORT)
    if terms <= 8:
        _horner(powers[-8:], middle, points, out)
    elif terms == 9:
        _horner(powers[-9:], middle, points, out)
    elif terms == 10:
        _horner(powers[-10:], middle, points, out)
    elif terms == 11:
        _horner(powers[-11:], middle, points, out)
    elif terms == 12:
        _horner(powers[-12:], middle, points, out)
    else:
        _horner(powers, middle, points, out)


@step
def _in_blocks(c: Array, terms: int, middle: float, stretch: float, points: Array, out: Array) -> None:
    s2 = np.empty(_BLOCK)
    b1 = np.empty(_BLOCK)
    b2 = np.empty(_BLOCK)
    for first in range(0, points.size, _BLOCK):
        block = points[first : first + _BLOCK]
        for t in range(block.size):
            s2[t] = (block[t] - middle) * (2.0 * stretch)
        _clenshaw(c, terms, s2, b1, b2, out[first : first + _BLOCK])


@subkernel
def evaluate(interpolant: Interpolant, f: int, points: Array, out: Array) -> None:
    """Function f at points within the interpolant's range."""
    middle = 0.5 * (interpolant.low + interpolant.high)
    if interpolant.in_powers[f]:
        _in_one_pass(interpolant.coefficients[f], interpolant.terms[f], middle, points, out)
    else:
        stretch = 2.0 / (interpolant.high - interpolant.low)
        _in_blocks(interpolant.coefficients[f], interpolant.terms[f], middle, stretch, points, out)


def interpolant_fitter(exact: Any, value_rows: tuple[int, ...] = (0,)) -> Any:
    """From `exact(point, code, shape, out)`, which writes a value and then its derivatives into `out`.

    `value_rows` says which functions are values, if it writes several. Those are held to more digits.
    """

    def fit_interpolant(interpolant: Interpolant, code: int, shape: Any) -> bool:
        """Returns whether the interpolant is accurate."""
        half_width = 0.5 * (interpolant.high - interpolant.low)
        degree = _FIRST_DEGREE
        while degree <= _LAST_DEGREE:
            stride = _LAST_DEGREE // degree
            for j in range(0, _LAST_DEGREE + 1, stride):
                is_new_node = degree == _FIRST_DEGREE or j % (2 * stride) != 0
                if is_new_node:
                    exact(
                        interpolant.low + half_width * (1.0 + _NODES[j]), code, shape, interpolant.at_nodes[j]
                    )
            fitted = True
            for f in range(interpolant.terms.size):
                interpolant.terms[f] = _fit(
                    interpolant.at_nodes, f, degree, f in value_rows, interpolant.coefficients[f]
                )
                fitted = fitted and interpolant.terms[f] > 0
            if fitted:
                _shorten(interpolant)
                return True
            degree *= 2
        return False

    fit_interpolant.__qualname__ = f"table_of_{exact.__name__}"
    return step(fit_interpolant)


@step
def evaluate_all(interpolant: Interpolant, points: Array, values: Array, derivatives: Array) -> None:
    for f in range(interpolant.terms.size):
        evaluate(interpolant, f, points, values if f == 0 else derivatives[f - 1])


def interpolated(exact: Any) -> Any:
    """Turn such an `exact` into `many(points, code, shape, values, derivatives)`.

    That writes a row of `derivatives` for each one; fewer rows leave the later ones out.
    """
    fit_interpolant = interpolant_fitter(exact)

    def many(points: Array, code: int, shape: Any, values: Array, derivatives: Array) -> None:
        least, greatest = extent(points)
        low = least
        high = greatest
        fitted = False
        if points.size > _FEW_POINTS and greatest - least > 1e-6:
            for attempt in range(_ATTEMPTS):
                if attempt > 0:
                    mean = total(points) / points.size
                    spread = math.sqrt(dot(points, points) / points.size - mean * mean)
                    reach = spread * _FIRST_REACH / 2.0 ** (attempt - 1)
                    low = max(least, mean - reach)
                    high = min(greatest, mean + reach)
                interpolant = empty_interpolant(low, high, 1 + len(derivatives))
                fitted = fit_interpolant(interpolant, code, shape)
                if fitted:
                    evaluate_all(interpolant, points, values, derivatives)
                    break
        if fitted and low == least and high == greatest:
            return
        one = np.empty(_MOST_FUNCTIONS)
        for t in range(points.size):
            if not (fitted and low <= points[t] <= high):
                exact(points[t], code, shape, one)
                values[t] = one[0]
                for f in range(len(derivatives)):
                    derivatives[f, t] = one[1 + f]

    many.__qualname__ = f"interpolated_{exact.__name__}"
    return step(many)
