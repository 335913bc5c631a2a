"""One unit of a backtest of risk: one model on one window, for an asset or for all the portfolios."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.errors import VMEMError, collected_warnings, with_kind
from vmem_bayes.evaluation.backtests.outlook import MOST_POSTERIOR_DRAWS, initial_states_at
from vmem_bayes.evaluation.backtests.risk.baselines import BASELINES, blocks, riskmetrics
from vmem_bayes.evaluation.backtests.risk.scoring import Scorecard, summed
from vmem_bayes.evaluation.backtests.windows import PATHS, Window, estimated_forecaster, stream
from vmem_bayes.forecasting.returns.equation import fit_equation
from vmem_bayes.forecasting.returns.process import ReturnProcess
from vmem_bayes.forecasting.returns.reading import Units
from vmem_bayes.risk.asset import Outset, next_tails
from vmem_bayes.risk.coupling import SharedPast, joined, residuals_of
from vmem_bayes.risk.portfolio import portfolio_returns
from vmem_bayes.risk.tails import DrawnTails, ExactTails, Tails
from vmem_bayes.support.threads import one_blas_thread

type Forecasts = Iterator[tuple[Hashable, slice, int, Tails]]
"""As a baseline's, for the asset or portfolio that is named first."""


@dataclass(frozen=True)
class Job:
    windows: Sequence[Window]
    """One asset's, or with `weights` all the assets' on the same dates."""
    columns: Sequence[int]
    """For each, the position of the series whose returns count."""
    levels: Sequence[float]
    equation: Mapping[str, Any]
    """The arguments of `fit_equation` besides the volatility."""
    weights: pd.DataFrame | None = None
    """By portfolio and asset."""
    units: Units = "fraction"
    error: BaseException | None = None
    """Why the model is known to fail here."""

    @property
    def returns(self) -> np.ndarray:
        """By row and asset."""
        return np.column_stack(
            [one.rows.moves[:, i] for one, i in zip(self.windows, self.columns, strict=True)]
        )

    def of_holdings(self, returns: np.ndarray) -> dict[Hashable, np.ndarray]:
        """Returns with a last axis for the assets, as those of each portfolio, or of the one asset."""
        if self.weights is None:
            return {self.windows[0].asset: returns[..., 0]}
        totals = portfolio_returns(returns, self.weights.to_numpy().T, self.units)
        return dict(zip(self.weights.index, np.moveaxis(totals, -1, 0), strict=True))

    @property
    def realised(self) -> np.ndarray:
        """The same. In a portfolio an asset that has no return keeps its price, unless none has one."""
        returns = self.returns
        return np.where(np.isnan(returns).all(axis=1, keepdims=True), np.nan, np.nan_to_num(returns))


class Scored(NamedTuple):
    scores: pd.DataFrame
    warnings: list[str]
    failure: str | None


class _Estimated:
    """An asset's model and return equation, at the origins of its window."""

    def __init__(self, window: Window, column: int, arguments: Mapping[str, Any]) -> None:
        self.window = window
        self.forecaster = estimated_forecaster(window)
        self.equation = fit_equation(self.forecaster, window.rows.names[column], **arguments)
        states = initial_states_at(self.forecaster, window.origins, max(window.horizons), window.frozen)
        self.states = states.thinned(min(window.draws, MOST_POSTERIOR_DRAWS))
        self.process = ReturnProcess.of(self.equation, self.forecaster, self.states.flats)
        self.rng = stream(window, PATHS)

    def rows_ahead(self, some: slice) -> np.ndarray:
        """By origin and step. Steps past the last row are never scored."""
        rows = self.window.origins[some, None] + np.arange(max(self.window.horizons))
        return np.minimum(rows, len(self.window.rows) - 1)

    def next_tails(self) -> ExactTails:
        origins = self.window.origins
        return next_tails(self.process, self.states, origins, self.forecaster.history.scale[origins])

    def set_out(self, some: slice) -> Outset:
        each = math.ceil(self.window.draws / len(self.states.flats))
        shocks = self.states.draw_shocks(max(self.window.horizons), each, self.rng)
        levels = self.process.levels(self.states.past, shocks.dates, self.rng)
        scale = self.forecaster.history.scale_from(self.window.origins[some, None], self.rows_ahead(some))
        return Outset(
            self.process, self.states.from_origins(some), self.window.origins[some], scale, shocks, levels
        )

    def returns(self, outset: Outset) -> np.ndarray:
        """By origin, draw and step."""
        return outset.run(self.window.draws, self.rng)[1]


