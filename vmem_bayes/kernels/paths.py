"""The process run forward, x_t = μ_t ⊙ ε_t, for any mean.

An *origin* is the number of rows that are known. Paths set out from the mean's states at their origins, and
the regressors reach as far as any path does.
"""

import numpy as np

from vmem_bayes.kernels import innovations, means
from vmem_bayes.kernels.arrays import (
    Array,
    KernelData,
    Structure,
)
from vmem_bayes.kernels.jit import kernel, math, step, subkernel
from vmem_bayes.kernels.numerics.elementary import all_positive, copy, fill
from vmem_bayes.kernels.numerics.matrices import take_columns, transposed

KEPT, REDRAWN, FAILED = range(3)
"""What became of a simulated path."""
_PATHS_AT_ONCE = 128
_SPARE_DRAWS = 1024
"""How many more innovations are drawn at a time, once setbacks have used some up."""
_SETBACKS_ALLOWED = 1000
_FURTHER_SETBACKS_PER_STEP = 100
_FURTHEST_BACK_IN_MEMORIES = 8


@kernel
def states_at(flats: Array, st: Structure, data: KernelData, origins: Array) -> Array:
    """The mean's state, by parameter vector and origin."""
    first = means.states(st.mean, flats[0], st, data, origins)
    result = np.empty((len(flats), origins.size, first.shape[1]))
    for d in range(len(flats)):
        found = first if d == 0 else means.states(st.mean, flats[d], st, data, origins)
        copy(result[d].reshape(found.size), found.reshape(found.size))
    return result


@step
def _column_of(matrix: Array, column: int, out: Array) -> None:
    """Put one column of the matrix in every column of `out`."""
    for i in range(len(out)):
        fill(out[i], matrix[i, column])


@kernel
def states_after(flats: Array, st: Structure, states: Array, x: Array, drivers: Array, exog: Array) -> Array:
    """Each parameter vector's state after these rows, from its state before them. `exog` has one more."""
    result = states.copy()
    as_columns = result.reshape((*result.shape, 1))
    rows = x.reshape((*x.shape, 1))
    moves = drivers.reshape(rows.shape)
    regressors = np.empty((len(exog), 1))
    following = np.empty((states.shape[1], 1))
    for d in range(len(flats)):
        for t in range(len(x)):
            _column_of(exog, t + 1, regressors)
            means.advance(st.mean, flats[d], st, as_columns[d], rows[t], moves[t], regressors, following)
            _column_of(following, 0, as_columns[d])
    return result


@kernel
def noiseless_paths(
    flats: Array,
    st: Structure,
    states: Array,
    exog: Array,
    origins: Array,
    eps: Array,
    drivers: Array,
    horizon: int,
) -> Array:
    """μ on paths without noise: after the first step, innovations are 1 and returns are unknown.

    `states`, and the first step's `eps` and `drivers`, run by parameter vector and origin. The result runs by
    those, step and series. Each state is left at the last step.
    """
    k = st.n_series
    result = np.empty((len(flats), origins.size, horizon, k))
    x = np.empty((k, origins.size))
    moves = np.empty(x.shape)
    regressors = np.empty((len(exog), origins.size))
    following = np.empty((states.shape[2], origins.size))
    for d in range(len(flats)):
        current = transposed(states[d])
        for h in range(horizon):
            for o in range(origins.size):
                for i in range(k):
                    result[d, o, h, i] = current[i, o]
                    x[i, o] = current[i, o] * (eps[d, o, i] if h == 0 else 1.0)
                    moves[i, o] = drivers[d, o, i] if h == 0 else math.nan
            if h + 1 < horizon:
                take_columns(exog, origins, h + 1, regressors)
                means.advance(st.mean, flats[d], st, current, x, moves, regressors, following)
                current, following = following, current
        for o in range(origins.size):
            for entry in range(len(current)):
                states[d, o, entry] = current[entry, o]
    return result


@subkernel
def _batch(rng: np.random.Generator, flat: Array, st: Structure, residuals: Array, n: int) -> Array:
    """n draws of ε by series: from the rows of `residuals`, or from the model if it has none."""
    if len(residuals) == 0:
        return innovations.draw(rng, flat, st, n)
    eps = np.empty((st.n_series, n))
    for t in range(n):
        row = int(rng.random() * len(residuals))
        for i in range(st.n_series):
            eps[i, t] = residuals[row, i]
    return eps


@kernel
def draw_innovations(
    rng: np.random.Generator, flats: Array, st: Structure, residuals: Array, n_paths: int, horizon: int
) -> Array:
    """ε by parameter vector, path, step and series."""
    eps = np.empty((len(flats), n_paths * horizon, st.n_series))
    for d in range(len(flats)):
        by_series = _batch(rng, flats[d], st, residuals, n_paths * horizon)
        for t in range(n_paths * horizon):
            for i in range(st.n_series):
                eps[d, t, i] = by_series[i, t]
    return eps.reshape((len(flats), n_paths, horizon, st.n_series))


@step
def _is_positive(states: Array, k: int) -> bool:
    """Whether μ is positive and finite on every path."""
    count = 0
    for i in range(k):
        if all_positive(states[i]):
            count += 1
    return count == k


