"""The log posterior in unconstrained coordinates: what the optimiser climbs and the sampler explores.

ln p(u | x) = ln L(θ(u)) + ln p(θ(u)) + ln |det ∂θ/∂u| + constant
"""

from typing import Any

import numpy as np

from vmem_bayes.kernels.arrays import KERNEL_DATA, STRUCTURE, VECTOR, Array, KernelData, Structure
from vmem_bayes.kernels.coordinates import (
    COORDINATES,
    Coordinates,
    constrain,
    expand,
    pull_back_constrain,
    pull_back_expand,
)
from vmem_bayes.kernels.jit import kernel, math
from vmem_bayes.kernels.likelihood import log_likelihood
from vmem_bayes.kernels.numerics.elementary import add_scaled, is_finite, total
from vmem_bayes.kernels.prior import PRIOR_TABLE, PriorTable, log_prior

CONSTANTS = (STRUCTURE, COORDINATES, PRIOR_TABLE, KERNEL_DATA, VECTOR)
"""The types of the arguments that stay the same from call to call."""


@kernel
def with_prior(
    log_lik: float,
    d_flat: Array,
    u: Array,
    theta: Array,
    log_jacobian: float,
    jacobian: float,
    st: Structure,
    co: Coordinates,
    prior: PriorTable,
) -> tuple[float, Array]:
    """From the log-likelihood and its flat gradient, the log posterior and its gradient in u."""
    if is_finite(log_lik + log_jacobian):
        value, d_theta = log_prior(theta, st, co, prior)
        if is_finite(value):
            add_scaled(d_theta, 1.0, pull_back_expand(theta, d_flat, st, co))
            d_u = pull_back_constrain(u, theta, d_theta, jacobian, st, co)
            return value + log_lik + jacobian * log_jacobian, d_u
    return -math.inf, np.zeros(u.size)


@kernel
def log_posterior(
    u: Array,
    st: Structure,
    co: Coordinates,
    prior: PriorTable,
    data: KernelData,
    ones: Array,
    jacobian: float,
) -> tuple[float, Array]:
    """The value and its gradient. `jacobian` is 1 for a density in u, and 0 for one in θ."""
    theta, log_jacobian = constrain(u, st, co)
    if not is_finite(log_jacobian):
        return -math.inf, np.zeros(u.size)
    d_flat = np.empty(co.fixed.size)
    log_lik = total(log_likelihood(expand(theta, st, co), st, data, ones, d_flat))
    return with_prior(log_lik, d_flat, u, theta, log_jacobian, jacobian, st, co, prior)


@kernel
def log_posterior_of(pointer: Any, u: Array, jacobian: float) -> tuple[float, Array]:
    """The same, with a pointer to the constant arguments."""
    st, co, prior, data, ones = pointer[0]
    return log_posterior(u, st, co, prior, data, ones, jacobian)
