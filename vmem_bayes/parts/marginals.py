"""The registry of marginals. A position is a code in the kernels, and each has a form with zeros."""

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


def _sd_of_log(residuals: np.ndarray) -> float:
    return float(np.log(residuals[residuals > 0]).std()) + 1e-6


def _q_start(residuals: np.ndarray) -> float:
    """Large enough for the mean to exist."""
    return max(2.5, 4 * _sd_of_log(residuals) ** 2)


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


def _tail_shape(name: str, median: float, start: Any, at_upper: str) -> Parameter:
    """p or q of the GB2 family. As either grows, its tail thins toward that of a simpler family."""
    return _shape(
        name, lognormal(median, 1.0), start, 0.02, 10_000.0, domain=(0.0, math.inf), at_upper=at_upper
    )


_SD_OF_LOG = _phi(0.5, 1.0, _sd_of_log)
_POSITIVE = {
    "gamma": Family(f"{_KERNELS}.gamma", (_phi(5.0, 1.5, _gamma_start),)),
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
    "generalized_gamma": Family(
        f"{_KERNELS}.generalized_gamma",
        (_SD_OF_LOG, _tail_shape("shape_p", 10.0, 4.0, "The simpler 'lognormal' marginal fits as well.")),
    ),
    "burr": Family(
        f"{_KERNELS}.burr",
        (_SD_OF_LOG, _tail_shape("shape_q", 2.0, _q_start, "The simpler 'weibull' marginal fits as well.")),
    ),
    "gb2": Family(
        f"{_KERNELS}.gb2",
        (
            _SD_OF_LOG,
            _tail_shape("shape_p", 4.0, 2.5, "Try the simpler 'inverse_gamma' or 'lognormal' marginal."),
            _tail_shape("shape_q", 3.0, _q_start, "The simpler 'generalized_gamma' marginal fits as well."),
        ),
    ),
}
MARGINALS: dict[str, Marginal] = {
    f"{prefix}{name}": replace(family, zeros=bool(prefix))
    for name, family in _POSITIVE.items()
    for prefix in ("", "zero_")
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
