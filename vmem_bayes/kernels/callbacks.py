"""The whitened posterior in the form of C functions, so that a sampler's threads never wait for Python."""

from typing import Any, NamedTuple

import numba

from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.coordinates import Coordinates, constrain
from vmem_bayes.kernels.jit import step
from vmem_bayes.kernels.numerics.elementary import add_rows, copy, fill, is_finite, total
from vmem_bayes.kernels.posterior import log_posterior
from vmem_bayes.kernels.prior import PriorTable

SUCCESS = 0
STEP_BACK = 4
"""To nutpie, a positive status is a divergence and not a failure."""


class Target(NamedTuple):
    """A posterior in the coordinates w, where u = centre + factor · w and the factor is symmetric."""

    centre: Array
    factor: Array
    st: Structure
    co: Coordinates
    prior: PriorTable
    data: KernelData
    ones: Array


@step
def _unwhitened(w: Array, target: Target) -> Array:
    u = target.centre.copy()
    add_rows(u, w, target.factor)
    return u


def log_density(size: int, w: Any, gradient: Any, value: Any, pointer: Any) -> int:
    """Write the log density at w and its gradient."""
    target = pointer[0]
    u = _unwhitened(numba.carray(w, size), target)
    value[0], d_u = log_posterior(u, target.st, target.co, target.prior, target.data, target.ones, 1.0)
    d_w = numba.carray(gradient, size)
    fill(d_w, 0.0)
    add_rows(d_w, d_u, target.factor)
    return SUCCESS if is_finite(value[0] + total(d_w)) else STEP_BACK


def parameters(size: int, theta_size: int, w: Any, theta: Any, pointer: Any) -> int:
    """Write θ at w."""
    target = pointer[0]
    u = _unwhitened(numba.carray(w, size), target)
    copy(numba.carray(theta, theta_size), constrain(u, target.st, target.co)[0])
    return SUCCESS
