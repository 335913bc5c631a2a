"""The mode of the return equation's posterior, and the Laplace approximation around it.

It is a second step: the expected volatility is taken as the model gives it, and the model is left as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from vmem_bayes.errors import ConvergenceWarning, SpecError, warn
from vmem_bayes.forecasting.returns.skewed_t import SkewedT
from vmem_bayes.kernels.prior import log_densities
from vmem_bayes.parameters.priors import as_arrays, declared_prior
from vmem_bayes.parts.priors import Prior, lognormal, normal
from vmem_bayes.support.arguments import check_choice, check_kind

PARAMETERS = ("mean", "scale", "elasticity", "feedback", "leverage", "nu", "skew")
MEAN, SCALE, ELASTICITY, FEEDBACK, LEVERAGE, NU, SKEW = range(len(PARAMETERS))
FIRST_EVENT = len(PARAMETERS)
"""After these, each name of an event has a coefficient in ln σ."""
TERMS = list(PARAMETERS[ELASTICITY:NU])
"""The coefficients in ln σ."""
_DEFAULTS = {
    "mean": normal(0.0, 0.02),
    "scale": lognormal(1.0, 1.0),
    "elasticity": normal(1.0, 0.15),
    "feedback": normal(0.4, 0.2),
    "leverage": normal(-0.15, 0.1),
    "nu": lognormal(6.0, 0.5),
    "skew": normal(-0.03, 0.06),
}
"""The first two are in units of the returns' standard deviation."""
ON_OWN_EVENT = normal(0.4, 0.4)
ON_SHARED_EVENT = normal(0.0, 0.15)
_DOMAINS = {"scale": (0.0, np.inf), "nu": (2.0, np.inf), "skew": (-1.0, 1.0)}
_START = np.array([0.0, 0.9, 1.0, 0.4, -0.1, 6.0, 0.0])
_STEP = 1e-5
_LARGEST_GRADIENT = 1e-3


def event_parameter(event: str) -> str:
    return f"return_scale[{event}]"


def is_event_parameter(name: object) -> bool:
    return str(name).startswith("return_scale[")


def declared_priors(given: Mapping[str, Any] | None) -> dict[str, Prior]:
    """A user's, as data."""
    check_kind("priors", given, Mapping | None, "a dict such as {'nu': pm.Uniform.dist(3, 10)}")
    for name in given or {}:
        if not is_event_parameter(name):
            check_choice("prior for the return equation", name, PARAMETERS)
    return {
        name: declared_prior(name, value, _DEFAULTS.get(name, ON_OWN_EVENT))
        for name, value in (given or {}).items()
    }


def priors_in_force(given: Mapping[str, Any] | None, of_events: Mapping[str, Prior]) -> dict[str, Prior]:
    defaults = _DEFAULTS | dict(of_events)
    declared = declared_priors(given)
    for name in declared:
        check_choice("prior for the return equation", name, list(defaults))
    return defaults | declared


@dataclass(frozen=True)
class Bounds:
    """The map from unconstrained coordinates to the values that both a parameter and its prior allow."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> "Bounds":
        limits = []
        for name, prior in priors.items():
            lowest, highest = _DOMAINS.get(name, (-np.inf, np.inf))
            limits.append((max(lowest, prior.lower), min(highest, prior.upper)))
            if prior.family == "LKJ" or not limits[-1][0] < limits[-1][1]:
                raise SpecError(f"priors[{name!r}] leaves no value that {name} can take.")
        return cls(*np.array(limits).T)

    def constrain(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, their slopes in u, and the derivatives of the slopes' logs."""
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        kinds = [has_lower & has_upper, has_lower, has_upper]
        lower, upper = np.where(has_lower, self.lower, 0.0), np.where(has_upper, self.upper, 0.0)
        share = special.expit(u)
        growth = np.exp(np.minimum(u, 50.0))
        values = np.select(kinds, [lower + (upper - lower) * share, lower + growth, upper - growth], u)
        slopes = np.select(kinds, [(upper - lower) * share * (1 - share), growth, -growth], 1.0)
        return values, slopes, np.select(kinds, [1 - 2 * share, 1.0, 1.0], 0.0)

    def near(self, values: np.ndarray) -> np.ndarray:
        """Coordinates from which to set out."""
        has_one_bound = np.isfinite(self.lower) & np.isinf(self.upper) & (values > self.lower)
        above = np.log(np.where(has_one_bound, values - self.lower, 1.0))
        return np.where(np.isinf(self.lower) & np.isinf(self.upper), values, above)


