"""Run forecasts of the trading day through history, each made from the past alone."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike, is_xarray
from vmem_bayes.data.inputs.labels import format_names, plain_name
from vmem_bayes.data.inputs.matching import Input, matched, read_input
from vmem_bayes.data.inputs.observations import Covariates, Observations
from vmem_bayes.data.time.absent_bars import absent_shares
from vmem_bayes.data.time.searching import rows_before
from vmem_bayes.data.time.stamps import HOUR
from vmem_bayes.errors import DataError, SpecError, collected_warnings, with_kind
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.schedule import Models, Schedule, named_candidates
from vmem_bayes.evaluation.backtests.volume import plans
from vmem_bayes.evaluation.backtests.volume.result import VolumeBacktest
from vmem_bayes.evaluation.backtests.windows import Window
from vmem_bayes.evaluation.losses import gamma
from vmem_bayes.panel.tables import covariates_of
from vmem_bayes.support.arguments import check_count, seeds_by_name
from vmem_bayes.support.executors import ExecutorLike, Runner
from vmem_bayes.support.threads import one_blas_thread
from vmem_bayes.trading.day import bars_left, warn_if_thin
from vmem_bayes.trading.schedules import quantities

_FEWEST_DAYS = 5
_BASIS_POINTS = 1e4


class _Job(NamedTuple):
    window: Window
    column: int
    prices: np.ndarray


def _loss(actual: float, forecast: float) -> float:
    return float(gamma(np.array(actual), np.array(forecast))) if actual > 0 else np.nan


def _scores(plan: plans.Plan, volume: np.ndarray, prices: np.ndarray, times: np.ndarray) -> dict[str, float]:
    """A bar whose volume is missing counts in no total, and one with none has no Gamma loss."""
    is_known = ~np.isnan(volume)
    traded = np.nan_to_num(volume)
    means = plan.means * is_known
    later = int(np.sum(times < times[0] + HOUR))
    planned = quantities(plan.replanned, 0.0, np.full(len(volume), np.inf))
    vwap = traded @ prices / traded.sum()
    low, high = plan.interval
    return {
        "next bar": gamma(traded, np.diagonal(means))[traded > 0].mean(),
        "whole day": _loss(traded.sum(), means[0].sum()),
        "rest of day": _loss(traded[later:].sum(), means[later].sum()) if later < len(volume) else np.nan,
        "schedule": np.abs(plan.at_the_open - traded.cumsum() / traded.sum()).mean(),
        "tracking error": _BASIS_POINTS * abs(planned @ prices / vwap - 1),
        "covered": float(low <= traded.sum() <= high) if is_known.all() and low >= 0 else np.nan,
    }


def _scored_days(job: _Job, forecaster: Any) -> list[dict[str, Any]]:
    window, column, prices = job
    rows = window.rows
    times = rows.timeline.times(rows.index)
    days = rows.timeline.days(rows.index)
    return [
        {"asset": window.asset, "model": window.model, "day": days[day[0]]}
        | _scores(plan, rows.values[day, column], prices[day], times[day])
        for day, plan in zip(plans.days_of(window), forecaster(window, column), strict=True)
        if np.nansum(rows.values[day, column]) > 0
    ]


def _run(job: _Job) -> tuple[pd.DataFrame, list[str], str | None]:
    """The scores, the warnings, and why the rolling mean stood in, if it did."""
    window = job.window
    failure = None
    with collected_warnings() as warnings, one_blas_thread():
        scored = window.rows[window.origins[0] :]
        warn_if_thin(absent_shares(scored.timeline, scored.frame().iloc[:, job.column]))
        try:
            if window.error:
                raise window.error
            days = _scored_days(job, plans.of_model if window.candidate else plans.BASELINES[window.model])
        except Exception as error:
            failure = with_kind(type(error), error)
            days = _scored_days(job, plans.rolling_mean)
    return pd.DataFrame(days).assign(fallback=failure is not None), warnings, failure


def _windows(rows: Observations, start: Hashable, refit_every: int) -> Iterator[np.ndarray]:
    """The origins of each, which are the rows of whole days. A last day that is not over is not scored."""
    days = rows.timeline.days(rows.index)
    is_over = rows.timeline.days(bars_left(rows)[:1])[0] != days[-1]
    edges = np.flatnonzero(np.r_[True, days[1:] != days[:-1], is_over])
    later = edges[edges >= rows_before(rows.index, start, rows.timeline)]
    if len(later) < 2 or len(edges) - len(later) < _FEWEST_DAYS:
        raise DataError(f"start must leave {_FEWEST_DAYS} days before it and a whole one after it.")
    for first in range(0, len(later) - 1, refit_every):
        yield np.arange(later[first], later[min(first + refit_every, len(later) - 1)])


def _column(rows: Observations, volume: Hashable) -> int:
    name = plain_name(volume) if volume is not None else rows.names[0] if len(rows.names) == 1 else "volume"
    if name not in rows.names:
        raise SpecError(f"There is no series {name!r}. Pass volume= with one of {format_names(rows.names)}.")
    return rows.names.index(name)


def _prices(given: Any, rows: Observations) -> np.ndarray:
    if given is None:
        return np.full(len(rows), np.nan)
    prices = matched(read_input(given, "prices", "price"), Input("data", rows.frame(), True, True))
    if prices.shape[1] != 1 or (prices <= 0).any(axis=None):
        raise DataError("prices takes one positive price for each bar, such as its close.")
    return prices.iloc[:, 0].to_numpy()


def backtest_volume(
    data: TableLike,
    models: Models | None = None,
    *,
    start: Hashable,
    prices: TableLike | None = None,
    calendar: str | None = None,
    volume: Hashable = None,
    returns: TableLike | None = None,
    baselines: Sequence[str] = tuple(plans.BASELINES),
    refit_every: int = 20,
    draws: int = 500,
    executor: ExecutorLike | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> VolumeBacktest:
    """Forecast every trading day from `start` on, before each of its bars, and score forecasts and schedules.

    Parameters
    ----------
    data
        Bars of volume, perhaps with other series, or a dict of them by asset.
    models
        As for `backtest`. By default, the posterior mode of ``"C-T"`` with ``seasonal="trading_day"``.
    start
        The first day to forecast.
    prices
        Each bar's price, such as its close or its own VWAP. Without them there is no tracking error.
    calendar
        That of the default model, which tells it and the baselines of half days.
    volume
        The name of that series. By default, the only one or the one called `volume`.
    baselines
        Any of ``"rolling mean"``, of each time of day over 20 days, and ``"seasonal HAR"``.
    refit_every
        Days between estimations.
    returns, draws, executor, random_seed, progressbar
        As for `backtest`.

    Returns
    -------
    VolumeBacktest

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> bars = vb.datasets.simulated_bars(30, "30min")
    >>> run = vb.backtest_volume(bars["volume"], start=bars.index[-26], progressbar=False)
    >>> run.summary().index.tolist()
    ['rolling mean', 'seasonal HAR', 'C-T']
    """
    if models is not None and calendar is not None:
        raise SpecError("calendar is the default model's. Give your own models theirs, in a Candidate.")
    default = {"C-T": Candidate("C-T", "map", seasonal="trading_day", calendar=calendar)}
    candidates = named_candidates(default if models is None else models, baselines, plans.BASELINES)
    check_count("refit_every", refit_every)
    schedule = Schedule(candidates, 1, refit_every, None, draws, random_seed)
    if schedule.shares:
        raise SpecError("This backtest models each asset alone. Leave out market= and pool=.")
    runner = Runner.of(executor, progressbar)
    seed_of = seeds_by_name(random_seed)
    assets = schedule.read(data, Covariates(returns), None)
    is_by_asset = isinstance(data, Mapping) and not is_xarray(data)
    jobs = []
    for asset, rows in assets.items():
        with schedule.trying(asset):
            own_prices = covariates_of(asset, Covariates(prices), assets).returns if is_by_asset else prices
            column, by_row = _column(rows, volume), _prices(own_prices, rows)
            for origins in _windows(rows, start, refit_every):
                for name, candidate in candidates.items():
                    seed = seed_of(asset, name, origins[0])
                    window = Window(
                        asset, name, candidate, rows[: origins[-1] + 1], origins, [1], draws, seed
                    )
                    jobs.append(_Job(window, column, by_row))

    parts = []
    for job, outcome in zip(jobs, runner.map(_run, jobs, "Backtest"), strict=True):
        if isinstance(outcome, BaseException):
            outcome = _run(job._replace(window=replace(job.window, error=outcome)))
        scores, warnings, failure = outcome
        origin = job.window.rows.index[job.window.origins[0] - 1]
        schedule.note(job.window, warnings, failure and (origin, failure))
        parts.append(scores)
    tables = schedule.report(all(part["fallback"].all() for part in parts), "the rolling mean's")
    return VolumeBacktest(pd.concat(parts, ignore_index=True), *tables)
