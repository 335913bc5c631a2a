"""Which parameters a model has, where they sit in the kernels' flat vector, and their names and units.

The layout loops over the blocks that the parts declare, and knows none of them by name.
"""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.kernels import likelihood, precompile
from vmem_bayes.kernels.arrays import NOWHERE, KernelData, Structure
from vmem_bayes.likelihood.laws import CopulaLaw, Law
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.blocks import At, Block, Parameter
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.marginals import MARGINALS, SHAPE_SLOTS
from vmem_bayes.parts.means import MEANS, mean_name
from vmem_bayes.parts.priors import Prior
from vmem_bayes.parts.protocols import Arrays, Mean
from vmem_bayes.support.threads import usable_cores


class Entry(NamedTuple):
    """One free parameter."""

    name: str
    at: At
    parameter: Parameter
    series: int | None
    """The series whose equation or marginal it belongs to."""

    @property
    def group(self) -> str:
        return self.parameter.group


def _entries(block: Block) -> list[Entry]:
    axes = [block.dims.index(dim) for dim in ("equation", "series") if dim in block.dims]
    return [
        Entry(block.name, at, parameter, at[axes[0]] if axes else None)
        for at, parameter in block.free.items()
    ]


def _lay_out(blocks: Sequence[Block], first: int) -> dict[str, np.ndarray]:
    """The place in the flat vector of each entry of one part's blocks."""
    positions = {}
    following = first
    for block in blocks:
        if block.offsets is not None:
            positions[block.name] = first + block.offsets
        elif block.kind != "derived":
            positions[block.name] = following + np.arange(math.prod(block.shape)).reshape(block.shape)
            following += math.prod(block.shape)
    return positions


