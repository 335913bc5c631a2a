"""The vector recursion m_t += Σ_l B_l m_{t−l}, in place, with m taken as 0 before the first column."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import leaf, ordered_leaf, step

FORWARD = 1
BACKWARD = -1
_MOST_IN_REGISTERS = 3


@leaf
def _column(count: int, n: int, direction: int) -> np.uintp:
    """The n-th column to be visited. Unsigned, so that indexing need not test for a negative."""
    return np.uintp(n if direction == FORWARD else count - 1 - n)


@leaf
def _is_diagonal(b: Array) -> bool:
    for i in range(len(b)):
        for j in range(len(b)):
            if i != j and b[i, j] != 0.0:
                return False
    return True


@leaf
def _three_apart(b: Array, m: Array, first: int, direction: int) -> None:
    """Three rows that do not feed one another, side by side so that the processor overlaps them.

    Past the last row, that one is repeated, which writes the same values again.
    """
    second = min(first + 1, len(m) - 1)
    third = min(first + 2, len(m) - 1)
    b0, b1, b2 = b[first, first], b[second, second], b[third, third]
    m0, m1, m2 = m[first], m[second], m[third]
    last0 = last1 = last2 = 0.0
    for n in range(m0.size):
        t = _column(m0.size, n, direction)
        last0 = m0[t] + b0 * last0
        last1 = m1[t] + b1 * last1
        last2 = m2[t] + b2 * last2
        m0[t] = last0
        m1[t] = last1
        m2[t] = last2


@ordered_leaf
def _three_together(b: Array, m: Array, direction: int) -> None:
    """Two or three rows that feed one another. With two, the third repeats the second and feeds nothing."""
    third = len(m) - 1
    feeds = 1.0 if len(m) == _MOST_IN_REGISTERS else 0.0
    b00 = b[0, 0]
    b01 = b[0, 1]
    b02 = b[0, third] * feeds
    b10 = b[1, 0]
    b11 = b[1, 1]
    b12 = b[1, third] * feeds
    b20 = b[third, 0]
    b21 = b[third, 1]
    b22 = b[third, third] * feeds
    m0, m1, m2 = m[0], m[1], m[third]
    last0 = last1 = last2 = 0.0
    for n in range(m0.size):
        t = _column(m0.size, n, direction)
        next0 = (m0[t] + b00 * last0) + (b01 * last1 + b02 * last2)
        next1 = (m1[t] + b10 * last0) + (b11 * last1 + b12 * last2)
        next2 = (m2[t] + b20 * last0) + (b21 * last1 + b22 * last2)
        m0[t] = last0 = next0
        m1[t] = last1 = next1
        m2[t] = last2 = next2


@step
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
    if len(matrices) == 1 and _is_diagonal(matrices[0]):
        for first in range(0, len(m), _MOST_IN_REGISTERS):
            _three_apart(matrices[0], m, first, direction)
    elif len(matrices) == 1 and len(m) <= _MOST_IN_REGISTERS:
        _three_together(matrices[0], m, direction)
    elif len(matrices) > 0:
        _any_size(matrices, m, direction)


@leaf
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
