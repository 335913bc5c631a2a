"""How the model would have done over a file's last year, in plain words."""

import math
from argparse import Namespace
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.cli.inputs import Modelled
from vmem_bayes.cli.options import MOST_FOR_NUTS
from vmem_bayes.cli.outputs import note
from vmem_bayes.cli.plan import Plan
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.inputs.observations import Covariates
from vmem_bayes.errors import VMEMError, collected_warnings, without_kind
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.result import Backtest
from vmem_bayes.evaluation.backtests.risk.running import risk_backtest_of
from vmem_bayes.evaluation.backtests.running import backtest_of
from vmem_bayes.evaluation.backtests.schedule import Schedule
from vmem_bayes.evaluation.backtests.windows import Window
from vmem_bayes.evaluation.hypotheses import mean_loss_test
from vmem_bayes.panel.assets import is_flag
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.support.executors import Runner

_MODEL = "C-T"
_BASELINES = ("HAR", "log-VHAR")
_FEWEST_HELD_OUT = 12
_FEWEST_TO_ESTIMATE = 100
_MOST_HELD_OUT = 366
_ESTIMATIONS = 4
_RISK_LEVELS = (0.975, 0.99)
_LEVEL = 0.9
_SIGNIFICANCE = 0.05


class TrackRecord:
    """Backtests of the forecasts and of the risk.

    One that cannot be made says why, and does not stop the job.
    """

    def __init__(
        self, assets: Mapping[str, Modelled], plan: Plan, arguments: Namespace, runner: Runner
    ) -> None:
        self._assets = assets
        self._plan = plan
        self._arguments = arguments
        self._runner = runner
        self._held_out = _rows_held_out(plan)
        self._first_windows: dict[Hashable, Window] = {}

    def _schedule(self, refit_every: int, baselines: Sequence[str]) -> Schedule:
        plan = self._plan
        options = dict(plan.options)
        if not self._is_by_name and plan.is_panel:  # The other symbols were left out.
            own = Definition(plan.spec, **options).of_asset(next(iter(self._assets)))
            options |= {"calendar": own.calendar, "events": own.events}
        market = plan.market if self._is_by_name else False
        model = Candidate(plan.spec, "map", market=market, pool=len(self._assets) > 1, **options)
        # Only means and exact probabilities are reported, and neither rests on the draws.
        return Schedule(
            {**dict.fromkeys(baselines), _MODEL: model}, 1, refit_every, None, 20, self._arguments.seed
        )

    @property
    def _is_by_name(self) -> bool:
        return len(self._assets) > 1 or not is_flag(self._plan.market)

    def _backtest(self, held_out: int) -> Backtest:
        estimations = _ESTIMATIONS if len(self._assets) <= MOST_FOR_NUTS else 1
        schedule = self._schedule(math.ceil(held_out / estimations), _BASELINES)
        series: Any = {symbol: asset.series for symbol, asset in self._assets.items()}
        returns: Any = {symbol: asset.returns for symbol, asset in self._assets.items()}
        if not self._is_by_name:
            series, returns = series.popitem()[1], returns.popitem()[1]
        rows = schedule.read(series, Covariates(returns), None)
        windows = schedule.windows(rows, self._plan.index[-held_out], self._runner)
        self._first_windows = _from_the_first_estimation([one for one in windows if one.model == _MODEL])
        return backtest_of(schedule, windows, self._runner)

    def of_forecasts(self) -> list[str]:
        """The lines of the report."""
        if (held_out := self._held_out) is None:
            return [
                f"No track record: {len(self._plan.index):,} rows are too few to hold some back for a test."
            ]
        try:
            with collected_warnings():  # They are counted below, from the backtest's own tables.
                run = self._backtest(held_out)
        except VMEMError as error:
            return [f"No track record, because the backtest failed (--no-backtest skips it). {error}"]
        return _lines(run, self._plan, held_out)

    def breaches(self, assets: Collection[Hashable]) -> dict[str, list[Any]] | None:
        """After `of_forecasts`: of the one-step limits, from its first estimation. A table, by column."""
        windows = [
            one for asset, one in self._first_windows.items() if asset in assets or not self._is_by_name
        ]
        if not windows:
            return None
        try:
            with collected_warnings():  # The forecasts' record reports on the same estimations.
                equation = {"units": self._arguments.units}
                run = risk_backtest_of(self._schedule(1, ()), windows, self._runner, _RISK_LEVELS, equation)
        except VMEMError as error:
            note(f"No record of breaches, because the backtest failed (--no-backtest skips it). {error}")
            return None
        table = run.breaches().droplevel(["horizon", "model"])
        if stand_ins := run.scores.loc[run.scores["fallback"], "asset"].unique().tolist():
            note(
                f"No record of breaches for {listing(stand_ins)}, "
                "whose model could not be estimated a year ago."
            )
        table = table.drop(stand_ins, level="asset").sort_index(level="asset", sort_remaining=False)
        return table.reset_index().to_dict("list")


def _from_the_first_estimation(windows: list[Window]) -> dict[Hashable, Window]:
    """By asset, one window in place of several that follow one another."""
    whole: dict[Hashable, Window] = {}
    for window in windows:
        first = whole.setdefault(window.asset, window)
        shared = first.shared
        if shared and window.shared and shared[0].names == window.shared[0].names:
            shared = window.shared[0], *shared[1:]
        elif shared:  # It has gained or lost its market since, and the first window alone will do.
            continue
        origins = np.arange(first.origins[0], window.origins[-1] + 1)
        whole[window.asset] = replace(first, rows=window.rows, origins=origins, shared=shared)
    return whole


def _lines(run: Backtest, plan: Plan, held_out: int) -> list[str]:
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
