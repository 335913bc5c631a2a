"""The conditional mean, μ_t = ω + Σ_l (α_l x_{t−l} + γ_l x⁽⁻⁾_{t−l} + β_l μ_{t−l}) + δ z_t, and its adjoint.

Only the β term is sequential. Everything else is added for all t at once.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array, Parameters, Series, Structure, max_lag, term, views
from vmem_bayes.kernels.compiler import kernel, leaf, step
from vmem_bayes.kernels.numerics.elementary import add_rows, copy, dot, dot_rows, fill, total


@kernel
def arrange(values: Array, scale: Array, signs: Array, exog: Array, start: Array, st: Structure) -> Series:
    """Lay out tables of rows as the kernels want them. Before the first row, x = `start`."""
    n, k = values.shape
    if scale.shape != values.shape or signs.shape != values.shape or k != st.n_series or len(exog) < n:
        raise ValueError("The values, scale, signs and regressors must have the same rows and series.")
    pad = max_lag(st)
    x, x_neg, regressors = np.empty((k, pad + n)), np.empty((k, pad + n)), np.empty((st.n_exog, len(exog)))
    scaled = np.empty((n, k))
    cells, dividends, divisors = scaled.reshape(n * k), values.reshape(n * k), scale.reshape(n * k)
    for t in range(n * k):
        cells[t] = dividends[t] / divisors[t]
    for i in range(k):
        fill(x[i, :pad], start[i])
        fill(x_neg[i, :pad], st.mean_sign[i] * start[i])
        level, negative = x[i, pad:], x_neg[i, pad:]
        for t in range(n):
            level[t], negative[t] = scaled[t, i], scaled[t, i] * signs[t, i]
    for j in range(st.n_exog):
        for t in range(len(exog)):
            regressors[j, t] = exog[t, j]
    return Series(x, x_neg, regressors)


@leaf
def _feed_back_in_registers(b: Array, m: Array, first: int, count: int, direction: int) -> None:
    """`_feed_back` for one lag and at most three series. A missing series repeats the last one."""
    k = m.shape[0]
    i1, i2 = min(1, k - 1), min(2, k - 1)
    m0, m1, m2 = m[0], m[i1], m[i2]
    has1, has2 = 1.0 * (k > 1), 1.0 * (k > 2)
    b00, b01, b02 = b[0, 0], b[0, i1] * has1, b[0, i2] * has2
    b10, b11, b12 = b[i1, 0], b[i1, i1] * has1, b[i1, i2] * has2
    b20, b21, b22 = b[i2, 0], b[i2, i1] * has1, b[i2, i2] * has2
    s0, s1, s2 = m0[first - direction], m1[first - direction], m2[first - direction]
    if k == 1 or (b01 == b02 == b10 == b12 == b20 == 0.0 and (k == 2 or b21 == 0.0)):  # Diagonal.
        b11, b22 = b[i1, i1], b[i2, i2]
        for n in range(count):
            t = np.uintp(first + n * direction)
            s0, s1, s2 = m0[t] + b00 * s0, m1[t] + b11 * s1, m2[t] + b22 * s2
            m0[t], m1[t], m2[t] = s0, s1, s2
        return
    for n in range(count):
        t = np.uintp(first + n * direction)
        s0, s1, s2 = (
            (m0[t] + b00 * s0) + (b01 * s1 + b02 * s2),
            (m1[t] + b10 * s0) + (b11 * s1 + b12 * s2),
            (m2[t] + b20 * s0) + (b21 * s1 + b22 * s2),
        )
        m0[t], m1[t], m2[t] = s0, s1, s2


@step
def _feed_back(beta: Array, m: Array, first: int, count: int, direction: int) -> None:
    """m_t += Σ_l β_l m_{t−l} in place, through `count` columns from `first`, forward or backward."""
    lags, k, _ = beta.shape
    if lags == 1 and k <= 3:
        _feed_back_in_registers(beta[0], m, first, count, direction)
        return
    width, cells = m.shape[1], m.reshape(m.size)
    target, source, factor = np.empty(beta.size, np.intp), np.empty(beta.size, np.intp), np.empty(beta.size)
    used = 0
    for lag in range(lags):
        for j in range(k):
            for i in range(k):
                target[used], source[used] = i * width, j * width - (lag + 1) * direction
                factor[used] = beta[lag, i, j]
                used += beta[lag, i, j] != 0.0
    for n in range(count):
        t = first + n * direction
        for e in range(used):
            cells[np.uintp(target[e] + t)] += factor[e] * cells[np.uintp(source[e] + t)]


@kernel
def conditional_mean(flat: Array, st: Structure, data: Series) -> Array:
    """μ for every column of `data.x`."""
    p, pad, own = views(flat, st), max_lag(st), st.n_alpha + st.n_gamma
    mu = np.empty(data.x.shape)
    n = mu.shape[1] - pad
    for i in range(st.n_series):
        fill(mu[i, :pad], data.x[i, 0])
        row = mu[i, pad:]
        fill(row, p.omega[i])
        for m in range(own):
            kind, lag = term(st, m)
            add_rows(row, p.dynamics[m, i], data.x_neg if kind == 1 else data.x, pad - lag)
        add_rows(row, p.delta[i], data.exog, 0)
    _feed_back(p.dynamics[own:], mu, pad, n, 1)
    return mu


@step
def pull_back(p: Parameters, st: Structure, data: Series, mu: Array, d_mu: Array, g: Parameters) -> None:
    """Turn a gradient in μ into one in ω, α, γ, β and δ. `d_mu` ends in one column of zeros per lag."""
    k, pad, own = st.n_series, max_lag(st), st.n_alpha + st.n_gamma
    n = mu.shape[1] - pad
    reverse = np.empty((st.n_beta, k, k))
    for lag in range(st.n_beta):
        for i in range(k):
            for j in range(k):
                reverse[lag, j, i] = p.dynamics[own + lag, i, j]
    _feed_back(reverse, d_mu, n - 1, n, -1)
    for i in range(k):
        adjoint = d_mu[i, :n]
        g.omega[i] = total(adjoint)
        for m in range(own + st.n_beta):
            kind, lag = term(st, m)
            source = data.x if kind == 0 else data.x_neg if kind == 1 else mu
            dot_rows(adjoint, source, pad - lag, st.wanted[m, i], g.dynamics[m, i])
        for j in range(st.n_exog):
            g.delta[i, j] = dot(adjoint, data.exog[j])


@kernel
def mean_gradient(flat: Array, st: Structure, data: Series, d_mu: Array) -> Array:
    """The gradient in the flat vector of Σ d_mu ⊙ μ."""
    mu = conditional_mean(flat, st, data)
    padded = np.zeros(mu.shape)
    for i in range(st.n_series):
        copy(padded[i, : d_mu.shape[1]], d_mu[i])
    gradient = np.zeros(flat.size)
    pull_back(views(flat, st), st, data, mu, padded, views(gradient, st))
    return gradient


@leaf
def next_mean(p: Parameters, st: Structure, past: Array, t: int, exog: Array, row: int) -> bool:
    """One step of the recursion on `past`, which stacks x, x⁽⁻⁾ and μ. Returns whether μ is positive."""
    positive = True
    for i in range(st.n_series):
        value = p.omega[i]
        for m in range(len(p.dynamics)):
            kind, lag = term(st, m)
            for j in range(st.n_series):
                value += p.dynamics[m, i, j] * past[kind, t - lag, j]
        for j in range(st.n_exog):
            value += p.delta[i, j] * exog[j, row]
        past[2, t, i] = value
        positive = positive and value > 0.0
    return positive
