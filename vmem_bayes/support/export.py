"""Write tables for other programs so that names stay text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.support.display import formats, number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": r"\textbar{}",
}


def _relabelled(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    def label(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    return table.rename(index=label, columns=label).rename_axis(index=label, columns=label)


def _escaped(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    # At the start of a row, these two would be read as options of the line break before it.
    return f"{{}}{escaped}" if text.startswith(("[", "*")) else escaped


def latex_tabular(table: pd.DataFrame) -> str:
    """A summary with one level of labels, as a bare booktabs `tabular`."""
    by_column = formats(table)["formatters"]
    rows = [[table.index.name or "", *table.columns]]
    for label, row in table.iterrows():
        rows.append([label, *(by_column.get(name, number)(value) for name, value in row.items())])
    header, *body = (" & ".join(_escaped(str(cell)) for cell in row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}"
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def latex_table(table: pd.DataFrame, caption: str) -> str:
    """A booktabs table with LaTeX's special characters escaped."""
    style = _relabelled(table, _escaped).style.format(number, na_rep="")
    return style.to_latex(caption=_escaped(caption), hrules=True, multirow_align="naive", multicol_align="c")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 that Excel recognises. A label that a spreadsheet would run as a formula gets an apostrophe."""
    safe = _relabelled(
        table, lambda text: f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
    )
    safe.to_csv(path, encoding="utf-8-sig")
