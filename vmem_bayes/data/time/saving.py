"""A timeline as a saved file holds it: its calendar's arrays, and the rest as JSON."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.data.time.timeline import Timeline

_TIMES = ("opens", "break_starts", "break_ends", "closes")
_FLAGS = {"closes_early": "early_close", "opens_late": "late_open", "unscheduled": "unscheduled"}
_MINUTE = 60


def timeline_entries(timeline: Timeline) -> dict[str, Any]:
    return {one.name: getattr(timeline, one.name) for one in fields(timeline) if one.name != "calendar"}


def _as_tuples(saved: Any) -> Any:
    return tuple(map(_as_tuples, saved)) if isinstance(saved, list) else saved


def timeline_from(entries: Mapping[str, Any], calendar: Calendar | None) -> Timeline:
    return Timeline(calendar=calendar, **{name: _as_tuples(saved) for name, saved in entries.items()})


def calendar_arrays(calendar: Calendar) -> xr.Dataset:
    """Times are in minutes. Arrays that say nothing are left out."""
    times = {name: (getattr(calendar, name) / _MINUTE).astype(np.float32) for name in _TIMES}
    flags = {saved_as: getattr(calendar, name) for name, saved_as in _FLAGS.items()}
    arrays = {name: values for name, values in times.items() if not np.isnan(values).all()}
    arrays |= {name: values for name, values in flags.items() if values.any()}
    about = {"zone": calendar.zone, "first_day": str(calendar.first_day)}
    return xr.Dataset({name: ("day", values) for name, values in arrays.items()}, attrs=about)


def calendar_from(group: xr.Dataset, name: str | None) -> Calendar | None:
    """Before format 4, files held only the closes and the early closes."""
    if name is None:
        return None

    def array(saved_as: str, absent: float | bool) -> np.ndarray:
        return group[saved_as].to_numpy() if saved_as in group else np.full(group.sizes["day"], absent)

    times = {name: array(name, np.nan).astype(float) * _MINUTE for name in _TIMES}
    flags = {name: array(saved_as, False) for name, saved_as in _FLAGS.items()}
    return Calendar(name, group.attrs["zone"], np.datetime64(group.attrs["first_day"], "D"), **times, **flags)
