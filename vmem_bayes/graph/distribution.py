"""What the public PyMC distributions share: reading their data, and checking their parameters' shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.matching import as_frame
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.inputs.parameter_values import by_label
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.graph import ops
from vmem_bayes.graph.ops import Tensor
from vmem_bayes.graph.random_variables import series
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.marginals import MARGINALS

NEW_DATA = (
    "A vMEM checks and scales its data when it is built. To forecast from new rows, turn the trace into a "
    "result with VMEM.from_idata and use its append or predict. To estimate on them, build the model again."
)
_LAW_NAMES = {"marginals", "zero_prob", "copula", "corr", "nu"} | {
    shape.group for marginal in MARGINALS.values() for shape in marginal.shapes
}


def as_tensor(value: Any) -> Tensor:
    return (value if isinstance(value, Variable) else pt.as_tensor(np.asarray(value, float))).astype(
        "float64"
    )


def shape_of(tensor: Tensor) -> tuple[int, ...]:
    known = tensor.type.shape
    return known if None not in known else tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE")))


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Tensor:
    """`value` as a tensor of `shape`. A scalar stands for every entry of a vector."""
    tensor = as_tensor(value)
    if tensor.ndim == 0 and len(shape) == 1:
        return pt.full(shape, tensor)
    if shape_of(tensor) != shape:
        raise SpecError(f"{name} has shape {shape_of(tensor)} where {shape} is needed.")
    return pt.specify_shape(tensor, shape)


def _in_order(name: str, value: Any, rows: Observations) -> Any:
    """A constant that carries the names of the series, in their order."""
    if name == "marginals" or not isinstance(value, Mapping | pd.Series | pd.DataFrame | xr.DataArray):
        return value
    coords: dict[str, Any] = {"series": rows.names}
    if name == "delta":
        coords = {"equation": rows.names, "exog": rows.exog_names}
    elif name == "decay":
        coords = {"component": range(1, len(value) + 1)} | coords if getattr(value, "ndim", 1) > 1 else coords
    elif name == "corr":
        coords["other_series"] = rows.names
    elif (rank := getattr(value, "ndim", 1)) > 1:
        lags = (
            {"component" if name == "loading" else f"{name}_lag": range(1, len(value) + 1)}
            if rank == 3
            else {}
        )
        coords = lags | {"equation": rows.names, "regressor": rows.names}
    return by_label(name, value, coords) if name != "nu" else value


def copula_of(given: Mapping[str, Any]) -> str:
    """The copula that is named, or else the one whose parameters are given."""
    if given.get("nu") is not None and given.get("corr") is None:
        raise SpecError(
            "nu needs corr, the copula's correlation matrix. For independent series leave both out."
        )
    implied = "independent" if given.get("corr") is None else "normal" if given.get("nu") is None else "t"
    return str(given.get("copula", implied))


def law_arrays(layout: ParameterLayout, given: Mapping[str, Any]) -> dict[str, Tensor]:
    """The parameters of the marginals and the copula."""
    values = {name: value for name, value in given.items() if value is not None and name != "copula"}
    blocks = {block.name: block for block in (*layout.law.marginal_blocks, *layout.law.copula_blocks)}
    needed = {name for name, block in blocks.items() if block.free}
    if not needed <= set(values) <= set(blocks):
        raise SpecError(
            f"These marginals and this copula take {format_names(sorted(needed))}, and got "
            f"{format_names(sorted(values))}."
        )
    arrays = {name: shaped(name, value, blocks[name].shape) for name, value in values.items()}
    for name, matrix in arrays.items():
        if blocks[name].kind == "correlation":
            conditions = pt.abs(pt.diagonal(matrix) - 1) < 1e-8, pt.abs(matrix - matrix.T) < 1e-8
            arrays[name] = check_parameters(
                matrix, *conditions, msg=f"{name} is symmetric with a unit diagonal"
            )
    return arrays


def observed_values(rows: Observations) -> Any:
    """PyMC would try to impute the NaN in an array, and leaves those in a constant alone."""
    return pt.constant(rows.values) if np.isnan(rows.values).any() else rows.values


def _read(observed: Any, arguments: dict[str, Any], gaps: bool) -> tuple[Observations, dict[str, Any]]:
    """The checked rows, and the arguments that are not data."""
    beside = [arguments.pop(key, None) for key in ("returns", "signs", "exog")]
    if any(isinstance(data, Variable) for data in (observed, *beside)):
        raise SpecError(f"The data must be tables or arrays, and cannot be pm.Data. {NEW_DATA}")
    rows = read_rows(observed, Covariates(*beside), gaps=gaps)
    return rows, {key: _in_order(key, value, rows) for key, value in arguments.items()}


class TableDistribution:
    """A table of series, rows by columns. A subclass says how its parameters make the random variable."""

    takes_gaps: ClassVar[bool] = False

    @classmethod
    def parts(
        cls, rows: Observations, is_observed: bool, **parameters: Any
    ) -> tuple[ParameterLayout, Tensor]:
        """The model on the dates of `rows`, and its flat vector.

        Their values count only if it `is_observed`.
        """
        raise NotImplementedError

    @classmethod
    def _mean(cls, observed: Any, arguments: dict[str, Any]) -> Tensor:
        """μ under log-normal innovations with φ = 1, which stand in for the user's own."""
        if of_the_law := _LAW_NAMES & arguments.keys():
            raise SpecError(f"The conditional mean takes no {format_names(sorted(of_the_law))}.")
        rows, parameters = _read(observed, arguments, cls.takes_gaps)
        if not rows.index.equals(as_frame(observed, "observed", "x").index):
            raise DataError("The rows must be in order of date. Use observed.sort_index().")
        law = {"marginals": "zero_lognormal", "phi": 1.0, "zero_prob": 0.0}
        layout, flat = cls.parts(rows, True, **parameters, **law)
        mu = ops.ConditionalMean(layout.structure)(flat, *layout.arrange(replace(layout.training, rows=rows)))
        return pt.specify_shape(mu.T, rows.values.shape)

    def __new__(cls, name: str, *, observed: Any = None, dims: Any = None, **arguments: Any) -> Tensor:
        model = pm.modelcontext(None)
        dims = None if dims is None else tuple(dims)
        if observed is None:
            if dims is not None:
                arguments.setdefault(
                    "shape", [int(model.dim_lengths[dim].eval(mode="FAST_COMPILE")) for dim in dims]
                )
            return model.register_rv(cls.dist(**arguments), name, dims=dims)
        rows, parameters = _read(observed, arguments, cls.takes_gaps)
        if dims and not rows.index.equals(as_frame(observed, "observed", "x").index):
            raise DataError("With dims=, the rows must be in order of date. Use observed.sort_index().")
        variable = series(*cls.parts(rows, True, **parameters))
        return model.register_rv(variable, name, observed=observed_values(rows), dims=dims)

    @classmethod
    def dist(
        cls,
        *,
        shape: Sequence[int],
        returns: Any = None,
        signs: Any = None,
        exog: Any = None,
        **parameters: Any,
    ) -> Tensor:
        """A free-standing variable, for `pm.draw` and `pm.logp`.

        Parameters
        ----------
        shape
            The numbers of rows and of series. Any axes before those two are independent copies.
        returns, signs, exog, **parameters
            As for the class.

        Returns
        -------
        TensorVariable
        """
        if len(shape) < 2:
            raise SpecError("shape needs the numbers of rows and of series, such as shape=(500, 2).")
        rows = read_rows(np.ones(tuple(shape[-2:])), Covariates(returns, signs, exog))
        return series(*cls.parts(rows, False, **parameters), tuple(shape[:-2]) or None)
