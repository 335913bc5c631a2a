"""A shift of the persistence that maps unconstrained coordinates into the stationary region.

C is the companion matrix of the recursion for E[x], and M is the matrix of X ↦ X − C X C′ on symmetric X.
Its determinant is the product of 1 − λ_i λ_j over the pairs of eigenvalues of C, so f = ln det M falls to
−inf wherever a real or a complex root reaches the unit circle.

One lag of α is the *pivot*. Each entry of its diagonal is lowered by s times its equation's *rate*, where

    s + w f = 0.

Far from the edge of the region s is nearly constant. Toward it the coordinates move as f does, so the edge
lies at infinity. The Jacobian is 1 / (1 + w f′), where f′ is the derivative of f in s.

A *group* is a run of series that feed one another and no others. Each has its own shift.
"""

from typing import NamedTuple

import numpy as np

from vmem_bayes.kernels.arrays import Array, Structure
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.means.linear_layout import expected_share, term_and_lag
from vmem_bayes.kernels.numerics.elementary import add_scaled, dot
from vmem_bayes.kernels.numerics.matrices import cholesky, inverse, product

_MOST_STEPS = 60
_FIRST_PERSISTENCE = 0.93
_LAST_MOVE = 1e-6
"""As a share of the distance to the edge. Convergence is quadratic, so the next would be lost in rounding."""


class Group(NamedTuple):
    first: int
    size: int
    pivot: int
    """The lag of α that is shifted, from 0."""
    width: float
    """w, the distance from the edge within which the coordinates are logarithmic."""


@step
def _companion(dynamics: Array, st: Structure, group: Group) -> Array:
    order = group.size * st.memory
    result = np.zeros((order, order))
    for m in range(len(dynamics)):
        term, lag = term_and_lag(st, m)
        for i in range(group.size):
            for j in range(group.size):
                share = expected_share(st, term, group.first + j)
                result[i, (lag - 1) * group.size + j] += share * dynamics[m, group.first + i, group.first + j]
    for i in range(group.size, order):
        result[i, i - group.size] = 1.0
    return result


@step
def _pull_back_companion(d_companion: Array, st: Structure, group: Group, d_dynamics: Array) -> None:
    for m in range(len(d_dynamics)):
        term, lag = term_and_lag(st, m)
        for i in range(group.size):
            for j in range(group.size):
                share = expected_share(st, term, group.first + j)
                slope = d_companion[i, (lag - 1) * group.size + j]
                d_dynamics[m, group.first + i, group.first + j] += share * slope


@step
def _apply_shift(companion: Array, group: Group, rates: Array, shift: float) -> None:
    for i in range(group.size):
        companion[i, group.pivot * group.size + i] -= shift * rates[group.first + i]


@step
def _along_shift(d_companion: Array, group: Group, rates: Array) -> float:
    """A gradient in C as a derivative in s."""
    result = 0.0
    for i in range(group.size):
        result -= d_companion[i, group.pivot * group.size + i] * rates[group.first + i]
    return result


@step
def _place(i: int, j: int) -> int:
    """Where entry (i, j), with j ≤ i, is when a symmetric matrix is listed row by row."""
    return i * (i + 1) // 2 + j


@subkernel
def _symmetric_product(a: Array, b: Array) -> Array:
    """The matrix of X ↦ (a X b′ + b X a′) / 2."""
    n = len(a)
    result = np.empty((_place(n, 0), _place(n, 0)))
    for i in range(n):
        for j in range(i + 1):
            for k in range(n):
                for m in range(k + 1):
                    terms = a[i, k] * b[j, m] + b[i, k] * a[j, m] + a[i, m] * b[j, k] + b[i, m] * a[j, k]
                    result[_place(i, j), _place(k, m)] = terms * (0.25 if k == m else 0.5)
    return result


@subkernel
def _pull_back_product(weights: Array, b: Array) -> Array:
    """The gradient in a of the trace of `weights` times the symmetric product of a and b."""
    n = len(b)
    d_a = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            for k in range(n):
                for m in range(k + 1):
                    weight = weights[_place(k, m), _place(i, j)] * (0.25 if k == m else 0.5)
                    d_a[i, k] += weight * b[j, m]
                    d_a[j, m] += weight * b[i, k]
                    d_a[i, m] += weight * b[j, k]
                    d_a[j, k] += weight * b[i, m]
    return d_a


@step
def _inverse_operator(companion: Array) -> tuple[Array, float]:
    """M⁻¹ and f."""
    operator = _symmetric_product(companion, companion)
    for i in range(len(operator)):
        for j in range(len(operator)):
            operator[i, j] = -operator[i, j]
        operator[i, i] += 1.0
    return inverse(operator)


