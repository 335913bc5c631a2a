"""One-step forecasts through observed rows, and their scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.errors import NegativeMeanWarning, SpecError, warn
from vmem_bayes.forecasting.forecaster import Forecaster, randomised
from vmem_bayes.kernels.density import log_jacobian
from vmem_bayes.support.arguments import percentiles
from vmem_bayes.support.display import Displayed

_INTERVAL_DRAWS = 200
_BISECTIONS = 12


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Displayed):
    """Row t holds the forecast of t made at t − 1."""

    mean: pd.DataFrame
    """The forecast of each series."""
    log_score: pd.Series
    """The joint log predictive density of the series that are present. NaN if none is, and for a GMM fit."""
    pit: pd.DataFrame
    """P(X ≤ outcome) for each series, randomised at zero. Uniform if the forecasts are calibrated."""
    _forecaster: Forecaster | None = None
    _shown: np.ndarray | None = None
    """Which of the forecaster's last rows it has. Days that were skipped are not among them."""

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Central prediction intervals. From a posterior they include the uncertainty of the parameters.

        Parameters
        ----------
        level
            Their probability.

        Returns
        -------
        pandas.DataFrame
            A row for each forecast, and a column for each series and limit, as in `Forecast.summary`.
        """
        if self._forecaster is None or self._shown is None:
            raise SpecError("Intervals come with the result of predict().")
        some = self._forecaster.thinned(_INTERVAL_DRAWS)
        first = len(some.history.rows) - len(self._shown)
        limits = {
            name: pd.DataFrame(_quantiles(some, first, q)[self._shown], self.mean.index, self.mean.columns)
            for name, q in percentiles(level).items()
        }
        return pd.concat(limits, axis=1).swaplevel(axis=1)[list(self.mean.columns)]

    def summary(self) -> pd.DataFrame:
        """The forecasts and their scores side by side.

        Returns
        -------
        pandas.DataFrame
            By row: each series' `mean` and `pit`, and the joint `log_score`.
        """
        parts = {"mean": self.mean, "pit": self.pit, "log_score": self.log_score.to_frame("joint")}
        return pd.concat(parts, axis=1)

    def heading(self) -> list[str]:
        return [f"One-step forecasts of {len(self.mean):,} rows; mean log score {self.log_score.mean():.4f}"]


def _quantiles(forecaster: Forecaster, first: int, level: float) -> np.ndarray:
    """By row and series. That of a mixture lies between those of its parts, and is found by bisection."""
    law = forecaster.layout.law
    means = list(forecaster.means(first))
    pairs = list(zip(forecaster.flats, means, strict=True))
    each = [np.maximum(mu, 0) * law.quantiles(flat, level)[:, None] for flat, mu in pairs]
    low = np.min(each, axis=0)
    high = np.max(each, axis=0)
    for _ in range(_BISECTIONS if len(pairs) > 1 else 0):
        middle = (low + high) / 2
        below = np.mean([law.each_series(flat, middle, mu)[1] for flat, mu in pairs], axis=0)
        low = np.where(below < level, middle, low)
        high = np.where(below < level, high, middle)
    return np.where(low > 0, (low + high) / 2, 0.0).T * forecaster.history.scale[first:]


def log_densities(forecaster: Forecaster, first: int = 0) -> Iterator[np.ndarray]:
    """For each parameter vector, the log density of each row from `first` on, for the data as given."""
    x = forecaster.observed(first)
    jacobian = log_jacobian(forecaster.history.rows.values[first:])
    for flat, mu in zip(forecaster.flats, forecaster.means(first), strict=True):
        yield forecaster.layout.law.joint_density(flat, x, mu) + jacobian


def log_add(total: np.ndarray, term: np.ndarray) -> np.ndarray:
    """ln(e^total + e^term), which is NaN for a law that has no density."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp(total, term)


def predict(
    forecaster: Forecaster, first: int, rng: np.random.Generator, shown: np.ndarray | None = None
) -> Prediction:
    """Forecasts of the rows from `first` on. Over a posterior, densities are averaged and not their logs."""
    law = forecaster.layout.law
    rows = forecaster.history.rows[first:]
    x = forecaster.observed(first)
    mean = np.zeros(x.shape)
    below = np.zeros(x.shape)
    negative = np.zeros(x.shape, bool)
    score = np.full(len(rows), -np.inf)
    for flat, mu in zip(forecaster.flats, forecaster.means(first), strict=True):
        mean += mu
        negative |= mu <= 0
        score = log_add(score, law.joint_density(flat, x, mu))
        below += law.each_series(flat, x, mu)[1]
    if negative.any():
        row, series = np.argwhere(negative.T)[0]
        warn(
            f"A negative coefficient drove the mean of {rows.names[series]!r} to zero or below at "
            f"{format_date(rows.index[row])}, one of {negative.any(axis=0).sum():,} such rows. Parameters "
            "that do so give the row no density.",
            NegativeMeanWarning,
        )
    count = len(forecaster.flats)
    score[np.isnan(x).all(axis=0)] = np.nan
    shown = np.ones(len(rows), bool) if shown is None else shown
    return Prediction(
        rows.frame(mean.T / count * forecaster.history.scale[first:])[shown],
        pd.Series(score - np.log(count) + log_jacobian(rows.values), rows.index, name="log_score")[shown],
        rows.frame(randomised(below / count, x, rng).T)[shown],
        forecaster,
        shown,
    )
