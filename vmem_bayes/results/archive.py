"""The saved file: one netCDF tree of arrays and a JSON header, with nothing pickled.

ArviZ's groups sit at the top. All that `load` needs is under `vmem_bayes`, unit-free and by name, so that a
result comes back to the last digit and does not depend on how a later version fits trends.
"""

import json
import os
import uuid
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes import __version__
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.signs import MEAN_SIGN
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.data.scaling.seasons import KINDS, Season
from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.inference import describe, timeline_with
from vmem_bayes.data.time.saving import calendar_arrays, calendar_from, timeline_entries, timeline_from
from vmem_bayes.data.time.stamps import in_zone, wall_clock, zone_name
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataWarning, FileFormatError, warn
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.likelihood.laws import LAWS, CopulaLaw, ResampledLaw
from vmem_bayes.parameters.definition import definition_from, header_entries
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.blocks import Block
from vmem_bayes.parts.priors import priors_from_saved
from vmem_bayes.support.arguments import as_path, check_flag
from vmem_bayes.support.limits import check_limit

FORMAT = 5
_ENGINE: Final = "h5netcdf"


def plain(value: Any) -> Any:
    """An asset's name in a form that JSON holds."""
    return value.item() if isinstance(value, np.generic) else str(value)


def asset_name(saved: Any) -> Hashable:
    """JSON turns a tuple into a list."""
    return tuple(saved) if isinstance(saved, list) else saved


