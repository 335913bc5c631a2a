"""Run models through history, each forecast made from the past alone."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.observations import Covariates
from vmem_bayes.evaluation.backtests.baselines import BASELINES
from vmem_bayes.evaluation.backtests.result import Backtest
from vmem_bayes.evaluation.backtests.schedule import Models, Schedule, named_candidates
from vmem_bayes.evaluation.backtests.windows import Scored, Window, run_window
from vmem_bayes.support.executors import ExecutorLike, Runner


def _scored(windows: list[Window], runner: Runner) -> list[Scored]:
    """A window that the executor lost is scored here, as a failure."""
    outcomes = runner.map(run_window, windows, "Backtest")
    return [
        run_window(replace(window, error=outcome)) if isinstance(outcome, BaseException) else outcome
        for window, outcome in zip(windows, outcomes, strict=True)
    ]


def backtest(
    data: TableLike,
    models: Models = "A-T",
    *,
    start: Hashable,
    returns: TableLike | None = None,
    signs: TableLike | None = None,
    exog: TableLike | None = None,
    known_ahead: bool | str | Sequence[Hashable] | None = None,
    horizons: int | Sequence[int] = 1,
    refit_every: int = 20,
    window: int | None = None,
    baselines: Sequence[str] = ("HAR", "random walk"),
    draws: int = 1000,
    executor: ExecutorLike | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Forecast every row from `start` on, and score the forecasts.

    Parameters
    ----------
    data
        A table of series, or a dict of them by asset. `returns`, `signs` and `exog` are then dicts too, or
        one table for all.
    models
        A label or a list of labels, or a dict from names to labels, specifications or `Candidate` objects.
    start
        The date of the first row to forecast, or the number of rows before it.
    baselines
        Any of ``"HAR"``, ``"random walk"``, ``"log-HAR"`` and ``"log-VHAR"``. They get any seasonal
        factor that a model has.
    refit_every
        Rows between estimations. Each one fits trend, scale and targets again from the rows before it.
    window
        The number of rows to estimate on. By default, all that are known.
    draws
        Simulated paths from each origin.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. Results do not depend on it.
    returns, signs, exog
        As for `VMEM`.
    known_ahead
        The names of the regressors whose later values are known at the origin, such as dummies for dates.
        True means all and False none. The others, such as lagged series, keep the value of the first step.
        If it is left out, all count as known, and beyond one step a warning says so.
    horizons
        How many steps ahead to score, such as ``(1, 5, 22)``.
    random_seed
        Makes the scores repeatable.
    progressbar
        Whether to show the windows' progress.

    Returns
    -------
    Backtest
        Every forecast with its scores, and tests of the differences between models.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> ibm = vb.datasets.load("ibm")
    >>> series = ibm[["volatility", "volume"]]
    >>> run = vb.backtest(series, "D-N", start="2013-02-01", random_seed=1, progressbar=False)
    >>> sorted(run.scores["model"].unique())
    ['D-N', 'HAR', 'random walk']
    """
    schedule = Schedule(
        named_candidates(models, baselines, BASELINES), horizons, refit_every, window, draws, random_seed
    )
    runner = Runner.of(executor, progressbar)
    assets = schedule.read(data, Covariates(returns, signs, exog), known_ahead)
    return backtest_of(schedule, schedule.windows(assets, start, runner), runner)


def backtest_of(schedule: Schedule, windows: list[Window], runner: Runner) -> Backtest:
    scored = _scored(windows, runner)
    for one, outcome in zip(windows, scored, strict=True):
        schedule.note(one, outcome.warnings, outcome.failure)
    tables = schedule.report(all(outcome.joint["fallback"].all() for outcome in scored), "HAR's")
    return Backtest(
        pd.concat([part.by_series for part in scored], ignore_index=True),
        pd.concat([part.joint for part in scored], ignore_index=True),
        *tables,
    )
