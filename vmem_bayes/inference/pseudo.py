"""The paper's pseudo-likelihood: maximised over the mean's parameters, given simple estimates of the rest.

R comes from Kendall's τ and a Gamma's φ from the residual variance. ν comes from joint tail events or from
its profile. The shapes of other marginals are maximised over with the mean's parameters.
"""

import numpy as np

from vmem_bayes.errors import DataError
from vmem_bayes.inference import ranks
from vmem_bayes.inference.ascent import Ascent
from vmem_bayes.inference.covariance import Equations, likelihood_equations, step_sizes
from vmem_bayes.inference.modes import Solution, maximise
from vmem_bayes.inference.optimiser import jacobian
from vmem_bayes.inference.starts import information
from vmem_bayes.parameters.objective import Objective

_ROUNDS = 40
_RANK_ROUNDS = 6
"""Ranks move in jumps and would never quite settle, so their estimates stop here."""


def _gamma_shapes(problem: Objective) -> tuple[list[int], list[int]]:
    """The positions in θ of the Gamma shapes, and their series."""
    series = {e: entry.at[0] for e, entry in enumerate(problem.entries) if entry.name == "phi"}
    gamma = {e: i for e, i in series.items() if problem.layout.marginals[i] == "gamma"}
    return list(gamma), list(gamma.values())


def _residuals(problem: Objective, theta: np.ndarray) -> np.ndarray:
    return problem.x / problem.mean(problem.flat(theta))


def _update_from_ranks(problem: Objective, theta: np.ndarray, nu_from: str) -> None:
    eps, is_corr = _residuals(problem, theta), problem.kinds == "corr"
    theta[is_corr] = ranks.kendall_correlations(eps)
    if not np.linalg.eigvalsh(problem.flat(theta)[problem.layout.positions.corr])[0] > 0:
        raise DataError("Kendall's τ gives no positive definite correlation matrix here. Use method='ml'.")
    if nu_from == "tail" and problem.kinds[-1] == "nu":
        lower, upper = problem.coordinates.lower[-1] + 1e-6, problem.coordinates.upper[-1] - 1e-3
        theta[-1] = ranks.tail_nu(eps, theta[is_corr], lower, upper)


def solve(problem: Objective, nu_from: str) -> Solution:
    shapes, series = _gamma_shapes(problem)
    free = ~np.isin(problem.kinds, ["corr", "nu"] if nu_from == "tail" else ["corr"])
    free[shapes] = False
    u = maximise(problem, problem.log_posterior, free).point
    curvature = information(problem, u)
    ascent = Ascent(problem, problem.log_posterior, free)
    for turn in range(_ROUNDS):
        theta = problem.constrain(u)
        theta[shapes] = 1 / np.mean((_residuals(problem, theta)[series] - 1) ** 2, axis=1)
        if turn < _RANK_ROUNDS and (problem.kinds == "corr").any():
            _update_from_ranks(problem, theta, nu_from)
        last, u = u, problem.unconstrain(theta)
        peak = ascent.polished(ascent.run(u, curvature))
        u = peak.point
        if np.abs(u - last)[problem.kinds != "nu"].max() < 1e-7:
            return Solution(problem.constrain(u), peak.converged, peak.on_wall)
    return Solution(problem.constrain(u), False)


def equations(problem: Objective, theta: np.ndarray, nu_from: str) -> Equations:
    """The score equations, with those of the simple estimates in their places.

    To first order, estimates from ranks do not depend on the error in the mean's parameters.
    """
    found, steps = likelihood_equations(problem, theta), step_sizes(problem, theta)
    rows, slopes, eps = found.rows, found.slopes, _residuals(problem, theta)
    shapes, series = _gamma_shapes(problem)

    def variance_terms(point: np.ndarray) -> np.ndarray:
        return (_residuals(problem, point)[series] - 1) ** 2 - 1 / point[shapes, None]

    rows[shapes] = variance_terms(theta)
    slopes[shapes] = jacobian(lambda point: variance_terms(point).sum(axis=1), theta, steps).T
    corr, n = np.flatnonzero(problem.kinds == "corr"), eps.shape[1]
    if len(corr):
        rows[corr], slopes[corr] = ranks.kendall_influence(eps, theta[corr]), -n * np.eye(len(theta))[corr]
    if nu_from == "tail" and problem.kinds[-1] == "nu":
        events = ranks.tail_events(eps, theta[corr], theta[-1])
        rows[-1] = events - events.mean()
        slopes[-1] = -n * jacobian(
            lambda point: np.array(ranks.joint_tail(point[corr], point[-1])), theta, steps
        )
    return Equations(rows, slopes)
