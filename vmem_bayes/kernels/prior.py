"""The prior on θ, up to a constant, and draws from it."""

import math
from typing import NamedTuple

import numpy as np

from vmem_bayes.kernels.arrays import Array, Series, Structure, views
from vmem_bayes.kernels.compiler import kernel, step
from vmem_bayes.kernels.coordinates import Coordinates, correlate, expand, gather, scatter
from vmem_bayes.kernels.likelihood import admissible_mean
from vmem_bayes.kernels.numerics.elementary import add_scaled, is_finite
from vmem_bayes.kernels.numerics.matrices import inverse
from vmem_bayes.kernels.stability import log_margin
from vmem_bayes.parts.families import PRIOR_FAMILIES

_FLAT, _NORMAL, _STUDENT, _LOGNORMAL, _GAMMA, _INVERSE_GAMMA, _BETA = range(len(PRIOR_FAMILIES))
_MAX_TRIES = 1_000_000
_PROCESS_WIDTH, _FILTER_WIDTH = 0.05, 0.15


class PriorTable(NamedTuple):
    """One family and up to three numbers for each entry of θ, and the terms that join entries."""

    families: Array
    numbers: Array
    lkj: float
    process_fade: float
    filter_fade: float


@step
def _log_density(family: int, a: float, b: float, c: float, x: float) -> tuple[float, float]:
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
    return 0.0, 0.0


@step
def _draw(rng: np.random.Generator, family: int, a: float, b: float, c: float) -> float:
    if family == _NORMAL:
        return a + b * rng.standard_normal()
    if family == _LOGNORMAL:
        return math.exp(a + b * rng.standard_normal())
    if family == _STUDENT:
        return b + c * rng.standard_normal() / math.sqrt(2.0 * rng.standard_gamma(0.5 * a) / a)
    gamma = rng.standard_gamma(a)
    if family == _BETA:
        return gamma / (gamma + rng.standard_gamma(b))
    return gamma * b if family == _GAMMA else b / gamma


@step
def _log_fade(dynamics: Array, st: Structure, prior: PriorTable, d_dynamics: Array) -> float:
    """The log of a factor in (0, 1] that takes the prior smoothly toward 0 at the edge of stability."""
    value = 0.0
    if prior.process_fade > 0.0:
        value += log_margin(dynamics, st, False, _PROCESS_WIDTH, prior.process_fade, d_dynamics)
    if prior.filter_fade > 0.0:
        value += log_margin(dynamics, st, True, _FILTER_WIDTH, prior.filter_fade, d_dynamics)
    return value


@kernel
def log_prior(theta: Array, st: Structure, co: Coordinates, prior: PriorTable) -> tuple[float, Array]:
    """The log density and its gradient. Whether θ is admissible is left to the likelihood."""
    value, d_theta, d_flat = 0.0, np.zeros(theta.size), np.zeros(co.fixed.size)
    p, g = views(gather(theta, co), st), views(d_flat, st)
    for e in range(theta.size):
        a, b, c = prior.numbers[e, 0], prior.numbers[e, 1], prior.numbers[e, 2]
        term, d_theta[e] = _log_density(prior.families[e], a, b, c, theta[e])
        value += term if co.lower[e] < theta[e] < co.upper[e] else -math.inf
    if co.correlations >= 0:
        precision, log_det = inverse(p.corr)
        value += (prior.lkj - 1.0) * log_det
        add_scaled(g.corr.reshape(g.corr.size), prior.lkj - 1.0, precision.reshape(precision.size))
    value += _log_fade(p.dynamics, st, prior, g.dynamics)
    scatter(d_flat, co, d_theta)
    if is_finite(value):
        return value, d_theta
    return -math.inf, np.zeros(theta.size)


@step
def _propose(rng: np.random.Generator, st: Structure, co: Coordinates, prior: PriorTable) -> Array:
    """Independent draws of the entries of θ, each within its bounds."""
    theta, k = np.empty(co.lower.size), st.n_series
    for e in range(theta.size):
        a, b, c = prior.numbers[e, 0], prior.numbers[e, 1], prior.numbers[e, 2]
        theta[e] = co.lower[e] + (co.upper[e] - co.lower[e]) * rng.random()
        for _ in range(0 if prior.families[e] == _FLAT else _MAX_TRIES):
            theta[e] = _draw(rng, prior.families[e], a, b, c)
            if co.lower[e] < theta[e] < co.upper[e]:
                break
    if co.correlations >= 0:
        rows = np.empty(k * (k - 1) // 2)  # Under LKJ each row of c is a spherical Student-t.
        for i in range(1, k):
            radius = math.sqrt(2.0 * rng.standard_gamma(prior.lkj + 0.5 * (k - 1 - i)))
            for j in range(i):
                rows[i * (i - 1) // 2 + j] = rng.standard_normal() / radius
        correlate(rows, k, theta[co.correlations :])
    return theta


@kernel
def draw_prior(
    rng: np.random.Generator, st: Structure, co: Coordinates, prior: PriorTable, data: Series
) -> Array:
    """One draw of θ that is admissible on `data`, by rejection."""
    for _ in range(_MAX_TRIES):
        theta = _propose(rng, st, co, prior)
        flat = expand(theta, st, co)
        dynamics = views(flat, st).dynamics
        kept = math.log(rng.random()) < _log_fade(dynamics, st, prior, np.zeros(dynamics.shape))
        if kept and admissible_mean(flat, st, data)[1]:
            return theta
    raise ValueError("No admissible draw came from the priors. Give tighter ones, and no flat ones.")
