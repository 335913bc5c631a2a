"""Parameter vectors and the history that they run on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from vmem_bayes.data.events.dates import Events
from vmem_bayes.data.events.terms import EventDays, for_sample, trading_days
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.errors import DataWarning, SpecError, warn
from vmem_bayes.kernels import likelihood, paths
from vmem_bayes.kernels.arrays import KernelData
from vmem_bayes.parameters.layout import ParameterLayout


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` of the numbers below `count`."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One flat vector for a point result and many for a posterior.

    `history` may run past the training data.
    """

    layout: ParameterLayout
    flats: np.ndarray
    history: ScaledData
    checkpoint: tuple[int, np.ndarray] | None = field(default=None, init=False)
    """A number of rows and each vector's state after them, once that is known. It spares filtering again."""

    def __getstate__(self) -> dict[str, Any]:
        """Without the arranged data, which a copy works out again."""
        return {name: value for name, value in vars(self).items() if name != "data"}

    @cached_property
    def data(self) -> KernelData:
        return self.layout.data if self.history is self.layout.training else self.layout.arrange(self.history)

    def extended(self, new: Observations) -> "Forecaster":
        longer = replace(self, history=self.history.extended(new))
        object.__setattr__(longer, "checkpoint", self.checkpoint)
        return longer

    @property
    def event_days(self) -> EventDays | None:
        return self.layout.mean.event_days(self.history)

    def next_states(self, next_regressors: np.ndarray) -> np.ndarray:
        """Each vector's state after the last row.

        A state holds the next μ, which depends on the next regressors. So the checkpoint stays one row
        behind.
        """
        layout = self.layout
        if self.checkpoint is None:
            first = len(layout.training.rows) - 1
            states = paths.states_at(self.flats, layout.structure, layout.data, np.array([first]))[:, 0]
        else:
            first, states = self.checkpoint
        recent = self.history.rows[first:]
        x = recent.values / self.history.scale[first:]
        drivers = np.ascontiguousarray(layout.mean.drivers(self.history)[first:])
        regressors = layout.mean.regressors(self.history, recent.index, recent.exog)
        exog = np.ascontiguousarray(np.vstack([regressors, next_regressors]).T)
        states = paths.states_after(
            self.flats, layout.structure, np.ascontiguousarray(states), x[:-1], drivers[:-1], exog
        )
        object.__setattr__(self, "checkpoint", (len(self.history.rows) - 1, states))
        return paths.states_after(
            self.flats, layout.structure, states, x[-1:], drivers[-1:], exog[:, -2:].copy()
        )

    def thinned(self, most: int) -> "Forecaster":
        """With at most `most` parameter vectors, evenly spaced."""
        if len(self.flats) <= most:
            return self
        return replace(self, flats=self.flats[evenly_spaced(len(self.flats), most)])

    def means(self, first: int = 0) -> Iterator[np.ndarray]:
        """Unit-free μ from row `first` on, by series and row, for each parameter vector in turn."""
        for flat in self.flats:
            yield likelihood.conditional_mean(flat, self.layout.structure, self.data)[:, first:]

    def observed(self, first: int = 0) -> np.ndarray:
        """Unit-free x, laid out like `means`."""
        return self.data.x[:, first:].copy()

    @cached_property
    def typical(self) -> np.ndarray:
        """The mean of the parameter vectors."""
        return self.flats.mean(axis=0)


def with_revised_events(forecaster: Forecaster, new: Events | None) -> Forecaster:
    """With the dates that `new` has for its asset, and the same effects."""
    history = forecaster.history
    layout = forecaster.layout
    if new is None:
        return forecaster
    if not layout.mean.takes_events:
        raise SpecError("Events need the component model: 'C-T', 'C-N', 'C-I' or a ComponentSpec.")
    timeline = history.rows.timeline
    known = history.events or replace(for_sample(new, timeline, history.rows.index), kinds=(), estimated=())
    own = new.of_asset(known.asset) if known.asset else new.of_the_only_asset()
    if new.symbols and known.asset and known.asset not in new.symbols and new.asset is None:
        warn(f"The events are of {listing(new.symbols, 5)}, and this asset is {known.asset!r}.", DataWarning)
    events = known.revised(own, trading_days(timeline, history.rows.index[-1:])[0])
    if events == history.events:
        return forecaster
    definition = replace(layout.definition, events=events)
    layout = replace(layout, definition=definition, training=replace(layout.training, events=events))
    return Forecaster(layout, forecaster.flats, replace(history, events=events))


def randomised(below: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The probability integral transform, spread evenly over the mass at zero."""
    return np.where(x > 0, below, below * rng.random(x.shape))
