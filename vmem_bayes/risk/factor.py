"""The part of the assets' return innovations η that they share, whose variance moves.

After the market falls, assets go together more, and a portfolio's risk rises by more than each asset's. So
the factor f, the standardised mean of their η, has a variance of its own:

    h_{t+1} = (1 − γ/2 − β) + γ f_t² 1(f_t < 0) + β h_t

It is a GJR-GARCH of mean 1. Its coefficients are fixed, so that a short history will do.
"""

from dataclasses import dataclass

import numpy as np

_GAMMA = 0.15
_BETA = 0.87
_LARGEST_MOVE = 5.0


def _news(moves: np.ndarray) -> np.ndarray:
    return 1 - _GAMMA / 2 - _BETA + _GAMMA * np.clip(moves, -_LARGEST_MOVE, 0.0) ** 2


def _mean_of_the_others(eta: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(eta)
    known = np.nan_to_num(eta)
    others = is_known.sum(axis=1, keepdims=True) - is_known
    return (known.sum(axis=1, keepdims=True) - known) / np.maximum(others, 1)


@dataclass(frozen=True)
class Factor:
    moves: np.ndarray
    """f by date."""
    variances: np.ndarray
    """h by date, and after the last."""
    others: np.ndarray
    """By date and asset, the mean of the other assets' η."""
    loadings: np.ndarray
    """By asset, on those others, so that none loads on itself."""

    @classmethod
    def of(cls, eta: np.ndarray, known: int) -> "Factor":
        """From η by date and asset. What is estimated rests on the first `known` dates."""
        from scipy.signal import lfilter

        moves = np.nanmean(eta, axis=1)
        moves = (moves - moves[:known].mean()) / moves[:known].std()
        later_variances, _ = lfilter([1.0], [1.0, -_BETA], _news(moves), zi=[_BETA])
        others = _mean_of_the_others(eta)
        is_present = ~np.isnan(eta[:known])
        products = np.nansum(eta[:known] * others[:known], axis=0)
        norms = np.sqrt(is_present.sum(axis=0) * (is_present * others[:known] ** 2).sum(axis=0))
        loadings = np.divide(products, norms, out=np.zeros(len(norms)), where=norms > 0)
        return cls(moves, np.append(1.0, later_variances), others, loadings)

    @property
    def shocks(self) -> np.ndarray:
        """f / √h by date."""
        return self.moves / np.sqrt(self.variances[:-1])

    def calmed(self, eta: np.ndarray) -> np.ndarray:
        """η by date and asset, as it would have been if h were 1."""
        return eta - np.outer(self.moves - self.shocks, self.loadings)

    def excess(self, dates: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """What h adds to f, by origin, path and step, on paths that repeat the shocks of these dates."""
        shocks = self.shocks[dates]
        variance = self.variances[origins, None]
        excess = np.empty((len(origins), *dates.shape))
        for step in range(dates.shape[1]):
            moves = np.sqrt(variance) * shocks[:, step]
            excess[..., step] = moves - shocks[:, step]
            variance = _news(moves) + _BETA * variance
        return excess
