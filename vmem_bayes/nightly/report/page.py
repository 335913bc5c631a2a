"""What the report says, as plain text and numbers for its template. The template escapes all of it."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from vmem_bayes import __version__
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.forecasting.returns.reading import PER_UNIT
from vmem_bayes.nightly.briefings import Briefing
from vmem_bayes.nightly.report import charts
from vmem_bayes.nightly.report.charts import short_number

_SURPRISE = 2.5
"""The normal score from which a last row is unusual."""
_FAR_FROM_USUAL = 1.5
_TIMES = {"before": "before the close", "after": "after the close", "": "not given"}
_MOST_STEPS_SHOWN = 10


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Cell(NamedTuple):
    """Of the table that can be sorted."""

    text: str
    order: float | None = None


class Contents(NamedTuple):
    heading: Sequence[str]
    """What the model is, and how it was estimated."""
    briefings: Mapping[Hashable, Briefing]
    notes: Sequence[tuple[Hashable, str]]
    """By asset, and under None for all."""
    live: pd.DataFrame
    """What `track_record` gives."""
    backtest: Sequence[str] = ()
    breaches: Mapping[Hashable, Sequence[str]] = {}
    """By asset, a line on each level of the value-at-risk."""
    portfolio: tuple[Sequence[str], pd.DataFrame, pd.Series] | None = None
    """Its heading, its risk in percent, and each asset's part of the last expected shortfall."""
    is_panel: bool = False
    with_news: Collection[Hashable] = ()
    """The assets of which this run had something to say."""


def _percent(value: float, form: str = ".0%") -> str:
    return "" if math.isnan(value) else format(value, form)


def _by_step(index: pd.Index, header: Sequence[str], values: np.ndarray) -> Table:
    """With the first steps and the last."""
    shown = sorted({*range(min(len(index), _MOST_STEPS_SHOWN - 1)), len(index) - 1})
    labels = [f"step {label}" if index.name == "step" else format_date(label) for label in index[shown]]
    rows = [
        [label, *map(short_number, row)] for label, row in zip(labels, values[shown].tolist(), strict=True)
    ]
    return Table(["", *header], rows)


def _forecast_table(briefing: Briefing) -> Table:
    values = np.stack([briefing.mean.to_numpy(), briefing.quantile(0.05), briefing.quantile(0.95)], axis=2)
    header = [text for name in briefing.mean for text in (str(name), "5%", "95%")]
    return _by_step(briefing.mean.index, header, values.reshape(len(values), -1))


def _risk_table(briefing: Briefing) -> Table | None:
    if (risk := briefing.risk) is None:
        return None
    return _by_step(risk.index, list(risk), risk.to_numpy() * 100 / PER_UNIT[briefing.units])


def _checks_table(briefing: Briefing) -> Table:
    checks = briefing.checks
    rows = [
        [
            str(name),
            f"{checks.rows[i]:,}",
            _percent(checks.coverage[i]),
            _percent(checks.bias[i], "+.1%"),
            _percent(checks.autocorrelation[i], "+.2f"),
            _percent(checks.last_surprise[i], "+.1f"),
        ]
        for i, name in enumerate(briefing.mean)
    ]
    header = ["", "rows", "in 90%", "bias", "autocorrelation", "surprise"]
    return Table(header, rows)


def _live_table(records: Sequence[tuple]) -> Table:
    rows = [
        [str(series), str(step), f"{scored:,}", f"{outside:,}", f"{expected:,.2f}", _percent(bias, "+.1%")]
        for series, step, scored, outside, expected, bias in records
    ]
    return Table(["", "steps ahead", "scored", "outside", "expected outside", "bias"], rows)


def _concerns(briefing: Briefing, has_notes: bool) -> list[tuple[float, str]]:
    """What is unusual of an asset, each with a weight that is above 1 if it is worth a line."""
    checks = briefing.checks
    concerns = []
    for i, name in enumerate(briefing.mean):
        surprise = float(np.nan_to_num(checks.last_surprise[i]))
        concerns.append(
            (abs(surprise) / _SURPRISE, f"{name} was {'above' if surprise > 0 else 'below'} its forecast")
        )
        if (ratio := briefing.mean.iat[0, i] / checks.usual[i]) > 0:
            concerns.append(
                (math.log(ratio) / math.log(_FAR_FROM_USUAL), f"{name} {ratio:.1f} times its usual")
            )
        error = math.sqrt(0.09 / max(checks.rows[i], 1))
        concerns.append(
            (float(np.nan_to_num(0.9 - checks.coverage[i])) / (3.5 * error), f"{name} is poorly fitted")
        )
    if (events := briefing.events) is not None:
        for day, name in zip(events["day"], events["event"], strict=True):
            if day > briefing.origin and name in briefing.own_events:
                concerns.append(
                    (1.5 if day == briefing.mean.index[0] else 1.01, f"{name} {charts.short_label(day)}")
                )
    if has_notes:
        concerns.append((1.2, "see its notes"))
    return sorted(concerns, reverse=True)


