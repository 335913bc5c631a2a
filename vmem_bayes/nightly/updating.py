"""`update`: from a result and a download to the result as it stands tonight."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from vmem_bayes.data.events.reading import read_events
from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.inputs.frames import TableLike, is_xarray, to_pandas
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.prices.assets import by_symbol
from vmem_bayes.data.prices.ohlcv import tidied
from vmem_bayes.data.prices.splits import spelt_splits
from vmem_bayes.errors import DataError, DataWarning, SpecError, option, warn, without_kind
from vmem_bayes.nightly import assets, record
from vmem_bayes.nightly.briefings import Briefing, Request, brief_all
from vmem_bayes.nightly.downloads import Download, likely_recipe, read_download
from vmem_bayes.nightly.revisions import Revision, check_updatable, revised, with_rows
from vmem_bayes.panel import tables as panel_tables
from vmem_bayes.panel.appending import own_rows
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.results import Result
from vmem_bayes.results.journal import Journal, Source
from vmem_bayes.support.arguments import check_count, check_flag, check_kind
from vmem_bayes.support.executors import ExecutorLike, Runner

type AnyResult = Any
"""A `Result` or a `PanelResult`."""

_MOST_NOTES = 20
"""For each asset. The oldest go first."""


def update(
    result: AnyResult,
    prices: TableLike,
    *,
    events: TableLike | None = None,
    market: TableLike | None = None,
    splits: Mapping[Any, float] | None = None,
    refit: bool | None = None,
    max_age: int = 90,
    horizon: int = 10,
    random_seed: int | None = None,
    executor: ExecutorLike | None = None,
    progressbar: bool = False,
) -> AnyResult:
    """Take in a new download of prices, and keep a forecast from its last row for `track_record`.

    The download may be one row, overlap what is known, or be the whole history. What a vendor has restated
    or corrected is followed, and each such change is named in a warning.

    Parameters
    ----------
    result
        A result or a panel's, whose series came from `from_ohlcv` or are columns of `prices`.
    prices
        As for `from_ohlcv`, or a dict of tables by asset. They are read as the first were. A new asset joins
        a panel once it has rows enough, and one whose rows are refused keeps its origin.
    events
        New or moved dates, as for `Result.with_events`.
    market
        The latest rows of your own market series, if the panel was built on one.
    splits
        As for `from_ohlcv`, for a single asset whose download does not show them.
    refit
        Whether to estimate again. By default, if the estimates are older than `max_age`.
    max_age
        Days from the last row that was estimated on to the last row.
    horizon, random_seed
        Those of the forecast that is kept. The seed serves any sampling too.
    executor, progressbar
        As for `Panel.fit`.

    Returns
    -------
    Result or PanelResult
        Of the same kind as `result`, which is itself returned if nothing is new.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> ibm = vb.datasets.load("ibm")[-300:]
    >>> result = vb.VMEM(ibm[["volatility"]][:-2], "C-T").fit("map")
    >>> result = vb.update(vb.update(result, ibm[-5:-1]), ibm[-5:])
    >>> vb.track_record(result)["scored"].tolist()
    [1]
    """
    check_kind("result", result, Result | PanelResult, "what fit, sample or load returns")
    check_count("horizon", horizon)
    runner = Runner.of(executor, progressbar)
    report = Report()
    updated = take_in(result, _tables(result, prices), report, runner, events, market, splits)
    updated = refitted_if_due(updated, refit, max_age, random_seed, runner, report)
    if updated is not result or not result.journal or result.journal.forecasts is None:
        updated, _ = briefed(with_notes(updated, report), Request(horizon, random_seed), runner, report)
    for asset, message in report.failures:
        warn(f"{asset}: not updated. {without_kind(message)}", DataWarning)
    for asset, message in report.warnings:
        is_named = isinstance(result, PanelResult) and asset is not None
        warn(f"{asset}: {without_kind(message)}" if is_named else without_kind(message), DataWarning)
    return updated


def _tables(result: AnyResult, prices: Any) -> dict[Hashable, pd.DataFrame]:
    if isinstance(prices, Mapping) and not is_xarray(prices) and isinstance(result, PanelResult):
        return {asset: to_pandas(table, "prices") for asset, table in prices.items()}
    table = to_pandas(prices, "prices")
    if isinstance(table, pd.Series) and table.index.dtype.kind == "O" and table.name is not None:
        table = table.to_frame().T.infer_objects()
    check_kind("prices", table, pd.DataFrame, "a table, such as read_table gives")
    if isinstance(result, Result):
        return {"" if symbol is None else symbol: rows for symbol, rows in by_symbol(table).items()}
    if table.columns.nlevels > 1 and not set(table.columns.unique(0)) & set(result):
        table = table.swaplevel(axis=1)
    return panel_tables.by_asset(table, known=result)


def _series_count(result: AnyResult) -> int:
    return len(result.parts.names if isinstance(result, PanelResult) else result.model.names)


def _for_one_asset(symbol: Hashable, tables: Mapping[Hashable, pd.DataFrame]) -> dict[Hashable, pd.DataFrame]:
    if symbol in tables:
        return {symbol: tables[symbol]}
    if len(tables) > 1 or (symbol != "" and "" not in tables):
        known = f", and the result is of {symbol!r}" if symbol != "" else ""
        raise DataError(f"The download holds {listing(tables, 8)}{known}. Pass the prices of that one asset.")
    return {symbol: next(iter(tables.values()))}


def _source_of(asset: Hashable, table: pd.DataFrame, journal: Journal, names: tuple) -> Source:
    columns = set(map(tidy, table.columns))
    names = tuple(map(tidy, names))
    usual = journal.sources.get(asset) or next(iter(journal.sources.values()), None)
    if usual and set(names) <= columns and not set(usual.recipe.columns) <= columns and not usual.recipe.bars:
        usual = None  # The table holds the series themselves, and not the prices that they came from.
    if usual and asset in journal.sources:
        return usual
    recipe = replace(usual.recipe, splits=None) if usual else likely_recipe(tidied(table), names)
    return Source(recipe, pd.DataFrame())


def _read(
    job: tuple[Hashable, Result | None, pd.DataFrame, Source], names: tuple, splits: dict[str, float] | None
) -> tuple[Download | None, Revision | None, Report]:
    asset, result, table, source = job
    report = Report()
    with report.of(asset):
        spellings = {tidy(name): name for name in names}
        download = read_download(table, source, list(spellings), is_known=result is not None, splits=splits)
        download = download._replace(series=download.series.rename(columns=spellings))
        revision = result and revised(result, own_rows(result, len(names)), download)
        return download, revision or None, report
    return None, None, report


def take_in(
    result: AnyResult,
    tables: Mapping[Hashable, pd.DataFrame],
    report: Report,
    runner: Runner,
    events: Any = None,
    market: Any = None,
    splits: Mapping[Any, float] | None = None,
) -> AnyResult:
    """The result with the download's rows and the events. It is the same object if nothing is new."""
    is_panel = isinstance(result, PanelResult)
    results = record.by_asset(result)
    journal = result.journal or Journal()
    first = next(iter(results.values()))
    names = first.model.names[: _series_count(result)]
    check_updatable(first, own_rows(first, len(names)))
    if len(results) == 1 and not (is_panel and set(tables) - {""}):
        tables = _for_one_asset(next(iter(results)), tables)
    if splits and len(tables) > 1:
        raise SpecError(
            f"The dates in {option('splits')} are those of one asset. Update with its prices alone."
        )
    if market is not None and not is_panel:
        raise SpecError(f"{option('market')} is for a panel that was built on your own market series.")
    if is_panel and not set(tables) & set(results):
        raise DataError(f"The download holds {listing(tables, 5)}, and the panel {listing(results, 5)}.")

    given_splits = None if splits is None else spelt_splits(splits)
    sources = dict(journal.sources)
    revisions = {}
    newcomers = {}
    jobs = [
        (asset, results.get(asset), table, _source_of(asset, table, journal, names))
        for asset, table in tables.items()
    ]
    outcomes = runner.map(partial(_read, names=names, splits=given_splits), jobs, "Reading")
    for (asset, _, _, source), outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, BaseException):
            raise outcome
        download, revision, own_report = outcome
        report.extend(own_report)
        if download and asset not in results and not download.source.recent.equals(source.recent):
            newcomers[asset] = download.series
        if download and (revision or asset in newcomers or asset not in sources):
            sources[asset] = download.source
        if revision:
            revisions[asset] = revision
    if len(report.failures) == len(tables):
        asset, reason = report.failures[0]
        raise DataError(f"{asset}: {without_kind(reason)}" if is_panel else without_kind(reason))

    updated = result
    with report.of_all():
        if is_panel and (revisions or market is not None):
            updated = assets.with_revisions(result, revisions, market)
        elif revisions:
            (only,) = revisions.values()
            updated = with_rows(result, only.rows, only.factors)
        new_events = read_events(events)
        if newcomers:
            updated = _joined(updated, newcomers, new_events, runner, report)
        if new_events:
            updated = updated.with_events(new_events)
    if updated is result:
        return result
    _name_those_behind(record.by_asset(updated), report)
    forecasts = record.restated(journal.forecasts, revisions)
    return replace(updated, journal=replace(journal, sources=sources, forecasts=forecasts))


