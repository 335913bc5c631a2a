"""Elliptical copulas, after Cipollini, Engle and Gallo, section 2.2:

    ln c(u) = ln K* − ½ ln |R| + ln g₁(q′R⁻¹q) − Σ_i ln g₂(q_i²),    q_i = G⁻¹(u_i).

The parameters are R and then at most one shape, ν. `copula` needs three steps that are particular to a
family:

`quantiles(z, nu, weights, q, shift, pointwise, dz) -> d_nu`
    fills `q` with q, ∂q/∂z and ∂q/∂ν, adds −Σ ln g₂ to `pointwise`, writes that term's weighted derivative to
    `dz` and returns its derivative in ν. A row whose q would overflow is divided by e^shift;
`generator(distance, shift, dimension, nu, out)`
    fills `out` with ln K* + ln g₁ and its derivatives in the distance q′R⁻¹q and in ν;
`couple(rng, z, nu)`
    turns correlated normals into normal scores drawn from the copula.
"""

from typing import Any

import numpy as np

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.copulas import is_absent
from vmem_bayes.kernels.jit import leaf, part, step
from vmem_bayes.kernels.numerics.elementary import add_rows, add_scaled, dot, dot_rows, total
from vmem_bayes.kernels.numerics.matrices import cholesky, columns, inverse

VALUE, BY_ARGUMENT, BY_NU = range(3)
"""The rows of `q` and of a generator's `out`."""


@leaf
def _tile_width(k: int) -> int:
    """Products among many series read each one often, so they go by as few rows as the first cache holds."""
    return 128 if k >= 8 else 4096


@step
def _distances(q: Array, precision: Array) -> tuple[Array, Array]:
    """R⁻¹q and q′R⁻¹q."""
    k, n = q.shape
    solved = np.zeros((k, n))
    distance = np.zeros(n)
    for first in range(0, n, _tile_width(k)):
        end = min(n, first + _tile_width(k))
        tile = columns(q, first, end)
        for i in range(k):
            add_rows(solved[i, first:end], precision[i], tile)
    for i in range(k):
        for t in range(n):
            distance[t] += q[i, t] * solved[i, t]
    return solved, distance


@step
def _pull_back_distances(
    solved: Array, precision: Array, weights: Array, slope: Array, d_corr: Array
) -> Array:
    """Given the generator's `slope` in the distance, add the gradient in R to `d_corr`. Returns that in q."""
    k, n = solved.shape
    dq = np.empty((k, n))
    total_weight = total(weights)
    every = np.ones(k, np.bool_)
    for i in range(k):
        for t in range(n):
            dq[i, t] = 2.0 * weights[t] * slope[t] * solved[i, t]
    sums = np.zeros((k, k))
    for first in range(0, n, _tile_width(k)):
        end = min(n, first + _tile_width(k))
        tile = columns(solved, first, end)
        for i in range(k):
            dot_rows(dq[i, first:end], tile[: i + 1], every, sums[i])
    for i in range(k):
        for j in range(i + 1):
            d_entry = -0.5 * (sums[i, j] + total_weight * precision[i, j])
            d_corr[i, j] += d_entry
            if j < i:
                d_corr[j, i] += d_entry
    return dq


@leaf
def _any_absent(absent: Array) -> bool:
    bits = 0
    for word in range(absent.shape[1]):
        for t in range(len(absent)):
            bits |= absent[t, word]
    return bits != 0


@leaf
def _take_pattern(absent: Array, waiting: Array, times: Array) -> int:
    """Move the rows that lack the same series as the first from `waiting` to `times`.

    Returns their number.
    """
    first = waiting[0]
    taken = kept = 0
    for t in waiting:
        differences = 0
        for word in range(absent.shape[1]):
            differences |= absent[t, word] ^ absent[first, word]
        if differences == 0:
            times[taken] = t
            taken += 1
        else:
            waiting[kept] = t
            kept += 1
    return taken


@step
def _present(absent: Array, k: int, t: int) -> Array:
    """The series that row t has."""
    series = np.empty(k, np.int64)
    count = 0
    for i in range(k):
        if not is_absent(absent, i, t):
            series[count] = i
            count += 1
    return series[:count]


@step
def _block(matrix: Array, rows: Array, columns: Array) -> Array:
    block = np.empty((rows.size, columns.size))
    for i in range(rows.size):
        for j in range(columns.size):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@leaf
