"""A start near a mode, from a like model's: another asset's, an earlier round's or an earlier window's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vmem_bayes.inference.optimise.starts import plain_starts, within_bounds
from vmem_bayes.likelihood.objective import Objective

_UNKNOWN_CURVATURE = 0.5
"""For each row. It errs toward short steps for a parameter that the guess does not have."""


@dataclass(frozen=True)
class Guess:
    theta: pd.Series
    """By label, unit-free."""
    curvature: np.ndarray
    """Minus the Hessian of the log posterior, in the unconstrained coordinates."""
    prior_curvature: np.ndarray
    """The diagonal of the prior's part of it."""
    rows: int

    @classmethod
    def at(cls, objective: Objective, u: np.ndarray, curvature: np.ndarray) -> "Guess":
        theta = pd.Series(objective.constrain(u), objective.labels)
        return cls(theta, curvature, _prior_curvature(objective, u), len(objective.ones))

    def moved_to(self, theta: pd.Series) -> "Guess":
        return replace(self, theta=theta.reindex(self.theta.index).fillna(self.theta))

    def start(self, objective: Objective) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and the curvature under this objective's priors and rows."""
        places = self.theta.index.get_indexer(objective.labels)
        is_known = places >= 0
        theta = self.theta.to_numpy()[places]
        if not is_known.all():
            theta = np.where(is_known, theta, objective.constrain(plain_starts(objective)[0]))
        u = objective.unconstrain(within_bounds(objective, theta, margin=1e-9))

        rows = len(objective.ones)
        of_data = (self.curvature - np.diag(self.prior_curvature)) * rows / self.rows
        curvature = np.diag(np.where(is_known, 0.0, _UNKNOWN_CURVATURE * rows))
        curvature[np.ix_(is_known, is_known)] = of_data[np.ix_(places[is_known], places[is_known])]
        sizes, axes = np.linalg.eigh(curvature + np.diag(_prior_curvature(objective, u)))
        return u, axes * np.maximum(np.abs(sizes), 1.0) @ axes.T


def _prior_curvature(objective: Objective, u: np.ndarray) -> np.ndarray:
    """Of the priors that are of one parameter each, so that a step in all coordinates at once finds it."""

    def slope(point: np.ndarray) -> np.ndarray:
        theta = objective.constrain(point)
        return objective.pull_back(point, theta, objective.separate_prior_gradient(theta))

    return np.maximum((slope(u) - slope(u + 1e-5)) / 1e-5, 0.0)
