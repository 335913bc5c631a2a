"""Stationarity and long-run means of the linear mean, after Cipollini, Engle and Gallo, section 2 and
appendix.

    A = I − Σ_l (α_l + β_l + γ_l E[s]),    B = I − Σ_l β_l,    ω = A · (long-run mean).

The long-run means are estimated in place of ω. Regressors are centred, so they add nothing to the long run.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.jit import step, subkernel
from vmem_bayes.kernels.means.defaults import FORGOTTEN
from vmem_bayes.kernels.means.linear_layout import (
    BETA,
    coefficients,
    expected_share,
    first_beta,
    term_and_lag,
)
from vmem_bayes.kernels.numerics.elementary import all_positive, copy, dot, fill
from vmem_bayes.kernels.numerics.matrices import (
    apply,
    apply_transposed,
    inverse,
    is_diagonal,
    product,
    transposed,
)
from vmem_bayes.parts.companion_matrix import LARGEST_RADIUS

PROCESS, FILTER = range(2)
"""The two recursions that must be stable: that of E[x], whose matrix is A, and that of μ, whose matrix is B.
"""
_FADE_WIDTHS = (0.05, 0.15)
_SQUARINGS = 40
"""After so many, the powers of a matrix have died out if its spectral radius is below `LARGEST_RADIUS`."""


@step
def _first_matrix(st: Structure, recursion: int) -> int:
    """A recursion has the matrices from this one on. The filter has only those of β."""
    return first_beta(st) if recursion == FILTER else 0


@subkernel
def complement(dynamics: Array, st: Structure, recursion: int) -> Array:
    """A or B."""
    result = np.zeros((st.n_series, st.n_series))
    for i in range(st.n_series):
        result[i, i] = 1.0
    for m in range(_first_matrix(st, recursion), len(dynamics)):
        term, _ = term_and_lag(st, m)
        for i in range(st.n_series):
            for j in range(st.n_series):
                result[i, j] -= expected_share(st, term, j) * dynamics[m, i, j]
    return result


@step
def pull_back_complement(d_matrix: Array, st: Structure, recursion: int, d_dynamics: Array) -> None:
    for m in range(_first_matrix(st, recursion), len(d_dynamics)):
        term, _ = term_and_lag(st, m)
        for i in range(st.n_series):
            for j in range(st.n_series):
                d_dynamics[m, i, j] -= expected_share(st, term, j) * d_matrix[i, j]


@step
def _companion(dynamics: Array, st: Structure, recursion: int) -> Array:
    k = st.n_series
    lags = st.counts[BETA] if recursion == FILTER else st.memory
    result = np.zeros((k * lags, k * lags))
    for m in range(_first_matrix(st, recursion), len(dynamics)):
        term, lag = term_and_lag(st, m)
        for i in range(k):
            for j in range(k):
                result[i, (lag - 1) * k + j] += expected_share(st, term, j) * dynamics[m, i, j]
    for i in range(k, k * lags):
        result[i, i - k] = 1.0
    return result


@step
def _squared_norm(matrix: Array) -> float:
    result = 0.0
    for i in range(len(matrix)):
        result += dot(matrix[i], matrix[i])
    return result


@step
def _has_roots_outside(a: Array) -> bool:
    """Whether 1 − a₁ z − a₂ z² − … has, by Levinson's recursion run backward. It overwrites `a`.

    That is so if every partial autocorrelation is within (−1, 1).
    """
    for last in range(a.size - 1, -1, -1):
        partial = a[last]
        if not abs(partial) < LARGEST_RADIUS:
            return False
        scale = 1.0 / (1.0 - partial * partial)
        for low in range((last + 1) // 2):
            high = last - 1 - low
            a[low], a[high] = scale * (a[low] + partial * a[high]), scale * (a[high] + partial * a[low])
    return True


@step
def _is_each_stable(dynamics: Array, st: Structure, recursion: int) -> bool:
    """For series that do not feed one another."""
    by_lag = np.empty(st.memory)
    for i in range(st.n_series):
        fill(by_lag, 0.0)
        for m in range(_first_matrix(st, recursion), len(dynamics)):
            term, lag = term_and_lag(st, m)
            by_lag[lag - 1] += expected_share(st, term, i) * dynamics[m, i, i]
        if not _has_roots_outside(by_lag):
            return False
    return True


@step
def _is_stable(dynamics: Array, st: Structure, recursion: int) -> bool:
    """Whether the powers of the companion matrix die out."""
    apart = True
    for m in range(_first_matrix(st, recursion), len(dynamics)):
        apart = apart and is_diagonal(dynamics[m])
    if apart:
        return _is_each_stable(dynamics, st, recursion)
    power = _companion(dynamics, st, recursion)
    for _ in range(_SQUARINGS):
        squared_norm = _squared_norm(power)
        if squared_norm < 0.9:
            return True
        if not squared_norm < 1e200:
            return False
        power = product(power, power)
    return False


@subkernel
def is_admissible(flat: Array, st: Structure) -> bool:
    """Whether the process is stationary with a positive mean, and its filter is stable."""
    p = coefficients(flat, st)
    if not (_is_stable(p.dynamics, st, PROCESS) and _is_stable(p.dynamics, st, FILTER)):
        return False
    a_inverse, _ = inverse(complement(p.dynamics, st, PROCESS))
    return all_positive(apply(a_inverse, p.omega))


@subkernel
def run_in_start(flat: Array, st: Structure, data: KernelData, row: int) -> int:
    """Start early enough for the initial state to decay below the tolerance."""
    power = _companion(coefficients(flat, st).dynamics, st, FILTER)
    rows = 1
    while rows < row and not _squared_norm(power) < FORGOTTEN:
        power = product(power, power)
        rows *= 2
    return max(0, row - 2 * (rows + st.memory))


@subkernel
def log_prior(flat: Array, st: Structure, powers: Array, gradient: Array) -> float:
    """Σ power · ln(σ / √(σ² + width²)) over the singular values σ of A and of B.

    It is near 0 far from a unit root and falls to −inf at one, and unlike the spectral radius it is smooth.
    """
    dynamics = coefficients(flat, st).dynamics
    value = 0.0
    for recursion in (PROCESS, FILTER):
        power = powers[recursion]
        if power == 0.0:
            continue
        matrix = complement(dynamics, st, recursion)
        gram = product(transposed(matrix), matrix)
        for i in range(st.n_series):
            gram[i, i] += _FADE_WIDTHS[recursion] ** 2
        matrix_inverse, log_det = inverse(matrix)
        gram_inverse, gram_log_det = inverse(gram)
        value += power * (log_det - 0.5 * gram_log_det)
        slope = product(matrix, gram_inverse)
        for i in range(st.n_series):
            for j in range(st.n_series):
                slope[i, j] = power * (matrix_inverse[j, i] - slope[i, j])
        pull_back_complement(slope, st, recursion, coefficients(gradient, st).dynamics)
    return value


@subkernel
def complete(flat: Array, st: Structure) -> None:
    """ω takes the place of the long-run mean."""
    p = coefficients(flat, st)
    copy(p.omega, apply(complement(p.dynamics, st, PROCESS), p.omega))


@subkernel
def pull_back_complete(flat: Array, st: Structure, gradient: Array) -> None:
    p = coefficients(flat, st)
    g = coefficients(gradient, st)
    long_run_mean = p.omega
    d_a = np.empty((st.n_series, st.n_series))
    for i in range(st.n_series):
        for j in range(st.n_series):
            d_a[i, j] = g.omega[i] * long_run_mean[j]
    pull_back_complement(d_a, st, PROCESS, g.dynamics)
    copy(g.omega, apply_transposed(complement(p.dynamics, st, PROCESS), g.omega))
