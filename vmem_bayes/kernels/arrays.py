"""The arrays that kernels exchange."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from vmem_bayes.kernels.compiler import leaf, step

Array = NDArray[Any]

SHAPE_SLOTS = 5
"""Numbers that describe one marginal: up to four shapes, then the probability of zero."""
ZERO_SLOT = 4


class Structure(NamedTuple):
    """What a model is, apart from its parameters and data."""

    n_series: int
    n_alpha: int
    n_gamma: int
    n_beta: int
    n_exog: int
    copula: int
    marginals: Array
    mean_sign: Array
    """E[s] for each series."""
    wanted: Array
    """Which entries of α, γ and β need a gradient: lags in that order, then equation and regressor."""


class Series(NamedTuple):
    """Data, one row per series. `x` and `x_neg` begin with one start-up column per lag."""

    x: Array
    x_neg: Array
    exog: Array


class Parameters(NamedTuple):
    """Named views into one flat vector of parameters, or of their gradient."""

    omega: Array
    dynamics: Array
    """The lags of α, then of γ, then of β."""
    delta: Array
    shapes: Array
    corr: Array
    nu: Array


def flat_size(st: Structure) -> int:
    """The length of the vector that `views` divides."""
    k = st.n_series
    return k * (1 + (st.n_alpha + st.n_gamma + st.n_beta + 1) * k + st.n_exog + SHAPE_SLOTS) + 1


def split(flat: Array, st: Structure) -> Parameters:
    """Name the parts of a flat vector."""
    k = st.n_series
    lags = st.n_alpha + st.n_gamma + st.n_beta
    delta = k + lags * k * k
    shapes = delta + k * st.n_exog
    corr = shapes + k * SHAPE_SLOTS
    return Parameters(
        flat[:k],
        flat[k:delta].reshape((lags, k, k)),
        flat[delta:shapes].reshape((k, st.n_exog)),
        flat[shapes:corr].reshape((k, SHAPE_SLOTS)),
        flat[corr:-1].reshape((k, k)),
        flat[-1:],
    )


views = step(split)


def longest_lag(st: Structure) -> int:
    """The number of start-up columns."""
    return max(1, st.n_alpha, st.n_gamma, st.n_beta)


max_lag = leaf(longest_lag)


@leaf
def term(st: Structure, m: int) -> tuple[int, int]:
    """For matrix `m` of `dynamics`: whether it is α (0), γ (1) or β (2), and its lag."""
    if m < st.n_alpha:
        return 0, m + 1
    if m < st.n_alpha + st.n_gamma:
        return 1, m - st.n_alpha + 1
    return 2, m - st.n_alpha - st.n_gamma + 1
