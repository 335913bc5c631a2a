"""Keys for PyTensor's cache of compiled graphs."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from vmem_bayes.kernels.jit import SOURCE_DIGEST, Linked

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_FOLDER_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


def _plain(part: Any) -> Any:
    if isinstance(part, np.ndarray):
        return part.shape, part.tolist()
    return [_plain(item) for item in part] if isinstance(part, tuple) else part


def fingerprint(*parts: Any) -> str:
    """A key that changes with `parts`, the package's source, and the back end that links kernels."""
    return hashlib.sha256(
        repr((SOURCE_DIGEST, _FOLDER_DIGEST, Linked.__module__, _plain(parts))).encode()
    ).hexdigest()
