"""The kernels as PyTensor Ops with hand-written gradients.

Each Op states its computation once, as a plain function that `perform` runs and that Numba compiles.
"""

import contextlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NoReturn

import numba
import numpy as np
import pytensor.tensor as pt
from numpy import ascontiguousarray as dense
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from vmem_bayes.graph.fingerprints import fingerprint
from vmem_bayes.kernels import coordinates, density, likelihood, prior
from vmem_bayes.kernels.arrays import KERNEL_DATA, MATRIX, NUMBER, STRUCTURE, VECTOR, KernelData
from vmem_bayes.kernels.coordinates import COORDINATES
from vmem_bayes.kernels.jit import Linked
from vmem_bayes.kernels.prior import PRIOR_TABLE

Tensor = Any

ARRANGE = Linked(likelihood.arrange, MATRIX, MATRIX, MATRIX, MATRIX, STRUCTURE)
_LIKELIHOOD = Linked(likelihood.log_likelihood, VECTOR, STRUCTURE, KERNEL_DATA, VECTOR, VECTOR)
_MEAN = Linked(likelihood.conditional_mean, VECTOR, STRUCTURE, KERNEL_DATA)
_MEAN_BACK = Linked(likelihood.pull_back_mean, VECTOR, STRUCTURE, KERNEL_DATA, MATRIX)
_JACOBIAN = Linked(density.log_jacobian, MATRIX)
_PRIOR = Linked(prior.log_prior, VECTOR, STRUCTURE, COORDINATES, PRIOR_TABLE)
_EXPAND = Linked(coordinates.expand, VECTOR, STRUCTURE, COORDINATES)
_EXPAND_BACK = Linked(coordinates.pull_back_expand, VECTOR, VECTOR, STRUCTURE, COORDINATES)
_CONSTRAIN = Linked(coordinates.constrain, VECTOR, STRUCTURE, COORDINATES)
_CONSTRAIN_BACK = Linked(
    coordinates.pull_back_constrain, VECTOR, VECTOR, VECTOR, NUMBER, STRUCTURE, COORDINATES
)
_UNCONSTRAIN = Linked(coordinates.unconstrain, VECTOR, STRUCTURE, COORDINATES)


