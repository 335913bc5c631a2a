"""What `vmem-bayes forecast` decides about the model, from the series and their dates."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.options import model_options
from vmem_bayes.cli.outputs import note
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import all_labels, format_names
from vmem_bayes.data.prices.names import volume_in
from vmem_bayes.data.time.exchanges import guess_calendars
from vmem_bayes.data.time.inference import describe, infer_timeline, is_as_stamped
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.parts.component_spec import ComponentSpec


class Plan(NamedTuple):
    spec: ComponentSpec
    timeline: Timeline
    """That of the asset with the most rows."""
    index: pd.Index
    """The labels that any asset has."""
    options: dict[str, Any]
    """The model's. With several assets the calendar is a dict."""
    horizon: int
    is_numbered: bool
    """Whether the steps go without dates."""
    assets: int
    market: Any = True
    """As `Panel` takes it."""

    @property
    def is_panel(self) -> bool:
        return self.assets > 1 or self.market is not True


def make_plan(assets: Mapping[str, Modelled], arguments: Namespace) -> Plan:
    """Follow the options, decide the rest, and say what was decided."""
    indexes = {symbol: asset.series.index for symbol, asset in assets.items()}
    longest = max(indexes, key=lambda symbol: len(indexes[symbol]))
    options = model_options(arguments)
    recipe = (source := assets[longest].source) and source.recipe
    if recipe and recipe.bars:  # These options were of the file's rows, and not of those that are modelled.
        options["stamped_at"] = None if recipe.bars["to"] == "daily" else "start"
        options["time_zone"] = None if recipe.bars["to"] == "daily" else options["time_zone"]
    horizon = len(arguments.dates) if arguments.dates else arguments.horizon

    def timeline_of(symbol: str, calendar: str | None = None) -> Timeline:
        volume = volume_in(assets[symbol].series)
        return infer_timeline(indexes[symbol], calendar, options["time_zone"], options["stamped_at"], volume)

    timeline = timeline_of(longest)
    calendars = dict.fromkeys(assets, options["calendar"])
    if timeline.kind == "undated":
        note("The rows have no dates, so they count as oldest first and steps are numbered (--date-column).")
    elif timeline.is_longer_than_a_day:
        note(f"Each row is a {timeline.unit}, so the forecast runs a {timeline.unit} at a time (--dates).")
    elif arguments.calendar is None:
        calendars = _guessed_calendars(indexes)
    timeline = timeline_of(longest, calendars[longest])
    if not is_as_stamped(timeline, indexes[longest]):
        note(describe(timeline))

    is_numbered = timeline.kind == "undated" or (
        arguments.calendar == "none" and not timeline.is_longer_than_a_day
    )
    if not (is_numbered or arguments.dates or calendars[longest]):
        timeline.following(
            indexes[longest], horizon
        )  # If the next dates cannot be told, say so before any work.
    if timeline.is_intraday and arguments.seasonal is None and (arguments.dates or not is_numbered):
        options["seasonal"] = "time_of_day"
        note("There are several rows a day, so the usual pattern over the day is divided out (--seasonal).")
        if timeline.kind == "bar":
            note(
                "With --seasonal trading_day that pattern follows the latest days, and plans better "
                "schedules."
            )

    options["calendar"] = calendars if len(assets) > 1 else calendars[longest]
    series = pd.concat([asset.series for asset in assets.values()])
    spec = ComponentSpec(marginals=_marginals(series, arguments.marginals))
    return Plan(spec, timeline, all_labels(indexes.values()), options, horizon, is_numbered, len(assets))


def _guessed_calendars(indexes: Mapping[str, pd.Index]) -> dict[str, str | None]:
    guesses = guess_calendars(indexes)
    for guess in dict.fromkeys(guesses.values()):
        symbols = [symbol for symbol in guesses if guesses[symbol] == guess]
        whose = "" if len(symbols) == len(guesses) else f" of {listing(symbols)}"
        note(f"The calendar{whose} is guessed to be {guess.name or 'none'}: {guess.reason} (--calendar).")
    return {symbol: guess.name for symbol, guess in guesses.items()}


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
