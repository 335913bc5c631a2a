"""Signs and regressors, matched to the rows of the series."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.checks import as_frame, check_finite, check_zones, listed, refuse_cells, when
from vmem_bayes.errors import DataError

MEAN_SIGN = {"returns": 0.5, "signs": 0.0, None: 0.0}
"""E[s], by how signs were given."""


def is_labelled(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame)


def matched(other: Any, what: str, index: pd.Index, by_label: bool, spare: Any = None) -> pd.DataFrame:
    """`other` on `index`: by label if both have labels, otherwise by position. Row `spare` may be absent."""
    frame = as_frame(other, what, what)
    if not (by_label and is_labelled(other)):
        if len(frame) != len(index):
            raise DataError(f"{what} has {len(frame):,} rows where {len(index):,} are needed, one per date.")
        return frame.set_axis(index)
    check_zones(index, frame.index, what)
    absent = index[frame.index.get_indexer(index) < 0]
    if absent := [label for label in absent if label != spare]:
        raise DataError(
            f"{what} has no row for {len(absent):,} of the data's dates, from {when(min(absent))} to "
            f"{when(max(absent))}. Give it the same index, or pass an array to match by position."
        )
    return frame.reindex(index)


def by_name(frame: pd.DataFrame, names: Sequence[Hashable], what: str, named: bool) -> pd.DataFrame:
    """The columns `names`: found by name if the user named them, otherwise taken in order."""
    if named and set(names) <= set(frame.columns):
        return frame[list(names)]
    if named or frame.shape[1] != len(names):
        raise DataError(f"{what} needs the columns {listed(names)}, but has {listed(frame.columns)}.")
    return frame.set_axis(list(names), axis=1)


def sign_values(frame: pd.DataFrame, kind: str, names: Sequence[Hashable]) -> np.ndarray:
    """s for each row and series. A missing first row is unknown, so it is E[s]."""
    if frame.shape[1] > 1:
        if own := [name for name in (kind, kind[:-1]) if name in frame and name not in names]:
            raise DataError(f"{kind}= got a whole table. Pass its column {own[0]!r} alone.")
        frame = by_name(frame, names, kind, named=bool(set(frame.columns) & set(names)))
    values = frame.to_numpy()
    unknown = np.isnan(values) & (np.arange(len(values)) == 0)[:, None]
    check_finite(frame.mask(unknown, 0.0))
    if kind == "signs":
        remedy = "signs= takes +1 and -1 only; pass returns as returns=."
        refuse_cells(frame, (np.abs(values) != 1) & ~unknown, "value(s) other than ±1", remedy)
    signs = np.where(unknown, MEAN_SIGN[kind], values < 0 if kind == "returns" else values)
    return np.array(np.broadcast_to(signs, (len(frame), len(names))), order="C")
