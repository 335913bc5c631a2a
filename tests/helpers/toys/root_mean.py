"""A mean that is not linear: μ_t = ω + a √x_{t−1}, for each series alone, with x = 1 before the first row."""

from dataclasses import dataclass

import numpy as np

from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.parts.blocks import Parameter, by_series
from vmem_bayes.parts.priors import normal
from vmem_bayes.parts.protocols import Mean


@dataclass(frozen=True)
class RootSpec:
    copula: str = "normal"
    marginals: str = "gamma"


class RootMean(Mean):
    kernels = __name__
    spec_type = RootSpec

    def blocks(self):
        names, level = self.training.rows.names, self.training.level
        return [
            by_series("floor", names, Parameter("floor", normal(0.5, 1.0), start=0.5), units=level),
            by_series(
                "slope",
                names,
                Parameter("slope", normal(0.5, 1.0), start=0.5),
                units=level**0.5,
            ),
        ]


@subkernel
def derive(x, drivers, st):
    return np.sqrt(x)


@subkernel
def filter(flat, st, data):
    k, n = data.x.shape
    mu = np.empty((k, n))
    for i in range(k):
        for t in range(n):
            mu[i, t] = flat[i] + flat[k + i] * (data.derived[i, t - 1] if t > 0 else 1.0)
    return mu


@subkernel
def adjoint(flat, st, data, mu, d_mu, gradient):
    k, n = data.x.shape
    for i in range(k):
        for t in range(n):
            gradient[i] += d_mu[i, t]
            gradient[k + i] += d_mu[i, t] * (data.derived[i, t - 1] if t > 0 else 1.0)


@subkernel
def states(flat, st, data, origins):
    k = st.n_series
    result = np.empty((origins.size, k))
    for o in range(origins.size):
        for i in range(k):
            result[o, i] = flat[i] + flat[k + i] * (
                data.derived[i, origins[o] - 1] if origins[o] > 0 else 1.0
            )
    return result


@subkernel
def advance(flat, st, states, x, drivers, exog, following):
    k = st.n_series
    for i in range(k):
        for path in range(x.shape[1]):
            following[i, path] = flat[i] + flat[k + i] * math.sqrt(x[i, path])
