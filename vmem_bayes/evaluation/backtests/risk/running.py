"""Run forecasts of risk through history, each made from the past alone."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.labels import all_labels
from vmem_bayes.data.inputs.observations import Covariates, Observations
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.risk.baselines import BASELINES
from vmem_bayes.evaluation.backtests.risk.result import RiskBacktest
from vmem_bayes.evaluation.backtests.risk.windows import Job, run_job
from vmem_bayes.evaluation.backtests.schedule import Models, Schedule, named_candidates
from vmem_bayes.evaluation.backtests.windows import Window
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.forecasting.returns.estimation import declared_priors
from vmem_bayes.risk.portfolio import pairing_labels, read_weights, shared_units
from vmem_bayes.risk.result import check_level
from vmem_bayes.support.arguments import check_choice
from vmem_bayes.support.executors import ExecutorLike, Runner


def _read_portfolios(weights: Any, assets: Mapping[Hashable, Observations]) -> pd.DataFrame:
    """By portfolio, the weights of the assets that any holds."""
    given = dict(weights.iterrows()) if isinstance(weights, pd.DataFrame) else {"portfolio": weights}
    if isinstance(weights, pd.DataFrame) and not (len(weights) and weights.index.is_unique):
        raise DataError("A table of weights needs a row for each portfolio, with a name of its own.")
    return pd.DataFrame({name: read_weights(own, assets) for name, own in given.items()}).T.fillna(0.0)


def _on_shared_dates(assets: Mapping[Hashable, Observations]) -> dict[Hashable, Observations]:
    """Each asset with a row for every date that any has. Those that it lacks are missing."""
    labels = {asset: pairing_labels(rows) for asset, rows in assets.items()}
    if not all(own.is_unique for own in labels.values()):
        raise DataError(
            "A portfolio pairs its assets' rows by their dates, and some occur twice. Merge those."
        )
    dates = all_labels(labels.values())
    shared = {}
    for asset, rows in assets.items():
        values, moves, exog = (
            pd.DataFrame(a, labels[asset]).reindex(dates) for a in (rows.values, rows.moves, rows.exog)
        )
        # Regressors act only on a row's own values, so any will do where those are missing.
        exog = exog.ffill().bfill()
        values, moves, exog = (np.array(table, float, order="C") for table in (values, moves, exog))
        timeline = replace(rows.timeline, naive_zone=None) if rows.timeline.kind == "day" else rows.timeline
        shared[asset] = replace(rows, index=dates, values=values, moves=moves, exog=exog, timeline=timeline)
    return shared


def backtest_risk(
    data: TableLike,
    models: Models | None = None,
    *,
    start: Hashable,
    returns: TableLike,
    weights: Mapping[Hashable, float] | pd.Series | pd.DataFrame | None = None,
    horizons: int | Sequence[int] = (1, 10),
    levels: float | Sequence[float] = (0.975, 0.99),
    baselines: Sequence[str] = tuple(BASELINES),
    exog: TableLike | None = None,
    known_ahead: bool | str | Sequence[Hashable] | None = None,
    refit_every: int = 250,
    window: int | None = None,
    draws: int = 2000,
    volatility: Hashable = None,
    is_variance: bool | None = None,
    units: reading.Units | None = None,
    priors: Mapping[str, Any] | None = None,
    executor: ExecutorLike | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> RiskBacktest:
    """Forecast the risk of every row from `start` on, and score the forecasts.

    Parameters
    ----------
    data, start, returns, exog, known_ahead, refit_every, window, draws, executor, random_seed, progressbar
        As for `backtest`.
    models
        As for `backtest`. By default, the posterior mode of ``"C-T"``.
    weights
        To test a portfolio in place of its assets: its weights by asset, or a table with a row for each
        portfolio. Its rows are the dates that any of its assets has.
    horizons
        Over how many steps the returns are summed.
    levels
        Those of the value-at-risk and the expected shortfall.
    baselines
        Any of ``"GJR-GARCH"``, ``"RiskMetrics"`` and ``"historical"``. For a portfolio they are fitted to its
        own returns.
    volatility, is_variance, units, priors
        As for `Result.risk`.

    Returns
    -------
    RiskBacktest
        Every forecast with its scores, tests of the breaches, and their picture.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> ibm = vb.datasets.load("ibm")[-800:]
    >>> run = vb.backtest_risk(ibm["volatility"], start=780, returns=ibm["return"], progressbar=False)
    >>> run.scores["model"].unique().tolist()
    ['GJR-GARCH', 'RiskMetrics', 'historical', 'C-T']
    """
    candidates = named_candidates(
        {"C-T": Candidate("C-T", "map")} if models is None else models, baselines, BASELINES
    )
    chosen_levels = list(dict.fromkeys(levels)) if isinstance(levels, Iterable) else [levels]
    for level in chosen_levels or [np.nan]:
        check_level(level)
    check_choice("units", units, [None, *reading.PER_UNIT])
    equation = {"is_variance": is_variance, "units": units, "priors": declared_priors(priors)}
    if returns is None:
        raise SpecError("Risk is of returns, so pass them as returns=.")
    runner = Runner.of(executor, progressbar)
    schedule = Schedule(candidates, horizons, refit_every, window, draws, random_seed)
    assets = schedule.read(data, Covariates(returns, None, exog), known_ahead)

    portfolios = None
    if weights is not None:
        schedule.check_none_failed(weights.columns if isinstance(weights, pd.DataFrame) else weights)
        portfolios = _read_portfolios(weights, assets)
        # A market is made of all the assets, whether they are held or not.
        assets = _on_shared_dates(
            assets if schedule.shares else {asset: assets[asset] for asset in portfolios}
        )
    windows = schedule.windows(assets, start, runner, only=None if portfolios is None else portfolios.columns)
    return risk_backtest_of(schedule, windows, runner, chosen_levels, equation, volatility, portfolios)


def risk_backtest_of(
    schedule: Schedule,
    windows: list[Window],
    runner: Runner,
    levels: Sequence[float],
    equation: Mapping[str, Any],
    volatility: Hashable = None,
    portfolios: pd.DataFrame | None = None,
) -> RiskBacktest:
    """`equation` has the arguments of `fit_equation` besides the volatility."""
    firsts = {one.asset: one.rows[: one.origins[0]] for one in reversed(windows)}
    names = {asset: rows.names[reading.volatility_series(rows, volatility)] for asset, rows in firsts.items()}

    def job_for(group: list[Window], **more: Any) -> Job:
        columns = [one.rows.names.index(names[one.asset]) for one in group]
        return Job(group, columns, levels, equation, **more)

    if portfolios is None:
        jobs = [job_for([one]) for one in windows]
    else:
        schedule.check_none_failed(portfolios.columns)
        found = {
            asset: equation["units"]
            or reading.likely_units(rows.moves[:, rows.names.index(names[asset])], rows.timeline.per_year)
            for asset, rows in firsts.items()
        }
        usual = shared_units(found)
        groups: dict[Hashable, list[Window]] = {}
        for one in windows:
            groups.setdefault((one.rows.index[one.origins[0]], one.model), []).append(one)
        jobs = [
            job_for(group, weights=portfolios[[one.asset for one in group]], units=usual)
            for group in groups.values()
        ]

    parts = []
    for job, outcome in zip(jobs, runner.map(run_job, jobs, "Backtest"), strict=True):
        scored = run_job(replace(job, error=outcome)) if isinstance(outcome, BaseException) else outcome
        first = job.windows[0] if portfolios is None else replace(job.windows[0], asset="")
        schedule.note(
            first,
            scored.warnings,
            scored.failure and (first.rows.index[first.origins[0] - 1], scored.failure),
        )
        parts += [scored.scores] if len(scored.scores) else []
    tables = schedule.report(all(part["fallback"].all() for part in parts), "RiskMetrics'")
    return RiskBacktest(pd.concat(parts, ignore_index=True), *tables)
