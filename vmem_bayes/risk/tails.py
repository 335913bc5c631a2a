"""Value-at-risk, expected shortfall and the density of a return, from its exact law or from draws.

Both kinds hold many forecasts at once, by origin or by step. Losses are positive.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from vmem_bayes.forecasting.returns.skewed_t import SkewedT

_KERNEL = SkewedT(np.array(3.0), np.array(0.0))
"""Its tails keep a density that is estimated from draws from vanishing beyond them."""
_BANDWIDTH = 0.25
"""As a share of the draws' interquartile range."""


class Tails(Protocol):
    def value_at_risk(self, level: float) -> np.ndarray: ...

    def expected_shortfall(self, level: float) -> np.ndarray: ...

    def log_density(self, outcomes: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class ExactTails(Tails):
    """An equal mixture of skewed t's. Arrays run by parameter vector and forecast, or broadcast to that."""

    mean: np.ndarray
    sigma: np.ndarray
    law: SkewedT

    def _standardised(self, returns: np.ndarray) -> np.ndarray:
        return (returns - self.mean) / self.sigma

    def value_at_risk(self, level: float) -> np.ndarray:
        from scipy.optimize.elementwise import find_root

        each = self.mean + self.sigma * self.law.quantile(1 - level)
        if len(each) == 1:
            return -each[0]

        def excess(returns: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
            below = self.law.cdf((returns - self.mean) / self.sigma[:, forecasts.astype(int)])
            return below.mean(axis=0) - (1 - level)

        margin = 1e-6 * self.sigma.mean(axis=0)
        bracket = each.min(axis=0) - margin, each.max(axis=0) + margin
        return -find_root(excess, bracket, args=(np.arange(each.shape[1]),)).x

    def expected_shortfall(self, level: float) -> np.ndarray:
        eta = self._standardised(-self.value_at_risk(level))
        partial_means = self.mean * self.law.cdf(eta) + self.sigma * self.law.partial_mean(eta)
        return -partial_means.mean(axis=0) / (1 - level)

    def log_density(self, outcomes: np.ndarray) -> np.ndarray:
        each = self.law.log_density(self._standardised(outcomes)) - np.log(self.sigma)
        return special.logsumexp(each, axis=0) - np.log(len(each))


def tail_weights(draws: int, level: float) -> np.ndarray:
    """Of the lowest draws in their order. They add up to 1, and the last may lie only partly in the tail."""
    in_tail = draws * (1 - level)
    return np.diff(np.minimum(np.arange(np.ceil(round(in_tail, 9)) + 1), in_tail)) / in_tail


@dataclass(frozen=True)
class DrawnTails(Tails):
    in_order: np.ndarray
    """By forecast and draw, the lowest first."""

    @classmethod
    def of(cls, draws: np.ndarray) -> "DrawnTails":
        return cls(np.sort(draws, axis=-1))

    def _quantile(self, probability: float) -> np.ndarray:
        """The one whose limit is breached at that rate on average. A draw may be −∞."""
        count = self.in_order.shape[1]
        place = np.clip(probability * (count + 1) - 1, 0, count - 1)
        below, above = self.in_order[:, int(place)], self.in_order[:, int(np.ceil(place))]
        return below if place % 1 == 0 else (1 - place % 1) * below + place % 1 * above

    def value_at_risk(self, level: float) -> np.ndarray:
        return -self._quantile(1 - level)

    def expected_shortfall(self, level: float) -> np.ndarray:
        weights = tail_weights(self.in_order.shape[1], level)
        return -(self.in_order[:, : len(weights)] * weights).sum(axis=1)

    def log_density(self, outcomes: np.ndarray) -> np.ndarray:
        """A kernel estimate."""
        widths = _BANDWIDTH * (self._quantile(0.75) - self._quantile(0.25))
        # Draws that are nearly all alike have no density.
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = (outcomes[:, None] - self.in_order) / widths[:, None]
            return np.log(np.exp(_KERNEL.log_density(gaps)).mean(axis=1) / widths)
