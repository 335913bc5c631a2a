"""Paths from any origins, in unit-free terms: simulated ones, and noiseless ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vmem_bayes.errors import NegativeMeanWarning, SpecError, warn
from vmem_bayes.forecasting.forecaster import Forecaster, evenly_spaced
from vmem_bayes.forecasting.shocks import PastShocks, Shocks, draw_shocks, past_shocks
from vmem_bayes.kernels import paths
from vmem_bayes.kernels.arrays import KernelData
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.support.limits import check_limit

_STEPS_AT_ONCE = 11


class Paths(NamedTuple):
    """Arrays by parameter vector, origin, path, step and series."""

    x: np.ndarray
    mu: np.ndarray
    vectors: np.ndarray
    """The position of each parameter vector among those that set out."""
    status: np.ndarray
    """By parameter vector, origin and path."""

    @property
    def has_failed(self) -> np.ndarray:
        """By parameter vector, whether any of its paths could not keep the mean positive."""
        return (self.status == paths.FAILED).any(axis=(1, 2))


@dataclass(frozen=True)
class InitialStates:
    """All that paths need in order to set out."""

    layout: ParameterLayout
    flats: np.ndarray
    states: np.ndarray
    """By parameter vector and origin."""
    exog: np.ndarray
    """The regressors by column, as far as any path goes."""
    origins: np.ndarray
    """Each origin's first column of `exog`."""
    typical: np.ndarray
    """The parameter vector whose past residuals stand for those of all."""

    @classmethod
    def from_the_end(cls, forecaster: Forecaster, later_regressors: np.ndarray) -> "InitialStates":
        """From the last row. `later_regressors` are by row, and follow it."""
        states = forecaster.next_states(later_regressors[0])
        exog = np.ascontiguousarray(later_regressors.T)
        return cls(
            forecaster.layout,
            forecaster.flats,
            states[:, None],
            exog,
            np.zeros(1, np.int64),
            forecaster.typical,
        )

    @classmethod
    def of(cls, forecaster: Forecaster, origins: np.ndarray, later_regressors: np.ndarray) -> "InitialStates":
        """From these numbers of known rows. `later_regressors` are by row, and follow the history's."""
        exog = np.ascontiguousarray(np.hstack([forecaster.data.exog, later_regressors.T]))
        data = forecaster.data._replace(exog=exog)
        states = paths.states_at(forecaster.flats, forecaster.layout.structure, data, origins)
        return cls(forecaster.layout, forecaster.flats, states, exog, origins, forecaster.typical)

    @classmethod
    def at_rest(cls, layout: ParameterLayout, flats: np.ndarray, copies: int) -> "InitialStates":
        """From `copies` of the long-run state, with the regressors at their centre."""
        flats = layout.pack(layout.mean.at_rest(layout.unpack(flats)), flats)
        exog = np.zeros((len(layout.data.exog), _STEPS_AT_ONCE + 1))
        no_rows = KernelData(layout.data.x[:, :0].copy(), layout.data.derived[:, :0].copy(), exog)
        origins = np.zeros(copies, np.int64)
        return cls(
            layout, flats, paths.states_at(flats, layout.structure, no_rows, origins), exog, origins, flats[0]
        )

    @property
    def past(self) -> PastShocks:
        return past_shocks(self.layout, self.typical)

    def with_frozen_regressors(self, frozen: np.ndarray, horizon: int) -> "InitialStates":
        """The regressors at these positions keep their values of the first step for `horizon` steps."""
        steps = self.origins[:, None] + np.arange(horizon + 1)
        exog = self.exog[:, steps]
        exog[frozen] = exog[frozen, :, :1]
        first_columns = (horizon + 1) * np.arange(len(self.origins))
        return replace(self, exog=np.ascontiguousarray(exog.reshape(len(exog), -1)), origins=first_columns)

    def regressors_ahead(self, positions: list[int], horizon: int) -> np.ndarray:
        """Some of them, by origin, step and regressor."""
        return self.exog[positions].T[self.origins[:, None] + np.arange(horizon)]

    def with_last_regressors(self, values: np.ndarray) -> "InitialStates":
        """With other values, by origin, step and regressor, for those that come last."""
        _, steps, count = values.shape
        separate = self.with_frozen_regressors(np.empty(0, int), steps - 1)
        separate.exog[len(self.exog) - count :] = values.reshape(-1, count).T
        return separate

    def take(self, vectors: np.ndarray | slice) -> "InitialStates":
        return replace(self, flats=self.flats[vectors], states=self.states[vectors])

    def from_origins(self, some: slice) -> "InitialStates":
        return replace(self, states=self.states[:, some].copy(), origins=self.origins[some])

    def thinned(self, most: int) -> "InitialStates":
        return self.take(evenly_spaced(len(self.flats), most))

    def noiseless_paths(
        self, horizon: int, eps: np.ndarray | float = 1.0, drivers: np.ndarray | float = np.nan
    ) -> tuple[np.ndarray, "InitialStates"]:
        """μ by parameter vector, origin, step and series when all innovations after the first, `eps`, are 1.

        The departures from the last of these steps come second.
        """
        shape = (*self.states.shape[:2], len(self.layout.names))
        first_step = [
            np.array(np.broadcast_to(values, shape), dtype=float, order="C") for values in (eps, drivers)
        ]
        states = self.states.copy()
        mu = paths.noiseless_paths(
            self.flats, self.layout.structure, states, self.exog, self.origins, *first_step, horizon
        )
        return mu, replace(self, states=states)

    def responses(self, eps: np.ndarray, drivers: np.ndarray | float = np.nan) -> Iterator[np.ndarray]:
        """From the long-run state, μ over that of the last origin at steps 1, 2, …, by vector, origin and
        series.
        """
        initial_states = self
        first_eps: np.ndarray | float = eps
        while True:
            mu, initial_states = initial_states.noiseless_paths(_STEPS_AT_ONCE + 1, first_eps, drivers)
            yield from (mu[:, :-1, 1:] / mu[:, -1:, 1:]).transpose(2, 0, 1, 3)
            first_eps = 1.0
            drivers = np.nan

    def draw_shocks(self, horizon: int, each: int, rng: np.random.Generator) -> Shocks:
        """For `each` paths of every parameter vector."""
        return draw_shocks(self.layout, self.flats, self.past, each, horizon, rng)

    def driven_by(self, shocks: Shocks, rng: np.random.Generator) -> Paths:
        """All origins have the same shocks. `rng` replaces those that would make a mean negative."""
        layout = self.layout
        residuals = layout.law.residuals(self.flats[0])
        x, mu, status = paths.simulated_paths(
            rng,
            self.flats,
            layout.structure,
            self.states,
            self.exog,
            self.origins,
            shocks.eps,
            shocks.drivers,
            residuals,
        )
        return Paths(x, mu, np.arange(len(self.flats)), status)

    def simulated(self, horizon: int, each: int, rng: np.random.Generator) -> Paths:
        return self.driven_by(self.draw_shocks(horizon, each, rng), rng)


