"""What every step needs to compare cells and to point at one.

Cells travel as pandas objects indexed by their line in the file, so any step can say where it failed.
"""

import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from vmem_bayes.errors import FileFormatError
from vmem_bayes.support.limits import check_limit

MISSING = {"", ".", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "<na>"}
MISSING |= {"nan", "nat", "null", "none"}
PADDING = " \t\n\xa0\u2009\u200b\u202f\u3000"


def tidy(name: object) -> str:
    """A name without the case, padding and Unicode form in which people differ."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).lower().split())


def is_text(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.StringDtype)


def filled(cells: pd.Series) -> pd.Series:
    """The cells that are neither empty nor a mark for a missing value."""
    cells = cells.dropna()
    return cells[~cells.str.lower().isin(MISSING)] if is_text(cells) else cells


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [repr(name) for name in dict.fromkeys(names)]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def locate(cells: pd.Series, which: Any) -> str:
    """The place and value of the first cell that the mask `which` selects."""
    chosen = cells[which]
    value = "" if pd.isna(chosen.iloc[0]) else str(chosen.iloc[0])
    return f"{cells.index.name} {chosen.index[0]}, column {cells.name!r}: {value[:60]!r}"


def refuse(cells: pd.Series, which: Any, problem: str) -> None:
    """Stop at the first cell that the mask `which` selects, if there is one."""
    if which.any():
        raise FileFormatError(f"{locate(cells, which)} {problem}")


def check_size(size: int) -> None:
    check_limit("bytes in a table", size, "Split the file, or save only the columns that you need.")
