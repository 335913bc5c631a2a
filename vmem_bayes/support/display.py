"""How objects with a summary table show themselves in a terminal and in a notebook."""

import html
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_MOST_ROWS = 70


def number(value: float) -> str:
    """Readable digits, without an exponent for everyday sizes."""
    size = abs(value)
    if pd.isna(value):
        return ""
    if size >= 1e12 or 0 < size < 1e-4:
        return f"{value:.2e}"
    decimals = 4 if size < 10 else 0 if size >= 1e6 or (size >= 100 and value == round(value)) else 2
    return f"{value:,.{decimals}f}"


def p_value(value: float) -> str:
    if pd.isna(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def formats(table: pd.DataFrame) -> dict[str, Any]:
    """The options with which pandas prints a table in the package's style."""
    p_values = {name: p_value for name in table.columns if str(name).endswith("p_value")}
    return {"float_format": number, "formatters": p_values, "na_rep": ""}


def product_index(levels: Mapping[Hashable, Any]) -> pd.MultiIndex:
    """Every combination, in the order given. Unlike `from_product`'s, it can be indexed without a warning."""
    codes = np.indices([len(level) for level in levels.values()]).reshape(len(levels), -1)
    return pd.MultiIndex(list(levels.values()), codes, names=list(levels))


def table_text(table: pd.DataFrame, most_rows: int | None = None) -> str:
    return table.to_string(**formats(table), max_rows=most_rows, min_rows=most_rows and 20)


class Displayed:
    """A few lines of heading above `summary()`."""

    def heading(self) -> list[str]:
        raise NotImplementedError

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([*self.heading(), "", table_text(self.summary(), _MOST_ROWS)])

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self.heading())
        summary = self.summary()
        table = summary.to_html(**formats(summary), max_rows=_MOST_ROWS, border=0)
        heading = "<br>".join([f"<b>{first}</b>", *rest])
        # The classes keep MathJax from reading a pair of dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{table}</div>'
