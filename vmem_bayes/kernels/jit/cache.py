"""Machine code on disk. A cache that fails in any way costs time and nothing else.

Numba's own cache has an index that points to numbered files, and the two can fall out of step. Here each
file's name is a digest of all that the code depends on, its content carries a checksum, and it appears whole
or not at all. So processes, releases and kinds of CPU can share a folder without knowing of one another.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from vmem_bayes.kernels.jit.sources import SOURCE_DIGEST

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__, sys.version)
_missed = threading.Event()


def is_filling_the_cache() -> bool:
    return _missed.is_set()


@functools.cache
def announce() -> None:
    print(
        "vmem-bayes: compiling for this machine, which takes about half a minute. Later runs start at once.",
        file=sys.stderr,
    )


def _short_digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


class _Files:
    """The compiled forms of one function, a file for each key."""

    def __init__(self, folder: Path, name: str, source: str) -> None:
        self._folder = folder
        self._name = name
        self._source = source

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._name}-{self._source}-{key}.kernel"

    def load(self, key: str) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(key, payload) else None

    def save(self, key: str, data: Any) -> None:
        payload = dumps(data)
        unfinished = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            unfinished.write_bytes(self._checksum(key, payload) + payload)
            unfinished.replace(self._path(key))
        finally:
            unfinished.unlink(missing_ok=True)
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            if self._source not in path.name:
                path.unlink(missing_ok=True)

    def _checksum(self, key: str, payload: bytes) -> bytes:
        """It covers the name too, so a file under the wrong name is as good as none."""
        return hashlib.sha256(self._path(key).name.encode() + payload).digest()


class KernelCache(FunctionCache):
    """Numba's choice of folder and its way to serialise, with our files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        own_source = Path(inspect.getfile(sys.modules[function.__module__])).read_bytes()
        name = f"{function.__module__}.{function.__name__}"
        self._cache_file = _Files(Path(self.cache_path), name, _short_digest(SOURCE_DIGEST, own_source))

    def _index_key(self, signature: Any, codegen: Any) -> str:
        cpu = codegen.magic_tuple()
        checks = numba.config.BOUNDSCHECK
        return _short_digest(_described(signature), cpu, checks, _VERSIONS)

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            announce()
            _missed.set()
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


def _described(signature: Any) -> list[str]:
    """The argument types in words, which unlike their pickles are the same in every process."""
    return [str(argument) for argument in getattr(signature, "args", signature)]
