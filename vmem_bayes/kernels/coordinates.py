"""The parameterisation: from unconstrained coordinates u to the free parameters θ, and from θ to all of them.

Most entries of θ are a fixed function of one coordinate, which keeps them within their bounds. Two kinds of
block are not. A correlation matrix is R = D c′c D as in Cipollini, Engle and Gallo, with c unit triangular
and unconstrained. A *joint* block has coordinates that its mean defines.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from vmem_bayes.kernels import means
from vmem_bayes.kernels.arrays import INTEGER, INTEGERS, NOWHERE, VECTOR, Array, Structure, correlations_of
from vmem_bayes.kernels.jit import kernel, math, step
from vmem_bayes.kernels.numerics.elementary import dot
from vmem_bayes.kernels.numerics.matrices import cholesky, product


class Coordinates(NamedTuple):
    """Where the free parameters belong, and their bounds."""

    source: Array
    """For each entry of the flat vector, its position in θ, or `NOWHERE` if it is fixed."""
    free: Array
    """The positions in the flat vector that have a source."""
    fixed: Array
    """The flat vector's fixed entries."""
    lower: Array
    upper: Array
    joint: Array
    """The positions in the flat vector of the entries whose coordinates the mean defines."""
    tuning: Array
    """The numbers that the mean's coordinates depend on."""
    correlations: int
    """The position in θ of the first correlation, if all are free, or `NOWHERE`."""


COORDINATES = types.NamedTuple(
    [INTEGERS, INTEGERS, VECTOR, VECTOR, VECTOR, INTEGERS, VECTOR, INTEGER], Coordinates
)


@step
def gather(theta: Array, co: Coordinates) -> Array:
    """θ in its places in the flat vector."""
    flat = co.fixed.copy()
    for at in co.free:
        flat[at] = theta[co.source[at]]
    return flat


@step
def scatter(d_flat: Array, co: Coordinates, d_theta: Array) -> None:
    """The adjoint of `gather`, added to `d_theta`."""
    for at in co.free:
        d_theta[co.source[at]] += d_flat[at]


@kernel
def expand(theta: Array, st: Structure, co: Coordinates) -> Array:
    """The flat vector."""
    flat = gather(theta, co)
    means.complete(st.mean, flat, st)
    return flat


@kernel
def pull_back_expand(theta: Array, d_flat: Array, st: Structure, co: Coordinates) -> Array:
    d_gathered = d_flat.copy()
    means.pull_back_complete(st.mean, gather(theta, co), st, d_gathered)
    d_theta = np.zeros(theta.size)
    scatter(d_gathered, co, d_theta)
    return d_theta


@step
def _bounded(u: float, lower: float, upper: float) -> tuple[float, float, float]:
    """A value between its bounds, its derivative, and the derivative of the log of that."""
    if lower == -math.inf and upper == math.inf:
        return u, 1.0, 0.0
    if lower == -math.inf:
        return upper - math.exp(u), -math.exp(u), 1.0
    if upper == math.inf:
        return lower + math.exp(u), math.exp(u), 1.0
    share = 1.0 / (1.0 + math.exp(-u))
    rest = 1.0 / (1.0 + math.exp(u))
    width = upper - lower
    return lower + width * share, width * share * rest, rest - share


@step
def _unbounded(value: float, lower: float, upper: float) -> float:
    if lower == -math.inf and upper == math.inf:
        return value
    if lower == -math.inf:
        return math.log(upper - value)
    if upper == math.inf:
        return math.log(value - lower)
    return math.log(value - lower) - math.log(upper - value)


@step
def row_start(i: int) -> int:
    """Where row i begins when the entries below a diagonal are listed row by row."""
    return i * (i - 1) // 2


@step
def _factor(c: Array, k: int) -> Array:
    """The Cholesky factor of R: the rows of unit triangular c′, each scaled to length 1."""
    lower = np.zeros((k, k))
    for i in range(k):
        row = c[row_start(i) : row_start(i + 1)]
        lower[i, i] = 1.0 / math.sqrt(1.0 + dot(row, row))
        for j in range(i):
            lower[i, j] = row[j] * lower[i, i]
    return lower


