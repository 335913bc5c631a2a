"""Checked observations: the series with their returns and regressors, oldest first."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs import checks
from vmem_bayes.data.inputs.frames import TableLike, date_column, is_pandas, to_pandas
from vmem_bayes.data.inputs.labels import (
    are_automatic,
    following,
    format_date,
    format_names,
    is_dated,
    plain_name,
    time_order,
)
from vmem_bayes.data.inputs.matching import Input, by_name, matched, read_input
from vmem_bayes.data.inputs.signs import read_moves
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn

_ARRAYS = ("values", "moves", "exog")
_ROWS_THAT_PROVE_A_REPEAT = 10


@dataclass(frozen=True, eq=False)
class Observations:
    """Observations, oldest first, as arrays with one row per date."""

    index: pd.Index
    names: tuple[Hashable, ...]
    values: np.ndarray
    sign_kind: str | None
    """"returns", "signs" or None."""
    moves: np.ndarray
    """The return or sign that goes with each value: NaN if it is unknown, and 0 if there are none."""
    exog_names: tuple[Hashable, ...]
    exog: np.ndarray
    timeline: Timeline = field(default_factory=Timeline)
    """What the labels mean, once a model has been built on them."""

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | np.ndarray) -> "Observations":
        parts = {name: getattr(self, name)[rows] for name in ("index", *_ARRAYS)}
        return replace(self, **parts)

    def frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """`values`, or the observations, with these rows' labels."""
        return pd.DataFrame(self.values if values is None else values, self.index, list(self.names))

    @property
    def observed_index(self) -> pd.Index:
        """The labels of the rows that have any value."""
        return self.index[~np.isnan(self.values).all(axis=1)]

    def exog_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.exog, self.index, list(self.exog_names))

    def followed_by(self, new: "Observations") -> "Observations":
        parts: dict[str, Any] = {
            name: np.vstack([getattr(self, name), getattr(new, name)]) for name in _ARRAYS
        }
        return replace(self, index=self.index.append(new.index), **parts)


class Covariates(NamedTuple):
    """What a user passed beside the series, as yet unchecked."""

    returns: TableLike | None = None
    signs: TableLike | None = None
    exog: TableLike | None = None


def read_rows(
    data: TableLike, covariates: Covariates, *, ties: bool = False, gaps: bool = False
) -> Observations:
    """Check and align what a user passed.

    With `ties`, rows may share a time stamp, and with `gaps` values may be NaN.
    """
    kind, moves, regressors = _read_covariates(covariates, ties)
    return _aligned(read_input(data, "data", "x", ties=ties), kind, moves, regressors, None, gaps)


def read_new_rows(
    after: Observations, data: TableLike, covariates: Covariates, *, ties: bool = False, gaps: bool = False
) -> Observations:
    """Rows that follow a sample, and must be of its kind."""
    kind, moves, regressors = _read_covariates(covariates, ties)
    given = read_input(_new_table(data, after), "new_data", "x", ties=ties)
    given = replace(given, frame=by_name(given.frame, after.names, "new_data", given.has_names))
    if kind != after.sign_kind:
        need = f"{after.sign_kind}= for the new rows too" if after.sign_kind else f"no {kind}="
        raise DataError(f"This model takes {need}.")
    if not _needs_numbers(given, after.index):
        if not given.has_row_labels:
            raise DataError(
                "The sample's rows are labelled, so pass the new rows as a DataFrame with their dates."
            )
        rows = _aligned(given, kind, moves, regressors, after, gaps)
        return replace(rows, index=following(rows.index, after.index, "new_data"), timeline=after.timeline)

    _refuse_repeat(given.frame.to_numpy(), after)
    first = after.index.max() + 1
    numbers = pd.RangeIndex(first, first + len(given.frame))
    if is_dated(after.index):
        warn(
            f"The sample's rows are dated and the new ones are not, so they are numbered from {first}. Pass "
            "a DataFrame with their dates to keep them.",
            DataWarning,
        )
    moves = _renumbered(moves, given, numbers)
    regressors = _renumbered(regressors, given, numbers)
    given = replace(given, frame=given.frame.set_axis(numbers), has_row_labels=True)
    return _aligned(given, kind, moves, regressors, after, gaps)


def _read_covariates(covariates: Covariates, ties: bool) -> tuple[str | None, Input | None, Input | None]:
    """Whether there are returns or signs, those, and the regressors."""
    returns, signs, exog = covariates
    if returns is not None and signs is not None:
        raise SpecError("Pass returns= or signs=, not both.")
    regressors = None if exog is None else read_input(exog, "exog", "exog", ties=ties)
    for kind, moves in (("returns", returns), ("signs", signs)):
        if moves is not None:
            return kind, read_input(moves, kind, kind, ties=ties), regressors
    return None, None, regressors


