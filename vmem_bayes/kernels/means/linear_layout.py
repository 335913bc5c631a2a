"""Where the linear mean keeps its parameters.

Its part of the flat vector is a K×K matrix for each lag of α, of γ and of β, then δ, ω, and last the level at
which x and μ stand before the first row. `counts` holds the three numbers of lags and the number of
regressors, and `constants` holds E[s] for each series.
"""

from typing import NamedTuple

from vmem_bayes.kernels.arrays import Array, Structure
from vmem_bayes.kernels.jit import step

ALPHA, GAMMA, BETA, REGRESSORS = range(4)


class Coefficients(NamedTuple):
    """Named views into a flat vector of parameters, or of their gradient."""

    omega: Array
    dynamics: Array
    """The lags of α, then of γ, then of β."""
    delta: Array
    start: Array


@step
def n_matrices(st: Structure) -> int:
    return st.counts[ALPHA] + st.counts[GAMMA] + st.counts[BETA]


@step
def first_beta(st: Structure) -> int:
    """Where the lags of β begin in `dynamics`."""
    return st.counts[ALPHA] + st.counts[GAMMA]


@step
def coefficients(flat: Array, st: Structure) -> Coefficients:
    k = st.n_series
    delta_at = n_matrices(st) * k * k
    omega_at = delta_at + k * st.counts[REGRESSORS]
    start_at = omega_at + k
    return Coefficients(
        flat[omega_at:start_at],
        flat[:delta_at].reshape((n_matrices(st), k, k)),
        flat[delta_at:omega_at].reshape((k, st.counts[REGRESSORS])),
        flat[start_at : start_at + k],
    )


@step
def term_and_lag(st: Structure, m: int) -> tuple[int, int]:
    """For matrix `m` of `dynamics`: whether it belongs to `ALPHA`, `GAMMA` or `BETA`, and its lag."""
    if m < st.counts[ALPHA]:
        return ALPHA, m + 1
    m -= st.counts[ALPHA]
    if m < st.counts[GAMMA]:
        return GAMMA, m + 1
    return BETA, m - st.counts[GAMMA] + 1


@step
def expected_share(st: Structure, term: int, series: int) -> float:
    """The expectation of what a term multiplies, over that of x: E[s] for γ, and otherwise 1."""
    return st.constants[series] if term == GAMMA else 1.0