@step
def correlate(c: Array, k: int, out: Array) -> float:
    """Write the correlations that `c` stands for to `out`. Returns the log Jacobian."""
    lower = _factor(c, k)
    log_jacobian = 0.0
    for i in range(k):
        log_jacobian += (k + 1) * math.log(lower[i, i])
        for j in range(i):
            out[row_start(i) + j] = dot(lower[i], lower[j])
    return log_jacobian


@step
def _pull_back_correlate(c: Array, k: int, d_corr: Array, d_jacobian: float, out: Array) -> None:
    lower = _factor(c, k)
    d_matrix = np.zeros((k, k))
    for i in range(k):
        for j in range(i):
            d_matrix[i, j] = d_matrix[j, i] = d_corr[row_start(i) + j]
    d_lower = product(d_matrix, lower)
    for i in range(k):
        along_row = dot(d_lower[i], lower[i]) + d_jacobian * (k + 1)
        for j in range(i):
            out[row_start(i) + j] = lower[i, i] * (d_lower[i, j] - along_row * lower[i, j])


@step
def _stand_alone(st: Structure, co: Coordinates) -> Array:
    """Which entries of θ are a function of their own coordinate alone."""
    alone = np.ones(co.lower.size, np.bool_)
    for at in co.joint:
        alone[co.source[at]] = False
    if co.correlations != NOWHERE:
        for e in range(row_start(st.n_series)):
            alone[co.correlations + e] = False
    return alone


@kernel
def constrain(u: Array, st: Structure, co: Coordinates) -> tuple[Array, float]:
    """θ, and ln |det ∂θ/∂u|."""
    theta = u.copy()
    log_jacobian = 0.0
    alone = _stand_alone(st, co)
    for e in range(u.size):
        if alone[e]:
            theta[e], slope, _ = _bounded(u[e], co.lower[e], co.upper[e])
            if slope != 1.0:
                log_jacobian += math.log(abs(slope))
    if co.correlations != NOWHERE:
        log_jacobian += correlate(u[co.correlations :], st.n_series, theta[co.correlations :])
    if co.joint.size > 0:
        flat = gather(theta, co)
        log_jacobian += means.constrain(st.mean, flat, st, co.tuning)
        for at in co.joint:
            theta[co.source[at]] = flat[at]
    return theta, log_jacobian


@kernel
def pull_back_constrain(
    u: Array, theta: Array, d_theta: Array, d_jacobian: float, st: Structure, co: Coordinates
) -> Array:
    """A gradient in θ and in the log Jacobian as one in u."""
    d_u = d_theta.copy()
    if co.joint.size > 0:
        flat = gather(theta, co)
        d_flat = np.zeros(flat.size)
        for at in co.joint:
            d_flat[at] = d_theta[co.source[at]]
            d_u[co.source[at]] = 0.0
        means.pull_back_constrain(st.mean, flat, st, co.tuning, d_jacobian, d_flat)
        scatter(d_flat, co, d_u)
    alone = _stand_alone(st, co)
    for e in range(u.size):
        if alone[e]:
            _, slope, d_log_slope = _bounded(u[e], co.lower[e], co.upper[e])
            d_u[e] = d_u[e] * slope + d_jacobian * d_log_slope
    if co.correlations != NOWHERE:
        first = co.correlations
        _pull_back_correlate(u[first:], st.n_series, d_theta[first:], d_jacobian, d_u[first:])
    return d_u


@kernel
def unconstrain(theta: Array, st: Structure, co: Coordinates) -> Array:
    """The inverse of `constrain`."""
    u = np.empty(theta.size)
    for e in range(theta.size):
        u[e] = _unbounded(theta[e], co.lower[e], co.upper[e])
    flat = gather(theta, co)
    if co.correlations != NOWHERE:
        lower, _ = cholesky(correlations_of(flat, st))
        for i in range(st.n_series):
            for j in range(i):
                u[co.correlations + row_start(i) + j] = lower[i, j] / lower[i, i]
    if co.joint.size > 0:
        means.unconstrain(st.mean, flat, st, co.tuning)
        for at in co.joint:
            u[co.source[at]] = flat[at]
    return u
