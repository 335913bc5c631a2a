"""A prior as plain data, which can be saved, printed and handed to the kernels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Prior:
    """One of the priors in a model's `priors`. It prints as it would be typed in PyMC, and `priors=` takes it
    back.
    """

    family: str
    numbers: tuple[float, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf
    size: int = field(default=2, compare=False)
    """The number of series, which only a printed LKJ prior needs."""
    is_learnt: bool = False
    """Whether it is a default whose scale is adapted to the sample, entry by entry."""

    def __repr__(self) -> str:
        """As it would be typed in PyMC, between ``pm.`` and ``.dist``. The fade is a plain number."""
        if self.family == "Fade":
            return f"{self.numbers[0]:g}"
        name, positional, named = self._in_pymc()
        arguments = [f"{value:g}" for value in positional] + [
            f"{key}={value:g}" for key, value in named.items()
        ]
        return f"{name}({', '.join(arguments)})" + (" with learnt scales" if self.is_learnt else "")

    def _in_pymc(self) -> tuple[str, tuple[float, ...], dict[str, float]]:
        limits = {"lower": self.lower, "upper": self.upper}
        limits = {side: value for side, value in limits.items() if math.isfinite(value)}
        match self.family, self.numbers:
            case "Flat", _ if len(limits) == 2:
                return "Uniform", (self.lower, self.upper), {}
            case "Flat", _ if limits:
                return "HalfFlat", (), {}
            case "Normal", (mu, sigma) if limits == {"lower": 0} and mu == 0:
                return "HalfNormal", (sigma,), {}
            case "Normal", (mu, sigma) if limits:
                return "TruncatedNormal", (mu, sigma), limits
            case "StudentT", (nu, _, sigma) if limits:
                return "HalfStudentT", (), {"nu": nu, "sigma": sigma}
            case "StudentT", (nu, mu, sigma):
                return "StudentT", (), {"nu": nu, "mu": mu, "sigma": sigma}
            case "Gamma", (shape, scale):
                return "Gamma", (), {"alpha": shape, "beta": 1 / scale}
            case "LKJ", (eta,):
                return "LKJCorr", (), {"n": self.size, "eta": eta}
        return self.family, self.numbers, {}


FLAT = Prior("Flat")


def normal(mean: float, sd: float) -> Prior:
    return Prior("Normal", (mean, sd))


def lognormal(median: float, sd_of_log: float) -> Prior:
    return Prior("LogNormal", (math.log(median), sd_of_log))


def priors_from_saved(saved: Mapping[str, Any]) -> dict[str, Prior]:
    """JSON turns their numbers into lists."""
    return {key: Prior(**prior | {"numbers": tuple(prior["numbers"])}) for key, prior in saved.items()}
