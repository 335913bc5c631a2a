"""A digest of the kernels' source. Machine code is only ever used with the source that it came from."""

import hashlib
from pathlib import Path

FOLDERS = ("kernels", "parts")
"""The kernels compile in the parts' constants, and their places in the registries of parts."""
_SOURCES = sorted(path for folder in FOLDERS for path in (Path(__file__).parents[2] / folder).rglob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()
