"""Check parameters that a user gives, and put them in the kernels' form."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.parameter_values import by_label
from vmem_bayes.errors import SpecError
from vmem_bayes.kernels.likelihood import is_admissible
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.blocks import At, Block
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


def _check_block(block: Block, values: np.ndarray) -> None:
    if block.kind == "correlation":
        symmetric = np.allclose(values, values.T, atol=1e-9) and np.allclose(np.diag(values), 1, 1e-9)
        if not (symmetric and np.linalg.eigvalsh(values)[0] > 0):
            raise SpecError(
                f"{block.name} must be symmetric and positive definite, with ones on its diagonal."
            )
    if len(moved := np.argwhere(block.violations(values))):
        fixed = block.blank * block.units
        at = tuple(moved[0])
        remedy = "Take it out of hold" if {at, at[::-1]} & set(block.held) else "Free it in the specification"
        raise SpecError(
            f"{block.label(at)} is not {fixed[at]:g}, but the model restricts it to {fixed[at]:g}. {remedy}."
        )
    if (
        block.kind != "joint"
    ):  # Whether those are admissible depends on the other blocks, so the mean judges them.
        for at in block.free:
            _check_domain(block, at, values[at])


def _check_domain(block: Block, at: At, value: float) -> None:
    parameter = block.free[at]
    own = (-1.0, 1.0) if block.kind == "correlation" else (parameter.lower, parameter.upper)
    lower, upper = parameter.domain or own
    if not lower < value < upper:
        raise SpecError(f"{block.label(at)} is {value:g}, outside ({round(lower, 9) + 0:g}, {upper:g}).")


def by_entry(layout: ParameterLayout, values: Mapping[Any, Any]) -> dict[tuple[str, At], float]:
    """Values for some of the entries.

    A key is a label, or a block's name with one number or an array for it.
    """
    labels = {layout.label(entry): entry for entry in layout.reported_entries}
    found = {}
    for key, value in dict(values).items():
        block = layout.reported_blocks.get(key)
        if key in labels and block is None:
            check_number(key, value)
            found[labels[key].name, labels[key].at] = float(value)
        elif block is not None and isinstance(value, Mapping | pd.Series) and len(block.dims) == 1:
            found |= by_entry(layout, {f"{key}[{label}]": one for label, one in value.items()})
        elif block is not None and isinstance(value, Real):
            check_number(key, value)
            found |= {(key, at): float(value) for at in block.free}
        elif block is not None:
            array = read_block(block, value)
            _check_block(block, array)
            found |= {(key, at): float(array[at]) for at in block.free}
        else:
            raise SpecError(
                f"This model has no free parameter {key!r}. Use one of "
                f"{format_names(layout.reported_blocks)}, or the label of one entry, such as "
                f"{list(labels)[-1 if len(labels) < 2 else 1]!r}."
            )
    return found


def held_values(layout: ParameterLayout, hold: Mapping[Any, Any]) -> dict[str, float]:
    """The user's `hold`, checked, as a number for each label."""
    if len(hold) == 0:
        return {}
    held = {}
    for (name, at), value in by_entry(layout, hold).items():
        block = layout.blocks[name]
        if block.kind == "derived":
            raise SpecError(
                f"{name} follows from {layout.block_of_kind('joint')} and the coefficients, so hold those. "
                f"Or write the model with CopulaVMEM, which takes a constant {name}."
            )
        _check_domain(block, at, value)
        held[block.label(at)] = value
    if len(held) == len(layout.entries):
        raise SpecError("hold leaves nothing to estimate. Build the model without it, and use fix().")
    return held


def _from_summary(layout: ParameterLayout, values: Mapping[Any, Any]) -> Arrays:
    """Named arrays from values that are labelled like the rows of a summary, such as ``phi[volume]``."""
    entries = {layout.label(entry): entry for entry in layout.reported_entries}
    if unknown := [label for label in values if label not in entries]:
        raise SpecError(f"This model has no {format_names(unknown)}. Use the labels of its summary().")
    names = {entries[label].name for label in values}
    if absent := [label for label, entry in entries.items() if entry.name in names and label not in values]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    arrays = {name: np.array(layout.blocks[name].blank * layout.blocks[name].units) for name in names}
    for label, value in values.items():
        check_number(label, value)
        entry = entries[label]
        arrays[entry.name][entry.at] = value
        if layout.blocks[entry.name].kind == "correlation":
            arrays[entry.name].T[entry.at] = value
    return arrays


def flat_from(layout: ParameterLayout, params: Mapping[Any, Any]) -> np.ndarray:
    """The flat vector for named arrays in the data's units. A derived block decides over its source."""
    check_kind(
        "fix", params, Mapping | pd.Series, "a result's params, a dict of arrays or a column of a summary"
    )
    params = dict(params)
    if any("[" in str(name) for name in params):
        params = _from_summary(layout, params)
    blocks = layout.reported_blocks
    if unknown := [name for name in params if name not in blocks and np.size(params[name])]:
        raise SpecError(
            f"This model has no {format_names(unknown)}. Its parameters are {format_names(sorted(blocks))}."
        )
    needed = [name for name, block in blocks.items() if block.free and block.kind not in ("joint", "derived")]
    if absent := [name for name in needed if name not in params]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    given = {name: read_block(blocks[name], params[name]) for name in blocks if name in params}
    for name, values in given.items():
        _check_block(blocks[name], values)

    defaults = layout.in_data_units(layout.unpack(layout.blank()))
    arrays = defaults | given
    arrays = arrays | layout.mean.derived(arrays) | given
    flat = layout.pack(layout.for_kernels(arrays), layout.blank())
    if objection := layout.mean.objection(layout.unpack(flat)):
        raise SpecError(objection)
    if not is_admissible(flat, layout.structure):
        raise SpecError(
            "These parameters define no model. Check that each marginal's shapes leave it a finite mean."
        )
    return flat


def overlaid(layout: ParameterLayout, flat: np.ndarray, values: Mapping[Any, Any]) -> np.ndarray:
    """`flat` with these values, in the data's units, for some of its entries."""
    arrays = {name: np.array(array) for name, array in layout.arrays(flat).items()}
    given = by_entry(layout, values)
    for (name, at), value in given.items():
        arrays[name][at] = value
        if layout.blocks[name].kind == "correlation":
            arrays[name].T[at] = value
    names = {name for name, _ in given}
    if (derived := layout.block_of_kind("derived")) and (
        derived not in names or layout.block_of_kind("joint") in names
    ):
        del arrays[derived]
    return flat_from(layout, arrays)
