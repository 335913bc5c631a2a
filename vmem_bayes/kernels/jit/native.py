"""The back end that links kernels by name and caches them. See the folder's docstring for each name."""

import functools
import math as math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, get_cython_function_address, intrinsic, overload, unbox
from numba.np.unsafe.ndarray import to_fixed_tuple

from vmem_bayes.kernels.jit import linking
from vmem_bayes.kernels.jit.cache import KernelCache, announce
from vmem_bayes.kernels.jit.cache import is_filling_the_cache as is_filling_the_cache
from vmem_bayes.kernels.jit.switches import compile_part as compile_part
from vmem_bayes.kernels.jit.switches import switch as switch

Function = Callable[..., Any]

# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_REORDER = {"contract", "reassoc", "nsz"}


def _compile(function: Function, code: type = linking.StepCode, **options: Any) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True} | options
    pipeline = linking.pipeline(function, code)
    return numba.njit(error_model="numpy", pipeline_class=pipeline, **options)(function)


def _cached(function: Function, **options: Any) -> Any:
    compiled = _compile(function, linking.KernelCode, fastmath=_REORDER, **options)
    linking.KERNELS[linking.full_name(function)] = compiled
    try:
        compiled._cache = KernelCache(function)
    except (RuntimeError, OSError, TypeError):  # No folder is writable, or the source is not in a file.
        announce()
    return compiled


def _as_writable(kind: Any) -> Any:
    """To Numba a read-only array is another type. Kernels write only to arrays that were made for them."""
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_as_writable(member) for member in kind], kind.instance_class)
    return kind


def _type_of(value: Any) -> Any:
    return _as_writable(numba.typeof(value))


def kernel(function: Function) -> Any:
    compiled = _cached(function, no_cpython_wrapper=False, nogil=True)
    compiled._compile_for_args = lambda *values: compiled.compile(tuple(map(_type_of, values)))
    return compiled


subkernel = _cached
step = functools.partial(_compile, fastmath=_REORDER)
ordered_step = functools.partial(_compile, fastmath={"contract"})
fixed_tuple = to_fixed_tuple


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


bits_of = from_bits = _reinterpret


def from_scipy(name: str) -> Any:
    """One of SciPy's functions of one number, as `f(x, 0)`.

    It is called by symbol, so callers can be cached.
    """
    add_symbol(f"vmem_bayes_{name}", get_cython_function_address("scipy.special.cython_special", name))
    return types.ExternalFunction(f"vmem_bayes_{name}", types.float64(types.float64, types.intc))


class Linked:
    """A kernel that a compiled PyTensor graph can call without compiling it again.

    Numba copies a callee into every caller and optimises it anew, and PyTensor stacks several callers on each
    Op. For the likelihood that is minutes. `call` works in Python, and in compiled code once `load` has run.
    """

    def __init__(self, kernel: Any, *arguments: Any) -> None:
        self._kernel = kernel
        self._arguments = arguments
        self._symbol = f"vmem_bayes_{linking.full_name(kernel.py_func)}"

        def call(*values: Any) -> Any:
            return kernel(*values)

        @intrinsic
        def by_symbol(typing_context: Any, values: Any) -> Any:
            return self.load()(values), self._generate

        overload(call)(lambda *values: lambda *values: by_symbol(values))
        self.call: Function = call

    def load(self) -> Any:
        """Publish the kernel's symbol. Returns its result's type."""
        compiled = linking.loaded(self._kernel, self._arguments)
        add_symbol(self._symbol, linking.address(compiled))
        return compiled.signature.return_type

    def _generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Callers pass C-contiguous arrays. Whether they are read-only does not show at this level."""
        returns = signature.return_type
        kind = context.call_conv.get_function_type(returns, self._arguments)
        function = cgutils.get_or_insert_function(builder.module, kind, self._symbol)
        return linking.call(
            context, builder, function, returns, self._arguments, cgutils.unpack_tuple(builder, values[0])
        )


def _words(value: Any) -> list[int]:
    """A value as Numba lays it out. Arrays get no owner, so threads share no reference count."""
    if isinstance(value, tuple):
        return [word for member in value for word in _words(member)]
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    return [np.array(value).view(np.int64).item()]


def c_function(function: Function, record: tuple[Any, ...], *arguments: Any) -> tuple[int, np.ndarray]:
    """The address of `function` for C, and the memory to pass after `arguments` as a pointer to `record`.

    `record` holds arrays and 64-bit numbers, and must outlive every call.
    """
    name = linking.full_name(function)
    dispatcher = linking.KERNELS.get(name) or _cached(function, no_cfunc_wrapper=False)
    compiled = linking.loaded(dispatcher, (*arguments, types.CPointer(_type_of(record))))
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
    return int(address), np.array(_words(record), dtype=np.int64)


@unbox(types.CPointer)
def _pointer_from_address(kind: Any, address: Any, c: Any) -> Any:
    return NativeValue(c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(kind)))


def bound(kernel: Any, record: tuple[Any, ...], members: tuple[Any, ...], *arguments: Any) -> Function:
    """The kernel with its first argument, a pointer, set to `record`.

    Checking, unpacking and counting references to a model's arrays would take much of each gradient. So
    nothing checks that `record` has the types `members`, or that later calls pass those of `arguments`.
    """
    entry_point = linking.loaded(kernel, (types.CPointer(types.Tuple(members)), *arguments)).entry_point
    memory = np.array(_words(record), dtype=np.int64)
    call = functools.partial(entry_point, memory.ctypes.data)
    vars(call)["kept alive"] = record, memory
    return call
