"""Check parameters that a user gives, and put them in the kernels' form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.labelled import by_label
from vmem_bayes.data.labels import format_names
from vmem_bayes.errors import SpecError
from vmem_bayes.kernels.likelihood import is_admissible
from vmem_bayes.parameters.table import ParameterTable
from vmem_bayes.parts.blocks import Block
from vmem_bayes.parts.protocols import Arrays
from vmem_bayes.support.arguments import check_kind, check_number


def read_block(block: Block, value: Any) -> np.ndarray:
    """`value` in the block's shape. Any labels on it are matched to the model's."""
    array = by_label(block.name, value, block.coords)
    if array.ndim == 0 and len(block.shape) == 1:
        array = np.full(block.shape, array)
    if np.squeeze(array).shape != np.squeeze(np.empty(block.shape)).shape:
        raise SpecError(
            f"{block.name} has shape {array.shape} where {block.shape} is needed: {', '.join(block.dims)}."
        )
    if not np.isfinite(array).all():
        raise SpecError(f"{block.name} holds a value that is not a finite number.")
    return array.reshape(block.shape)


def _check_block(table: ParameterTable, block: Block, values: np.ndarray) -> None:
    if block.kind == "correlation":
        symmetric = np.allclose(values, values.T, atol=1e-9) and np.allclose(np.diag(values), 1, 1e-9)
        if not (symmetric and np.linalg.eigvalsh(values)[0] > 0):
            raise SpecError(
                f"{block.name} must be symmetric and positive definite, with ones on its diagonal."
            )
    if block.kind == "joint":
        return  # Whether these are admissible depends on the other blocks, so the mean judges them.
    restricted = np.broadcast_to(block.restricted, block.shape)
    differs = np.abs(values - restricted) > 1e-9 * restricted
    if len(moved := np.argwhere(differs & block.stored & ~block.estimated)):
        at = tuple(moved[0])
        raise SpecError(
            f"{table.label_at(block.name, at)} is not {restricted[at]:g}, but the model restricts it to "
            f"{restricted[at]:g}. Free it in the specification."
        )
    for at, parameter in block.free.items():
        lower, upper = parameter.domain or (parameter.lower, parameter.upper)
        if not lower < values[at] < upper:
            label = table.label_at(block.name, at)
            raise SpecError(f"{label} is {values[at]:g}, outside ({round(lower, 9) + 0:g}, {upper:g}).")


def _from_summary(table: ParameterTable, values: Mapping[Any, Any]) -> Arrays:
    """Named arrays from values that are labelled like the rows of a summary, such as ``phi[volume]``."""
    entries = {table.label(entry): entry for entry in table.reported_entries}
    if unknown := [label for label in values if label not in entries]:
        raise SpecError(f"This model has no {format_names(unknown)}. Use the labels of its summary().")
    names = {entries[label].name for label in values}
    if absent := [label for label, entry in entries.items() if entry.name in names and label not in values]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    arrays = {
        name: np.full(table.blocks[name].shape, table.blocks[name].restricted, dtype=float) for name in names
    }
    for label, value in values.items():
        check_number(label, value)
        entry = entries[label]
        arrays[entry.name][entry.at] = value
        if table.blocks[entry.name].kind == "correlation":
            arrays[entry.name].T[entry.at] = value
    return arrays


def flat_from(table: ParameterTable, params: Mapping[Any, Any]) -> np.ndarray:
    """The flat vector for named arrays in the data's units. A derived block decides over its source."""
    check_kind(
        "fix", params, Mapping | pd.Series, "a result's params, a dict of arrays or a column of a summary"
    )
    params = dict(params)
    if any("[" in str(name) for name in params):
        params = _from_summary(table, params)
    blocks = table.reported_blocks
    if unknown := [name for name in params if name not in blocks and np.size(params[name])]:
        raise SpecError(
            f"This model has no {format_names(unknown)}. Its parameters are {format_names(sorted(blocks))}."
        )
    needed = [name for name, block in blocks.items() if block.free and block.kind not in ("joint", "derived")]
    if absent := [name for name in needed if name not in params]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    given = {name: read_block(blocks[name], params[name]) for name in blocks if name in params}
    for name, values in given.items():
        _check_block(table, blocks[name], values)

    defaults = table.in_data_units(table.unpack(table.blank()))
    arrays = defaults | given
    arrays = arrays | table.mean.derived(arrays) | given
    flat = table.pack(table.for_kernels(arrays), table.blank())
    if objection := table.mean.objection(table.unpack(flat)):
        raise SpecError(objection)
    if not is_admissible(flat, table.structure):
        raise SpecError(
            "These parameters define no model. Check that each marginal's shapes leave it a finite mean."
        )
    return flat
