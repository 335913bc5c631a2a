"""The parameterisation: from unconstrained coordinates u to the free parameters θ, and from θ to all of them.

θ holds the free entries of α, γ, β and δ, the long-run means unless they are targeted, the marginals'
shapes, the correlations below the diagonal, and ν. Most are a fixed function of one coordinate. Two are not.

R = D c′c D as in the paper, with c unit triangular and unconstrained.

The means are 1 + A⁻¹ B η. The data pin down η, the level of μ in the sample, whatever the persistence,
while the long-run mean grows ever less certain as persistence nears 1. In η that funnel is a cylinder.
"""

import math
from typing import NamedTuple

import numpy as np

from vmem_bayes.kernels.arrays import Array, Structure, views
from vmem_bayes.kernels.compiler import kernel, leaf, step
from vmem_bayes.kernels.numerics.elementary import copy, dot
from vmem_bayes.kernels.numerics.matrices import apply, cholesky, inverse, product, transposed
from vmem_bayes.kernels.stability import complement, pull_back_complement


class Coordinates(NamedTuple):
    """Where the free parameters belong, and their bounds."""

    source: Array
    """For each entry of the flat vector, its position in θ, or −1 if it is fixed."""
    fixed: Array
    lower: Array
    upper: Array
    means: int
    """The position of the first long-run mean in θ, or −1."""
    correlations: int
    """The position of the first correlation in θ, or −1."""


@step
def gather(theta: Array, co: Coordinates) -> Array:
    """The flat vector, with the long-run mean in the place of ω."""
    flat = co.fixed.copy()
    for e in range(flat.size):
        if co.source[e] >= 0:
            flat[e] = theta[co.source[e]]
    return flat


@leaf
def scatter(d_flat: Array, co: Coordinates, d_theta: Array) -> None:
    for e in range(d_flat.size):
        if co.source[e] >= 0:
            d_theta[co.source[e]] += d_flat[e]


@kernel
def expand(theta: Array, st: Structure, co: Coordinates) -> Array:
    """The flat vector, with ω = A · mean. Regressors are centred, so they add nothing here."""
    flat = gather(theta, co)
    p = views(flat, st)
    copy(p.omega, apply(complement(p.dynamics, st, False), p.omega))
    return flat


@kernel
def pull_back_expand(theta: Array, d_flat: Array, st: Structure, co: Coordinates) -> Array:
    d_flat, d_theta = d_flat.copy(), np.zeros(theta.size)
    p, g = views(gather(theta, co), st), views(d_flat, st)
    d_a = product(g.omega.reshape((st.n_series, 1)), p.omega.reshape((1, st.n_series)))
    pull_back_complement(d_a, st, False, g.dynamics)
    copy(g.omega, apply(transposed(complement(p.dynamics, st, False)), g.omega))
    scatter(d_flat, co, d_theta)
    return d_theta


@step
def _bounded(u: float, lower: float, upper: float) -> tuple[float, float, float]:
    """A value between its bounds, its derivative, and the derivative of the log of that."""
    if lower == -math.inf:
        return (u, 1.0, 0.0) if upper == math.inf else (upper - math.exp(u), -math.exp(u), 1.0)
    if upper == math.inf:
        return lower + math.exp(u), math.exp(u), 1.0
    share, rest = 1.0 / (1.0 + math.exp(-u)), 1.0 / (1.0 + math.exp(u))
    return lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share


@step
def _unbounded(value: float, lower: float, upper: float) -> float:
    above = 0.0 if lower == -math.inf else math.log(value - lower)
    if upper == math.inf:
        return value if lower == -math.inf else above
    return math.log(upper - value) if lower == -math.inf else above - math.log(upper - value)