def compiled(function: Callable[..., Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


class KernelOp(Op):
    """An Op over kernels. `constants` describe the model; data and parameters are inputs."""

    __props__ = ("key",)
    input_ranks: ClassVar[tuple[int, ...]]
    output_sizes: ClassVar[tuple[int | None, ...]]
    """For each output, the input whose first axis gives its length, or None for a scalar."""
    kernels: ClassVar[tuple[Linked, ...]]

    def __init__(self, *constants: Any) -> None:
        self.constants = constants
        self.key = fingerprint(type(self).__name__, *constants)

    def function(self) -> Callable[..., Any]:
        raise NotImplementedError

    def _inputs(self, inputs: Sequence[Any]) -> list[Tensor]:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        if (ranks := tuple(tensor.ndim for tensor in tensors)) != self.input_ranks:
            raise TypeError(f"{self} takes inputs with {self.input_ranks} dimensions, not {ranks}.")
        return tensors

    def make_node(self, *inputs: Any) -> Apply:
        tensors = self._inputs(inputs)
        shapes = [() if i is None else tensors[i].type.shape[:1] for i in self.output_sizes]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [() if i is None else shapes[i][:1] for i in self.output_sizes]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        values = self.function()(*inputs)
        for cell, value in zip(outputs, values if len(outputs) > 1 else [values], strict=True):
            cell[0] = value

    def __str__(self) -> str:
        return type(self).__name__


@register_funcify_and_cache_key(KernelOp)
def _compile_op(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    for kernel in op.kernels:
        kernel.load()
    return compiled(op.function()), op.key


def refuse_jax(op: Op, **kwargs: Any) -> NoReturn:
    raise NotImplementedError(
        "The vMEM's likelihood is compiled with Numba, so JAX samplers such as numpyro and blackjax cannot "
        "run it. Use pm.sample(nuts_sampler='nutpie') with its default backend, nuts_sampler='pymc', or "
        "VMEM.sample()."
    )


if importlib.util.find_spec("jaxlib"):
    with contextlib.suppress(Exception):  # A broken JAX is no reason to stop those who do not use it.
        importlib.import_module("pytensor.link.jax.dispatch").jax_funcify.register(KernelOp)(refuse_jax)


def _connected(cotangent: Tensor) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class Arrange(KernelOp):
    """The kernels' view of the values, scale, drivers and regressors, and each row's log Jacobian.

    It does not depend on the parameters, so PyTensor computes it once when the data are constants. Its
    constants are the structure and the number of rows that the mean derives.
    """

    input_ranks = (2, 2, 2, 2)
    kernels = (ARRANGE, _JACOBIAN)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, self._inputs(inputs), [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        _, n_derived = self.constants
        n, k = shapes[0]
        return [(k, n), (n_derived, n), shapes[3][::-1], (n,)]

    def function(self) -> Callable[..., Any]:
        st, _ = self.constants
        arrange = ARRANGE.call
        log_jacobian = _JACOBIAN.call

        def arranged(values: Any, scale: Any, drivers: Any, exog: Any) -> Any:
            data = arrange(dense(values), dense(scale), dense(drivers), dense(exog), st)
            return data.x, data.derived, data.exog, log_jacobian(dense(values))

        return arranged


class LogLikelihood(KernelOp):
    """The log density of each row and the gradient of their sum, from one pass.

    The inputs are the flat parameters and the outputs of `Arrange`.
    """

    input_ranks = (1, 2, 2, 2, 1)
    output_sizes = (4, 0)
    kernels = (_LIKELIHOOD,)

    def function(self) -> Callable[..., Any]:
        (st,) = self.constants
        log_likelihood = _LIKELIHOOD.call

        def rows_and_gradient(flat: Any, x: Any, derived: Any, exog: Any, jacobian: Any) -> Any:
            data = KernelData(dense(x), dense(derived), dense(exog))
            gradient = np.empty(flat.size)
            pointwise = log_likelihood(dense(flat), st, data, np.ones(jacobian.size), gradient)
            for t in range(pointwise.size):
                pointwise[t] += jacobian[t]
            return pointwise, gradient

        return rows_and_gradient

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        unknown = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        if _connected(cotangents[1]):
            return unknown
        return [_WeightedGradient(*self.constants)(outputs[1], cotangents[0], *inputs[:4]), *unknown[1:]]


class _WeightedGradient(KernelOp):
    """The gradient of a weighted sum of rows. Equal weights, as in any plain model, need no second pass."""

    input_ranks = (1, 1, 1, 2, 2, 2)
    output_sizes = (0,)
    kernels = (_LIKELIHOOD,)

    def function(self) -> Callable[..., Any]:
        (st,) = self.constants
        log_likelihood = _LIKELIHOOD.call

        def weighted(plain: Any, weights: Any, flat: Any, x: Any, derived: Any, exog: Any) -> Any:
            gradient = plain * weights[0]
            unequal = False
            for t in range(weights.size):
                unequal |= weights[t] != weights[0]
            if unequal:
                data = KernelData(dense(x), dense(derived), dense(exog))
                log_likelihood(dense(flat), st, data, dense(weights), gradient)
            return gradient

        return weighted


class ConditionalMean(KernelOp):
    """Unit-free μ by series and row, from the flat parameters and the first three outputs of `Arrange`."""

    input_ranks = (1, 2, 2, 2)
    kernels = (_MEAN,)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, self._inputs(inputs), [pt.dmatrix()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[1]]

    def function(self) -> Callable[..., Any]:
        (st,) = self.constants
        conditional_mean = _MEAN.call

        def mu(flat: Any, x: Any, derived: Any, exog: Any) -> Any:
            return conditional_mean(dense(flat), st, KernelData(dense(x), dense(derived), dense(exog)))

        return mu

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        unknown = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        return [_MeanBack(*self.constants)(*inputs, cotangents[0]), *unknown[1:]]


class _MeanBack(KernelOp):
    input_ranks = (1, 2, 2, 2, 2)
    output_sizes = (0,)
    kernels = (_MEAN_BACK,)

    def function(self) -> Callable[..., Any]:
        (st,) = self.constants
        pull_back = _MEAN_BACK.call

        def d_flat(flat: Any, x: Any, derived: Any, exog: Any, d_mu: Any) -> Any:
            return pull_back(dense(flat), st, KernelData(dense(x), dense(derived), dense(exog)), dense(d_mu))

        return d_flat


class LogPrior(KernelOp):
    """The log prior of θ and its gradient."""

    input_ranks = (1,)
    output_sizes = (None, 0)
    kernels = (_PRIOR,)

    def function(self) -> Callable[..., Any]:
        st, co, table = self.constants
        log_prior = _PRIOR.call

        def value_and_gradient(theta: Any) -> Any:
            value, gradient = log_prior(dense(theta), st, co, table)
            return np.array(value), gradient

        return value_and_gradient

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        return [
            grad_not_implemented(self, 0, inputs[0])
            if _connected(cotangents[1])
            else cotangents[0] * outputs[1]
        ]


class Expand(KernelOp):
    """From θ to the flat vector."""

    input_ranks = (1,)
    kernels = (_EXPAND,)

    def make_node(self, *inputs: Any) -> Apply:
        _, co = self.constants
        return Apply(self, self._inputs(inputs), [pt.tensor(dtype="float64", shape=co.fixed.shape)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [node.outputs[0].type.shape]

    def function(self) -> Callable[..., Any]:
        st, co = self.constants
        expand = _EXPAND.call

        def flat(theta: Any) -> Any:
            return expand(dense(theta), st, co)

        return flat

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        return [_ExpandBack(*self.constants)(inputs[0], cotangents[0])]


class _ExpandBack(KernelOp):
    input_ranks = (1, 1)
    output_sizes = (0,)
    kernels = (_EXPAND_BACK,)

    def function(self) -> Callable[..., Any]:
        st, co = self.constants
        pull_back = _EXPAND_BACK.call

        def d_theta(theta: Any, d_flat: Any) -> Any:
            return pull_back(dense(theta), dense(d_flat), st, co)

        return d_theta


class Constrain(KernelOp):
    """From unconstrained coordinates to θ and the log Jacobian."""

    input_ranks = (1,)
    output_sizes = (0, None)
    kernels = (_CONSTRAIN,)

    def function(self) -> Callable[..., Any]:
        st, co = self.constants
        constrain = _CONSTRAIN.call

        def theta_and_jacobian(u: Any) -> Any:
            theta, log_jacobian = constrain(dense(u), st, co)
            return theta, np.array(log_jacobian)

        return theta_and_jacobian

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        given = [c if _connected(c) else out.zeros_like() for c, out in zip(cotangents, outputs, strict=True)]
        return [_ConstrainBack(*self.constants)(inputs[0], outputs[0], *given)]


class _ConstrainBack(KernelOp):
    input_ranks = (1, 1, 1, 0)
    output_sizes = (0,)
    kernels = (_CONSTRAIN_BACK,)

    def function(self) -> Callable[..., Any]:
        st, co = self.constants
        pull_back = _CONSTRAIN_BACK.call

        def d_u(u: Any, theta: Any, d_theta: Any, d_jacobian: Any) -> Any:
            return pull_back(dense(u), dense(theta), dense(d_theta), d_jacobian.item(), st, co)

        return d_u


class Unconstrain(KernelOp):
    input_ranks = (1,)
    output_sizes = (0,)
    kernels = (_UNCONSTRAIN,)

    def function(self) -> Callable[..., Any]:
        st, co = self.constants
        unconstrain = _UNCONSTRAIN.call

        def u(theta: Any) -> Any:
            return unconstrain(dense(theta), st, co)

        return u