def _joined(
    panel: PanelResult,
    newcomers: Mapping[Hashable, pd.DataFrame],
    events: Any,
    runner: Runner,
    report: Report,
) -> PanelResult:
    own_report = Report()
    panel = assets.with_newcomers(panel, newcomers, events, runner, own_report)
    report.warnings += own_report.warnings
    for asset, reason in own_report.failures:
        report.note(
            asset, f"It is new, and waits to join the panel. Its rows are kept. {without_kind(reason)}"
        )
    for asset in newcomers:
        if asset in panel:
            report.note(asset, "It is new, and has joined the panel. It enters the market at the next refit.")
    return panel


def _name_those_behind(results: Mapping[Hashable, Result], report: Report) -> None:
    left = assets.have_left(results)
    for asset, behind in assets.rows_behind(results).items():
        if behind:
            last = format_date(results[asset].forecaster.history.rows.index[-1])
            outcome = (
                "It is not forecast until it has rows again" if asset in left else "It is forecast from there"
            )
            report.note(asset, f"It has no row after {last}. {outcome}.")


def age_of(result: AnyResult) -> int:
    """The days from the last row that most assets were estimated on, to the last that any has."""
    results = record.by_asset(result).values()
    ends = [
        one.forecaster.history.rows.timeline.days(one.forecaster.history.rows.index[[one.nobs - 1, -1]])
        for one in results
    ]
    estimated = sorted(days[0] for days in ends)[len(ends) // 2]
    return int((max(days[1] for days in ends) - estimated).days)


def refitted_if_due(
    result: AnyResult, refit: bool | None, max_age: int, seed: int | None, runner: Runner, report: Report
) -> AnyResult:
    check_count("max_age", max_age, 0)
    age = age_of(result)
    if not (age > max_age if refit is None else check_flag("refit", refit)):
        return result
    if refit is None:
        report.note(
            None, f"The estimates were {age} days old, so the model is estimated again ({option('max_age')})."
        )
    estimator, _ = next(iter(record.by_asset(result).values())).estimator
    options: dict[str, Any] = (
        {"random_seed": seed, "progressbar": runner.progressbar} if estimator == "sample" else {}
    )
    if isinstance(result, PanelResult):
        options |= {"executor": runner.executor, "progressbar": runner.progressbar}
    elif estimator == "sample":
        options["log_likelihood"] = False
    with report.of_all():
        return result.refit(**options)


def with_notes(result: AnyResult, report: Report) -> AnyResult:
    """With what the `report` says of its data in its journal."""
    journal = result.journal or Journal()
    by_asset: dict[Hashable, list[str]] = {}
    for asset, text in dict.fromkeys([*journal.notes, *report.texts()]):
        by_asset.setdefault(asset, []).append(text)
    notes = tuple((asset, text) for asset, texts in by_asset.items() for text in texts[-_MOST_NOTES:])
    return replace(result, journal=replace(journal, notes=notes))


def briefed(
    result: AnyResult, request: Request, runner: Runner, report: Report
) -> tuple[AnyResult, dict[Hashable, Briefing]]:
    """The briefings of the assets that have not left, and the result with their forecasts in its journal."""
    results = record.by_asset(result)
    left = assets.have_left(results)
    current = {asset: one for asset, one in results.items() if asset not in left}
    outcomes = brief_all(current, _series_count(result), request, runner, isinstance(result, PanelResult))
    briefings = {asset: one for asset, one in outcomes.items() if isinstance(one, Briefing)}
    for asset, outcome in outcomes.items():
        for message in outcome.warnings if isinstance(outcome, Briefing) else [f"No forecast. {outcome}"]:
            report.note(asset, message)
    if not briefings:
        raise DataError(f"No asset can be forecast. The first: {next(iter(outcomes.values()))}")
    journal = result.journal or Journal()
    forecasts = record.with_briefings(journal.forecasts, briefings)
    return replace(result, journal=replace(journal, forecasts=forecasts)), briefings
