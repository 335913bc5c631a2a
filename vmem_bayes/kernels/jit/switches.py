"""Calls to a part that is chosen at run time, and compiled only when it is first called.

A switch holds the address of one function for each entry of a registry of parts. An address is 0 until
compiled code first needs it and asks Python to fill it in. So one compilation of the likelihood serves every
model, and nobody waits for parts that they do not use.
"""

import ctypes
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vmem_bayes.kernels.jit import linking

_MOST_PARTS = 1024
_FAILED = 0
_INTERRUPTED = -1
_WORD = ir.IntType(64)
_SWITCHES: dict[str, "_Switch"] = {}


class _Switch:
    def __init__(
        self, name: str, find: Callable[[int], Any], returns: Any, arguments: tuple[Any, ...]
    ) -> None:
        self._symbol = f"vmem_bayes_{name}"
        self._find = find
        self._returns = returns
        self._arguments = arguments
        self._addresses = np.zeros(_MOST_PARTS, np.int64)
        self._loader = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self._load)
        add_symbol(f"{self._symbol}_addresses", self._addresses.ctypes.data)
        add_symbol(f"{self._symbol}_load", ctypes.cast(self._loader, ctypes.c_void_p).value)

    def compiled(self, code: int) -> Any:
        return linking.loaded(self._find(code), self._arguments, self._returns)

    def _load(self, code: int) -> int:
        """Compiled code calls this, so an exception has to travel as a number."""
        try:
            self._addresses[code] = linking.address(self.compiled(code))
        except KeyboardInterrupt:
            return _INTERRUPTED
        except Exception:
            traceback.print_exc()
            return _FAILED
        return int(self._addresses[code])

    def signature(self, typing_context: Any, given: tuple[Any, ...]) -> Any:
        pairs = zip(given, self._arguments, strict=True)
        if all(typing_context.can_convert(ours, theirs) is not None for ours, theirs in pairs):
            return self._returns(types.int64, types.StarArgTuple.from_types(given))
        return None

    def generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, packed = values
        table = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_WORD, []), f"{self._symbol}_addresses"
        )
        slot = builder.gep(builder.bitcast(table, _WORD.as_pointer()), [code])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            self._generate_load(context, builder, code)
        kind = context.call_conv.get_function_type(self._returns, self._arguments)
        function = builder.inttoptr(builder.load_atomic(slot, "monotonic", 8), kind.as_pointer())
        triples = zip(cgutils.unpack_tuple(builder, packed), signature.args[1], self._arguments, strict=True)
        arguments = [context.cast(builder, *triple) for triple in triples]
        return linking.call(context, builder, function, self._returns, self._arguments, arguments)

    def _generate_load(self, context: Any, builder: Any, code: Any) -> None:
        load = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_WORD, [_WORD]), f"{self._symbol}_load"
        )
        outcome = builder.call(load, [code])
        with builder.if_then(builder.icmp_signed("==", outcome, _WORD(_INTERRUPTED))):
            context.call_conv.return_user_exc(builder, KeyboardInterrupt, ())
        with builder.if_then(builder.icmp_signed("==", outcome, _WORD(_FAILED))):
            message = "A part of the model could not be compiled. The reason is printed above."
            context.call_conv.return_user_exc(builder, RuntimeError, (message,))


def compile_part(name: str, code: int) -> None:
    """Compile what the switch of this name calls for `code`, without calling it."""
    _SWITCHES[name].compiled(code)


def switch(name: str, find: Callable[[int], Any], returns: Any, *arguments: Any) -> Any:
    """A function `f(code, *arguments)` for compiled code, which calls the part `find(code)`."""
    table = _SWITCHES[name] = _Switch(name, find, returns, arguments)

    @intrinsic
    def call(typing_context: Any, code: Any, *given: Any) -> Any:
        signature = table.signature(typing_context, given)
        return signature and (signature, table.generate)

    return call
