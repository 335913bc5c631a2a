"""Files opened by their content, whatever their names say, and only if they are small enough."""

import gzip
import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from vmem_bayes.data.files import bulk, text, workbooks
from vmem_bayes.data.files.cells import check_size, listing
from vmem_bayes.data.files.grids import from_records, reading
from vmem_bayes.data.files.layout import Table, find_table
from vmem_bayes.data.files.other_files import refuse_other_kinds
from vmem_bayes.data.time.numbered import STATA
from vmem_bayes.errors import FileFormatError, option

# Stata 13 and later open with a tag. Earlier ones give their format's number, the byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def load(
    path: Path, encoding: str | None, sheet: str | int | None, decimal: str | None, date_names: list[str]
) -> Table:
    """The table in a file, with its cells not yet interpreted."""
    check_size(path.stat().st_size)
    data = _unpack(path.read_bytes())
    if data.startswith(b"PK\x03\x04"):
        return _in_workbook(*workbooks.read_xlsx(data, sheet), date_names)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _in_workbook(*workbooks.read_xls(data, sheet), date_names)
    if sheet is not None:
        raise FileFormatError(f"this is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
    if data.startswith(b"PAR1"):
        return _parquet(data)
    if _STATA.match(data):
        return _stata(data)
    refuse_other_kinds(data)
    data = text.as_utf8(data, encoding)
    if decimal != "," and (clean := bulk.read_clean(data, date_names)) is not None:
        return clean
    content = text.decode(data, "utf-8")
    separator = text.find_separator(content)
    table = find_table(from_records(text.records(content, separator), "line"), date_names)
    table.comma_separated = separator == ","
    return table


def _in_workbook(grid: pd.DataFrame, epoch: str, date_names: list[str]) -> Table:
    return replace(find_table(grid, date_names), epoch=epoch)


def _unpack(data: bytes) -> bytes:
    """The content of a gzip file or of a zip of one file. Anything else, workbooks too, is left as it is."""
    if data.startswith(b"\x1f\x8b"):
        with reading("gzip"), gzip.open(io.BytesIO(data)) as stream:
            # The size in the trailer wraps at 4 GB and covers one member only, so count without keeping.
            size = 0
            while block := stream.read(1 << 22):
                check_size(size := size + len(block))
            data = gzip.decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with reading("xlsx or zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "xl/workbook.xml" in names:
                return data
            if len(names) > 1 or not names[0].lower().endswith((".csv", ".tsv", ".txt")):
                raise FileFormatError(f"this archive holds {listing(names)}. Save one table as xlsx or CSV.")
            data = archive.read(names[0])
    return data


def _parquet(data: bytes) -> Table:
    import pyarrow.parquet as pq

    with reading("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        # Repeated values take next to no room even uncompressed, so count the cells as well.
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns))
        frame = file.read().to_pandas()
    return Table.from_frame(frame)


def _stata(data: bytes) -> Table:
    with reading("Stata"):
        frame = pd.read_stata(io.BytesIO(data))
    return replace(Table.from_frame(frame), epoch=STATA)
