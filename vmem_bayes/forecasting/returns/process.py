"""Returns along simulated paths, with one value of the return equation for each of the model's."""

from dataclasses import dataclass, replace

import numpy as np

from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates
from vmem_bayes.forecasting.returns.equation import (
    FEEDBACK_DECAY,
    LARGEST_MOVE,
    LEVERAGE_DECAY,
    ReturnEquation,
    log_means,
)
from vmem_bayes.forecasting.returns.estimation import (
    ELASTICITY,
    FEEDBACK,
    FIRST_EVENT,
    LEVERAGE,
    MEAN,
    NU,
    SCALE,
    SKEW,
)
from vmem_bayes.forecasting.returns.skewed_t import SkewedT
from vmem_bayes.forecasting.shocks import PastShocks

_FIXED_SEED = 0
"""A posterior's draws of the equation are the same each time, and so is its risk one step ahead."""


@dataclass(frozen=True)
class ReturnProcess:
    """The arrays that its methods take and give run by parameter vector, origin, path and step."""

    equation: ReturnEquation
    series: int
    values: np.ndarray
    """By parameter vector and parameter, in the units of the returns."""
    centres: np.ndarray
    """ln μ̄ under each parameter vector."""

    @classmethod
    def of(
        cls,
        equation: ReturnEquation,
        forecaster: Forecaster,
        flats: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> "ReturnProcess":
        """For some of the forecaster's parameter vectors."""
        layout = forecaster.layout
        series = layout.names.index(equation.volatility)
        if len(forecaster.flats) == 1:
            values = equation.laplace.estimates[None]
        else:
            values = equation.laplace.draw(len(flats), rng or np.random.default_rng(_FIXED_SEED))
        in_sample = Forecaster(layout, flats, layout.training)
        centres = [np.nanmean(log_means(in_sample, flat, series)) for flat in flats]
        return cls(equation, series, equation.in_units(values), np.array(centres))

    def take(self, vectors: np.ndarray) -> "ReturnProcess":
        return replace(self, values=self.values[vectors], centres=self.centres[vectors])

    def _value(self, parameter: int) -> np.ndarray:
        return self.values[:, parameter, None, None, None]

    @property
    def mean(self) -> np.ndarray:
        return self._value(MEAN)

    @property
    def law(self) -> SkewedT:
        return SkewedT(self._value(NU), self._value(SKEW))

    def sigma(
        self, mu: np.ndarray, eta: np.ndarray, known_rows: np.ndarray, start: InitialStates
    ) -> np.ndarray:
        """From the volatility's μ in the data's units, for origins after these numbers of rows.

        Along a path, η stands for the standardised return in l. And ln q returns to zero as it does on
        average, since it is too slow for its noise to matter.
        """
        from scipy.signal import lfilter

        log_q, recent_moves = self.equation.averages[known_rows].T[..., None, None]
        steps = np.arange(mu.shape[-1])
        persistence = np.minimum(FEEDBACK_DECAY + (1 - FEEDBACK_DECAY) * self._value(FEEDBACK), 1.0)
        known = self._value(FEEDBACK) * log_q * persistence**steps
        known += self._value(LEVERAGE) * recent_moves * LEVERAGE_DECAY**steps
        on_events = start.regressors_ahead(list(self.equation.events.values()), len(steps))
        known += np.einsum("ose,ve->vos", on_events, self.values[:, FIRST_EVENT:])[:, :, None]
        moves = np.clip(eta, -LARGEST_MOVE, LARGEST_MOVE)
        simulated = self._value(LEVERAGE) * lfilter([0, 1 - LEVERAGE_DECAY], [1, -LEVERAGE_DECAY], moves)
        elasticity = self._value(ELASTICITY) * (0.5 if self.equation.is_variance else 1.0)
        relative = np.log(mu) - self.centres[:, None, None, None]
        return self._value(SCALE) * np.exp(elasticity * relative + known + simulated)

    def levels(self, past: PastShocks, dates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """P(η′ ≤ η) for draws that have the ranks which η had on these training rows."""
        residuals = self.equation.residuals.to_numpy()[past.dates]
        is_known = ~np.isnan(residuals)
        order = np.argsort(residuals)[: is_known.sum()]
        shares = past.probabilities[order] / past.probabilities[order].sum()
        floors, widths = np.zeros(len(past.drivers)), np.ones(len(past.drivers))
        floors[past.dates[order]] = np.cumsum(shares) - shares
        widths[past.dates[order]] = shares
        return floors[dates] + widths[dates] * rng.uniform(1e-9, 1 - 1e-9, dates.shape)

    def innovations(self, levels: np.ndarray) -> np.ndarray:
        """η, which all origins share, from `levels` that have no axis for them."""
        return self.law.quantile(levels[:, None])
