"""The prior on θ, up to a constant, and draws from it.

It is a product of one density for each entry, of det(R)^(η − 1) for a correlation matrix (the LKJ prior of
Lewandowski, Kurowicka and Joe), and of any term with which the mean joins its parameters.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from vmem_bayes.kernels import means
from vmem_bayes.kernels.arrays import (
    INTEGERS,
    MATRIX,
    NOWHERE,
    NUMBER,
    VECTOR,
    Array,
    KernelData,
    Structure,
    correlations_of,
)
from vmem_bayes.kernels.coordinates import Coordinates, correlate, expand, gather, row_start, scatter
from vmem_bayes.kernels.jit import kernel, math, step
from vmem_bayes.kernels.likelihood import conditional_mean, is_admissible
from vmem_bayes.kernels.numerics.elementary import add_scaled, all_positive, is_finite
from vmem_bayes.kernels.numerics.matrices import inverse

FAMILIES = ("Flat", "Normal", "StudentT", "LogNormal", "Gamma", "InverseGamma", "Beta", "LogitNormal")
_FLAT, _NORMAL, _STUDENT, _LOGNORMAL, _GAMMA, _INVERSE_GAMMA, _BETA, _LOGIT_NORMAL = range(len(FAMILIES))
_MAX_TRIES = 1_000_000


class PriorTable(NamedTuple):
    """One family and up to three numbers for each entry of θ, and the terms that join entries."""

    families: Array
    numbers: Array
    lkj: float
    joint: Array
    """The numbers of the mean's own term."""


PRIOR_TABLE = types.NamedTuple([INTEGERS, MATRIX, NUMBER, VECTOR], PriorTable)


@step
def _log_density(family: int, a: float, b: float, c: float, x: float) -> tuple[float, float]:
    """The log density at x of a family with the numbers a, b and c, and its derivative."""
    if family == _NORMAL:
        return -0.5 * ((x - a) / b) ** 2, (a - x) / b**2
    if family == _STUDENT:
        z = (x - b) / c
        return -0.5 * (a + 1.0) * math.log1p(z * z / a), -(a + 1.0) * z / (c * (a + z * z))
    if family == _LOGNORMAL:
        z = (math.log(x) - a) / b
        return -0.5 * z * z - math.log(x), -(z / b + 1.0) / x
    if family == _GAMMA:
        return (a - 1.0) * math.log(x) - x / b, (a - 1.0) / x - 1.0 / b
    if family == _INVERSE_GAMMA:
        return -(a + 1.0) * math.log(x) - b / x, (b / x - a - 1.0) / x
    if family == _BETA:
        return (a - 1.0) * math.log(x) + (b - 1.0) * math.log1p(-x), (a - 1.0) / x - (b - 1.0) / (1.0 - x)
    if family == _LOGIT_NORMAL:
        z = (math.log(x / (1.0 - x)) - a) / b
        return -0.5 * z * z - math.log(x * (1.0 - x)), (2.0 * x - 1.0 - z / b) / (x * (1.0 - x))
    return 0.0, 0.0


@step
def _draw(rng: np.random.Generator, family: int, a: float, b: float, c: float) -> float:
    if family == _NORMAL:
        return a + b * rng.standard_normal()
    if family == _LOGNORMAL:
        return math.exp(a + b * rng.standard_normal())
    if family == _LOGIT_NORMAL:
        return 1.0 / (1.0 + math.exp(-a - b * rng.standard_normal()))
    if family == _STUDENT:
        return b + c * rng.standard_normal() / math.sqrt(2.0 * rng.standard_gamma(0.5 * a) / a)
    gamma = rng.standard_gamma(a)
    if family == _BETA:
        return gamma / (gamma + rng.standard_gamma(b))
    return gamma * b if family == _GAMMA else b / gamma


@kernel
def log_densities(families: Array, numbers: Array, values: Array) -> tuple[float, Array]:
    """The sum over independent entries, which lie within their bounds, and its gradient."""
    value = 0.0
    gradient = np.empty(values.size)
    for e in range(values.size):
        term, gradient[e] = _log_density(families[e], numbers[e, 0], numbers[e, 1], numbers[e, 2], values[e])
        value += term
    return value, gradient


@kernel
def log_prior(theta: Array, st: Structure, co: Coordinates, prior: PriorTable) -> tuple[float, Array]:
    """The log density and its gradient. Whether θ is admissible is left to the likelihood."""
    for e in range(theta.size):
        if not co.lower[e] < theta[e] < co.upper[e]:
            return -math.inf, np.zeros(theta.size)
    value, d_theta = log_densities(prior.families, prior.numbers, theta)
    flat = gather(theta, co)
    d_flat = np.zeros(flat.size)
    if st.correlations != NOWHERE and prior.lkj != 1.0:
        precision, log_det = inverse(correlations_of(flat, st))
        value += (prior.lkj - 1.0) * log_det
        d_corr = d_flat[st.correlations : st.correlations + precision.size]
        add_scaled(d_corr, prior.lkj - 1.0, precision.reshape(precision.size))
    value += means.log_prior(st.mean, flat, st, prior.joint, d_flat)
    scatter(d_flat, co, d_theta)
    if is_finite(value):
        return value, d_theta
    return -math.inf, np.zeros(theta.size)


@step
def _propose(rng: np.random.Generator, st: Structure, co: Coordinates, prior: PriorTable) -> Array:
    """Independent draws of the entries of θ, each within its bounds."""
    theta = np.empty(co.lower.size)
    for e in range(theta.size):
        numbers = prior.numbers[e]
        theta[e] = co.lower[e] + (co.upper[e] - co.lower[e]) * rng.random()
        if prior.families[e] == _FLAT:
            continue
        for _ in range(_MAX_TRIES):
            theta[e] = _draw(rng, prior.families[e], numbers[0], numbers[1], numbers[2])
            if co.lower[e] < theta[e] < co.upper[e]:
                break
    if co.correlations != NOWHERE:
        k = st.n_series
        c = np.empty(row_start(k))
        for i in range(1, k):  # Under LKJ each row of c is a spherical Student-t.
            radius = math.sqrt(2.0 * rng.standard_gamma(prior.lkj + 0.5 * (k - 1 - i)))
            for j in range(i):
                c[row_start(i) + j] = rng.standard_normal() / radius
        correlate(c, k, theta[co.correlations :])
    return theta


@kernel
def draw_prior(
    rng: np.random.Generator, st: Structure, co: Coordinates, prior: PriorTable, data: KernelData
) -> Array:
    """One draw of θ that is admissible on `data`, by rejection."""
    for _ in range(_MAX_TRIES):
        theta = _propose(rng, st, co, prior)
        joint_term = means.log_prior(st.mean, gather(theta, co), st, prior.joint, np.zeros(co.fixed.size))
        flat = expand(theta, st, co)
        if st.correlations != NOWHERE and co.correlations == NOWHERE:  # Any that are free were drawn evenly.
            _, log_det = inverse(correlations_of(flat, st))
            joint_term += (prior.lkj - 1.0) * log_det
        if math.log(rng.random()) < joint_term and is_admissible(flat, st):
            mu = conditional_mean(flat, st, data)
            if all_positive(mu.reshape(mu.size)):
                return theta
    raise ValueError("No admissible draw came from the priors. Give tighter ones, and no flat ones.")
