"""Say what is wrong with a table of numbers, and where."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.labels import format_date, format_names
from vmem_bayes.errors import DataError


def refuse_cells(frame: pd.DataFrame, bad: Any, what: str, remedy: str) -> None:
    """Raise for the first column that has a `bad` cell, with their count and the first one's date."""
    bad = np.asarray(bad)
    if bad.any():
        column = int(bad.any(axis=0).argmax())
        rows = np.flatnonzero(bad[:, column])
        raise DataError(
            f"Column {frame.columns[column]!r} has {len(rows):,} {what}, first at "
            f"{format_date(frame.index[rows[0]])}. {remedy}"
        )


def check_finite(frame: pd.DataFrame) -> None:
    remedy = "Fill them in or drop those rows; align() drops incomplete rows and reports them."
    refuse_cells(frame, ~np.isfinite(frame.to_numpy()), "missing or infinite value(s)", remedy)


def check_values(frame: pd.DataFrame) -> None:
    """Every value is a number that a multiplicative model can produce."""
    remedy = "The model is for positive series: exponentiate logs, and pass returns as returns=."
    refuse_cells(frame, frame.to_numpy() < 0, "negative value(s)", remedy)
    check_finite(frame)


def check_distinct(frame: pd.DataFrame, by_rank: bool) -> None:
    """No column is constant or follows from the others. With `by_rank`, none rises and falls with another."""
    values = frame.to_numpy()
    size = np.abs(values).max(axis=0)
    if (constant := np.ptp(values, axis=0) <= 1e-12 * size).any():
        raise DataError(f"Column {format_names(frame.columns[constant])} is constant. Leave it out.")
    if values.shape[1] == 1:
        return
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values / size, rowvar=False))
    tied = frame.columns[np.abs(vectors[:, 0]) > 1e-6] if eigenvalues[0] < 1e-11 else []
    orders: dict[bytes, Hashable] = {}
    for name, column in zip(frame.columns, values.T, strict=True) if by_rank else ():
        twin = orders.setdefault(np.argsort(column, kind="stable").tobytes(), name)
        tied = tied if twin == name else [twin, name]
    if len(tied):
        raise DataError(f"Columns {format_names(tied)} carry the same information. Leave one of them out.")
