"""Run a point estimator, judge where it ended, and attach its covariance."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vmem_bayes.errors import BoundaryWarning, ConvergenceWarning, SpecError, option, warn
from vmem_bayes.inference.covariance.sandwich import KINDS, covariance, likelihood_equations
from vmem_bayes.inference.optimise.boundary import at_limits, nearby_walls
from vmem_bayes.inference.optimise.guesses import Guess
from vmem_bayes.inference.optimise.modes import Solution, find_mode
from vmem_bayes.inference.optimise.starts import plain_starts
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.priors import bounds
from vmem_bayes.parameters.user_values import overlaid
from vmem_bayes.parts.copulas import LABEL_COPULAS
from vmem_bayes.parts.priors import FLAT, Prior
from vmem_bayes.support.arguments import check_choice
from vmem_bayes.support.threads import one_blas_thread

METHODS = ("ml", "map", "concentrated", "pseudo", "gmm")


@dataclass(frozen=True, eq=False)
class Estimation:
    """How an estimate was made, and how well it is known."""

    method: str
    targeting: bool
    converged: bool
    cov_type: str | None
    covariance: np.ndarray | None
    """Of the unit-free parameters, in the order of `ParameterLayout.entries`.

    It is None where a saved file's is known to be wrong, and `covariance_at` must be asked again.
    """
    nu_from: str = "profile"


def _simplifications(objective: Objective) -> str:
    """The usual remedies for a difficult fit, without those that are already in use."""
    layout = objective.layout
    remedies = ["a simpler model"]
    if layout.mean.suits_a_trend and layout.definition.trend is None:
        remedies.append("a trend")
    remedies.append(option("method", "map") if objective.priors is None else "tighter priors")
    return f"{', '.join(remedies[:-1])} or {remedies[-1]}"


def _general_remedy(objective: Objective) -> str:
    return f"To move it inside, try {_simplifications(objective)}."


def _estimator(
    method: str, layout: ParameterLayout, priors: Mapping[str, Prior], nu_from: str
) -> tuple[Any, Any]:
    """The functions that solve a method's equations and that state them."""
    if method in ("ml", "map") or (
        method == "concentrated" and layout.definition.spec.copula == "independent"
    ):
        return partial(find_mode, priors=priors), likelihood_equations
    module = importlib.import_module(f"vmem_bayes.inference.estimators.{method}")  # These need more of SciPy.
    options = {"nu_from": nu_from} if method == "pseudo" else {}
    return partial(module.solve, **options), partial(module.equations, **options)


def _check_options(layout: ParameterLayout, method: str, cov: str | None, nu_from: str) -> None:
    check_choice("cov", cov, [*KINDS, None])
    check_choice("nu_from", nu_from, ["profile", "tail"])
    if method not in layout.mean.methods:
        raise SpecError(
            f"method={method!r} is one of the paper's estimators for its linear models. This model takes "
            f"{' or '.join(map(repr, layout.mean.methods))}."
        )
    of_the_mean = sum(len(block.held) for block in layout.mean_blocks.values())
    if method not in ("ml", "map") and len(layout.definition.hold) > of_the_mean:
        raise SpecError(f"method={method!r} can hold only parameters of the mean. Use 'ml' or 'map'.")
    if method == "pseudo" and layout.law.copula not in LABEL_COPULAS.values():
        raise SpecError("method='pseudo' needs an independent, Normal or t copula. Use method='ml'.")
    if nu_from == "tail" and method != "pseudo":
        raise SpecError("nu_from='tail' goes with method='pseudo'.")
    if cov in ("hessian", "opg") and method not in ("ml", "map"):
        raise SpecError(f"cov={cov!r} holds only for a true likelihood. Use cov='robust' with {method!r}.")


