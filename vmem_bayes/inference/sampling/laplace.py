"""Draws from the Laplace approximation: a Normal around the mode, in the unconstrained coordinates."""

import numpy as np
import xarray as xr

from vmem_bayes.errors import ConvergenceWarning, SpecError, option, warn
from vmem_bayes.inference.optimise.guesses import Guess
from vmem_bayes.inference.optimise.modes import mode_and_curvature, whitening
from vmem_bayes.inference.sampling.nuts import Chains
from vmem_bayes.kernels.likelihood import is_admissible
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.support.threads import one_blas_thread

_MOST_ROUNDS = 10


@one_blas_thread()
def laplace_draws(
    objective: Objective, draws: int, chains: int, rng: np.random.Generator, guess: Guess | None = None
) -> Chains:
    """In pairs that lie on opposite sides of the mode, so that even a few have the right mean."""
    if objective.layout.mean.linear_in != "logs":
        raise SpecError(
            f"{option('method', 'laplace')} is for the component model. The paper's have walls, near which "
            "their posterior is far from Normal."
        )
    centre, curvature, converged = mode_and_curvature(objective, guess)
    if not converged:
        warn(
            "The search for the posterior's mode did not converge, as happens with few rows, so the Laplace "
            f"approximation may be far off. Give more rows, or use {option('method', 'nuts')}.",
            ConvergenceWarning,
        )
    factor = whitening(curvature)
    count = draws * chains
    kept: list[np.ndarray] = []
    for _ in range(_MOST_ROUNDS):
        for move in rng.normal(size=((count - len(kept) + 1) // 2, len(centre))) @ factor.T:
            pair = [objective.constrain(centre + sign * move) for sign in (1, -1)]
            # A marginal's tail may be too heavy for it to have a mean, where the posterior is zero.
            if all(is_admissible(objective.flat(theta), objective.structure) for theta in pair):
                kept += pair
        if len(kept) >= count:
            theta = np.reshape(kept[:count], (chains, draws, -1))
            return Chains(theta, xr.Dataset(), False, {"method": "laplace"})
    raise SpecError(
        f"This posterior is too far from Normal for its approximation. Use {option('method', 'nuts')}."
    )
