"""Excel workbooks, new and old, as grids of text."""

import io
import warnings
from contextlib import closing
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import pandas as pd

from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.files.dates import is_date
from vmem_bayes.data.files.grids import Records, from_records, reading
from vmem_bayes.data.files.numbers import is_number
from vmem_bayes.data.time.numbered import OLD_MAC_SPREADSHEET, SPREADSHEET
from vmem_bayes.errors import FileFormatError, option


def read_xlsx(data: bytes, sheet: str | int | None) -> tuple[pd.DataFrame, str]:
    """The cells of one sheet, and the day from which the workbook counts dates."""
    import openpyxl

    with reading("xlsx"), warnings.catch_warnings():
        # These concern styles and extensions that would be lost if the workbook were saved again.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
            pages = {page.title: _sheet_records(page) for page in book.worksheets}
            page = book[_choose_sheet(pages, sheet)]
            grid = from_records(_sheet_records(page), "row").fillna("")
            if (grid == "").any(axis=None):
                with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as formulas:
                    _check_calculated(page, formulas[page.title])
    return grid, str(book.epoch.date())


def read_xls(data: bytes, sheet: str | int | None) -> tuple[pd.DataFrame, str]:
    """The same in the format of Excel 97 to 2003."""
    import xlrd

    with reading("xls"):
        try:
            book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
        except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
            raise FileFormatError(
                f"this xls file is damaged or has a password ({error}). Save it as plain xlsx or CSV."
            ) from error
        pages = {page.name: _old_sheet_records(page) for page in book.sheets()}
        page = book.sheet_by_name(_choose_sheet(pages, sheet))
        grid = from_records(_old_sheet_records(page), "row").fillna("")
    return grid, OLD_MAC_SPREADSHEET if book.datemode else SPREADSHEET


def _old_sheet_records(page: Any) -> Records:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, page.book.datemode)
            return stamp.time() if cell.value < 1 else stamp
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for number, row in enumerate(page.get_rows(), 1):
        yield number, [_spell(value(cell)) for cell in row]


def _check_calculated(values: Any, formulas: Any) -> None:
    """A formula that no spreadsheet has calculated has no value, and would pass for an empty cell."""
    formulas.reset_dimensions()
    for shown, written in zip(chain.from_iterable(values), chain.from_iterable(formulas), strict=True):
        if written.data_type == "f" and shown.value is None and shown.data_type == "n":
            raise FileFormatError(
                f"cell {written.coordinate} is a formula with no saved value. "
                "Open the workbook in a spreadsheet and save it again."
            )


def _choose_sheet(pages: dict[str, Records], sheet: str | int | None) -> str:
    """The title of the sheet that was asked for, or else of the only one that holds a table."""
    advice = f"Pass {option('sheet')} with one of {listing(pages)}."
    if sheet is not None:
        for number, title in enumerate(pages):
            if sheet == number or (isinstance(sheet, str) and tidy(sheet) == tidy(title)):
                return title
        raise FileFormatError(f"there is no sheet {sheet!r}. {advice}")
    tables = [title for title, records in pages.items() if _holds_table(records)]
    if len(tables) > 1:
        raise FileFormatError(f"several sheets hold a table. {advice}")
    return (tables or list(pages))[0]


def _holds_table(records: Records) -> bool:
    rows = islice(records, 200)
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
