"""The log-likelihood and its gradient, in one pass forward and one back.

Rows hold the density of ln x, which is the same in any units. `log_jacobian` turns it into that of x.
"""

import math

import numpy as np

from vmem_bayes.kernels import copulas, marginals
from vmem_bayes.kernels.arrays import ZERO_SLOT, Array, Parameters, Series, Structure, max_lag, views
from vmem_bayes.kernels.compiler import kernel, leaf, step
from vmem_bayes.kernels.marginals import N_SHAPES
from vmem_bayes.kernels.numerics.elementary import copy, dot, fill, is_finite, log, total
from vmem_bayes.kernels.numerics.matrices import apply, cholesky, inverse
from vmem_bayes.kernels.recursion import conditional_mean, pull_back
from vmem_bayes.kernels.stability import complement, is_stable
from vmem_bayes.parts.families import INDEPENDENT

_CHUNK = 4096
"""Rows whose intermediate arrays fit the processor's cache."""


@kernel
def log_jacobian(values: Array) -> Array:
    """−Σ ln x over the positive entries of each row, or −inf if any is negative."""
    n, k = values.shape
    cells, logs, rows = values.reshape(n * k), np.empty(n * k), np.zeros(n)
    for t in range(n * k):
        logs[t] = log(cells[t] if cells[t] > 0.0 else 1.0) if cells[t] >= 0.0 else math.inf
    for i in range(k):
        for t in range(n):
            rows[t] -= logs[t * k + i]
    return rows


@leaf
def _log_residuals(x: Array, mu: Array, positive_share: float, eps: Array, y: Array) -> int:
    """The unit-mean part of ε and its log, with ε = 1 standing in at zeros. Returns the number of zeros."""
    zeros = 0
    for t in range(eps.size):
        zeros += x[t] == 0.0
        residual = 1.0 if x[t] == 0.0 else positive_share * x[t] / mu[t]
        eps[t], y[t] = residual, log(residual)
    return zeros


@step
def _innovations(
    p: Parameters,
    st: Structure,
    x: Array,
    mu: Array,
    first: int,
    weights: Array,
    rows: Array,
    g: Parameters,
    with_gradient: bool,
) -> Array:
    """Fill `rows` from column `first` of x and μ on. Adds to `g` and returns the gradient in ln ε."""
    k, n = st.n_series, rows.size
    joined = st.copula != INDEPENDENT
    depth = 3
    for code in st.marginals:
        depth = max(depth, 2 + N_SHAPES[code])
    eps, y, terms, dy = np.empty(n), np.empty(n), np.empty((depth, n)), np.empty((k, n))
    z, scores = np.empty((k * joined, n)), np.empty((k * joined, depth, n))
    absent = np.zeros(n, np.int64)
    fill(rows, 0.0)
    for i in range(k):
        code, shape, xi = st.marginals[i], p.shapes[i], x[i, first:]
        used = 2 + N_SHAPES[code]
        zeros = _log_residuals(xi, mu[i, first:], 1.0 - shape[ZERO_SLOT], eps, y)
        marginals.log_density(code, y, eps, shape, terms)
        if joined:
            marginals.normal_scores(y, code, shape, scores[i, : used if with_gradient else 1])
            copy(z[i], scores[i, 0])
        if zeros > 0 or shape[ZERO_SLOT] > 0.0:
            log_zero, log_positive = math.log(shape[ZERO_SLOT]), math.log1p(-shape[ZERO_SLOT])
            for t in range(n):
                if xi[t] == 0.0:
                    terms[:, t] = 0.0
                    z[i : i + 1, t] = 0.0
                    absent[t] |= 1 << i
                terms[0, t] += log_zero if xi[t] == 0.0 else log_positive
                g.shapes[i, ZERO_SLOT] += weights[t] / (shape[ZERO_SLOT] - (xi[t] != 0.0))
        for t in range(n):
            rows[t] += terms[0, t]
            dy[i, t] = weights[t] * terms[1, t]
        for s in range(2, used):
            g.shapes[i, s - 2] += dot(weights, terms[s])
    if joined:
        dz, d_nu = copulas.log_density(st.copula, z, absent, p.corr, p.nu[0], weights, rows, g.corr)
        g.nu[0] += d_nu
        for i in range(k if with_gradient else 0):
            for t in range(n):
                dy[i, t] += dz[i, t] * scores[i, 1, t]
            for s in range(N_SHAPES[st.marginals[i]]):
                g.shapes[i, s] += dot(dz[i], scores[i, 2 + s])
    return dy


