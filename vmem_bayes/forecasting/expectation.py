"""The forecast of the mean, E_t[x_{t+h}], which is the same for any seed.

If μ is linear in past values, it is the noiseless path: the path on which every innovation is 1.

If ln μ is linear in past logs, each future row multiplies the later means by a factor that depends on that
row alone. Rows are independent, so the forecast is the noiseless path times the product of those factors'
expectations. They do not depend on the origin, and are averages over a fixed, stratified set of innovations.
Where a row's weight depends on its time of day, they are averages over paths from a fixed seed.

For any other mean it is an average over paths from a fixed seed.
"""

import math
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from vmem_bayes.errors import HeavyTailWarning, warn
from vmem_bayes.forecasting.paths import InitialStates
from vmem_bayes.forecasting.shocks import past_shocks
from vmem_bayes.likelihood.laws import CopulaLaw
from vmem_bayes.parts.marginals import MARGINALS

_CELLS_AT_ONCE = 2_000_000
_FIXED_PATHS = 16_384
_FIXED_SEED = 0
_STRATA = 2048
_MOST_VECTORS = 32
"""The factors differ little between a posterior's draws, so only this many are used for them."""
_FEW_VECTORS = 8
"""For so few, the factors of their mean serve."""
_MOST_REMEMBERED = 4 * _MOST_VECTORS
_FACTORS: WeakKeyDictionary[CopulaLaw, dict[bytes, np.ndarray]] = WeakKeyDictionary()


def expected(initial_states: InitialStates, horizon: int) -> np.ndarray:
    """By origin, step and series, averaged over the parameter vectors."""
    layout = initial_states.layout
    if layout.mean.linear_in == "levels" or horizon == 1:
        return _mean_noiseless_path(initial_states, horizon)
    has_zeros = any(MARGINALS[name].zeros for name in layout.law.marginals)
    if layout.mean.linear_in == "logs" and isinstance(layout.law, CopulaLaw) and not has_zeros:
        if layout.mean.varying_rate is not None:
            factors_by_origin = _factors_by_rates(initial_states, horizon, layout.mean.varying_rate)
            return _mean_noiseless_path(initial_states, horizon) * factors_by_origin
        is_few = len(initial_states.flats) <= _FEW_VECTORS
        some = [initial_states.typical] if is_few else list(initial_states.thinned(_MOST_VECTORS).flats)
        factors = [_remembered_factors(layout.law, flat, horizon) for flat in some]
        if len(initial_states.flats) == 1:
            _warn_of_infinite_mean(layout.law, initial_states.flats[0])
        return _mean_noiseless_path(initial_states, horizon) * np.mean(factors, axis=0)
    return _by_simulation(initial_states, horizon)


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
    """The forecast over the noiseless path, by step and series."""
    k = len(law.marginals)
    rng = np.random.default_rng(_FIXED_SEED)
    eps = law.stratified(flat, _STRATA, rng).T
    past = past_shocks(law.layout, flat)
    dates = past.at_levels((np.arange(_STRATA) + 0.5) / _STRATA)
    drivers = past.drivers[past.paired_with(eps, rng.permutation(dates))]
    # The last path is the noiseless path itself.
    ratios = InitialStates.at_rest(law.layout, flat[None], _STRATA + 1).responses(
        np.vstack([eps, np.ones(k)]), np.vstack([drivers, np.full(k, np.nan)])
    )
    each_row = [ratio[0].mean(axis=0) for ratio in islice(ratios, horizon - 1)]
    return np.cumprod([np.ones(k), *each_row], axis=0)


def _factors_by_rates(initial_states: InitialStates, horizon: int, position: int) -> np.ndarray:
    """By origin, step and series, where a row's weight varies.

    Origins with the same weights ahead share them.
    """
    some = initial_states.thinned(_MOST_VECTORS)
    rates = some.regressors_ahead([position], horizon)[..., 0]
    _, examples, alike = np.unique(rates, axis=0, return_index=True, return_inverse=True)
    starts = [some.from_origins(slice(origin, origin + 1)) for origin in examples]
    return np.array(
        [_by_simulation(one, horizon)[0] / _mean_noiseless_path(one, horizon)[0] for one in starts]
    )[alike]


def _warn_of_infinite_mean(law: CopulaLaw, flat: np.ndarray) -> None:
    """The next mean is a product of powers of the innovations, and a tail can be too heavy for its power."""
    k = len(law.marginals)
    doubled = np.vstack([1 + np.eye(k), np.ones(k)])
    powers = np.log2(next(InitialStates.at_rest(law.layout, flat[None], k + 1).responses(doubled))[0]).T
    left, right = law.tail_indices(flat)
    # By Hölder's inequality the mean is finite under any copula if this is below 1.
    load = (np.maximum(powers, 0) / right + np.maximum(-powers, 0) / left).sum(axis=1)
    if load.max() >= 1:
        warn(
            f"The innovations' tails are so heavy that the mean of {law.layout.names[load.argmax()]!r} may "
            "be infinite beyond one step. Rely on the quantiles, or use a marginal with lighter tails, "
            "such as 'lognormal'.",
            HeavyTailWarning,
        )


def _mean_noiseless_path(initial_states: InitialStates, horizon: int) -> np.ndarray:
    count = len(initial_states.flats)
    cells_each = len(initial_states.origins) * horizon * len(initial_states.layout.names)
    batch = max(1, _CELLS_AT_ONCE // cells_each)
    total = np.zeros(())
    for first in range(0, count, batch):
        mu, _ = initial_states.take(slice(first, first + batch)).noiseless_paths(horizon)
        total = total + mu.sum(axis=0)
    return total / count


def _by_simulation(initial_states: InitialStates, horizon: int) -> np.ndarray:
    """E[x] is E[μ], which varies less. Each origin has the same random numbers."""
    each = math.ceil(_FIXED_PATHS / len(initial_states.flats))
    means = []
    for o in range(len(initial_states.origins)):
        rng = np.random.default_rng(_FIXED_SEED)
        found = initial_states.from_origins(slice(o, o + 1)).simulated(horizon, each, rng)
        means.append(found.mu.mean(axis=(0, 1, 2)))
    return np.array(means)
