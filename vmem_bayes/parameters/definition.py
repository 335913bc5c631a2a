"""Everything that defines a model apart from its data."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import pandas as pd

from vmem_bayes.data.events.terms import trading_days
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.prices.names import volume_in
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.parameters.options import OPTIONS, Option, Options
from vmem_bayes.parts.means import MEANS, mean_name
from vmem_bayes.support.arguments import check_choice, check_kind


def _checked(name: str, option: Option, value: Any) -> Any:
    if option.example:
        value = {} if value is None else value
        check_kind(name, value, Mapping | pd.Series, f"a dict such as {option.example}")
    is_an_object = option.restore and is_dataclass(value)  # Such as a MovingAverage, which checks itself.
    if option.choices and not is_an_object:
        check_choice(name, value, option.choices)
    if option.check:
        option.check(value)
    return option.read(value) if option.read else value


@dataclass(frozen=True)
class Definition(Options):
    """A specification with its options. Whatever estimates a model again starts from these."""

    spec: Any
    """A label, or the specification of any mean in `MEANS`."""

    def __post_init__(self) -> None:
        mean_name(self.spec)
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, _checked(name, option, getattr(self, name)))
        if self.events and not MEANS[mean_name(self.spec)].takes_events:
            raise SpecError("Events need the component model: 'C-T', 'C-N', 'C-I' or a ComponentSpec.")

    @property
    def takes_ties(self) -> bool:
        """Whether rows may share a time stamp."""
        return self.seasonal == "time_of_day"

    @property
    def takes_gaps(self) -> bool:
        return MEANS[mean_name(self.spec)].takes_gaps

    def of_asset(self, asset: Hashable) -> "Definition":
        """With that asset's own calendar and events. An only asset has the name ""."""
        calendar = self.calendar
        if isinstance(calendar, Mapping):
            if asset not in calendar:
                raise DataError("calendar has no entry for it. Give it one for each asset.")
            calendar = calendar[asset]
        events = self.events.of_asset(asset) if self.events and asset != "" else self.events
        return replace(self, calendar=calendar, events=events)

    def pooled_over(self, assets: Collection[Observations]) -> "Definition":
        """For assets with these rows that share their priors, and so the effects of their events."""
        dated = [rows for rows in assets if len(rows) and rows.timeline.kind != "undated"]
        if not (self.events and dated):
            return self
        last = max(trading_days(rows.timeline, rows.index[-1:])[0] for rows in dated)
        return replace(self, events=self.events.pooled_until(last))

    def with_timeline(self, rows: Observations) -> Observations:
        """The rows, with their labels read as this model reads them."""
        volume = volume_in(rows.frame())
        timeline = infer_timeline(rows.index, self.calendar, self.time_zone, self.stamped_at, volume)
        return replace(rows, timeline=timeline)


def _as_json(value: Any) -> Any:
    """With dataclasses as dicts. `asdict` would copy each of thousands of dates and priors first."""
    if is_dataclass(value):
        return {one.name: _as_json(getattr(value, one.name)) for one in fields(value)}
    if isinstance(value, Mapping):
        return {key: _as_json(entry) for key, entry in value.items()}
    return (
        list(map(_as_json, value)) if isinstance(value, tuple) and value and is_dataclass(value[0]) else value
    )


def header_entries(definition: Definition) -> dict[str, Any]:
    """The definition of a built model, as a saved file holds it."""
    return {"mean": mean_name(definition.spec), **_as_json(definition)}


def definition_from(header: Mapping[str, Any]) -> Definition:
    """An option that a file does not know has its default."""
    options = {
        name: option.restore(header[name]) if option.restore else header[name]
        for name, option in OPTIONS.items()
        if name in header
    }
    return Definition(MEANS[header["mean"]].spec_type(**header["spec"]), **options)
