"""Coordinates in which the posterior's ridges are straight.

As the slowest average's decay nears the next one's, the two become interchangeable. Its loading then grows
and is less well known, so the posterior is a curved funnel, along which NUTS moves slowly and diverges. Given
that decay the rest is nearly Normal. So the conditional mode and spread are traced along each such
coordinate, and the sampler moves relative to them. Any such map leaves the posterior exact.
"""

from functools import partial

import numpy as np

from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.optimise.modes import mode_and_curvature, whitening
from vmem_bayes.inference.optimise.optimiser import bfgs, replaced, restricted
from vmem_bayes.kernels.callbacks import DEGREE, DIRECTIONS, Ridges
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.support.threads import one_blas_thread

_MOST_PARAMETERS = 250
"""With more, tracing would cost as much as sampling."""
_NARROWEST = 0.15
"""A coordinate whose posterior sd is less has no room for its ridge to bend."""
_WIDEST_STEP = 0.5
_SHARP = 2.5
_KNOTS_EACH_SIDE = 4
_REACH = 3.5
"""In steps between knots. Far beyond them the map levels off."""


def no_ridges(size: int) -> Ridges:
    return Ridges(
        np.empty(0, np.int64),
        np.empty(0),
        np.empty((0, DEGREE, size)),
        np.empty((0, DIRECTIONS, size)),
        np.empty((0, DIRECTIONS, DEGREE)),
    )


def are_sharp(ridges: Ridges) -> bool:
    """Whether the spread changes so much along a ridge that it needs short steps even when straightened."""
    powers = np.array([-0.7, 0.7])[:, None] ** np.arange(1, DEGREE + 1)
    return bool(np.abs(ridges.log_scales @ powers.T).max(initial=0.0) > np.log(_SHARP))


def _trace(
    objective: Objective, centre: np.ndarray, curvature: np.ndarray, free: np.ndarray, place: int, step: float
) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """At each knot of one coordinate: its distance, and the mode and the curvature in the `free` ones."""
    function = partial(objective.log_posterior, jacobian=1.0)
    block = np.ix_(free, free)
    knots = []
    for side in (-1, 1):
        point, bend = centre.copy(), curvature[block]
        for count in range(1, _KNOTS_EACH_SIDE + 1):
            point[place] = centre[place] + side * count * step
            peak = bfgs(restricted(function, point, free), point[free], bend)
            point = replaced(point, free, peak.point)
            bend = -Derivatives.in_u(objective, point, 1.0, one_sided=True).hessian()[block]
            if not (peak.converged and np.isfinite(bend).all() and np.linalg.eigvalsh(bend)[0] > 0):
                break
            knots.append((side * count * step, peak.point - centre[free], bend))
    return knots


def _log(symmetric: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(symmetric)
    return axes * np.log(sizes) @ axes.T


@one_blas_thread()
def straightened(objective: Objective) -> tuple[np.ndarray, np.ndarray, Ridges]:
    """The centre, the symmetric factor and the ridges of `kernels.callbacks.Target`."""
    centre, curvature, _ = mode_and_curvature(objective)
    factor = whitening(curvature)
    size = len(centre)
    spreads = np.sqrt(np.sum(factor**2, axis=1))
    places = np.flatnonzero((objective.groups == objective.layout.mean.ridge_group) & (spreads > _NARROWEST))
    if not len(places) or size > _MOST_PARAMETERS:
        return centre, factor, no_ridges(size)

    free = ~np.isin(np.arange(size), places)
    given_ridges = whitening(curvature[np.ix_(free, free)])
    steps = np.minimum(1.2 * spreads[places], _WIDEST_STEP)
    paths = np.zeros((len(places), DEGREE, size))
    directions = np.zeros((len(places), DIRECTIONS, size))
    log_scales = np.zeros((len(places), DIRECTIONS, DEGREE))
    for r, (place, step) in enumerate(zip(places.tolist(), steps, strict=True)):
        knots = _trace(objective, centre, curvature, free, place, step)
        if len(knots) < DEGREE:
            return centre, factor, no_ridges(size)
        distances, modes, bends = map(np.array, zip(*knots, strict=True))
        powers = np.tanh(distances / (_REACH * step))[:, None] ** np.arange(1, DEGREE + 1)
        weights = np.exp(-0.1 * (distances / step) ** 2)[:, None]
        paths[r][:, free] = np.linalg.lstsq(weights * powers, weights * modes)[0]
        whitened = given_ridges @ bends @ given_ridges
        logs = np.array(list(map(_log, whitened)))
        changes, axes = np.linalg.eigh(np.tensordot(weights[:, 0] * distances, logs, 1))
        most_changed = axes[:, np.argsort(-np.abs(changes))[:DIRECTIONS]].T
        directions[r][:, free] = most_changed
        found = -0.5 * np.log(np.einsum("di,kij,dj->kd", most_changed, whitened, most_changed))
        log_scales[r] = np.linalg.lstsq(weights * powers, weights * found)[0].T
    factor = np.diag(spreads)
    factor[np.ix_(free, free)] = given_ridges
    return centre, factor, Ridges(places, spreads[places] / (_REACH * steps), paths, directions, log_scales)