def _of_an_asset(job: Job) -> Forecasts:
    (window,) = job.windows
    asset = _Estimated(window, job.columns[0], job.equation)
    if 1 in window.horizons:
        yield window.asset, slice(None), 1, asset.next_tails()
    longer = [horizon for horizon in window.horizons if horizon > 1]
    for some in blocks(len(window.origins) if longer else 0):
        sums = asset.returns(asset.set_out(some)).cumsum(axis=2)
        for horizon in longer:
            yield window.asset, some, horizon, DrawnTails.of(sums[..., horizon - 1])


def _of_portfolios(job: Job) -> Forecasts:
    first = job.windows[0]
    assets = [_Estimated(window, i, job.equation) for window, i in zip(job.windows, job.columns, strict=True)]
    labels = pd.RangeIndex(len(first.rows))
    residuals = [residuals_of(asset.forecaster, asset.equation, labels) for asset in assets]
    trades = ~np.isnan(job.returns)
    last_steps = np.array(first.horizons) - 1
    for some in blocks(len(first.origins)):
        origins = first.origins[some]
        past = SharedPast.of(residuals, before=origins[0])
        dates = past.draw_dates((first.draws, max(first.horizons)), assets[0].rng)
        excess = past.factor.excess(dates, past.labels.searchsorted(origins))
        sums = []
        for i, asset in enumerate(assets):
            outset = joined(asset.set_out(some), past, i, dates, excess, asset.rng)
            returns = np.where(trades[asset.rows_ahead(some), i][:, None], asset.returns(outset), 0.0)
            sums.append(returns.cumsum(axis=2)[..., last_steps])
        for name, totals in job.of_holdings(np.stack(sums, axis=-1)).items():
            for h, horizon in enumerate(first.horizons):
                yield name, some, horizon, DrawnTails.of(totals[..., h])


def _of_a_baseline(job: Job, baseline: Any) -> Forecasts:
    first = job.windows[0]
    for name, returns in job.of_holdings(job.realised).items():
        for some, horizon, tails in baseline(
            returns, first.origins, first.horizons, first.draws, stream(first, PATHS)
        ):
            yield name, some, horizon, tails


def _scores(job: Job, forecasts: Forecasts, is_fallback: bool = False) -> pd.DataFrame:
    first = job.windows[0]
    actual = {h: job.of_holdings(summed(job.realised, first.origins, h)) for h in first.horizons}
    cards: dict[Hashable, Scorecard] = {}
    for name, some, horizon, tails in forecasts:
        if name not in cards:
            own = {h: outcomes[name] for h, outcomes in actual.items()}
            cards[name] = Scorecard(name, first.model, first.rows.index, first.origins, own, job.levels)
        cards[name].add(some, horizon, tails)
    return pd.concat([card.table(is_fallback) for card in cards.values()])


def _forecasts(job: Job) -> Forecasts:
    if error := job.error or next((window.error for window in job.windows if window.error), None):
        raise error
    if job.windows[0].candidate is None:
        return _of_a_baseline(job, BASELINES[job.windows[0].model])
    return _of_an_asset(job) if job.weights is None else _of_portfolios(job)


def run_job(job: Job) -> Scored:
    """Where the model fails, RiskMetrics stands in for it."""
    failure = None
    with collected_warnings() as warnings, one_blas_thread():
        try:
            scores = _scores(job, _forecasts(job))
        except Exception as error:
            failure = with_kind(type(error), error)
            try:
                scores = _scores(job, _of_a_baseline(job, riskmetrics), is_fallback=True)
            except VMEMError:
                scores = pd.DataFrame()
    return Scored(scores, [*(text for window in job.windows for text in window.warnings), *warnings], failure)
