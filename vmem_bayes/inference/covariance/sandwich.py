"""The covariance of an estimator, from the equations that it solves.

Every estimator here sets a sum of per-row terms to zero. With J their Jacobian and Ω their outer product, the
covariance is J⁻¹ Ω J⁻ᵀ. Targeting adds the sample mean's own equations (Newey and McFadden's two steps).

A prior counts as data would: its curvature P is part of J, and so it is part of Ω too. Left out of Ω, it
would make an estimate that the prior holds in place look certain. With it, the sandwich of a correct model is
the Laplace approximation to the posterior, (information + P)⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.optimise.optimiser import hessian, jacobian, one_norm
from vmem_bayes.likelihood.objective import Objective

KINDS = ("robust", "hessian", "opg")
_LARGEST_CONDITION = 1e9


@dataclass(frozen=True)
class Equations:
    """One equation for each entry of an untargeted θ, then any for quantities estimated along the way."""

    terms: np.ndarray
    """By equation and row."""
    slopes: np.ndarray
    """The derivative of each equation's sum, by equation and parameter."""
    prior_precision: np.ndarray | None = None
    """P, if the equations include the gradient of a prior."""


def step_sizes(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """For differences: relative to the room that a bounded parameter has."""
    room = np.minimum(theta - objective.coordinates.lower, objective.coordinates.upper - theta)
    return np.where(np.isfinite(room) & (~objective.is_joint), 1e-4 * room, 1e-6)


def scores(objective: Objective, theta: np.ndarray, flat: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The gradient of each row's log density."""
    return jacobian(lambda point: objective.pointwise(flat(point)), theta, step_sizes(objective, theta))


def likelihood_equations(objective: Objective, theta: np.ndarray, one_sided: bool = False) -> Equations:
    """The score equations, with the curvature of the prior if there is one."""
    steps = step_sizes(objective, theta)
    derivatives = Derivatives.in_theta(objective, theta, steps, one_sided)
    precision = None if objective.priors is None else _prior_precision(objective, theta, steps)
    return Equations(derivatives.scores(), derivatives.hessian(), precision)


def _prior_precision(objective: Objective, theta: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Minus the Hessian of the log prior. Where that curves upward, as in a heavy tail, it counts as flat."""
    curvature = np.nan_to_num(-hessian(objective.log_prior, theta, steps))
    is_joined = np.count_nonzero(curvature, axis=1) > 1
    precision = np.diag(np.maximum(np.diag(curvature), 0))
    joined = np.ix_(is_joined, is_joined)
    sizes, axes = np.linalg.eigh(curvature[joined])
    precision[joined] = axes * np.maximum(sizes, 0) @ axes.T
    return precision


def covariance(
    objective: Objective,
    theta: np.ndarray,
    equations: Equations,
    targeted: bool,
    kind: str,
    at_bound: np.ndarray,
) -> np.ndarray:
    """Of the untargeted θ. Parameters `at_bound` get NaN, and so do all if none is identified."""
    terms = equations.terms.copy()
    slopes = equations.slopes.copy()
    everything = np.arange(len(terms))
    means = np.flatnonzero(objective.is_joint) if targeted else np.empty(0, int)
    others = np.setdiff1d(everything, means)
    prior = None if equations.prior_precision is None else equations.prior_precision.copy()
    if kind == "opg":
        slopes = -terms @ terms.T - (0.0 if prior is None else prior)
    if targeted:
        flat = objective.flat(theta)
        layout = objective.layout
        influence = layout.mean.target_influence(layout.unpack(flat), objective.data.x, objective.mean(flat))
        terms[means] = influence[[objective.entries[e].series or 0 for e in means]]
        slopes[means] = 0
        slopes[means, means] = -terms.shape[1]
        if prior is not None:  # The sample means owe nothing to it.
            prior[means] = prior[:, means] = 0
    inside = np.setdiff1d(everything, np.flatnonzero(at_bound))
    kept = np.ix_(inside, inside)
    solve = _solver(slopes[kept])
    result = np.full(slopes.shape, np.nan)
    if solve is not None and kind == "robust":
        influences = solve(terms[inside])
        result[kept] = influences @ influences.T
        if prior is not None:
            result[kept] += solve(solve(prior[kept]).T)
    elif solve is not None:
        # Under a correct model, the score has the information as its variance. It is also uncorrelated with
        # the sample mean, because targeting makes E[μ_t] the same whatever the other parameters.
        outer = np.zeros(slopes.shape)
        outer[np.ix_(means, means)] = terms[means] @ terms[means].T
        outer[np.ix_(others, others)] = -slopes[np.ix_(others, others)]
        result[kept] = solve(solve(outer[kept]).T)
    return result[: len(theta), : len(theta)]


def _solver(slopes: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """Multiplication by the inverse.

    None if `slopes` is nearly singular with each parameter on its own scale.
    """
    size = np.sqrt(np.abs(np.diag(slopes)))[:, None]
    if not (slopes.size and np.isfinite(slopes).all() and size.all()):
        return None
    scaled = slopes / size / size.T
    factor, pivots, singular = lapack.dgetrf(scaled)
    if singular:
        return None
    # LAPACK's estimate of the condition number is quick, and settles all but doubtful cases.
    is_clear = lapack.dgecon(factor, one_norm(scaled))[0] > 10 / _LARGEST_CONDITION
    if not (is_clear or np.linalg.cond(scaled) < _LARGEST_CONDITION):
        return None
    return lambda matrix: lapack.dgetrs(factor, pivots, matrix / size)[0] / size
