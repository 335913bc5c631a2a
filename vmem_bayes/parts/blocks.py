"""How a part declares its parameters.

Packing, counting, labels, priors, starts and saving all follow from this.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from vmem_bayes.parts.priors import Prior

At = tuple[int, ...]
"""A place in a block."""


@dataclass(frozen=True)
class Parameter:
    """What is known of one free number before it is estimated. All is on the scale of series with mean 1."""

    group: str
    """The key in `priors=` that governs it."""
    prior: Prior
    start: float | Callable[[np.ndarray], float] = 0.0
    """A starting value, or a function that gives one from its series' residuals."""
    lower: float = -math.inf
    upper: float = math.inf
    domain: tuple[float, float] | None = None
    """The values that define a model, if they reach beyond the bounds of estimation."""
    null: float | None = None
    """The value at which it drops out of the model, if that is not its start."""
    at_upper: str = ""
    """The advice for an estimate at the upper bound."""
    awkward: bool = False
    """Whether it bends the posterior, so that a sampler needs short steps."""
    tested: bool = True
    """Whether a test against zero makes sense."""


@dataclass(frozen=True, eq=False)
class Block:
    """One named array of parameters."""

    name: str
    coords: Mapping[str, Sequence[Hashable]]
    """The labels along each dimension."""
    free: Mapping[At, Parameter]
    restricted: Any = 0.0
    """The values of the other entries."""
    units: Any = 1.0
    """What turns the unit-free array into the data's units."""
    kind: Literal["plain", "correlation", "joint", "derived", "hidden"] = "plain"
    """A "correlation" is a matrix whose free entries lie below its diagonal. A "joint" block has coordinates
    that the mean's kernels define, and is what targeting holds at 1. A "derived" one follows from the others,
    and is only reported. A "hidden" one is only for the kernels."""
    saved_as: str | None = None
    """Its name in a saved file, if the kernels hold something else in its place."""
    offsets: np.ndarray | None = field(default=None, repr=False)
    """Where its entries lie within its part of the flat vector. By default, blocks follow one another."""
    held: Mapping[At, float] = field(default_factory=dict)
    """The entries that the user holds, and their values in the data's units. No part sets this."""

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @cached_property
    def estimated(self) -> np.ndarray:
        """Which entries are free, or mirror one that is."""
        return self._mask(self.free)

    def violations(self, values: np.ndarray) -> np.ndarray:
        """Where `values`, in the data's units, depart from a restricted or held entry.

        Leading axes are kept.
        """
        agrees = np.isclose(values, self.blank * self.units, rtol=1e-9, atol=0)
        return ~agrees & self.stored & ~self.estimated

    def label(self, at: At) -> str:
        """Such as ``alpha[1, volatility, volume]``: lag, equation, regressor."""
        if at not in self._labels:
            places = [str(labels[i]) for labels, i in zip(self.coords.values(), at, strict=True)]
            self._labels[at] = f"{self.name}[{', '.join(places)}]" if places else self.name
        return self._labels[at]

    @cached_property
    def _labels(self) -> dict[At, str]:
        return {}

    def holding(self, values: Mapping[str, float]) -> "Block":
        """With the entries that `values` has the labels of no longer free."""
        held = {at: values[self.label(at)] for at in self.free if self.label(at) in values} if values else {}
        if not held:
            return self
        free = {at: parameter for at, parameter in self.free.items() if at not in held}
        if self.kind == "correlation":  # The rest lose their joint coordinates, which kept them within ±1.
            free = {at: replace(parameter, lower=-1.0, upper=1.0) for at, parameter in free.items()}
        if self.kind in ("correlation", "joint"):  # Without joint coordinates a sampler meets the walls.
            free = {at: replace(parameter, awkward=True) for at, parameter in free.items()}
        return replace(self, free=free, held=held)

    def _mask(self, places: Iterable[At]) -> np.ndarray:
        mask = np.zeros(self.shape, bool)
        for at in places:
            mask[at] = True
        return mask | mask.T if self.kind == "correlation" else mask

    @cached_property
    def blank(self) -> np.ndarray:
        """Unit-free, with the restricted and the held entries in place. A joint block's others are 1."""
        values = np.full(self.shape, 1.0 if self.kind == "joint" else self.restricted, dtype=float)
        units = np.broadcast_to(self.units, self.shape)
        for at, value in self.held.items():
            values[at] = value / units[at]
            if self.kind == "correlation":
                values.T[at] = value
        return values

    @cached_property
    def stored(self) -> np.ndarray:
        """Which entries have a place in the flat vector. A series that lacks a shape has no slot for it."""
        return np.ones(self.shape, bool) if self.offsets is None else self._mask([*self.free, *self.held])


def where(mask: Any, parameter: Parameter | Callable[..., Parameter]) -> dict[At, Parameter]:
    """A block's free entries: one `parameter` for all that `mask` marks, or a function of their place."""
    places = [tuple(at) for at in np.argwhere(mask).tolist()]
    return {at: parameter if isinstance(parameter, Parameter) else parameter(*at) for at in places}


def by_series(name: str, names: Sequence[Hashable], parameter: Parameter, **options: Any) -> Block:
    """A block with one free entry for each series."""
    return Block(name, {"series": names}, where(np.ones(len(names)), parameter), **options)
