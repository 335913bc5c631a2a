"""The linear mean of Cipollini, Engle and Gallo, section 2:

    μ_t = ω + Σ_l (α_l x_{t−l} + γ_l x⁽⁻⁾_{t−l} + β_l μ_{t−l}) + δ z_t.

Its *impacts* are α_l + β_l + γ_l E[s], which carry E[x] from one row to later ones. With A = I − Σ impacts,
the long-run mean solves A · mean = ω + δ E[z]. That mean is what is estimated, and ω is derived from it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.signs import warn_of_lopsided_signs
from vmem_bayes.errors import SpecError
from vmem_bayes.parts import companion_matrix, linear_tuning
from vmem_bayes.parts.blocks import At, Block, Parameter, by_series, where
from vmem_bayes.parts.choices import marginal_names, ordered
from vmem_bayes.parts.priors import FLAT, Prior, lognormal, normal
from vmem_bayes.parts.protocols import Arrays, JointCoordinates, Mean
from vmem_bayes.parts.spec import LABELS, TERMS, Spec, masks
from vmem_bayes.support.limits import check_limit

_PRIORS = {
    "alpha": normal(0.25, 0.25),
    "alpha_later": normal(0.0, 0.2),
    "alpha_cross": normal(0.0, 0.1),
    "gamma": normal(0.0, 0.15),
    "gamma_later": normal(0.0, 0.15),
    "gamma_cross": normal(0.0, 0.1),
    "beta": normal(0.65, 0.25),
    "beta_later": normal(0.0, 0.2),
    "beta_cross": normal(0.0, 0.1),
}
_COEFFICIENTS = {
    group: Parameter(group, prior, awkward=group == "beta_cross") for group, prior in _PRIORS.items()
}
_DELTA = Parameter("delta", normal(0.0, 0.25))
_LONG_RUN_MEAN = Parameter("mean", lognormal(1.0, 0.5), start=1.0, lower=0.0, tested=False)
_RECURSIONS: dict[str, tuple[str, ...]] = {"alpha + beta + gamma E[s]": TERMS, "beta": ("beta",)}
"""The terms that carry E[x] forward, and the one that carries μ forward. Both recursions must be stable."""
_FADE_WITH_CROSS_BETA = (2.0, 3.0)

# Own effects by lag.
_PLAIN_START = {"alpha": [0.15], "beta": [0.75]}
_PAPERS_START = {"alpha": [0.35, -0.2], "beta": [0.82]}
_CAUTIOUS_START = {"alpha": [0.05], "beta": [0.3]}


def _coefficient(term: str, lag: int, equation: int, regressor: int) -> Parameter:
    if equation != regressor:
        return _COEFFICIENTS[f"{term}_cross"]
    return _COEFFICIENTS[f"{term}_later" if lag > 0 else term]


class LinearMean(Mean):
    kernels = "vmem_bayes.kernels.means.linear"
    spec_type = Spec
    labels: ClassVar = {label: Spec.from_label(label) for label in LABELS}
    methods = ("ml", "map", "concentrated", "pseudo", "gmm")
    joint_priors: ClassVar = {"stability": Prior("Fade", (1.0,))}
    nested = (("alpha_cross", "gamma_cross", "beta_cross"),)
    rugged = "beta_cross"
    false_wall = "the spectral radius of beta is 1"
    cross_blocks = ("alpha", "gamma", "beta")
    lag_blocks = ("alpha", "beta")
    linear_in = "levels"

    @classmethod
    def resolve(cls, spec: Spec, rows: Observations, from_label: bool) -> Spec:
        k = len(rows.names)
        terms: dict[str, Any] = {
            term: [ordered(term, lag, rows.names) for lag in getattr(spec, term)] for term in TERMS
        }
        if from_label and rows.sign_kind is None:
            terms["gamma"] = ()
        spec = replace(spec, **terms)
        check_limit("series × lags", k * max(map(len, terms.values())), "Use fewer lags.")
        has = {term: masks(spec, term, k).any() for term in TERMS}
        if has["gamma"] and rows.sign_kind is None:
            raise SpecError("The gamma term needs signs. Pass returns= or signs=, or use Spec(gamma=()).")
        if has["beta"] and not (has["alpha"] or has["gamma"]):
            raise SpecError("Without alpha or gamma, μ never moves and beta means nothing. Use beta=() too.")
        return spec

    @cached_property
    def _k(self) -> int:
        return len(self.training.rows.names)

    @cached_property
    def _masks(self) -> dict[str, np.ndarray]:
        """Of the terms that have any lags."""
        return {term: masks(self.spec, term, self._k) for term in TERMS if getattr(self.spec, term)}

    def blocks(self) -> list[Block]:
        rows = self.training.rows
        level = self.training.level
        blocks = []
        for term, mask in self._masks.items():
            coords = {f"{term}_lag": range(1, len(mask) + 1), "equation": rows.names, "regressor": rows.names}
            free = where(mask, lambda *at, term=term: _coefficient(term, *at))
            blocks.append(Block(term, coords, free, units=level[:, None] / level))
        if rows.exog_names:
            free = where(np.ones((self._k, len(rows.exog_names))), _DELTA)
            coords = {"equation": rows.names, "exog": rows.exog_names}
            blocks.append(Block("delta", coords, free, units=level[:, None] / self.training.exog_sd))
        return [
            *blocks,
            by_series("omega", rows.names, Parameter("omega", FLAT), kind="derived"),
            by_series("mean", rows.names, _LONG_RUN_MEAN, units=level, kind="joint", saved_as="omega"),
            Block("start", {"series": rows.names}, {}, restricted=1.0, kind="hidden"),
        ]

    def describe(self) -> str:
        """The paper's label where there is one, and otherwise the terms."""
        spec = self.spec
        for label, labelled in self.labels.items():
            if spec in (labelled, replace(labelled, gamma=())):
                return label
        terms = [
            f"{term} {'/'.join(lag if isinstance(lag, str) else 'masked' for lag in getattr(spec, term))}"
            for term in self._masks
        ]
        words = [*(terms or ["constant mean"]), f"{spec.copula} copula"]
        if spec.marginals != "gamma":
            words.append("/".join(dict.fromkeys(marginal_names(spec.marginals, self._k))))
        return ", ".join(words)

    def uses_returns(self) -> bool:
        return bool(masks(self.spec, "gamma", self._k).any())

    def check_data(self, negative_share: str) -> None:
        rows = self.training.rows
        if rows.sign_kind and self.uses_returns():
            warn_of_lopsided_signs(rows.moves, rows.sign_kind, negative_share)

    def memory(self) -> int:
        return max(1, *(len(getattr(self.spec, term)) for term in TERMS))

    def counts(self) -> Sequence[int]:
        return [*(len(getattr(self.spec, term)) for term in TERMS), len(self.training.rows.exog_names)]

    def constants(self) -> np.ndarray:
        return self.training.mean_sign

    def _share(self, term: str) -> Any:
        """The expectation of what a term multiplies, over that of x."""
        return self.training.mean_sign if term == "gamma" else 1.0

    def complement(self, arrays: Arrays, terms: Sequence[str] = TERMS) -> Any:
        """A, or with β alone the paper's B."""
        total = sum(arrays[term].sum(axis=-3) * self._share(term) for term in terms if term in arrays)
        return np.eye(self._k) - total

    def _impacts(self, arrays: Arrays, terms: Sequence[str]) -> np.ndarray:
        """By lag, equation and regressor."""
        impacts = np.zeros((self.memory(), self._k, self._k))
        for term in terms:
            if term in arrays:
                impacts[: len(arrays[term])] += arrays[term] * self._share(term)
        return impacts

    def _from_regressors(self, arrays: Arrays) -> Any:
        """δ E[z]. The kernels' regressors are centred, so their constant includes it."""
        return (arrays["delta"] * self.training.exog_mean).sum(axis=-1) if "delta" in arrays else 0.0

    def derived(self, arrays: Arrays) -> Arrays:
        constant = (arrays["mean"][..., None, :] * self.complement(arrays)).sum(axis=-1)
        return {"omega": constant - self._from_regressors(arrays)}

    def to_kernels(self, arrays: Arrays) -> Arrays:
        return arrays | {"mean": arrays["omega"] + self._from_regressors(arrays)}

    def from_kernels(self, unit_free: Arrays) -> Arrays:
        constant = unit_free["mean"]
        return unit_free | {"mean": np.linalg.solve(self.complement(unit_free), constant[..., None])[..., 0]}

    def total_impact(self, unit_free: Arrays) -> np.ndarray:
        return np.eye(self._k) - self.complement(unit_free)

    def at_rest(self, unit_free: Arrays) -> Arrays:
        return unit_free | {"start": self.from_kernels(unit_free)["mean"]}

    def objection(self, unit_free: Arrays) -> str | None:
        for what, terms in _RECURSIONS.items():
            if (
                radius := companion_matrix.radius(self._impacts(unit_free, terms))
            ) >= companion_matrix.LARGEST_RADIUS:
                return f"The spectral radius of {what} is {radius:.6g}. It must be below 1."
        mean = self.from_kernels(unit_free)["mean"] * self.training.level
        if mean.min() <= 0:
            name = self.training.rows.names[mean.argmin()]
            return f"The long-run mean of {name!r} is {mean.min():.4g}, not positive."
        return None

    @cached_property
    def _has_cross_beta(self) -> bool:
        return bool((masks(self.spec, "beta", self._k) & ~np.eye(self._k, dtype=bool)).any())

    def joint_numbers(self, priors: Mapping[str, Prior] | None) -> Sequence[float]:
        """The powers of the fade toward a unit root, for E[x] and for μ."""
        strength = 0.0 if priors is None else priors["stability"].numbers[0]
        powers = _FADE_WITH_CROSS_BETA if self._has_cross_beta else (1.0, 0.0)
        return [strength * power for power in powers]

    def joint_coordinates(
        self, unbounded: Collection[tuple[str, At]], means_are_free: bool, for_sampling: bool
    ) -> JointCoordinates:
        if not for_sampling:
            return linear_tuning.for_optimiser(self._k)
        x = self.training.rows.values / self.training.scale
        return linear_tuning.for_sampler(x, self._masks, unbounded, means_are_free)

    def starts(self) -> list[list[Arrays]]:
        """A MEM(1,1) and, with a second lag, the paper's pattern with its negative α₂.

        Then ever weaker dynamics.
        """
        has_later_lags = np.diagonal(masks(self.spec, "alpha", self._k)[1:], axis1=1, axis2=2).any()
        tiers: list[list[Any]] = [
            [_PLAIN_START, _PAPERS_START] if has_later_lags else [_PLAIN_START],
            [_CAUTIOUS_START],
            [{}],
        ]
        return [[self._diagonal(own_effects) for own_effects in tier] for tier in tiers]

    def _diagonal(self, own_effects: Mapping[str, Sequence[float]]) -> Arrays:
        arrays = {term: np.zeros(mask.shape) for term, mask in self._masks.items()}
        for term, matrices in arrays.items():
            for matrix, effect in zip(matrices, own_effects.get(term, ()), strict=False):
                np.fill_diagonal(matrix, effect)
        return arrays

    def scattered(self, offsets: Arrays) -> Arrays:
        """What β gains α gives up, so that persistence stays as it is."""
        alpha = np.zeros(masks(self.spec, "alpha", self._k).shape)
        shared_lags = min(len(alpha), len(offsets["beta"]))
        alpha[:shared_lags] = -offsets["beta"][:shared_lags]
        return {"beta": offsets["beta"], "alpha": alpha}

    def walls(self, unit_free: Arrays) -> dict[str, float]:
        return {
            f"the spectral radius of {what} is 1": 1
            - companion_matrix.radius(self._impacts(unit_free, terms))
            for what, terms in _RECURSIONS.items()
        }

    def barrier(self, unit_free: Arrays) -> tuple[float, Arrays]:
        value = 0.0
        gradient = {term: np.zeros(mask.shape) for term, mask in self._masks.items()}
        for terms in _RECURSIONS.values():
            if lags := max(len(getattr(self.spec, term)) for term in terms):
                height, d_impacts = companion_matrix.barrier(self._impacts(unit_free, terms)[:lags])
                value += height
                for term in gradient.keys() & terms:
                    gradient[term] += self._share(term) * d_impacts[: len(gradient[term])]
        return value, gradient

    def target_influence(self, unit_free: Arrays, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """A⁻¹ (B v_t + C x̃_t) of the paper's appendix, with v = x − μ, C = Σ γ and x̃ = x⁽⁻⁾ − E[s] x.

        Their outer product estimates the variance of x̃ from the data. The paper's closed form for it leaves
        out the mean of ε.
        """
        terms = self.complement(unit_free, ["beta"]) @ (x - mu)
        if "gamma" in unit_free:
            surprise = (self.training.signs - self.training.mean_sign).T * x
            terms += unit_free["gamma"].sum(axis=0) @ surprise
        return np.linalg.solve(self.complement(unit_free), terms - terms.mean(axis=1, keepdims=True))