@kernel
def log_density(
    flat: Array, st: Structure, x: Array, mu: Array, weights: Array, rows: Array, gradient: Array
) -> Array:
    """Fill `rows` with the log density of ln x given a positive μ, for the last columns of both.

    Unless `gradient` is empty, the weighted gradient in the distribution's parameters is added to it, and
    that in μ is returned, moved to the first columns.
    """
    with_gradient = gradient.size > 0
    p, g = views(flat, st), views(gradient if with_gradient else np.zeros(flat.size), st)
    pad = x.shape[1] - rows.size
    d_mu = np.empty((st.n_series * with_gradient, x.shape[1]))
    for first in range(0, rows.size, _CHUNK):
        last = first + _CHUNK
        dy = _innovations(p, st, x, mu, pad + first, weights[first:last], rows[first:last], g, with_gradient)
        for i in range(len(d_mu)):
            slope, mean = d_mu[i, first:], mu[i, pad + first :]
            for t in range(dy.shape[1]):
                slope[t] = -dy[i, t] / mean[t]
            if p.shapes[i, ZERO_SLOT] > 0.0:
                g.shapes[i, ZERO_SLOT] -= total(dy[i]) / (1.0 - p.shapes[i, ZERO_SLOT])
    for i in range(len(d_mu)):
        fill(d_mu[i, rows.size :], 0.0)
    return d_mu


@leaf
def _all_positive(a: Array) -> bool:
    count = 0
    for t in range(a.size):
        count += (a[t] > 0.0) & (a[t] < math.inf)
    return count == a.size


@kernel
def is_process(flat: Array, st: Structure, exog: Array) -> bool:
    """Whether the parameters define a stationary process with a positive mean and a stable filter."""
    p = views(flat, st)
    valid = p.nu[0] > 0.0 and cholesky(p.corr)[1]
    for i in range(st.n_series):
        valid = valid and marginals.is_valid(st.marginals[i], p.shapes[i])
    if not (valid and is_stable(p.dynamics, st, False) and is_stable(p.dynamics, st, True)):
        return False
    drive = p.omega.copy()
    for j in range(st.n_exog):
        level = total(exog[j]) / exog.shape[1]
        for i in range(st.n_series):
            drive[i] += p.delta[i, j] * level
    return _all_positive(apply(inverse(complement(p.dynamics, st, False))[0], drive))


@step
def admissible_mean(flat: Array, st: Structure, data: Series) -> tuple[Array, bool]:
    """μ, and whether the parameters are admissible."""
    if not is_process(flat, st, data.exog):
        return data.x, False
    mu = conditional_mean(flat, st, data)
    return mu, _all_positive(mu.reshape(mu.size))


@kernel
def log_likelihood(flat: Array, st: Structure, data: Series, weights: Array, gradient: Array) -> Array:
    """The log density of each row, all −inf outside the admissible region.

    Unless it is empty, `gradient` receives the gradient of the weighted sum, or zeros outside.
    """
    rows = np.empty(data.x.shape[1] - max_lag(st))
    fill(gradient, 0.0)
    mu, admissible = admissible_mean(flat, st, data)
    if admissible:
        d_mu = log_density(flat, st, data.x, mu, weights, rows, gradient)
        if gradient.size > 0:
            pull_back(views(flat, st), st, data, mu, d_mu, views(gradient, st))
    if not (admissible and is_finite(total(rows) + total(gradient))):
        fill(rows, -math.inf)
        fill(gradient, 0.0)
    return rows


@kernel
def margins(flat: Array, st: Structure, x: Array, mu: Array) -> tuple[Array, Array]:
    """Each series on its own: z = Φ⁻¹(F(x/μ)) and the log density of ln x, given that x is positive."""
    shapes, (k, n) = views(flat, st).shapes, x.shape
    z, densities = np.empty((k, n)), np.empty((k, n))
    eps, y, terms = np.empty(n), np.empty(n), np.empty((2 + ZERO_SLOT, n))
    for i in range(k):
        _log_residuals(x[i], mu[i], 1.0 - shapes[i, ZERO_SLOT], eps, y)
        marginals.normal_scores(y, st.marginals[i], shapes[i], z[i : i + 1])
        marginals.log_density(st.marginals[i], y, eps, shapes[i], terms)
        copy(densities[i], terms[0])
    return z, densities
