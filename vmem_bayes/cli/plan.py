"""What `vmem-bayes forecast` decides about the model, from the series and their dates."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.options import model_options, unless_none
from vmem_bayes.cli.outputs import note
from vmem_bayes.data.inputs.labels import all_labels, format_names
from vmem_bayes.data.time.exchanges import guess_calendar
from vmem_bayes.data.time.spacing import Spacing, dates_after, spacing_of
from vmem_bayes.parts.component_spec import ComponentSpec


class Plan(NamedTuple):
    spec: ComponentSpec
    spacing: Spacing
    index: pd.Index
    """The labels that any asset has."""
    options: dict[str, Any]
    """The model's."""
    horizon: int
    dates: Any
    """The dates to forecast, unless the calendar gives them."""


def make_plan(assets: Mapping[str, Modelled], arguments: Namespace) -> Plan:
    """Follow the options, decide the rest, and say what was decided."""
    tables = [asset.series for asset in assets.values()]
    index = all_labels(table.index for table in tables)
    spacing = spacing_of(max(tables, key=len).index)
    horizon = len(arguments.dates) if arguments.dates else arguments.horizon
    dated = isinstance(index, pd.DatetimeIndex)

    calendar = unless_none(arguments.calendar)
    dates = arguments.dates
    if not dated:
        note("The rows have no dates, so they count as oldest first and steps are numbered (--date-column).")
    elif spacing.is_longer_than_a_day:
        note(f"Each row is a {spacing.unit}, so the forecast runs a {spacing.unit} at a time (--dates).")
        dates = dates or dates_after(index, spacing, horizon)
    elif arguments.calendar is None:
        calendar, reason = guess_calendar(index)
        note(f"The calendar is guessed to be {calendar}: {reason} (--calendar).")

    seasonal = unless_none(arguments.seasonal)
    if spacing.unit == "bar" and arguments.seasonal is None and (calendar or dates):
        seasonal = "time_of_day"
        note("There are several rows a day, so the usual pattern over the day is divided out (--seasonal).")
    spec = ComponentSpec(marginals=_marginals(pd.concat(tables), arguments.marginals))
    options = model_options(arguments) | {"calendar": calendar, "seasonal": seasonal}
    return Plan(spec, spacing, index, options, horizon, dates)


def _marginals(series: pd.DataFrame, given: list[str] | None) -> str | list[str]:
    if given:
        return given[0] if len(given) == 1 else given
    has_zeros = (series == 0).any()
    if not has_zeros.any():
        return "gb2"
    note(
        f"There are zeros in {format_names(series.columns[has_zeros])}, so zero gets its own probability "
        "(--marginals, --odd-rows)."
    )
    return ["zero_gb2" if zeros else "gb2" for zeros in has_zeros]
