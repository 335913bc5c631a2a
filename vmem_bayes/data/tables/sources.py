"""Files opened by their content, whatever their names say, and only if they are small enough."""

import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import batched, chain, islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from vmem_bayes.data.tables import text
from vmem_bayes.data.tables.cells import check_size, listing, tidy
from vmem_bayes.data.tables.dates import is_date
from vmem_bayes.data.tables.layout import Table, find_table
from vmem_bayes.data.tables.numbers import is_number
from vmem_bayes.errors import FileFormatError, VMEMError

type Records = Iterable[tuple[int, list[str]]]

_PADDING = " \t\n\xa0\u2009\u200b\u202f\u3000"


def load(path: Path, encoding: str | None, sheet: str | int | None, date_names: list[str]) -> Table:
    """The table in a file, with its cells not yet interpreted."""
    check_size(path.stat().st_size)
    data = _unpack(path.read_bytes())
    if data.startswith(b"PK\x03\x04"):
        return find_table(_workbook(data, sheet), date_names)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileFormatError("this is an old .xls workbook or has a password. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise FileFormatError("this is not an xlsx workbook, so it has no sheets. Leave out sheet=.")
    if data.startswith(b"PAR1"):
        return _parquet(data)
    content = text.decode(data, encoding)
    separator = text.find_separator(content)
    table = find_table(_grid(text.records(content, separator), "line"), date_names)
    table.comma_separated = separator == ","
    return table


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Give one error for the many that libraries raise on a damaged file."""
    try:
        yield
    except VMEMError:
        raise
    except (
        *(OSError, EOFError, ValueError, LookupError, TypeError, SyntaxError, RuntimeError),
        *(zlib.error, zipfile.BadZipFile, pa.ArrowException),
    ) as error:
        cause = " ".join(str(error).split())
        raise FileFormatError(f"this {kind} file is damaged ({cause}). Save or fetch it again.") from error


def _unpack(data: bytes) -> bytes:
    """The content of a gzip file or of a zip of one file. Anything else, workbooks too, is left as it is."""
    if data.startswith(b"\x1f\x8b"):
        with _reading("gzip"), gzip.open(io.BytesIO(data)) as stream:
            # The size in the trailer wraps at 4 GB and covers one member only, so count without keeping.
            size = 0
            while block := stream.read(1 << 22):
                check_size(size := size + len(block))
            data = gzip.decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with _reading("xlsx or zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "xl/workbook.xml" in names:
                return data
            if len(names) > 1 or not names[0].lower().endswith((".csv", ".tsv", ".txt")):
                raise FileFormatError(f"this archive holds {listing(names)}. Save one table as xlsx or CSV.")
            data = archive.read(names[0])
    return data


def _grid(records: Records, unit: str) -> pd.DataFrame:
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
    return grid.apply(lambda cells: cells.astype("str").str.strip(_PADDING))


def _workbook(data: bytes, sheet: str | int | None) -> pd.DataFrame:
    import openpyxl

    with _reading("xlsx"), warnings.catch_warnings():
        # These concern styles and extensions that would be lost if the workbook were saved again.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
            page = _choose_sheet(book.worksheets, sheet)
            grid = _grid(_sheet_records(page), "row").fillna("")
            if (grid == "").any(axis=None):
                with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as formulas:
                    _check_calculated(page, formulas[page.title])
    return grid


def _check_calculated(values: Any, formulas: Any) -> None:
    """A formula that no spreadsheet has calculated has no value, and would pass for an empty cell."""
    formulas.reset_dimensions()
    for shown, written in zip(chain.from_iterable(values), chain.from_iterable(formulas), strict=True):
        if written.data_type == "f" and shown.value is None and shown.data_type == "n":
            raise FileFormatError(
                f"cell {written.coordinate} is a formula with no saved value. "
                "Open the workbook in a spreadsheet and save it again."
            )


def _choose_sheet(pages: list[Any], sheet: str | int | None) -> Any:
    titles = listing(page.title for page in pages)
    if sheet is not None:
        for number, page in enumerate(pages):
            if sheet == number or (isinstance(sheet, str) and tidy(sheet) == tidy(page.title)):
                return page
        raise FileFormatError(f"there is no sheet {sheet!r}. Pass sheet= with one of {titles}.")
    tables = [page for page in pages if _holds_table(page)]
    if len(tables) > 1:
        raise FileFormatError(f"several sheets hold a table. Pass sheet= with one of {titles}.")
    return (tables or pages)[0]


def _holds_table(page: Any) -> bool:
    rows = islice(_sheet_records(page), 200)
    return any(sum(is_date(cell) or is_number(cell) for cell in row) > 1 for _, row in rows)


def _sheet_records(page: Any) -> Records:
    page.reset_dimensions()  # Some programs declare a smaller range than they fill.
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        if any(value is not None for value in row):
            yield number, [_spell(value) for value in row]


def _spell(value: object) -> str:
    """A typed cell as text that can be read in one way only: 1.234 is 1234e-3, with no mark to mistake."""
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return str(int(value))
        case float():
            sign, digits, exponent = Decimal(repr(value)).as_tuple()
            return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        case datetime() if value.time() == time():
            return str(value.date())
        case timedelta() if value.days == 0:
            return str((datetime.min + value).time())
    return str(value)


def _parquet(data: bytes) -> Table:
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        # Repeated values take next to no room even uncompressed, so count the cells as well.
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns))
        frame = file.read().to_pandas()
    return Table.from_frame(frame)
