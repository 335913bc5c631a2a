"""Linear algebra for small matrices. Failure is a value, because a sampler must be able to step back."""

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.numerics.elementary import add_rows, add_scaled, copy, dot


@subkernel
def product(a: Array, b: Array) -> Array:
    """a b, skipping the zeros that fill most of a companion matrix."""
    result = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        add_rows(result[i], a[i], b)
    return result


@step
def transposed(a: Array) -> Array:
    result = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[j, i] = a[i, j]
    return result


@step
def take_columns(matrix: Array, places: Array, offset: int, out: Array) -> None:
    """out = matrix[:, places + offset]"""
    for i in range(len(out)):
        for j in range(places.size):
            out[i, j] = matrix[i, places[j] + offset]


@step
def columns(matrix: Array, start: int, end: int) -> Array:
    """These columns in one piece of memory, which is the matrix itself if they are all."""
    if start == 0 and end >= matrix.shape[1]:
        return matrix
    result = np.empty((len(matrix), end - start))
    for i in range(len(matrix)):
        copy(result[i], matrix[i, start:end])
    return result


@step
def apply(a: Array, v: Array) -> Array:
    """a v"""
    result = np.empty(a.shape[0])
    for i in range(a.shape[0]):
        result[i] = dot(a[i], v)
    return result


@step
def apply_transposed(a: Array, v: Array) -> Array:
    """a′ v"""
    result = np.zeros(a.shape[1])
    add_rows(result, v, a)
    return result


@step
def is_diagonal(matrix: Array) -> bool:
    others = 0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            others += (matrix[i, j] != 0.0) & (i != j)
    return others == 0


@step
def _eliminate(a: Array, k: int, pivot: int) -> None:
    """Clear column k with row `pivot`, which becomes row k. A column of the inverse takes its place."""
    scale = 1.0 / a[pivot, k]
    a[pivot, k] = 1.0
    for j in range(len(a)):
        a[pivot, j], a[k, j] = a[k, j], a[pivot, j] * scale
    for i in range(len(a)):
        factor = a[i, k]
        if i != k and factor != 0.0:
            add_scaled(a[i], -factor, a[k])
            a[i, k] = -factor * scale


@subkernel
def inverse(matrix: Array) -> tuple[Array, float]:
    """The inverse and ln |det|, by Gauss-Jordan elimination with pivoting."""
    n = matrix.shape[0]
    a = matrix.copy()
    log_det = 0.0
    if is_diagonal(a):
        for k in range(n):
            log_det += math.log(abs(a[k, k]))
            a[k, k] = 1.0 / a[k, k]
        return a, log_det
    pivots = np.empty(n, np.int64)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        pivots[k] = pivot
        log_det += math.log(abs(a[pivot, k]))
        _eliminate(a, k, pivot)
    for k in range(n - 1, -1, -1):
        for i in range(n):
            a[i, k], a[i, pivots[k]] = a[i, pivots[k]], a[i, k]
    return a, log_det


@step
def cholesky(a: Array) -> tuple[Array, bool]:
    """The lower factor, and whether `a` is positive definite."""
    n = a.shape[0]
    lower = np.zeros((n, n))
    for i in range(n):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j and not rest > 0.0:
                return lower, False
            lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
    return lower, True
