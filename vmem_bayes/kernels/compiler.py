"""The decorators that compile kernels and their steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numba

from vmem_bayes.kernels.backend import KernelCode, PackageCache, StepCode, announce, pipeline

Compiled = Callable[..., Any]

# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_REORDER = {"contract", "reassoc", "nsz"}


def _compile(function: Compiled, code: type = StepCode, counted: bool = True, **options: Any) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": counted} | options
    compiled = numba.njit(error_model="numpy", pipeline_class=pipeline(function, code), **options)(function)
    # Left alone, Numba compiles a function again for every literal that it is called with.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return compiled


def _cached(function: Compiled, **options: Any) -> Compiled:
    compiled = _compile(function, KernelCode, fastmath=_REORDER, **options)
    try:
        compiled._cache = PackageCache(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        announce()
    return compiled


def kernel(function: Compiled) -> Compiled:
    """Compile a function that Python calls: cached on disk where possible, and free of the GIL."""
    return _cached(function, no_cpython_wrapper=False, nogil=True)


def callback(function: Compiled) -> Compiled:
    """Compile a kernel that C calls."""
    return _cached(function, no_cfunc_wrapper=False)


def step(function: Compiled) -> Compiled:
    """Compile a function that only kernels call."""
    return _compile(function, fastmath=_REORDER)


def leaf(function: Compiled) -> Compiled:
    """Compile a step that counts no references, so it may neither make, return nor be returned an array."""
    return _compile(function, counted=False, fastmath=_REORDER)


def finite_leaf(function: Compiled) -> Compiled:
    """Compile a leaf that sees only finite numbers, which lets its comparisons vectorise."""
    return _compile(function, counted=False, fastmath=True)


def ordered_step(function: Compiled) -> Compiled:
    """Compile a step whose accuracy depends on the order of its operations."""
    return _compile(function, fastmath={"contract"})


def inlined_step(function: Compiled) -> Compiled:
    """Compile an ordered step into its callers, so that their loops vectorise."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def switch(functions: Sequence[Any]) -> Compiled:
    """Join steps of one signature into `f(code, *args)`, which calls `functions[code](*args)`.

    Numba cannot cache code that indexes a table of functions, so the branches are written out.
    """
    first = functions[0].py_func
    arguments = ", ".join(first.__code__.co_varnames[: first.__code__.co_argcount])
    branches = [f"    if code == {i}: return case{i}({arguments})" for i in range(1, len(functions))]
    source = [f"def switch_{first.__name__}(code, {arguments}):", *branches, f"    return case0({arguments})"]
    scope: dict[str, Any] = {f"case{i}": function for i, function in enumerate(functions)}
    scope["__name__"] = __name__
    exec("\n".join(source), scope)
    return step(scope[f"switch_{first.__name__}"])
