"""The law of the innovations: marginals joined by a copula, or the sample's own residuals drawn again.

Methods take one flat vector. Data run by series and row, and densities are those of ln x.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
from scipy import special

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.zeros import check_zeros
from vmem_bayes.errors import SpecError
from vmem_bayes.kernels import density, innovations, likelihood
from vmem_bayes.parts.blocks import Block
from vmem_bayes.parts.choices import marginal_names
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.marginals import MARGINALS, ZERO_SLOT, marginal_blocks

if TYPE_CHECKING:
    from vmem_bayes.parameters.layout import ParameterLayout

NO_GRADIENT = np.empty(0)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(28)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_FAR_OUT = 8.0
_GRID = np.linspace(-7, 7, 281)
"""Normal scores over which a conditional density is summed."""


class Law(Protocol):
    name: ClassVar[str]
    """Its name in saved files."""
    marginals: Sequence[str]
    copula: str
    """The parts that the kernels are told of."""
    layout: "ParameterLayout"

    def __init__(self, layout: "ParameterLayout") -> None: ...

    @property
    def marginal_blocks(self) -> list[Block]: ...

    @property
    def copula_blocks(self) -> list[Block]: ...

    def check(self, rows: Observations) -> None:
        """Refuse rows that it cannot produce."""

    def residuals(self, flat: np.ndarray) -> np.ndarray:
        """The rows that simulation draws ε from. With none, it draws from the marginals and the copula."""

    def draw(self, flat: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """n draws of ε, by series."""

    def joint_density(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Each row's log density, which is −inf where μ is not positive."""

    def each_series(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each series alone, the log density and P(X ≤ x)."""

    def positive_quantiles(self, flat: np.ndarray, series: int, levels: np.ndarray) -> np.ndarray:
        """Quantiles of one series' innovation, given that it is positive."""

    def zero_shares(self, flat: np.ndarray) -> np.ndarray:
        """Each series' probability of an exact zero."""

    def quantiles(self, flat: np.ndarray, level: float) -> np.ndarray:
        """One quantile of each series' innovation, zeros included."""
        zeros = self.zero_shares(flat)
        among_positive = (level - zeros) / (1 - zeros)
        return np.array(
            [
                self.positive_quantiles(flat, i, np.array([q]))[0] if q > 0 else 0.0
                for i, q in enumerate(among_positive)
            ]
        )

    def standard_deviations(self, flat: np.ndarray) -> np.ndarray: ...

    def expected_given(self, flat: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """E[ε_i | ε_j = shocks[j]], by i and j. The diagonal is not used."""


class CopulaLaw(Law):
    name = "copula"

    def __init__(self, layout: "ParameterLayout") -> None:
        self.layout = layout
        self.marginals = marginal_names(layout.definition.spec.marginals, len(layout.names))
        self.copula = layout.definition.spec.copula

    @cached_property
    def marginal_blocks(self) -> list[Block]:
        return marginal_blocks(self.marginals, self.layout.names)

    @cached_property
    def copula_blocks(self) -> list[Block]:
        return COPULAS[self.copula].blocks(self.layout.names)

    def check(self, rows: Observations) -> None:
        check_zeros(rows, self.marginals, [MARGINALS[name].zeros for name in self.marginals])

    def residuals(self, flat: np.ndarray) -> np.ndarray:
        return np.empty((0, len(self.marginals)))

    def draw(self, flat: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        return innovations.draw(rng, flat, self.layout.structure, n)

    def joint_density(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
        possible = mu > 0
        pointwise = np.empty(x.shape[1])
        usable_mu = np.ascontiguousarray(np.where(possible, mu, 1.0))
        weights = np.ones(len(pointwise))
        density.log_density(flat, self.layout.structure, x, usable_mu, weights, pointwise, NO_GRADIENT)
        return np.where(possible.all(axis=0) & ~np.isnan(pointwise), pointwise, -np.inf)

    def each_series(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        possible = mu > 0
        zero_prob = self.layout.shapes(flat)[:, ZERO_SLOT, None]
        usable_mu = np.ascontiguousarray(np.where(possible, mu, 1.0))
        z, values = density.each_series(flat, self.layout.structure, x, usable_mu)
        values = np.where(x > 0, values + np.log1p(-zero_prob), special.xlogy(1, zero_prob))
        below = np.where(x > 0, zero_prob + (1 - zero_prob) * special.ndtr(z), zero_prob)
        missing = np.where(np.isnan(x), np.nan, 0.0)
        return np.where(possible, values, -np.inf) + missing, np.where(possible, below, 1.0) + missing

    def at_scores(self, flat: np.ndarray, series: int, z: np.ndarray) -> np.ndarray:
        """The unit-mean values of one series' positive part that have these normal scores."""
        code = self.layout.structure.marginals[series]
        return innovations.quantiles(np.ravel(z).copy(), code, self.layout.shapes(flat)[series]).reshape(
            z.shape
        )

    def tail_indices(self, flat: np.ndarray) -> np.ndarray:
        """For the left tail and the right, by series: the power of ε at which its density falls far out."""
        far = np.tile(np.exp([-_FAR_OUT - 1, -_FAR_OUT, _FAR_OUT, _FAR_OUT + 1]), (len(self.marginals), 1))
        values = density.each_series(flat, self.layout.structure, far, np.ones(far.shape))[1]
        with np.errstate(invalid="ignore"):  # A thin tail has no density left there.
            return np.nan_to_num([values[:, 1] - values[:, 0], values[:, 2] - values[:, 3]], nan=np.inf)

    def stratified(self, flat: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """n draws of a positive ε by series, moved so that each series has one in every n-th of its
        distribution.
        """
        ranks = innovations.draw_scores(rng, flat, self.layout.structure, n).argsort(axis=1).argsort(axis=1)
        grid = special.ndtri((np.arange(n) + 0.5) / n)
        grid /= grid.std()  # The midpoints alone leave a little of the variance out.
        return np.array([self.at_scores(flat, i, grid)[order] for i, order in enumerate(ranks)])

    def positive_quantiles(self, flat: np.ndarray, series: int, levels: np.ndarray) -> np.ndarray:
        zero_prob = self.layout.shapes(flat)[series, ZERO_SLOT]
        return self.at_scores(flat, series, special.ndtri(levels)) / (1 - zero_prob)

    def zero_shares(self, flat: np.ndarray) -> np.ndarray:
        return self.layout.shapes(flat)[:, ZERO_SLOT]

    def standard_deviations(self, flat: np.ndarray) -> np.ndarray:
        squares = [_WEIGHTS @ self.at_scores(flat, i, _NODES) ** 2 for i in range(len(self.marginals))]
        return np.sqrt(np.array(squares) / (1 - self.layout.shapes(flat)[:, ZERO_SLOT]) - 1)

    def expected_given(self, flat: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        k = len(shocks)
        if self.copula == "independent":
            return np.ones((k, k))
        given = density.each_series(flat, self.layout.structure, shocks[:, None].copy(), np.ones((k, 1)))[0][
            :, 0
        ]
        scores = COPULAS[self.copula].conditional_scores(self.layout.unpack(flat), given, _NODES)
        if scores is None:
            return np.array([[self._integrated(flat, i, j, shocks[j]) for j in range(k)] for i in range(k)])
        return np.array([self.at_scores(flat, i, scores[i]) @ _WEIGHTS for i in range(k)])

    def _integrated(self, flat: np.ndarray, i: int, j: int, shock: float) -> float:
        """E[ε_i | ε_j = shock] from the density of the pair, with the other series missing."""
        values = self.at_scores(flat, i, _GRID)
        x = np.full((len(self.marginals), len(_GRID)), np.nan)
        x[j] = shock
        x[i] = values / (1 - self.layout.shapes(flat)[i, ZERO_SLOT])
        ones = np.ones(x.shape)
        log_weights = self.joint_density(flat, x, ones) - self.each_series(flat, x, ones)[0][i] - _GRID**2 / 2
        return float(special.softmax(log_weights) @ values)


class ResampledLaw(Law):
    """GMM's law. It has no parameters and no density."""

    name = "resampled"

    def __init__(self, layout: "ParameterLayout") -> None:
        self.layout = layout
        self.marginals = ("gamma",) * len(layout.names)  # The kernels need codes, though they never use them.
        self.copula = "independent"

    @property
    def marginal_blocks(self) -> list[Block]:
        return []

    @property
    def copula_blocks(self) -> list[Block]:
        return []

    def check(self, rows: Observations) -> None:
        """Residuals can be anything."""

    def zero_shares(self, flat: np.ndarray) -> np.ndarray:
        return np.mean(self.layout.data.x == 0, axis=1)

    def residuals(self, flat: np.ndarray) -> np.ndarray:
        """The training data's residuals, scaled to mean 1 as ε must be."""
        data = self.layout.data
        residuals = (data.x / likelihood.conditional_mean(flat, self.layout.structure, data)).T
        return np.ascontiguousarray(residuals / residuals.mean(axis=0))

    def draw(self, flat: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.residuals(flat), n).T

    def joint_density(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
        return np.full(x.shape[1], np.nan)

    def each_series(self, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ordered = np.sort(self.residuals(flat).T)
        eps = np.divide(x, mu, out=np.full(x.shape, np.inf), where=mu > 0)
        counts = [
            np.searchsorted(residuals, values, side="right")
            for residuals, values in zip(ordered, eps, strict=True)
        ]
        return np.full(x.shape, np.nan), np.array(counts) / ordered.shape[1]

    def positive_quantiles(self, flat: np.ndarray, series: int, levels: np.ndarray) -> np.ndarray:
        raise SpecError("A GMM fit has no marginal distributions to draw quantiles from.")

    def standard_deviations(self, flat: np.ndarray) -> np.ndarray:
        return self.residuals(flat).std(axis=0)

    def expected_given(self, flat: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """With no copula, the linear projection."""
        covariance = np.atleast_2d(np.cov(self.residuals(flat).T))
        return 1 + covariance / np.diag(covariance) * (shocks - 1)


LAWS: dict[str, type[Law]] = {law.name: law for law in (CopulaLaw, ResampledLaw)}
