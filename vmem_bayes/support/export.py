"""Write tables for other programs so that names stay text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vmem_bayes.support.display import formats, number

_LONG_TABLE = 20_000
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

    def relabelled(labels: pd.Index) -> pd.Index:
        if isinstance(labels, pd.MultiIndex):
            labels = labels.set_levels([relabelled(level) for level in labels.levels])
        elif labels.dtype.kind == "O":
            labels = pd.Index(list(map(label, labels)), name=labels.name, tupleize_cols=False)
        return labels.set_names(list(map(label, labels.names)))

    return table.set_axis(relabelled(table.index)).set_axis(relabelled(table.columns), axis=1)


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
    if not (len(safe) >= _LONG_TABLE and _written_by_arrow(safe, path)):
        safe.to_csv(path, encoding="utf-8-sig")


def _written_by_arrow(table: pd.DataFrame, path: Path) -> bool:
    """Arrow writes numbers ten times as fast. It is given only tables in which nothing needs quotes."""
    from pyarrow import csv

    if (
        not isinstance(table.index, pd.MultiIndex)
        or table.columns.nlevels > 1
        or set(table.dtypes) != {np.dtype(float)}
    ):
        return False
    levels = [level.astype(str) for level in table.index.levels]
    if any(level.str.contains('[,"\r\n]').any() for level in levels):
        return False
    labels = [pa.array(level).take(codes) for level, codes in zip(levels, table.index.codes, strict=True)]
    columns = [*labels, *(pa.array(values) for _, values in table.items())]
    with path.open("wb") as file:
        file.write(table[:0].to_csv(lineterminator="\n").encode("utf-8-sig"))
        options = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(pa.table(columns, list(map(str, range(len(columns))))), file, options)
    return True
