"""The forecast of the mean, E_t[x_{t+h}], which is the same for any seed.

If μ is linear in past values, it is the skeleton: the path on which every innovation is 1.

If ln μ is linear in past logs, each future row multiplies the later means by a factor that depends on that
row alone. Rows are independent, so the forecast is the skeleton times the product of those factors'
expectations. They do not depend on the origin, and are averages over a fixed, stratified set of innovations.

For any other mean it is an average over paths from a fixed seed.
"""

import math
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from vmem_bayes.errors import HeavyTailWarning, warn
from vmem_bayes.forecasting.paths import Departures
from vmem_bayes.likelihood.laws import CopulaLaw
from vmem_bayes.parts.marginals import MARGINALS

_CELLS_AT_ONCE = 2_000_000
_FIXED_PATHS = 16_384
_FIXED_SEED = 0
_STRATA = 2048
_MOST_VECTORS = 32
"""The factors differ little between a posterior's draws, so only this many are used for them."""
_MOST_REMEMBERED = 4 * _MOST_VECTORS
_FACTORS: WeakKeyDictionary[CopulaLaw, dict[bytes, np.ndarray]] = WeakKeyDictionary()


def expected(departures: Departures, horizon: int) -> np.ndarray:
    """By origin, step and series, averaged over the parameter vectors."""
    table = departures.table
    if table.mean.linear_in == "levels" or horizon == 1:
        return _mean_skeleton(departures, horizon)
    has_zeros = any(MARGINALS[name].zeros for name in table.law.marginals)
    if table.mean.linear_in == "logs" and isinstance(table.law, CopulaLaw) and not has_zeros:
        some = departures.thinned(_MOST_VECTORS).flats
        factors = [_remembered_factors(table.law, flat, horizon) for flat in some]
        if len(departures.flats) == 1:
            _warn_of_infinite_mean(table.law, departures.flats[0])
        return _mean_skeleton(departures, horizon) * np.mean(factors, axis=0)
    return _by_simulation(departures, horizon)


def _remembered_factors(law: CopulaLaw, flat: np.ndarray, horizon: int) -> np.ndarray:
    """They stay the same as rows are appended, so they are kept for as long as the model lives."""
    known = _FACTORS.setdefault(law, {})
    key = flat.tobytes()
    factors = known.get(key)
    if factors is None or len(factors) < horizon:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        factors = known[key] = _factors(law, flat, horizon)
    return factors[:horizon]


def _factors(law: CopulaLaw, flat: np.ndarray, horizon: int) -> np.ndarray:
    """The forecast over the skeleton, by step and series."""
    k = len(law.marginals)
    rng = np.random.default_rng(_FIXED_SEED)
    eps = law.stratified(flat, _STRATA, rng).T
    pool = law.table.mean.driver_pool()
    strata = ((np.arange(_STRATA) + 0.5) / _STRATA * len(pool)).astype(int)
    drivers = rng.permutation(pool[np.argsort(pool[:, 0])[strata]])
    # The last path is the skeleton itself.
    ratios = Departures.at_rest(law.table, flat[None], _STRATA + 1).responses(
        np.vstack([eps, np.ones(k)]), np.vstack([drivers, np.full(k, np.nan)])
    )
    each_row = [ratio[0].mean(axis=0) for ratio in islice(ratios, horizon - 1)]
    return np.cumprod([np.ones(k), *each_row], axis=0)


def _warn_of_infinite_mean(law: CopulaLaw, flat: np.ndarray) -> None:
    """The next mean is a product of powers of the innovations, and a tail can be too heavy for its power."""
    k = len(law.marginals)
    doubled = np.vstack([1 + np.eye(k), np.ones(k)])
    powers = np.log2(next(Departures.at_rest(law.table, flat[None], k + 1).responses(doubled))[0]).T
    left, right = law.tail_indices(flat)
    # By Hölder's inequality the mean is finite under any copula if this is below 1.
    load = (np.maximum(powers, 0) / right + np.maximum(-powers, 0) / left).sum(axis=1)
    if load.max() >= 1:
        warn(
            f"The innovations' tails are so heavy that the mean of {law.table.names[load.argmax()]!r} may be "
            f"infinite beyond one step. Rely on the quantiles, or use a marginal with lighter tails, such as "
            "'lognormal'.",
            HeavyTailWarning,
        )


def _mean_skeleton(departures: Departures, horizon: int) -> np.ndarray:
    count = len(departures.flats)
    cells_each = len(departures.origins) * horizon * len(departures.table.names)
    batch = max(1, _CELLS_AT_ONCE // cells_each)
    total = np.zeros(())
    for first in range(0, count, batch):
        mu, _ = departures.take(slice(first, first + batch)).skeletons(horizon)
        total = total + mu.sum(axis=0)
    return total / count


def _by_simulation(departures: Departures, horizon: int) -> np.ndarray:
    """E[x] is E[μ], which varies less. Each origin has the same random numbers."""
    each = math.ceil(_FIXED_PATHS / len(departures.flats))
    means = []
    for o in range(len(departures.origins)):
        rng = np.random.default_rng(_FIXED_SEED)
        found = departures.from_origin(o).simulated(horizon, each, rng)
        means.append(found.mu.mean(axis=(0, 1, 2)))
    return np.array(means)
