"""The paper's pseudo-likelihood: maximised over the mean's parameters, given simple estimates of the rest.

R comes from Kendall's τ and a Gamma's φ from the residual variance. ν comes from joint tail events or from
its profile. The shapes of other marginals are maximised over with the mean's parameters.
"""

import numpy as np

from vmem_bayes.errors import DataError
from vmem_bayes.inference.covariance.sandwich import Equations, likelihood_equations, step_sizes
from vmem_bayes.inference.estimators import ranks
from vmem_bayes.inference.optimise.ascent import Ascent
from vmem_bayes.inference.optimise.modes import Solution, maximise
from vmem_bayes.inference.optimise.optimiser import jacobian
from vmem_bayes.inference.optimise.starts import information
from vmem_bayes.likelihood.objective import Objective

_ROUNDS = 40
_RANK_ROUNDS = 6
"""Ranks move in jumps and would never quite settle, so their estimates stop here."""


def _gamma_shapes(objective: Objective) -> tuple[list[int], list[int]]:
    """The positions in θ of the Gamma shapes, and their series."""
    series = {e: entry.at[0] for e, entry in enumerate(objective.entries) if entry.name == "phi"}
    gamma = {e: i for e, i in series.items() if objective.layout.law.marginals[i] == "gamma"}
    return list(gamma), list(gamma.values())


def _residuals(objective: Objective, theta: np.ndarray) -> np.ndarray:
    return objective.data.x / objective.mean(objective.flat(theta))


def _update_from_ranks(objective: Objective, theta: np.ndarray, nu_from: str) -> None:
    eps = _residuals(objective, theta)
    is_corr = objective.is_correlation
    theta[is_corr] = ranks.kendall_correlations(eps)
    if not np.linalg.eigvalsh(objective.flat(theta)[objective.layout.positions["corr"]])[0] > 0:
        raise DataError("Kendall's τ gives no positive definite correlation matrix here. Use method='ml'.")
    if nu_from == "tail" and objective.groups[-1] == "nu":
        lower = objective.coordinates.lower[-1] + 1e-6
        upper = objective.coordinates.upper[-1] - 1e-3
        theta[-1] = ranks.tail_nu(eps, theta[is_corr], lower, upper)


def solve(objective: Objective, nu_from: str) -> Solution:
    shapes, series = _gamma_shapes(objective)
    free = ~np.isin(objective.groups, ["corr", "nu"] if nu_from == "tail" else ["corr"])
    free[shapes] = False
    u = maximise(objective, objective.log_posterior, free).point
    curvature = information(objective, u)
    ascent = Ascent(objective, objective.log_posterior, free)
    for turn in range(_ROUNDS):
        theta = objective.constrain(u)
        theta[shapes] = 1 / np.mean((_residuals(objective, theta)[series] - 1) ** 2, axis=1)
        if turn < _RANK_ROUNDS and (objective.is_correlation).any():
            _update_from_ranks(objective, theta, nu_from)
        last = u
        u = objective.unconstrain(theta)
        peak = ascent.polished(ascent.run(u, curvature))
        u = peak.point
        if np.abs(u - last)[objective.groups != "nu"].max() < 1e-7:
            return Solution(objective.constrain(u), peak.converged, peak.on_wall)
    return Solution(objective.constrain(u), False)


def equations(objective: Objective, theta: np.ndarray, nu_from: str) -> Equations:
    """The score equations, with those of the simple estimates in their places.

    To first order, estimates from ranks do not depend on the error in the mean's parameters.
    """
    found = likelihood_equations(objective, theta)
    steps = step_sizes(objective, theta)
    terms = found.terms
    slopes = found.slopes
    eps = _residuals(objective, theta)
    shapes, series = _gamma_shapes(objective)

    def variance_terms(point: np.ndarray) -> np.ndarray:
        return (_residuals(objective, point)[series] - 1) ** 2 - 1 / point[shapes, None]

    terms[shapes] = variance_terms(theta)
    slopes[shapes] = jacobian(lambda point: variance_terms(point).sum(axis=1), theta, steps).T
    corr = np.flatnonzero(objective.is_correlation)
    n = eps.shape[1]
    if len(corr):
        terms[corr] = ranks.kendall_influence(eps, theta[corr])
        slopes[corr] = -n * np.eye(len(theta))[corr]
    if nu_from == "tail" and objective.groups[-1] == "nu":
        events = ranks.tail_events(eps, theta[corr], theta[-1])
        terms[-1] = events - events.mean()
        slopes[-1] = -n * jacobian(
            lambda point: np.array(ranks.joint_tail(point[corr], point[-1])), theta, steps
        )
    return Equations(terms, slopes)
