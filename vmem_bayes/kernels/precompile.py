"""On a first run, a second process compiles the kernels that the first will need last.

The two share nothing but the cache on disk. If the second is late or fails, the first compiles for itself.
"""

import atexit
import contextlib
import json
import subprocess
import sys

from numba import types

from vmem_bayes.kernels import jit, paths
from vmem_bayes.kernels.arrays import (
    CUBE,
    GENERATOR,
    INTEGER,
    INTEGERS,
    KERNEL_DATA,
    MATRIX,
    STRUCTURE,
    Structure,
)
from vmem_bayes.parts.copulas import INDEPENDENT

_PROGRAM = (
    "import json, sys; path, *codes = json.loads(sys.argv[1]); sys.path[:] = path; "
    f"from {__name__} import compile_ahead; compile_ahead(*codes)"
)
_PATHS = types.float64[:, :, :, ::1]
_started: list[subprocess.Popen[bytes]] = []


def compile_ahead(mean: int, copula: int) -> None:
    """In the order in which a fit and a forecast reach them. They are about half of the work."""
    if copula != INDEPENDENT:
        jit.compile_part("copula_log_density", copula)
    for name in ("log_prior", "adjoint", "pull_back_constrain", "pull_back_complete"):
        jit.compile_part(f"mean_{name}", mean)
    jit.compile_part("copula_draw", copula)
    signatures = [
        (paths.simulated_paths, GENERATOR, MATRIX, STRUCTURE, CUBE, MATRIX, INTEGERS, _PATHS, _PATHS, MATRIX),
        (paths.draw_innovations, GENERATOR, MATRIX, STRUCTURE, MATRIX, INTEGER, INTEGER),
        (paths.states_at, MATRIX, STRUCTURE, KERNEL_DATA, INTEGERS),
        (paths.states_after, MATRIX, STRUCTURE, MATRIX, MATRIX, MATRIX, MATRIX),
        (paths.noiseless_paths, MATRIX, STRUCTURE, CUBE, MATRIX, INTEGERS, CUBE, CUBE, INTEGER),
    ]
    for kernel, *arguments in signatures:
        kernel.compile(tuple(arguments))


def start_if_compiling(st: Structure) -> None:
    """Once. The caller must have a core to spare."""
    if _started or not (jit.is_filling_the_cache()) or getattr(sys, "frozen", False):
        return
    job = json.dumps([list(map(str, sys.path)), st.mean, st.copula])
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError, TypeError):
        command = [sys.executable, "-P", "-c", _PROGRAM, job]
        _started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))


@atexit.register
def _stop() -> None:
    for process in _started:
        process.terminate()
        process.wait()
