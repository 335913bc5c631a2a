"""The component mean, in the line of Brownlees, Cipollini and Gallo's composite MEM and of log-ACD models:

    d_t       = ln x_t − c − δ z_t                                  the adjusted log
    m_{j,t+1} = λ_j ⊙ m_{j,t} + (1 − λ_j) ⊙ d_t                     moving averages
    l_{t+1}   = ρ ⊙ l_t + γ⁻ (u⁻_t − mean) + γ⁺ (u⁺_t − mean)       leverage
    ln μ_t    = c + ω + δ z_t + Σ_j A_j m_{j,t} + l_t − E ln ε

c is a constant, and every average of a series sets out from one initial value. A value that is missing or
zero leaves its series' averages as they are.

For bars, the first average may be the day's mean so far. Its rate 1 − λ is then 1 / n at the day's n-th bar.
"""

import numpy as np

from vmem_bayes.kernels import marginals
from vmem_bayes.kernels.arrays import NOWHERE, Array, KernelData, Structure, shapes_of
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.marginals import FIRST_SHAPE, MOST_TERMS, VALUE
from vmem_bayes.kernels.means.component_layout import (
    CENTRE,
    COMPONENTS,
    DAY_RATE,
    DOWN,
    HAS_LEVERAGE,
    LOGS,
    MEAN_DOWN,
    MEAN_UP,
    PARTNERS,
    PRESENT,
    UP,
    constant,
    effect_place,
    places,
)
from vmem_bayes.kernels.means.defaults import FORGOTTEN
from vmem_bayes.kernels.numerics.elementary import (
    add_rows,
    add_scaled,
    copy,
    dot,
    dot_rows,
    exp,
    fill,
    is_missing,
    log,
    total,
)
from vmem_bayes.kernels.numerics.matrices import take_columns, transposed
from vmem_bayes.kernels.numerics.recursions import BACKWARD, FORWARD, feed_back, smooth
from vmem_bayes.parts.marginals import ZERO_SLOT

_MU, _EFFECT, _LEVERAGE, _AVERAGES = range(4)
"""The groups of K rows in the filter's work: μ, δ z, l, and then m for each component.

A state has the same groups of K entries, then any next rate of the day's mean, and last c + ω − E ln ε.
"""


@step
def _surprises(u: float, st: Structure, series: int) -> tuple[float, float]:
    """u⁻ and u⁺ less their means."""
    if is_missing(u):
        return 0.0, 0.0
    return max(-u, 0.0) - constant(st, MEAN_DOWN, series), max(u, 0.0) - constant(st, MEAN_UP, series)


@subkernel
def derive(x: Array, drivers: Array, st: Structure) -> Array:
    k, n = x.shape
    derived = np.zeros((4 * k, n))
    for i in range(k):
        for t in range(n):
            if x[i, t] > 0.0:
                derived[LOGS * k + i, t] = math.log(x[i, t]) - constant(st, CENTRE, i)
                derived[PRESENT * k + i, t] = 1.0
            derived[DOWN * k + i, t], derived[UP * k + i, t] = _surprises(drivers[t, i], st, i)
    return derived


@step
def _intercept(flat: Array, st: Structure, series: int) -> float:
    """c + ω − E ln ε, where ε is taken to be positive."""
    shape = shapes_of(flat, st)[series]
    out = np.empty(MOST_TERMS)
    marginals.mean_log(st.marginals[series], shape, out)
    mean_log = out[VALUE] - math.log1p(-shape[ZERO_SLOT])
    return constant(st, CENTRE, series) + flat[places(st).omega + series] - mean_log


@step
def _pull_back_intercept(flat: Array, st: Structure, series: int, weight: float, gradient: Array) -> None:
    shape = shapes_of(flat, st)[series]
    d_shape = shapes_of(gradient, st)[series]
    out = np.empty(MOST_TERMS)
    marginals.mean_log(st.marginals[series], shape, out)
    gradient[places(st).omega + series] += weight
    d_shape[ZERO_SLOT] -= weight / (1.0 - shape[ZERO_SLOT])
    for s in range(st.n_shapes[series]):
        d_shape[s] -= weight * out[FIRST_SHAPE + s]


