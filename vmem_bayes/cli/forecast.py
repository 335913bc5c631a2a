"""`vmem-bayes forecast`: from a download to a dated forecast, with no options."""

from argparse import Namespace
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from vmem_bayes.cli.assets import read_all
from vmem_bayes.cli.folder import held
from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.options import MOST_FOR_NUTS
from vmem_bayes.cli.outputs import kept_notes, note, targets_in, tell
from vmem_bayes.cli.plan import Plan, make_plan
from vmem_bayes.cli.publishing import FILES, Publication, portfolio_of
from vmem_bayes.cli.sampling import check_sampling, sampling_options
from vmem_bayes.cli.settings import request_of, with_options
from vmem_bayes.cli.side_files import events_from, market_from
from vmem_bayes.cli.track_record import TrackRecord
from vmem_bayes.cli.weights import weights_from
from vmem_bayes.cli.workers import runner_for
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_date, format_names
from vmem_bayes.errors import collected_warnings
from vmem_bayes.forecasting.future import check_request
from vmem_bayes.model import VMEM
from vmem_bayes.nightly.briefings import PATHS
from vmem_bayes.nightly.record import by_asset
from vmem_bayes.nightly.updating import briefed
from vmem_bayes.panel.model import Panel
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.results import Posterior
from vmem_bayes.results.journal import Journal
from vmem_bayes.support.executors import Runner

_WHAT_VOLATILITY_IS = (
    "The series 'volatility' is not the standard deviation of returns: one that is measured within the day "
    "leaves out the night. For limits, use the table of risk."
)


def execute(arguments: Namespace) -> int:
    """Read, sample, forecast, test and save. After Ctrl-C it saves what was drawn and exits with 130."""
    check_sampling(arguments)
    with kept_notes() as notes:
        if arguments.file is None:
            note(
                "No file was given, so this is the IBM example: volatility in percent a year, volume in "
                "millions."
            )
        assets, conventions = read_all(arguments)
        if arguments.market and arguments.file and "" in assets:  # A panel's assets need names.
            assets = {arguments.file.name.partition(".")[0].upper(): assets[""]}
        settings = with_options(conventions, arguments)
        settings["file"] = arguments.file.name if arguments.file else "IBM"
        plan = _with_side_files(make_plan(assets, arguments), assets, arguments, settings)
        if any("volatility" in asset.series for asset in assets.values()):
            note(_WHAT_VOLATILITY_IS)
        weights = None if arguments.weights is None else weights_from(arguments.weights, assets)
        model = _model(assets, plan, arguments)
        targets_in(arguments, FILES)
        with held(arguments.out), runner_for(arguments, len(assets)) as runner:
            result = _estimated(model, assets, plan, arguments, settings["seed"], runner)
            first = next(iter(assets.values()))
            settings["returns"] = "return" if first.returns is None else first.returns.name
            settings["held"] = None if weights is None else weights.to_dict()
            settings["is_numbered"] = plan.is_numbered
            sources = {symbol: asset.source for symbol, asset in assets.items() if asset.source}
            result = replace(result, journal=Journal(sources, None, tuple(notes), settings))
            return _publish(result, assets, plan, weights, arguments, runner)


def _with_side_files(
    plan: Plan, assets: Mapping[str, Modelled], arguments: Namespace, settings: dict[str, Any]
) -> Plan:
    """With the events and the market. What was decided of the latter goes into the `settings`."""
    if arguments.events:
        events = events_from(arguments.events, assets, arguments.file, arguments.dayfirst)
        plan = plan._replace(options=plan.options | {"events": events})
    if arguments.market:
        names = list(next(iter(assets.values())).series)
        market, settings["market_column"] = market_from(
            arguments.market, arguments.market_column, names, plan.index, arguments.dayfirst
        )
        plan = plan._replace(market=market)
    return plan


def _model(assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace) -> VMEM | Panel:
    if not plan.is_panel:
        (asset,) = assets.values()
        model = VMEM(asset.series, plan.spec, returns=asset.returns, **plan.options)
        check_request(model.layout.training, plan.horizon, PATHS, arguments.dates)
        if gaps := int(asset.series.isna().sum().sum()):
            note(f"{gaps:,} missing value(s) are taken as gaps (--align drops their rows).")
        return model
    panel = Panel(
        {symbol: asset.series for symbol, asset in assets.items()},
        plan.spec,
        returns={symbol: asset.returns for symbol, asset in assets.items()},
        market=plan.market,
        pool=len(assets) > 1,
        **plan.options,
    )
    if len(assets) > 1:
        note(f"The {len(assets):,} symbols share a market factor and their priors (--symbol takes one).")
    return panel


def _estimated(
    model: VMEM | Panel,
    assets: Mapping[str, Modelled],
    plan: Plan,
    arguments: Namespace,
    seed: int,
    runner: Runner,
) -> Posterior | PanelResult:
    names = format_names(next(iter(assets.values())).series.columns)
    whose = f" for {listing(assets, 5)}" if len(assets) > 1 else ""
    note(
        f"Sampling the component model of {names}{whose} on {len(plan.index):,} rows, "
        f"{format_date(plan.index[0])} to {format_date(plan.index[-1])} (--columns, --marginals, --draws)."
    )
    method = arguments.method or ("laplace" if len(assets) > MOST_FOR_NUTS else "nuts")
    if method == "laplace":
        note("The posterior is the Laplace approximation, which is far quicker than NUTS (--method nuts).")
    options: dict[str, Any] = sampling_options(arguments, method) | {"random_seed": seed}
    if isinstance(model, VMEM):
        return model.sample(log_likelihood=False, **options)
    with collected_warnings():  # They are shown one by one below.
        options.update(executor=runner.executor, progressbar=runner.progressbar)
        result = model.sample(**options)
    failures, warnings = (list(table.itertuples(index=False)) for table in (result.failures, result.warnings))
    tell(Report(failures, warnings), by_asset=True, verb="is left out")
    return result


def _publish(
    result: Any,
    assets: Mapping[str, Modelled],
    plan: Plan,
    weights: pd.Series | None,
    arguments: Namespace,
    runner: Runner,
) -> int:
    settings = result.journal.settings
    request = request_of(settings, arguments.dates)
    tonight = Report()
    result, briefings = briefed(result, request, runner, tonight)
    with tonight.of_all():
        portfolio = portfolio_of(result, weights, request)
    tell(tonight, plan.is_panel)
    publication = Publication(result, briefings, request, tonight.texts(), portfolio)
    publication.show_forecasts()
    publication.show_day()
    is_interrupted = not plan.is_panel and result.chains.interrupted
    if arguments.backtest and not is_interrupted:
        estimated = {
            symbol: asset
            for symbol, asset in assets.items()
            if len(assets) == 1 or symbol in by_asset(result)
        }
        with_risk: set[Hashable] = {
            asset for asset, briefing in briefings.items() if briefing.risk is not None
        }
        try:
            record = TrackRecord(estimated, plan, arguments, runner)
            settings["backtest"] = record.of_forecasts()
            print(*settings["backtest"], "", sep="\n")
            if with_risk:
                settings["breaches"] = record.breaches(with_risk)
        except KeyboardInterrupt:
            is_interrupted = True
    publication.show_risk(with_breaches=True)
    publication.write(arguments.out)
    return 130 if is_interrupted else 0
