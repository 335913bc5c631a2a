"""Elliptical copulas, as functions of the normal scores z = Φ⁻¹(u).

With q = G⁻¹(u), the log density is ln K* − ½ ln |R| + ln g₁(q′R⁻¹q) − Σ ln g₂(q²). A copula is a module
with three steps:

`margins(z, nu, weights, q, shift, rows, dz)`
    fills `q` with q, ∂q/∂z and ∂q/∂ν, adds −Σ ln g₂ to `rows`, writes that term's weighted derivative to
    `dz` and returns its derivative in ν. A row whose q would overflow is divided by e^shift;
`generator(distance, shift, dimension, nu, out)`
    fills `out` with ln K* + ln g₁ and its derivatives in the distance and in ν;
`couple(rng, z, nu)`
    turns correlated normals into normal scores drawn from the copula.
"""

import importlib

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import step, switch
from vmem_bayes.kernels.numerics.elementary import add_rows, dot, dot_rows, total
from vmem_bayes.kernels.numerics.matrices import inverse
from vmem_bayes.parts.families import COPULAS

_MODULES = [importlib.import_module(f"{__name__}.{entry.module}") for entry in COPULAS.values()]

_margins = switch([module.margins for module in _MODULES])
_generator = switch([module.generator for module in _MODULES])
couple = switch([module.couple for module in _MODULES])


@step
def _joint(
    code: int, q: Array, shift: Array, corr: Array, nu: float, weights: Array, rows: Array, d_corr: Array
) -> tuple[Array, float]:
    """Add the terms that hold R to `rows` and `d_corr`. Returns their derivatives in q and in ν."""
    k, n = q.shape
    precision, log_det = inverse(corr)
    v, distance, g = np.zeros((k, n)), np.zeros(n), np.empty((3, n))
    for i in range(k):
        add_rows(v[i], precision[i], q, 0)
        for t in range(n):
            distance[t] += q[i, t] * v[i, t]
    _generator(code, distance, shift, k, nu, g)
    for t in range(n):
        rows[t] += g[0, t] - 0.5 * log_det
        distance[t] = 2.0 * weights[t] * g[1, t]
    dq, weight, sums, every = np.empty((k, n)), total(weights), np.empty(k), np.ones(k, np.bool_)
    for i in range(k):
        for t in range(n):
            dq[i, t] = distance[t] * v[i, t]
        dot_rows(dq[i], v[: i + 1], 0, every, sums)
        for j in range(i + 1):
            slope = -0.5 * (sums[j] + weight * precision[i, j])
            d_corr[i, j] += slope
            if j < i:
                d_corr[j, i] += slope
    return dq, dot(weights, g[2])


@step
def _joint_by_pattern(
    code: int,
    q: Array,
    shift: Array,
    absent: Array,
    corr: Array,
    nu: float,
    weights: Array,
    rows: Array,
    d_corr: Array,
) -> tuple[Array, float]:
    """`_joint` for each set of rows that share their zeros, on the block of R that is left."""
    dq, d_nu = np.zeros(q.shape), 0.0
    waiting, left = np.arange(q.shape[1]), q.shape[1]
    times, present = np.empty(q.shape[1], np.int64), np.empty(q.shape[0], np.int64)
    while left > 0:
        pattern, k, n, kept = absent[waiting[0]], 0, 0, 0
        for i in range(q.shape[0]):
            present[k] = i
            k += 1 - (pattern >> i & 1)
        for t in waiting[:left]:
            if absent[t] == pattern:
                times[n], n = t, n + 1
            else:
                waiting[kept], kept = t, kept + 1
        left = kept
        part, by_row = np.empty((k, n)), np.zeros((3, n))
        block, d_block = np.empty((k, k)), np.zeros((k, k))
        for t in range(n):
            by_row[0, t], by_row[1, t] = shift[times[t]], weights[times[t]]
            for i in range(k):
                part[i, t] = q[present[i], times[t]]
        for i in range(k):
            for j in range(k):
                block[i, j] = corr[present[i], present[j]]
        d_part, slope = _joint(code, part, by_row[0], block, nu, by_row[1], by_row[2], d_block)
        d_nu += slope
        for t in range(n):
            rows[times[t]] += by_row[2, t]
            for i in range(k):
                dq[present[i], times[t]] = d_part[i, t]
        for i in range(k):
            for j in range(k):
                d_corr[present[i], present[j]] += d_block[i, j]
    return dq, d_nu


@step
def log_density(
    code: int, z: Array, absent: Array, corr: Array, nu: float, weights: Array, rows: Array, d_corr: Array
) -> tuple[Array, float]:
    """Add the copula's log density to `rows`, and its weighted gradient in R to `d_corr`.

    Bit i of `absent[t]` marks a series that is zero in row t. Its z must be 0. Returns the weighted
    derivatives in z and in ν.
    """
    k, n = z.shape
    q, shift, dz = np.empty((3, k, n)), np.zeros(n), np.empty((k, n))
    d_nu = _margins(code, z, nu, weights, q, shift, rows, dz)
    any_absent = 0
    for t in range(n):
        any_absent |= absent[t]
    if any_absent:
        dq, slope = _joint_by_pattern(code, q[0], shift, absent, corr, nu, weights, rows, d_corr)
    else:
        dq, slope = _joint(code, q[0], shift, corr, nu, weights, rows, d_corr)
    for i in range(k):
        for t in range(n):
            dz[i, t] += dq[i, t] * q[1, i, t]
            slope += dq[i, t] * q[2, i, t]
    return dz, d_nu + slope