@step
def _effects(flat: Array, st: Structure, series: int, count: int) -> Array:
    """A series' row of δ."""
    at = places(st)
    row = np.empty(count)
    for regressor in range(count):
        row[regressor] = flat[effect_place(at, st, series, regressor)]
    return row


@step
def _leverage_decays(flat: Array, st: Structure) -> Array:
    """ρ as the one lag of a vector recursion."""
    matrices = np.zeros((1, st.n_series, st.n_series))
    for i in range(st.n_series):
        matrices[0, i, i] = flat[places(st).rho + i]
    return matrices


@step
def _day_rates(st: Structure, data: KernelData, series: int, n: int) -> Array:
    """By row, how far the day's mean moves toward the row's value."""
    rates = np.zeros(n)
    for t in range(n - 1):
        rates[t] = data.derived[PRESENT * st.n_series + series, t] * data.exog[st.counts[DAY_RATE], t]
    return rates


@step
def _first_fixed(st: Structure) -> int:
    """The first component that has a decay."""
    return 0 if st.counts[DAY_RATE] == NOWHERE else 1


@step
def _work(flat: Array, st: Structure, data: KernelData, n: int) -> Array:
    """The first n columns of every group but μ. There may be one more of them than there are observations."""
    k = st.n_series
    at = places(st)
    work = np.empty(((_AVERAGES + st.counts[COMPONENTS]) * k, n))
    if n == 0:
        return work
    averages = work[_AVERAGES * k :]
    first = _first_fixed(st)
    for i in range(k):
        effect = work[_EFFECT * k + i]
        fill(effect, 0.0)
        add_rows(effect, _effects(flat, st, i, len(data.exog)), data.exog)
        logs = data.derived[LOGS * k + i]
        present = data.derived[PRESENT * k + i]
        if first:
            rates = _day_rates(st, data, i, n)
            day = averages[i]
            day[0] = flat[at.initial + i]
            for t in range(n - 1):
                day[t + 1] = day[t] + rates[t] * (logs[t] - effect[t] - day[t])
        for j in range(first, st.counts[COMPONENTS]):
            averages[j * k + i, 0] = flat[at.initial + i]
            later = averages[j * k + i, 1:]
            rate = 1.0 - flat[at.decay + j * k + i]
            for t in range(n - 1):
                later[t] = present[t] * rate * (logs[t] - effect[t])
        smooth(averages, flat[at.decay : at.initial], first * k + i, k, present, FORWARD)
        leverage = work[_LEVERAGE * k + i]
        fill(leverage, 0.0)
        if st.counts[HAS_LEVERAGE]:
            add_scaled(leverage[1:], flat[at.down + i], data.derived[DOWN * k + i])
            add_scaled(leverage[1:], flat[at.up + i], data.derived[UP * k + i])
    if st.counts[HAS_LEVERAGE]:
        feed_back(_leverage_decays(flat, st), work[_LEVERAGE * k : _AVERAGES * k], FORWARD)
    return work


@subkernel
def filter(flat: Array, st: Structure, data: KernelData) -> Array:
    k, n = data.x.shape
    work = _work(flat, st, data, n)
    for i in range(k):
        mu = work[_MU * k + i]
        effect = work[_EFFECT * k + i]
        leverage = work[_LEVERAGE * k + i]
        fill(mu, _intercept(flat, st, i))
        for j in range(st.counts[COMPONENTS]):
            loadings = places(st).loading + (j * k + i) * k
            add_rows(mu, flat[loadings : loadings + k], work[(_AVERAGES + j) * k : (_AVERAGES + j + 1) * k])
        for t in range(n):
            mu[t] = exp(mu[t] + effect[t] + leverage[t])
    return work


@step
def _pull_back_loadings(
    flat: Array, st: Structure, averages: Array, d_log_mu: Array, gradient: Array
) -> Array:
    """Add the gradient in A. Returns that in each m_{j,t} through row t's own mean."""
    k = st.n_series
    d_averages = np.zeros(averages.shape)
    column = np.empty(k)
    for j in range(st.counts[COMPONENTS]):
        matrix = places(st).loading + j * k * k
        for i in range(k):
            row = matrix + i * k
            dot_rows(
                d_log_mu[i], averages[j * k : (j + 1) * k], st.wanted[row : row + k], gradient[row : row + k]
            )
            for equation in range(k):
                column[equation] = flat[matrix + equation * k + i]
            add_rows(d_averages[j * k + i], column, d_log_mu)
    return d_averages


