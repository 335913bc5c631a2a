"""The density of the data given μ, after Cipollini, Engle and Gallo, section 3, and its gradient:

    ln f(x_t) = ln c(F_1(ε_t1), …, F_K(ε_tK)) + Σ_i [ln f_i(ε_ti) − ln μ_ti],    ε_t = x_t / μ_t,

for a copula density c and unit-mean marginals f_i. The kernels work with the density of ln x, which is the
same in any units and lacks the ln μ term. `log_jacobian` turns it into that of x.

A series that is zero or missing in a row is *absent* from that row's copula. A zero has its own probability
p, and the positive values then have mean 1 / (1 − p). A missing value adds nothing.
"""

import numpy as np

from vmem_bayes.kernels import copulas, marginals
from vmem_bayes.kernels.arrays import (
    Array,
    Structure,
    copula_of,
    shapes_of,
    whole_lines,
    work_rows,
)
from vmem_bayes.kernels.jit import kernel, leaf, math, step
from vmem_bayes.kernels.marginals import FIRST_SHAPE, MOST_TERMS, SLOPE, VALUE
from vmem_bayes.kernels.numerics.elementary import add_scaled, copy, dot, fill, log, total
from vmem_bayes.parts.copulas import INDEPENDENT
from vmem_bayes.parts.marginals import ZERO_SLOT

_CHUNK_ROWS = 4096
_CHUNK_CELLS = 65_536
"""With no more rows than this, nor rows times series, the intermediate arrays stay in the processor's cache.
"""


@kernel
def log_jacobian(values: Array) -> Array:
    """−Σ ln x over the positive entries of each row, or −inf if any is negative."""
    n, k = values.shape
    cells = values.reshape(n * k)
    logs = np.empty(n * k)
    for t in range(n * k):
        logs[t] = math.inf if cells[t] < 0.0 else log(cells[t] if cells[t] > 0.0 else 1.0)
    rows = np.zeros(n)
    for i in range(k):
        for t in range(n):
            rows[t] -= logs[t * k + i]
    return rows


@leaf
def _residuals(x: Array, mu: Array, zero_prob: float, eps: Array, log_eps: Array) -> int:
    """The unit-mean part of ε and its log, with 1 standing in where x is absent. Returns how often it is."""
    absent = 0
    for t in range(x.size):
        residual = (1.0 - zero_prob) * x[t] / mu[t]
        if not x[t] > 0.0:
            residual = 1.0
            absent += 1
        eps[t] = residual
        log_eps[t] = log(residual)
    fill(eps[x.size :], 1.0)
    fill(log_eps[x.size :], 0.0)
    return absent


@leaf
def _add_zeros(x: Array, zero_prob: float, weights: Array, pointwise: Array) -> float:
    """Add the log probability of being zero or positive to each row. Returns its weighted derivative."""
    log_zero = math.log(zero_prob)
    log_positive = math.log1p(-zero_prob)
    zeros = positives = 0.0
    for t in range(x.size):
        if x[t] == 0.0:
            pointwise[t] += log_zero
            zeros += weights[t]
        elif x[t] > 0.0:
            pointwise[t] += log_positive
            positives += weights[t]
    d_zeros = zeros / zero_prob if zeros != 0.0 else 0.0
    return d_zeros - positives / (1.0 - zero_prob)


@leaf
def _blank_absent(x: Array, terms: Array) -> None:
    for row in range(len(terms)):
        for t in range(x.size):
            terms[row, t] = terms[row, t] if x[t] > 0.0 else 0.0


@leaf
def _pull_back_terms(terms: Array, weights: Array, d_log_eps: Array, d_shape: Array) -> None:
    """From a marginal's own terms, write the gradient in ln ε and add that in its shapes."""
    for t in range(d_log_eps.size):
        d_log_eps[t] = weights[t] * terms[SLOPE, t]
    for s in range(len(terms) - FIRST_SHAPE):
        d_shape[s] += dot(weights, terms[FIRST_SHAPE + s])


@leaf
def _pull_back_scores(dz: Array, slopes: Array, d_log_eps: Array, d_shape: Array) -> None:
    """Add what comes through the copula. `slopes` are those of z in ln ε and then in each shape."""
    for t in range(d_log_eps.size):
        d_log_eps[t] += dz[t] * slopes[0, t]
    for s in range(len(slopes) - 1):
        d_shape[s] += dot(dz, slopes[1 + s])


@leaf
def _pull_back_residuals(mu: Array, zero_prob: float, gradient: Array, d_shape: Array) -> None:
    """Turn a gradient in ln ε = ln x − ln μ + ln(1 − p) into one in μ, and add that in p."""
    if zero_prob > 0.0:
        d_shape[ZERO_SLOT] -= total(gradient) / (1.0 - zero_prob)
    for t in range(gradient.size):
        gradient[t] = -gradient[t] / mu[t]


