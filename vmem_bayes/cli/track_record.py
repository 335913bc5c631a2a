"""How the model would have done over a file's last year, in plain words."""

import math
import sys
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.outputs import note
from vmem_bayes.cli.plan import Plan
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.errors import VMEMError, collected_warnings, without_kind
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.result import Backtest
from vmem_bayes.evaluation.backtests.risk.running import backtest_risk
from vmem_bayes.evaluation.backtests.running import backtest
from vmem_bayes.evaluation.hypotheses import mean_loss_test
from vmem_bayes.panel.assets import is_flag

_MODEL = "C-T"
_BASELINES = ("HAR", "log-VHAR")
_FEWEST_HELD_OUT = 12
_FEWEST_TO_ESTIMATE = 100
_MOST_HELD_OUT = 366
_ESTIMATIONS = 4
_LEVEL = 0.9
_SIGNIFICANCE = 0.05


def track_record(assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace) -> list[str]:
    """The lines of the report. A backtest that cannot be made says why, and does not stop the job."""
    if (held_out := _rows_held_out(plan)) is None:
        return [f"No track record: {len(plan.index):,} rows are too few to hold some back for a test."]
    try:
        with collected_warnings():  # They are counted below, from the backtest's own tables.
            run = _run(assets, plan, arguments, held_out)
    except VMEMError as error:
        return [f"No track record, because the backtest failed (--no-backtest skips it). {error}"]

    if run.joint.loc[run.joint["model"] == _MODEL, "fallback"].all():
        return [f"No track record, because the model could not be estimated. {_first_failure(run, _MODEL)}"]
    lines = [
        f"Track record: forecasts one {plan.timeline.unit} ahead for the last {held_out:,} rows, from "
        f"{format_date(plan.index[-held_out])}, each made from earlier rows only (--no-backtest skips this).",
        "HAR regresses a series on its last value and its last 5- and 22-row means. log-VHAR does so in "
        "logs, on all the series.",
    ]
    if plan.options["seasonal"]:
        lines.append("Both get the same seasonal factor as the model.")
    unfitted = run.unfitted_baselines(1)
    for name, scores in run.scores.groupby("series", sort=False):
        lines += _verdict(
            str(name), scores, [baseline for baseline in _BASELINES if baseline not in unfitted]
        )
    for baseline in unfitted:
        lines.append(
            f"{baseline} could not be fitted, so it gets no verdict. {_first_failure(run, baseline)}"
        )
    if len(others := run.failures[~run.failures["model"].isin(unfitted)]):
        first = _first_failure(run, others["model"].iloc[0])
        lines.append(
            f"{len(others)} estimation(s) failed, and HAR stood in where it could. The first: {first}"
        )
    if len(run.warnings):
        first = without_kind(run.warnings["message"].iloc[0])
        lines.append(f"The test's estimations gave {len(run.warnings)} warning(s). The first: {first}")
    return lines


def breaches(assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace) -> dict[str, list[Any]] | None:
    """Of the one-step limits over the last year, from one estimation before it. A table, by column."""
    if (held_out := _rows_held_out(plan)) is None:
        return None
    try:
        with collected_warnings():  # The track record reports on the same estimations.
            options = _backtest_arguments(assets, plan, arguments, held_out)
            run = backtest_risk(
                **options, horizons=1, baselines=(), refit_every=len(plan.index), units=arguments.units
            )
    except VMEMError as error:
        note(f"No record of breaches, because the backtest failed (--no-backtest skips it). {error}")
        return None
    table = run.breaches().droplevel(["horizon", "model"])
    if stand_ins := run.scores.loc[run.scores["fallback"], "asset"].unique().tolist():
        note(
            f"No record of breaches for {listing(stand_ins)}, whose model could not be estimated a year ago."
        )
    table = table.drop(stand_ins, level="asset").sort_index(level="asset", sort_remaining=False)
    return table.reset_index().to_dict("list")


def _first_failure(run: Backtest, model: str) -> str:
    """Its reason, without the name of the error's class."""
    message = run.failures.loc[run.failures["model"] == model, "message"].iloc[0]
    return without_kind(message)


def _rows_held_out(plan: Plan) -> int | None:
    """The last year, but no more than a third of the rows. None if they are too few for a test."""
    index = plan.index
    in_a_year = int(plan.timeline.per_year)
    if isinstance(index, pd.DatetimeIndex):
        in_a_year = int((index > index[-1] - pd.DateOffset(years=1)).sum())
    held_out = min(in_a_year, len(index) // 3, _MOST_HELD_OUT)
    return held_out if _FEWEST_HELD_OUT <= held_out <= len(index) - _FEWEST_TO_ESTIMATE else None


def _backtest_arguments(
    assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace, held_out: int
) -> dict[str, Any]:
    """Those that the tests of the forecasts and of the risk share."""
    several = len(assets) > 1
    by_name = several or not is_flag(plan.market)
    options = dict(plan.options)
    if isinstance(options["calendar"], Mapping) and not by_name:  # The other symbols were left out.
        options["calendar"] = options["calendar"][next(iter(assets))]
    if options.get("events") and plan.is_panel and not by_name:
        options["events"] = options["events"].of_asset(next(iter(assets)))
    candidate = Candidate(plan.spec, "map", market=plan.market if by_name else False, pool=several, **options)
    series = {symbol: asset.series for symbol, asset in assets.items()}
    returns = {symbol: asset.returns for symbol, asset in assets.items()}
    return {
        "data": series if by_name else series.popitem()[1],
        "models": {_MODEL: candidate},
        "start": plan.index[-held_out],
        "returns": returns if by_name else returns.popitem()[1],
        "random_seed": arguments.seed,
        "progressbar": sys.stderr.isatty(),
    }


def _run(assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace, held_out: int) -> Backtest:
    return backtest(
        **_backtest_arguments(assets, plan, arguments, held_out),
        baselines=_BASELINES,
        refit_every=math.ceil(held_out / _ESTIMATIONS),
        draws=100,  # Only means and exact probabilities are reported, and neither rests on the draws.
    )


def _verdict(name: str, scores: pd.DataFrame, baselines: list[str]) -> list[str]:
    """One series' loss against each baseline, and how often its intervals held."""
    if np.isfinite(scores["gamma"]).all():
        kind = "QLIKE loss"
        loss = scores["gamma"]
    else:  # QLIKE is infinite at a zero.
        kind = "squared error"
        loss = scores["squared"] / scores["scale"] ** 2
    losses = loss.groupby([scores["target"], scores["model"]]).mean().unstack()
    lines = []
    for baseline in baselines:
        change = losses[_MODEL].mean() / losses[baseline].mean() - 1
        gains = (losses[baseline] - losses[_MODEL]).to_numpy()
        p_value = mean_loss_test(gains, 1, "two-sided").p_value
        if np.isnan(p_value):
            lines.append(f"  {name}: the same forecasts as {baseline}'s.")
            continue
        outcome, direction = ("better", "lower") if change < 0 else ("worse", "higher")
        chance = "is unlikely to be chance" if p_value < _SIGNIFICANCE else "could be chance"
        p_text = "p < 0.01" if p_value < 0.01 else f"p = {p_value:.2f}"
        lines.append(
            f"  {name}: {outcome} than {baseline}, with a {kind} {abs(change):.1%} {direction}. "
            f"That {chance} ({p_text})."
        )
    pits = scores.loc[scores["model"] == _MODEL, "pit"]
    coverage = ((pits - 0.5).abs() <= _LEVEL / 2).mean()
    return [*lines, f"  {name}: the {_LEVEL:.0%} intervals held {coverage:.0%} of the outcomes."]
