"""The random part of a path: innovations, and returns that go with them as they did in the sample.

The innovations are drawn from the model. Each draw then takes its returns from a past date whose residuals
have the same ranks. So the innovations keep their fitted law, the returns keep the sample's, and the two
depend on each other at no cost in parameters.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vmem_bayes.kernels import likelihood, paths
from vmem_bayes.parameters.layout import ParameterLayout

_BATCH = 1024
"""Draws are ranked so many at a time, so that the dependence is the same however many there are."""
_NEIGHBOURS = 8
_MOST_REMEMBERED = 64
_SMALLEST_SIZE = 0.2
"""Of a return over its spread. The logs of smaller ones say nothing."""


class Shocks(NamedTuple):
    """Arrays by parameter vector, path, step and series."""

    eps: np.ndarray
    drivers: np.ndarray
    """What each step's return says to the mean."""
    dates: np.ndarray
    """The training rows that the returns came from. It has no axis for the series."""


def _stable_order(values: np.ndarray) -> np.ndarray:
    """NumPy's quick sort orders ties by the processor. Zeros and resampled residuals have them."""
    order = np.argsort(values)
    in_order = values[order]
    has_ties = (in_order[1:] == in_order[:-1]).any()
    return np.argsort(values, stable=True) if has_ties else order


