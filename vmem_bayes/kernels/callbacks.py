"""The whitened posterior as C functions, so that a sampler's threads never wait for Python."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from vmem_bayes.kernels.arrays import Array, Series, Structure
from vmem_bayes.kernels.backend import c_address
from vmem_bayes.kernels.compiler import callback, step
from vmem_bayes.kernels.coordinates import Coordinates, constrain
from vmem_bayes.kernels.numerics.elementary import add_rows, add_scaled, copy, fill, is_finite, total
from vmem_bayes.kernels.numerics.matrices import apply
from vmem_bayes.kernels.posterior import log_posterior
from vmem_bayes.kernels.prior import PriorTable

_STEP_BACK = 4  # To nutpie, a positive status is a divergence and not a failure.


class Target(NamedTuple):
    """A posterior in the coordinates w, where u = centre + factor · w."""

    centre: Array
    factor: Array
    st: Structure
    co: Coordinates
    prior: PriorTable
    data: Series
    ones: Array


@step
def _unwhitened(w: Array, target: Target) -> Array:
    u = apply(target.factor, w)
    add_scaled(u, 1.0, target.centre)
    return u


@callback
def _log_density(size: int, w: Any, gradient: Any, value: Any, pointer: Any) -> int:
    target, d_w = pointer[0], numba.carray(gradient, size)
    u = _unwhitened(numba.carray(w, size), target)
    value[0], d_u = log_posterior(u, target.st, target.co, target.prior, target.data, target.ones, 1.0)
    fill(d_w, 0.0)
    add_rows(d_w, d_u, target.factor, 0)
    return 0 if is_finite(value[0] + total(d_w)) else _STEP_BACK


@callback
def _parameters(size: int, theta_size: int, w: Any, theta: Any, pointer: Any) -> int:
    target = pointer[0]
    u = _unwhitened(numba.carray(w, size), target)
    copy(numba.carray(theta, theta_size), constrain(u, target.st, target.co)[0])
    return 0


def _words(value: Any) -> list[int]:
    """A value as Numba lays it out. Arrays get no owner, so threads share no reference count."""
    if isinstance(value, tuple):
        return [word for part in value for word in _words(part)]
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    return [np.array(value).view(np.int64).item()]


class Callbacks:
    """Both functions' addresses, and the `record` that they take last. It must outlive every call."""

    def __init__(self, target: Target) -> None:
        self._target, self.record = target, np.array(_words(target), dtype=np.int64)
        size, vector = types.int64, types.CPointer(types.float64)
        record = types.CPointer(numba.typeof(target))
        self.log_density = c_address(_log_density, size, vector, vector, vector, record)
        self.parameters = c_address(_parameters, size, size, vector, vector, record)
