"""Products of matrices that have a few long rows, in blocks of four rows by four.

A block loads each number once and uses it four times, which is what makes it twice as quick as a row at a
time, and as BLAS. What is written has `padded` rows, so that every block is whole.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import step

BLOCK = 4
Four = tuple[float, float, float, float]


@step
def padded(k: int) -> int:
    return (k + BLOCK - 1) // BLOCK * BLOCK


@step
def with_padding(matrix: Array) -> Array:
    """A square matrix with zeros below it and to its right."""
    k = len(matrix)
    result = np.zeros((padded(k), padded(k)))
    for i in range(k):
        for j in range(k):
            result[i, j] = matrix[i, j]
    return result


@step
def _four(row: Array, first: int) -> Four:
    return row[first], row[first + 1], row[first + 2], row[first + 3]


@step
def _inner(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@step
def _plus_scaled(sums: Four, factor: float, a: Four) -> Four:
    return sums[0] + factor * a[0], sums[1] + factor * a[1], sums[2] + factor * a[2], sums[3] + factor * a[3]


@step
def add_product(out: Array, factors: Array, rows: Array) -> None:
    """out += factors @ rows, for four rows of `out` and of `factors`, which are padded with zeros."""
    last = len(rows) - 1
    out0, out1, out2, out3 = out[0], out[1], out[2], out[3]
    for j in range(0, len(rows), BLOCK):
        x0, x1, x2, x3 = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)], rows[min(j + 3, last)]
        a0, a1, a2, a3 = (
            _four(factors[0], j),
            _four(factors[1], j),
            _four(factors[2], j),
            _four(factors[3], j),
        )
        for t in range(out0.size):
            column = x0[t], x1[t], x2[t], x3[t]
            out0[t] += _inner(a0, column)
            out1[t] += _inner(a1, column)
            out2[t] += _inner(a2, column)
            out3[t] += _inner(a3, column)


@step
def _outer_block(weights: Array, a: Array, b: Array, out: Array) -> None:
    """out = (weights · a) @ b′, for four rows of each."""
    sums0 = sums1 = sums2 = sums3 = (0.0, 0.0, 0.0, 0.0)
    for t in range(weights.size):
        column = b[0, t], b[1, t], b[2, t], b[3, t]
        sums0 = _plus_scaled(sums0, weights[t] * a[0, t], column)
        sums1 = _plus_scaled(sums1, weights[t] * a[1, t], column)
        sums2 = _plus_scaled(sums2, weights[t] * a[2, t], column)
        sums3 = _plus_scaled(sums3, weights[t] * a[3, t], column)
    for j in range(BLOCK):
        out[0, j], out[1, j], out[2, j], out[3, j] = sums0[j], sums1[j], sums2[j], sums3[j]


@step
def weighted_outer(weights: Array, rows: Array, out: Array) -> None:
    """Fill the lower triangle of `out` with that of (weights · rows) @ rows′. `rows` are padded."""
    for i in range(0, len(rows), BLOCK):
        for j in range(0, i + 1, BLOCK):
            _outer_block(weights, rows[i:], rows[j:], out[i:, j:])
