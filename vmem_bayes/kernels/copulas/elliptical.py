"""Elliptical copulas, after Cipollini, Engle and Gallo, section 2.2:

    ln c(u) = ln K* − ½ ln |R| + ln g₁(q′R⁻¹q) − Σ_i ln g₂(q_i²),    q_i = G⁻¹(u_i).

The parameters are R and then at most one shape, ν. `copula` needs four steps that are particular to a
family:

`prepare(z, nu) -> prepared`
    does once whatever `quantiles` needs for every tile of rows, such as fitting a table;
`quantiles(z, tile, nu, prepared, weights, q, shift, pointwise, dz) -> d_nu`
    works on `z[:, tile]`, and the later arrays have those columns alone. It fills `q` with q, ∂q/∂z and
    ∂q/∂ν, adds −Σ ln g₂ to `pointwise`, writes that term's weighted derivative to `dz` and returns its
    derivative in ν. A row whose q would overflow is divided by e^shift;
`generator(distance, shift, dimension, nu, out)`
    fills `out` with ln K* + ln g₁ and its derivatives in the distance q′R⁻¹q and in ν;
`couple(rng, z, nu)`
    turns correlated normals into normal scores drawn from the copula.
"""

from typing import Any

import numpy as np

from vmem_bayes.kernels.arrays import Array, whole_lines
from vmem_bayes.kernels.copulas import is_absent
from vmem_bayes.kernels.jit import step, subkernel
from vmem_bayes.kernels.numerics.blocks import BLOCK, add_product, padded, weighted_outer, with_padding
from vmem_bayes.kernels.numerics.elementary import add_scaled, fill
from vmem_bayes.kernels.numerics.matrices import cholesky, inverse

VALUE, BY_ARGUMENT, BY_NU = range(3)
"""The rows of `q` and of a generator's `out`."""
_TILE_CELLS = 12_288
_FEWEST_TILE_ROWS = 256
"""The rows go by in *tiles*, whose work arrays stay in the processor's second cache."""


@step
def _inverted(corr: Array) -> tuple[Array, float]:
    """R⁻¹, padded, and ln |R|."""
    precision, log_det = inverse(corr)
    return with_padding(precision), log_det


@step
def _distances(q: Array, precision: Array, solved: Array, distance: Array) -> None:
    """Write R⁻¹q to `solved`, which is padded as `precision` is, and q′R⁻¹q to `distance`."""
    fill(distance, 0.0)
    for first in range(0, len(q), BLOCK):
        for i in range(first, first + BLOCK):
            fill(solved[i], 0.0)
        add_product(solved[first:], precision[first:], q)
        for i in range(first, min(first + BLOCK, len(q))):
            for t in range(distance.size):
                distance[t] += q[i, t] * solved[i, t]


@step
def _pull_back_correlations(
    solved: Array, precision: Array, total_weight: float, pull: Array, d_corr: Array
) -> None:
    """Add the gradient in R, given that the one in q is `pull` · R⁻¹q."""
    sums = np.empty((len(solved), len(solved)))
    weighted_outer(pull, solved, sums)
    for i in range(len(d_corr)):
        for j in range(i + 1):
            d_entry = -0.5 * (sums[i, j] + total_weight * precision[i, j])
            d_corr[i, j] += d_entry
            if j < i:
                d_corr[j, i] += d_entry


@step
def _pull_back_quantiles(q: Array, solved: Array, pull: Array, alone: Array, dz: Array, tile: slice) -> float:
    """Write the tile's gradient in z: the margins' own and that through q. Returns that in ν."""
    d_nu = 0.0
    for i in range(len(dz)):
        out = dz[i, tile]
        for t in range(pull.size):
            dq = pull[t] * solved[i, t]
            out[t] = alone[i, t] + dq * q[BY_ARGUMENT, i, t]
            d_nu += dq * q[BY_NU, i, t]
    return d_nu


@step
def _any_absent(absent: Array) -> bool:
    bits = 0
    for word in range(absent.shape[1]):
        for t in range(len(absent)):
            bits |= absent[t, word]
    return bits != 0


@step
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


