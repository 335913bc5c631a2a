"""The kernels as PyTensor Ops with hand-written gradients.

Each Op states its computation once, as a plain function that `perform` runs and that Numba compiles.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from numpy import ascontiguousarray as dense
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from vmem_bayes.graph.linking import Linked, compiled, fingerprint
from vmem_bayes.kernels import coordinates, likelihood, prior, recursion
from vmem_bayes.kernels.arrays import Series, longest_lag
from vmem_bayes.parameters.table import structure

Tensor = Any

VECTOR, MATRIX, _INTEGERS = types.float64[::1], types.float64[:, ::1], types.int64[::1]
STRUCTURE = numba.typeof(structure(1, (1, 0, 0), 0, "normal", ["gamma"], 0.0))
SERIES = types.NamedUniTuple(MATRIX, 3, Series)
COORDINATES = types.NamedTuple([_INTEGERS, *[VECTOR] * 3, *[types.int64] * 2], coordinates.Coordinates)
PRIOR_TABLE = types.NamedTuple([_INTEGERS, MATRIX, *[types.float64] * 3], prior.PriorTable)

ARRANGE = Linked(recursion.arrange, MATRIX, MATRIX, MATRIX, MATRIX, VECTOR, STRUCTURE)
_LIKELIHOOD = Linked(likelihood.log_likelihood, VECTOR, STRUCTURE, SERIES, VECTOR, VECTOR)
_JACOBIAN = Linked(likelihood.log_jacobian, MATRIX)
_PRIOR = Linked(prior.log_prior, VECTOR, STRUCTURE, COORDINATES, PRIOR_TABLE)
_EXPAND = Linked(coordinates.expand, VECTOR, STRUCTURE, COORDINATES)
_EXPAND_BACK = Linked(coordinates.pull_back_expand, VECTOR, VECTOR, STRUCTURE, COORDINATES)
_CONSTRAIN = Linked(coordinates.constrain, VECTOR, STRUCTURE, COORDINATES)
_CONSTRAIN_BACK = Linked(
    coordinates.pull_back_constrain, VECTOR, VECTOR, VECTOR, types.float64, STRUCTURE, COORDINATES
)
_UNCONSTRAIN = Linked(coordinates.unconstrain, VECTOR, STRUCTURE, COORDINATES)


class KernelOp(Op):
    """An Op over kernels. `constants` describe the model; data and parameters are inputs."""

    __props__ = ("key",)
    input_ranks: ClassVar[tuple[int, ...]]
    output_sizes: ClassVar[tuple[int | None, ...]]
    """For each output, the input whose first axis gives its length, or None for a scalar."""
    kernels: ClassVar[tuple[Linked, ...]]

    def __init__(self, *constants: Any) -> None:
        self.constants, self.key = constants, fingerprint(type(self).__name__, *constants)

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


def _connected(cotangent: Tensor) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class Arrange(KernelOp):
    """The kernels' view of the values, scale, signs, regressors and start, and each row's log Jacobian.

    It does not depend on the parameters, so PyTensor computes it once when the data are constants.
    """

    input_ranks, kernels = (2, 2, 2, 2, 1), (ARRANGE, _JACOBIAN)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, self._inputs(inputs), [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        (st,), (n, k) = self.constants, shapes[0]
        padded = (k, n + longest_lag(st))
        return [padded, padded, shapes[3][::-1], (n,)]

    def function(self) -> Callable[..., Any]:
        (st,), (arrange, log_jacobian) = self.constants, (k.call for k in self.kernels)

        def arranged(values: Any, scale: Any, signs: Any, exog: Any, start: Any) -> Any:
            data = arrange(dense(values), dense(scale), dense(signs), dense(exog), dense(start), st)
            return data.x, data.x_neg, data.exog, log_jacobian(dense(values))

        return arranged


class LogLikelihood(KernelOp):
    """The log density of each row and the gradient of their sum, from one pass.

    The inputs are the flat parameters and the outputs of `Arrange`.
    """

    input_ranks, output_sizes, kernels = (1, 2, 2, 2, 1), (4, 0), (_LIKELIHOOD,)

    def function(self) -> Callable[..., Any]:
        (st,), log_likelihood = self.constants, _LIKELIHOOD.call

        def rows_and_gradient(flat: Any, x: Any, x_neg: Any, exog: Any, jacobian: Any) -> Any:
            data, gradient = Series(dense(x), dense(x_neg), dense(exog)), np.empty(flat.size)
            return log_likelihood(
                dense(flat), st, data, np.ones(jacobian.size), gradient
            ) + jacobian, gradient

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

    input_ranks, output_sizes, kernels = (1, 1, 1, 2, 2, 2), (0,), (_LIKELIHOOD,)

    def function(self) -> Callable[..., Any]:
        (st,), log_likelihood = self.constants, _LIKELIHOOD.call

        def weighted(plain: Any, weights: Any, flat: Any, x: Any, x_neg: Any, exog: Any) -> Any:
            gradient, unequal = plain * weights[0], 0
            for t in range(weights.size):
                unequal += weights[t] != weights[0]
            if unequal:
                data = Series(dense(x), dense(x_neg), dense(exog))
                log_likelihood(dense(flat), st, data, dense(weights), gradient)
            return gradient

        return weighted


class LogPrior(KernelOp):
    """The log prior of θ and its gradient."""

    input_ranks, output_sizes, kernels = (1,), (None, 0), (_PRIOR,)

    def function(self) -> Callable[..., Any]:
        (st, co, table), log_prior = self.constants, _PRIOR.call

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
    """From θ to the flat parameters. The second input only gives their number."""

    input_ranks, output_sizes, kernels = (1, 1), (1,), (_EXPAND,)

    def function(self) -> Callable[..., Any]:
        (st, co), expand = self.constants, _EXPAND.call

        def flat(theta: Any, like: Any) -> Any:
            return expand(dense(theta), st, co)

        return flat

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        return [_ExpandBack(*self.constants)(inputs[0], cotangents[0]), inputs[1].zeros_like()]


class _ExpandBack(KernelOp):
    input_ranks, output_sizes, kernels = (1, 1), (0,), (_EXPAND_BACK,)

    def function(self) -> Callable[..., Any]:
        (st, co), pull_back = self.constants, _EXPAND_BACK.call

        def d_theta(theta: Any, d_flat: Any) -> Any:
            return pull_back(dense(theta), dense(d_flat), st, co)

        return d_theta


class Constrain(KernelOp):
    """From unconstrained coordinates to θ and the log Jacobian."""

    input_ranks, output_sizes, kernels = (1,), (0, None), (_CONSTRAIN,)

    def function(self) -> Callable[..., Any]:
        (st, co), constrain = self.constants, _CONSTRAIN.call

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
    input_ranks, output_sizes, kernels = (1, 1, 1, 0), (0,), (_CONSTRAIN_BACK,)

    def function(self) -> Callable[..., Any]:
        (st, co), pull_back = self.constants, _CONSTRAIN_BACK.call

        def d_u(u: Any, theta: Any, d_theta: Any, d_jacobian: Any) -> Any:
            return pull_back(dense(u), dense(theta), dense(d_theta), d_jacobian.item(), st, co)

        return d_u


class Unconstrain(KernelOp):
    input_ranks, output_sizes, kernels = (1,), (0,), (_UNCONSTRAIN,)

    def function(self) -> Callable[..., Any]:
        (st, co), unconstrain = self.constants, _UNCONSTRAIN.call

        def u(theta: Any) -> Any:
            return unconstrain(dense(theta), st, co)

        return u
