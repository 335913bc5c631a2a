"""The vector recursion m_t += Σ_l B_l m_{t−l}, in place, with m taken as 0 before the first column."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import ordered_step, step, subkernel
from vmem_bayes.kernels.numerics.matrices import is_diagonal, product

FORWARD = 1
BACKWARD = -1
_MOST_IN_REGISTERS = 3
Three = tuple[float, float, float]


@step
def _column(count: int, n: int, direction: int) -> np.uintp:
    """The n-th column to be visited. Unsigned, so that indexing need not test for a negative."""
    return np.uintp(n if direction == FORWARD else count - 1 - n)


@step
def _four_apart(b: Array, m: Array, first: int, direction: int) -> None:
    """Four rows that do not feed one another, side by side so that the processor overlaps them.

    Past the last row, that one is repeated, which writes the same values again.
    """
    second = min(first + 1, len(m) - 1)
    third = min(first + 2, len(m) - 1)
    fourth = min(first + 3, len(m) - 1)
    b0, b1, b2, b3 = b[first, first], b[second, second], b[third, third], b[fourth, fourth]
    m0, m1, m2, m3 = m[first], m[second], m[third], m[fourth]
    last0 = last1 = last2 = last3 = 0.0
    for n in range(m0.size):
        t = _column(m0.size, n, direction)
        last0 = m0[t] + b0 * last0
        last1 = m1[t] + b1 * last1
        last2 = m2[t] + b2 * last2
        last3 = m3[t] + b3 * last3
        m0[t], m1[t], m2[t], m3[t] = last0, last1, last2, last3


@step
def _as_three(b: Array, row: int) -> Three:
    """A row of a matrix of size two or three. With two, the third repeats the second and feeds nothing."""
    own = b[min(row, len(b) - 1)]
    return own[0], own[1], own[2] if len(b) == _MOST_IN_REGISTERS else 0.0


@ordered_step
def _plus_inner(start: float, a: Three, b: Three) -> float:
    return start + a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def _add_one_lag(b: Array, m: Array, direction: int, out: Array) -> None:
    """out_t = m_t + B m_{t−1}, in three rows."""
    third = len(m) - 1
    b0, b1, b2 = _as_three(b, 0), _as_three(b, 1), _as_three(b, 2)
    now, before = (1, 0) if direction == FORWARD else (0, 1)
    m0, m1, m2 = m[0, now:], m[1, now:], m[third, now:]
    lag0, lag1, lag2 = m[0, before:], m[1, before:], m[third, before:]
    out0, out1, out2 = out[0, now:], out[1, now:], out[2, now:]
    for t in range(m.shape[1] - 1):
        lagged = lag0[t], lag1[t], lag2[t]
        sums = _plus_inner(m0[t], b0, lagged), _plus_inner(m1[t], b1, lagged), _plus_inner(m2[t], b2, lagged)
        out0[t], out1[t], out2[t] = sums
    first = _column(m.shape[1], 0, direction)
    out[0, first], out[1, first], out[2, first] = m[0, first], m[1, first], m[third, first]


@ordered_step
def _at_lag_two(b: Array, v: Array, direction: int, m: Array) -> None:
    """m_t = v_t + B m_{t−2}, from three rows of v."""
    b0, b1, b2 = _as_three(b, 0), _as_three(b, 1), _as_three(b, 2)
    m0, m1, m2 = m[0], m[1], m[len(m) - 1]
    older = last = (0.0, 0.0, 0.0)
    for n in range(m0.size):
        t = _column(m0.size, n, direction)
        newest = (
            _plus_inner(v[0, t], b0, older),
            _plus_inner(v[1, t], b1, older),
            _plus_inner(v[2, t], b2, older),
        )
        m0[t], m1[t], m2[t] = newest
        older, last = last, newest


@subkernel
def _three_together(b: Array, m: Array, direction: int) -> None:
    """Two or three rows that feed one another.

    Unrolled once, the recursion is m_t += B m_{t−1} on the values given, which vectorises, and then
    m_t += B² m_{t−2}, in which the processor overlaps the odd and the even columns.
    """
    if m.shape[1] > 0:
        v = np.empty((_MOST_IN_REGISTERS, m.shape[1]))
        _add_one_lag(b, m, direction, v)
        _at_lag_two(product(b, b), v, direction, m)


@subkernel
def _any_size(matrices: Array, m: Array, direction: int) -> None:
    """From a list of the coefficients that are not 0, in order of lag."""
    lags, k, _ = matrices.shape
    count = m.shape[1]
    targets = np.empty(matrices.size, np.intp)
    sources = np.empty(matrices.size, np.intp)
    factors = np.empty(matrices.size)
    up_to_lag = np.zeros(lags + 1, np.intp)
    used = 0
    for lag in range(1, lags + 1):
        for j in range(k):
            for i in range(k):
                if matrices[lag - 1, i, j] != 0.0:
                    targets[used] = i * count
                    sources[used] = j * count - lag * direction
                    factors[used] = matrices[lag - 1, i, j]
                    used += 1
        up_to_lag[lag] = used
    cells = m.reshape(m.size)
    for n in range(count):
        t = np.intp(_column(count, n, direction))
        for e in range(up_to_lag[min(n, lags)]):
            cells[np.uintp(targets[e] + t)] += factors[e] * cells[np.uintp(sources[e] + t)]


@step
def feed_back(matrices: Array, m: Array, direction: int) -> None:
    """Run the recursion through the columns of `m`, `FORWARD` or `BACKWARD`."""
    if len(matrices) == 1 and is_diagonal(matrices[0]):
        for first in range(0, len(m), 4):
            _four_apart(matrices[0], m, first, direction)
    elif len(matrices) == 1 and len(m) <= _MOST_IN_REGISTERS:
        _three_together(matrices[0], m, direction)
    elif len(matrices) > 0:
        _any_size(matrices, m, direction)


@step
def smooth(m: Array, decays: Array, first: int, stride: int, present: Array, direction: int) -> None:
    """The recursion of a moving average, on every `stride`-th row of `m` from `first`, three at a time.

    Each row carries its own share `decays` from one column to the next, or all of it where the earlier of the
    two is not `present`.
    """
    count = m.shape[1]
    last_row = first + (len(m) - 1 - first) // stride * stride
    for row0 in range(first, len(m), _MOST_IN_REGISTERS * stride):
        row1 = min(row0 + stride, last_row)
        row2 = min(row1 + stride, last_row)
        m0, m1, m2 = m[row0], m[row1], m[row2]
        decay0, decay1, decay2 = decays[row0], decays[row1], decays[row2]
        t = _column(count, 0, direction)
        last0, last1, last2 = m0[t], m1[t], m2[t]
        for n in range(1, count):
            before = t
            t = _column(count, n, direction)
            moves = present[before if direction == FORWARD else t] > 0.0
            last0 = m0[t] + (decay0 if moves else 1.0) * last0
            last1 = m1[t] + (decay1 if moves else 1.0) * last1
            last2 = m2[t] + (decay2 if moves else 1.0) * last2
            m0[t] = last0
            m1[t] = last1
            m2[t] = last2