@dataclass(frozen=True, eq=False)
class ParameterLayout:
    """The parameters of a model on the data that it is estimated on."""

    definition: Definition
    training: ScaledData
    law_type: type[Law] = CopulaLaw
    learnt_priors: Mapping[str, Prior] = field(default_factory=dict)
    """The defaults that were learnt from `training`, by label."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy works the rest out again, which is quicker than sending it."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def with_priors(self, priors: Mapping[str, Prior]) -> "ParameterLayout":
        """With these in place of the definition's. Nothing that it has worked out depends on them."""
        changed = replace(self, definition=replace(self.definition, priors=priors))
        vars(changed).update(
            {name: value for name, value in vars(self).items() if name not in (*vars(changed), "law")}
        )
        return changed

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self.training.rows.names

    @cached_property
    def mean(self) -> Mean:
        return MEANS[mean_name(self.definition.spec)](self.definition.spec, self.training)

    @cached_property
    def law(self) -> Law:
        return self.law_type(self)

    @cached_property
    def mean_blocks(self) -> dict[str, Block]:
        return self._holding(self.mean.blocks())

    @cached_property
    def blocks(self) -> dict[str, Block]:
        """In the order of θ: the mean's, the marginals' and the copula's."""
        return self.mean_blocks | self._holding([*self.law.marginal_blocks, *self.law.copula_blocks])

    def _holding(self, blocks: Sequence[Block]) -> dict[str, Block]:
        return {block.name: block.holding(self.definition.hold) for block in blocks}

    @cached_property
    def reported_blocks(self) -> dict[str, Block]:
        return {name: block for name, block in self.blocks.items() if block.kind != "hidden"}

    @cached_property
    def _mean_size(self) -> int:
        return sum(math.prod(block.shape) for block in self.mean_blocks.values() if block.kind != "derived")

    @cached_property
    def copula_start(self) -> int:
        return self._mean_size + len(self.names) * SHAPE_SLOTS

    @cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """Where each entry of each block that the kernels hold sits in the flat vector."""
        return (
            _lay_out(list(self.mean_blocks.values()), 0)
            | _lay_out(self.law.marginal_blocks, self._mean_size)
            | _lay_out(self.law.copula_blocks, self.copula_start)
        )

    @cached_property
    def entries(self) -> list[Entry]:
        """The free parameters."""
        return [entry for name in self.positions for entry in _entries(self.blocks[name])]

    @cached_property
    def reported_entries(self) -> list[Entry]:
        """The rows of a summary: the free parameters, and those that are derived from them."""
        return [entry for block in self.reported_blocks.values() for entry in _entries(block)]

    @cached_property
    def has_separate_means(self) -> bool:
        """Whether each series' mean depends on its own parameters alone."""
        if self.mean.cross_blocks is None:
            return False
        blocks = [block for name, block in self.mean_blocks.items() if name in self.mean.cross_blocks]
        off_diagonal = ~np.eye(len(self.names), dtype=bool)
        return not any(((block.estimated | (block.blank != 0)) & off_diagonal).any() for block in blocks)

    def block_of_kind(self, kind: str) -> str | None:
        return next((name for name, block in self.blocks.items() if block.kind == kind), None)

    def position(self, entry: Entry) -> int:
        return int(self.positions[entry.name][entry.at])

    def label(self, entry: Entry) -> str:
        return self.blocks[entry.name].label(entry.at)

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        return {
            dim: list(labels)
            for block in self.reported_blocks.values()
            for dim, labels in block.coords.items()
        }

    @cached_property
    def _blank(self) -> np.ndarray:
        flat = np.zeros(self.copula_start + sum(math.prod(block.shape) for block in self.law.copula_blocks))
        for name, positions in self.positions.items():
            block = self.blocks[name]
            flat[positions[block.stored]] = block.blank[block.stored]
        return flat

    def blank(self) -> np.ndarray:
        """A flat vector with the restricted and held entries in place, and a joint block at 1."""
        return self._blank.copy()

    @cached_property
    def structure(self) -> Structure:
        """The model as the kernels see it."""
        domain = np.tile([-np.inf, np.inf], (len(self._blank), 1))
        wanted = np.zeros(len(self._blank), bool)
        for entry in self.entries:
            parameter = entry.parameter
            domain[self.position(entry)] = parameter.domain or (parameter.lower, parameter.upper)
            wanted[self.position(entry)] = True
        correlation = self.block_of_kind("correlation")
        return Structure(
            n_series=len(self.names),
            mean=list(MEANS).index(mean_name(self.definition.spec)),
            mean_size=self._mean_size,
            memory=self.mean.memory(),
            counts=np.array(self.mean.counts(), dtype=np.int64),
            constants=np.array(self.mean.constants(), dtype=float).ravel(),
            wanted=wanted[: self._mean_size],
            marginals=np.array([list(MARGINALS).index(name) for name in self.law.marginals], dtype=np.int64),
            n_shapes=np.array([len(MARGINALS[name].shapes) for name in self.law.marginals], dtype=np.int64),
            copula=list(COPULAS).index(self.law.copula),
            correlations=NOWHERE if correlation is None else int(self.positions[correlation][0, 0]),
            domain=domain[self._mean_size :],
        )

    def shapes(self, flat: np.ndarray) -> np.ndarray:
        """The marginals' slots in a flat vector, by series."""
        return flat[self._mean_size : self.copula_start].reshape(len(self.names), SHAPE_SLOTS)

    def regressors(self, history: ScaledData) -> np.ndarray:
        return np.ascontiguousarray(self.mean.regressors(history, history.rows.index, history.rows.exog))

    def arrange(self, history: ScaledData) -> KernelData:
        """Rows that begin with the training data, as the kernels take them."""
        drivers = np.ascontiguousarray(self.mean.drivers(history))
        return likelihood.arrange(
            history.rows.values, history.scale, drivers, self.regressors(history), self.structure
        )

    @cached_property
    def data(self) -> KernelData:
        data = self.arrange(self.training)
        if usable_cores() > 1:
            precompile.start_if_compiling(self.structure)
        return data

    def unpack(self, flats: np.ndarray) -> Arrays:
        """The blocks in flat vectors, unit-free."""
        arrays = {}
        for name, positions in self.positions.items():
            block = self.blocks[name]
            values = flats[..., positions]
            arrays[name] = values if block.offsets is None else values * block.stored
        return arrays

    def pack(self, arrays: Mapping[str, np.ndarray], into: np.ndarray) -> np.ndarray:
        """A copy of the flat vectors `into`, with these unit-free blocks in their places."""
        flats = into.copy()
        for name in arrays.keys() & self.positions.keys():
            stored = self.blocks[name].stored
            flats[..., self.positions[name][stored]] = arrays[name][..., stored]
        return flats

    def flats_of(self, thetas: np.ndarray) -> np.ndarray:
        """Flat vectors from the values of the `entries`, for a mean whose kernels hold what is estimated."""
        flats = np.tile(self._blank, (len(thetas), 1))
        flats[:, [self.position(entry) for entry in self.entries]] = thetas
        correlation = self.block_of_kind("correlation")
        for entry, values in zip(self.entries, thetas.T, strict=True):
            if entry.name == correlation:
                flats[:, self.positions[entry.name].T[entry.at]] = values
        return flats

    def in_data_units(self, estimated: Arrays) -> Arrays:
        """Every reported block, from the unit-free estimated ones. It works on PyTensor's arrays too."""
        arrays = {name: value * self.blocks[name].units for name, value in estimated.items()}
        arrays |= self.mean.derived(arrays)
        return {name: arrays[name] for name in self.reported_blocks}

    def for_kernels(self, arrays: Arrays) -> Arrays:
        """The unit-free blocks that the kernels hold, from reported ones.

        It works on PyTensor's arrays too.
        """
        for_kernels = self.mean.to_kernels(arrays)
        return {
            name: for_kernels[name] / self.blocks[name].units
            for name in self.positions
            if name in for_kernels
        }

    def arrays(self, flats: np.ndarray) -> Arrays:
        """Every reported block in the data's units, from flat vectors."""
        return self.in_data_units(self.mean.from_kernels(self.unpack(flats)))

    def dataset(self, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
        variables = {name: (leading + self.blocks[name].dims, values) for name, values in arrays.items()}
        return xr.Dataset(variables, self.coords)


class Picker:
    """Takes the values of some entries out of named arrays, and lays them along a last axis."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        runs = itertools.groupby(entries, key=lambda entry: entry.name)
        self._places = [(name, np.array([entry.at for entry in run], dtype=int).T) for name, run in runs]

    def __call__(self, arrays: Mapping[str, Any]) -> np.ndarray:
        parts = [arrays[name][..., *(places if len(places) else [None])] for name, places in self._places]
        return np.concatenate(parts, axis=-1)


def pick(arrays: Mapping[str, Any], entries: Sequence[Entry]) -> np.ndarray:
    return Picker(entries)(arrays)