def _aligned(
    given: Input,
    kind: str | None,
    moves: Input | None,
    regressors: Input | None,
    after: Observations | None,
    gaps: bool,
) -> Observations:
    order = time_order(given.frame.index)
    frame = given.frame.iloc[order]
    names = tuple(frame.columns)
    values = np.array(frame.to_numpy(), dtype=float, order="C")
    checks.check_values(frame, gaps)
    dated = [other for other in (moves, regressors) if other and is_dated(other.frame.index)]
    if len(dated) == 2 and not given.has_row_labels:
        matched(*dated)  # Undated series go with both by position, so both must be of the same dates.

    move_values = np.zeros(frame.shape)
    if moves and kind:
        # A return is unknown for a sample's first row, for a missing value and for the row after one.
        missing = np.isnan(values)
        missing_before = np.ones(len(names), bool) if after is None else np.isnan(after.values[-1])
        excused = missing | np.vstack([missing_before, missing[:-1]])
        aligned = matched(moves, given, frame.index[excused.any(axis=1)]).iloc[order]
        move_values = read_moves(aligned, kind, names, excused)
    if regressors is None and not (after and after.exog_names):
        return Observations(frame.index, names, values, kind, move_values, (), np.empty((len(values), 0)))
    exog = matched(regressors, given).iloc[order] if regressors else pd.DataFrame(index=frame.index)
    if after is not None:
        exog = like_exog(exog, after, regressors is not None and regressors.has_names, "the new rows")
    checks.check_finite(exog.astype(float))
    exog_values = np.array(exog, dtype=float, order="C")
    return Observations(frame.index, names, values, kind, move_values, tuple(exog.columns), exog_values)


def _new_table(data: Any, after: Observations) -> Any:
    """`data` with a single row made a table, and without the columns that the model does not use."""
    table = to_pandas(data, "new_data")
    labelled_by_text = isinstance(table, pd.Series) and table.index.dtype.kind == "O"
    if labelled_by_text and set(after.names) <= set(map(plain_name, table.index)):
        row = table.to_frame().T
        return _new_table(row.to_dict("list") if table.name is None else row, after)
    if not isinstance(table, pd.DataFrame) or not set(after.names) <= set(map(plain_name, table.columns)):
        return data
    dates = date_column(table)
    is_used = [name == dates or plain_name(name) in after.names for name in table.columns]
    kept = table if all(is_used) else table.loc[:, is_used]
    has_index = is_pandas(data) or not isinstance(kept.index, pd.RangeIndex)
    return kept if has_index else {name: column.to_numpy() for name, column in kept.items()}


def _needs_numbers(given: Input, old: pd.Index) -> bool:
    """Whether the new rows of a numbered sample have no numbers of their own, or count from 0 again."""
    counts_from_zero = given.frame.index.equals(pd.RangeIndex(len(given.frame)))
    return old.dtype.kind in "iu" and (not given.has_row_labels or counts_from_zero)


def _refuse_repeat(new: np.ndarray, after: Observations) -> None:
    """Rows that count from 0 may be new, or may be the whole table again. Their values tell which."""
    n = _ROWS_THAT_PROVE_A_REPEAT
    for first in {0, int(after.index[0])}:
        if 0 <= first <= len(new) - n and np.array_equal(new[first : first + n], after.values[:n]):
            raise DataError(
                f"new_data repeats the rows of the sample, which runs to {format_date(after.index[-1])}. "
                "Pass only what follows it."
            )


def _renumbered(other: Input | None, given: Input, numbers: pd.RangeIndex) -> Input | None:
    """Returns or regressors for new rows that are about to get `numbers`."""
    if other is None:
        return None
    labels = other.frame.index
    if len(labels) == len(numbers) or not other.has_row_labels:
        return replace(other, frame=matched(other, given).set_axis(numbers), has_row_labels=True)
    if labels.dtype.kind in "iu" and numbers.isin(labels).all():
        raise DataError(
            f"{other.what} has {len(labels):,} numbered rows, and the {len(numbers):,} new rows do not say "
            f"which are theirs. Number the new rows from {numbers[0]}, or pass only their {other.what}."
        )
    return replace(other, frame=matched(other, given).set_axis(numbers))


def like_exog(frame: pd.DataFrame, rows: Observations, named: bool, needed_for: str) -> pd.DataFrame:
    """The regressors of `rows`, taken from `frame`."""
    if not rows.exog_names and frame.shape[1]:
        raise DataError("This model has no regressors, so it takes no exog=.")
    if rows.exog_names and not frame.shape[1]:
        raise DataError(f"Pass exog= with the values of {format_names(rows.exog_names)} for {needed_for}.")
    if named and len(rows.exog_names) == frame.shape[1] == 1 and frame.columns[0] != rows.exog_names[0]:
        if not (are_automatic(rows.exog_names) or are_automatic(frame.columns)):
            raise DataError(
                f"exog needs the column {rows.exog_names[0]!r}, but has {frame.columns[0]!r}. Rename it if "
                "it is the same regressor, or pass an array."
            )
        named = False
    return by_name(frame, rows.exog_names, "exog", named)
