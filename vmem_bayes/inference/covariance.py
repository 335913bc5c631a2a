"""The covariance of an estimator, from the equations that it solves.

Every estimator here sets a sum of per-row terms to zero. With J their Jacobian and Ω their outer product, the
covariance is J⁻¹ Ω J⁻ᵀ. Targeting adds the sample mean's own equations (Newey and McFadden's two steps).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vmem_bayes.inference.optimiser import hessian, jacobian
from vmem_bayes.kernels.prior import log_prior
from vmem_bayes.parameters.objective import Objective

KINDS = ("robust", "hessian", "opg")


@dataclass(frozen=True)
class Equations:
    """One equation for each entry of an untargeted θ, then any for quantities estimated along the way."""

    rows: np.ndarray
    """By equation and row."""
    slopes: np.ndarray
    """The derivative of each equation's sum, by equation and parameter."""


def step_sizes(problem: Objective, theta: np.ndarray) -> np.ndarray:
    """For differences: relative to the room that a bounded parameter has."""
    room = np.minimum(theta - problem.coordinates.lower, problem.coordinates.upper - theta)
    return np.where(np.isfinite(room) & (problem.kinds != "mean"), 1e-4 * room, 1e-6)


def scores(problem: Objective, theta: np.ndarray, flat: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The gradient of each row's log density."""
    return jacobian(lambda point: problem.rows(flat(point)), theta, step_sizes(problem, theta))


def likelihood_equations(problem: Objective, theta: np.ndarray) -> Equations:
    """The score equations, with the curvature of the prior if there is one."""
    steps = step_sizes(problem, theta)
    slopes = hessian(problem.score, theta, steps)
    if problem.priors is not None:
        parts = problem.structure, problem.coordinates, problem.table
        slopes += hessian(lambda point: log_prior(point, *parts), theta, steps)
    return Equations(scores(problem, theta, problem.flat), slopes)


def mean_influence(problem: Objective, flat: np.ndarray) -> np.ndarray:
    """A⁻¹ (B v_t + C x̃_t): uncorrelated terms whose average is the sample mean's error.

    Their outer product estimates the variance of x̃ = x⁽⁻⁾ − E[s] x from the data. The paper's closed form
    for it leaves out the mean of ε.
    """
    layout, n = problem.layout, len(problem.ones)
    terms = layout.complement(flat, beta_only=True) @ (problem.x - problem.mean(flat))
    if "gamma" in layout.variables:
        surprise = problem.data.x_neg[:, -n:] - problem.structure.mean_sign[:, None] * problem.x
        terms += flat[layout.variables["gamma"].positions].sum(axis=0) @ surprise
    return np.linalg.solve(layout.complement(flat), terms - terms.mean(axis=1, keepdims=True))


def covariance(
    problem: Objective, theta: np.ndarray, equations: Equations, targeted: bool, kind: str, held: np.ndarray
) -> np.ndarray:
    """Of the untargeted θ. Parameters `held` at a bound get NaN, and so do all if none is identified."""
    rows, slopes = equations.rows.copy(), equations.slopes.copy()
    means = np.flatnonzero(problem.kinds == "mean") if targeted else np.empty(0, int)
    others = np.setdiff1d(np.arange(len(rows)), means)
    if kind == "opg":
        slopes = -rows @ rows.T
    if targeted:
        rows[means], slopes[means] = mean_influence(problem, problem.flat(theta)), 0
        slopes[means, means] = -rows.shape[1]
    outer = rows @ rows.T
    if kind != "robust":
        # Under a correct model, the score has the information as its variance. It is also uncorrelated with
        # the sample mean, because targeting makes E[μ_t] the same whatever the other parameters.
        outer[np.ix_(others, means)] = outer[np.ix_(means, others)] = 0
        outer[np.ix_(others, others)] = -slopes[np.ix_(others, others)]
    kept = np.ix_(*[np.setdiff1d(np.arange(len(rows)), np.flatnonzero(held))] * 2)
    result = np.full(outer.shape, np.nan)
    size = np.sqrt(np.abs(np.diag(slopes[kept])))
    if (
        np.isfinite(slopes[kept]).all()
        and size.all()
        and np.linalg.cond(slopes[kept] / np.outer(size, size)) < 1e9
    ):
        bread = np.linalg.inv(slopes[kept])
        result[kept] = bread @ outer[kept] @ bread.T
    return result[: len(theta), : len(theta)]