def coefficients(values: np.ndarray) -> np.ndarray:
    """Those in ln σ: of the `TERMS`, and of the events."""
    return np.concatenate([values[ELASTICITY:NU], values[FIRST_EVENT:]])


def _log_likelihood(values: np.ndarray, returns: np.ndarray, terms: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient. `terms` has what the `coefficients` multiply, by row."""
    log_sigma = np.log(values[SCALE]) + terms @ coefficients(values)
    sigma = np.exp(log_sigma)
    eta = (returns - values[MEAN]) / sigma
    law = SkewedT(values[NU], values[SKEW])
    fit = law.log_density(eta).sum()
    slopes = law.slope(eta)
    by_log_sigma = -(slopes * eta + 1)
    by_term = by_log_sigma @ terms
    toward_symmetry = -np.copysign(_STEP**1.5, law.skew)
    gradient = [
        -(slopes / sigma).sum(),
        by_log_sigma.sum() / values[SCALE],
        *by_term[: len(TERMS)],
        (replace(law, nu=law.nu + _STEP).log_density(eta).sum() - fit) / _STEP,
        (replace(law, skew=law.skew + toward_symmetry).log_density(eta).sum() - fit) / toward_symmetry,
        *by_term[len(TERMS) :],
    ]
    return fit - log_sigma.sum(), np.array(gradient)


@dataclass(frozen=True)
class Laplace:
    """A Normal approximation in the unconstrained coordinates."""

    bounds: Bounds
    mode: np.ndarray
    covariance: np.ndarray
    height: float
    """The log posterior at the mode, up to a constant that depends on the priors alone."""

    @property
    def estimates(self) -> np.ndarray:
        return self.bounds.constrain(self.mode)[0]

    @property
    def std_errors(self) -> np.ndarray:
        return np.abs(self.bounds.constrain(self.mode)[1]) * np.sqrt(np.diag(self.covariance))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By draw and parameter, in pairs that lie on opposite sides of the mode."""
        noise = rng.multivariate_normal(np.zeros(len(self.mode)), self.covariance, (count + 1) // 2)
        paired = np.stack([noise, -noise], axis=1).reshape(-1, len(self.mode))
        return self.bounds.constrain(self.mode + paired[:count])[0]


def estimate(returns: np.ndarray, terms: np.ndarray, priors: Mapping[str, Prior]) -> Laplace:
    """From returns of standard deviation 1, none of them missing."""
    from scipy import optimize  # It is slow to load, and most forecasts do without.

    bounds = Bounds.of(priors)
    families, numbers = as_arrays(list(priors.values()))

    def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of u, for each row."""
        values, slopes, bends = bounds.constrain(u)
        with np.errstate(all="ignore"):  # A trial step may go too far.
            fit, gradient = _log_likelihood(values, returns, terms)
            prior, prior_gradient = log_densities(families, numbers, values)
            height = fit + prior + np.log(np.abs(slopes)).sum()
        if not np.isfinite(height + gradient.sum()):
            return np.inf, np.zeros(len(u))
        return -height / len(returns), -((gradient + prior_gradient) * slopes + bends) / len(returns)

    start = bounds.near(np.pad(_START, (0, len(priors) - len(_START))))
    found = optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-5})
    steps = 1e-3 * np.eye(len(priors))
    hessian = np.array([loss(found.x + step)[1] - loss(found.x - step)[1] for step in steps]) / 2e-3
    curvatures, axes = np.linalg.eigh(len(returns) * (hessian + hessian.T) / 2)
    if curvatures[0] <= 0 or not np.abs(found.jac).max() < _LARGEST_GRADIENT:
        warn(
            "The return equation did not converge, so its risk should not be trusted. Check the returns. "
            "Many exact zeros, as a thin stock has, can cause this.",
            ConvergenceWarning,
        )
    return Laplace(bounds, found.x, axes / np.abs(curvatures) @ axes.T, -found.fun * len(returns))
