"""`vmem-bayes forecast`: from a download to a dated forecast, with no options."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.cli import risk
from vmem_bayes.cli.inputs import Modelled, choose_series, read_tables
from vmem_bayes.cli.outputs import note, show, targets_in
from vmem_bayes.cli.plan import Plan, make_plan
from vmem_bayes.cli.sampling import PATHS, check_sampling, sampling_options
from vmem_bayes.cli.track_record import track_record
from vmem_bayes.cli.weights import weights_from
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_date, format_names
from vmem_bayes.errors import DataError, SpecError, VMEMError, collected_warnings, without_kind
from vmem_bayes.forecasting.future import check_request
from vmem_bayes.model import VMEM
from vmem_bayes.panel.model import Panel
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.plots.canvas import text
from vmem_bayes.results import Posterior
from vmem_bayes.support.export import write_csv

_FILES = ("series.csv", "forecast.csv", "forecast.png", "posterior.nc", *risk.FILES)
_WHAT_VOLATILITY_IS = (
    "The series 'volatility' is not the standard deviation of returns: one that is measured within the day "
    "leaves out the night. For limits, use the table of risk."
)
_LEGEND = "The mean is the expected value, and nine outcomes in ten should fall between 5% and 95%."


def execute(arguments: Namespace) -> int:
    """Read, sample, forecast, save and test. After Ctrl-C it saves what was drawn and exits with 130."""
    check_sampling(arguments)
    if arguments.file is None:
        note(
            "No file was given, so this is the IBM example: volatility in percent a year, volume in millions."
        )
    assets = _read(arguments)
    plan = make_plan(assets, arguments)
    if any("volatility" in asset.series for asset in assets.values()):
        note(_WHAT_VOLATILITY_IS)
    weights = None if arguments.weights is None else weights_from(arguments.weights, assets)
    results: Mapping[Any, Any]
    if len(assets) > 1:
        results, targets = _forecast_panel(assets, plan, arguments)
        assets = {symbol: asset for symbol, asset in assets.items() if symbol in results}
    else:
        ((symbol, asset),) = assets.items()
        posterior, targets = _forecast_one(asset, plan, arguments)
        if posterior.chains.interrupted:
            return 130
        results = {symbol: posterior}
    if arguments.backtest:
        print(*track_record(assets, plan, arguments), "", sep="\n")
    for name in risk.FILES:  # An earlier run's would pass for this one's.
        targets[name].unlink(missing_ok=True)
    risk.report_assets(results, assets, plan, arguments, targets)
    if weights is not None and isinstance(results, PanelResult):
        risk.report_portfolio(results, weights, plan, arguments, targets)
    print(f"Saved {', '.join(name for name, path in targets.items() if path.exists())} in {arguments.out}")
    return 0


def _read(arguments: Namespace) -> dict[str, Modelled]:
    """Each asset's series. Among several, one that cannot be used is reported and the others go on."""
    tables = read_tables(arguments)
    assets = {}
    if len(tables) == 1:
        assets = {symbol: choose_series(table, arguments) for symbol, table in tables.items()}
    else:
        if arguments.splits:
            raise SpecError("The dates in --splits are those of one asset. Choose it with --symbol.")
        for symbol, table in tables.items():
            try:
                with collected_warnings() as messages:
                    assets[symbol] = choose_series(table, arguments)
            except VMEMError as error:
                note(f"warning: {symbol} is left out. {error}")
            _report((symbol, message) for message in messages)
        if not assets:
            raise DataError("No symbol can be used, for the reasons above.")
        assets = _alike(assets)

    symbols_by_line: dict[str, list[str]] = {}
    for symbol, asset in assets.items():
        for line in asset.notes:
            symbols_by_line.setdefault(line, []).append(symbol)
    for line, symbols in symbols_by_line.items():
        note(line if len(symbols) == len(assets) else f"{listing(symbols)}: {line}")
    return assets


