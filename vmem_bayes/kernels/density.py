"""The density of the data given μ, after Cipollini, Engle and Gallo, section 3, and its gradient:

    ln f(x_t) = ln c(F_1(ε_t1), …, F_K(ε_tK)) + Σ_i [ln f_i(ε_ti) − ln μ_ti],    ε_t = x_t / μ_t,

for a copula density c and unit-mean marginals f_i. The kernels work with the density of ln x, which is the
same in any units and lacks the ln μ term. `log_jacobian` turns it into that of x.

A series that is zero or missing in a row is *absent* from that row's copula. A zero has its own probability
p, and the positive values then have mean 1 / (1 − p). A missing value adds nothing.
"""

from typing import NamedTuple

import numpy as np

from vmem_bayes.kernels import copulas, marginals
from vmem_bayes.kernels.arrays import (
    Array,
    Structure,
    copula_of,
    shapes_of,
    whole_lines,
)
from vmem_bayes.kernels.jit import kernel, math, step
from vmem_bayes.kernels.marginals import FIRST_SHAPE, MOST_TERMS, SLOPE, VALUE
from vmem_bayes.kernels.numerics.elementary import add_scaled, copy, dot, fill, log
from vmem_bayes.parts.copulas import INDEPENDENT
from vmem_bayes.parts.marginals import ZERO_SLOT

_CHUNK_ROWS = 4096
_CHUNK_CELLS = 262_144
"""With no more rows than this, nor rows times series, the intermediate arrays stay in the processor's last
cache. Smaller chunks are slower, because each one fits a table for every series.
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


@step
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


@step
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


@step
def _blank_absent(x: Array, terms: Array) -> None:
    for row in range(len(terms)):
        for t in range(x.size):
            terms[row, t] = terms[row, t] if x[t] > 0.0 else 0.0


class _Work(NamedTuple):
    """The arrays of a chunk.

    Each is filled up to whole cache lines with rows that have ε = 1 and no weight.
    """

    weights: Array
    pointwise: Array
    eps: Array
    log_eps: Array
    terms: Array
    """The marginal's log density and its derivatives. Like ε, they are for one series at a time."""
    z: Array
    slopes: Array
    """By series: those of z in ln ε and then in each shape."""
    absent: Array


@step
def _work(st: Structure, weights: Array, with_gradient: bool) -> _Work:
    n = whole_lines(weights.size)
    most_shapes = 0
    for i in range(st.n_series):
        most_shapes = max(most_shapes, st.n_shapes[i])
    n_joined = 0 if st.copula == INDEPENDENT else st.n_series
    n_slopes = 1 + most_shapes if with_gradient else 0
    vectors = np.empty((4, n))
    work = _Work(
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        np.empty((FIRST_SHAPE + most_shapes, n)),
        np.empty((n_joined, n)),
        np.empty((n_joined, n_slopes, n)),
        copulas.nothing_absent(st.n_series, n),
    )
    copy(work.weights[: weights.size], weights)
    fill(work.weights[weights.size :], 0.0)
    fill(work.pointwise, 0.0)
    return work


@step
def _add_marginals(
    st: Structure,
    shapes: Array,
    x: Array,
    mu: Array,
    rows: slice,
    work: _Work,
    d_shapes: Array,
    d_log_eps: Array,
) -> None:
    """Add each series' own log density, and find its normal scores. `d_log_eps` may be empty."""
    for i in range(st.n_series):
        series = x[i, rows]
        zero_prob = shapes[i, ZERO_SLOT]
        terms = work.terms[: FIRST_SHAPE + st.n_shapes[i]]
        n_absent = _residuals(series, mu[i, rows], zero_prob, work.eps, work.log_eps)
        marginals.log_density(st.marginals[i], work.log_eps, work.eps, shapes[i], work.terms)
        if n_absent > 0:
            _blank_absent(series, terms)
        if n_absent > 0 or zero_prob > 0.0:
            d_shapes[i, ZERO_SLOT] += _add_zeros(series, zero_prob, work.weights, work.pointwise)
        add_scaled(work.pointwise, 1.0, terms[VALUE])
        if len(d_log_eps) > 0:
            _pull_back_terms(terms, work.weights, d_log_eps[i, rows], d_shapes[i])
        if st.copula != INDEPENDENT:
            slopes = work.slopes[i, : 1 + st.n_shapes[i]]
            marginals.normal_scores(work.log_eps, st.marginals[i], shapes[i], work.z[i], slopes)
            if n_absent > 0:
                _blank_absent(series, work.z[i : i + 1])
                copulas.mark_absent(series, i, work.absent)


@step
def _pull_back_terms(terms: Array, weights: Array, d_log_eps: Array, d_shape: Array) -> None:
    """From a marginal's own terms, write the gradient in ln ε and add that in its shapes."""
    for t in range(d_log_eps.size):
        d_log_eps[t] = weights[t] * terms[SLOPE, t]
    for s in range(len(terms) - FIRST_SHAPE):
        d_shape[s] += dot(weights, terms[FIRST_SHAPE + s])


@step
def _pull_back_residuals(
    st: Structure,
    shapes: Array,
    mu: Array,
    rows: slice,
    dz: Array,
    slopes: Array,
    d_shapes: Array,
    d_mu: Array,
) -> None:
    """`d_mu` comes with the marginals' own gradient in ln ε, and leaves with the whole one in μ."""
    joined = st.copula != INDEPENDENT
    for i in range(len(d_mu)):
        # ln ε = ln x − ln μ + ln(1 − p)
        gradient = d_mu[i, rows]
        mean = mu[i, rows]
        for t in range(gradient.size):
            through_copula = dz[i, t] * slopes[i, 0, t] if joined else 0.0
            gradient[t] = -(gradient[t] + through_copula) / mean[t]
        if shapes[i, ZERO_SLOT] > 0.0:
            d_shapes[i, ZERO_SLOT] += dot(gradient, mean) / (1.0 - shapes[i, ZERO_SLOT])
        for s in range(st.n_shapes[i] if joined else 0):
            d_shapes[i, s] += dot(dz[i], slopes[i, 1 + s])


@step
def _chunk(
    flat: Array,
    st: Structure,
    x: Array,
    mu: Array,
    first: int,
    weights: Array,
    pointwise: Array,
    gradient: Array,
    d_mu: Array,
) -> None:
    """Fill `pointwise` from row `first` on. Unless `d_mu` is empty, fill that too, and add to `gradient`."""
    rows = slice(first, first + pointwise.size)
    shapes = shapes_of(flat, st)
    d_shapes = shapes_of(gradient, st)
    work = _work(st, weights, len(d_mu) > 0)
    _add_marginals(st, shapes, x, mu, rows, work, d_shapes, d_mu)
    dz = work.z
    if st.copula != INDEPENDENT:
        parameters = copula_of(flat, st)
        d_parameters = copula_of(gradient, st)
        dz = copulas.log_density(
            st.copula, work.z, work.absent, parameters, work.weights, work.pointwise, d_parameters
        )
    copy(pointwise, work.pointwise)
    _pull_back_residuals(st, shapes, mu, rows, dz, work.slopes, d_shapes, d_mu)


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
