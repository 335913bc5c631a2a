"""A panel's assets after a download: those with revised rows, those that join, and those that have left."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.events.dates import Events
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.time.calendars import calendar_around
from vmem_bayes.data.time.exchanges import EXCHANGES, guess_calendar
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.errors import DataError, DataWarning, option, warn
from vmem_bayes.nightly.downloads import RETURN
from vmem_bayes.nightly.revisions import Revision, with_rows
from vmem_bayes.panel.appending import own_rows
from vmem_bayes.panel.assets import like, with_market
from vmem_bayes.panel.estimation import estimate_under
from vmem_bayes.panel.market import Market
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.market import MarketSpec
from vmem_bayes.results import Result
from vmem_bayes.support.executors import Runner

_ROWS_TO_LEAVE = 10
"""An asset that has missed so many of the panel's dates is no longer forecast."""
_DAYS_TO_SHOW_A_CALENDAR = 3
"""Fewer may be a vendor's stray rows."""


def rows_behind(results: Mapping[Hashable, Result]) -> dict[Hashable, int]:
    """By asset, how many of its own steps lie between its last row and the latest day that any asset has."""
    histories = {asset: result.forecaster.history.rows for asset, result in results.items()}
    if any(rows.timeline.kind not in ("day", "bar") for rows in histories.values()):
        return dict.fromkeys(results, 0)
    last_days = {asset: rows.timeline.days(rows.index[-1:])[0] for asset, rows in histories.items()}
    latest = max(last_days.values())
    return {
        asset: int(histories[asset].timeline.is_trading_day(pd.date_range(day, latest)[1:]).sum())
        if day < latest
        else 0
        for asset, day in last_days.items()
    }


def have_left(results: Mapping[Hashable, Result]) -> list[Hashable]:
    return [asset for asset, behind in rows_behind(results).items() if behind >= _ROWS_TO_LEAVE]


def with_revisions(panel: PanelResult, revisions: Mapping[Hashable, Revision], given: Any) -> PanelResult:
    """`given` has the new rows of a user's own market. The panel itself is returned if nothing is new."""
    parts = panel.parts
    k = len(parts.names)
    own = {
        asset: revisions[asset].rows if asset in revisions else own_rows(panel[asset], k) for asset in panel
    }
    market = _market_after(parts.market, own, revisions, given)
    if not revisions and market and parts.market and market.series.equals(parts.market.series):
        return panel
    results = {}
    for asset, result in panel.items():
        has_market = market is not None and len(result.model.names) > k
        factors = revisions[asset].factors if asset in revisions else np.ones(k)
        if has_market or asset in revisions:
            result = with_rows(
                result, market.beside(own[asset]) if market and has_market else own[asset], factors
            )
        results[asset] = result
    return panel.with_parts(results=results, market=market)


def _market_after(
    market: Market | None,
    own: Mapping[Hashable, Observations],
    revisions: Mapping[Hashable, Revision],
    given: Any,
) -> Market | None:
    is_users = market is not None and not market.assets
    if is_users != (given is not None):
        raise DataError(
            f"Pass {option('market')} if, and only if, the panel was built on your own market series."
        )
    if market is None:
        return None
    if is_users:
        return market.revised(Market.given(given, own))
    restated = market.with_units({asset: revision.factors for asset, revision in revisions.items()})
    return restated.recomputed(
        {asset: restated.unsettled(own[asset]) for asset in market.assets if asset in own}
    )


def _misfits(calendar: str, days: pd.DatetimeIndex) -> int:
    """The sessions without a row, and the rows without a session."""
    span = pd.date_range(days.min(), days.max())
    return int(np.sum(calendar_around(calendar, span).is_closed(span) == span.isin(days)))


def _calendar_for(index: pd.Index, calendars: list[Any], usual: Any) -> Any:
    """The panel's usual one, unless another fits the rows clearly better."""
    days = infer_timeline(index).days(index)
    if usual is None or (misfits := _misfits(usual, days)) < _DAYS_TO_SHOW_A_CALENDAR:
        return usual
    guess = guess_calendar(index, [name for name in dict.fromkeys(calendars) if name in EXCHANGES])
    if (
        not guess.name
        or guess.name == "24/5"
        or misfits - _misfits(guess.name, days) < _DAYS_TO_SHOW_A_CALENDAR
    ):
        return usual
    warn(
        f"Its rows do not fit {usual}, so its calendar is guessed to be {guess.name}: {guess.reason}.",
        DataWarning,
    )
    return guess.name


def _definition_for(
    asset: Hashable, index: pd.Index, panel: PanelResult, events: Events | None
) -> Definition:
    """That of the panel's other assets, without what was learnt for them."""
    parts = panel.parts
    definitions = [result.forecaster.layout.definition for result in panel.values()]
    calendars = [definition.calendar for definition in definitions]
    usual = definitions[calendars.index(max(dict.fromkeys(calendars), key=calendars.count))]
    spec = usual.spec.without_market() if isinstance(usual.spec, MarketSpec) else usual.spec
    pooled = () if parts.pool is None else parts.pool.priors.index
    priors = {label: prior for label, prior in usual.priors.items() if label not in pooled}
    if usual.events:
        shared = tuple(kind for kind in usual.events.kinds if kind.symbol is None)
        own = replace(Events(shared), pooled=usual.events.pooled).of_asset(asset)
        events = own.revised(events.of_asset(asset), np.datetime64("9999")) if events else own
    calendar = _calendar_for(index, calendars, usual.calendar)
    return replace(
        usual, spec=spec, priors=priors, calendar=calendar, events=events if usual.events else None
    )


def with_newcomers(
    panel: PanelResult,
    tables: Mapping[Hashable, pd.DataFrame],
    events: Events | None,
    runner: Runner,
    report: Report,
) -> PanelResult:
    """Each is estimated under the panel's priors, beside its market. They enter that at the next refit."""
    parts = panel.parts
    first = next(iter(panel.values()))
    usual = own_rows(first, len(parts.names))
    layouts = {}
    for asset, table in tables.items():
        with report.of(asset):
            definition = _definition_for(asset, table.index, panel, events)
            returns = table.get(RETURN) if usual.sign_kind else None
            rows = read_rows(table.filter(parts.names), Covariates(returns), gaps=True)
            rows = definition.with_timeline(like(rows, usual))
            layouts[asset] = build_layout(*with_market(rows, definition, parts.market))
    estimator, options = first.estimator
    joined = estimate_under(
        parts.pool,
        layouts,
        estimator,
        options | {"random_seed": 0} if estimator == "sample" else options,
        runner,
        report,
    )
    return panel.with_parts(results={**panel, **joined})