@step
def _chunk(
    flat: Array,
    st: Structure,
    x: Array,
    mu: Array,
    first: int,
    given_weights: Array,
    result: Array,
    gradient: Array,
    d_mu: Array,
) -> None:
    """Fill `result` from row `first` on. Unless `d_mu` is empty, fill that too, and add to `gradient`.

    The work arrays are filled up to whole cache lines with rows that have ε = 1 and no weight.
    """
    with_gradient = len(d_mu) > 0
    k = st.n_series
    rows = slice(first, first + result.size)
    n = whole_lines(result.size)
    shapes = shapes_of(flat, st)
    d_shapes = shapes_of(gradient, st)
    joined = st.copula != INDEPENDENT
    most_shapes = 0
    for i in range(k):
        most_shapes = max(most_shapes, st.n_shapes[i])
    n_slopes = 1 + most_shapes if with_gradient else 0
    vectors = work_rows(4, n)
    eps, log_eps, weights, pointwise = vectors[0], vectors[1], vectors[2], vectors[3]
    terms = work_rows(FIRST_SHAPE + most_shapes, n)
    z = work_rows(k if joined else 0, n)
    slopes = work_rows(len(z) * n_slopes, n).reshape((len(z), n_slopes, n))
    absent = copulas.nothing_absent(k, n)

    copy(weights[: result.size], given_weights)
    fill(weights[result.size :], 0.0)
    fill(pointwise, 0.0)
    for i in range(k):
        series = x[i, rows]
        zero_prob = shapes[i, ZERO_SLOT]
        own_terms = terms[: FIRST_SHAPE + st.n_shapes[i]]
        n_absent = _residuals(series, mu[i, rows], zero_prob, eps, log_eps)
        marginals.log_density(st.marginals[i], log_eps, eps, shapes[i], terms)
        if n_absent > 0:
            _blank_absent(series, own_terms)
        if n_absent > 0 or zero_prob > 0.0:
            d_shapes[i, ZERO_SLOT] += _add_zeros(series, zero_prob, weights, pointwise)
        add_scaled(pointwise, 1.0, terms[VALUE])
        if with_gradient:
            _pull_back_terms(own_terms, weights, d_mu[i, rows], d_shapes[i])
        if joined:
            marginals.normal_scores(
                log_eps, st.marginals[i], shapes[i], z[i], slopes[i, : 1 + st.n_shapes[i]]
            )
        if joined and n_absent > 0:
            _blank_absent(series, z[i : i + 1])
            copulas.mark_absent(series, i, absent)

    dz = z
    if joined:
        dz = copulas.log_density(
            st.copula, z, absent, copula_of(flat, st), weights, pointwise, copula_of(gradient, st)
        )
    copy(result, pointwise)
    for i in range(len(d_mu)):
        if joined:
            _pull_back_scores(dz[i], slopes[i, : 1 + st.n_shapes[i]], d_mu[i, rows], d_shapes[i])
        _pull_back_residuals(mu[i, rows], shapes[i, ZERO_SLOT], d_mu[i, rows], d_shapes[i])


@kernel
def log_density(
    flat: Array, st: Structure, x: Array, mu: Array, weights: Array, pointwise: Array, gradient: Array
) -> Array:
    """Fill `pointwise` with the log density of ln x in as many of the last rows, where μ must be positive.

    Unless `gradient` is empty, the weighted gradient in the distribution's parameters is added to it, and
    that in μ is returned.
    """
    with_gradient = gradient.size > 0
    sums = gradient if with_gradient else np.zeros(flat.size)
    skipped = x.shape[1] - pointwise.size
    d_mu = np.empty((st.n_series if with_gradient else 0, x.shape[1]))
    for i in range(len(d_mu)):
        fill(d_mu[i, :skipped], 0.0)
    rows = min(_CHUNK_ROWS, _CHUNK_CELLS // st.n_series)
    for done in range(0, pointwise.size, rows):
        chunk = slice(done, done + rows)
        _chunk(flat, st, x, mu, skipped + done, weights[chunk], pointwise[chunk], sums, d_mu)
    return d_mu


@kernel
def each_series(flat: Array, st: Structure, x: Array, mu: Array) -> tuple[Array, Array]:
    """Each series on its own: z = Φ⁻¹(F(x/μ)) and the log density of ln x, given that x is positive."""
    shapes = shapes_of(flat, st)
    k, n = x.shape
    z = np.empty((k, n))
    densities = np.empty((k, n))
    eps = np.empty(n)
    log_eps = np.empty(n)
    terms = np.empty((MOST_TERMS, n))
    for i in range(k):
        _residuals(x[i], mu[i], shapes[i, ZERO_SLOT], eps, log_eps)
        marginals.normal_scores(log_eps, st.marginals[i], shapes[i], z[i], terms[:0])
        marginals.log_density(st.marginals[i], log_eps, eps, shapes[i], terms)
        copy(densities[i], terms[VALUE])
    return z, densities
