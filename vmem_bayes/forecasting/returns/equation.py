"""The return equation, which turns a model's expected volatility μ into the scale of the returns.

    r_t = mean + σ_t η_t
    ln σ_t = ln scale + elasticity · ln(μ_t / μ̄) + feedback · ln q_t + leverage · l_t + return_scale · e_t

η is a skewed t of variance 1, and μ̄ the geometric mean of μ. A volatility that is measured within the day
leaves out the night, whose share drifts. So q_t averages the earlier |r| / μ, over their mean in the sample.
And l_t averages the earlier r / μ, standardised: a run of falls raises the risk by more than it raises μ.
e_t marks day 0 of each kind of event, whose news often comes at night, where μ does not see it.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.events.terms import event_terms
from vmem_bayes.errors import SpecError, collected_warnings, option
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.forecasting.returns.estimation import (
    MEAN,
    ON_OWN_EVENT,
    ON_SHARED_EVENT,
    SCALE,
    TERMS,
    Laplace,
    coefficients,
    estimate,
    event_parameter,
    priors_in_force,
)
from vmem_bayes.kernels.likelihood import conditional_mean
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.priors import Prior
from vmem_bayes.support.arguments import check_choice, check_flag
from vmem_bayes.support.display import Displayed
from vmem_bayes.support.threads import one_blas_thread

FEEDBACK_DECAY = 0.5 ** (1 / 60)
LEVERAGE_DECAY = 0.5 ** (1 / 15)
"""Those of the averages q and l, from their half-lives in rows."""
LARGEST_MOVE = 4.0
"""Standard deviations. One jump must not move the scale for months."""


@dataclass(frozen=True, repr=False, eq=False)
class ReturnEquation(Displayed):
    """How the returns' scale follows the expected volatility, fitted to the model's own sample."""

    volatility: Hashable
    """The series that it rests on."""
    is_variance: bool
    """Whether that is a variance, whose root is taken."""
    units: reading.Units
    """Those of the returns."""
    priors: dict[str, Prior]
    """By parameter. Those of `mean` and `scale` are in units of the returns' standard deviation."""
    terms: pd.DataFrame
    """By row: the `return`, and the terms that the coefficients in ln σ multiply."""
    averages: np.ndarray
    """For the package's own use: ln q and l by row, with one row more."""
    spread: float
    """The standard deviation of the returns that it was fitted to."""
    laplace: Laplace
    """For the package's own use."""
    events: Mapping[str, int] = field(default_factory=dict)
    """For the package's own use: by name, the position of its day 0 among the model's regressors."""

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """For the package's own use: parameters along a last axis, in the units of the returns."""
        return values * np.where(np.isin(range(len(self.priors)), (MEAN, SCALE)), self.spread, 1.0)

    @property
    def residuals(self) -> pd.Series:
        """η at the estimates, which should be independent over time with variance 1."""
        values = self.in_units(self.laplace.estimates)
        sigma = values[SCALE] * np.exp(self.terms.drop(columns="return") @ coefficients(values))
        return (self.terms["return"] - values[MEAN]) / sigma

    def summary(self) -> pd.DataFrame:
        """The table of estimates.

        Returns
        -------
        pandas.DataFrame
            By parameter, the `estimate` and its `std_error` given the expected volatility.
        """
        columns = {"estimate": self.laplace.estimates, "std_error": self.laplace.std_errors}
        index = pd.Index(list(self.priors), name="parameter")
        return pd.DataFrame({name: self.in_units(values) for name, values in columns.items()}, index)

    def heading(self) -> list[str]:
        kind = "a variance" if self.is_variance else "a volatility"
        source = f"Their scale follows {self.volatility!r} ({option('volatility')})"
        return [
            "Return equation with skewed-t innovations",
            f"{reading.describe_units(self.units)} {source}, taken as {kind} ({option('is_variance')}).",
        ]


def days_zero(layout: ParameterLayout) -> dict[str, int]:
    """By event, the position of its day 0 among the regressors."""
    terms = event_terms(layout.training.events)
    first = len(layout.data.exog) - len(terms)
    return {term.event: position for position, term in enumerate(terms, first) if term.day == "0"}


