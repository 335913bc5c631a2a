"""The derivatives of an elliptical copula in R, in closed form.

With many series nearly all parameters are correlations, and differences in each would take most of a fit. Up
to terms without R, a row's log density is −½ ln |R| + g(d), with d = q′R⁻¹q. Write P = R⁻¹ and s = P q. Then

    ∂/∂R_ij        = −P_ij − 2 g′ s_i s_j,
    ∂²/∂R_ij ∂R_kl = 4 g″ s_i s_j s_k s_l + Σ (P_ik N_jl + N_ik P_jl),    N = P/2 + 2 g′ s s′,

where the sum is over the two orders of k and l. Derivatives that involve other parameters are still
differences of the exact gradient.
"""

from collections.abc import Callable

import numpy as np

from vmem_bayes.inference.optimiser import Function, gradient_of, hessian, jacobian, replaced
from vmem_bayes.kernels import coordinates
from vmem_bayes.kernels.arrays import NOWHERE
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parts.copulas import COPULAS

_FEWEST_SERIES = 8
"""With fewer, differences are as quick."""
_STEP = 1e-6


class CorrelationTerms:
    """At one θ, for the correlations in their order there."""

    def __init__(
        self,
        corr: np.ndarray,
        q: np.ndarray,
        generator: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self._precision = np.linalg.inv(corr)
        self._solved = self._precision @ q
        self._slope, self._bend = generator(np.sum(q * self._solved, axis=0))
        self._pairs = np.tril_indices(len(corr), -1)
        self._products = self._solved[self._pairs[0]] * self._solved[self._pairs[1]]

    @classmethod
    def at(cls, objective: Objective, theta: np.ndarray) -> "CorrelationTerms | None":
        """None where there is no closed form, or no need for one."""
        x = objective.data.x
        if len(x) < _FEWEST_SERIES or objective.coordinates.correlations == NOWHERE or not (x > 0).all():
            return None
        flat = objective.flat(theta)
        arrays = objective.table.unpack(flat)
        parts = COPULAS[objective.table.law.copula].elliptical_form(arrays, objective.normal_scores(flat))
        if parts is None or not np.abs(parts[0]).max() < 1e50:
            return None
        return cls(arrays["corr"], *parts)

    def scores(self) -> np.ndarray:
        """By correlation and row."""
        return -self._precision[self._pairs][:, None] - 2 * self._slope * self._products

    def hessian(self) -> np.ndarray:
        """Of the sum over rows."""
        p = self._precision
        n = len(self._slope) * p / 2 + 2 * (self._slope * self._solved) @ self._solved.T
        result = (4 * self._bend * self._products) @ self._products.T
        for row, i, j in zip(result, *self._pairs, strict=True):
            one_order = np.outer(p[i], n[j]) + np.outer(n[i], p[j])
            row += (one_order + one_order.T)[self._pairs]
        return result


def _along(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, where: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Differences in some of the coordinates."""
    return jacobian(lambda values: function(replaced(x, where, values)), x[where], steps[where])


def _with_block(
    function: Function, x: np.ndarray, steps: np.ndarray, is_corr: np.ndarray, block: np.ndarray
) -> np.ndarray:
    """The Hessian, given its `block` for the correlations."""
    result = np.empty((len(x), len(x)))
    rows = _along(gradient_of(function), x, ~is_corr, steps)
    rows[:, ~is_corr] = (rows[:, ~is_corr] + rows[:, ~is_corr].T) / 2
    result[~is_corr] = rows
    result[:, ~is_corr] = rows.T
    result[np.ix_(is_corr, is_corr)] = block
    return result


def _stacked(others: np.ndarray, of_correlations: np.ndarray, is_corr: np.ndarray) -> np.ndarray:
    result = np.empty((len(is_corr), of_correlations.shape[1]))
    result[~is_corr] = others.reshape(-1, result.shape[1])
    result[is_corr] = of_correlations
    return result


def scores_and_hessian(
    objective: Objective, theta: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the log-likelihood in θ."""

    def rows(point: np.ndarray) -> np.ndarray:
        return objective.pointwise(objective.flat(point))

    terms = CorrelationTerms.at(objective, theta)
    if terms is None:
        return jacobian(rows, theta, steps), hessian(objective.score, theta, steps)
    is_corr = objective.is_correlation
    scores = _stacked(_along(rows, theta, ~is_corr, steps), terms.scores(), is_corr)
    return scores, _with_block(objective.score, theta, steps, is_corr, terms.hessian())


def _stretch(objective: Objective, u: np.ndarray) -> np.ndarray:
    """∂R/∂u, by coordinate and correlation."""
    is_corr = objective.is_correlation
    return _along(lambda v: objective.constrain(v)[is_corr], u, is_corr, np.full(len(u), _STEP))


def scores_in_u(objective: Objective, u: np.ndarray) -> np.ndarray:
    """The gradient of each row's log density, by coordinate and row."""

    def rows(v: np.ndarray) -> np.ndarray:
        return objective.pointwise(objective.flat(objective.constrain(v)))

    steps = np.full(len(u), _STEP)
    terms = CorrelationTerms.at(objective, objective.constrain(u))
    if terms is None:
        return jacobian(rows, u, steps)
    is_corr = objective.is_correlation
    return _stacked(_along(rows, u, ~is_corr, steps), _stretch(objective, u) @ terms.scores(), is_corr)


def hessian_in_u(objective: Objective, u: np.ndarray, with_jacobian: float = 0.0) -> np.ndarray:
    """Of `objective.log_posterior`."""

    def function(v: np.ndarray) -> tuple[float, np.ndarray]:
        return objective.log_posterior(v, with_jacobian)

    theta = objective.constrain(u)
    terms = CorrelationTerms.at(objective, theta)
    if terms is None:
        return hessian(function, u)
    is_corr = objective.is_correlation
    score = objective.score(theta)[1]

    def with_the_score_held(v: np.ndarray) -> np.ndarray:
        """The part of the gradient's change that takes no pass through the data."""
        moved = objective.constrain(v)
        slope = score + objective.log_prior(moved)[1]
        constants = objective.structure, objective.coordinates
        return coordinates.pull_back_constrain(v, moved, slope, with_jacobian, *constants)[is_corr]

    steps = np.full(len(u), _STEP)
    stretch = _stretch(objective, u)
    block = stretch @ terms.hessian() @ stretch.T + _along(with_the_score_held, u, is_corr, steps)
    return _with_block(function, u, steps, is_corr, (block + block.T) / 2)
