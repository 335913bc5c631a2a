"""What kernels exchange.

A model's parameters travel as one *flat* vector: the mean's, then a row of slots for each series' marginal,
then the copula's. Data have one row for each series, so that time is the contiguous axis.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from vmem_bayes.kernels.jit import step, switch
from vmem_bayes.parts.marginals import SHAPE_SLOTS

Array = NDArray[Any]


class Structure(NamedTuple):
    """What a model is, apart from its parameters and data. A part's *code* is its place in its registry."""

    n_series: int
    mean: int
    """The mean's code."""
    mean_size: int
    """How many entries of the flat vector are the mean's."""
    memory: int
    """How many rows back an observation still enters the mean directly."""
    counts: Array
    """Whole numbers that only the mean understands, such as its numbers of lags."""
    constants: Array
    """Real numbers that only the mean understands."""
    wanted: Array
    """Which of the mean's entries need a gradient."""
    marginals: Array
    """Each series' code."""
    n_shapes: Array
    """How many shapes each series' marginal has."""
    copula: int
    """The copula's code."""
    correlations: int
    """Where a correlation matrix begins in the flat vector, or `NOWHERE`."""
    domain: Array
    """For each entry after the mean's, the lower and upper bound between which the distribution exists."""


class KernelData(NamedTuple):
    """Unit-free data."""

    x: Array
    derived: Array
    """What the mean makes of the observations and returns beforehand, such as x⁽⁻⁾."""
    exog: Array
    """The regressors. They may run past the last observation."""


NOWHERE = -1
_LINE = 8
"""The numbers in a cache line."""

NUMBER = types.float64
INTEGER = types.int64
VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]
INTEGERS = types.int64[::1]
FLAGS = types.boolean[::1]
BITS = types.int64[:, ::1]
CUBE = types.float64[:, :, ::1]
GENERATOR = numba.typeof(np.random.default_rng(0))
STRUCTURE = types.NamedTuple(
    [*[INTEGER] * 4, INTEGERS, VECTOR, FLAGS, INTEGERS, INTEGERS, INTEGER, INTEGER, MATRIX], Structure
)
KERNEL_DATA = types.NamedUniTuple(MATRIX, 3, KernelData)


@step
def whole_lines(n: int) -> int:
    """The least length from n on that fills whole cache lines."""
    return (n + _LINE - 1) // _LINE * _LINE


@step
def shapes_of(flat: Array, st: Structure) -> Array:
    """The marginals' parameters, by series and slot."""
    slots = flat[st.mean_size : st.mean_size + st.n_series * SHAPE_SLOTS]
    return slots.reshape((st.n_series, SHAPE_SLOTS))


@step
def copula_of(flat: Array, st: Structure) -> Array:
    """The copula's parameters."""
    return flat[st.mean_size + st.n_series * SHAPE_SLOTS :]


@step
def correlations_of(flat: Array, st: Structure) -> Array:
    k = st.n_series
    return flat[st.correlations : st.correlations + k * k].reshape((k, k))


def switches(kind: str, registry: Mapping[str, Any], defaults: Any = None) -> Callable[..., Any]:
    """A maker of switches over a registry of parts. A part that lacks a function gets that of `defaults`."""

    def find(name: str, code: int) -> Any:
        module = importlib.import_module(list(registry.values())[code].kernels)
        return getattr(module if hasattr(module, name) or defaults is None else defaults, name)

    def make(name: str, returns: Any, *arguments: Any) -> Any:
        return switch(f"{kind}_{name}", functools.partial(find, name), returns, *arguments)

    return make