def _alike(assets: Mapping[str, Modelled]) -> dict[str, Modelled]:
    """The assets that have the series that most have, since a panel's must all be the same."""
    kinds = [tuple(asset.series) for asset in assets.values()]
    usual = max(kinds, key=lambda kind: (kinds.count(kind), len(kind)))
    alike = {symbol: asset for symbol, asset in assets.items() if tuple(asset.series) == usual}
    if others := [symbol for symbol in assets if symbol not in alike]:
        note(
            f"warning: {listing(others)} left out, since the series are not {format_names(usual)}. Name "
            "those that all have with --columns, or take one asset with --symbol."
        )
    return alike


def _report(messages: Iterable[tuple[str, str]], verb: str = "") -> None:
    """Show assets' gathered messages, each of which starts with the name of its class."""
    for symbol, message in messages:
        note(f"warning: {symbol}{verb}: {without_kind(message)}")


def _describe(series: pd.DataFrame, plan: Plan, of: str = "") -> None:
    note(
        f"Sampling the component model of {format_names(series.columns)}{of} on {len(plan.index):,} rows, "
        f"{format_date(plan.index[0])} to {format_date(plan.index[-1])} (--columns, --marginals, --draws)."
    )


def _forecast_one(asset: Modelled, plan: Plan, arguments: Namespace) -> tuple[Posterior, dict[str, Path]]:
    """Returns the result, and where each file goes."""
    model = VMEM(asset.series, plan.spec, returns=asset.returns, **plan.options)
    (dates,) = plan.dates.values()
    check_request(model.layout.training, plan.horizon, PATHS, dates)
    targets = targets_in(arguments, _FILES)
    if gaps := int(asset.series.isna().sum().sum()):
        note(f"{gaps:,} missing value(s) are taken as gaps (--align drops their rows).")
    _describe(asset.series, plan)
    posterior = model.sample(log_likelihood=False, **sampling_options(arguments))
    write_csv(asset.table(), targets["series.csv"])
    posterior.save(targets["posterior.nc"])

    forecast = posterior.forecast(plan.horizon, draws=PATHS, random_seed=arguments.seed, dates=dates)
    show([f"Forecast made at {format_date(forecast.origin)} (--horizon). {_LEGEND}"], forecast.summary())
    write_csv(forecast.summary(), targets["forecast.csv"])
    forecast.plot().savefig(targets["forecast.png"], dpi=130)
    return posterior, targets


def _forecast_panel(
    assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace
) -> tuple[PanelResult, dict[str, Path]]:
    panel = Panel(
        {symbol: asset.series for symbol, asset in assets.items()},
        plan.spec,
        returns={symbol: asset.returns for symbol, asset in assets.items()},
        **plan.options,
    )
    targets = targets_in(arguments, _FILES)
    note(f"The {len(assets):,} symbols share a market factor and their priors (--symbol takes one).")
    series = next(iter(assets.values())).series
    _describe(series, plan, f" for {listing(assets, 5)}")
    with collected_warnings():  # They are shown one by one below.
        result = panel.sample(**sampling_options(arguments))
    _report(result.failures.itertuples(index=False), " is left out")
    _report(result.warnings.itertuples(index=False))
    estimated = {symbol: asset for symbol, asset in assets.items() if symbol in result}
    tables = {symbol: asset.table() for symbol, asset in estimated.items()}
    write_csv(pd.concat(tables, names=["symbol"]), targets["series.csv"])
    result.save(targets["posterior.nc"])

    table = result.forecast(plan.horizon, draws=PATHS, random_seed=arguments.seed, dates=plan.dates)
    write_csv(table.set_index(["asset", "series"]), targets["forecast.csv"])
    ends = table[table["step"].isin([1, plan.horizon])]
    when = "date" if "date" in table else "step"
    shown = ends.set_index(["asset", "series", when])[["mean", "5%", "95%"]]
    show([f"Forecasts for the first and the last step (--horizon). {_LEGEND}"], shown)

    symbol = next(iter(estimated))
    with collected_warnings():  # The table gave them.
        forecast = result[symbol].forecast(
            plan.horizon, draws=PATHS, random_seed=arguments.seed, dates=plan.dates[symbol]
        )
    figure = forecast.plot()
    figure.axes[0].set_title(text(symbol))
    figure.savefig(targets["forecast.png"], dpi=130)
    note(f"The fan chart is of {symbol} and the market (--symbol).")
    return result, targets
