"""Stationarity of the process and stability of its filter."""

import numpy as np

from vmem_bayes.kernels.arrays import Array, Structure, max_lag, term
from vmem_bayes.kernels.compiler import leaf, step
from vmem_bayes.kernels.numerics.elementary import dot
from vmem_bayes.kernels.numerics.matrices import inverse, product, transposed


@leaf
def weight(st: Structure, m: int, column: int, beta_only: bool) -> float:
    """How much of a column of matrix `m` enters α + β + γ E[s], or β alone if `filter_only`."""
    kind, _ = term(st, m)
    if beta_only:
        return 1.0 if kind == 2 else 0.0
    return st.mean_sign[column] if kind == 1 else 1.0


@step
def complement(dynamics: Array, st: Structure, beta_only: bool) -> Array:
    """The paper's A = I − Σ (α + β + γ E[s]), or its B = I − Σ β."""
    result = np.zeros((st.n_series, st.n_series))
    for i in range(st.n_series):
        result[i, i] = 1.0
        for m in range(len(dynamics)):
            for j in range(st.n_series):
                result[i, j] -= weight(st, m, j, beta_only) * dynamics[m, i, j]
    return result


@leaf
def pull_back_complement(d_matrix: Array, st: Structure, beta_only: bool, d_dynamics: Array) -> None:
    for m in range(len(d_dynamics)):
        for i in range(st.n_series):
            for j in range(st.n_series):
                d_dynamics[m, i, j] -= weight(st, m, j, beta_only) * d_matrix[i, j]


@step
def _companion(dynamics: Array, st: Structure, beta_only: bool) -> Array:
    k = st.n_series
    size = k * (st.n_beta if beta_only else max_lag(st))
    result = np.zeros((size, size))
    for m in range(st.n_alpha + st.n_gamma if beta_only else 0, len(dynamics)):
        first = (term(st, m)[1] - 1) * k
        for i in range(k):
            for j in range(k):
                result[i, first + j] += weight(st, m, j, beta_only) * dynamics[m, i, j]
    for i in range(k, size):
        result[i, i - k] = 1.0
    return result


@step
def is_stable(dynamics: Array, st: Structure, beta_only: bool) -> bool:
    """Whether the companion matrix has spectral radius below 1 − 1e-12, so that its powers die out."""
    power = _companion(dynamics, st, beta_only)
    for _ in range(40):
        cells = power.reshape(power.size)
        size = dot(cells, cells)
        if not 0.25 < size < 1e200:
            return size <= 0.25
        power = product(power, power)
    return False


@step
def log_margin(
    dynamics: Array, st: Structure, beta_only: bool, width: float, power: float, d_dynamics: Array
) -> float:
    """`power` · Σ ln(σ / √(σ² + width²)) over the singular values σ of A or B. Adds to `d_dynamics`.

    It is near 0 far from a unit root and falls to −inf at one, and unlike the spectral radius it is smooth.
    """
    matrix = complement(dynamics, st, beta_only)
    gram = product(transposed(matrix), matrix)
    for i in range(st.n_series):
        gram[i, i] += width * width
    matrix_inverse, log_det = inverse(matrix)
    gram_inverse, gram_log_det = inverse(gram)
    slope = product(matrix, gram_inverse)
    for i in range(st.n_series):
        for j in range(st.n_series):
            slope[i, j] = power * (matrix_inverse[j, i] - slope[i, j])
    pull_back_complement(slope, st, beta_only, d_dynamics)
    return power * (log_det - 0.5 * gram_log_det)
