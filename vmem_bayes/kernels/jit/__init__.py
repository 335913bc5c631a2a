"""How kernels are compiled. Nothing outside this folder touches Numba's internals.

There are two back ends with the same names. `native` links kernels to one another and caches them on disk,
which takes private parts of Numba. `plain` uses only its public interface, and compiles in every process.

| Decorator | For a function that |
|---|---|
| `kernel` | Python calls |
| `subkernel` | only compiled code calls, and that is compiled once: through a `switch`, or to be shared |
| `step` | only compiled code calls. It is copied into its callers |
| `ordered_step` | is a step that loses accuracy if its operations are reordered |

Compiled code takes `math` from here, so that it also runs as plain Python under NUMBA_DISABLE_JIT=1.
"""

import importlib
import sys
from typing import Any

from vmem_bayes.kernels.jit.requirements import why_not_native
from vmem_bayes.kernels.jit.sources import SOURCE_DIGEST as SOURCE_DIGEST

_reason = why_not_native()
if _reason:
    print(f"vmem-bayes: {_reason}, so it runs on plain Numba, which is slower.", file=sys.stderr)
_backend: Any = importlib.import_module(f"{__name__}.{'plain' if _reason else 'native'}")

kernel = _backend.kernel
subkernel = _backend.subkernel
step = _backend.step
ordered_step = _backend.ordered_step
switch = _backend.switch
compile_part = _backend.compile_part
is_filling_the_cache = _backend.is_filling_the_cache
Linked = _backend.Linked
bound = _backend.bound
c_function = _backend.c_function
from_scipy = _backend.from_scipy
bits_of = _backend.bits_of
from_bits = _backend.from_bits
fixed_tuple = _backend.fixed_tuple
math = _backend.math