def _ranked(keys: np.ndarray, argsort: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The order of the first key. Among neighbours in that, any second key decides."""
    order = argsort(keys[:, 0])
    if keys.shape[1] == 1:
        return order
    second = keys[:, 1][order]
    groups = np.arange(len(order)) // _NEIGHBOURS
    return order[argsort(groups * (second.max() - second.min() + 1) + second)]


def _matching(wanted: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """For each row of `wanted`, the row of `offered` with the same ranks. Each has one or two columns."""
    partners = np.empty(len(wanted), np.intp)
    edges = np.linspace(0, len(wanted), max(1, len(wanted) // _BATCH) + 1).astype(int)
    for first, end in itertools.pairwise(edges):
        draws = _ranked(wanted[first:end], _stable_order)
        dates = _ranked(offered[first:end], np.argsort)  # Ties among these are the same date.
        partners[first + draws] = first + dates
    return partners


@dataclass(frozen=True)
class PastShocks:
    """The training rows that have returns, with their residuals."""

    dates: np.ndarray
    probabilities: np.ndarray
    drivers: np.ndarray
    log_eps: np.ndarray
    """By training row and series, like `drivers`."""
    directions: np.ndarray
    """By series, the one or two sums of log residuals that say most about the returns."""
    size_slopes: np.ndarray
    """Those of the log size of the first series' return on the log residuals."""

    def logs(self, eps: np.ndarray) -> np.ndarray:
        """A zero gets the sample's least."""
        is_positive = eps > 0
        return np.log(
            eps if is_positive.all() else np.where(is_positive, eps, np.exp(self.log_eps.min(axis=0)))
        )

    def paired_with(self, eps: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """The `dates` in the order that pairs them with these innovations, by draw and series."""
        offered = (self.log_eps @ self.directions).take(dates, axis=0)
        return dates[_matching(self.logs(eps) @ self.directions, offered)]

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """The dates at these quantiles of the first series' driver."""
        count = len(self.dates)
        # The probabilities are equal over long runs, so their sum is a line with few knots.
        knots = np.r_[0, np.flatnonzero(np.diff(self.probabilities)) + 1, count]
        sums = np.append(0.0, np.cumsum(self.probabilities))
        places = np.interp(levels, sums[knots], knots).astype(np.intp)
        return self.dates[np.minimum(places, count - 1)]


_REMEMBERED: WeakKeyDictionary[ParameterLayout, dict[bytes, PastShocks]] = WeakKeyDictionary()


def past_shocks(layout: ParameterLayout, flat: np.ndarray) -> PastShocks:
    """They stay the same as rows are appended, so they are kept for as long as the model lives."""
    known = _REMEMBERED.setdefault(layout, {})
    if len(known) >= _MOST_REMEMBERED:
        known.clear()
    if (found := known.get(flat.tobytes())) is None:
        found = known[flat.tobytes()] = _find_past_shocks(layout, flat)
    return found


def log_residuals(x: np.ndarray, mu: np.ndarray, fitted_rows: int | None = None) -> np.ndarray:
    """By row and series, from arrays by series and row.

    So that every date can be ranked, a missing one gets the mean of the fitted rows, and a zero their least.
    """
    is_known = (x > 0) & (mu > 0)
    logs = np.log(np.divide(x, mu, out=np.ones(x.shape), where=is_known))
    fitted = logs[:, :fitted_rows]
    mean = fitted.sum(axis=1, keepdims=True) / np.maximum(
        is_known[:, :fitted_rows].sum(axis=1, keepdims=True), 1
    )
    least = fitted.min(axis=1, keepdims=True)
    return np.ascontiguousarray(np.where(is_known, logs, np.where(x == 0, least, mean)).T)


def _find_past_shocks(layout: ParameterLayout, flat: np.ndarray) -> PastShocks:
    rows = layout.training.rows
    drivers = layout.mean.drivers(layout.training)
    is_known = ~np.isnan(drivers)
    # A market may be younger than its asset, or older, and must not cost it its dates.
    is_complete = is_known.all(axis=1)
    is_usable = is_complete if 2 * is_complete.sum() > is_known.any(axis=1).sum() else is_known.any(axis=1)
    dates = np.flatnonzero(is_usable) if is_usable.any() else np.arange(len(rows))
    dates = dates[np.argsort(drivers[dates, 0], kind="stable")]
    log_eps = log_residuals(layout.data.x, likelihood.conditional_mean(flat, layout.structure, layout.data))
    moves = np.nan_to_num(layout.training.standardised_returns if rows.sign_kind == "returns" else rows.moves)
    falls_and_rises = np.hstack([np.maximum(-moves, 0), np.maximum(moves, 0)])
    directions = _telling_directions(log_eps[dates], falls_and_rises[dates])
    probabilities = _probabilities(drivers[dates, 0], layout.mean.expected_drivers())
    log_sizes = np.log(np.maximum(np.abs(moves[dates, :1]), _SMALLEST_SIZE))
    size_slopes = _slopes(log_eps[dates], log_sizes)[:, 0]
    return PastShocks(dates, probabilities, drivers, log_eps, directions, size_slopes)


def _slopes(regressors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(regressors - regressors.mean(axis=0), targets - targets.mean(axis=0))[0]


def _telling_directions(log_eps: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By a regression of reduced rank."""
    coefficients = _slopes(log_eps, targets)
    fitted = (log_eps - log_eps.mean(axis=0)) @ coefficients
    _, axes = np.linalg.eigh(fitted.T @ fitted)
    directions = coefficients @ axes[:, ::-1][:, : min(2, log_eps.shape[1])]
    # Rounding decides an eigenvector's sign, so seeded paths would differ between processors.
    return np.where(directions[0] > 0, -directions, directions)


def _probabilities(signs: np.ndarray, expected: np.ndarray | None) -> np.ndarray:
    """Equal ones, unless the model expects another share of negative moves than the sample has."""
    equal = np.full(len(signs), 1 / len(signs))
    low, high = signs.min(), signs.max()
    if expected is None or not low < expected[0] < high:
        return equal
    is_high = signs == high
    share = (expected[0] - low) / (high - low)
    return np.where(is_high, share / is_high.sum(), (1 - share) / (~is_high).sum())


def draw_shocks(
    layout: ParameterLayout,
    flats: np.ndarray,
    past: PastShocks,
    each: int,
    horizon: int,
    rng: np.random.Generator,
) -> Shocks:
    """For `each` paths of every parameter vector."""
    has_returns = layout.training.rows.sign_kind is not None
    fewest_paths = -(-_BATCH // (len(flats) * horizon)) if has_returns else 1
    residuals = layout.law.residuals(flats[0])
    eps = paths.draw_innovations(rng, flats, layout.structure, residuals, max(each, fewest_paths), horizon)
    if not has_returns:
        return Shocks(eps, np.zeros(eps.shape), np.zeros(eps.shape[:-1], np.intp))
    by_draw = eps.reshape(-1, eps.shape[-1])
    dates = past.paired_with(by_draw, past.at_levels(rng.random(len(by_draw))))
    drivers = past.drivers.take(dates, axis=0)
    if layout.mean.linear_in == "levels":
        # The paper's forecasts and targeting take E[ε s] to be E[s], so the paths must too.
        for signs, own_eps, mean_sign in zip(drivers.T, by_draw.T, layout.training.mean_sign, strict=True):
            is_known = ~np.isnan(signs)
            weights = own_eps * is_known
            signs -= np.where(is_known, signs, 0.0) @ weights / weights.sum() - mean_sign
    shaped = eps, drivers.reshape(eps.shape), dates.reshape(eps.shape[:-1])
    return Shocks(*(np.ascontiguousarray(array[:, :each]) for array in shaped))
