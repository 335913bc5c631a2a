"""The linear mean of Cipollini, Engle and Gallo, section 2, and its adjoint:

    μ_t = ω + Σ_l (α_l x_{t−l} + γ_l x⁽⁻⁾_{t−l} + β_l μ_{t−l}) + δ z_t,    x⁽⁻⁾_t = s_t x_t.

Only the β term is sequential. Everything else is added for all t at once. The stationary region and the
long-run means are in `stability`, and the coordinates that suit them in `linear_coordinates`.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.jit import step, subkernel
from vmem_bayes.kernels.means.linear_coordinates import (  # noqa: F401 - more of the mean's functions
    constrain,
    pull_back_constrain,
    unconstrain,
)
from vmem_bayes.kernels.means.linear_layout import (
    ALPHA,
    BETA,
    GAMMA,
    REGRESSORS,
    coefficients,
    expected_share,
    first_beta,
    n_matrices,
    term_and_lag,
)
from vmem_bayes.kernels.means.stability import (  # noqa: F401 - these are the rest of the mean's functions
    complete,
    is_admissible,
    log_prior,
    pull_back_complete,
    run_in_start,
)
from vmem_bayes.kernels.numerics.elementary import (
    add_rows,
    add_scaled,
    copy,
    dot,
    dot_rows,
    fill,
    is_missing,
    total,
)
from vmem_bayes.kernels.numerics.matrices import take_columns, transposed
from vmem_bayes.kernels.numerics.recursions import BACKWARD, FORWARD, feed_back


@step
def _sign(driver: float, st: Structure, series: int) -> float:
    """s, or E[s] where it is unknown."""
    expected = st.constants[series]
    return expected if is_missing(driver) else driver


@subkernel
def derive(x: Array, drivers: Array, st: Structure) -> Array:
    """x⁽⁻⁾."""
    x_negative = np.empty(x.shape)
    for i in range(st.n_series):
        for t in range(x.shape[1]):
            x_negative[i, t] = x[i, t] * _sign(drivers[t, i], st, i)
    return x_negative


@subkernel
def filter(flat: Array, st: Structure, data: KernelData) -> Array:
    p = coefficients(flat, st)
    k, n = data.x.shape
    mu = np.empty((k, n))
    for i in range(k):
        fill(mu[i], p.omega[i])
        for m in range(n_matrices(st)):
            term, lag = term_and_lag(st, m)
            before_sample = 0.0
            for j in range(k):
                before_sample += p.dynamics[m, i, j] * expected_share(st, term, j) * p.start[j]
            for t in range(min(lag, n)):
                mu[i, t] += before_sample
            if term != BETA:
                add_rows(mu[i, lag:], p.dynamics[m, i], data.derived if term == GAMMA else data.x)
        add_rows(mu[i], p.delta[i], data.exog)
    feed_back(p.dynamics[first_beta(st) :], mu, FORWARD)
    return mu


@step
def _transposed_lags(matrices: Array) -> Array:
    result = np.empty(matrices.shape)
    lags, k, _ = matrices.shape
    for lag in range(lags):
        for i in range(k):
            for j in range(k):
                result[lag, j, i] = matrices[lag, i, j]
    return result


@subkernel
def adjoint(flat: Array, st: Structure, data: KernelData, mu: Array, d_mu: Array, gradient: Array) -> None:
    """μ_t moves every later μ through β, so the gradient in it first runs backward through β′."""
    p = coefficients(flat, st)
    g = coefficients(gradient, st)
    k = st.n_series
    feed_back(_transposed_lags(p.dynamics[first_beta(st) :]), d_mu, BACKWARD)
    for i in range(k):
        g.omega[i] += total(d_mu[i])
        for m in range(n_matrices(st)):
            term, lag = term_and_lag(st, m)
            lagged = data.x if term == ALPHA else data.derived if term == GAMMA else mu
            first = (m * k + i) * k
            dot_rows(d_mu[i, lag:], lagged, st.wanted[first : first + k], g.dynamics[m, i])
            before_sample = total(d_mu[i, :lag])
            for j in range(k):
                weight = before_sample * expected_share(st, term, j)
                g.dynamics[m, i, j] += weight * p.start[j]
                g.start[j] += weight * p.dynamics[m, i, j]
        for j in range(st.counts[REGRESSORS]):
            g.delta[i, j] += dot(d_mu[i], data.exog[j])


# A state is the next μ, then for each lag from 1 the values of x, of x⁽⁻⁾ and of μ.


@step
def _place(st: Structure, lag: int, term: int) -> int:
    """Where the K values that a term multiplies at a lag begin in a state."""
    return st.n_series * (1 + 3 * (lag - 1) + term)


@step
def _set_next_mean(flat: Array, st: Structure, states: Array, exog: Array) -> None:
    """One step of the recursion. It walks through the flat vector itself."""
    k = st.n_series
    regressors = st.counts[REGRESSORS]
    delta_at = n_matrices(st) * k * k
    omega_at = delta_at + k * regressors
    for i in range(k):
        fill(states[i], flat[omega_at + i])
        for j in range(regressors):
            add_scaled(states[i], flat[delta_at + i * regressors + j], exog[j])
        for m in range(n_matrices(st)):
            term, lag = term_and_lag(st, m)
            for j in range(k):
                weight = flat[(m * k + i) * k + j]
                if weight != 0.0:
                    add_scaled(states[i], weight, states[_place(st, lag, term) + j])


@subkernel
def states(flat: Array, st: Structure, data: KernelData, origins: Array) -> Array:
    start = coefficients(flat, st).start
    mu = filter(flat, st, data)
    result = np.empty((_place(st, st.memory + 1, ALPHA), origins.size))
    for o in range(origins.size):
        for lag in range(1, st.memory + 1):
            t = origins[o] - lag
            for term in (ALPHA, GAMMA, BETA):
                lagged = data.x if term == ALPHA else data.derived if term == GAMMA else mu
                for j in range(st.n_series):
                    value = lagged[j, t] if t >= 0 else expected_share(st, term, j) * start[j]
                    result[_place(st, lag, term) + j, o] = value
    exog = np.empty((len(data.exog), origins.size))
    take_columns(data.exog, origins, 0, exog)
    _set_next_mean(flat, st, result, exog)
    return transposed(result)


@subkernel
def advance(
    flat: Array, st: Structure, states: Array, x: Array, drivers: Array, exog: Array, following: Array
) -> None:
    one_lag = 3 * st.n_series
    for at in range(_place(st, 2, ALPHA), len(states)):
        copy(following[at], states[at - one_lag])
    for i in range(st.n_series):
        copy(following[_place(st, 1, ALPHA) + i], x[i])
        copy(following[_place(st, 1, BETA) + i], states[i])
        x_negative = following[_place(st, 1, GAMMA) + i]
        for path in range(x_negative.size):
            x_negative[path] = x[i, path] * _sign(drivers[i, path], st, i)
    _set_next_mean(flat, st, following, exog)
