"""Say what is wrong with a table of numbers, and where."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date, format_names
from vmem_bayes.errors import DataError, option, remedy


def refuse_cells(frame: pd.DataFrame, bad: Any, what: str, advice: str) -> None:
    """Raise for the first column that has a `bad` cell, with their count and the first one's date."""
    bad = np.asarray(bad)
    if bad.any():
        column = int(bad.any(axis=0).argmax())
        rows = np.flatnonzero(bad[:, column])
        raise DataError(
            f"Column {frame.columns[column]!r} has {len(rows):,} {what}, first at "
            f"{format_date(frame.index[rows[0]])}. {advice}"
        )


def _if_most_are_incomplete(frame: pd.DataFrame, bad: np.ndarray) -> str | None:
    """The advice where dropping the incomplete rows would leave too few."""
    if bad.any(axis=1).mean() <= 0.5:
        return None
    worst = frame.columns[bad.sum(axis=0).argmax()]
    return f"Most rows are incomplete. {_leave_out(repr(worst), frame.columns.drop(worst))}"


def check_finite(frame: pd.DataFrame) -> None:
    bad = ~np.isfinite(frame.to_numpy())
    advice = _if_most_are_incomplete(frame, bad) or remedy(
        "Fill them in or drop those rows; align() drops incomplete rows and reports them.",
        "Correct them in the file, or pass --align to drop the rows that are incomplete.",
    )
    refuse_cells(frame, bad, "missing or infinite value(s)", advice)


def refuse_gaps(frame: pd.DataFrame) -> None:
    bad = np.isnan(frame.to_numpy())
    advice = _if_most_are_incomplete(frame, bad) or remedy(
        "For this one, fill them in or drop those rows; align() drops incomplete rows and reports them.",
        "For this one, pass --align to drop those rows.",
    )
    takes_gaps = remedy("The component model, 'C-T',", "The model of `vmem-bayes forecast`")
    refuse_cells(frame, bad, "missing value(s)", f"{takes_gaps} takes gaps as they are. {advice}")


def check_values(frame: pd.DataFrame, gaps: bool) -> None:
    """Every value is a number that a multiplicative model can produce, or with `gaps` is missing."""
    values = frame.to_numpy()
    advice = remedy(
        "The model is for positive series: exponentiate logs, and pass returns as returns=.",
        "The model is for positive series: name those with --columns, and the returns with --returns.",
    )
    refuse_cells(frame, values < 0, "negative value(s)", advice)
    refuse_cells(frame, np.isinf(values), "infinite value(s)", "Correct them or drop those rows.")
    if not gaps:
        refuse_gaps(frame)


def check_distinct(frame: pd.DataFrame, by_rank: bool) -> None:
    """No column is constant or follows from the others. With `by_rank`, none rises and falls with another."""
    values = np.asfortranarray(frame)  # Sums down a few long columns are far quicker so.
    size = np.nanmax(np.abs(values), axis=0)
    if (constant := np.nanmax(values, axis=0) - np.nanmin(values, axis=0) <= 1e-12 * size).any():
        advice = _leave_out("it", frame.columns[~constant])
        raise DataError(f"Column {format_names(frame.columns[constant])} is constant. {advice}")
    k = values.shape[1]
    complete = values[~np.isnan(values).any(axis=1)] / size
    tied: Any = []
    # With no more rows than columns, some always follow from the others.
    if 1 < k < len(complete) - 1 and np.ptp(complete, axis=0).all():
        eigenvalues, vectors = np.linalg.eigh(np.corrcoef(complete, rowvar=False))
        if eigenvalues[0] < 1e-11:
            tied = frame.columns[np.abs(vectors[:, 0]) > 1e-6]
    if by_rank and k > 1:
        first_with_order: dict[bytes, Hashable] = {}
        for name, column in zip(frame.columns, values.T, strict=True):
            twin = first_with_order.setdefault(np.argsort(column, kind="stable").tobytes(), name)
            if twin != name:
                tied = [twin, name]
    if len(tied):
        advice = _leave_out("one of them", frame.columns.drop(tied[-1]))
        raise DataError(f"Columns {format_names(tied)} carry the same information. {advice}")


def _leave_out(what: str, others: pd.Index) -> str:
    selection = option("columns", list(map(str, others))) if len(others) else option("columns")
    return remedy(f"Leave {what} out.", f"Leave {what} out with {selection}.")
