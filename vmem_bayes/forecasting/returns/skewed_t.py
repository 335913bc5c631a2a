"""Hansen's (1994) skewed t, with mean 0 and variance 1.

Unlike arch's, which the tests hold it to, it takes arrays of parameters, as a posterior has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special


@dataclass(frozen=True)
class SkewedT:
    """η = (y − a) / b, where y is a t of variance 1, stretched by 1 − λ below zero and by 1 + λ above."""

    nu: np.ndarray
    skew: np.ndarray

    @cached_property
    def _peak(self) -> np.ndarray:
        """The density of that t at zero."""
        ratio = np.exp(special.gammaln((self.nu + 1) / 2) - special.gammaln(self.nu / 2))
        return ratio / np.sqrt(np.pi * (self.nu - 2))

    @cached_property
    def _a(self) -> np.ndarray:
        return 4 * self.skew * self._peak * (self.nu - 2) / (self.nu - 1)

    @cached_property
    def _b(self) -> np.ndarray:
        return np.sqrt(1 + 3 * self.skew**2 - self._a**2)

    @cached_property
    def _to_standard_t(self) -> np.ndarray:
        return np.sqrt(self.nu / (self.nu - 2))

    def _unstretched(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The t of variance 1 behind η, and the stretch on its side."""
        y = self._b * eta + self._a
        stretch = np.where(y < 0, 1 - self.skew, 1 + self.skew)
        return y / stretch, stretch

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        t, _ = self._unstretched(eta)
        return np.log(self._b * self._peak) - (self.nu + 1) / 2 * np.log1p(t**2 / (self.nu - 2))

    def slope(self, eta: np.ndarray) -> np.ndarray:
        """The derivative of `log_density`."""
        t, stretch = self._unstretched(eta)
        return -(self.nu + 1) * t / (self.nu - 2 + t**2) * self._b / stretch

    def cdf(self, eta: np.ndarray) -> np.ndarray:
        t, stretch = self._unstretched(eta)
        tail = stretch * special.stdtr(self.nu, -np.abs(t) * self._to_standard_t)
        return np.where(t < 0, tail, 1 - tail)

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        is_left = probability < (1 - self.skew) / 2
        stretch = np.where(is_left, 1 - self.skew, 1 + self.skew)
        tail = np.where(is_left, probability, 1 - probability) / stretch
        size = -special.stdtrit(self.nu, tail) / self._to_standard_t
        return (np.where(is_left, -size, size) * stretch - self._a) / self._b

    def partial_mean(self, eta: np.ndarray) -> np.ndarray:
        """E[η′ · 1(η′ ≤ η)]."""
        t, stretch = self._unstretched(eta)
        shape = (1 + t**2 / (self.nu - 2)) ** ((1 - self.nu) / 2)
        beyond = stretch**2 * self._peak * (self.nu - 2) / (self.nu - 1) * shape  # E|y| over y's tail.
        of_y = np.where(t < 0, -beyond, self._a - beyond)
        return (of_y - self._a * self.cdf(eta)) / self._b
