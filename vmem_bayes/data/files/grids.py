"""A grid of text cells, as the readers of text files and workbooks all make it."""

import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import batched, zip_longest

import pandas as pd
import pyarrow as pa

from vmem_bayes.data.files.cells import PADDING, check_size
from vmem_bayes.errors import FileFormatError, VMEMError

type Records = Iterable[tuple[int, list[str]]]


def from_records(records: Records, unit: str) -> pd.DataFrame:
    """Trimmed text cells by line. A cell past the end of a short record is NaN, an empty one is ''."""
    blocks = []
    height = 0
    width = 0
    for batch in batched(records, 5000):
        lines = [line for line, _ in batch]
        rows = [row for _, row in batch]
        height = height + len(rows)
        width = max(width, *map(len, rows))
        check_size(4 * height * width)
        blocks.append(pd.DataFrame(dict(enumerate(zip_longest(*rows))), index=lines, dtype="str"))
    if not blocks:
        raise FileFormatError("the file is empty. It needs a header row and rows of data.")
    grid = pd.concat(blocks).rename_axis(unit)
    return grid.apply(lambda cells: cells.astype("str").str.strip(PADDING))


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Give one error for the many that libraries raise on a damaged file."""
    try:
        yield
    except VMEMError:
        raise
    except (
        *(OSError, EOFError, ValueError, LookupError, TypeError, SyntaxError, RuntimeError),
        *(AssertionError, struct.error, zlib.error, zipfile.BadZipFile, pa.ArrowException),
    ) as error:
        cause = " ".join(str(error).split())
        raise FileFormatError(f"this {kind} file is damaged ({cause}). Save or fetch it again.") from error
