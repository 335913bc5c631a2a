"""The numbers that fit the coordinates of `kernels.means.linear_coordinates` to a model and a sample.

They change how easily a sampler moves, and never the posterior. So rough guesses will do, and these come from
regressing each series on a moving average of its past.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from vmem_bayes.parts.blocks import At
from vmem_bayes.parts.protocols import JointCoordinates

_TYPICAL_RATE = 0.25
"""Of 1 − β."""
_PRIOR_SD_OF_MEAN = 0.4
_LARGEST_COMPANION = 8
"""Series times lags. Beyond this, solving for the stationary shift would cost more than the likelihood."""


def for_optimiser(k: int) -> JointCoordinates:
    """An optimiser must be able to reach a unit root. So it gets a level of 1, κ = 0, and plain dynamics."""
    return JointCoordinates(np.concatenate([[True, False, False, False, 0, k], np.ones(k), np.zeros(3 * k)]))


def for_sampler(
    x: np.ndarray, masks: Mapping[str, np.ndarray], unbounded: Collection[tuple[str, At]], moves_means: bool
) -> JointCoordinates:
    """`x` is unit-free, by row and series. `masks` are each term's, by lag, equation and regressor."""
    k = x.shape[1]
    off_diagonal = ~np.eye(k, dtype=bool)
    group_size = k if any((mask & off_diagonal).any() for mask in masks.values()) else 1
    lags = max(map(len, masks.values()), default=0)
    no_lags = np.empty((0, k, k), bool)
    beta = masks.get("beta", no_lags)
    has_rates = len(beta) == 1 and not (beta[0] & off_diagonal).any()

    pivot, moved = _moved_entries(masks.get("alpha", no_lags), unbounded)
    # With cross effects in β the prior already keeps far from the walls, so a shift would only cost time.
    if group_size * lags > _LARGEST_COMPANION or (beta & off_diagonal).any():
        moved = []
    scaled_entries = np.bincount([equation for _, (_, equation, _) in moved], minlength=k)

    level, sd_of_constant, sd_of_gain = _rough_regression(x)
    kappa = np.exp(_group_means(np.log(sd_of_constant), group_size)) / _PRIOR_SD_OF_MEAN
    width = _group_means(sd_of_gain, group_size) * (1.0 if has_rates else _TYPICAL_RATE)
    flags = [moves_means, True, bool(moved), has_rates, pivot, group_size]
    upper: dict[tuple[str, At], float] = {}
    if has_rates and moved:
        upper = {("beta", (0, i, i)): 1.0 for i in range(k)}
    return JointCoordinates(np.concatenate([flags, level, kappa, width, scaled_entries]), moved, upper)


def _moved_entries(
    alpha: np.ndarray, unbounded: Collection[tuple[str, At]]
) -> tuple[int, list[tuple[str, At]]]:
    """The pivot, which is the last lag with a whole diagonal, and its entries with all the cross effects.

    There are none if a prior bounds any of them, or if any is held.
    """
    whole = np.flatnonzero(np.diagonal(alpha, axis1=1, axis2=2).all(axis=1))
    if not len(whole):
        return 0, []
    pivot = int(whole[-1])
    places = [(lag, i, j) for lag, i, j in np.argwhere(alpha).tolist() if i != j or lag == pivot]
    entries: list[tuple[str, At]] = [("alpha", at) for at in places]
    return pivot, entries if all(entry in unbounded for entry in entries) else []


def _rough_regression(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By series: the level of μ at which the data say most, and the errors of μ's constant and gain there."""
    from_one = pd.DataFrame(np.vstack([np.ones(x.shape[1]), x[:-1]]))
    mu = np.maximum(from_one.ewm(alpha=_TYPICAL_RATE, adjust=False).mean().to_numpy(), 1e-3)
    noise = np.minimum(np.std(x / mu, axis=0), 1.5)
    weight = np.sum(mu**-2, axis=0)  # Errors grow in proportion to μ.
    level = np.sum(1 / mu, axis=0) / weight
    sd_of_constant = _TYPICAL_RATE * noise / np.sqrt(weight)
    sd_of_gain = noise / np.sqrt(1 + np.sum((1 - level / mu) ** 2, axis=0))
    return level, sd_of_constant, sd_of_gain


def _group_means(values: np.ndarray, group_size: int) -> np.ndarray:
    return np.repeat(values.reshape(-1, group_size).mean(axis=1), group_size)
