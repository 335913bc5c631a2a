"""Write tables for other programs so that names stay text."""

from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.support.display import number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, these two would be read as options of the line break before it.
    "*": "{*}",
}


def _relabelled(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    def label(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    return table.rename(index=label, columns=label).rename_axis(index=label, columns=label)


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def latex(table: pd.DataFrame, caption: str) -> str:
    """A booktabs table with LaTeX's special characters escaped."""
    style = _relabelled(table, _escaped).style.format(number, na_rep="")
    return style.to_latex(caption=_escaped(caption), hrules=True, multirow_align="naive", multicol_align="c")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 that Excel recognises. A label that a spreadsheet would run as a formula gets an apostrophe."""
    safe = _relabelled(
        table, lambda text: f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
    )
    safe.to_csv(path, encoding="utf-8-sig")
