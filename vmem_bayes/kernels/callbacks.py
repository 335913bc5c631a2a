"""The whitened posterior in the form of C functions, so that a sampler's threads never wait for Python."""

from typing import Any, NamedTuple

import numba
import numpy as np

from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.coordinates import Coordinates, constrain
from vmem_bayes.kernels.jit import kernel, math, step
from vmem_bayes.kernels.numerics.elementary import add_rows, add_scaled, copy, dot, is_finite, total
from vmem_bayes.kernels.posterior import log_posterior
from vmem_bayes.kernels.prior import PriorTable

SUCCESS = 0
STEP_BACK = 4
"""To nutpie, a positive status is a divergence and not a failure."""


DEGREE = 4
DIRECTIONS = 4


class Ridges(NamedTuple):
    """For each, z = tanh(rate · w[place]) says how far along it a point lies. Polynomials in z have no
    constant.
    """

    places: Array
    rates: Array
    paths: Array
    """By ridge and power of z, the move of the conditional mode."""
    directions: Array
    """By ridge, orthonormal ones in w along which the conditional spread changes most."""
    log_scales: Array
    """By ridge, direction and power of z, the log of that spread."""


class Target(NamedTuple):
    """A posterior in the coordinates w, where u = centre + paths + factor · w and the factor is symmetric.

    Before that, w is stretched along the ridges' directions.
    """

    centre: Array
    factor: Array
    ridges: Ridges
    st: Structure
    co: Coordinates
    prior: PriorTable
    data: KernelData
    ones: Array


@step
def _powers(w: Array, ridges: Ridges, r: int) -> tuple[Array, Array]:
    """Those of z, and their slopes in w[place]."""
    z = 1.0 - 2.0 / (math.exp(min(2.0 * ridges.rates[r] * w[ridges.places[r]], 50.0)) + 1.0)
    powers = np.empty(DEGREE)
    slopes = np.empty(DEGREE)
    power = 1.0
    for p in range(DEGREE):
        slopes[p] = (p + 1) * power * ridges.rates[r] * (1.0 - z * z)
        power *= z
        powers[p] = power
    return powers, slopes


@kernel
def unwhitened(w: Array, centre: Array, factor: Array, ridges: Ridges) -> tuple[Array, float, Array]:
    """u, the log Jacobian up to a constant, and w as it is stretched."""
    u = centre.copy()
    stretched = w.copy()
    log_jacobian = 0.0
    for r in range(len(ridges.places)):
        powers, _ = _powers(w, ridges, r)
        add_rows(u, powers, ridges.paths[r])
        for d in range(DIRECTIONS):
            direction = ridges.directions[r, d]
            log_scale = dot(powers, ridges.log_scales[r, d])
            add_scaled(stretched, (math.exp(log_scale) - 1.0) * dot(direction, stretched), direction)
            log_jacobian += log_scale
    add_rows(u, stretched, factor)
    return u, log_jacobian, stretched


@kernel
def pull_back(w: Array, factor: Array, ridges: Ridges, stretched: Array, d_u: Array) -> Array:
    """A gradient in u as one in w, with that of the log Jacobian. It undoes each stretch in turn."""
    d_w = np.zeros(w.size)
    add_rows(d_w, d_u, factor)
    for r in range(len(ridges.places) - 1, -1, -1):
        powers, slopes = _powers(w, ridges, r)
        along_the_ridge = 0.0
        for p in range(DEGREE):
            along_the_ridge += slopes[p] * dot(d_u, ridges.paths[r, p])
        for d in range(DIRECTIONS - 1, -1, -1):
            direction = ridges.directions[r, d]
            scale = math.exp(dot(powers, ridges.log_scales[r, d]))
            after = dot(direction, stretched)
            d_after = dot(direction, d_w)
            along_the_ridge += dot(slopes, ridges.log_scales[r, d]) * (1.0 + d_after * after)
            add_scaled(stretched, (1.0 / scale - 1.0) * after, direction)
            add_scaled(d_w, (scale - 1.0) * d_after, direction)
        d_w[ridges.places[r]] += along_the_ridge
    return d_w


def log_density(size: int, w: Any, gradient: Any, value: Any, pointer: Any) -> int:
    """Write the log density at w and its gradient."""
    target = pointer[0]
    point = numba.carray(w, size)
    u, log_jacobian, stretched = unwhitened(point, target.centre, target.factor, target.ridges)
    log_p, d_u = log_posterior(u, target.st, target.co, target.prior, target.data, target.ones, 1.0)
    value[0] = log_p + log_jacobian
    d_w = numba.carray(gradient, size)
    copy(d_w, pull_back(point, target.factor, target.ridges, stretched, d_u))
    return SUCCESS if is_finite(value[0] + total(d_w)) else STEP_BACK


def parameters(size: int, theta_size: int, w: Any, theta: Any, pointer: Any) -> int:
    """Write θ at w."""
    target = pointer[0]
    u = unwhitened(numba.carray(w, size), target.centre, target.factor, target.ridges)[0]
    copy(numba.carray(theta, theta_size), constrain(u, target.st, target.co)[0])
    return SUCCESS
