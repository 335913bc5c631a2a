"""How many threads the package uses.

BLAS is kept to one while the package computes. On matrices this small its threads only fight each other and
the sampler's, and their number would change the last digits of a result from one executor to the next.
"""

import functools
import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

_lock = threading.Lock()
_counts_before: list[int] = []
_users = 0


def usable_cores() -> int:
    """Those that the process may run on. A worker, be it a thread or a process, has only its own."""
    if multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # threadpoolctl obeys only the thread that last set OpenBLAS's count, until that thread lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""
    global _users
    with _lock:
        if _users == 0:
            _counts_before[:] = [library.num_threads for library in _libraries()]
            _set_threads([1] * len(_counts_before))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _set_threads(_counts_before)
