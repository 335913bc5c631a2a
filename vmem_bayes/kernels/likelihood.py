"""The log-likelihood and its gradient: the mean's filter, the density given μ, and the filter's adjoint.

A long sample is taken in *segments*, which stay in the processor's cache and do not depend on one another.
The filter of each sets out from an earlier row, so far back that where it set out from changes no digit.
"""

import numpy as np

from vmem_bayes.kernels import marginals, means
from vmem_bayes.kernels.arrays import (
    NOWHERE,
    Array,
    KernelData,
    Structure,
    correlations_of,
    shapes_of,
)
from vmem_bayes.kernels.density import log_density
from vmem_bayes.kernels.jit import kernel, math
from vmem_bayes.kernels.numerics.elementary import all_positive, fill, is_finite, total
from vmem_bayes.kernels.numerics.matrices import cholesky, columns, transposed
from vmem_bayes.parts.marginals import ZERO_SLOT

START, FIRST, END = range(3)
"""A segment: the row where its filter sets out, its own first row, and the row after its last."""
SEGMENT_ROWS = 16_384
_RUN_INS_PER_SEGMENT = 8
"""A segment is made longer where its run-in would otherwise be a large part of the work."""


@kernel
def arrange(values: Array, scale: Array, drivers: Array, exog: Array, st: Structure) -> KernelData:
    """Tables with a row for each date, as the kernels take them."""
    n, k = values.shape
    if scale.shape != values.shape or drivers.shape != values.shape or k != st.n_series or len(exog) < n:
        raise ValueError("The values, scale, returns and regressors must have the same rows and series.")
    x = np.empty((k, n))
    for i in range(k):
        for t in range(n):
            x[i, t] = values[t, i] / scale[t, i]
    return KernelData(x, means.derive(st.mean, x, drivers, st), transposed(exog))


@kernel
def is_admissible(flat: Array, st: Structure) -> bool:
    """Whether the parameters define a distribution and a process."""
    for e in range(len(st.domain)):
        if not st.domain[e, 0] < flat[st.mean_size + e] < st.domain[e, 1]:
            return False
    shapes = shapes_of(flat, st)
    for i in range(st.n_series):
        if not (0.0 <= shapes[i, ZERO_SLOT] < 1.0 and marginals.has_mean(st.marginals[i], shapes[i])):
            return False
    if st.correlations != NOWHERE and not cholesky(correlations_of(flat, st))[1]:
        return False
    return means.is_admissible(st.mean, flat, st)


@kernel
def conditional_mean(flat: Array, st: Structure, data: KernelData) -> Array:
    """μ, by series and row."""
    return means.filter(st.mean, flat, st, data)[: st.n_series]


@kernel
def pull_back_mean(flat: Array, st: Structure, data: KernelData, d_mu: Array) -> Array:
    """A gradient in μ as one in the flat vector."""
    gradient = np.zeros(flat.size)
    means.adjoint(st.mean, flat, st, data, means.filter(st.mean, flat, st, data), d_mu.copy(), gradient)
    return gradient


@kernel
def segments(flat: Array, st: Structure, data: KernelData) -> Array:
    """A row for each segment, at admissible parameters."""
    n = data.x.shape[1]
    found = np.empty((n // SEGMENT_ROWS + 1, 3), np.int64)
    count = first = 0
    while first < n:
        start = means.run_in_start(st.mean, flat, st, data, first) if first > 0 else 0
        end = min(n, first + max(SEGMENT_ROWS, _RUN_INS_PER_SEGMENT * (first - start)))
        found[count, START] = start
        found[count, FIRST] = first
        found[count, END] = end
        count += 1
        first = end
    return found[:count]


@kernel
def add_segment(
    flat: Array,
    st: Structure,
    data: KernelData,
    segment: Array,
    weights: Array,
    pointwise: Array,
    gradient: Array,
) -> bool:
    """Fill the segment's rows of `pointwise`, and add to `gradient`. Returns whether all is finite."""
    start, first, end = segment[START], segment[FIRST], segment[END]
    own = KernelData(
        columns(data.x, start, end), columns(data.derived, start, end), columns(data.exog, start, end)
    )
    work = means.filter(st.mean, flat, st, own)
    mu = work[: st.n_series]
    for i in range(st.n_series):
        if not all_positive(mu[i, first - start :]):
            return False
    d_mu = log_density(flat, st, own.x, mu, weights[first:end], pointwise[first:end], gradient)
    if gradient.size > 0:
        means.adjoint(st.mean, flat, st, own, work, d_mu, gradient)
    return is_finite(total(pointwise[first:end]) + total(gradient))


@kernel
def log_likelihood(flat: Array, st: Structure, data: KernelData, weights: Array, gradient: Array) -> Array:
    """The log density of each row, all −inf outside the admissible region.

    Unless it is empty, `gradient` receives the gradient of the weighted sum, or zeros outside.
    """
    pointwise = np.empty(data.x.shape[1])
    fill(gradient, 0.0)
    inside = is_admissible(flat, st)
    if inside:
        found = segments(flat, st, data)
        for s in range(len(found)):
            inside = inside and add_segment(flat, st, data, found[s], weights, pointwise, gradient)
    if not inside:
        fill(pointwise, -math.inf)
        fill(gradient, 0.0)
    return pointwise
