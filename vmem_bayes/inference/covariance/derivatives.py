"""Each row's score, and the Hessian, from as few passes through the data as the model allows.

In general both are differences, with two passes for each parameter. With many series and an elliptical
copula, those in the correlations come from closed forms instead. If the series' means are also separate, one
pair of passes moves a parameter of every series at once, and closed forms tell the moves apart.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from vmem_bayes.inference.covariance.elliptical import EllipticalTerms
from vmem_bayes.inference.optimise.optimiser import forward_jacobian, gradient_of, hessian, jacobian
from vmem_bayes.likelihood.objective import Objective

_STEP_IN_U = 1e-6
_SHORTEST_STEP_AMONG_OTHERS = 1e-7


def _raised_outer(scores: np.ndarray, least_share: float) -> np.ndarray:
    """The outer product with its diagonal raised, the more so the fewer rows there are for each parameter."""
    outer = scores @ scores.T
    parameters_per_row = len(scores) / scores.shape[1]
    return outer + np.diag(1 + np.diag(outer) * max(least_share, parameters_per_row / 10))


class Derivatives:
    """At one point. Use `in_theta` or `in_u`."""

    def __init__(
        self,
        objective: Objective,
        point: np.ndarray,
        steps: np.ndarray,
        with_jacobian: float | None,
        one_sided: bool,
    ) -> None:
        """`with_jacobian` is None if the point is θ. `one_sided` differences take half the passes."""
        self._differences = forward_jacobian if one_sided else jacobian
        self._objective = objective
        self._point = point
        self._steps = steps
        self._with_jacobian = with_jacobian
        self._is_in_u = with_jacobian is not None
        self._terms = EllipticalTerms.at(objective, self._theta(point))

    @classmethod
    def in_theta(
        cls, objective: Objective, theta: np.ndarray, steps: np.ndarray, one_sided: bool = False
    ) -> "Derivatives":
        return cls(objective, theta, steps, None, one_sided)

    @classmethod
    def in_u(
        cls, objective: Objective, u: np.ndarray, with_jacobian: float = 0.0, one_sided: bool = False
    ) -> "Derivatives":
        """Its Hessian takes the gradient in the correlations to be 0, as it is at a maximum."""
        return cls(objective, u, np.full(len(u), _STEP_IN_U), with_jacobian, one_sided)

    def scores(self) -> np.ndarray:
        """The gradient of each row's log density, by parameter and row."""
        if self._terms is None:
            return self._differences(self._rows, self._point, self._steps)
        result = np.empty((len(self._point), len(self._objective.ones)))
        result[self._objective.is_correlation] = self._in_own_coordinates(self._terms.by_correlations())
        for e in self._shared:
            result[e] = self._slope(self._rows, e)
        dz, d_marginal = self._own_moves
        result[self._own] = d_marginal + dz * self._terms.by_normal_scores()[self._series]
        return result

    def hessian(self) -> np.ndarray:
        """Of the log posterior."""
        if self._terms is None:
            return hessian(self._log_posterior, self._point, self._steps, self._differences)
        own = self._own
        corr = np.flatnonzero(self._objective.is_correlation)
        result = np.empty((len(self._point), len(self._point)))

        result[np.ix_(corr, corr)] = self._on_both_axes(
            self._terms.among_correlations(self._power_of_determinant())
        )
        block = self._in_own_coordinates(self._terms.with_correlations(self._own_moves[0], self._series).T)
        result[np.ix_(corr, own)] = block
        result[np.ix_(own, corr)] = block.T
        result[np.ix_(own, own)] = self._among_own(self._terms)
        for e in self._shared:
            result[e] = result[:, e] = self._slope(gradient_of(self._log_posterior), e)
        return result

    def information(self) -> np.ndarray:
        """A positive definite guess at minus the Hessian, anywhere: the outer product of the scores.

        With many series most of that product is noise. So the correlations, and each series' own parameters,
        get blocks of their own.
        """
        scores = self.scores()
        if self._terms is None:
            return _raised_outer(scores, least_share=0.0)
        result = np.zeros((len(scores), len(scores)))
        corr = self._objective.is_correlation
        result[np.ix_(corr, corr)] = self._on_both_axes(self._terms.normal_information())
        result[corr, corr] += 1
        for block in (self._shared, *(self._own[self._series == i] for i in np.unique(self._series))):
            result[np.ix_(block, block)] = _raised_outer(scores[block], least_share=0.1)
        return result

    def _theta(self, point: np.ndarray) -> np.ndarray:
        return self._objective.constrain(point) if self._is_in_u else point

    def _rows(self, point: np.ndarray) -> np.ndarray:
        return self._objective.pointwise(self._objective.flat(self._theta(point)))

    def _each_series(self, point: np.ndarray) -> np.ndarray:
        return np.array(self._objective.each_series(self._objective.flat(self._theta(point))))

    def _log_posterior(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self._with_jacobian is not None:
            return self._objective.log_posterior(point, self._with_jacobian)
        value, gradient = self._objective.score(point)
        if self._objective.priors is None:
            return value, gradient
        prior_value, prior_gradient = self._objective.log_prior(point)
        return value + prior_value, gradient + prior_gradient

    def _power_of_determinant(self) -> float:
        """The LKJ prior is a power of |R|, and so is the Jacobian of its coordinates."""
        of_jacobian = (len(self._objective.data.x) + 1) / 2
        return self._objective.prior_table.lkj - 1 + (self._with_jacobian or 0.0) * of_jacobian

    def _in_own_coordinates(self, by_correlation: np.ndarray) -> np.ndarray:
        return self._terms.in_coordinates(by_correlation) if self._terms and self._is_in_u else by_correlation

    def _on_both_axes(self, among_correlations: np.ndarray) -> np.ndarray:
        block = self._in_own_coordinates(self._in_own_coordinates(among_correlations).T)
        return (block + block.T) / 2

    def _change(self, function: Callable[[np.ndarray], np.ndarray], moved: Any) -> np.ndarray:
        """How much `function` changes when each of the `moved` parameters takes its step."""
        move = np.zeros(len(self._point))
        move[moved] = self._steps[moved]
        return jacobian(lambda share: function(self._point + share * move), np.zeros(1), np.ones(1))[0]

    def _slope(self, function: Callable[[np.ndarray], np.ndarray], e: int) -> np.ndarray:
        return self._change(function, e) / self._steps[e]

    @cached_property
    def _own(self) -> np.ndarray:
        """The parameters that move one series' residuals and marginal, and no other's.

        One that is pressed against a bound takes so short a step that the others' would drown it, and is left
        out.
        """
        of_a_series = np.array([entry.series is not None for entry in self._objective.entries])
        eligible = of_a_series & ~self._objective.is_correlation & (self._steps > _SHORTEST_STEP_AMONG_OTHERS)
        return np.flatnonzero(eligible & self._objective.layout.has_separate_means)

    @cached_property
    def _shared(self) -> np.ndarray:
        return np.setdiff1d(np.flatnonzero(~self._objective.is_correlation), self._own)

    @cached_property
    def _series(self) -> np.ndarray:
        """That of each own parameter."""
        return np.array([self._objective.entries[e].series for e in self._own], dtype=int)

    @cached_property
    def _rounds(self) -> list[np.ndarray]:
        """Places in `_own`, in groups that hold at most one parameter of any series."""
        earlier_of_its_series = np.tril(self._series[:, None] == self._series, -1).sum(axis=1)
        return [np.flatnonzero(earlier_of_its_series == turn) for turn in np.unique(earlier_of_its_series)]

    @cached_property
    def _own_moves(self) -> np.ndarray:
        """The derivatives of its series' normal score and marginal log density, by own parameter and row."""
        result = np.empty((2, len(self._own), len(self._objective.ones)))
        for places in self._rounds:
            moved = self._own[places]
            change = self._change(self._each_series, moved)
            result[:, places] = change[:, self._series[places]] / self._steps[moved, None]
        return result

    def _among_own(self, terms: EllipticalTerms) -> np.ndarray:
        """Within a series, it is what is left of the gradient's change once other series' moves are taken
        out.
        """
        between = terms.between_series(self._own_moves[0], self._series)
        result = between.copy()
        for places in self._rounds:
            moved = self._own[places]
            change = self._change(gradient_of(self._log_posterior), moved)[self._own]
            left = change - self._steps[moved] @ between[places]
            same_series = self._series[places, None] == self._series
            result[places] += same_series * left / self._steps[moved, None]
        return (result + result.T) / 2