@step
def _add_block(matrix: Array, rows: Array, columns: Array, block: Array) -> None:
    for i in range(rows.size):
        for j in range(columns.size):
            matrix[rows[i], columns[j]] += block[i, j]


@step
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


def copula(module: str, prepare: Any, quantiles: Any, generator: Any, couple: Any) -> tuple[Any, Any]:
    """`log_density` and `draw` for the family that the module of this name defines."""

    def joint(
        q: Array,
        shift: Array,
        inverted: tuple[Array, float],
        nu: float,
        weights: Array,
        pointwise: Array,
        d_corr: Array,
    ) -> tuple[Array, Array, float]:
        """Add the terms that hold R to `pointwise` and `d_corr`.

        Returns R⁻¹q, each row's *pull* and the derivative in ν. The derivative in q is pull · R⁻¹q.
        """
        k, n = q.shape
        precision, log_det = inverted
        solved = np.empty((padded(k), n))
        distance = np.empty(n)
        _distances(q, precision, solved, distance)
        g = np.empty((3, n))
        generator(distance, shift, k, nu, g)
        pull = g[BY_ARGUMENT]
        d_nu = total_weight = 0.0
        for t in range(n):
            pointwise[t] += g[VALUE, t] - 0.5 * log_det
            pull[t] *= 2.0 * weights[t]
            d_nu += weights[t] * g[BY_NU, t]
            total_weight += weights[t]
        _pull_back_correlations(solved, precision, total_weight, pull, d_corr)
        return solved, pull, d_nu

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
    ) -> tuple[Array, Array, float]:
        """`joint` for each set of rows that lack the same series, on the block of R that is left."""
        solved = np.zeros(q.shape)
        pull = np.empty(q.shape[1])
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
            inverted = _inverted(_block(corr, series, series))
            own_solved, own_pull, slope = joint_step(
                _block(q, series, times), own_shift, inverted, nu, own_weights, values, d_block
            )
            d_nu += slope
            _add_block(solved, series, times, own_solved)
            _add_block(d_corr, series, series, d_block)
            for t in range(times.size):
                pointwise[times[t]] += values[t]
                pull[times[t]] = own_pull[t]
        return solved, pull, d_nu

    by_pattern.__module__ = module  # Each family's machine code is cached under its own name.
    by_pattern_step = subkernel(by_pattern)

    def log_density(
        z: Array, absent: Array, parameters: Array, weights: Array, pointwise: Array, gradient: Array
    ) -> Array:
        k, n = z.shape
        corr = parameters[: k * k].reshape((k, k))
        d_corr = gradient[: k * k].reshape((k, k))
        nu = _shape(parameters, k)
        prepared = prepare(z, nu)
        inverted = _inverted(corr)
        has_gaps = _any_absent(absent)
        # With gaps there is one tile, so that each pattern's block of R is inverted only once.
        width = n if has_gaps else whole_lines(max(_FEWEST_TILE_ROWS, _TILE_CELLS // k))
        d_nu = 0.0
        for first in range(0, n, width):
            tile = slice(first, min(n, first + width))
            size = tile.stop - first
            q = np.empty((3, k, size))
            alone = np.empty((k, size))
            shift = np.zeros(size)
            w = weights[tile]
            values = pointwise[tile]
            d_nu += quantiles(z, tile, nu, prepared, w, q, shift, values, alone)
            if has_gaps:
                solved, pull, slope = by_pattern_step(q[VALUE], shift, absent, corr, nu, w, values, d_corr)
            else:
                solved, pull, slope = joint_step(q[VALUE], shift, inverted, nu, w, values, d_corr)
            d_nu += slope + _pull_back_quantiles(q, solved, pull, alone, z, tile)
        if parameters.size > k * k:
            gradient[k * k] += d_nu
        return z

    def draw(rng: np.random.Generator, parameters: Array, k: int, n: int) -> Array:
        z = _correlated_normals(rng, parameters[: k * k].reshape((k, k)), n)
        couple(rng, z, _shape(parameters, k))
        return z

    log_density.__module__ = draw.__module__ = module
    return subkernel(log_density), subkernel(draw)