@step
def _side_by_side(
    flat: Array,
    st: Structure,
    start: Array,
    exog: Array,
    origin: int,
    drivers: Array,
    eps: Array,
    x: Array,
    mu: Array,
) -> bool:
    """Fill `x` and `mu` by path, step and series, one step of all paths at a time.

    It gives up, and returns False, if any μ is not positive.
    """
    n_paths, horizon, k = x.shape
    states = np.empty((start.size, n_paths))
    following = np.empty(states.shape)
    latest = np.empty((k, n_paths))
    moves = np.empty((k, n_paths))
    regressors = np.empty((len(exog), n_paths))
    for entry in range(start.size):
        fill(states[entry], start[entry])
    for h in range(horizon):
        if not _is_positive(states, k):
            return False
        for path in range(n_paths):
            for i in range(k):
                mu[path, h, i] = states[i, path]
                x[path, h, i] = latest[i, path] = states[i, path] * eps[path, h, i]
                moves[i, path] = drivers[path, h, i]
        if h + 1 < horizon:
            _column_of(exog, origin + h + 1, regressors)
            means.advance(st.mean, flat, st, states, latest, moves, regressors, following)
            states, following = following, states
    return True


@step
def _steps_back(streak: int, memory: int) -> int:
    """How many innovations to draw again after `streak` earlier setbacks at the same step.

    The last one is the likely culprit. If new values of it keep failing, an earlier one is, so the path backs
    up further every second time. It starts over from one before it can undo much of a long path.
    """
    return 1 + (streak // 2) % (_FURTHEST_BACK_IN_MEMORIES * memory)


@subkernel
def _one_by_one(
    rng: np.random.Generator,
    residuals: Array,
    flat: Array,
    st: Structure,
    start: Array,
    exog: Array,
    origin: int,
    drivers: Array,
    eps: Array,
    x: Array,
    mu: Array,
    status: Array,
) -> None:
    """As `_side_by_side`, but when μ would not be positive the path's last innovations are drawn again."""
    n_paths, horizon, k = x.shape
    most_setbacks = _SETBACKS_ALLOWED + _FURTHER_SETBACKS_PER_STEP * horizon
    trail = np.empty((horizon, start.size, 1))  # The state before each step.
    for entry in range(start.size):
        trail[0, entry, 0] = start[entry]
    latest = np.empty((k, 1))
    moves = np.empty((k, 1))
    regressors = np.empty((len(exog), 1))
    spare = np.empty((k, 0))
    used = 0
    for path in range(n_paths):
        h = furthest = stuck_at = streak = setbacks = 0
        while h < horizon:
            if not _is_positive(trail[h], k):
                streak = 0 if h > stuck_at else streak + 1
                stuck_at = h
                setbacks += 1
                if h == 0 or setbacks > most_setbacks:
                    status[path] = FAILED
                    break
                status[path] = REDRAWN
                h = max(0, h - _steps_back(streak, st.memory))
            is_redrawn = h < furthest
            if is_redrawn and used == spare.shape[1]:
                spare = _batch(rng, flat, st, residuals, min(n_paths * horizon, _SPARE_DRAWS))
                used = 0
            for i in range(k):
                mu[path, h, i] = trail[h, i, 0]
                innovation = spare[i, used] if is_redrawn else eps[path, h, i]
                x[path, h, i] = latest[i, 0] = trail[h, i, 0] * innovation
                moves[i, 0] = drivers[path, h, i]
            if h + 1 < horizon:
                _column_of(exog, origin + h + 1, regressors)
                means.advance(st.mean, flat, st, trail[h], latest, moves, regressors, trail[h + 1])
            if is_redrawn:
                used += 1
            h += 1
            furthest = max(furthest, h)


@kernel
def simulated_paths(
    rng: np.random.Generator,
    flats: Array,
    st: Structure,
    states: Array,
    exog: Array,
    origins: Array,
    eps: Array,
    drivers: Array,
    residuals: Array,
) -> tuple[Array, Array, Array]:
    """x, μ and each path's status, by parameter vector, origin, path, step and series.

    All origins share `eps` and `drivers`, which run by the other four. When μ would not be
    positive, the last innovations are drawn again.
    """
    _, n_paths, horizon, k = drivers.shape
    x = np.empty((len(flats), origins.size, n_paths, horizon, k))
    mu = np.empty(x.shape)
    status = np.zeros(x.shape[:3], np.int64)
    for d in range(len(flats)):
        for o in range(origins.size):  # Outermost, so that no origin's spare draws depend on later ones.
            for first in range(0, n_paths, _PATHS_AT_ONCE):
                some = slice(first, min(n_paths, first + _PATHS_AT_ONCE))
                given = flats[d], st, states[d, o], exog, origins[o], drivers[d, some], eps[d, some]
                if not _side_by_side(*given, x[d, o, some], mu[d, o, some]):
                    _one_by_one(rng, residuals, *given, x[d, o, some], mu[d, o, some], status[d, o, some])
    return x, mu, status
