"""The table of marginals. An entry's position is its code in the kernels, so new ones go last."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vmem_bayes.parts.blocks import Block, Parameter
from vmem_bayes.parts.priors import Prior, lognormal
from vmem_bayes.parts.protocols import Marginal

MOST_SHAPES = 4
ZERO_SLOT = MOST_SHAPES
SHAPE_SLOTS = MOST_SHAPES + 1
"""In the flat vector each series has a slot for each possible shape, and then one for the probability of
zero.
"""
_KERNELS = "vmem_bayes.kernels.marginals"


@dataclass(frozen=True)
class Family:
    """A marginal that needs no more than its declaration."""

    kernels: str
    shapes: tuple[Parameter, ...]
    zeros: bool = False


def _variance(residuals: np.ndarray) -> float:
    """Of the positive residuals, scaled to mean 1."""
    positive = residuals[residuals > 0]
    return float(positive.var() / positive.mean() ** 2) + 1e-9


def _gamma_start(residuals: np.ndarray, factor: float = 1.0, offset: float = 0.0) -> float:
    return offset + factor / _variance(residuals)


def _weibull_start(residuals: np.ndarray) -> float:
    return 1 / (1.5 * math.sqrt(_variance(residuals)))


def _lognormal_start(residuals: np.ndarray) -> float:
    return math.sqrt(math.log1p(_variance(residuals)))


def _share_of_zeros(residuals: np.ndarray) -> float:
    return float(np.mean(residuals[~np.isnan(residuals)] == 0))


def _shape(
    name: str, prior: Prior, start: Any, lower: float = 0.0, upper: float = math.inf, **more: Any
) -> Parameter:
    return Parameter(name, prior, start, lower, upper, tested=False, **more)


def _phi(
    median: float, sd_of_log: float, start: Callable[[np.ndarray], float], lower: float = 0.0
) -> Parameter:
    return _shape("phi", lognormal(median, sd_of_log), start, lower)


ZERO_PROB = _shape(
    "zero_prob", Prior("Beta", (1.0, 1.0)), _share_of_zeros, upper=1.0, domain=(-math.ulp(0), 1.0)
)
_GAMMA = Family(f"{_KERNELS}.gamma", (_phi(5.0, 1.5, _gamma_start),))

MARGINALS: dict[str, Marginal] = {
    "gamma": _GAMMA,
    "zero_gamma": replace(_GAMMA, zeros=True),
    "weibull": Family(f"{_KERNELS}.weibull", (_phi(2.0, 1.0, _weibull_start),)),
    "lognormal": Family(f"{_KERNELS}.lognormal", (_phi(0.5, 1.0, _lognormal_start),)),
    "inverse_gamma": Family(
        f"{_KERNELS}.inverse_gamma", (_phi(7.0, 1.5, partial(_gamma_start, offset=2.0), lower=1.0),)
    ),
    "gamma_mixture": Family(
        f"{_KERNELS}.gamma_mixture",
        (
            _phi(10.0, 1.5, partial(_gamma_start, factor=2.0)),
            _shape("mix_weight", Prior("Beta", (2.0, 5.0)), 0.15, upper=1.0, awkward=True),
            _shape("mix_shape", Prior("Beta", (2.0, 3.0)), 0.3, upper=1.0),
            _shape("mix_mean", lognormal(1.0, 0.5), 1.3),
        ),
    ),
}


def marginal_blocks(marginals: Sequence[str], names: Sequence[Hashable]) -> list[Block]:
    """A block for each shape that any series has. For a series that lacks it, it is 0."""
    free: dict[str, dict[tuple[int, ...], Parameter]] = {}
    offsets: dict[str, np.ndarray] = {}
    for i, name in enumerate(marginals):
        marginal = MARGINALS[name]
        slots = dict(enumerate(marginal.shapes)) | ({ZERO_SLOT: ZERO_PROB} if marginal.zeros else {})
        for slot, shape in slots.items():
            free.setdefault(shape.group, {})[(i,)] = shape
            offsets.setdefault(shape.group, np.zeros(len(names), int))[i] = i * SHAPE_SLOTS + slot
    return [Block(name, {"series": names}, free[name], offsets=offsets[name]) for name in free]