def in_turn(values: np.ndarray, draws: int) -> np.ndarray:
    """By origin and draw, from values by parameter vector, origin and path.

    Every parameter vector gives a path before any gives a second.
    """
    by_path = np.moveaxis(values, 0, 2)
    return by_path.reshape(len(by_path), -1, *values.shape[3:])[:, :draws]


def check_size(paths: int, horizon: int, k: int) -> None:
    check_limit("simulated values", paths * horizon * k, "Ask for fewer draws or steps.")


def usable_paths(found: Paths) -> Paths:
    """Paths of the parameter vectors that can keep the mean positive. Any trouble is reported."""
    usable = ~found.has_failed
    if not usable.any():
        raise SpecError(
            "A negative coefficient drives the conditional mean to zero or below on every path. Check the "
            "latest rows and any future regressors, or restrict that coefficient."
        )
    warn_of_negative_means(found.status[usable], usable)
    return found if usable.all() else Paths(*(array[usable] for array in found))


def warn_of_negative_means(status: np.ndarray, usable: np.ndarray) -> None:
    """Count the paths that were drawn again, and the parameter vectors that were left out."""
    troubles = []
    if redrawn := int((status == paths.REDRAWN).sum()):
        troubles.append(f"on {redrawn:,} of {status.size:,} paths, whose last innovations were drawn again")
    if not usable.all():
        troubles.append(f"for good under {(~usable).sum():,} of {len(usable):,} posterior draws, left out")
    if troubles:
        warn(
            f"A negative coefficient drove the mean to zero or below {', and '.join(troubles)}.",
            NegativeMeanWarning,
        )
