"""Where the optimiser starts. Nothing here is random."""

from collections.abc import Iterator

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.optimise.optimiser import replaced
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.protocols import Arrays

_SCATTERED_STARTS = 16
_SCATTER_SIZES = 0.3 * 0.6 ** np.arange(8)
"""Each scattered start goes as far as the first of these that is admissible."""
_SHRINKAGE = 0.95
"""Starting correlations are this share of the normal scores', which keeps them positive definite."""


def within_bounds(objective: Objective, theta: np.ndarray, margin: float = 1e-3) -> np.ndarray:
    lower, upper = objective.coordinates.lower, objective.coordinates.upper
    room = np.minimum(margin, (upper - lower) / 10)
    return np.clip(theta, lower + room, upper - room)


def _positive_definite(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """Held correlations may not fit the estimates of the others. Those then go where R is least singular."""
    positions = objective.layout.positions[objective.layout.block_of_kind("correlation") or ""]

    def singularity(free: np.ndarray) -> float:
        return -np.linalg.eigvalsh(
            objective.flat(replaced(theta, objective.is_correlation, free))[positions]
        )[0]

    if singularity(theta[objective.is_correlation]) < 0:
        return theta
    from scipy.optimize import minimize

    return replaced(theta, objective.is_correlation, minimize(singularity, theta[objective.is_correlation]).x)


def _start(objective: Objective, pattern: Arrays) -> np.ndarray | None:
    """Coordinates with `pattern` for the mean and moment estimates for the rest, if they are admissible."""
    entries = objective.entries
    from_residuals = {
        e: entry.parameter.start for e, entry in enumerate(entries) if callable(entry.parameter.start)
    }
    theta = np.full(len(entries), 0.5)  # Any shape will do to find the first residuals.
    for e, entry in enumerate(entries):
        if entry.name in pattern:
            theta[e] = pattern[entry.name][entry.at]
        elif e not in from_residuals:
            theta[e] = entry.parameter.start
    theta = within_bounds(objective, theta)
    mean = objective.mean(objective.flat(theta))
    if not (mean.min() > 0 and mean.max() < 1e100):
        return None
    residuals = objective.data.x / mean
    for e, estimate in from_residuals.items():
        theta[e] = estimate(residuals[entries[e].series or 0])
    theta = within_bounds(objective, theta)
    if objective.is_correlation.any():
        scores = np.where(
            objective.data.x > 0, np.clip(objective.normal_scores(objective.flat(theta)), -4, 4), 0.0
        )
        pairs = np.array([entries[e].at for e in np.flatnonzero(objective.is_correlation)])
        theta[objective.is_correlation] = _SHRINKAGE * np.corrcoef(scores)[*pairs.T]
        theta = _positive_definite(objective, theta)
    u = objective.unconstrain(theta)
    return u if np.isfinite(objective.log_posterior(u)[0]) else None


def plain_starts(objective: Objective) -> list[np.ndarray]:
    """The mean's own starts, with no cross effects."""
    for patterns in objective.layout.mean.starts():
        if starts := [u for pattern in patterns if (u := _start(objective, pattern)) is not None]:
            return starts
    if objective.layout.definition.hold:
        raise SpecError(
            "No admissible starting point has the values in hold. Check that they leave the model stable, "
            "its means positive and its correlations possible."
        )
    raise SpecError("No admissible starting point lies within the priors' bounds. Widen them.")


def _evenly_spread(dimension: int, count: int) -> np.ndarray:
    """Points in (−1, 1) from an additive recurrence with the generalised golden ratio, which fills any
    dimension.
    """
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    increments = ratio ** -np.arange(1.0, dimension + 1)
    every_seventh = 7 * np.arange(1, count + 1)
    return 2 * ((0.5 + np.outer(every_seventh, increments)) % 1) - 1


def scattered_starts(objective: Objective, u: np.ndarray) -> Iterator[np.ndarray]:
    """Starts around `u`, moved in the group that gives the likelihood several maxima."""
    layout = objective.layout
    rugged = objective.positions[objective.groups == layout.mean.rugged]
    nothing = np.zeros(len(layout.blank()))
    for offsets in _evenly_spread(len(rugged), _SCATTERED_STARTS):
        flat = nothing.copy()
        flat[rugged] = offsets
        direction = layout.pack(layout.mean.scattered(layout.unpack(flat)), nothing)[objective.positions]
        for size in _SCATTER_SIZES:
            start = objective.unconstrain(within_bounds(objective, objective.constrain(u) + size * direction))
            if np.isfinite(objective.log_posterior(start)[0]):
                yield start
                break


def information(objective: Objective, u: np.ndarray) -> np.ndarray:
    """The curvature that a search from u sets out with."""
    return Derivatives.in_u(objective, u).information()
