"""The two random variables behind the PyMC model: the series, and the parameters' joint prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numba import types
from numpy import ascontiguousarray as dense
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from vmem_bayes.graph import ops
from vmem_bayes.graph.fingerprints import fingerprint
from vmem_bayes.graph.ops import ARRANGE, Tensor, compiled
from vmem_bayes.kernels import likelihood, paths, prior
from vmem_bayes.kernels.arrays import (
    CUBE,
    GENERATOR,
    INTEGER,
    INTEGERS,
    KERNEL_DATA,
    MATRIX,
    STRUCTURE,
    VECTOR,
)
from vmem_bayes.kernels.coordinates import COORDINATES
from vmem_bayes.kernels.jit import Linked
from vmem_bayes.parameters.layout import ParameterLayout

_PATHS = types.float64[:, :, :, ::1]
_IS_ADMISSIBLE = Linked(likelihood.is_admissible, VECTOR, STRUCTURE)
_STATES_AT = Linked(paths.states_at, MATRIX, STRUCTURE, KERNEL_DATA, INTEGERS)
_SIMULATE = Linked(
    paths.simulated_paths, GENERATOR, MATRIX, STRUCTURE, CUBE, MATRIX, INTEGERS, _PATHS, _PATHS, MATRIX
)
_DRAW = Linked(paths.draw_innovations, GENERATOR, MATRIX, STRUCTURE, MATRIX, INTEGER, INTEGER)
_DRAW_PRIOR = Linked(prior.draw_prior, GENERATOR, STRUCTURE, COORDINATES, prior.PRIOR_TABLE, KERNEL_DATA)


@dataclass(frozen=True)
class Constants:
    """A model's description, in a form that PyTensor can compare and hash."""

    values: tuple[Any, ...] = field(compare=False, repr=False)
    key: str

    @classmethod
    def of(cls, *values: Any) -> "Constants":
        return cls(values, fingerprint(*values))


class _KernelRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "constants")
    dtype = "float64"
    kernels: ClassVar[tuple[Linked, ...]]

    def __init__(self, constants: Constants, **props: Any) -> None:
        super().__init__(**props)
        self.constants = constants

    def function(self) -> Callable[..., Any]:
        """One draw, from a generator and parameters without batch dimensions."""
        raise NotImplementedError

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *params, size = arguments
        cores = [
            param.shape[param.ndim - rank :] for param, rank in zip(params, self.ndims_params, strict=True)
        ]
        batches = [param.shape[: param.ndim - len(core)] for param, core in zip(params, cores, strict=True)]
        batch = np.broadcast_shapes(*batches) if size is None else tuple(size)
        params = [np.broadcast_to(param, batch + core) for param, core in zip(params, cores, strict=True)]
        draws = np.array([self.function()(rng, *(param[at] for param in params)) for at in np.ndindex(batch)])
        return draws.reshape(batch + draws.shape[1:])

    def __str__(self) -> str:
        return self._print_name[0]


@numba_core_rv_funcify.register(_KernelRV)
def _compile_rv(op: _KernelRV, node: Any) -> tuple[Any, int]:
    for kernel in op.kernels:
        kernel.load()
    return compiled(op.function()), int(op.constants.key, 16)


class SeriesRV(_KernelRV):
    """A whole table of series, given the flat parameters, the scale, the drivers and the regressors."""

    name = "copula_vmem"
    signature = "(p),(t,k),(t,k),(t,j)->(t,k)"
    _print_name = ("CopulaVMEM", r"\operatorname{CopulaVMEM}")
    kernels = (ARRANGE, _IS_ADMISSIBLE, _STATES_AT, _DRAW, _SIMULATE)

    def function(self) -> Callable[..., Any]:
        st, _ = self.constants.values
        arrange, is_admissible, states_at, draw_innovations, simulate = (
            kernel.call for kernel in self.kernels
        )
        failed = paths.FAILED

        def draw(rng: Any, flat: Any, scale: Any, drivers: Any, exog: Any) -> Any:
            n, k = scale.shape
            if not is_admissible(dense(flat), st):
                raise ValueError("CopulaVMEM cannot draw from parameters that are not admissible.")
            flats = dense(flat).reshape((1, flat.size))
            no_rows = np.empty((0, k))
            origins = np.zeros(1, np.int64)
            data = arrange(no_rows, no_rows, no_rows, dense(exog), st)
            states = states_at(flats, st, data, origins)
            given = dense(drivers).reshape((1, 1, n, k))
            eps = draw_innovations(rng, flats, st, no_rows, np.int64(1), n)
            x, _, status = simulate(rng, flats, st, states, data.exog, origins, eps, given, no_rows)
            if status[0, 0, 0] == failed:
                raise ValueError(
                    "A negative coefficient drives the mean below zero on every path of CopulaVMEM."
                )
            return x[0, 0, 0] * scale

        return draw