def _add_block(matrix: Array, rows: Array, columns: Array, block: Array) -> None:
    for i in range(rows.size):
        for j in range(columns.size):
            matrix[rows[i], columns[j]] += block[i, j]


@leaf
def _shape(parameters: Array, k: int) -> float:
    return parameters[k * k] if parameters.size > k * k else 0.0


@step
def _correlated_normals(rng: np.random.Generator, corr: Array, n: int) -> Array:
    k = len(corr)
    lower, _ = cholesky(corr)
    z = np.zeros((k, n))
    noise = np.empty(n)
    for j in range(k):
        for t in range(n):
            noise[t] = rng.standard_normal()
        for i in range(j, k):
            add_scaled(z[i], lower[i, j], noise)
    return z


def copula(module: str, quantiles: Any, generator: Any, couple: Any) -> tuple[Any, Any]:
    """`log_density` and `draw` for the family that the module of this name defines."""

    def joint(
        q: Array, shift: Array, corr: Array, nu: float, weights: Array, pointwise: Array, d_corr: Array
    ) -> tuple[Array, float]:
        """Add the terms that hold R to `pointwise` and `d_corr`. Returns their derivatives in q and in ν."""
        k, n = q.shape
        precision, log_det = inverse(corr)
        solved, distance = _distances(q, precision)
        g = np.empty((3, n))
        generator(distance, shift, k, nu, g)
        for t in range(n):
            pointwise[t] += g[VALUE, t] - 0.5 * log_det
        return _pull_back_distances(solved, precision, weights, g[BY_ARGUMENT], d_corr), dot(
            weights, g[BY_NU]
        )

    joint_step = step(joint)

    def by_pattern(
        q: Array,
        shift: Array,
        absent: Array,
        corr: Array,
        nu: float,
        weights: Array,
        pointwise: Array,
        d_corr: Array,
    ) -> tuple[Array, float]:
        """`joint` for each set of rows that lack the same series, on the block of R that is left."""
        dq = np.zeros(q.shape)
        d_nu = 0.0
        waiting = np.arange(q.shape[1])
        taken = np.empty(q.shape[1], np.int64)
        while waiting.size > 0:
            times = taken[: _take_pattern(absent, waiting, taken)]
            waiting = waiting[: waiting.size - times.size]
            series = _present(absent, len(q), times[0])
            own_shift = np.empty(times.size)
            own_weights = np.empty(times.size)
            for t in range(times.size):
                own_shift[t] = shift[times[t]]
                own_weights[t] = weights[times[t]]
            values = np.zeros(times.size)
            d_block = np.zeros((series.size, series.size))
            block = _block(corr, series, series)
            d_part, slope = joint_step(
                _block(q, series, times), own_shift, block, nu, own_weights, values, d_block
            )
            d_nu += slope
            _add_block(dq, series, times, d_part)
            _add_block(d_corr, series, series, d_block)
            for t in range(times.size):
                pointwise[times[t]] += values[t]
        return dq, d_nu

    by_pattern_step = step(by_pattern)

    def log_density(
        z: Array, absent: Array, parameters: Array, weights: Array, pointwise: Array, gradient: Array
    ) -> Array:
        k, n = z.shape
        corr = parameters[: k * k].reshape((k, k))
        d_corr = gradient[: k * k].reshape((k, k))
        nu = _shape(parameters, k)
        q = np.empty((3, k, n))
        shift = np.zeros(n)
        dz = np.empty((k, n))
        d_nu_alone = quantiles(z, nu, weights, q, shift, pointwise, dz)
        if _any_absent(absent):
            dq, d_nu = by_pattern_step(q[VALUE], shift, absent, corr, nu, weights, pointwise, d_corr)
        else:
            dq, d_nu = joint_step(q[VALUE], shift, corr, nu, weights, pointwise, d_corr)
        for i in range(k):
            for t in range(n):
                dz[i, t] += dq[i, t] * q[BY_ARGUMENT, i, t]
                d_nu += dq[i, t] * q[BY_NU, i, t]
        if parameters.size > k * k:
            gradient[k * k] += d_nu_alone + d_nu
        return dz

    def draw(rng: np.random.Generator, parameters: Array, k: int, n: int) -> Array:
        z = _correlated_normals(rng, parameters[: k * k].reshape((k, k)), n)
        couple(rng, z, _shape(parameters, k))
        return z

    log_density.__module__ = draw.__module__ = (
        module  # Each family's machine code is cached under its own name.
    )
    return part(log_density), part(draw)
