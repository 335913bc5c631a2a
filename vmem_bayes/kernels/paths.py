"""The process run forward, x_t = μ_t ⊙ ε_t, for any mean.

An *origin* is the number of rows that are known. Paths set out from the mean's states at their origins, and
the regressors reach as far as any path does.
"""

import numpy as np

from vmem_bayes.kernels import innovations, means
from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.jit import kernel, leaf, math, step
from vmem_bayes.kernels.numerics.elementary import copy

KEPT, REDRAWN, FAILED = range(3)
"""What became of a simulated path."""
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


@kernel
def states_after(flats: Array, st: Structure, states: Array, x: Array, drivers: Array, exog: Array) -> Array:
    """Each parameter vector's state after these rows, from its state before them. `exog` has one more."""
    result = states.copy()
    following = np.empty(states.shape[1])
    for d in range(len(flats)):
        for t in range(len(x)):
            means.advance(st.mean, flats[d], st, result[d], x[t], drivers[t], exog, t, following)
            copy(result[d], following)
    return result


@kernel
def skeletons(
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
    x = np.empty(k)
    moves = np.empty(k)
    following = np.empty(states.shape[2])
    for d in range(len(flats)):
        for o in range(origins.size):
            state = states[d, o]
            for h in range(horizon):
                for i in range(k):
                    result[d, o, h, i] = state[i]
                    x[i] = state[i] * eps[d, o, i] if h == 0 else state[i]
                    moves[i] = drivers[d, o, i] if h == 0 else math.nan
                if h + 1 < horizon:
                    means.advance(st.mean, flats[d], st, state, x, moves, exog, origins[o] + h, following)
                    copy(state, following)
    return result


@step
def _batch(rng: np.random.Generator, flat: Array, st: Structure, pool: Array, n: int) -> Array:
    """n draws of ε by series: from the rows of `pool`, or from the model if it has none."""
    if len(pool) == 0:
        return innovations.draw(rng, flat, st, n)
    eps = np.empty((st.n_series, n))
    for t in range(n):
        row = int(rng.random() * len(pool))
        for i in range(st.n_series):
            eps[i, t] = pool[row, i]
    return eps


@leaf
def _run(
    flat: Array,
    st: Structure,
    trail: Array,
    exog: Array,
    origin: int,
    drivers: Array,
    eps: Array,
    used: int,
    h: int,
    x: Array,
) -> int:
    """Go on from step h while μ is positive and innovations last. Returns the step at which it stopped.

    `trail` holds the state before each step.
    """
    horizon, k = x.shape
    while h < horizon and used < eps.shape[1] and _is_positive(trail, h, k):
        for i in range(k):
            x[h, i] = trail[h, i] * eps[i, used]
        if h + 1 < horizon:
            means.advance(st.mean, flat, st, trail[h], x[h], drivers[h], exog, origin + h, trail[h + 1])
        h += 1
        used += 1
    return h


@leaf
def _keep_means(trail: Array, mu: Array) -> None:
    for h in range(len(mu)):
        for i in range(mu.shape[1]):
            mu[h, i] = trail[h, i]


@leaf
def _is_positive(trail: Array, h: int, k: int) -> bool:
    """Whether μ is positive and finite at step h. For so few numbers this is quicker than `all_positive`."""
    for i in range(k):  # noqa: SIM110 - Numba has no generator expressions
        if not 0.0 < trail[h, i] < math.inf:
            return False
    return True


@leaf
def _steps_back(streak: int, memory: int) -> int:
    """How many innovations to draw again after `streak` earlier setbacks at the same step.

    The last one is the likely culprit. If new values of it keep failing, an earlier one is, so the path backs
    up further every second time. It starts over from one before it can undo much of a long path.
    """
    return 1 + (streak // 2) % (_FURTHEST_BACK_IN_MEMORIES * memory)


@kernel
def simulated_paths(
    rng: np.random.Generator,
    flats: Array,
    st: Structure,
    states: Array,
    exog: Array,
    origins: Array,
    drivers: Array,
    pool: Array,
) -> tuple[Array, Array, Array]:
    """x, μ and each path's fate, by parameter vector, origin, path, step and series.

    All origins share `drivers`, which run by the other four, and the innovations. When μ would not be
    positive, the last innovations are drawn again.
    """
    _, n_paths, horizon, k = drivers.shape
    x = np.empty((len(flats), origins.size, n_paths, horizon, k))
    mu = np.empty(x.shape)
    fate = np.zeros(x.shape[:3], np.int64)
    needed = n_paths * horizon
    trail = np.empty((horizon, states.shape[2]))
    most_setbacks = _SETBACKS_ALLOWED + _FURTHER_SETBACKS_PER_STEP * horizon
    for d in range(len(flats)):
        flat = flats[d]
        shared = _batch(rng, flat, st, pool, needed)
        for o in range(origins.size):
            eps = shared
            used = 0
            copy(trail[0], states[d, o])
            for path in range(n_paths):
                h = stuck_at = streak = setbacks = 0
                while h < horizon:
                    if not _is_positive(trail, h, k):
                        streak = 0 if h > stuck_at else streak + 1
                        stuck_at = h
                        setbacks += 1
                        if h == 0 or setbacks > most_setbacks:
                            fate[d, o, path] = FAILED
                            break
                        fate[d, o, path] = REDRAWN
                        h = max(0, h - _steps_back(streak, st.memory))
                    if used == eps.shape[1]:
                        eps = _batch(rng, flat, st, pool, min(needed, _SPARE_DRAWS))
                        used = 0
                    reached = _run(
                        flat, st, trail, exog, origins[o], drivers[d, path], eps, used, h, x[d, o, path]
                    )
                    used += reached - h
                    h = reached
                _keep_means(trail, mu[d, o, path])
    return x, mu, fate
