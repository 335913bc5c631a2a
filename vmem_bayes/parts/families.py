"""The tables of marginals and copulas. An entry's position is its code in the kernels.

Nothing here needs Numba, so that a specification can be checked before anything compiles.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial


@dataclass(frozen=True)
class Shape:
    """One parameter of a distribution."""

    name: str
    lower: float
    upper: float
    prior: tuple[str, tuple[float, ...]]
    """The default prior's family and its parameters."""
    start: float | Callable[[float], float]
    """A starting value, or a function that gives one from the variance of the residuals."""


@dataclass(frozen=True)
class Marginal:
    module: str
    shapes: tuple[Shape, ...]
    zeros: bool = False
    """Whether a point mass at zero is added."""


@dataclass(frozen=True)
class Copula:
    module: str
    correlated: bool = True
    shape: Shape | None = None


def _power(offset: float, factor: float, exponent: float, variance: float) -> float:
    return offset + factor * variance**exponent


def _log_spread(variance: float) -> float:
    return math.log1p(variance) ** 0.5


def _phi(median: float, spread: float, start: Callable[[float], float], lower: float = 0.0) -> Shape:
    return Shape("phi", lower, math.inf, ("LogNormal", (math.log(median), spread)), start)


_GAMMA_PHI = _phi(5.0, 1.5, partial(_power, 0, 1, -1))
ZERO_PROB = Shape("zero_prob", 0.0, 1.0, ("Beta", (1.0, 1.0)), 0.1)

MARGINALS = {
    "gamma": Marginal("gamma", (_GAMMA_PHI,)),
    "zero_gamma": Marginal("gamma", (_GAMMA_PHI,), zeros=True),
    "weibull": Marginal("weibull", (_phi(2.0, 1.0, partial(_power, 0, 1 / 1.5, -0.5)),)),
    "lognormal": Marginal("lognormal", (_phi(0.5, 1.0, _log_spread),)),
    "inverse_gamma": Marginal("inverse_gamma", (_phi(7.0, 1.5, partial(_power, 2, 1, -1), 1.0),)),
    "gamma_mixture": Marginal(
        "gamma_mixture",
        (
            _phi(10.0, 1.5, partial(_power, 0, 2, -1)),
            Shape("mix_weight", 0.0, 1.0, ("Beta", (2.0, 5.0)), 0.15),
            Shape("mix_shape", 0.0, 1.0, ("Beta", (2.0, 3.0)), 0.3),
            Shape("mix_mean", 0.0, math.inf, ("LogNormal", (0.0, 0.5)), 1.3),
        ),
    ),
}

COPULAS = {
    "independent": Copula("normal", correlated=False),
    "normal": Copula("normal"),
    "t": Copula("student", shape=Shape("nu", 1.0, 1000.0, ("Gamma", (2.0, 10.0)), 12.0)),
}
INDEPENDENT = 0

PRIOR_FAMILIES = ("Flat", "Normal", "StudentT", "LogNormal", "Gamma", "InverseGamma", "Beta")