@step
def _factor(c: Array, k: int) -> Array:
    """The Cholesky factor of R: the rows of unit triangular c′, each scaled to length 1."""
    lower = np.zeros((k, k))
    for i in range(k):
        row = c[i * (i - 1) // 2 : i * (i + 1) // 2]
        lower[i, i] = 1.0 / math.sqrt(1.0 + dot(row, row))
        for j in range(i):
            lower[i, j] = row[j] * lower[i, i]
    return lower


@step
def correlate(c: Array, k: int, out: Array) -> float:
    """Write the correlations that `c` stands for to `out`. Returns the log Jacobian."""
    lower, log_jacobian = _factor(c, k), 0.0
    for i in range(k):
        log_jacobian += (k + 1) * math.log(lower[i, i])
        for j in range(i):
            out[i * (i - 1) // 2 + j] = dot(lower[i], lower[j])
    return log_jacobian


@step
def _pull_back_correlate(c: Array, k: int, d_corr: Array, d_jacobian: float, out: Array) -> None:
    lower, d_matrix = _factor(c, k), np.zeros((k, k))
    for i in range(k):
        for j in range(i):
            d_matrix[i, j] = d_matrix[j, i] = d_corr[i * (i - 1) // 2 + j]
    d_lower = product(d_matrix, lower)
    for i in range(k):
        along = dot(d_lower[i], lower[i]) + d_jacobian * (k + 1)
        for j in range(i):
            out[i * (i - 1) // 2 + j] = lower[i, i] * (d_lower[i, j] - along * lower[i, j])


@step
def _gain(theta: Array, st: Structure, co: Coordinates) -> tuple[Array, Array, Array, float]:
    """A⁻¹ B, A⁻¹, B⁻¹ and ln |det A⁻¹ B|."""
    dynamics = views(gather(theta, co), st).dynamics
    b = complement(dynamics, st, True)
    a_inverse, a_log_det = inverse(complement(dynamics, st, False))
    b_inverse, b_log_det = inverse(b)
    return product(a_inverse, b), a_inverse, b_inverse, b_log_det - a_log_det


@leaf
def _is_mean(e: int, st: Structure, co: Coordinates) -> bool:
    return 0 <= co.means <= e < co.means + st.n_series


@kernel
def constrain(u: Array, st: Structure, co: Coordinates) -> tuple[Array, float]:
    """θ, and ln |det ∂θ/∂u|."""
    k, theta, log_jacobian = st.n_series, np.empty(u.size), 0.0
    for e in range(u.size):
        theta[e], slope, _ = _bounded(u[e], co.lower[e], co.upper[e])
        if slope != 1.0 and not _is_mean(e, st, co):
            log_jacobian += math.log(abs(slope))
    if co.correlations >= 0:
        log_jacobian += correlate(u[co.correlations :], k, theta[co.correlations :])
    if co.means >= 0:
        gain, _, _, log_det = _gain(theta, st, co)
        log_jacobian += log_det
        for i in range(k):
            theta[co.means + i] = 1.0 + dot(gain[i], u[co.means :])
    return theta, log_jacobian


@kernel
def pull_back_constrain(
    u: Array, theta: Array, d_theta: Array, d_jacobian: float, st: Structure, co: Coordinates
) -> Array:
    k, d_theta, d_u = st.n_series, d_theta.copy(), np.empty(u.size)
    if co.means >= 0:
        gain, a_inverse, b_inverse, _ = _gain(theta, st, co)
        eta, d_mean = u[co.means : co.means + k], d_theta[co.means : co.means + k]
        adjoint, d_a, d_b = apply(transposed(a_inverse), d_mean), np.empty((k, k)), np.empty((k, k))
        for i in range(k):
            for j in range(k):
                d_a[i, j] = -adjoint[i] * (theta[co.means + j] - 1.0) - d_jacobian * a_inverse[j, i]
                d_b[i, j] = adjoint[i] * eta[j] + d_jacobian * b_inverse[j, i]
        d_flat = np.zeros(co.fixed.size)
        pull_back_complement(d_a, st, False, views(d_flat, st).dynamics)
        pull_back_complement(d_b, st, True, views(d_flat, st).dynamics)
        scatter(d_flat, co, d_theta)
        copy(d_u[co.means : co.means + k], apply(transposed(gain), d_mean))
    for e in range(u.size):
        if not _is_mean(e, st, co):
            _, slope, bend = _bounded(u[e], co.lower[e], co.upper[e])
            d_u[e] = d_theta[e] * slope + d_jacobian * bend
    if co.correlations >= 0:
        first = co.correlations
        _pull_back_correlate(u[first:], k, d_theta[first:], d_jacobian, d_u[first:])
    return d_u


@kernel
def unconstrain(theta: Array, st: Structure, co: Coordinates) -> Array:
    """The inverse of `constrain`."""
    k, u = st.n_series, np.empty(theta.size)
    for e in range(theta.size):
        u[e] = _unbounded(theta[e], co.lower[e], co.upper[e])
    if co.correlations >= 0:
        lower, _ = cholesky(views(gather(theta, co), st).corr)
        for i in range(k):
            for j in range(i):
                u[co.correlations + i * (i - 1) // 2 + j] = lower[i, j] / lower[i, i]
    if co.means >= 0:
        level = np.empty(k)
        for i in range(k):
            level[i] = theta[co.means + i] - 1.0
        copy(u[co.means : co.means + k], apply(inverse(_gain(theta, st, co)[0])[0], level))
    return u
