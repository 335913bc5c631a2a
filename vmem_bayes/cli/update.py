"""`vmem-bayes update`: the nightly job."""

from argparse import Namespace
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.cli.folder import held
from vmem_bayes.cli.options import LAYOUT
from vmem_bayes.cli.outputs import note, tell
from vmem_bayes.cli.publishing import REPORT, RESULT, Publication, portfolio_of
from vmem_bayes.cli.settings import request_of, with_options
from vmem_bayes.cli.side_files import events_from, market_from
from vmem_bayes.cli.weights import weights_from
from vmem_bayes.cli.workers import runner_for
from vmem_bayes.data.events.dates import Events, event_key
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.files.reader import read_assets
from vmem_bayes.data.inputs.labels import all_labels, format_date
from vmem_bayes.data.prices.assets import joined_if_renamed
from vmem_bayes.errors import DataError, DataWarning, collected_warnings, warn
from vmem_bayes.loading import load
from vmem_bayes.nightly import updating
from vmem_bayes.nightly.briefings import Briefing
from vmem_bayes.nightly.record import by_asset
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.results.journal import Journal
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.executors import Runner


def execute(arguments: Namespace) -> int:
    """Take in a download, forecast again and write all outputs. The status is 2 if an asset is refused."""
    if not arguments.out.is_dir():
        raise _no_run(arguments.out)
    with held(arguments.out):
        if not (arguments.out / RESULT).exists():
            raise _no_run(arguments.out)
        result = load(arguments.out / RESULT)
        with runner_for(arguments, len(by_asset(result))) as runner:
            return _update(result, arguments, runner)


def _no_run(folder: Path) -> FileNotFoundError:
    return FileNotFoundError(
        f"There is no earlier run in {folder}. Begin with vmem-bayes forecast, or name its folder with --out."
    )


def _update(result: Any, arguments: Namespace, runner: Runner) -> int:
    journal = result.journal or Journal()
    settings = with_options(journal.settings, arguments)
    check_count("--horizon", settings["horizon"])
    check_count("--seed", settings["seed"], 0)
    assets = list(by_asset(result))
    report = Report()
    with report.of_all():
        tables = _read(arguments.file, result, settings)
        events = None
        if file := settings.get("events"):
            symbols = {*assets, *tables} if isinstance(result, PanelResult) else assets
            events = events_from(
                Path(file), symbols, Path(settings.get("file", arguments.file)), settings.get("dayfirst")
            )
        market = _market(result, tables, settings)
    if len(assets) > 1 and arguments.symbol:  # It picks an asset of the panel for tonight alone.
        del settings["symbol"]
    if journal.settings.get("events") and not settings["events"]:
        note("The file of events is no longer read. Its dates stay until vmem-bayes forecast runs again.")
    updated = updating.take_in(result, tables, report, runner, events, market, arguments.splits)
    updated = updating.refitted_if_due(
        updated, arguments.refit, settings["max_age"], settings["seed"], runner, report
    )
    weights = weights_from(Path(settings["weights"]), by_asset(updated)) if settings.get("weights") else None
    settings["held"] = None if weights is None else weights.to_dict()
    status = 2 if report.failures else 0
    if updated is result and settings == journal.settings and (arguments.out / REPORT).exists():
        tell(report, isinstance(result, PanelResult))
        last = max(one.forecaster.history.rows.index[-1] for one in by_asset(result).values())
        print(
            f"Nothing is new: the result in {arguments.out} runs to {format_date(last)}, "
            "and is left as it is."
        )
        return status

    _say_what_came(by_asset(result), by_asset(updated))
    updated = updating.with_notes(updated, report)
    updated = replace(updated, journal=replace(updated.journal, settings=settings))
    request = request_of(settings)
    tonight = Report()
    updated, briefings = updating.briefed(updated, request, runner, tonight)
    with tonight.of_all():
        portfolio = portfolio_of(updated, weights, request)
        if events:
            _warn_of_unlisted(events, briefings)
    report.extend(tonight)
    tell(report, isinstance(result, PanelResult))
    publication = Publication(updated, briefings, request, report.texts(), portfolio)
    publication.show_forecasts()
    publication.show_day()
    publication.show_risk(with_breaches=False)
    publication.show_live_record()
    publication.write(arguments.out)
    return status


def _read(file: Path, result: Any, settings: Mapping[str, Any]) -> dict[Hashable, pd.DataFrame]:
    sources = result.journal.sources.values() if result.journal else ()
    used = {name for recipe, _ in sources if not recipe.bars for name in recipe.columns}
    options: dict[str, Any] = {name: settings.get(name) for name in LAYOUT}
    if used:
        options["needed"] = lambda names: used
    tables: dict[Any, pd.DataFrame] = read_assets(file, **options).frames
    tables = {symbol: table for symbol, table in tables.items() if table.notna().any(axis=None)}
    if not tables:
        raise DataError(f"{file.name} has no prices. Check that the download is complete.")
    if len(tables) > 1 and not isinstance(result, PanelResult):
        with collected_warnings():  # The first run said so.
            joined = joined_if_renamed(tables)
        return tables if joined is None else {"": joined}
    return tables


def _market(
    result: Any, tables: Mapping[Hashable, pd.DataFrame], settings: Mapping[str, Any]
) -> pd.DataFrame | None:
    if not settings.get("market"):
        return None
    known = result.market if isinstance(result, PanelResult) else None
    if known is None or result.parts.market.assets:
        raise DataError("The first run had no --market, so run vmem-bayes forecast again with it.")
    labels = all_labels([known.index, *(table.index for table in tables.values())])
    labels = labels[labels >= known.last_valid_index()]  # Rows that the file lacked before may have come.
    file = Path(settings["market"])
    return market_from(
        file, settings.get("market_column"), result.parts.names, labels, settings.get("dayfirst")
    )[0]


def _warn_of_unlisted(events: Events, briefings: Mapping[Hashable, Briefing]) -> None:
    """A file of coming dates alone cannot tell a cancelled event from one that it does not mention."""
    names = {event_key(kind.name) for kind in events.kinds}
    unlisted = []
    for asset, briefing in briefings.items():
        if briefing.events is None:
            continue
        coming = briefing.events[briefing.events["day"] > briefing.origin]
        if coming.empty:
            continue
        own = events.of_asset(asset)
        listed = {(event_key(kind.name), date) for kind in own.kinds for date in kind.dates}
        for name, date in zip(coming["event"], coming["date"].dt.strftime("%Y-%m-%d"), strict=True):
            if event_key(name) in names and (event_key(name), date) not in listed:
                unlisted.append(f"{asset} {name} {date}".strip())
    if unlisted:
        warn(
            f"The forecast has {listing(unlisted, 5)}, which the file of events no longer lists. To cancel "
            "an event, let the file go back to two earlier ones.",
            DataWarning,
        )


def _say_what_came(before: Mapping[Hashable, Any], after: Mapping[Hashable, Any]) -> None:
    indexes = {asset: result.forecaster.history.rows.index for asset, result in after.items()}
    counts = [
        len(indexes[asset]) - len(result.forecaster.history.rows)
        for asset, result in before.items()
        if asset in after
    ]
    whose = f" of {sum(count > 0 for count in counts):,} asset(s)" if len(after) > 1 else ""
    note(
        f"Took in {sum(counts):,} new row(s){whose}, to "
        f"{format_date(max(index[-1] for index in indexes.values()))}."
    )
