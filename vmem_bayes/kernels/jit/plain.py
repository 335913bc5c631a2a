"""The back end that uses only Numba's public interface. See the folder's docstring for each name.

It caches nothing, because Numba's cache does not notice a change to a step in another file. Under
NUMBA_DISABLE_JIT=1 the same code runs as Python.
"""

import ctypes
import functools
import math as python_math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import get_cython_function_address
from scipy import special

Function = Callable[..., Any]

# Python's functions raise where compiled ones return NaN or an infinity, as NumPy's do.
_LIKE_COMPILED = SimpleNamespace(
    **{
        name: getattr(np, name)
        for name in ("copysign", "exp", "expm1", "log", "log1p", "sqrt", "inf", "nan", "pi")
    },
    erf=special.erf,
    erfc=special.erfc,
    lgamma=special.gammaln,
)
math = _LIKE_COMPILED if numba.config.DISABLE_JIT else python_math

step = ordered_step = subkernel = numba.njit(error_model="numpy")


def kernel(function: Function) -> Any:
    return np.errstate(all="ignore")(function) if numba.config.DISABLE_JIT else step(function)


@step
def bits_of(x: float) -> Any:
    return np.float64(x).view(np.int64)


@step
def from_bits(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@step
def fixed_tuple(values: Any, length: int) -> Any:
    """An array serves as well, only more slowly."""
    return values


def from_scipy(name: str) -> Any:
    address = get_cython_function_address("scipy.special.cython_special", name)
    return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(address)


def switch(name: str, find: Callable[[int], Any], returns: Any, *arguments: Any) -> Any:
    """Each call goes through Python, which compiles the part when it is first needed."""
    found = functools.cache(find)

    def in_python(code: int, *values: Any) -> Any:
        return found(code)(*values)

    def without_result(code: int, *values: Any) -> None:
        with numba.objmode():
            in_python(code, *values)

    def with_result(code: int, *values: Any) -> Any:
        with numba.objmode(result=returns):
            result = in_python(code, *values)
        return result

    if numba.config.DISABLE_JIT:
        return in_python
    return step(without_result if returns == types.void else with_result)


class Linked:
    """A graph compiles the kernel into itself."""

    def __init__(self, kernel: Any, *arguments: Any) -> None:
        self.call = kernel

    def load(self) -> None:
        pass


def c_function(function: Function, record: tuple[Any, ...], *arguments: Any) -> None:
    """There is none: passing a record to C takes Numba's internal layout."""


def bound(kernel: Any, record: tuple[Any, ...], members: tuple[Any, ...], *arguments: Any) -> Function:
    """A tuple of one stands in for the pointer."""
    return functools.partial(kernel, (record,))


def is_filling_the_cache() -> bool:
    """This back end has none."""
    return False


def compile_part(name: str, code: int) -> None:
    """Without a cache there is nothing to gain from compiling early."""
