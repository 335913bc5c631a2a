"""Compiled functions borrow their arguments, and count no references to them.

A caller keeps its arguments alive until the call returns, so this is safe for any that are never assigned
to. Numba would count every array in a model's description on the way into and out of each step, which costs
time both to compile and to run.
"""

from collections import Counter
from functools import cached_property
from typing import Any

from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _BorrowingLower(Lower):
    @cached_property
    def _borrowed(self) -> set[str]:
        assignments = [one for block in self.blocks.values() for one in block.find_insts(ir.Assign)]
        counts = Counter(one.target.name for one in assignments)
        arguments = [one.target.name for one in assignments if isinstance(one.value, ir.Arg)]
        return {name for name in arguments if counts[name] == 1}

    def lower_assign(self, kind: Any, assignment: Any) -> Any:
        if assignment.target.name not in self._borrowed:
            return super().lower_assign(kind, assignment)
        argument = assignment.value
        given = self.typeof(f"arg.{argument.name}")
        return self.context.cast(self.builder, self.fnargs[argument.index], given, kind)

    def delvar(self, name: str) -> None:
        if name not in self._borrowed:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _BorrowingLowering(NativeLowering):
    _name = "vmem_bayes_lowering"
    lowering_class = _BorrowingLower


def borrow_arguments(passes: Any) -> None:
    """Change a pass manager of Numba's so that it does."""
    passes.passes = [
        (_BorrowingLowering if kind is NativeLowering else kind, description)
        for kind, description in passes.passes
    ]
    passes.finalize()
