"""Read draws that PyMC made, by the names of their variables."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.parameter_values import by_label
from vmem_bayes.errors import SpecError
from vmem_bayes.inference.sampling.nuts import BY_DRAW, Chains
from vmem_bayes.kernels.likelihood import is_admissible
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.user_values import flat_from
from vmem_bayes.parts.blocks import Block


def _group(idata: Any, name: str) -> xr.Dataset:
    return idata[name].to_dataset() if name in getattr(idata, "children", ()) else xr.Dataset()


def _is_first_lag(block: Block, variable: xr.DataArray) -> bool:
    """Whether a term of several lags is given as one matrix. Only an axis that is called a lag is one."""
    axes = {str(dim): size for dim, size in variable.sizes.items() if dim not in BY_DRAW}
    has_lags = len(block.dims) == 3 and block.dims[0].endswith("_lag") and block.shape[0] > 1
    return has_lags and tuple(axes.values()) == block.shape[1:] and not any("lag" in dim for dim in axes)


def _in_shape(block: Block, variable: xr.DataArray) -> np.ndarray:
    """By sample and then in the block's shape.

    As for the distributions, a matrix is one lag, and any other short form stands for diagonals.
    """
    if _is_first_lag(block, variable):
        first = _in_shape(replace(block, coords={**block.coords, block.dims[0]: [1]}), variable)
        return np.pad(first, [(0, 0), (0, block.shape[0] - 1), (0, 0), (0, 0)])
    values = variable.transpose(*BY_DRAW, ...).to_numpy()
    one = variable.isel(chain=0, draw=0, drop=True)
    # PyMC numbers the axes that have no labels, under names of its own.
    one = one.drop_vars([dim for dim in one.indexes if str(dim).startswith(f"{block.name}_dim")])
    places = one.copy(data=np.arange(one.size).reshape(one.shape))
    is_square = block.dims[-2:] == ("equation", "regressor")
    is_diagonal = is_square and one.size * block.shape[-1] == np.prod(block.shape) and block.shape[-1] > 1
    coords = dict(list(block.coords.items())[: -1 if is_diagonal else None])
    order = by_label(block.name, places, coords).astype(int)
    shape = tuple(len(labels) for labels in coords.values())
    if order.size == 1 and len(shape) == 1:
        order = np.zeros(shape, int)
    if np.squeeze(order).shape != np.squeeze(np.empty(shape)).shape:
        raise SpecError(
            f"{block.name} has shape {one.shape} in each draw, where {block.shape} is needed: "
            f"{', '.join(block.dims)}. If it holds several assets, choose one with idata.sel."
        )
    values = values.reshape(-1, one.size)[:, order.reshape(shape)]
    return values[..., None] * np.eye(block.shape[-1]) if is_diagonal else values


def _named_draws(
    layout: ParameterLayout, draws: xr.Dataset, constants: Mapping[Hashable, Any]
) -> dict[str, np.ndarray]:
    count = draws.sizes["chain"] * draws.sizes["draw"]
    arrays = {}
    for name, block in layout.reported_blocks.items():
        if name in draws:
            arrays[name] = _in_shape(block, draws[name])
        elif name in constants:
            value = constants[name]
            value = by_label(name, value, block.coords) if isinstance(value, Mapping) else value
            once = _in_shape(block, xr.DataArray(value).expand_dims(BY_DRAW))
            arrays[name] = np.repeat(once, count, axis=0)
    alternatives = {name for name, block in layout.blocks.items() if block.kind in ("joint", "derived")}
    needed = {name for name, block in layout.reported_blocks.items() if block.free}
    if absent := sorted(needed - arrays.keys() - (alternatives if alternatives & arrays.keys() else set())):
        raise SpecError(
            f"The trace has no {format_names(absent)}. Record each with pm.Deterministic under that name, or "
            f"if it is a constant pass it as constants={{{absent[0]!r}: ...}}."
        )
    return arrays


def _flats(layout: ParameterLayout, arrays: dict[str, np.ndarray], length: int) -> np.ndarray:
    """All draws are converted at once, and `flat_from` puts into words what is wrong with any."""
    count = len(next(iter(arrays.values())))
    blank = np.tile(layout.blank(), (count, 1))
    whole = layout.in_data_units(layout.unpack(blank)) | arrays
    flats = layout.pack(layout.for_kernels(whole | layout.mean.derived(whole) | arrays), blank)
    suspect = np.array([not is_admissible(flat, layout.structure) for flat in flats])
    for name, values in arrays.items():
        block = layout.blocks[name]
        moved = block.violations(values)
        if block.kind == "correlation":
            moved |= ~np.isclose(values, values.swapaxes(1, 2))
        suspect |= moved.reshape(count, -1).any(axis=1)
    for sample in np.flatnonzero(suspect):
        try:
            flat_from(layout, {name: values[sample] for name, values in arrays.items()})
        except SpecError as error:
            raise SpecError(
                f"{suspect.sum():,} of the trace's {count:,} draws do not fit this model. In chain "
                f"{sample // length}, draw {sample % length}: {error}"
            ) from None
    return flats


def read_trace(
    layout: ParameterLayout, idata: Any, constants: Mapping[Hashable, Any]
) -> tuple[np.ndarray, Chains, bool]:
    """The flat vectors, the chains, and whether the means are targeted."""
    draws = idata if isinstance(idata, xr.Dataset) else _group(idata, "posterior")
    if not set(BY_DRAW) <= set(draws.dims):
        raise SpecError(
            "from_idata takes a trace with a posterior by chain and draw, from pm.sample or "
            "pm.fit(...).sample."
        )
    if unknown := [name for name in constants if name not in layout.reported_blocks or name in draws]:
        raise SpecError(f"constants has {format_names(unknown)}, which this model lacks or the trace has.")
    arrays = _named_draws(layout, draws, dict(_group(idata, "constant_data")) | dict(constants))
    flats = _flats(layout, arrays, draws.sizes["draw"])

    joint = layout.block_of_kind("joint")
    estimated = layout.mean.from_kernels(layout.unpack(flats))
    targeted = joint is not None and bool(np.allclose(estimated[joint], 1, rtol=1e-9, atol=0))
    theta = layout.pack(estimated, flats)[:, Objective(layout, targeted, None).positions]
    statistics = _group(idata, "sample_stats")
    by_draw = {name: (BY_DRAW, value.data) for name, value in statistics.items() if value.dims == BY_DRAW}
    chains = Chains(
        theta.reshape(draws.sizes["chain"], draws.sizes["draw"], -1),
        xr.Dataset(by_draw),
        interrupted=False,
        settings={},
        foreign="theta" not in draws,
    )
    return flats, chains, targeted
