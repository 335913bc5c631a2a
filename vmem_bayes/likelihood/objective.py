"""A model's likelihood and prior, bound to its data: what estimators and samplers work on."""

import itertools
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from vmem_bayes.kernels import coordinates, density, likelihood, posterior, prior
from vmem_bayes.kernels.arrays import NOWHERE, NUMBER, VECTOR, KernelData, Structure
from vmem_bayes.kernels.coordinates import Coordinates
from vmem_bayes.kernels.jit import bound
from vmem_bayes.kernels.prior import PriorTable
from vmem_bayes.likelihood import long_samples
from vmem_bayes.likelihood.laws import NO_GRADIENT
from vmem_bayes.parameters.layout import ParameterLayout, Picker
from vmem_bayes.parameters.priors import as_arrays, bounds, prior_of
from vmem_bayes.parts.priors import FLAT, Prior
from vmem_bayes.parts.protocols import Arrays


class Objective:
    """Densities as functions of the free parameters θ, or of their unconstrained coordinates u.

    `priors` replace the defaults, and None makes them all flat. With `targeting` the mean's joint block is
    held at the sample's means, and is not part of θ. With `for_sampling`, the coordinates suit a sampler.
    """

    def __init__(
        self,
        layout: ParameterLayout,
        targeting: bool,
        priors: Mapping[str, Prior] | None,
        for_sampling: bool = False,
    ) -> None:
        self.layout = layout
        self.targeting = targeting
        self.priors = priors
        self.structure = layout.structure
        self.data = layout.data
        self.ones = np.ones(len(layout.training.rows))
        self._is_long = len(self.ones) >= long_samples.FEWEST_ROWS

        joint = layout.block_of_kind("joint")
        self.entries = [entry for entry in layout.entries if not (targeting and entry.name == joint)]
        self.groups = np.array([entry.group for entry in self.entries], dtype=str)
        self.is_joint = self._in_block(joint)
        self.is_correlation = self._in_block(layout.block_of_kind("correlation"))
        self.positions = np.array([layout.position(entry) for entry in self.entries], dtype=np.int64)

        chosen = [FLAT if priors is None else prior_of(layout, entry, priors) for entry in self.entries]
        self.coordinates = self._coordinates(chosen, for_sampling)
        self.prior_table = self._prior_table(chosen)

    def _in_block(self, name: str | None) -> np.ndarray:
        return np.array([entry.name == name for entry in self.entries], dtype=bool)

    def _coordinates(self, priors: list[Prior], for_sampling: bool) -> Coordinates:
        fixed = self.layout.blank()
        source = np.full(len(fixed), NOWHERE, dtype=np.int64)
        source[self.positions] = np.arange(len(self.entries))
        correlations = np.flatnonzero(self.is_correlation)
        for e in correlations:
            entry = self.entries[e]
            source[self.layout.positions[entry.name].T[entry.at]] = e
        limits = [bounds(entry, chosen) for entry, chosen in zip(self.entries, priors, strict=True)]
        lower, upper = np.array(limits).reshape(-1, 2).T.copy()
        # Where part of a block is held, each of its other entries has a coordinate of its own.
        partly_held = {block.kind for block in self.layout.blocks.values() if block.held}
        is_transformed = self.is_joint & ("joint" not in partly_held)
        keys = [(entry.name, entry.at) for entry in self.entries]
        unbounded = set(itertools.compress(keys, np.isinf(lower) & np.isinf(upper)))
        of_the_mean = self.layout.mean.joint_coordinates(unbounded, is_transformed.any(), for_sampling)
        is_transformed |= np.array([key in of_the_mean.entries for key in keys], dtype=bool)
        upper = np.minimum(upper, [of_the_mean.upper.get(key, np.inf) for key in keys])
        joint = self.positions[is_transformed]
        all_free = len(correlations) > 0 and "correlation" not in partly_held
        first_correlation = int(correlations[0]) if all_free else NOWHERE
        free = np.flatnonzero(source != NOWHERE)
        return Coordinates(source, free, fixed, lower, upper, joint, of_the_mean.tuning, first_correlation)

    def _prior_table(self, priors: list[Prior]) -> PriorTable:
        lkj = next((one.numbers[0] for one in priors if one.family == "LKJ"), 1.0)
        mean = self.layout.mean
        defaults = {**mean.joint_priors, **self.layout.learnt_priors}
        joint = mean.joint_numbers(None if self.priors is None else {**defaults, **self.priors})
        return PriorTable(*as_arrays(priors), float(lkj), np.array(joint, dtype=float))

    def constrain(self, u: np.ndarray) -> np.ndarray:
        return coordinates.constrain(u, self.structure, self.coordinates)[0]

    def unconstrain(self, theta: np.ndarray) -> np.ndarray:
        return coordinates.unconstrain(theta, self.structure, self.coordinates)

    def flat(self, theta: np.ndarray) -> np.ndarray:
        return coordinates.expand(theta, self.structure, self.coordinates)

    def theta(self, flat: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        estimated = self.layout.mean.from_kernels(self.layout.unpack(flat))
        return self.layout.pack(estimated, flat)[self.positions]

    def blocks(self, theta: np.ndarray) -> Arrays:
        """θ as named, unit-free arrays."""
        free = self.coordinates.free
        gathered = self.coordinates.fixed.copy()
        gathered[free] = theta[self.coordinates.source[free]]
        return self.layout.unpack(gathered)

    @cached_property
    def _pick_reported(self) -> Picker:
        return Picker(self.layout.reported_entries)

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """The rows of a summary at θ."""
        return self._pick_reported(self.layout.in_data_units(self.blocks(theta)))

    def mean(self, flat: np.ndarray) -> np.ndarray:
        """μ, unit-free, by series and row."""
        return likelihood.conditional_mean(flat, self.structure, self.data)

    def each_series(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores and the marginal log densities of ln x, by series and row."""
        return density.each_series(flat, self.structure, self.data.x, self.mean(flat))

    def normal_scores(self, flat: np.ndarray) -> np.ndarray:
        return self.each_series(flat)[0]

    def _log_likelihood(self, flat: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        function = long_samples.log_likelihood if self._is_long else likelihood.log_likelihood
        return function(flat, self.structure, self.data, self.ones, gradient)

    def pointwise(self, flat: np.ndarray) -> np.ndarray:
        """Each row's log density of ln x."""
        return self._log_likelihood(flat, NO_GRADIENT)

    def score(self, theta: np.ndarray, flat: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The sum of `pointwise` and its gradient in θ. `flat` overrides the distribution that θ implies."""
        flat = self.flat(theta) if flat is None else flat
        gradient = np.empty(len(flat))
        value = self._log_likelihood(flat, gradient).sum()
        return value, self.pull_back_flat(theta, gradient)

    def pull_back_flat(self, theta: np.ndarray, d_flat: np.ndarray) -> np.ndarray:
        """A gradient in the flat vector as one in θ."""
        return coordinates.pull_back_expand(theta, d_flat, self.structure, self.coordinates)

    def pull_back(self, u: np.ndarray, theta: np.ndarray, d_theta: np.ndarray) -> np.ndarray:
        """A gradient in θ as one in u."""
        return coordinates.pull_back_constrain(u, theta, d_theta, 0.0, self.structure, self.coordinates)

    def log_prior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return prior.log_prior(theta, self.structure, self.coordinates, self.prior_table)

    def separate_prior_gradient(self, theta: np.ndarray) -> np.ndarray:
        """Without the terms that join parameters."""
        families, numbers, *_ = self.prior_table
        return prior.log_densities(families, numbers, theta)[1]

    @property
    def labels(self) -> list[str]:
        return [self.layout.label(entry) for entry in self.entries]

    @property
    def arguments(self) -> tuple[Structure, Coordinates, PriorTable, KernelData, np.ndarray]:
        """The model and its data, as the posterior's kernels take them."""
        return self.structure, self.coordinates, self.prior_table, self.data, self.ones

    @cached_property
    def _posterior_kernel(self) -> Callable[..., tuple[float, np.ndarray]]:
        return bound(posterior.log_posterior_of, self.arguments, posterior.CONSTANTS, VECTOR, NUMBER)

    def __getstate__(self) -> dict[str, object]:
        """The bound kernel holds addresses, which mean nothing to a copy."""
        return {name: value for name, value in vars(self).items() if name != "_posterior_kernel"}

    def log_posterior(self, u: np.ndarray, jacobian: float = 0.0) -> tuple[float, np.ndarray]:
        """Up to a constant, with its gradient. With `jacobian` 1 it is a density in u."""
        u = np.ascontiguousarray(u, float)
        if not self._is_long:
            return self._posterior_kernel(u, jacobian)
        constants = self.structure, self.coordinates
        theta, log_jacobian = coordinates.constrain(u, *constants)
        d_flat = np.empty(len(self.coordinates.fixed))
        log_lik = self._log_likelihood(self.flat(theta), d_flat).sum()
        return posterior.with_prior(
            log_lik, d_flat, u, theta, log_jacobian, jacobian, *constants, self.prior_table
        )
