"""Parameters that carry labels, put in the order of a model's own."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.labels import are_automatic, format_names, plain_name
from vmem_bayes.errors import DataWarning, SpecError, warn

Coords = Mapping[str, Sequence[Hashable]]


def by_label(name: str, value: Any, coords: Coords) -> np.ndarray:
    """`value` as an array. Any labels on it are matched to `coords`, which has those of each dimension."""
    try:
        if isinstance(value, Mapping):
            is_nested = any(isinstance(part, Mapping | pd.Series) for part in value.values())
            value = pd.DataFrame(dict(value)).T if is_nested else pd.Series(dict(value))
        if isinstance(value, xr.DataArray) and set(value.dims) <= set(coords):
            value = value.transpose(*(dim for dim in coords if dim in value.dims))
            dims = list(value.dims)
        else:
            dims = _likely_dims(np.shape(value), coords)
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise SpecError(f"{name} must be a number or an array of numbers.") from None
    for axis, (dim, labels) in enumerate(zip(dims, _axis_labels(value), strict=False)):
        if labels is not None and len(labels) == len(coords[dim]):
            order = _order(f"{name} along {dim}", labels, coords[dim], isinstance(value, xr.DataArray))
            array = array.take(order, axis)
        elif labels is not None:
            raise SpecError(
                f"{name} needs a value for each {dim}, in the shape of {format_names(coords[dim])}."
            )
    return array


def _likely_dims(shape: tuple[int, ...], coords: Coords) -> list[Any]:
    """The dimensions that an array's axes stand for, where those of length 1 may be left out."""
    dims = list(coords)
    while len(dims) > len(shape) and (single := [dim for dim in dims if len(coords[dim]) == 1]):
        dims.remove(single[0])
    return dims if len(dims) == len(shape) else []


def _axis_labels(value: Any) -> list[Any]:
    if isinstance(value, xr.DataArray):
        return [value.indexes.get(dim) for dim in value.dims]
    return list(value.axes) if isinstance(value, pd.Series | pd.DataFrame) else []


def _order(what: str, labels: pd.Index, wanted: Sequence[Hashable], may_be_borrowed: bool) -> list[int]:
    """Where each wanted label is. Another model's `params` may be borrowed if no name is shared."""
    theirs = [str(plain_name(label)) for label in labels]
    ours = [str(label) for label in wanted]
    if set(theirs) == set(ours):
        return [theirs.index(label) for label in ours]
    unrelated = not set(theirs) & set(ours)
    if are_automatic(labels) or (unrelated and are_automatic(wanted)):
        return list(range(len(ours)))
    message = f"The labels of {what} are {format_names(theirs)}, and this model's are {format_names(wanted)}."
    if not (unrelated and may_be_borrowed):
        raise SpecError(f"{message} Relabel it, or pass an array to match by position.")
    warn(f"{message} They are matched by position.", DataWarning)
    return list(range(len(ours)))
