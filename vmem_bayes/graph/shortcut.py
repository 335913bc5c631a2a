"""A short cut from θ to the flat vector, past the named variables of `to_pymc()`.

The series depend on θ through those variables, so that `pm.do` on any of them takes effect. That route has
dozens of small Ops, which take most of the time to compile. While no variable has been replaced, a rewrite
puts one kernel in its place.
"""

from collections.abc import Callable, Sequence
from typing import Any

from pytensor.compile.ops import ViewOp
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from vmem_bayes.graph.ops import Expand, KernelOp, Tensor


class _SameAsFirst(KernelOp):
    """Its first input. Any others are there for the rewrite to look at."""

    kernels = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, inputs, [inputs[0].type()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]]

    def function(self) -> Callable[..., Any]:
        def first(*values: Any) -> Any:
            return values[0].copy()

        return first

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], *[[False] for _ in node.inputs[1:]]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Any:
        return [cotangents[0], *[disconnected_type() for _ in inputs[1:]]]


class Original(_SameAsFirst):
    """A mark on the model's own value of a variable. Its constant is the variable's name."""


class Flat(_SameAsFirst):
    """The flat vector. Further inputs are the named variables that it was made from.

    The constants are the structure, the coordinates and the variables' names.
    """


def _is_original(variable: Tensor, name: str) -> bool:
    while variable.owner and isinstance(variable.owner.op, ViewOp):
        variable = variable.owner.inputs[0]
    return variable.owner is not None and variable.owner.op == Original(name)


@register_canonicalize
@node_rewriter([Flat])
def _take_short_cut(graph: Any, node: Apply) -> list[Tensor]:
    st, co, *names = node.op.constants
    flat, *variables = node.inputs
    if not all(map(_is_original, variables, names)):
        return [flat]
    # θ is no input, so that it drops out of a model in which every variable has been replaced.
    marked = Original("theta")
    for variable in ancestors([flat]):
        if variable.owner and variable.owner.op == marked:
            return [Expand(st, co)(variable)]
    return [flat]  # θ was a constant, and has been folded away.


@register_specialize
@node_rewriter([Original])
def _drop_mark(graph: Any, node: Apply) -> list[Tensor]:
    """This stage comes after the short cut's."""
    return [node.inputs[0]]
