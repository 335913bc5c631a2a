"""The semiparametric estimator of Cipollini, Engle and Gallo: Σ_t ∇μ_t′ diag(μ_t)⁻¹ Σ⁻¹ (ε_t − 1) = 0."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from vmem_bayes.inference.covariance.sandwich import Equations
from vmem_bayes.inference.optimise.modes import Solution, find_mode
from vmem_bayes.inference.optimise.optimiser import jacobian
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import ParameterLayout

_SCORING_STEPS = 300
_TOLERANCE = 1e-12


def equations(objective: Objective, theta: np.ndarray) -> Equations:
    """With Σ from the residuals at θ, and the expected Jacobian."""
    mean = objective.mean(objective.flat(theta))
    errors = objective.data.x / mean - 1
    whiten = np.linalg.inv(np.linalg.cholesky(errors @ errors.T / errors.shape[1]))
    gradient = jacobian(lambda point: objective.mean(objective.flat(point)), theta, np.full(len(theta), 1e-6))
    instruments = whiten @ (gradient.reshape(len(theta), *mean.shape) / mean)
    stacked = instruments.reshape(len(theta), mean.size)
    return Equations(np.einsum("pkt,kt->pt", instruments, whiten @ errors), -stacked @ stacked.T)


def _admissible(objective: Objective, theta: np.ndarray) -> bool:
    flat = objective.flat(theta)
    admissible = objective.layout.mean.objection(objective.layout.unpack(flat)) is None
    return admissible and objective.mean(flat).min() > 0


def _scoring_step(objective: Objective, theta: np.ndarray) -> tuple[np.ndarray, float]:
    """The step, and its squared length in standard errors."""
    found = equations(objective, theta)
    total = found.terms.sum(axis=1)
    step = np.linalg.lstsq(-found.slopes, total)[0]
    return step, step @ total


def _start(objective: Objective) -> np.ndarray:
    """The Gamma quasi-likelihood estimate."""
    marginals = ["gamma" if series.all() else "zero_gamma" for series in objective.data.x]
    copula = "normal" if len(marginals) > 1 else "independent"
    definition = objective.layout.definition
    spec = replace(definition.spec, copula=copula, marginals=marginals)
    layout = ParameterLayout(replace(definition, spec=spec), objective.layout.training)
    return find_mode(Objective(layout, objective.targeting, None)).theta[: len(objective.entries)]


def solve(objective: Objective) -> Solution:
    """Fisher scoring, and Powell's method for the last stretch if scoring is slow."""
    theta = _start(objective)
    size = 1.0
    best = theta
    shortest = np.inf
    last = np.zeros(len(theta))
    for _ in range(_SCORING_STEPS):
        step, length = _scoring_step(objective, theta)
        if length < _TOLERANCE:
            return Solution(theta, True)
        best, shortest = (theta, length) if length < shortest else (best, shortest)
        size = size / 2 if step @ last < 0 else min(1.0, 1.2 * size)  # Damp a zigzag.
        while size > 1e-9 and not _admissible(objective, theta + size * step):
            size /= 2
        if size <= 1e-9:
            break
        theta = theta + size * step
        last = step

    def residual(point: np.ndarray) -> np.ndarray:
        return _scoring_step(objective, point)[0] if _admissible(objective, point) else np.ones(len(point))

    root = optimize.root(residual, best).x
    if _admissible(objective, root) and _scoring_step(objective, root)[1] < 1e-8:
        return Solution(root, True)
    return Solution(best, False)