def index_parts(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """An index as plain values and what it takes to rebuild it."""
    about: dict[str, Any] = {"name": index.name if isinstance(index.name, int | None) else str(index.name)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        zone = zone_name(index)
        dtype = wall_clock(index).dtype if zone else index.dtype
        return index.asi8, about | {"dtype": str(dtype), "zone": zone}
    if index.dtype.kind in "iuf":
        return index.to_numpy(), about | {"dtype": "number"}
    return index.astype(str).to_numpy(str), about | {"dtype": "text"}


def index_from(values: np.ndarray, about: dict[str, Any]) -> pd.Index:
    dtype, name = about["dtype"], about["name"]
    if dtype.startswith("period"):
        return pd.PeriodIndex.from_ordinals(values, freq=pd.PeriodDtype(dtype).freq, name=name)
    if dtype in ("number", "text"):
        return pd.Index(values, name=name)
    index = pd.Index(values.view(dtype), name=name)
    return in_zone(index, about["zone"]) if about["zone"] else index


_DIMENSIONS = {
    **dict.fromkeys(["values", "moves", "trend"], ("row", "column")),
    **dict.fromkeys(["mean_sign", "level"], ("column",)),
    **dict.fromkeys(["exog_mean", "exog_sd"], ("regressor",)),
    **dict.fromkeys(["season", "season_gaps"], ("knot", "column")),
    "index": ("row",),
    "exog": ("row", "regressor"),
    "season_at": ("knot",),
}


def sample_arrays(sample: ScaledData) -> dict[str, np.ndarray]:
    rows = sample.rows
    arrays = {"index": index_parts(rows.index)[0], "values": rows.values, "moves": rows.moves}
    arrays |= {"mean_sign": sample.mean_sign, "trend": sample.trend, "level": sample.level}
    if rows.exog_names:
        arrays |= {"exog": rows.exog, "exog_mean": sample.exog_mean, "exog_sd": sample.exog_sd}
    if season := sample.season:
        arrays |= {"season_at": season.positions, "season": season.factors}
        if season.usual_gaps is not None:
            arrays["season_gaps"] = season.usual_gaps
    return arrays


def _sample_group(sample: ScaledData) -> xr.Dataset:
    calendar = sample.rows.timeline.calendar
    variables = {name: (_DIMENSIONS[name], array) for name, array in sample_arrays(sample).items()}
    return (calendar_arrays(calendar) if calendar else xr.Dataset()).assign(variables)


def _moves_of_format_1(signs: np.ndarray, kind: str | None) -> dict[str, np.ndarray]:
    """Format 1 holds s alone, with E[s] where it is unknown. Returns of ±1 stand in for the true ones."""
    moves = 1 - 2 * signs if kind == "returns" else signs
    unknown = (signs == MEAN_SIGN[kind]) & (kind is not None)
    return {"moves": np.where(unknown, np.nan, moves), "mean_sign": np.full(signs.shape[1], MEAN_SIGN[kind])}


def _sample_from(
    arrays: dict[str, np.ndarray], calendar: Calendar | None, header: dict[str, Any]
) -> ScaledData:
    index = index_from(arrays["index"], header["index"])
    none = np.empty(0)
    exog = arrays.get("exog", np.empty((len(index), 0)))
    names = tuple(header["series"])
    exog_names = tuple(header["exog"])
    if "moves" not in arrays:
        arrays |= _moves_of_format_1(arrays["signs"], header["signs"])
    timeline = (
        timeline_from(header["timeline"], calendar)
        if "timeline" in header
        else timeline_with(index[: header["estimated_on"]], calendar)
    )
    rows = Observations(
        index, names, arrays["values"], header["signs"], arrays["moves"], exog_names, exog, timeline
    )
    season = None
    if header["seasonal"]:
        fitted_timeline = Timeline() if header["predates_timelines"] else timeline
        season = Season(
            KINDS[header["seasonal"]],
            arrays["season_at"],
            arrays["season"],
            fitted_timeline,
            header.get("aligns_closes", False),
            arrays.get("season_gaps"),
        )
    return ScaledData(
        rows,
        arrays["level"],
        arrays["trend"],
        season,
        arrays.get("exog_mean", none),
        arrays.get("exog_sd", none),
        arrays["mean_sign"],
        header["predates_timelines"],
    )


def _saved_blocks(layout: ParameterLayout) -> dict[str, Block]:
    """The blocks that a file holds, by their names in it."""
    return {
        block.saved_as or name: block
        for name, block in layout.reported_blocks.items()
        if name in layout.positions
    }


def _parameter_group(forecaster: Forecaster) -> xr.Dataset:
    """The unit-free parameters. Entries that a series' marginal does not have are 0."""
    unit_free = forecaster.layout.unpack(forecaster.flats)
    blocks = _saved_blocks(forecaster.layout)
    return xr.Dataset(
        {name: (("vector", *block.dims), unit_free[block.name]) for name, block in blocks.items()}
    )


def _flats_from(group: xr.Dataset, layout: ParameterLayout) -> np.ndarray:
    unit_free = {block.name: group[name].to_numpy() for name, block in _saved_blocks(layout).items()}
    return layout.pack(unit_free, np.tile(layout.blank(), (group.sizes["vector"], 1)))


def header_from(tree: xr.DataTree) -> dict[str, Any]:
    """With the entries that earlier formats lack. Before format 3 no prior was learnt from the sample."""
    header = json.loads(tree["vmem_bayes"].attrs["header"])
    law = CopulaLaw if header.get("parametric", True) else ResampledLaw
    return {
        "mean": "linear",
        "law": law.name,
        "sampler": {},
        "foreign": False,
        "learnt_priors": {},
        "predates_timelines": True,
    } | header


def common_header(forecaster: Forecaster) -> dict[str, Any]:
    """The entries that every kind of result has."""
    rows = forecaster.history.rows
    return {
        **header_entries(forecaster.layout.definition),
        "learnt_priors": {label: vars(prior) for label, prior in forecaster.layout.learnt_priors.items()},
        "series": rows.names,
        "exog": rows.exog_names,
        "signs": rows.sign_kind,
        "index": index_parts(rows.index)[1],
        "timeline": timeline_entries(rows.timeline),
        "predates_timelines": forecaster.history.predates_timelines,
        "aligns_closes": forecaster.history.season is not None and forecaster.history.season.aligns_closes,
        "estimated_on": len(forecaster.layout.training.rows),
        "law": forecaster.layout.law.name,
    }


def result_groups(forecaster: Forecaster, header: dict[str, Any]) -> dict[str, xr.Dataset]:
    """The groups that every kind of result has. `header` holds what is particular to its kind."""
    header = header | common_header(forecaster)
    return {
        "vmem_bayes": xr.Dataset(attrs={"header": json.dumps(header, default=np.generic.item)}),
        "vmem_bayes/sample": _sample_group(forecaster.history),
        "vmem_bayes/parameters": _parameter_group(forecaster),
    }


def write(path: str | os.PathLike[str], groups: dict[str, xr.Dataset], overwrite: bool) -> None:
    """Write beside `path` and then rename, so that a failure leaves what was there."""
    target = as_path(path)
    if not check_flag("overwrite", overwrite) and target.exists():
        raise FileExistsError(f"{target} exists. Choose another name, or pass overwrite=True.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent}. Create it first.")
    about = {"vmem_bayes_format": FORMAT, "vmem_bayes_version": __version__}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **groups})
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            file.write(tree.to_netcdf(engine=_ENGINE))  # HDF5 itself crashes on a full disk.
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: Path) -> xr.DataTree:
    """What a file holds. A damaged one raises whatever it trips, which `load` puts in words."""
    check_limit("bytes in a saved result", path.stat().st_size, "Was it written by save()?")
    with xr.open_datatree(path, engine=_ENGINE, phony_dims="sort") as tree:
        version = tree.attrs.get("vmem_bayes_format")
        if version is None:
            raise FileFormatError(f"{path} is a netCDF file, but not one that vmem-bayes saved.")
        if version > FORMAT:
            raise FileFormatError(
                f"{path} has format {version}, from vmem-bayes {tree.attrs.get('vmem_bayes_version')}. This "
                f"version reads up to format {FORMAT}. Upgrade the package."
            )
        check_limit("bytes in a saved result", tree.nbytes, "Was it written by save()?")
        tree.load()
    return tree