@_logprob.register(SeriesRV)
def _series_logp(
    op: SeriesRV, values: Sequence[Tensor], rng: Any, size: Any, *params: Tensor, **kwargs: Any
) -> Tensor:
    """One term per row, so that ArviZ sees a log-likelihood per date."""
    st, n_derived = op.constants.values

    def of_one_table(x: Tensor, flat: Tensor, *data: Tensor) -> Tensor:
        return ops.LogLikelihood(st)(flat, *ops.Arrange(st, n_derived)(x, *data))[0]

    inputs = [values[0], *params]
    ranks = [op.ndim_supp, *op.ndims_params]
    # Parameters that all copies share come with leading axes of length 1.
    inputs = [_without_leading_ones(tensor, rank) for tensor, rank in zip(inputs, ranks, strict=True)]
    if [tensor.ndim for tensor in inputs] == ranks:
        pointwise = of_one_table(*inputs)
    else:
        pointwise = pt.vectorize(of_one_table, "(t,k),(p),(t,k),(t,k),(t,j)->(t)")(*inputs)
    return pt.atleast_Nd(pointwise, n=values[0].ndim - 1)


def _without_leading_ones(tensor: Tensor, rank: int) -> Tensor:
    leading = tensor.ndim - rank
    return (
        tensor.squeeze(tuple(range(leading)))
        if leading and all(tensor.type.broadcastable[:leading])
        else tensor
    )


@_support_point.register(SeriesRV)
def _series_point(
    op: SeriesRV, rv: Tensor, rng: Any, size: Any, flat: Tensor, scale: Tensor, *data: Tensor
) -> Tensor:
    return pt.broadcast_to(scale, rv.shape)


class PriorRV(_KernelRV):
    """θ. Its parameters are the mode, where chains start, and the data on which a draw must be admissible."""

    name = "vmem_prior"
    signature = "(p),(t,k),(t,k),(t,j)->(p)"
    _print_name = ("VMEMPrior", r"\operatorname{VMEMPrior}")
    kernels = (ARRANGE, _DRAW_PRIOR)

    def function(self) -> Callable[..., Any]:
        st, co, table = self.constants.values
        arrange, draw_prior = (kernel.call for kernel in self.kernels)

        def draw(rng: Any, mode: Any, x: Any, drivers: Any, exog: Any) -> Any:
            data = arrange(dense(x), np.ones(x.shape), dense(drivers), dense(exog), st)
            return draw_prior(rng, st, co, table, data)

        return draw


@_logprob.register(PriorRV)
def _prior_logp(op: PriorRV, values: Sequence[Tensor], *params: Any, **kwargs: Any) -> Tensor:
    return ops.LogPrior(*op.constants.values)(values[0])[0]


@_support_point.register(PriorRV)
def _prior_point(op: PriorRV, rv: Tensor, rng: Any, size: Any, mode: Tensor, *data: Tensor) -> Tensor:
    return mode


def variable(kind: type[_KernelRV], constants: tuple[Any, ...], *params: Any, size: Any = None) -> Tensor:
    rng = pt.random.shared_rng(seed=None)
    return kind(Constants.of(*constants))(*params, size=size, rng=rng, return_next_rng=True)[1]


def series(layout: ParameterLayout, flat: Tensor, size: Any = None) -> Tensor:
    """The random table that has the model's law on the dates of its training data."""
    training = layout.training
    constants = layout.structure, len(layout.data.derived)
    data = training.scale, layout.mean.drivers(training), layout.regressors(training)
    return variable(SeriesRV, constants, flat, *data, size=size)
