"""Coordinates for the linear mean. A and B are as in `stability`, and `parts.linear_tuning` makes `tuning`.

**Long-run means** are m = level + (A + κ I)⁻¹ B η. With κ = 0 and a level of 1, η is the level of μ in the
sample. The data pin that down whatever the persistence, while m grows ever less certain toward a unit root.
Close to one the prior on m takes over, and would confine η to a funnel. A positive κ widens its neck.
For a sampler, `positive_means` then keeps m from 0.

**Dynamics** have coordinates of their own for a sampler. The data pin down the long-run gains B⁻¹ A, so A
itself has a funnel toward β = 1. With b the diagonal of B, the *rates*:

- a cross effect in α is its coordinate times its equation's rate;
- the own effect at one lag of α, the *pivot*, makes the row's sum in A its coordinate times the rate;
- `stationary_shift` then moves the pivot so that the process is stationary.

Unless β has exactly one lag, the rates are 1.
"""

import numpy as np

from vmem_bayes.kernels.arrays import Array, Structure
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.means.linear_layout import ALPHA, coefficients, first_beta
from vmem_bayes.kernels.means.positive_means import contract, expanded, pull_back_contract
from vmem_bayes.kernels.means.stability import FILTER, PROCESS, complement, pull_back_complement
from vmem_bayes.kernels.means.stationary_shift import Group, pull_back_shift, shift_into_region, undo_shift
from vmem_bayes.kernels.numerics.elementary import copy, fill, total
from vmem_bayes.kernels.numerics.matrices import apply, apply_transposed, inverse

MOVES_MEANS, CONTRACTS_MEANS, MOVES_DYNAMICS, HAS_RATES, PIVOT, GROUP_SIZE, BY_SERIES = range(7)
"""The entries of `tuning`."""
LEVEL, KAPPA, WIDTH, SCALED_ENTRIES = range(4)
"""From `BY_SERIES` on, its runs of one number for each series."""


@step
def _tuned(tuning: Array, st: Structure, which: int, series: int) -> float:
    return tuning[BY_SERIES + which * st.n_series + series]


@step
def _group(tuning: Array, st: Structure, first: int) -> Group:
    return Group(first, int(tuning[GROUP_SIZE]), int(tuning[PIVOT]), _tuned(tuning, st, WIDTH, first))


@step
def _rates(dynamics: Array, st: Structure, tuning: Array) -> Array:
    rates = np.ones(st.n_series)
    if tuning[HAS_RATES]:
        for i in range(st.n_series):
            rates[i] -= dynamics[first_beta(st), i, i]
    return rates


@step
def _scale_cross_effects(dynamics: Array, st: Structure, equation: int, factor: float) -> None:
    for lag in range(st.counts[ALPHA]):
        for j in range(st.n_series):
            if j != equation:
                dynamics[lag, equation, j] *= factor


@subkernel
def _constrain_dynamics(flat: Array, st: Structure, tuning: Array) -> float:
    dynamics = coefficients(flat, st).dynamics
    rates = _rates(dynamics, st, tuning)
    pivot = int(tuning[PIVOT])
    log_jacobian = 0.0
    for i in range(st.n_series):
        _scale_cross_effects(dynamics, st, i, rates[i])
        log_jacobian += _tuned(tuning, st, SCALED_ENTRIES, i) * math.log(rates[i])
    a = complement(dynamics, st, PROCESS)
    for i in range(st.n_series):
        row_sum = rates[i] * dynamics[pivot, i, i]
        dynamics[pivot, i, i] += total(a[i]) - row_sum
    for first in range(0, st.n_series, int(tuning[GROUP_SIZE])):
        log_jacobian += shift_into_region(dynamics, st, _group(tuning, st, first), rates)
    return log_jacobian


@subkernel
def _pull_back_dynamics(
    flat: Array, st: Structure, tuning: Array, d_jacobian: float, gradient: Array
) -> None:
    k = st.n_series
    dynamics = coefficients(flat, st).dynamics
    d_dynamics = coefficients(gradient, st).dynamics
    rates = _rates(dynamics, st, tuning)
    d_rates = np.zeros(k)
    pivot = int(tuning[PIVOT])
    unshifted = dynamics.copy()
    for first in range(0, k, int(tuning[GROUP_SIZE])):
        group = _group(tuning, st, first)
        shift = pull_back_shift(dynamics, st, group, rates, d_jacobian, d_dynamics, d_rates)
        for i in range(first, first + group.size):
            unshifted[pivot, i, i] += shift * rates[i]

    a = complement(unshifted, st, PROCESS)
    d_a = np.empty((k, k))
    for i in range(k):
        fill(d_a[i], d_dynamics[pivot, i, i])
    pull_back_complement(d_a, st, PROCESS, d_dynamics)
    for i in range(k):
        d_row_sum = -d_a[i, i]
        d_dynamics[pivot, i, i] = rates[i] * d_row_sum
        d_log_rate = d_jacobian * _tuned(tuning, st, SCALED_ENTRIES, i) + d_row_sum * total(a[i])
        for lag in range(st.counts[ALPHA]):
            for j in range(k):
                if j != i:
                    d_log_rate += dynamics[lag, i, j] * d_dynamics[lag, i, j]
        _scale_cross_effects(d_dynamics, st, i, rates[i])
        if tuning[HAS_RATES]:
            d_dynamics[first_beta(st), i, i] -= d_rates[i] + d_log_rate / rates[i]


