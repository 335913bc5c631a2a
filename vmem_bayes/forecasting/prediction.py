"""One-step forecasts through observed rows, and their scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vmem_bayes.data.labels import format_date
from vmem_bayes.errors import NegativeMeanWarning, warn
from vmem_bayes.forecasting.forecaster import Forecaster, joint_density, marginal_laws, randomised
from vmem_bayes.kernels.likelihood import log_jacobian
from vmem_bayes.support.display import Displayed


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Displayed):
    """Row t holds the forecast of t made at t − 1."""

    mean: pd.DataFrame
    log_score: pd.Series
    """The joint log predictive density. NaN for a GMM fit, which has no density."""
    pit: pd.DataFrame
    """P(X ≤ outcome) for each series, randomised at zero. Uniform if the forecasts are calibrated."""

    def summary(self) -> pd.DataFrame:
        parts = {"mean": self.mean, "pit": self.pit, "log_score": self.log_score.to_frame("joint")}
        return pd.concat(parts, axis=1)

    def _heading(self) -> list[str]:
        return [f"One-step forecasts of {len(self.mean):,} rows; mean log score {self.log_score.mean():.4f}"]


def log_densities(forecaster: Forecaster, first: int = 0) -> Iterator[np.ndarray]:
    """For each parameter vector, the log density of each row from `first` on, for the data as given."""
    x, jacobian = forecaster.observed(first), log_jacobian(forecaster.sample.rows.values[first:])
    for flat, mu in zip(forecaster.flats, forecaster.means(first), strict=True):
        yield joint_density(forecaster.layout, flat, x, mu) + jacobian


def resampled_cdf(forecaster: Forecaster, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """P(X ≤ x) when ε is drawn from the residuals."""
    pools, eps = np.sort(forecaster.residual_pool.T), np.where(mu > 0, x / mu, np.inf)
    return (
        np.array([np.searchsorted(*pair, side="right") for pair in zip(pools, eps, strict=True)])
        / pools.shape[1]
    )


def predict(forecaster: Forecaster, first: int, rng: np.random.Generator) -> Prediction:
    """Forecasts of the rows from `first` on. Over a posterior, densities are averaged and not their logs."""
    layout, rows, x = forecaster.layout, forecaster.sample.rows[first:], forecaster.observed(first)
    mean, below, negative = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape, bool)
    score = np.full(len(rows), -np.inf if layout.parametric else np.nan)
    for flat, mu in zip(forecaster.flats, forecaster.means(first), strict=True):
        mean += mu
        negative |= mu <= 0
        if layout.parametric:
            score = np.logaddexp(score, joint_density(layout, flat, x, mu))
        below += (
            marginal_laws(layout, flat, x, mu)[1] if layout.parametric else resampled_cdf(forecaster, x, mu)
        )
    if negative.any():
        row, series = np.argwhere(negative.T)[0]
        warn(
            f"A negative coefficient drove the mean of {rows.names[series]!r} to zero or below at "
            f"{format_date(rows.index[row])}, one of {negative.any(axis=0).sum():,} such rows. Parameters "
            "that do so give the row no density.",
            NegativeMeanWarning,
        )
    count = len(forecaster.flats)
    return Prediction(
        rows.frame(mean.T / count * forecaster.sample.scale[first:]),
        pd.Series(score - np.log(count) + log_jacobian(rows.values), rows.index, name="log_score"),
        rows.frame(randomised(below / count, x, rng).T),
    )
