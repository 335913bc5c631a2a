"""The joint paths of one asset's returns and series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vmem_bayes.forecasting import future
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates, Paths, in_turn, usable_paths
from vmem_bayes.forecasting.returns.equation import ReturnEquation
from vmem_bayes.forecasting.returns.process import ReturnProcess
from vmem_bayes.forecasting.returns.skewed_t import SkewedT
from vmem_bayes.forecasting.shocks import Shocks
from vmem_bayes.risk.result import Risk
from vmem_bayes.risk.tails import ExactTails


@dataclass(frozen=True)
class Outset:
    """All that an asset's paths need, with their shocks drawn. A portfolio reorders those before they run."""

    process: ReturnProcess
    initial_states: InitialStates
    known_rows: np.ndarray
    """By origin."""
    scale: np.ndarray
    """By origin, step and series."""
    shocks: Shocks
    levels: np.ndarray
    """P(η′ ≤ η), by parameter vector, path and step."""
    magnification: np.ndarray | float = 1.0
    """Of the first step's η, in a scenario."""
    excess: np.ndarray | None = None
    """What the other assets' past adds to η in a portfolio, by origin, draw and step."""

    def run(self, draws: int, rng: np.random.Generator) -> tuple[Paths, np.ndarray, np.ndarray]:
        """The paths, and their returns and σ by origin, draw and step."""
        found = usable_paths(self.initial_states.driven_by(self.shocks, rng))
        series = self.process.series
        eta = self.process.innovations(self.levels)
        eta[:, 0, :, 0] *= self.magnification
        eta = eta[found.vectors]
        process = self.process.take(found.vectors)
        mu = found.mu[..., series] * self.scale[:, None, :, series]
        sigma = process.sigma(mu, eta, self.known_rows, self.initial_states)
        returns, sigma = (in_turn(values, draws) for values in (process.mean + sigma * eta, sigma))
        if self.excess is not None:
            returns = returns + sigma * self.excess[:, : sigma.shape[1]]
        return found, returns, sigma


def next_tails(
    process: ReturnProcess, initial_states: InitialStates, known_rows: np.ndarray, scale: np.ndarray
) -> ExactTails:
    """The exact law of the return after each origin. `scale` is that step's, by origin and series."""
    mu = initial_states.states[:, :, process.series] * scale[:, process.series]
    usable = np.flatnonzero((mu > 0).all(axis=1))
    process = process.take(usable)
    sigma = process.sigma(mu[usable, :, None, None], np.zeros(1), known_rows, initial_states)
    law = SkewedT(process.law.nu[..., 0, 0], process.law.skew[..., 0, 0])
    return ExactTails(process.mean[..., 0, 0], sigma[..., 0, 0], law)


def set_out(
    forecaster: Forecaster,
    equation: ReturnEquation,
    ahead: future.StepsAhead,
    draws: int,
    given: Any,
    rng: np.random.Generator,
) -> Outset:
    """From the last row."""
    some, shocks, magnification = future.draw_shocks(ahead, draws, given, rng)
    process = ReturnProcess.of(equation, forecaster, some.flats)
    levels = process.levels(some.past, shocks.dates, rng)
    known_rows = np.array([len(forecaster.history.rows)])
    return Outset(process, some, known_rows, ahead.scale[None], shocks, levels, magnification)


def risk_of_paths(
    forecaster: Forecaster,
    ahead: future.StepsAhead,
    outset: Outset,
    draws: int,
    is_scenario: bool,
    rng: np.random.Generator,
) -> Risk:
    equation = outset.process.equation
    found, returns, sigma = outset.run(draws, rng)
    forecast = future.as_forecast(forecaster, ahead, found, draws, is_scenario)
    paths = forecast.draws.isel(series=0, drop=True).copy(data=returns[0]).rename("return")
    risk = Risk(
        draws=paths,
        cumulative=paths.copy(data=paths.to_numpy().cumsum(axis=1)),
        index=forecast.mean.index,
        units=equation.units,
        history=equation.terms["return"].tail(future.HISTORY_ROWS),
        forecast=forecast,
        equation=equation,
    )
    if is_scenario or outset.excess is not None:
        return risk
    # The first step's law rests on a fixed number of a posterior's draws, so that it is the same in every
    # call.
    exact = ahead.initial_states.thinned(future.FEWEST_VECTORS)
    is_the_same = len(exact.flats) == len(outset.initial_states.flats)
    process = outset.process if is_the_same else ReturnProcess.of(equation, forecaster, exact.flats)
    first = next_tails(process, exact, outset.known_rows, ahead.scale[:1])
    # The steps' surprises are uncorrelated, so their variances add up. That is far less noisy than the
    # paths'.
    variances = (sigma**2).mean(axis=(0, 1))
    variances[0] = (first.sigma**2).mean()
    of_the_mean = first.mean.var() * np.arange(1, len(variances) + 1) ** 2
    return replace(risk, _first_step=first, _variances=variances.cumsum() + of_the_mean)


def asset_risk(
    forecaster: Forecaster,
    equation: ReturnEquation,
    horizon: int,
    draws: int,
    dates: Any,
    exog: Any,
    given: Any,
    rng: np.random.Generator,
) -> Risk:
    future.check_sizes(forecaster.history, horizon, draws)
    ahead = future.steps_ahead(forecaster, horizon, dates, exog)
    outset = set_out(forecaster, equation, ahead, draws, given, rng)
    return risk_of_paths(forecaster, ahead, outset, draws, given is not None, rng)
