"""The two random variables behind the PyMC model: the series, and the parameters' joint prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from numpy import ascontiguousarray as dense
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from vmem_bayes.graph import ops
from vmem_bayes.graph.linking import Linked, compiled, fingerprint
from vmem_bayes.graph.ops import ARRANGE, MATRIX, SERIES, STRUCTURE, VECTOR, Tensor
from vmem_bayes.kernels import likelihood, paths, prior

_RNG = numba.typeof(np.random.default_rng(0))
_IS_PROCESS = Linked(likelihood.is_process, VECTOR, STRUCTURE, MATRIX)
_SIMULATE = Linked(
    paths.simulated_paths,
    _RNG,
    MATRIX,
    STRUCTURE,
    SERIES,
    types.int64[::1],
    types.float64[:, :, :, :, ::1],
    MATRIX,
    types.int64,
)
_DRAW_PRIOR = Linked(prior.draw_prior, _RNG, STRUCTURE, ops.COORDINATES, ops.PRIOR_TABLE, SERIES)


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
    """A whole table of series, given the flat parameters, scale, signs, regressors and start."""

    name, signature = "copula_vmem", "(p),(t,k),(t,k),(t,j),(k)->(t,k)"
    _print_name = ("CopulaVMEM", r"\operatorname{CopulaVMEM}")
    kernels = (ARRANGE, _IS_PROCESS, _SIMULATE)

    def function(self) -> Callable[..., Any]:
        (st,), (arrange, is_process, simulate) = self.constants.values, (k.call for k in self.kernels)
        failed = paths.FAILED

        def draw(rng: Any, flat: Any, scale: Any, signs: Any, exog: Any, start: Any) -> Any:
            (n, k), flat, none = scale.shape, dense(flat), np.empty((0, scale.shape[1]))
            data = arrange(none, none, none, dense(exog), dense(start), st)
            if not is_process(flat, st, data.exog):
                raise ValueError("CopulaVMEM cannot draw from parameters that are not admissible.")
            given = dense(signs).reshape((1, 1, 1, n, k))
            x, _, fate = simulate(
                rng, flat.reshape((1, flat.size)), st, data, np.zeros(1, np.int64), given, none, n
            )
            if fate[0, 0, 0] == failed:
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
    flat, *data = params
    constants = op.constants.values
    return ops.LogLikelihood(*constants)(flat, *ops.Arrange(*constants)(values[0], *data))[0]


@_support_point.register(SeriesRV)
def _series_point(op: SeriesRV, rv: Tensor, rng: Any, size: Any, *params: Tensor) -> Tensor:
    return pt.broadcast_to(params[1] * params[4], rv.shape)


class PriorRV(_KernelRV):
    """θ. Its parameters are the mode, where chains start, and the data on which a draw must be admissible."""

    name, signature = "vmem_prior", "(p),(t,k),(t,k),(t,j)->(p)"
    _print_name = ("VMEMPrior", r"\operatorname{VMEMPrior}")
    kernels = (ARRANGE, _DRAW_PRIOR)

    def function(self) -> Callable[..., Any]:
        (st, co, table), (arrange, draw_prior) = self.constants.values, (k.call for k in self.kernels)

        def draw(rng: Any, mode: Any, x: Any, signs: Any, exog: Any) -> Any:
            data = arrange(dense(x), np.ones(x.shape), dense(signs), dense(exog), np.ones(x.shape[1]), st)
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