@step
def _is_stationary(inverse_operator: Array, order: int) -> bool:
    """By Lyapunov's theorem: whether the X that solves X − C X C′ = I is positive definite."""
    solution = np.zeros((order, order))
    for i in range(order):
        for j in range(i + 1):
            for k in range(order):
                solution[i, j] += inverse_operator[_place(i, j), _place(k, k)]
    return cholesky(solution)[1]


@step
def _move(residual: float, slope: float, width: float) -> float:
    """The change in s that would clear the residual if f were the log of a linear function of s.

    It solves δ + w ln(1 + f′ δ) = −residual, by Newton's method in v = ln(1 + f′ δ).
    """
    steepness = 1.0 / (slope * width)
    target = -residual / width
    v = math.log1p(target / steepness) if target > 0.0 else min(0.0, target + steepness)
    for _ in range(_MOST_STEPS):
        fall = (steepness * math.expm1(v) + v - target) / (steepness * math.exp(v) + 1.0)
        v -= fall
        if not fall > 1e-13:
            break
    return math.expm1(v) / slope


@step
def _first_shift(companion: Array, st: Structure, group: Group, rates: Array) -> float:
    """The shift that gives the series a typical persistence on average."""
    excess = total_rate = 0.0
    for i in range(group.size):
        total_rate += rates[group.first + i]
        excess -= _FIRST_PERSISTENCE
        for lag in range(st.memory):
            excess += companion[i, lag * group.size + i]
    return excess / total_rate


@subkernel
def shift_into_region(dynamics: Array, st: Structure, group: Group, rates: Array) -> float:
    """Shift the pivot's diagonal, in place.

    Returns the log Jacobian, or NaN if no shift makes the process stationary.
    """
    companion = _companion(dynamics, st, group)
    shift = 0.0
    move = _first_shift(companion, st, group, rates)
    stride = 2.0 * group.width
    has_been_inside = is_last = False
    for _ in range(_MOST_STEPS):
        shift += move
        _apply_shift(companion, group, rates, move)
        inverse_operator, barrier = _inverse_operator(companion)
        if not _is_stationary(inverse_operator, len(companion)):
            stride = 0.5 * abs(move) if has_been_inside else 2.0 * stride
            move = stride
            is_last = False
            continue
        has_been_inside = True
        slope = -2.0 * _along_shift(_pull_back_product(inverse_operator, companion), group, rates)
        if is_last:
            for i in range(group.first, group.first + group.size):
                dynamics[group.pivot, i, i] -= shift * rates[i]
            return -math.log1p(group.width * slope)
        slope = max(slope, 1.0)  # Far from the edge f is flat, and any small slope will do.
        move = _move(shift + group.width * barrier, slope, group.width)
        is_last = abs(move) * slope < _LAST_MOVE
    return math.nan


@subkernel
def pull_back_shift(
    dynamics: Array,
    st: Structure,
    group: Group,
    rates: Array,
    d_jacobian: float,
    d_dynamics: Array,
    d_rates: Array,
) -> float:
    """Turn a gradient in the shifted `dynamics` into one in the unshifted ones, in place. Returns s.

    The gradient in the rates is added to `d_rates`.
    """
    companion = _companion(dynamics, st, group)
    direction = np.zeros(companion.shape)
    _apply_shift(direction, group, rates, 1.0)
    w, barrier = _inverse_operator(companion)
    half_descent = _pull_back_product(w, companion)  # −½ ∂f/∂C
    damping = group.width / (1.0 - 2.0 * group.width * _along_shift(half_descent, group, rates))

    # The log Jacobian, through ∂f′/∂C.
    through_inverse = product(w, product(_symmetric_product(direction, companion), w))
    d_companion = np.zeros(companion.shape)
    cells = d_companion.reshape(-1)
    add_scaled(cells, 4.0 * d_jacobian * damping, _pull_back_product(through_inverse, companion).reshape(-1))
    add_scaled(cells, 2.0 * d_jacobian * damping, _pull_back_product(w, direction).reshape(-1))

    # The shift, for which the implicit function theorem gives ds = −damping · df.
    d_shift = dot(cells, direction.reshape(-1))
    for i in range(group.first, group.first + group.size):
        d_shift -= d_dynamics[group.pivot, i, i] * rates[i]
    add_scaled(cells, 2.0 * damping * d_shift, half_descent.reshape(-1))
    _pull_back_companion(d_companion, st, group, d_dynamics)

    shift = -group.width * barrier
    for i in range(group.size):
        own = group.first + i
        d_rates[own] -= shift * d_dynamics[group.pivot, own, own]
        d_rates[own] -= 2.0 * d_jacobian * damping * half_descent[i, group.pivot * group.size + i]
    return shift


@subkernel
def undo_shift(dynamics: Array, st: Structure, group: Group, rates: Array) -> None:
    """The inverse of `shift_into_region`."""
    _, barrier = _inverse_operator(_companion(dynamics, st, group))
    for i in range(group.first, group.first + group.size):
        dynamics[group.pivot, i, i] -= group.width * barrier * rates[i]
