"""The default priors, and users' replacements for them as plain data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.parameters.table import Entry, ParameterTable
from vmem_bayes.parts.families import PRIOR_FAMILIES
from vmem_bayes.parts.spec import TERMS
from vmem_bayes.support.arguments import check_choice, check_kind


@dataclass(frozen=True)
class Prior:
    """A family from `PRIOR_FAMILIES` and its numbers, cut to (lower, upper); or "LKJ" or "Fade"."""

    family: str
    numbers: tuple[float, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf
    size: int = field(default=2, compare=False)
    """The number of series, which only a printed LKJ prior needs."""

    def __repr__(self) -> str:
        """As it would be typed in PyMC, between ``pm.`` and ``.dist``. The fade is a plain number."""
        if self.family == "Fade":
            return f"{self.numbers[0]:g}"
        name, positional, named = self._in_pymc()
        arguments = [f"{value:g}" for value in positional] + [
            f"{key}={value:g}" for key, value in named.items()
        ]
        return f"{name}({', '.join(arguments)})"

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


_CROSS = Prior("Normal", (0.0, 0.1))
DEFAULTS = {
    "alpha": Prior("Normal", (0.25, 0.25)),
    "alpha_later": Prior("Normal", (0.0, 0.2)),
    "alpha_cross": _CROSS,
    "gamma": Prior("Normal", (0.0, 0.15)),
    "gamma_later": Prior("Normal", (0.0, 0.15)),
    "gamma_cross": _CROSS,
    "beta": Prior("Normal", (0.65, 0.25)),
    "beta_later": Prior("Normal", (0.0, 0.2)),
    "beta_cross": _CROSS,
    "delta": Prior("Normal", (0.0, 0.25)),
    "mean": Prior("LogNormal", (0.0, 0.5)),
    "corr": Prior("LKJ", (2.0,)),
    "stability": Prior("Fade", (1.0,)),
}

# PyMC's distributions, by the name of their random variable and with its parameters.
_FROM_PYMC: dict[str, Callable[..., Prior]] = {
    "flat": lambda: Prior("Flat"),
    "half_flat": lambda: Prior("Flat", (), 0.0),
    "uniform": lambda lower, upper: Prior("Flat", (), lower, upper),
    "normal": lambda mu, sigma: Prior("Normal", (mu, sigma)),
    "halfnormal": lambda mu, sigma: Prior("Normal", (mu, sigma), mu),
    "truncated_normal": lambda mu, sigma, lower, upper: Prior("Normal", (mu, sigma), lower, upper),
    "t": lambda nu, mu, sigma: Prior("StudentT", (nu, mu, sigma)),
    "halfstudentt": lambda nu, sigma: Prior("StudentT", (nu, 0.0, sigma), 0.0),
    "cauchy": lambda mu, sigma: Prior("StudentT", (1.0, mu, sigma)),
    "halfcauchy": lambda sigma: Prior("StudentT", (1.0, 0.0, sigma), 0.0),
    "lognormal": lambda mu, sigma: Prior("LogNormal", (mu, sigma), 0.0),
    "gamma": lambda alpha, scale: Prior("Gamma", (alpha, scale), 0.0),
    "exponential": lambda scale: Prior("Gamma", (1.0, scale), 0.0),
    "invgamma": lambda alpha, beta: Prior("InverseGamma", (alpha, beta), 0.0),
    "beta": lambda alpha, beta: Prior("Beta", (alpha, beta), 0.0, 1.0),
    "lkjcorr": lambda n, eta: Prior("LKJ", (eta,)),
}
_POSITIVE_FROM = {"Normal": 1, "LogNormal": 1, "StudentT": 2}


def group(entry: Entry) -> str:
    """The key in `priors=` that governs a parameter."""
    if entry.name not in TERMS:
        return entry.name
    lag, equation, regressor = entry.at
    return entry.name + ("_cross" if equation != regressor else "_later" if lag else "")


def _declared(key: str, value: Any) -> Prior:
    """A PyMC distribution with constant parameters, as data."""
    if isinstance(value, Prior):
        return value
    if key == "stability":
        if not (isinstance(value, int | float) and 0 <= value < math.inf):
            raise SpecError("priors['stability'] is a number: 1 by default, and 0 for no fading.")
        return Prior("Fade", (float(value),))
    node = getattr(value, "owner", None)
    convert = _FROM_PYMC.get(getattr(getattr(node, "op", None), "name", ""))
    if node is None or convert is None:
        raise SpecError(
            f"priors[{key!r}] must be a PyMC distribution such as pm.Normal.dist(0, 0.1), of a family that "
            "docs/priors.md lists. For any other, write the model with CopulaVMEM."
        )
    from pymc.exceptions import NotConstantValueError
    from pymc.pytensorf import constant_fold

    try:
        numbers = [np.asarray(number) for number in constant_fold(list(node.op.dist_params(node)))]
        prior = convert(*(float(number.item()) for number in numbers))
    except (NotConstantValueError, ValueError):
        raise SpecError(
            f"The parameters of priors[{key!r}] must be single constants. For priors that differ by entry "
            "or have priors of their own, write the model with CopulaVMEM."
        ) from None
    if not all(number > 0 for number in prior.numbers[_POSITIVE_FROM.get(prior.family, 0) :]):
        raise SpecError(f"priors[{key!r}] is {prior}, whose scale or shape is not positive.")
    return prior


def declare(layout: ParameterTable, priors: Mapping[str, Any] | None) -> dict[str, Prior]:
    """A user's replacements, checked against the model."""
    keys = [*dict.fromkeys(map(group, layout.entries)), "stability"]
    check_kind("priors", priors, Mapping | None, "a dict such as {'nu': pm.Uniform.dist(3, 50)}")
    declared = {}
    for key, value in (priors or {}).items():
        check_choice("prior for this model", key, keys)
        prior = declared[key] = _declared(key, value)
        if (key == "corr") != (prior.family == "LKJ"):
            raise SpecError("priors['corr'] takes pm.LKJCorr.dist(n=K, eta=...), and no other key does.")
    for entry in layout.entries:
        lower, upper = bounds(entry, prior_of(entry, declared))
        if not lower < upper:
            raise SpecError(f"priors[{group(entry)!r}] leaves no value that {layout.label(entry)} can take.")
    return declared


def prior_of(entry: Entry, declared: Mapping[str, Prior]) -> Prior:
    key = group(entry)
    return declared.get(key) or (Prior(*entry.shape.prior) if entry.shape else DEFAULTS[key])


def bounds(entry: Entry, prior: Prior) -> tuple[float, float]:
    """The values that both the parameter and its prior allow."""
    if entry.shape:
        return max(prior.lower, entry.shape.lower), min(prior.upper, entry.shape.upper)
    return max(prior.lower, 0.0 if entry.name == "mean" else -math.inf), prior.upper


def family_code(prior: Prior) -> int:
    """LKJ is a joint term, so its entries are flat."""
    return 0 if prior.family == "LKJ" else PRIOR_FAMILIES.index(prior.family)