@step
def _pull_back_leverage(
    flat: Array, st: Structure, data: KernelData, leverage: Array, d_log_mu: Array, gradient: Array
) -> None:
    """It overwrites `d_log_mu`."""
    k = st.n_series
    at = places(st)
    feed_back(_leverage_decays(flat, st), d_log_mu, BACKWARD)
    for i in range(k):
        later = d_log_mu[i, 1:]
        gradient[at.down + i] += dot(later, data.derived[DOWN * k + i])
        gradient[at.up + i] += dot(later, data.derived[UP * k + i])
        gradient[at.rho + i] += dot(later, leverage[i])


@subkernel
def adjoint(flat: Array, st: Structure, data: KernelData, work: Array, d_mu: Array, gradient: Array) -> None:
    k, n = data.x.shape
    at = places(st)
    d_log_mu = d_mu
    for i in range(k):
        for t in range(n):
            d_log_mu[i, t] *= work[_MU * k + i, t]
        _pull_back_intercept(flat, st, i, total(d_log_mu[i]), gradient)
    averages = work[_AVERAGES * k :]
    d_averages = _pull_back_loadings(flat, st, averages, d_log_mu, gradient)
    d_effect = np.empty(n)
    first = _first_fixed(st)
    every = np.ones(len(data.exog), np.bool_)
    for i in range(k):
        logs = data.derived[LOGS * k + i]
        present = data.derived[PRESENT * k + i]
        effect = work[_EFFECT * k + i]
        smooth(d_averages, flat[at.decay : at.initial], first * k + i, k, present, BACKWARD)
        copy(d_effect, d_log_mu[i])
        if first:
            rates = _day_rates(st, data, i, n)
            d_day = d_averages[i]
            for t in range(n - 2, -1, -1):
                d_effect[t] -= rates[t] * d_day[t + 1]
                d_day[t] += (1.0 - rates[t]) * d_day[t + 1]
            gradient[at.initial + i] += d_day[0]
        for j in range(first, st.counts[COMPONENTS]):
            average = averages[j * k + i]
            d_later = d_averages[j * k + i, 1:]
            rate = 1.0 - flat[at.decay + j * k + i]
            d_decay = 0.0
            for t in range(n - 1):
                weight = present[t] * d_later[t]
                d_decay += weight * (average[t] - logs[t] + effect[t])
                d_effect[t] -= weight * rate
            gradient[at.decay + j * k + i] += d_decay
            gradient[at.initial + i] += d_averages[j * k + i, 0]
        d_effects = np.zeros(len(data.exog))
        dot_rows(d_effect, data.exog, every, d_effects)
        for regressor in range(len(data.exog)):
            gradient[effect_place(at, st, i, regressor)] += d_effects[regressor]
    if st.counts[HAS_LEVERAGE]:
        _pull_back_leverage(flat, st, data, work[_LEVERAGE * k : _AVERAGES * k], d_log_mu, gradient)


@subkernel
def run_in_start(flat: Array, st: Structure, data: KernelData, row: int) -> int:
    """Averages forget only in the rows where their series is present. The day's mean forgets each morning."""
    k = st.n_series
    at = places(st)
    earliest = row
    for i in range(k):
        slowest = abs(flat[at.rho + i]) if st.counts[HAS_LEVERAGE] else 0.0
        for j in range(st.counts[COMPONENTS]):
            slowest = max(slowest, abs(flat[at.decay + j * k + i]))
        slowest = max(slowest, 0.5)  # The gradient in a decay of 0 still needs earlier rows.
        start = row
        left = 1.0
        while start > 0 and not left < FORGOTTEN:
            start -= 1
            if data.derived[PRESENT * k + i, start] > 0.0:
                left *= slowest
        earliest = min(earliest, start)
    return earliest


