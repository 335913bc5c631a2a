"""Whether Numba's internals are the ones that the native back end was written for."""

import functools
import importlib
import os

import numba

TESTED_VERSION = "0.68"
_INTERNALS = {
    "numba.core.caching": ["FunctionCache._index_key", "FunctionCache._load_overload"],
    "numba.core.cgutils": ["get_or_insert_function", "if_unlikely", "unpack_tuple"],
    "numba.core.codegen": [
        "JITCodeLibrary._finalize_final_module",
        "JITCodeLibrary._optimize_final_module",
        "JITCodeLibrary.add_linking_library",
    ],
    "numba.core.compiler": ["Compiler"],
    "numba.core.dispatcher": ["Dispatcher._compile_for_args"],
    "numba.core.serialize": ["dumps"],
    "numba.np.unsafe.ndarray": ["to_fixed_tuple"],
    "llvmlite.binding": ["Linkage", "add_symbol"],
}


def why_not_native() -> str | None:
    """The reason to use the plain back end, if there is one."""
    if numba.config.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT is set"
    if os.environ.get("VMEM_BAYES_PLAIN_NUMBA", "0") != "0":
        return "VMEM_BAYES_PLAIN_NUMBA is set"
    if not numba.__version__.startswith(f"{TESTED_VERSION}."):
        return f"it was tested with Numba {TESTED_VERSION} and finds {numba.__version__}"
    for module, names in _INTERNALS.items():
        for name in names:
            try:
                functools.reduce(getattr, name.split("."), importlib.import_module(module))
            except (ImportError, AttributeError):
                return f"this Numba lacks {module}.{name}"
    return None