@one_blas_thread()
def estimate(
    layout: ParameterLayout,
    method: str,
    targeting: bool,
    cov: str | None,
    nu_from: str,
    start: Any = None,
    guess: Guess | None = None,
) -> tuple[np.ndarray, Estimation]:
    """The flat vector of estimates, and the rest. `start` has values for any of the parameters.

    A `guess` is for a posterior mode that is one of many, and must be quick.
    """
    _check_options(layout, method, cov, nu_from)
    priors = layout.definition.priors
    solve, _ = _estimator(method, layout, priors, nu_from)
    objective = Objective(layout, targeting, priors if method == "map" else None)
    if guess and method == "map":
        solution = solve(objective, guess=guess)
    elif start is None:
        solution = solve(objective)
    elif method in ("ml", "map"):
        own_start = objective.flat(objective.constrain(plain_starts(objective)[0]))
        solution = solve(objective, start=overlaid(layout, own_start, start))
    else:
        raise SpecError(f"method={method!r} finds its own start. Leave start out, or use 'ml' or 'map'.")
    flat = objective.flat(solution.theta)

    estimation = Estimation(method, targeting, solution.converged, cov, None, nu_from)
    matrix = covariance_at(layout, flat, estimation, one_sided=guess is not None and method == "map")

    if not solution.converged:
        walls = nearby_walls(objective, solution.theta)
        near = f" It stopped close to where {' and '.join(walls)}." if walls else ""
        warn(
            f"The estimator did not converge.{near} Try {_simplifications(objective)}.",
            ConvergenceWarning,
        )
    elif not _warn_of_boundaries(objective, solution) and cov is not None and not (np.diag(matrix) > 0).all():
        warn(
            "The data cannot tell some parameters apart, so they have no standard errors.", ConvergenceWarning
        )
    return flat, replace(estimation, covariance=matrix)


@one_blas_thread()
def covariance_at(
    layout: ParameterLayout, flat: np.ndarray, estimation: Estimation, one_sided: bool = False
) -> np.ndarray:
    """The covariance of an estimate that was made in this way. It is NaN if none was asked for."""
    if estimation.cov_type is None:
        return np.full((len(layout.entries),) * 2, np.nan)
    priors = layout.definition.priors
    _, equations = _estimator(estimation.method, layout, priors, estimation.nu_from)
    objective = Objective(layout, False, priors if estimation.method == "map" else None)
    theta = objective.theta(flat)
    found = equations(objective, theta, one_sided=True) if one_sided else equations(objective, theta)
    at_a_limit = at_limits(objective, theta)
    return covariance(objective, theta, found, estimation.targeting, estimation.cov_type, at_a_limit)


def _warn_of_boundaries(objective: Objective, solution: Solution) -> bool:
    """Name each edge that holds the estimate back, with its remedy. Returns whether there is any."""
    theta = solution.theta
    edges = nearby_walls(objective, theta) if solution.on_wall else []
    remedies = [_general_remedy(objective)] if edges else []
    for e in np.flatnonzero(at_limits(objective, theta)).tolist():
        edges.append(f"{objective.layout.label(objective.entries[e])} is at its limit, {theta[e]:.4g}")
        remedies.append(_remedy_at_limit(objective, e, theta[e]))
    if edges:
        warn(
            f"The estimate lies on a boundary: {'; '.join(edges)}. Standard errors do not hold there. "
            + " ".join(dict.fromkeys(remedies)),
            BoundaryWarning,
        )
    return bool(edges)


def _remedy_at_limit(objective: Objective, e: int, value: float) -> str:
    entry = objective.entries[e]
    lower = objective.coordinates.lower[e]
    upper = objective.coordinates.upper[e]
    at_upper = upper - value < value - lower
    own_lower, own_upper = bounds(entry, FLAT)
    if (upper != own_upper) if at_upper else (lower != own_lower):
        return f"That limit comes from priors[{entry.group!r}]: widen it if you did not mean it to bind."
    if at_upper and entry.parameter.at_upper:
        return entry.parameter.at_upper
    return _general_remedy(objective)
