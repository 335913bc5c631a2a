"""Parameter vectors and the history that they run on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from vmem_bayes.data.observations import Observations
from vmem_bayes.data.scaled import ScaledData
from vmem_bayes.kernels import likelihood, paths, recursion
from vmem_bayes.kernels.arrays import ZERO_SLOT, Series
from vmem_bayes.parameters.objective import NO_GRADIENT, arranged
from vmem_bayes.parameters.table import ParameterTable


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One flat vector for a point result and many for a posterior. `sample` may run past the layout's."""

    layout: ParameterTable
    flats: np.ndarray
    sample: ScaledData

    @cached_property
    def data(self) -> Series:
        return arranged(self.sample, self.layout.structure)

    def extended(self, new: Observations) -> "Forecaster":
        return replace(self, sample=self.sample.extended(new))

    def thinned(self, most: int) -> "Forecaster":
        """With at most `most` parameter vectors, evenly spaced."""
        kept = np.linspace(0, len(self.flats) - 1, min(most, len(self.flats))).round().astype(int)
        return replace(self, flats=self.flats[kept])

    def means(self, first: int = 0) -> Iterator[np.ndarray]:
        """Unit-free μ from row `first` on, by series and row, for each parameter vector in turn."""
        n = len(self.sample.rows) - first
        for flat in self.flats:
            yield recursion.conditional_mean(flat, self.layout.structure, self.data)[:, -n:]

    def observed(self, first: int = 0) -> np.ndarray:
        """Unit-free x, laid out like `means`."""
        return self.data.x[:, first - len(self.sample.rows) :].copy()

    @cached_property
    def residual_pool(self) -> np.ndarray:
        """The rows that stand in for a distribution where there is none, scaled to mean 1 as ε must be."""
        if self.layout.parametric:
            return np.empty((0, len(self.layout.names)))
        residuals = (self.observed() / next(self.means())).T[: len(self.layout.sample.rows)]
        return np.ascontiguousarray(residuals / residuals.mean(axis=0))

    def positive_quantiles(self, series: int, levels: np.ndarray) -> np.ndarray:
        """Quantiles of one series' innovation given that it is positive, at the mean of the parameters."""
        shape = self.flats.mean(axis=0)[self.layout.positions.shapes[series]]
        unit_mean = paths.quantiles(special.ndtri(levels), self.layout.structure.marginals[series], shape)
        return unit_mean / (1 - shape[ZERO_SLOT])

    def innovations(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """n rows of ε at the mean of the parameters: the paths of a process whose μ is always 1."""
        st, flat, at = self.layout.structure, self.flats.mean(axis=0), self.layout.positions
        flat[at.omega], flat[at.dynamics], flat[at.delta] = 1, 0, 0
        signs, start = np.zeros((1, 1, n, 1, st.n_series)), np.zeros(1, np.int64)
        x, _, _ = paths.simulated_paths(rng, flat[None], st, self.data, start, signs, self.residual_pool, n)
        return x[0, 0, :, 0]


def joint_density(layout: ParameterTable, flat: np.ndarray, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The log density of each column of ln x given μ. It is −inf where μ is not positive."""
    rows, possible = np.empty(x.shape[1]), mu > 0
    mu = np.ascontiguousarray(np.where(possible, mu, 1.0))
    likelihood.log_density(flat, layout.structure, x, mu, np.ones(len(rows)), rows, NO_GRADIENT)
    return np.where(possible.all(axis=0) & ~np.isnan(rows), rows, -np.inf)


def marginal_laws(
    layout: ParameterTable, flat: np.ndarray, x: np.ndarray, mu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each series alone, the log density of ln x and P(X ≤ x)."""
    possible, zero = mu > 0, flat[layout.positions.shapes[:, ZERO_SLOT], None]
    z, density = likelihood.margins(
        flat, layout.structure, x, np.ascontiguousarray(np.where(possible, mu, 1.0))
    )
    density = np.where(x > 0, density + np.log1p(-zero), special.xlogy(1, zero))
    below = np.where(x > 0, zero + (1 - zero) * special.ndtr(z), zero)
    return np.where(possible, density, -np.inf), np.where(possible, below, 1.0)


def randomised(below: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The probability integral transform, spread evenly over the mass at zero."""
    return np.where(x > 0, below, below * rng.random(x.shape))
