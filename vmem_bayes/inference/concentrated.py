"""The paper's concentrated likelihood for the Normal copula: R is Q = q′q/T, scaled to a unit diagonal."""

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.covariance import Equations, scores, step_sizes
from vmem_bayes.inference.modes import Solution, maximise
from vmem_bayes.inference.optimiser import jacobian, replaced
from vmem_bayes.parameters.objective import Objective


def _normalised(moments: np.ndarray) -> np.ndarray:
    root = np.sqrt(np.diag(moments))
    return moments / np.outer(root, root)


def _stand_in(problem: Objective, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """A flat vector whose ordinary score is the concentrated one: R is (I − C)⁻¹, with the paper's C."""
    inverse, root = np.linalg.inv(moments), np.diag(np.sqrt(np.diag(moments)))
    spread = inverse @ root @ moments
    precision = inverse + root @ inverse @ root - spread @ root @ inverse
    precision += np.diag(np.diag(spread) / np.diag(root) - 1 / np.diag(moments))
    return replaced(problem.flat(theta), problem.layout.positions.corr, np.linalg.inv(precision))


def _with_correlations(problem: Objective, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """θ with the correlations that the rest of it implies, and Q."""
    q = problem.normal_scores(problem.flat(theta))
    moments = q @ q.T / q.shape[1]
    corr = _normalised(moments)[np.tril_indices(len(q), -1)]
    return replaced(theta, problem.kinds == "corr", corr), moments


def solve(problem: Objective) -> Solution:
    if problem.layout.spec.copula != "normal" or not problem.x.all():
        raise SpecError(
            "method='concentrated' needs a Normal copula and data without zeros. Use method='ml'."
        )
    free = problem.kinds != "corr"

    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        theta = problem.constrain(u)
        if not np.isfinite(problem.rows(problem.flat(theta))[0]):
            return -np.inf, np.zeros(len(u))
        theta, moments = _with_correlations(problem, theta)
        value, gradient = problem.score(theta, _stand_in(problem, theta, moments))
        value = problem.rows(problem.flat(theta)).sum() if np.isfinite(value) else value
        return value, problem.pull_back(u, theta, gradient * free)

    peak = maximise(problem, objective, free)
    return Solution(
        _with_correlations(problem, problem.constrain(peak.point))[0], peak.converged, peak.on_wall
    )


def equations(problem: Objective, theta: np.ndarray) -> Equations:
    """The concentrated score and the definition of Q, whose diagonal follows θ as K more unknowns."""
    k, is_corr = len(problem.x), problem.kinds == "corr"
    below = np.tril_indices(k, -1)

    def moments_at(point: np.ndarray) -> np.ndarray:
        root = np.sqrt(point[-k:])
        return problem.flat(point[:-k])[problem.layout.positions.corr] * np.outer(root, root)

    def with_moment_terms(point: np.ndarray, score: np.ndarray, summed: bool) -> np.ndarray:
        q, moments = problem.normal_scores(problem.flat(point[:-k])), moments_at(point)
        cross, own = q[below[0]] * q[below[1]] - moments[below][:, None], q**2 - point[-k:, None]
        score[is_corr] = cross.sum(axis=1) if summed else cross
        return np.concatenate([score, own.sum(axis=1) if summed else own])

    def total(point: np.ndarray) -> np.ndarray:
        flat = _stand_in(problem, point[:-k], moments_at(point))
        return with_moment_terms(point, problem.score(point[:-k], flat)[1], summed=True)

    moments = _with_correlations(problem, theta)[1]
    point = np.append(theta, np.diag(moments))
    rows = scores(problem, theta, lambda at: _stand_in(problem, at, moments))
    steps = np.append(step_sizes(problem, theta), np.full(k, 1e-6))
    return Equations(with_moment_terms(point, rows, summed=False), jacobian(total, point, steps).T)
