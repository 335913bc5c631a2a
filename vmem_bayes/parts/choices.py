"""The choices that specifications share: patterns of free entries, and marginals by series."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import is_xarray
from vmem_bayes.data.inputs.labels import are_automatic, format_names, plain_name
from vmem_bayes.errors import SpecError
from vmem_bayes.parts.marginals import MARGINALS
from vmem_bayes.support.arguments import check_choice, check_kind

_PATTERNS = ("diagonal", "full", "none")


@dataclass(frozen=True)
class ByName:
    """A mask or a choice of marginals that carries the series' names. A model puts it in its own order."""

    cells: tuple[tuple[Any, Any], ...]
    """Pairs of a name, or of an equation's and a regressor's names, and what they were given."""

    def ordered(self, what: str, names: Sequence[Hashable]) -> tuple[Any, ...]:
        cells = dict(self.cells)
        is_mask = isinstance(self.cells[0][0], tuple)
        if set(cells) != set(product(names, names) if is_mask else names):
            raise SpecError(f"The labels of {what} must be the names of the series: {format_names(names)}.")
        if is_mask:
            return tuple(tuple(cells[row, column] for column in names) for row in names)
        return tuple(cells[name] for name in names)


def ordered(what: str, entry: Any, names: Sequence[Hashable]) -> Any:
    """`entry`, in the order of `names` if it was given by name."""
    return entry.ordered(what, names) if isinstance(entry, ByName) else entry


def read_pattern(term: str, entry: Any) -> Any:
    """Which entries of a matrix are free, as a name or a nested tuple, which can be hashed and compared."""
    if isinstance(entry, str):
        check_choice(f"pattern for {term}", entry, _PATTERNS)
        return entry
    if isinstance(entry, ByName):
        return entry
    try:
        mask = np.asarray(entry, dtype=float)
    except (TypeError, ValueError):
        mask = np.empty(0)
    if mask.ndim != 2 or mask.shape[0] != mask.shape[1] or not np.isin(mask, (0, 1)).all():
        raise SpecError(f"Each matrix of {term} is 'diagonal', 'full', 'none' or a square boolean mask.")
    table = entry.to_pandas() if is_xarray(entry) else entry
    if isinstance(table, pd.DataFrame) and not (are_automatic(table.index) or are_automatic(table.columns)):
        pairs = product(map(plain_name, table.index), map(plain_name, table.columns))
        return ByName(tuple(zip(pairs, mask.astype(bool).ravel().tolist(), strict=True)))
    return tuple(map(tuple, mask.astype(bool).tolist()))


def read_marginals(given: Any) -> Any:
    """One name, a tuple of them, or names by series."""
    if isinstance(given, str):
        check_choice("marginal", given, list(MARGINALS))
        return given
    if isinstance(given, ByName):
        return given
    check_kind("marginals", given, Iterable, "a name, or one for each series")
    named = isinstance(given, Mapping) or (isinstance(given, pd.Series) and not are_automatic(given.index))
    choices = dict(given) if named else dict(enumerate(given))
    for name in choices.values() or [None]:
        check_choice("marginal", name, list(MARGINALS))
    if named:
        return ByName(tuple((plain_name(series), name) for series, name in choices.items()))
    return tuple(choices.values())


def as_mask(what: str, pattern: Any, k: int) -> np.ndarray:
    """A pattern as a K×K array, by equation and regressor."""
    named = {"diagonal": np.eye(k), "full": np.ones((k, k)), "none": np.zeros((k, k))}
    mask = np.array(named[pattern] if isinstance(pattern, str) else pattern, dtype=bool)
    if len(mask) != k:
        raise SpecError(f"The mask of {what} is for {len(mask)} series, but there are {k}.")
    return mask


def marginal_names(marginals: str | Sequence[str], k: int) -> tuple[str, ...]:
    """Each series' marginal."""
    if isinstance(marginals, str):
        return (marginals,) * k
    if len(marginals) != k:
        raise SpecError(f"There are {len(marginals)} marginals for {k} series. Give one, or one each.")
    return tuple(marginals)
