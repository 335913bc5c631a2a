"""What a result remembers from night to night: how its downloads are read, and the forecasts that it made."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.prices.recipe import Recipe
from vmem_bayes.results.archive import asset_name, index_from, index_parts, plain

GROUP = "vmem_bayes/journal"
FORECAST_KEYS = ["asset", "series", "origin", "step"]
FORECAST_VALUES = ["mean", "lower", "upper"]
_RECENT_ROWS = 250
"""Enough for the rules that tell an odd row from a thin stock's usual ones."""


class Source(NamedTuple):
    """Where an asset's series come from."""

    recipe: Recipe
    recent: pd.DataFrame
    """The last rows of its downloads, which give a new row its return and show what a vendor has restated."""

    @classmethod
    def of(cls, recipe: Recipe, table: pd.DataFrame) -> "Source":
        return cls(recipe, table.select_dtypes("number").tail(_RECENT_ROWS).astype(float))


@dataclass(frozen=True, eq=False)
class Journal:
    """A result that is not a panel has one asset, under its symbol or else ""."""

    sources: Mapping[Any, Source] = field(default_factory=dict)
    forecasts: pd.DataFrame | None = None
    """A row for each that is kept, with the `FORECAST_KEYS` and the `FORECAST_VALUES`."""
    notes: tuple[tuple[Hashable, str], ...] = ()
    """By asset, what was decided about its data. Those of all assets are under None."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The command's options, and what it found of the file's layout."""

    @classmethod
    def of_tables(cls, tables: Mapping[Hashable, Any]) -> "Journal | None":
        """From what `from_ohlcv` leaves in the `attrs` of its series, if these come from it."""
        sources = {}
        for asset, table in tables.items():
            found = getattr(table, "attrs", {}).get("source")
            found = found.get(asset, found) if isinstance(found, dict) else None
            if found and "recipe" in found:
                last = table.index[-1:]
                is_whole = len(last) and str(last[0]) == found["date"]
                last_row = pd.DataFrame(found["last row"], last) if is_whole else pd.DataFrame(index=last[:0])
                sources[asset] = Source(Recipe.from_saved(found["recipe"]), last_row)
        return cls(sources) if sources else None


def as_groups(journal: Journal | None) -> dict[str, xr.Dataset]:
    """The assets' recent rows are laid end to end."""
    if journal is None:
        return {}
    header: dict[str, Any] = {"notes": journal.notes, "settings": journal.settings, "sources": []}
    labels = [np.empty(0, np.int64)]
    for asset, (recipe, recent) in journal.sources.items():
        own_labels, about = index_parts(recent.index)
        labels.append(own_labels)
        header["sources"].append([asset, asdict(recipe), list(recent), len(recent), about])
    cells = [source.recent.to_numpy().ravel() for source in journal.sources.values()]
    arrays = {"labels": ("row", np.concatenate(labels)), "cells": ("cell", np.concatenate([[], *cells]))}
    if (forecasts := journal.forecasts) is not None:
        origins, header["origins"] = index_parts(pd.Index(forecasts["origin"]))
        arrays |= {
            "origin": ("forecast", origins),
            "step": ("forecast", forecasts["step"].to_numpy(np.int32)),
        }
        arrays |= {name: ("forecast", forecasts[name].to_numpy()) for name in FORECAST_VALUES}
        for name in ("asset", "series"):
            codes, names = forecasts[name].factorize()
            header[name] = list(names)
            arrays[name] = ("forecast", codes.astype(np.int32))
    return {GROUP: xr.Dataset(arrays, attrs={"header": json.dumps(header, default=plain)})}


def journal_from(group: xr.Dataset) -> Journal:
    header = json.loads(group.attrs["header"])
    arrays = {name: variable.to_numpy() for name, variable in group.items()}
    sources = {}
    row = cell = 0
    for asset, recipe, columns, length, about in header["sources"]:
        index = index_from(arrays["labels"][row : row + length], about)
        cells = arrays["cells"][cell : cell + length * len(columns)].reshape(length, len(columns))
        sources[asset_name(asset)] = Source(Recipe.from_saved(recipe), pd.DataFrame(cells, index, columns))
        row += length
        cell += cells.size
    forecasts = None
    if "origins" in header:
        columns = {
            name: pd.Series(list(map(asset_name, header[name]))).take(arrays[name]).array
            for name in ("asset", "series")
        }
        columns |= {
            "origin": index_from(arrays["origin"], header["origins"]),
            "step": arrays["step"].astype(int),
        }
        forecasts = pd.DataFrame(columns | {name: arrays[name] for name in FORECAST_VALUES})
    notes = tuple((asset_name(asset), text) for asset, text in header["notes"])
    return Journal(sources, forecasts, notes, header["settings"])
