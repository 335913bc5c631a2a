"""Numbers as they are printed: either decimal mark, grouped digits, currency and percent signs."""

import re
from collections.abc import Iterable

import pandas as pd

from vmem_bayes.data.files.cells import filled, is_text, locate, refuse
from vmem_bayes.data.prices.names import role_of
from vmem_bayes.errors import DataWarning, option, warn

_CURRENCY = r"(?:US|[ACR]|HK|NZ)?\$|[€£¥￥₹₩₽₺₪¢円元]|zł|Kč|kr\.?|USD|EUR|GB[Pp]|JPY|CHF|CNY|CAD|AUD|HKD|INR"
# Each rewrites a decoration. What is left is a sign, digits with their marks, and perhaps a suffix.
_REWRITES = (
    ("[\xa0\u2009\u202f'’]", " "),
    ("[−–]", "-"),
    (rf"^([-+(]?) *(?:{_CURRENCY}) *", r"\1"),
    (rf" *(?:{_CURRENCY})([-)]?)$", r"\1"),
    (r"^\((.*)\)( *%?)$", r"-\1\2"),
    (r"^(.*[0-9])-$", r"-\1"),
    (r" +([%KkMB])$", r"\1"),
)
_POWERS = {"%": -2, "K": 3, "k": 3, "M": 6, "B": 9, "万": 4, "亿": 8}
PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?"
_TWO_WAYS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}[%KkMB]?"
# Elsewhere 3M is more likely a maturity or a code than three million.
_ABBREVIATED = re.compile(r"vol|turnover|cap\b|shares|trades")
CODES = {"cusip", "ncusip", "isin", "sedol", "cond", "tr_scond"}


def _grammar(decimal: str, suffixes: str = "%") -> str:
    """Digits group in threes, or in the Indian twos before the last three."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = [rf"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+" for mark in (group, " ")]
    whole = "|".join(["[0-9]+", *grouped, rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"])
    digits = rf"(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)"
    return rf"[-+]?(?:{digits}(?:[eE][-+]?[0-9]{{1,4}}|[{suffixes}])?|(?i:inf|infinity))"


_DIGIT = re.compile(r"(?i)[0-9０-９]|inf")
_EITHER = re.compile(f"{_grammar('.')}|{_grammar(',')}")


def is_number(cell: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    if len(cell) > 100:
        return False
    if _EITHER.fullmatch(cell):
        return True
    if not _DIGIT.search(cell):
        return False
    for pattern, replacement in _REWRITES:
        cell = re.sub(pattern, replacement, cell)
    return bool(_EITHER.fullmatch(cell))


def _bare(cells: pd.Series) -> pd.Series:
    if not cells.str.fullmatch(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?").all():
        if cells.str.contains("[０-９]").any():
            cells = cells.str.normalize("NFKC")
        for pattern, replacement in _REWRITES:
            cells = cells.str.replace(pattern, replacement, regex=True)
    return cells


def _readable(bare: pd.Series, decimal: str) -> pd.Series:
    is_quantity = _ABBREVIATED.search(str(bare.name)) or role_of(bare.name) == "volume"
    return bare.str.fullmatch(_grammar(decimal, "".join(_POWERS) if is_quantity else "%"))


def find_decimal(columns: Iterable[pd.Series], comma_separated: bool) -> str | None:
    """The decimal mark that the file's own numbers show, or None if they leave it open.

    One file has one mark, so 12.5 in one column settles 1,234 in another. Where cells disagree the
    majority wins, and the others are refused when their column is read.
    """
    lead = 0
    commas = False
    for cells in filter(is_text, columns):
        bare = _bare(cells[cells.str.contains("[.,．，]")])
        point = _readable(bare, ".")
        comma = _readable(bare, ",")
        lead += point.sum() - comma.sum()
        commas |= (comma & bare.str.contains(",")).any()
    if lead:
        return "." if lead > 0 else ","
    return "." if comma_separated and not commas else None


def read_column(column: pd.Series, decimal: str | None) -> pd.Series:
    """A column as floats, or as text if that is what it holds."""
    if not is_text(column):
        return column.astype(float) if pd.api.types.is_numeric_dtype(column) else column
    spellings = pd.Series(column.unique())
    if len(words := filled(spellings)) and not words.str.contains(_DIGIT.pattern).any():
        return column if len(words) == len(spellings) else column.where(column.isin(words))
    cells = filled(column)
    if column.name in CODES:
        return cells.reindex(column.index)
    if decimal == "." and cells.str.fullmatch(PLAIN).all():
        return _floats(cells).reindex(column.index)

    bare = _bare(cells)
    point = _readable(bare, ".")
    comma = _readable(bare, ",")
    numeric = point | comma
    if 2 * numeric.sum() < len(cells):
        if numeric.any():
            warn(f"Most of a column is text, so {locate(cells, numeric)} is kept as text too.", DataWarning)
        return cells.reindex(column.index)

    problem = f"is not a number. Correct or empty the cell, or leave it out with {option('columns')}."
    refuse(cells, ~numeric, problem)
    if decimal is None:
        marks = f"{option('decimal', '.')} or {option('decimal', ',')}"
        problem = f"could hold a decimal mark or a thousands separator. Pass {marks} as the decimal mark."
        refuse(cells, bare.str.fullmatch(_TWO_WAYS), problem)
        decimal = "." if point.sum() >= comma.sum() else ","
    advice = f"Correct the cell, or pass {option('decimal')}."
    problem = f"is not a number with {decimal!r} as the decimal mark. {advice}"
    refuse(cells, ~(point if decimal == "." else comma), problem)
    return _values(cells, bare, decimal).reindex(column.index)


def _values(cells: pd.Series, bare: pd.Series, decimal: str) -> pd.Series:
    digits = bare.str.replace("[ ,]" if decimal == "." else "[ .]", "", regex=True).str.replace(",", ".")
    # Moving the exponent gives the float nearest to 0.07 for 7%, where arithmetic may miss by a bit.
    for suffix, power in _POWERS.items():
        digits = digits.str.replace(suffix, f"e{power}")
    values = _floats(digits)
    if (percent := bare.str.endswith("%")).any():
        problem = "lacks the percent sign of other cells in its column. Write them all in one way."
        refuse(cells, ~percent & (values != 0), problem)
    return values


def _floats(digits: pd.Series) -> pd.Series:
    return digits.astype("float64[pyarrow]").astype(float)