@step
def _set_next_mean(flat: Array, st: Structure, states: Array, exog: Array) -> None:
    """Fill in δ z and μ from the rest of the states, which have a column for each path."""
    k = st.n_series
    at = places(st)
    if _first_fixed(st):
        copy(states[len(states) - k - 1], exog[st.counts[DAY_RATE]])
    for i in range(k):
        effect = states[_EFFECT * k + i]
        fill(effect, 0.0)
        for regressor in range(len(exog)):
            add_scaled(effect, flat[effect_place(at, st, i, regressor)], exog[regressor])
        mu = states[_MU * k + i]
        intercept = states[len(states) - k + i]
        leverage = states[_LEVERAGE * k + i]
        copy(mu, effect)
        for j in range(st.counts[COMPONENTS]):
            for other in range(k):
                loading = flat[at.loading + (j * k + i) * k + other]
                if loading != 0.0:
                    add_scaled(mu, loading, states[(_AVERAGES + j) * k + other])
        for path in range(mu.size):
            mu[path] = exp(mu[path] + intercept[path] + leverage[path])


@subkernel
def states(flat: Array, st: Structure, data: KernelData, origins: Array) -> Array:
    k, n = data.x.shape
    work = _work(flat, st, data, min(n + 1, data.exog.shape[1]))
    result = np.empty((len(work) + _first_fixed(st) + k, origins.size))
    take_columns(work[_LEVERAGE * k :], origins, 0, result[_LEVERAGE * k : len(work)])
    for i in range(k):
        fill(result[len(result) - k + i], _intercept(flat, st, i))
    exog = np.empty((len(data.exog), origins.size))
    take_columns(data.exog, origins, 0, exog)
    _set_next_mean(flat, st, result, exog)
    return transposed(result)


@subkernel
def advance(
    flat: Array, st: Structure, states: Array, x: Array, drivers: Array, exog: Array, following: Array
) -> None:
    k = st.n_series
    at = places(st)
    for entry in range(len(states)):
        copy(following[entry], states[entry])
    for i in range(k):
        centre = constant(st, CENTRE, i)
        adjusted = following[_MU * k + i]  # Until the next mean is known.
        for path in range(adjusted.size):
            adjusted[path] = log(x[i, path]) - centre - states[_EFFECT * k + i, path]
        if _first_fixed(st):
            day = following[_AVERAGES * k + i]
            rates = states[len(states) - k - 1]
            for path in range(day.size):
                move = rates[path] * (adjusted[path] - day[path])
                day[path] += move if x[i, path] > 0.0 else 0.0
        for j in range(_first_fixed(st), st.counts[COMPONENTS]):
            average = following[(_AVERAGES + j) * k + i]
            rate = 1.0 - flat[at.decay + j * k + i]
            for path in range(average.size):
                move = rate * (adjusted[path] - average[path])
                average[path] += move if x[i, path] > 0.0 else 0.0
        if st.counts[HAS_LEVERAGE]:
            leverage = following[_LEVERAGE * k + i]
            rho, gamma_down, gamma_up = flat[at.rho + i], flat[at.down + i], flat[at.up + i]
            for path in range(leverage.size):
                down, up = _surprises(drivers[i, path], st, i)
                leverage[path] = rho * leverage[path] + gamma_down * down + gamma_up * up
    _set_next_mean(flat, st, following, exog)


@subkernel
def log_prior(flat: Array, st: Structure, numbers: Array, gradient: Array) -> float:
    """A Normal prior on each series' persistence: the sum of its loadings on itself and on its partner.

    `numbers` are its mean and sd, for each series in turn.
    """
    if numbers.size == 0:
        return 0.0
    k = st.n_series
    at = places(st)
    value = 0.0
    for i in range(k):
        partner = st.counts[PARTNERS + i]
        persistence = 0.0
        for row in range(at.loading + i * k, at.decay, k * k):
            persistence += flat[row + i] if partner == i else flat[row + i] + flat[row + partner]
        mean, sd = numbers[2 * i], numbers[2 * i + 1]
        z = (persistence - mean) / sd
        value -= 0.5 * z * z
        for row in range(at.loading + i * k, at.decay, k * k):
            gradient[row + i] -= z / sd
            if partner != i:
                gradient[row + partner] -= z / sd
    return value
