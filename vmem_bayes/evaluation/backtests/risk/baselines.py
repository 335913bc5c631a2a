"""Forecasts of risk to beat. Each sees only returns, and is estimated before the first origin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.errors import ConvergenceWarning, DataError, warn
from vmem_bayes.forecasting.returns.reading import FEWEST_RETURNS
from vmem_bayes.forecasting.returns.skewed_t import SkewedT
from vmem_bayes.risk.tails import DrawnTails, ExactTails, Tails

type Forecasts = Iterator[tuple[slice, int, Tails]]
"""For some of the origins and one horizon, the distributions of the summed return."""
type Baseline = Callable[[np.ndarray, np.ndarray, list[int], int, np.random.Generator], Forecasts]
"""From the returns, the origins, the horizons, the number of draws and a generator."""

_ORIGINS_AT_ONCE = 20
_RISKMETRICS_DECAY = 0.94
_HISTORICAL_ROWS = 250


def blocks(count: int) -> Iterator[slice]:
    """So few origins at a time that their paths are small, and the past that they share is recent."""
    return (slice(first, first + _ORIGINS_AT_ONCE) for first in range(0, count, _ORIGINS_AT_ONCE))


def _without_gaps(returns: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The known returns, and how many of them there are at each origin."""
    is_known = ~np.isnan(returns)
    counts = np.cumsum(is_known)[origins - 1]
    if counts[0] < FEWEST_RETURNS or not returns[is_known][: counts[0]].any():
        raise DataError(
            f"Risk needs {FEWEST_RETURNS} returns before the first forecast, not all zero. Start later."
        )
    return returns[is_known], counts


def gjr_garch(
    returns: np.ndarray, origins: np.ndarray, horizons: list[int], draws: int, rng: np.random.Generator
) -> Forecasts:
    """arch's GJR-GARCH(1, 1) with skewed-t errors. Beyond one step its residuals are resampled."""
    from arch import arch_model
    from scipy.signal import lfilter

    known, counts = _without_gaps(returns, origins)
    unit = known[: counts[0]].std()
    model = arch_model(known[: counts[0]] / unit, p=1, o=1, q=1, dist="skewt", rescale=False)
    fit = model.fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        warn(f"GJR-GARCH did not converge: {fit.optimization_result.message}.", ConvergenceWarning)
    mean, omega, alpha, gamma, beta, nu, skew = fit.params

    def news(shocks: np.ndarray) -> np.ndarray:
        return omega + np.where(shocks < 0, alpha + gamma, alpha) * shocks**2

    later = known[counts[0] - 1 :] / unit - mean
    variances, _ = lfilter([1.0], [1.0, -beta], news(later), zi=[beta * fit.conditional_volatility[-1] ** 2])
    variances = variances[counts - counts[0]]
    if 1 in horizons:
        yield (
            slice(None),
            1,
            ExactTails(np.array(unit * mean), unit * np.sqrt(variances)[None], SkewedT(nu, skew)),
        )
    for some in blocks(len(origins) if max(horizons) > 1 else 0):
        variance = variances[some, None]
        total = np.zeros((len(variance), draws))
        for step in range(1, max(horizons) + 1):
            shocks = np.sqrt(variance) * rng.choice(fit.std_resid, draws)
            total += mean + shocks
            variance = news(shocks) + beta * variance
            if step > 1 and step in horizons:
                yield some, step, DrawnTails.of(unit * total)


@dataclass(frozen=True)
class _NormalTails(Tails):
    sigma: np.ndarray

    def value_at_risk(self, level: float) -> np.ndarray:
        return self.sigma * special.ndtri(level)

    def expected_shortfall(self, level: float) -> np.ndarray:
        return self.sigma * np.exp(-(special.ndtri(level) ** 2) / 2) / np.sqrt(2 * np.pi) / (1 - level)

    def log_density(self, outcomes: np.ndarray) -> np.ndarray:
        return -((outcomes / self.sigma) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * self.sigma)


def riskmetrics(
    returns: np.ndarray, origins: np.ndarray, horizons: list[int], draws: int, rng: np.random.Generator
) -> Forecasts:
    """Normal returns with an exponential average of the squares as their variance, times the horizon."""
    known, counts = _without_gaps(returns, origins)
    variances = pd.Series(known**2).ewm(alpha=1 - _RISKMETRICS_DECAY).mean().to_numpy()[counts - 1]
    for horizon in horizons:
        yield slice(None), horizon, _NormalTails(np.sqrt(horizon * variances))


def historical(
    returns: np.ndarray, origins: np.ndarray, horizons: list[int], draws: int, rng: np.random.Generator
) -> Forecasts:
    """The last 250 returns, times the root of the horizon."""
    known, counts = _without_gaps(returns, origins)
    length = min(_HISTORICAL_ROWS, counts[0])
    recent = np.sort(known[counts[:, None] - length + np.arange(length)], axis=1)
    for horizon in horizons:
        yield slice(None), horizon, DrawnTails(np.sqrt(horizon) * recent)


BASELINES: dict[str, Baseline] = {
    "GJR-GARCH": gjr_garch,
    "RiskMetrics": riskmetrics,
    "historical": historical,
}