def event_priors(layout: ParameterLayout) -> dict[str, Prior]:
    """Those that a panel learnt, or else the defaults."""
    defaults = {
        event_parameter(term.event): ON_OWN_EVENT if term.is_own else ON_SHARED_EVENT
        for term in event_terms(layout.training.events)
    }
    return {name: layout.definition.priors.get(name, prior) for name, prior in defaults.items()}


def log_means(forecaster: Forecaster, flat: np.ndarray, series: int) -> np.ndarray:
    """ln μ of one series in the data's units, by row of the history."""
    mu = conditional_mean(flat, forecaster.layout.structure, forecaster.data)[series]
    return np.log(np.where(mu > 0, mu * forecaster.history.scale[:, series], np.nan))


def _earlier_average(values: np.ndarray, decay: float, start: float) -> np.ndarray:
    """Before each row, and after the last. Missing values are passed over."""
    return (
        pd.Series(np.append(start, values))
        .ewm(alpha=1 - decay, adjust=False, ignore_na=True)
        .mean()
        .to_numpy()
    )


def _averages(relative_returns: np.ndarray, fitted_rows: int) -> np.ndarray:
    """ln q and l, from r / μ."""
    moves = np.clip(relative_returns / np.nanstd(relative_returns[:fitted_rows]), -LARGEST_MOVE, LARGEST_MOVE)
    sizes = np.abs(moves) / np.nanmean(np.abs(moves[:fitted_rows]))
    surprises = moves - np.nanmean(moves[:fitted_rows])
    log_q = np.log(_earlier_average(sizes, FEEDBACK_DECAY, 1.0))
    return np.column_stack([log_q, _earlier_average(surprises, LEVERAGE_DECAY, 0.0)])


@one_blas_thread()
def fit_equation(
    forecaster: Forecaster,
    volatility: Hashable = None,
    is_variance: bool | None = None,
    units: reading.Units | None = None,
    priors: Mapping[str, Any] | None = None,
) -> ReturnEquation:
    """The arguments are those of `Result.risk`."""
    check_choice("units", units, [None, *reading.PER_UNIT])
    events = days_zero(forecaster.layout)
    in_force = priors_in_force(priors, event_priors(forecaster.layout))
    on_events = forecaster.data.exog[list(events.values())].T
    training = forecaster.layout.training.rows
    series = reading.volatility_series(training, volatility)
    reading.check_returns(training, series)
    name = training.names[series]
    returns = forecaster.history.rows.moves[:, series]
    log_mu = log_means(forecaster, forecaster.typical, series)
    is_used = ~np.isnan(returns + log_mu) & (np.arange(len(returns)) < len(training))
    if is_used.sum() < reading.FEWEST_RETURNS:
        raise SpecError(f"These parameters drive the mean of {name!r} to zero or below, so it has no risk.")
    spread = float(returns[is_used].std())
    units = units or reading.likely_units(returns[is_used], training.timeline.per_year)

    def fitted(as_variance: bool) -> ReturnEquation:
        relative = (log_mu - np.nanmean(log_mu[: len(training)])) * (0.5 if as_variance else 1.0)
        averages = _averages(returns / np.exp(relative), len(training))
        terms = np.column_stack([relative, averages[:-1], on_events])
        laplace = estimate(returns[is_used] / spread, terms[is_used], in_force)
        columns = ["return", *TERMS, *map(event_parameter, events)]
        table = pd.DataFrame(np.column_stack([returns, terms]), forecaster.history.rows.index, columns)
        return ReturnEquation(name, as_variance, units, in_force, table, averages, spread, laplace, events)

    is_variance = (
        reading.is_named_variance(name) if is_variance is None else check_flag("is_variance", is_variance)
    )
    if is_variance is None:
        with collected_warnings():  # The reading that is chosen gives its own.
            is_variance = fitted(True).laplace.height > fitted(False).laplace.height
    return fitted(is_variance)
