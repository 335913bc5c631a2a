"""The paper's concentrated likelihood for the Normal copula: R is Q = q′q/T, scaled to a unit diagonal."""

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.covariance.sandwich import Equations, scores, step_sizes
from vmem_bayes.inference.optimise.modes import Solution, maximise
from vmem_bayes.inference.optimise.optimiser import jacobian, replaced
from vmem_bayes.likelihood.objective import Objective


def _normalised(moments: np.ndarray) -> np.ndarray:
    root = np.sqrt(np.diag(moments))
    return moments / np.outer(root, root)


def _stand_in(objective: Objective, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """A flat vector whose ordinary score is the concentrated one: R is (I − C)⁻¹, with the paper's C."""
    inverse = np.linalg.inv(moments)
    root = np.diag(np.sqrt(np.diag(moments)))
    spread = inverse @ root @ moments
    precision = inverse + root @ inverse @ root - spread @ root @ inverse
    precision += np.diag(np.diag(spread) / np.diag(root) - 1 / np.diag(moments))
    return replaced(objective.flat(theta), objective.layout.positions["corr"], np.linalg.inv(precision))


def _with_correlations(objective: Objective, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """θ with the correlations that the rest of it implies, and Q."""
    q = objective.normal_scores(objective.flat(theta))
    moments = q @ q.T / q.shape[1]
    corr = _normalised(moments)[np.tril_indices(len(q), -1)]
    return replaced(theta, objective.is_correlation, corr), moments


def solve(objective: Objective) -> Solution:
    if objective.layout.definition.spec.copula != "normal" or not objective.data.x.all():
        raise SpecError(
            "method='concentrated' needs a Normal copula and data without zeros. Use method='ml'."
        )
    free = ~objective.is_correlation

    def function(u: np.ndarray) -> tuple[float, np.ndarray]:
        theta = objective.constrain(u)
        if not np.isfinite(objective.pointwise(objective.flat(theta))[0]):
            return -np.inf, np.zeros(len(u))
        theta, moments = _with_correlations(objective, theta)
        value, gradient = objective.score(theta, _stand_in(objective, theta, moments))
        value = objective.pointwise(objective.flat(theta)).sum() if np.isfinite(value) else value
        return value, objective.pull_back(u, theta, gradient * free)

    peak = maximise(objective, function, free)
    return Solution(
        _with_correlations(objective, objective.constrain(peak.point))[0], peak.converged, peak.on_wall
    )


def equations(objective: Objective, theta: np.ndarray) -> Equations:
    """The concentrated score and the definition of Q, whose diagonal follows θ as K more unknowns."""
    k = len(objective.data.x)
    is_corr = objective.is_correlation
    below = np.tril_indices(k, -1)

    def moments_at(point: np.ndarray) -> np.ndarray:
        root = np.sqrt(point[-k:])
        return objective.flat(point[:-k])[objective.layout.positions["corr"]] * np.outer(root, root)

    def with_moment_terms(point: np.ndarray, score: np.ndarray, summed: bool) -> np.ndarray:
        q = objective.normal_scores(objective.flat(point[:-k]))
        moments = moments_at(point)
        cross = q[below[0]] * q[below[1]] - moments[below][:, None]
        own = q**2 - point[-k:, None]
        score[is_corr] = cross.sum(axis=1) if summed else cross
        return np.concatenate([score, own.sum(axis=1) if summed else own])

    def total(point: np.ndarray) -> np.ndarray:
        flat = _stand_in(objective, point[:-k], moments_at(point))
        return with_moment_terms(point, objective.score(point[:-k], flat)[1], summed=True)

    moments = _with_correlations(objective, theta)[1]
    point = np.append(theta, np.diag(moments))
    rows = scores(objective, theta, lambda at: _stand_in(objective, at, moments))
    steps = np.append(step_sizes(objective, theta), np.full(k, 1e-6))
    return Equations(with_moment_terms(point, rows, summed=False), jacobian(total, point, steps).T)
