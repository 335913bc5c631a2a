"""The process run forward: expected paths, and simulated ones.

An origin is the number of rows of `data` that are known. `data.exog` reaches as far as any path does.
"""

import math

import numpy as np

from vmem_bayes.kernels import copulas, marginals
from vmem_bayes.kernels.arrays import ZERO_SLOT, Array, Parameters, Series, Structure, max_lag, views
from vmem_bayes.kernels.compiler import kernel, step
from vmem_bayes.kernels.numerics.elementary import add_scaled
from vmem_bayes.kernels.numerics.matrices import cholesky
from vmem_bayes.kernels.recursion import conditional_mean, next_mean
from vmem_bayes.parts.families import INDEPENDENT

LARGEST_BATCH = 16_384
"""Innovations are drawn this many at a time, at most."""

KEPT, REDRAWN, FAILED = 0, 1, 2
"""What became of a simulated path."""


@kernel
def quantiles(z: Array, code: int, shape: Array) -> Array:
    """The unit-mean innovations whose normal scores are z."""
    y = np.empty((1, z.size))
    marginals.log_quantiles(z, code, shape, y)
    for t in range(z.size):
        y[0, t] = math.exp(y[0, t])
    return y[0]


@step
def _innovations(rng: np.random.Generator, p: Parameters, st: Structure, residuals: Array, n: int) -> Array:
    """n draws of ε from the model, or from the rows of `residuals` if there are any."""
    k = st.n_series
    eps = np.zeros((k, n))
    if len(residuals) > 0:
        for t in range(n):
            row = int(rng.random() * len(residuals))
            for i in range(k):
                eps[i, t] = residuals[row, i]
        return eps
    lower, noise = cholesky(p.corr)[0], np.empty(n)
    for j in range(k):
        for t in range(n):
            noise[t] = rng.standard_normal()
        for i in range(j, k):
            add_scaled(eps[i], lower[i, j], noise)
    if st.copula != INDEPENDENT:
        copulas.couple(st.copula, rng, eps, p.nu[0])
    for i in range(k):
        positive, zero = quantiles(eps[i], st.marginals[i], p.shapes[i]), p.shapes[i, ZERO_SLOT]
        for t in range(n):
            eps[i, t] = 0.0 if zero > 0.0 and rng.random() < zero else positive[t] / (1.0 - zero)
    return eps


@step
def _recall(data: Series, mu: Array, origin: int, pad: int, past: Array) -> None:
    for t in range(pad):
        for i in range(len(mu)):
            column = origin + t
            past[0, t, i], past[1, t, i], past[2, t, i] = (
                data.x[i, column],
                data.x_neg[i, column],
                mu[i, column],
            )


@kernel
def expected_paths(flats: Array, st: Structure, data: Series, origins: Array, horizon: int) -> Array:
    """E[x] by parameter vector, origin, step and series."""
    k, pad = st.n_series, max_lag(st)
    means, past = np.empty((len(flats), origins.size, horizon, k)), np.empty((3, pad + horizon, k))
    for d in range(len(flats)):
        p, mu = views(flats[d], st), conditional_mean(flats[d], st, data)
        for o in range(origins.size):
            _recall(data, mu, origins[o], pad, past)
            for h in range(horizon):
                next_mean(p, st, past, pad + h, data.exog, origins[o] + h)
                for i in range(k):
                    means[d, o, h, i] = past[0, pad + h, i] = past[2, pad + h, i]
                    past[1, pad + h, i] = st.mean_sign[i] * past[2, pad + h, i]
    return means


@kernel
def simulated_paths(
    rng: np.random.Generator,
    flats: Array,
    st: Structure,
    data: Series,
    origins: Array,
    signs: Array,
    residuals: Array,
    batch: int,
) -> tuple[Array, Array, Array]:
    """x, μ and each path's fate. Like `signs`, they run by parameter vector, origin, path, step and series.

    When μ would not be positive, the last innovations are drawn again, more of them each time that fails.
    """
    _, _, n_paths, horizon, k = signs.shape
    pad = max_lag(st)
    x, means = np.empty(signs.shape), np.empty(signs.shape)
    fate, past = np.zeros(signs.shape[:3], np.int64), np.empty((3, pad + horizon, k))
    batch = min(batch, LARGEST_BATCH)
    for d in range(len(flats)):
        p, mu = views(flats[d], st), conditional_mean(flats[d], st, data)
        eps, used = np.empty((k, 0)), batch
        for o in range(origins.size):
            _recall(data, mu, origins[o], pad, past)
            for path in range(n_paths):
                h = stuck_at = streak = setbacks = 0
                while h < horizon:
                    if not next_mean(p, st, past, pad + h, data.exog, origins[o] + h):
                        streak, stuck_at, setbacks = 0 if h > stuck_at else streak + 1, h, setbacks + 1
                        fate[d, o, path] = FAILED if h == 0 or setbacks > 1000 + 100 * horizon else REDRAWN
                        if fate[d, o, path] == FAILED:
                            break
                        h = max(0, h - 1 - streak // 2 % (8 * pad))
                        continue
                    if used == batch:
                        eps, used = _innovations(rng, p, st, residuals, batch), 0
                    for i in range(k):
                        means[d, o, path, h, i] = past[2, pad + h, i]
                        x[d, o, path, h, i] = past[0, pad + h, i] = past[2, pad + h, i] * eps[i, used]
                        past[1, pad + h, i] = past[0, pad + h, i] * signs[d, o, path, h, i]
                    h, used = h + 1, used + 1
    return x, means, fate
