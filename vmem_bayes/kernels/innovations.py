"""Draws of the innovations: ε_i = F_i⁻¹(Φ(z_i)), for normal scores z that are drawn from the copula."""

import numpy as np

from vmem_bayes.kernels import copulas, marginals
from vmem_bayes.kernels.arrays import Array, Structure, copula_of, shapes_of
from vmem_bayes.kernels.jit import kernel
from vmem_bayes.kernels.numerics.elementary import copy, exp
from vmem_bayes.parts.marginals import ZERO_SLOT


@kernel
def quantiles(z: Array, code: int, shape: Array) -> Array:
    """The unit-mean innovations whose normal scores are z."""
    y = np.empty(z.size)
    marginals.log_quantiles(z, code, shape, y)
    for t in range(z.size):
        y[t] = exp(y[t])
    return y


@kernel
def draw_scores(rng: np.random.Generator, flat: Array, st: Structure, n: int) -> Array:
    """n draws of z, by series."""
    return copulas.draw(st.copula, rng, copula_of(flat, st), st.n_series, n)


@kernel
def draw(rng: np.random.Generator, flat: Array, st: Structure, n: int) -> Array:
    """n draws of ε, by series."""
    shapes = shapes_of(flat, st)
    eps = draw_scores(rng, flat, st, n)
    for i in range(st.n_series):
        positive = quantiles(eps[i], st.marginals[i], shapes[i])
        copy(eps[i], positive)
        zero_prob = shapes[i, ZERO_SLOT]
        if zero_prob > 0.0:
            for t in range(n):
                eps[i, t] = 0.0 if rng.random() < zero_prob else positive[t] / (1.0 - zero_prob)
    return eps
