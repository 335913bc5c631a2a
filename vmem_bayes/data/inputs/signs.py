"""The sign variable s of the asymmetric term, and its expectation.

With returns, s is 1 after a negative one and 0 otherwise. With signs, s is ±1 as given.
"""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.checks import check_finite, refuse_cells
from vmem_bayes.data.inputs.labels import are_automatic, format_names
from vmem_bayes.data.inputs.matching import by_name
from vmem_bayes.errors import DataError, DataWarning, option, warn

MEAN_SIGN = {"returns": 0.5, "signs": 0.0, None: 0.0}
"""E[s] when half of the moves are negative, by how they were given."""

# A share plainly differs from a half when it does so by this much, and by this many standard errors.
_PLAIN_GAP = 0.05
_PLAIN_ERRORS = 4.0


def read_moves(frame: pd.DataFrame, kind: str, names: Sequence[Hashable], excused: np.ndarray) -> np.ndarray:
    """The return or the sign for each row and series. It may be NaN, for unknown, where that is `excused`."""
    if frame.shape[1] > 1:
        if own := [name for name in (kind, kind[:-1]) if name in frame and name not in names]:
            raise DataError(f"{kind}= got a whole table. Pass its column {own[0]!r} alone.")
        frame = _one_for_each(frame, kind, names)
    values = frame.to_numpy()
    unknown = np.isnan(values) & (
        excused if values.shape == excused.shape else excused.any(axis=1, keepdims=True)
    )
    if not np.isfinite(values).all():
        check_finite(frame.mask(unknown, 0.0))
    if kind == "signs":
        remedy = "signs= takes +1 and -1 only; pass returns as returns=."
        refuse_cells(frame, (np.abs(values) != 1) & ~unknown, "value(s) other than ±1", remedy)
    return np.array(np.broadcast_to(values, (len(frame), len(names))), order="C")


def _one_for_each(frame: pd.DataFrame, kind: str, names: Sequence[Hashable]) -> pd.DataFrame:
    """Each series' own column: that of its name, or that which shares its word, as in "ibm return"."""
    if set(names) <= set(frame.columns) or are_automatic(frame.columns):
        return by_name(frame, names, kind, named=set(names) <= set(frame.columns))
    columns = {column: _words(column) for column in frame.columns}
    in_all = set.intersection(*columns.values())
    found = [[column for column in columns if columns[column] & _words(name) - in_all] for name in names]
    if all(len(matches) == 1 for matches in found):
        return frame[[matches[0] for matches in found]].set_axis(list(names), axis=1)
    ordered = by_name(frame, names, kind, named=bool(set(frame.columns) & set(names)))
    if not are_automatic(names):
        warn(
            f"The columns of {kind}, {format_names(frame.columns)}, do not name the series, so they go with "
            f"{format_names(names)} in that order. Give them the series' names to match them by name.",
            DataWarning,
        )
    return ordered


def _words(name: Hashable) -> set[str]:
    return set(re.findall(r"[^\W_]+", str(name).lower()))


def sign_variable(moves: np.ndarray, kind: str | None, mean: np.ndarray | float) -> np.ndarray:
    """s for each row and series. Where the move is unknown it is `mean`."""
    known = np.where(moves < 0, 1.0, 0.0) if kind == "returns" else moves
    return np.ascontiguousarray(np.where(np.isnan(moves), mean, known))


def mean_sign(moves: np.ndarray, kind: str | None, negative_share: str) -> np.ndarray:
    """E[s] for each series."""
    if negative_share == "half":
        return np.full(moves.shape[1], MEAN_SIGN[kind])
    return np.nanmean(sign_variable(moves, kind, np.nan), axis=0)


def warn_of_lopsided_signs(moves: np.ndarray, kind: str, negative_share: str) -> None:
    """Say so if the signs cannot identify γ, or plainly disagree with a share of one half."""
    count = np.maximum((~np.isnan(moves)).sum(axis=0), 1)
    shares = (moves < 0).sum(axis=0) / count
    furthest = np.abs(shares - 0.5).argmax()
    share = shares[furthest]
    standard_error = 0.5 / np.sqrt(count[furthest])
    if (np.ptp(np.where(moves[1:] < 0, 1, 0), axis=0) == 0).any():
        no_negative = kind == "returns" and share < 0.5
        problem = "No return is negative. Are these prices?" if no_negative else "The signs never change."
        warn(f"{problem} The gamma term cannot be estimated.", DataWarning)
    elif negative_share == "half" and abs(share - 0.5) > max(_PLAIN_GAP, _PLAIN_ERRORS * standard_error):
        warn(
            f"{share:.0%} of the {kind} are negative, where the model assumes half. That biases alpha, gamma "
            f"and the long-run forecasts. Pass {option('negative_share', 'sample')} to use the "
            "sample's share.",
            DataWarning,
        )
