"""Let compiled PyTensor graphs call the kernels without compiling them again.

Numba copies a callee into every caller and optimises it anew, and PyTensor stacks several callers on each Op.
For the likelihood that is minutes. Called by symbol, a kernel is compiled once for all graphs.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, overload

from vmem_bayes.kernels.backend import SOURCE_DIGEST, publish

_FOLDER_DIGEST = hashlib.sha256(
    b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


def fingerprint(*parts: Any) -> str:
    """A key for PyTensor's cache that changes with `parts` and with the package's source."""

    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return part.shape, part.tolist()
        return [plain(item) for item in part] if isinstance(part, tuple) else part

    return hashlib.sha256(repr((SOURCE_DIGEST, _FOLDER_DIGEST, plain(parts))).encode()).hexdigest()


def _writable(value: Any) -> Any:
    """PyTensor's constants are read-only, which to Numba would be another type to compile for."""
    if isinstance(value, tuple):
        return type(value)(*map(_writable, value))
    return np.require(value, requirements=["C", "W"]) if isinstance(value, np.ndarray) else value


class Linked:
    """A kernel with one signature. `call` works in Python, and in compiled code once `load` has run."""

    def __init__(self, kernel: Any, *signature: Any) -> None:
        self._kernel, self._signature, self._symbol = kernel, signature, f"vmem_bayes_{kernel.__name__}"

        def call(*arguments: Any) -> Any:
            return kernel(*map(_writable, arguments))

        @intrinsic
        def by_symbol(typing_context: Any, arguments: Any) -> Any:
            return self.load()(arguments), self._generate

        overload(call)(lambda *arguments: lambda *arguments: by_symbol(arguments))
        self.call: Callable[..., Any] = call

    @functools.cache  # noqa: B019 - instances live as long as their module
    def load(self) -> Any:
        """Publish the kernel's symbol. Returns its result's type."""
        return publish(self._kernel, self._signature, self._symbol)

    def _generate(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Callers pass C-contiguous arrays. Whether they are read-only does not show at this level."""
        result, convention = signature.return_type, context.call_conv
        kind = convention.get_function_type(result, self._signature)
        function = cgutils.get_or_insert_function(builder.module, kind, self._symbol)
        values = cgutils.unpack_tuple(builder, arguments[0])
        status, value = convention.call_function(builder, function, result, self._signature, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value


def compiled(function: Callable[..., Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