@subkernel
def _unconstrain_dynamics(flat: Array, st: Structure, tuning: Array) -> None:
    dynamics = coefficients(flat, st).dynamics
    rates = _rates(dynamics, st, tuning)
    for first in range(0, st.n_series, int(tuning[GROUP_SIZE])):
        undo_shift(dynamics, st, _group(tuning, st, first), rates)
    a = complement(dynamics, st, PROCESS)
    for i in range(st.n_series):
        dynamics[int(tuning[PIVOT]), i, i] = total(a[i]) / rates[i]
        _scale_cross_effects(dynamics, st, i, 1.0 / rates[i])


@step
def _widened(dynamics: Array, st: Structure, tuning: Array) -> Array:
    """A + κ I."""
    result = complement(dynamics, st, PROCESS)
    for i in range(st.n_series):
        result[i, i] += _tuned(tuning, st, KAPPA, i)
    return result


@step
def _above_level(long_run_mean: Array, st: Structure, tuning: Array) -> Array:
    result = expanded(long_run_mean) if tuning[CONTRACTS_MEANS] else long_run_mean.copy()
    for i in range(st.n_series):
        result[i] -= _tuned(tuning, st, LEVEL, i)
    return result


@step
def _constrain_means(flat: Array, st: Structure, tuning: Array) -> float:
    p = coefficients(flat, st)
    b = complement(p.dynamics, st, FILTER)
    a_inverse, a_log_det = inverse(_widened(p.dynamics, st, tuning))
    _, b_log_det = inverse(b)
    excess = apply(a_inverse, apply(b, p.omega))
    for i in range(st.n_series):
        p.omega[i] = _tuned(tuning, st, LEVEL, i) + excess[i]
    return b_log_det - a_log_det + (contract(p.omega) if tuning[CONTRACTS_MEANS] else 0.0)


@step
def _pull_back_means(flat: Array, st: Structure, tuning: Array, d_jacobian: float, gradient: Array) -> None:
    k = st.n_series
    p = coefficients(flat, st)
    g = coefficients(gradient, st)
    if tuning[CONTRACTS_MEANS]:
        pull_back_contract(p.omega, d_jacobian, g.omega)
    a = _widened(p.dynamics, st, tuning)
    b = complement(p.dynamics, st, FILTER)
    a_inverse, _ = inverse(a)
    b_inverse, _ = inverse(b)
    excess = _above_level(p.omega, st, tuning)
    eta = apply(b_inverse, apply(a, excess))
    through_a = apply_transposed(a_inverse, g.omega)
    d_a = np.empty((k, k))
    d_b = np.empty((k, k))
    for i in range(k):
        for j in range(k):
            d_a[i, j] = -through_a[i] * excess[j] - d_jacobian * a_inverse[j, i]
            d_b[i, j] = through_a[i] * eta[j] + d_jacobian * b_inverse[j, i]
    pull_back_complement(d_a, st, PROCESS, g.dynamics)
    pull_back_complement(d_b, st, FILTER, g.dynamics)
    copy(g.omega, apply_transposed(b, through_a))


@subkernel
def constrain(flat: Array, st: Structure, tuning: Array) -> float:
    log_jacobian = 0.0
    if tuning[MOVES_DYNAMICS]:
        log_jacobian += _constrain_dynamics(flat, st, tuning)
    if tuning[MOVES_MEANS]:
        log_jacobian += _constrain_means(flat, st, tuning)
    return log_jacobian


@subkernel
def pull_back_constrain(
    flat: Array, st: Structure, tuning: Array, d_jacobian: float, gradient: Array
) -> None:
    if tuning[MOVES_MEANS]:
        _pull_back_means(flat, st, tuning, d_jacobian, gradient)
    if tuning[MOVES_DYNAMICS]:
        _pull_back_dynamics(flat, st, tuning, d_jacobian, gradient)


@subkernel
def unconstrain(flat: Array, st: Structure, tuning: Array) -> None:
    p = coefficients(flat, st)
    b_inverse, _ = inverse(complement(p.dynamics, st, FILTER))
    excess = _above_level(p.omega, st, tuning)
    copy(p.omega, apply(b_inverse, apply(_widened(p.dynamics, st, tuning), excess)))
    if tuning[MOVES_DYNAMICS]:
        _unconstrain_dynamics(flat, st, tuning)
