"""A digest of the kernels' source. Machine code is only ever used with the source that it came from."""

import hashlib
from pathlib import Path

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()
