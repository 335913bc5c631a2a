"""A panel's assets as a saved file holds them: all their arrays end to end, and each distinct thing once.

Assets share their calendar, their market, most of their dates and their pooled priors. So tables are cut into
columns, headers into entries, and equal ones are stored once.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.saving import calendar_arrays, calendar_from
from vmem_bayes.results import archive
from vmem_bayes.results.base import Result

GROUP = "vmem_bayes/assets"
_BY_COLUMN = ("values", "moves", "trend", "exog")


class _Store:
    """Distinct one-dimensional arrays, by their type."""

    def __init__(self) -> None:
        self.parts: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}
        self._starts: dict[tuple[str, bytes], int] = {}

    def add(self, values: np.ndarray) -> int:
        """Where they begin among those of their type."""
        kind = _kind(values)
        key = kind, hashlib.sha256(np.ascontiguousarray(values)).digest()
        if key not in self._starts:
            self._starts[key] = self._sizes.get(kind, 0)
            self._sizes[kind] = self._starts[key] + len(values)
            self.parts.setdefault(kind, []).append(values)
        return self._starts[key]


def _kind(values: np.ndarray) -> str:
    return "text" if values.dtype.kind in "UO" else values.dtype.name


def stacked(results: Iterable[Result]) -> dict[str, xr.Dataset]:
    store = _Store()
    texts: dict[str, int] = {}
    calendars: dict[Calendar, int] = {}
    assets = []
    for result in results:
        header, arrays = result.as_arrays()
        places = {}
        for name, array in arrays.items():
            array = array.astype(str) if array.dtype.kind == "O" else array
            columns = array.T if name in _BY_COLUMN else [array.ravel()]
            places[name] = _kind(array), array.shape, [store.add(column) for column in columns]
        calendar = result.forecaster.history.rows.timeline.calendar
        entries = {
            name: texts.setdefault(json.dumps(value, default=archive.plain), len(texts))
            for name, value in header.items()
        }
        assets.append([entries, places, calendar and calendars.setdefault(calendar, len(calendars))])
    contents = {
        "texts": list(texts),
        "assets": assets,
        "calendars": [calendar.name for calendar in calendars],
    }
    variables = {kind: (f"{kind} entry", np.concatenate(parts)) for kind, parts in store.parts.items()}
    variables["contents"] = "byte", np.frombuffer(json.dumps(contents).encode(), np.uint8)
    groups = {f"vmem_bayes/calendars/{i}": calendar_arrays(calendar) for calendar, i in calendars.items()}
    return groups | {GROUP: xr.Dataset(variables)}


def unstacked(tree: xr.DataTree) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray], Calendar | None]]:
    """Each asset's header, arrays and calendar."""
    stored = {kind: variable.to_numpy() for kind, variable in tree[GROUP].to_dataset().items()}
    contents = json.loads(stored["contents"].tobytes())
    values = [json.loads(text) for text in contents["texts"]]
    calendars = [
        calendar_from(tree[f"vmem_bayes/calendars/{i}"].to_dataset(), name)
        for i, name in enumerate(contents["calendars"])
    ]
    for entries, places, calendar in contents["assets"]:
        arrays = {}
        for name, (kind, shape, starts) in places.items():
            size = shape[0] if name in _BY_COLUMN else int(np.prod(shape))
            arrays[name] = np.column_stack([stored[kind][start : start + size] for start in starts]).reshape(
                shape
            )
        yield (
            {name: values[i] for name, i in entries.items()},
            arrays,
            None if calendar is None else calendars[calendar],
        )