def _were_misread(history: ScaledData) -> bool:
    """Whether what was estimated before format 4 goes by other days or times than the timeline's."""
    if not history.depends_on_time:
        return False
    index = history.rows.index
    timeline = history.rows.timeline
    if timeline.calendar and not history.fitted_timeline.days(index).equals(timeline.days(index)):
        return True
    if history.season is None:
        return False
    if history.season.kind == "weekday":
        return not history.season.timeline.days(index).equals(timeline.days(index))
    return (history.season.timeline.clock(index) - timeline.clock(index)).nunique() > 1


def layout_from(
    arrays: dict[str, np.ndarray], calendar: Calendar | None, header: dict[str, Any]
) -> tuple[ParameterLayout, ScaledData]:
    """And the history."""
    definition = definition_from(header)
    history = replace(_sample_from(arrays, calendar, header), events=definition.events)
    if history.predates_timelines and _were_misread(history):
        warn(
            "This result was estimated with its time stamps on another clock than the market's, so its "
            f"seasonal factor or its calendar effects are misplaced. {describe(history.rows.timeline)} Use "
            "refit().",
            DataWarning,
        )
    layout = ParameterLayout(
        definition,
        history.first(header["estimated_on"]),
        LAWS[header["law"]],
        priors_from_saved(header["learnt_priors"]),
    )
    return layout, history


def forecaster_from(tree: xr.DataTree, header: dict[str, Any]) -> Forecaster:
    group = tree["vmem_bayes/sample"].to_dataset()
    arrays = {str(name): np.array(variable, order="C") for name, variable in group.items()}
    layout, history = layout_from(arrays, calendar_from(group, header.get("calendar")), header)
    flats = _flats_from(tree["vmem_bayes/parameters"].to_dataset(), layout)
    return Forecaster(layout, flats, history)