def _overview_row(briefing: Briefing, concerns: list[tuple[float, str]]) -> list[Cell]:
    cells = [Cell("; ".join(text for weight, text in concerns if weight > 1), concerns[0][0])]
    cells.append(Cell(format_date(briefing.origin)))
    for mean, usual in zip(briefing.mean.iloc[0], briefing.checks.usual, strict=True):
        cells += [Cell(short_number(mean), mean), Cell(_percent(mean / usual, ".2f"), mean / usual)]
    if briefing.risk is None:
        return [*cells, Cell(""), Cell("")]
    limits = briefing.risk["VaR 99%"].to_numpy()[[0, -1]] * 100 / PER_UNIT[briefing.units]
    return [*cells, *(Cell(f"{limit:.1f}", limit) for limit in limits.tolist())]


def _asset(
    asset: Hashable, briefing: Briefing, notes: list[str], live: list[tuple], contents: Contents
) -> dict[str, Any]:
    concerns = _concerns(briefing, asset in contents.with_news)
    return {
        "name": str(asset),
        "origin": format_date(briefing.origin),
        "weight": concerns[0][0],
        "cells": _overview_row(briefing, concerns),
        "charts": charts.fan_charts(briefing),
        "forecast": _forecast_table(briefing),
        "risk": _risk_table(briefing),
        "day": None
        if (total := briefing.day_total) is None
        else _by_step(total.index, list(total), total.to_numpy()),
        "risk_heading": briefing.risk_heading,
        "events": Table(
            ["", "event", "time"],
            [[date, name, _TIMES.get(time, time)] for date, name, time in briefing.coming],
        ),
        "live": _live_table(live),
        "breaches": contents.breaches.get(asset, ()),
        "checks": _checks_table(briefing),
        "estimation": briefing.estimation,
        "notes": notes,
    }


def _pooled_record(live: pd.DataFrame) -> Table:
    groups = live.assign(bias=live["bias"] * live["scored"]).groupby(["series", "step"])
    totals = groups[["scored", "outside", "expected", "bias"]].sum(min_count=1)
    return _live_table(
        list(totals.assign(bias=totals["bias"] / totals["scored"]).reset_index().itertuples(index=False))
    )


def render(contents: Contents) -> str:
    notes: dict[Hashable, list[str]] = {}
    for asset, text in dict.fromkeys(contents.notes):
        notes.setdefault(asset, []).append(text)
    live: dict[Hashable, list[tuple]] = {}
    for asset, *record, _ in contents.live.reset_index().itertuples(index=False):
        live.setdefault(asset, []).append(tuple(record))
    assets = [
        _asset(asset, briefing, notes.get(asset, []), live.get(asset, []), contents)
        for asset, briefing in contents.briefings.items()
    ]
    first = next(iter(contents.briefings.values()))
    header = ["asset", "unusual", "last row"]
    header += [text for name in first.mean for text in (f"next {name}", "over usual")]
    header += ["VaR 99%, 1 step, %", f"VaR 99%, {len(first.mean)} steps, %"]
    portfolio = None
    if contents.portfolio:
        heading, risk, parts = contents.portfolio
        rows = [
            [str(asset), short_number(part)] for asset, part in parts.sort_values(ascending=False).items()
        ]
        portfolio = (
            heading,
            _by_step(risk.index, list(risk), risk.to_numpy()),
            Table(["", "part of the last ES, %"], rows),
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("report.html").render(
        contents=contents,
        assets=sorted(assets, key=lambda asset: -asset["weight"]),
        header=header,
        origin=format_date(max(briefing.origin for briefing in contents.briefings.values())),
        notes=notes.get(None, []),
        others={
            asset: texts
            for asset, texts in notes.items()
            if asset is not None and asset not in contents.briefings
        },
        live=_pooled_record(contents.live),
        portfolio=portfolio,
        version=__version__,
        frame=charts,
    )
