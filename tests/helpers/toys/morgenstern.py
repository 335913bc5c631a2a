"""The copula of Farlie, Gumbel and Morgenstern for two series: c(u, v) = 1 + κ (1 − 2u)(1 − 2v)."""

import numpy as np

from vmem_bayes.kernels.jit import math, subkernel
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_quantile
from vmem_bayes.parts.blocks import Block, Parameter
from vmem_bayes.parts.priors import normal
from vmem_bayes.parts.protocols import Copula


class Morgenstern(Copula):
    kernels = __name__

    def blocks(self, names):
        return [Block("kappa", {}, {(): Parameter("kappa", normal(0, 1), lower=-1.0, upper=1.0)})]


@subkernel
def log_density(z, absent, parameters, weights, pointwise, gradient):
    """An absent series has z = 0, where the density is 1 as it should be."""
    kappa = parameters[0]
    dz = np.empty(z.shape)
    for t in range(z.shape[1]):
        first = math.erf(z[0, t] / math.sqrt(2.0))
        second = math.erf(z[1, t] / math.sqrt(2.0))
        density = 1.0 + kappa * first * second
        pointwise[t] += math.log(density)
        gradient[0] += weights[t] * first * second / density
        dz[0, t] = weights[t] * kappa * second / density * 2.0 * math.exp(-0.5 * z[0, t] ** 2 - LOG_ROOT_2PI)
        dz[1, t] = weights[t] * kappa * first / density * 2.0 * math.exp(-0.5 * z[1, t] ** 2 - LOG_ROOT_2PI)
    return dz


@subkernel
def draw(rng, parameters, k, n):
    z = np.empty((k, n))
    for t in range(n):
        u = v = 0.5
        accepted = False
        while not accepted:
            u = rng.random()
            v = rng.random()
            accepted = 2.0 * rng.random() < 1.0 + parameters[0] * (1.0 - 2.0 * u) * (1.0 - 2.0 * v)
        z[0, t] = normal_quantile(math.log(u))
        z[1, t] = normal_quantile(math.log(v))
    return z
