"""What Numba's options cannot say: when the cache is stale, and how kernels and steps are linked.

Each kernel is one piece of machine code, with private copies of its steps, that calls other kernels by name.
So nothing is optimised twice, and a kernel gives the same bits in every process, compiled or loaded.
"""

import functools
import hashlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage, add_symbol
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_FOLDER = Path(__file__).parent
_SOURCES = [*sorted(_FOLDER.rglob("*.py")), _FOLDER.parent / "parts" / "families.py"]
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


@functools.cache
def announce() -> None:
    print("vmem-bayes: compiling for this machine. Later runs start at once.", file=sys.stderr)


class PackageCache(FunctionCache):
    """Numba's disk cache, made stale by a change to any kernel and not only to the function's own file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = SOURCE_DIGEST

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            announce()
        return loaded


def _loaded(kernel: Any, signature: tuple[Any, ...]) -> Any:
    kernel.compile(signature)
    return kernel.overloads[signature]


def c_address(callback: Any, *signature: Any) -> int:
    """Compile or load a callback, and say where C finds it."""
    compiled = _loaded(callback, signature)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name))


def publish(kernel: Any, signature: tuple[Any, ...], symbol: str) -> Any:
    """Compile or load a kernel, for other code to call as `symbol`. Returns the type of its result."""
    compiled = _loaded(kernel, signature)
    add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return compiled.signature.return_type


def _kernel(name: str) -> Any:
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(module), function)


def _publish_named(name: str, signature: tuple[Any, ...], symbol: str) -> None:
    publish(_kernel(name), signature, symbol)


class _Code(JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        """Take in a step. For a kernel, only note in the cache that it must be loaded first."""
        if isinstance(library, StepCode) or not library.name.startswith(f"{__package__}."):
            super().add_linking_library(library)
            return
        for signature, compiled in _kernel(library.name).overloads.items():
            if compiled.library is library:
                symbol = compiled.fndesc.llvm_func_name
                self._reload_init.add(functools.partial(_publish_named, library.name, signature, symbol))


class KernelCode(_Code):
    def _optimize_final_module(self) -> None:
        # Copies of a step order their sums differently, and the loader swaps any two that share a name.
        # Internal linkage would not do: it leaves the name in the object file.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.private
        super()._optimize_final_module()


class StepCode(_Code):
    """A step never runs on its own, so it is neither optimised nor loaded."""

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
            library = code(context.codegen(), f"{function.__module__}.{function.__name__}")
            library.enable_object_caching()
            super().__init__(typing_context, context, library, *rest)

    return Pipeline
