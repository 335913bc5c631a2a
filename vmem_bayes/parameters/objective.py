"""A model's likelihood and prior, bound to its data: what estimators and samplers work on."""

from collections.abc import Mapping

import numpy as np

from vmem_bayes.data.scaled import ScaledData
from vmem_bayes.kernels import coordinates, likelihood, posterior, recursion
from vmem_bayes.kernels.arrays import Series, Structure
from vmem_bayes.kernels.prior import PriorTable
from vmem_bayes.parameters.priors import DEFAULTS, Prior, bounds, family_code, group, prior_of
from vmem_bayes.parameters.table import ParameterTable

NO_GRADIENT = np.empty(0)
_FADE_WITH_CROSS_BETA = (2.0, 3.0)


def arranged(sample: ScaledData, st: Structure, future_exog: np.ndarray | None = None) -> Series:
    """The sample as the kernels take it: unit-free, and started at its mean."""
    rows = sample.rows
    exog = sample.standardised(rows.exog if future_exog is None else np.vstack([rows.exog, future_exog]))
    return recursion.arrange(rows.values, sample.scale, sample.signs, exog, np.ones(st.n_series), st)


class Objective:
    """Densities as functions of the free parameters θ, or of their unconstrained coordinates u.

    `priors` replace the defaults; `None` makes them all flat. With `targeting` the long-run means are the
    sample's and not part of θ.
    """

    def __init__(self, layout: ParameterTable, targeting: bool, priors: Mapping[str, Prior] | None) -> None:
        self.layout, self.targeting, self.priors = layout, targeting, priors
        self.entries = [entry for entry in layout.entries if not (targeting and entry.name == "mean")]
        self.kinds = np.array([entry.name for entry in self.entries], dtype=str)
        self.structure = layout.structure
        self.data = arranged(layout.sample, self.structure)
        self.ones = np.ones(len(layout.sample.rows))

        chosen = [Prior("Flat") if priors is None else prior_of(entry, priors) for entry in self.entries]
        limits = np.array([bounds(*pair) for pair in zip(self.entries, chosen, strict=True)]).reshape(-1, 2)
        fixed = layout.blank()
        source = np.full(len(fixed), -1, dtype=np.int64)
        for e, entry in enumerate(self.entries):
            positions = layout.variables[entry.name].positions
            source[positions[entry.at]] = e
            if entry.name == "corr":
                source[positions[entry.at[::-1]]] = e
        first = [int(np.append(np.flatnonzero(self.kinds == name), -1)[0]) for name in ("mean", "corr")]
        self.coordinates = coordinates.Coordinates(
            source, fixed, limits[:, 0].copy(), limits[:, 1].copy(), *first
        )

        joint = DEFAULTS | dict(priors or {})
        lkj, fade = (
            (1.0, 0.0) if priors is None else (joint["corr"].numbers[0], joint["stability"].numbers[0])
        )
        crossed = "beta_cross" in map(group, self.entries)
        self.table = PriorTable(
            np.array([family_code(prior) for prior in chosen], dtype=np.int64),
            np.array([(*prior.numbers, 0.0, 0.0, 0.0)[:3] for prior in chosen]).reshape(-1, 3),
            float(lkj),
            fade * (_FADE_WITH_CROSS_BETA[0] if crossed else 1.0),
            fade * (_FADE_WITH_CROSS_BETA[1] if crossed else 0.0),
        )

    def constrain(self, u: np.ndarray) -> np.ndarray:
        return coordinates.constrain(u, self.structure, self.coordinates)[0]

    def unconstrain(self, theta: np.ndarray) -> np.ndarray:
        return coordinates.unconstrain(theta, self.structure, self.coordinates)

    def flat(self, theta: np.ndarray) -> np.ndarray:
        return coordinates.expand(theta, self.structure, self.coordinates)

    def theta(self, flat: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        flat, source = flat.copy(), self.coordinates.source
        flat[self.layout.positions.omega] = self.layout.long_run_mean(flat)
        theta = np.empty(len(self.entries))
        theta[source[source >= 0]] = flat[source >= 0]
        return theta

    def mean(self, flat: np.ndarray) -> np.ndarray:
        """μ, unit-free, by series and row."""
        return recursion.conditional_mean(flat, self.structure, self.data)[:, -len(self.ones) :]

    @property
    def x(self) -> np.ndarray:
        return self.data.x[:, -len(self.ones) :]

    def normal_scores(self, flat: np.ndarray) -> np.ndarray:
        return likelihood.margins(flat, self.structure, self.x.copy(), self.mean(flat).copy())[0]

    def rows(self, flat: np.ndarray) -> np.ndarray:
        """Each row's log density of ln x."""
        return likelihood.log_likelihood(flat, self.structure, self.data, self.ones, NO_GRADIENT)

    def score(self, theta: np.ndarray, flat: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The sum of `rows` and its gradient in θ. `flat` overrides the distribution that θ implies."""
        flat = self.flat(theta) if flat is None else flat
        gradient = np.empty(len(flat))
        value = likelihood.log_likelihood(flat, self.structure, self.data, self.ones, gradient).sum()
        return value, coordinates.pull_back_expand(theta, gradient, self.structure, self.coordinates)

    def pull_back(self, u: np.ndarray, theta: np.ndarray, d_theta: np.ndarray) -> np.ndarray:
        """A gradient in θ as one in u."""
        return coordinates.pull_back_constrain(u, theta, d_theta, 0.0, self.structure, self.coordinates)

    @property
    def arguments(self) -> tuple[Structure, coordinates.Coordinates, PriorTable, Series, np.ndarray]:
        """The model and its data, as the posterior's kernels take them."""
        return self.structure, self.coordinates, self.table, self.data, self.ones

    def log_posterior(self, u: np.ndarray, jacobian: float = 0.0) -> tuple[float, np.ndarray]:
        """Up to a constant, with its gradient. With `jacobian` 1 it is a density in u."""
        return posterior.log_posterior(u, *self.arguments, jacobian)
