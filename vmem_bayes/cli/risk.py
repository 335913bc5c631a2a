"""The risk that `vmem-bayes forecast` prints and saves: each asset's, its breaches, and a portfolio's."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.outputs import note, show
from vmem_bayes.cli.plan import Plan
from vmem_bayes.cli.sampling import PATHS
from vmem_bayes.cli.track_record import backtest_arguments, rows_held_out
from vmem_bayes.errors import VMEMError, collected_warnings, without_kind
from vmem_bayes.evaluation.backtests.risk.running import backtest_risk
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.results import Result
from vmem_bayes.risk.result import Risk
from vmem_bayes.support.export import write_csv

FILES = ("risk.csv", "risk.png", "breaches.csv", "portfolio.csv")
_LEGEND = (
    "Risk of the log return from the last close (--horizon). Its volatility is from close to close, and "
    "not annualised. The loss should exceed the 99% value-at-risk (VaR) one time in 100. The expected "
    "shortfall (ES) is the mean loss beyond the VaR."
)


def _ends(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[sorted({0, len(table) - 1})]


def _risks(results: Mapping[str, Result], plan: Plan, arguments: Namespace) -> dict[str, Risk]:
    """An asset that has none is named, and the others go on."""
    risks = {}
    for symbol, result in results.items():
        whose = f" for {symbol}" if len(results) > 1 else ""
        try:
            with collected_warnings() as messages:
                options = {"draws": PATHS, "random_seed": arguments.seed, "units": arguments.units}
                risks[symbol] = result.risk(plan.horizon, dates=plan.dates[symbol], **options)
        except VMEMError as error:
            note(f"No risk{whose}. {error}")
        for message in messages:
            if "return equation" in message:  # The forecast gave the others.
                note(f"warning{whose}: {without_kind(message)}")
    return risks


def _breaches(assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace) -> pd.DataFrame | None:
    """Of the one-step limits over the last year, from one estimation before it."""
    if (held_out := rows_held_out(plan)) is None:
        return None
    try:
        with collected_warnings():  # The track record reports on the same estimations.
            options = backtest_arguments(assets, plan, arguments, held_out)
            run = backtest_risk(
                **options, horizons=1, baselines=(), refit_every=len(plan.index), units=arguments.units
            )
    except VMEMError as error:
        note(f"No record of breaches, because the backtest failed (--no-backtest skips it). {error}")
        return None
    table = run.breaches().droplevel(["horizon", "model"])
    if stand_ins := run.scores.loc[run.scores["fallback"], "asset"].unique().tolist():
        note(
            f"No record of breaches for {', '.join(stand_ins)}, whose model could not be estimated a year "
            f"ago."
        )
    table = table.drop(stand_ins, level="asset").sort_index(level="asset", sort_remaining=False)
    return table if len(assets) > 1 else table.droplevel("asset")


def report_assets(
    results: Mapping[Any, Result],
    assets: Mapping[str, Modelled],
    plan: Plan,
    arguments: Namespace,
    targets: Mapping[str, Path],
) -> None:
    risks = _risks(results, plan, arguments)
    if not risks:
        return
    for line in dict.fromkeys(risk.heading()[1] for risk in risks.values()):
        note(line)
    tables = {symbol: risk.summary() for symbol, risk in risks.items()}
    if len(results) > 1:
        show(
            [_LEGEND], pd.concat({symbol: _ends(table) for symbol, table in tables.items()}, names=["asset"])
        )
        write_csv(pd.concat(tables, names=["asset"]), targets["risk.csv"])
    else:
        (risk,) = risks.values()
        show([_LEGEND], _ends(risk.summary()))
        write_csv(risk.summary(), targets["risk.csv"])
        risk.plot().savefig(targets["risk.png"], dpi=130)
    with_risk = {symbol: assets[symbol] for symbol in risks}
    if arguments.backtest and (table := _breaches(with_risk, plan, arguments)) is not None:
        show(
            [
                "Breaches of the one-step VaR over the last year, out of sample. A small p-value means more "
                "than chance."
            ],
            table,
        )
        write_csv(table, targets["breaches.csv"])


def report_portfolio(
    result: PanelResult, weights: pd.Series, plan: Plan, arguments: Namespace, targets: Mapping[str, Path]
) -> None:
    risk = result.risk(plan.horizon, weights, draws=PATHS, random_seed=arguments.seed, units=arguments.units)
    parts = risk.contributions()
    show(risk.heading(), _ends(risk.summary()))
    show(["Each asset's part of that expected shortfall"], _ends(parts).T)
    write_csv(risk.summary().join(parts.add_prefix("ES of ")), targets["portfolio.csv"])
    risk.plot().savefig(targets["risk.png"], dpi=130)
