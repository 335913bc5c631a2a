"""How kernels and steps are linked.

Each kernel is one piece of machine code, with private copies of its steps, that calls other kernels by name.
So nothing is optimised twice, and a kernel gives the same bits in every process, compiled or loaded.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage, add_symbol
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

KERNELS: dict[str, Any] = {}
"""Every kernel's dispatcher, by its full name."""


def full_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def loaded(kernel: Any, arguments: tuple[Any, ...], returns: Any = None) -> Any:
    """Compile or load a kernel for these types."""
    kernel.compile(arguments if returns is None else returns(*arguments))
    return kernel.overloads[arguments]


def address(compiled: Any) -> int:
    """Where other compiled code finds it."""
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _publish(name: str, arguments: tuple[Any, ...], symbol: str) -> None:
    add_symbol(symbol, address(loaded(KERNELS[name], arguments)))


def call(context: Any, builder: Any, function: Any, returns: Any, arguments: Any, values: Any) -> Any:
    """Write a call to a compiled function, and pass on any exception that it raises."""
    status, value = context.call_conv.call_function(builder, function, returns, arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return value


class _Code(JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        """Take in a step. For a kernel, only note in the cache that it must be loaded first."""
        if isinstance(library, StepCode) or library.name not in KERNELS:
            super().add_linking_library(library)
            return
        for arguments, compiled in KERNELS[library.name].overloads.items():
            if compiled.library is library:
                symbol = compiled.fndesc.llvm_func_name
                self._reload_init.add(functools.partial(_publish, library.name, arguments, symbol))


class KernelCode(_Code):
    def _optimize_final_module(self) -> None:
        # Copies of a step order their sums differently, and the loader swaps any two that share a name.
        # Internal linkage would not do: it leaves the name in the object file.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.private
        super()._optimize_final_module()


class StepCode(_Code):
    """A step never runs on its own, so it is only tidied, and never loaded."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def pipeline(function: Callable[..., Any], code: type[_Code]) -> type:
    """Numba's compiler, writing into `code`."""

    class Pipeline(Compiler):
        def __init__(self, typing_context: Any, context: Any, _: Any, *rest: Any) -> None:
            library = code(context.codegen(), full_name(function))
            library.enable_object_caching()
            super().__init__(typing_context, context, library, *rest)

    return Pipeline
