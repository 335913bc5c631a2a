"""Check parameters that a user gives, and put them in the kernels' form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.labelled import by_label
from vmem_bayes.data.labels import format_names
from vmem_bayes.errors import SpecError
from vmem_bayes.parameters.table import Entry, ParameterTable
from vmem_bayes.parts.spec import TERMS
from vmem_bayes.support.arguments import check_kind, check_number


def _array(layout: ParameterTable, name: str, value: Any) -> np.ndarray:
    """`value` in the variable's shape. Any labels on it are matched to the model's."""
    dims = layout.dims(name)
    shape = tuple(len(layout.coords[dim]) for dim in dims)
    array = by_label(name, value, {dim: layout.coords[dim] for dim in dims})
    if array.ndim == 0 and len(shape) == 1:
        array = np.full(shape, array)
    if np.squeeze(array).shape != np.squeeze(np.empty(shape)).shape:
        raise SpecError(f"{name} has shape {array.shape} where {shape} is needed: {', '.join(dims)}.")
    if not np.isfinite(array).all():
        raise SpecError(f"{name} holds a value that is not a finite number.")
    return array.reshape(shape)


def _check_distribution(layout: ParameterTable, given: Mapping[str, np.ndarray]) -> None:
    for entry in layout.entries:
        if entry.shape:
            # The bounds on ν are those of estimation. Any positive ν defines a copula.
            lower, upper = (0.0, np.inf) if entry.name == "nu" else (entry.shape.lower, entry.shape.upper)
            value = given[entry.name][entry.at]
            if not (lower < value < upper or (entry.name == "zero_prob" and value == 0)):
                raise SpecError(f"{layout.label(entry)} is {value:g}, outside ({lower:g}, {upper:g}).")
    corr = given["corr"]
    is_correlation = np.allclose(corr, corr.T, atol=1e-9) and np.allclose(np.diag(corr), 1, 1e-9)
    if not (is_correlation and np.linalg.eigvalsh(corr)[0] > 0):
        raise SpecError("corr must be symmetric and positive definite, with ones on its diagonal.")


def _check_restrictions(layout: ParameterTable, given: Mapping[str, np.ndarray]) -> None:
    for name in (*TERMS, "corr"):
        if name in given:
            value = np.tril(given[name], -1) if name == "corr" else given[name]
            if len(at := np.argwhere((value != 0) & ~layout.variables[name].free)):
                label = layout.label(Entry(name, tuple(at[0])))
                raise SpecError(f"{label} is not 0, but the model restricts it to 0. Free it in the Spec.")


def _from_summary(layout: ParameterTable, values: Mapping[Any, Any]) -> dict[str, Any]:
    """Named arrays from values that are labelled like the rows of a summary, such as ``phi[volume]``."""
    omegas = [Entry("omega", (i,)) for i in range(len(layout.names))]
    entries = {layout.label(entry): entry for entry in [*layout.entries, *omegas]}
    if unknown := [label for label in values if label not in entries]:
        raise SpecError(f"This model has no {format_names(unknown)}. Use the labels of its summary().")
    names = {entries[label].name for label in values}
    if absent := [label for label, entry in entries.items() if entry.name in names and label not in values]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    arrays = {name: np.zeros([len(layout.coords[dim]) for dim in layout.dims(name)]) for name in names}
    for label, value in values.items():
        check_number(label, value)
        arrays[entries[label].name][entries[label].at] = value
    if "corr" in arrays:
        arrays["corr"] += arrays["corr"].T + np.eye(len(layout.names))
    return arrays


def flat_from(layout: ParameterTable, params: Mapping[Any, Any]) -> np.ndarray:
    """The flat vector for named arrays in the user's units. `omega` decides if `mean` is there too."""
    check_kind(
        "fix", params, Mapping | pd.Series, "a result's params, a dict of arrays or a column of a summary"
    )
    params = dict(params)
    if any("[" in str(name) for name in params):
        params = _from_summary(layout, params)
    known = {*layout.variables, "omega"}
    if unknown := [name for name in params if name not in known and np.size(params[name])]:
        raise SpecError(
            f"This model has no {format_names(unknown)}. Its parameters are {format_names(sorted(known))}."
        )
    needed = [name for name, v in layout.variables.items() if v.free.any() and name != "mean"]
    if absent := [name for name in needed if name not in params]:
        raise SpecError(f"The parameters lack {format_names(absent)}.")
    given = {"corr": np.eye(len(layout.names))}
    given |= {name: _array(layout, name, params[name]) for name in params if name in known}
    _check_restrictions(layout, given)
    _check_distribution(layout, given)

    flat, omega, level = layout.blank(), layout.positions.omega, layout.sample.level
    for name in needed:
        variable = layout.variables[name]
        units = np.broadcast_to(layout.units[name], variable.free.shape)
        flat[variable.positions[variable.free]] = given[name][variable.free] / units[variable.free]
    flat[layout.positions.corr] = given["corr"]
    for beta_only, what in ((False, "alpha + beta + gamma E[s]"), (True, "beta")):
        if (radius := layout.radius(flat, beta_only)) >= 1 - 1e-11:
            raise SpecError(f"The spectral radius of {what} is {radius:.6g}. It must be below 1.")
    if "omega" in given:
        drive = given["omega"] + (given["delta"] @ layout.sample.exog_mean if "delta" in given else 0)
        flat[omega] = drive / level
    else:
        flat[omega] = layout.complement(flat) @ (given.get("mean", level) / level)
    if (mean := layout.long_run_mean(flat) * level).min() <= 0:
        raise SpecError(
            f"The long-run mean of {layout.names[mean.argmin()]!r} is {mean.min():.4g}, not positive."
        )
    return flat
