"""Users' replacements for the default priors, read from PyMC's distributions as plain data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.kernels.prior import FAMILIES
from vmem_bayes.parameters.layout import Entry, ParameterLayout
from vmem_bayes.parts.priors import Prior
from vmem_bayes.support.arguments import check_choice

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
    "logit_normal": lambda mu, sigma: Prior("LogitNormal", (mu, sigma), 0.0, 1.0),
    "lkjcorr": lambda n, eta: Prior("LKJ", (eta,)),
}
_POSITIVE_FROM = {"Normal": 1, "LogNormal": 1, "LogitNormal": 1, "StudentT": 2}


def declared_prior(key: str, value: Any, default: Prior) -> Prior:
    """A PyMC distribution with constant parameters, as data."""
    if isinstance(value, Prior):
        return value
    if default.family == "Fade":
        if not (isinstance(value, int | float) and 0 <= value < math.inf):
            raise SpecError(f"priors[{key!r}] is a number: 1 by default, and 0 for no fading.")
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


def _defaults(layout: ParameterLayout) -> dict[str, Prior]:
    return {entry.group: entry.parameter.prior for entry in layout.entries} | dict(layout.mean.joint_priors)


def declare(layout: ParameterLayout, priors: Mapping[str, Any]) -> dict[str, Prior]:
    """A user's replacements, checked against the model. A key is a group, or the label of one entry."""
    if len(priors) == 0:
        return {}
    defaults = _defaults(layout)
    by_label = {layout.label(entry): entry.parameter.prior for entry in layout.entries}
    by_label = {label: prior for label, prior in by_label.items() if prior.family != "LKJ"}
    declared = {}
    for key, value in priors.items():
        if (
            isinstance(value, Prior)
            and value.is_learnt
            and replace(value, is_learnt=False) == defaults.get(key)
        ):
            continue  # A default that is passed back is learnt again.
        if key not in by_label:
            check_choice("prior for this model", key, list(defaults))
        default = (defaults | by_label)[key]
        prior = declared[key] = replace(declared_prior(key, value, default), is_learnt=False)
        if (default.family == "LKJ") != (prior.family == "LKJ"):
            raise SpecError("priors['corr'] takes pm.LKJCorr.dist(n=K, eta=...), and no other key does.")
        if key in layout.mean.joint_priors and prior != replace(default, numbers=prior.numbers):
            raise SpecError(f"priors[{key!r}] must be of the same family as its default, {default}.")
    for entry in layout.entries:
        lower, upper = bounds(entry, prior_of(layout, entry, declared))
        if not lower < upper:
            raise SpecError(f"priors[{entry.group!r}] leaves no value that {layout.label(entry)} can take.")
    return declared


def in_force(layout: ParameterLayout) -> dict[str, Prior]:
    """The defaults, with the user's replacements."""
    groups = {layout.label(entry): entry.group for entry in layout.entries}
    learnt = {groups.get(label) or label.partition("[")[0] for label in layout.learnt_priors}
    defaults = {key: replace(prior, is_learnt=key in learnt) for key, prior in _defaults(layout).items()}
    priors = defaults | dict(layout.definition.priors)
    return {key: replace(prior, size=len(layout.names)) for key, prior in priors.items()}


def prior_of(layout: ParameterLayout, entry: Entry, declared: Mapping[str, Prior]) -> Prior:
    """The user's prior for this entry, or else its default."""
    if not (declared or layout.learnt_priors):
        return entry.parameter.prior
    label = layout.label(entry)
    given = declared.get(label) or declared.get(entry.group)
    return given or layout.learnt_priors.get(label, entry.parameter.prior)


def bounds(entry: Entry, prior: Prior) -> tuple[float, float]:
    """The values that both the parameter and its prior allow."""
    return max(prior.lower, entry.parameter.lower), min(prior.upper, entry.parameter.upper)


def as_arrays(priors: Sequence[Prior]) -> tuple[np.ndarray, np.ndarray]:
    """Each one's family and numbers, for the kernels. LKJ is a joint term, so its entries are flat."""
    families = [FAMILIES.index("Flat" if one.family == "LKJ" else one.family) for one in priors]
    numbers = np.zeros((len(priors), 3))
    for row, one in zip(numbers, priors, strict=True):
        row[: len(one.numbers)] = one.numbers
    return np.array(families, dtype=np.int64), numbers
