"""Evaluate a smooth, costly function at many points by evaluating it at a few.

The function is computed exactly at Chebyshev nodes over the range of the points. The degree grows until
the last coefficients vanish. Points too far out for that are computed exactly, so accuracy never gives way.
"""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import fixed_tuple, inlined_step, leaf, math, step
from vmem_bayes.kernels.numerics.elementary import dot, extent, fill, polynomial, total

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
_POLYNOMIALS = np.cos(np.outer(_ANGLES, np.arange(_LAST_DEGREE + 1)))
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


@leaf
def _fit(values: Array, degree: int, tolerance: float, largest: float, c: Array) -> int:
    """Fill `c` from a function's values at the nodes. Returns how many terms matter, or 0 if too many."""
    size = 0.0
    fill(c, 0.0)
    for j in range(0, _LAST_DEGREE + 1, _LAST_DEGREE // degree):
        size = max(size, abs(values[j]))
        share = values[j] * (1.0 if j == 0 or j == _LAST_DEGREE else 2.0) / degree
        for k in range(degree + 1):
            c[k] += share * _POLYNOMIALS[j, k]
    c[0] *= 0.5
    needed = degree + 1
    while needed > 1 and abs(c[needed - 1]) <= tolerance * min(size, largest):
        needed -= 1
    return needed if needed < degree else 0


@leaf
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


@leaf
def _in_powers(c: Array, terms: int, a: Array) -> bool:
    """Write a short series in powers of x. Returns whether they are small enough to lose no digit."""
    fill(a, 0.0)
    before = after = 0.0
    for k in range(terms):
        before += abs(c[k])
        for j in range(_SHORT):
            a[j] += c[k] * _POWERS[k, j]
    for j in range(terms):
        after += abs(a[j])
    return after <= _LARGEST_GROWTH * before


@inlined_step
def _horner(a: tuple[float, ...], middle: float, stretch: float, points: Array, out: Array) -> None:
    for t in range(out.size):
        out[t] = polynomial(a, (points[t] - middle) * stretch)


@step
def _evaluate(c: Array, terms: int, low: float, high: float, points: Array, out: Array) -> None:
    """A short series takes half the operations in powers, and one pass if its length is a constant."""
    middle = 0.5 * (low + high)
    stretch = 2.0 / (high - low)
    a = np.empty(_SHORT)
    length = 8 if terms <= 8 else 10 if terms <= 10 else 12 if terms <= 12 else _SHORT
    if terms <= _SHORT and _in_powers(c, length, a):
        powers = fixed_tuple(a[::-1], _SHORT)
        if length == 8:
            _horner(powers[-8:], middle, stretch, points, out)
        elif length == 10:
            _horner(powers[-10:], middle, stretch, points, out)
        elif length == 12:
            _horner(powers[-12:], middle, stretch, points, out)
        else:
            _horner(powers, middle, stretch, points, out)
        return
    s2 = np.empty(_BLOCK)
    b1 = np.empty(_BLOCK)
    b2 = np.empty(_BLOCK)
    for first in range(0, points.size, _BLOCK):
        block = points[first : first + _BLOCK]
        for t in range(block.size):
            s2[t] = (block[t] - middle) * (2.0 * stretch)
        _clenshaw(c, terms, s2, b1, b2, out[first : first + _BLOCK])


def tabulated(exact: Any) -> Any:
    """Turn `exact(point, code, shape, out)` into the same function of a vector of points.

    `exact` writes a value and then its derivatives into `out`. The new function writes one row of `out`
    for each of them; fewer rows leave the later ones out.
    """

    def fit(low: float, high: float, code: int, shape: Any, c: Array, terms: Array) -> bool:
        """Fill `c` and `terms` for each function on (low, high).

        Returns whether a series is accurate there.
        """
        one = np.empty(_MOST_FUNCTIONS)
        values = np.empty((len(c), _LAST_DEGREE + 1))
        degree = _FIRST_DEGREE
        while degree <= _LAST_DEGREE:
            stride = _LAST_DEGREE // degree
            for j in range(0, _LAST_DEGREE + 1, stride):
                is_new_node = degree == _FIRST_DEGREE or j % (2 * stride) != 0
                if is_new_node:
                    exact(low + 0.5 * (high - low) * (1.0 + _NODES[j]), code, shape, one)
                    for f in range(len(c)):
                        values[f, j] = one[f]
            terms[0] = _fit(values[0], degree, VALUE_TOLERANCE, _LARGEST_SIZE, c[0])
            fitted = terms[0] > 0
            for f in range(1, len(c)):
                terms[f] = _fit(values[f], degree, DERIVATIVE_TOLERANCE, math.inf, c[f])
                fitted = fitted and terms[f] > 0
            if fitted:
                return True
            degree *= 2
        return False

    fit.__qualname__ = f"fit_{exact.__name__}"
    fit_step = step(fit)

    def many(points: Array, code: int, shape: Any, out: Array) -> None:
        functions = len(out)
        c = np.empty((functions, _LAST_DEGREE + 4))
        terms = np.empty(functions, np.int64)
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
                fitted = fit_step(low, high, code, shape, c, terms)
                if fitted:
                    break
        if fitted:
            for f in range(functions):
                _evaluate(c[f], terms[f], low, high, points, out[f])
            if low == least and high == greatest:
                return
        one = np.empty(_MOST_FUNCTIONS)
        for t in range(points.size):
            if not (fitted and low <= points[t] <= high):
                exact(points[t], code, shape, one)
                for f in range(functions):
                    out[f, t] = one[f]

    many.__qualname__ = f"tabulated_{exact.__name__}"
    return step(many)
