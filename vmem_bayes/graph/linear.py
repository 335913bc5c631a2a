"""The public PyMC distribution, for models and priors of the user's own."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable

from vmem_bayes.data.inputs import as_frame
from vmem_bayes.data.labelled import by_label
from vmem_bayes.data.labels import format_names
from vmem_bayes.data.observations import Observations, read_rows
from vmem_bayes.data.scaled import unscaled
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.graph.ops import Tensor
from vmem_bayes.graph.packing import flat_vector
from vmem_bayes.graph.random_variables import series
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.table import ParameterTable
from vmem_bayes.parts.choices import ordered, read_marginals
from vmem_bayes.parts.linear import LinearMean
from vmem_bayes.parts.spec import Spec


def _tensor(value: Any) -> Tensor:
    return (value if isinstance(value, Variable) else pt.as_tensor(np.asarray(value, float))).astype(
        "float64"
    )


def _shape(tensor: Tensor) -> tuple[int, ...]:
    known = tensor.type.shape
    return known if None not in known else tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE")))


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Tensor:
    """`value` as a tensor of `shape`. A scalar stands for every entry of a vector."""
    tensor = _tensor(value)
    if tensor.ndim == 0 and len(shape) == 1:
        return pt.full(shape, tensor)
    if _shape(tensor) != shape:
        raise SpecError(f"{name} has shape {_shape(tensor)} where {shape} is needed.")
    return pt.specify_shape(tensor, shape)


def _lags(name: str, value: Any, k: int) -> Tensor:
    """By lag, equation and regressor. A matrix is one lag, and a vector or a scalar one lag's diagonal."""
    if value is None:
        return pt.zeros((0, k, k))
    tensor = _tensor(value)
    if tensor.ndim < 2:
        tensor = np.eye(k) * _shaped(name, tensor, (k,))
    tensor = pt.atleast_3d(tensor)
    return _shaped(name, tensor, (_shape(tensor)[0], k, k))


def _in_order(name: str, value: Any, rows: Observations) -> Any:
    """A constant that carries the names of the series, in their order."""
    if name == "marginals" or not isinstance(value, Mapping | pd.Series | pd.DataFrame | xr.DataArray):
        return value
    coords: dict[str, Any] = {"series": rows.names}
    if name == "delta":
        coords = {"equation": rows.names, "exog": rows.exog_names}
    elif name == "corr":
        coords["other_series"] = rows.names
    elif (rank := getattr(value, "ndim", 1)) > 1:
        lags = {f"{name}_lag": range(1, len(value) + 1)} if rank == 3 else {}
        coords = lags | {"equation": rows.names, "regressor": rows.names}
    return by_label(name, value, coords) if name != "nu" else value


def _series(
    rows: Observations,
    start: Any,
    size: Any,
    *,
    omega: Any = None,
    mean: Any = None,
    alpha: Any = None,
    gamma: Any = None,
    beta: Any = None,
    delta: Any = None,
    marginals: str | Sequence[str] = "gamma",
    **law: Any,
) -> Tensor:
    k = len(rows.names)
    if (omega is None) == (mean is None):
        raise SpecError("Give omega or mean, and not both.")
    if gamma is not None and rows.sign_kind is None:
        raise SpecError("gamma needs returns= or signs=.")
    if (delta is None) != (not rows.exog_names):
        raise SpecError("delta and exog go together.")
    terms = {
        name: _lags(name, value, k) for name, value in (("alpha", alpha), ("gamma", gamma), ("beta", beta))
    }
    patterns: dict[str, Any] = {name: ("full",) * _shape(matrices)[0] for name, matrices in terms.items()}
    spec = Spec(
        **patterns, copula=_copula(law), marginals=ordered("marginals", read_marginals(marginals), rows.names)
    )
    table = ParameterTable(Definition(spec), unscaled(rows))
    table.law.check(rows)

    given = {"omega": omega, "mean": mean, "delta": delta, "start": start}
    arrays = {name: matrices for name, matrices in terms.items() if patterns[name]} | _law(table, law)
    arrays |= {
        name: _shaped(name, value, table.blocks[name].shape)
        for name, value in given.items()
        if value is not None
    }
    if omega is None:
        arrays |= table.mean.derived(arrays)
    if start is None:
        linear = cast(LinearMean, table.mean)
        arrays["start"] = pt.linalg.solve(linear.complement(arrays), linear.to_kernels(arrays)["mean"])
    return series(table, flat_vector(table, arrays), size)


def _copula(given: Mapping[str, Any]) -> str:
    """The copula that is named, or else the one whose parameters are given."""
    if given.get("nu") is not None and given.get("corr") is None:
        raise SpecError("nu needs corr.")
    implied = "independent" if given.get("corr") is None else "normal" if given.get("nu") is None else "t"
    return str(given.get("copula", implied))


def _law(table: ParameterTable, given: Mapping[str, Any]) -> dict[str, Tensor]:
    """The parameters of the marginals and the copula."""
    values = {name: value for name, value in given.items() if value is not None and name != "copula"}
    blocks = {block.name: block for block in (*table.law.marginal_blocks, *table.law.copula_blocks)}
    needed = {name for name, block in blocks.items() if block.free}
    if not needed <= set(values) <= set(blocks):
        raise SpecError(
            f"These marginals and this copula take {format_names(sorted(needed))}, and got "
            f"{format_names(sorted(values))}."
        )
    arrays = {name: _shaped(name, value, blocks[name].shape) for name, value in values.items()}
    for name, matrix in arrays.items():
        if blocks[name].kind == "correlation":
            conditions = pt.abs(pt.diagonal(matrix) - 1) < 1e-8, pt.abs(matrix - matrix.T) < 1e-8
            arrays[name] = check_parameters(
                matrix, *conditions, msg=f"{name} is symmetric with a unit diagonal"
            )
    return arrays


class CopulaVMEM:
    """A table of series, rows by columns, that follows a copula vector MEM.

    ``CopulaVMEM(name, observed=frame, ...)`` adds it to the current PyMC model, and
    ``CopulaVMEM.dist(shape=(rows, series), ...)`` makes a free-standing one. Its log density has one term per
    row, all −inf where the parameters are not admissible. Parameters are in the data's units.

    Parameters
    ----------
    omega, mean
        The constant or the long-run mean, one or the other.
    alpha, gamma, beta
        By lag, equation and regressor. A matrix is one lag, and a vector one lag's diagonal.
    phi
        Each marginal's shape. `zero_prob`, `mix_weight`, `mix_shape` and `mix_mean` go with their marginals.
    corr, nu
        Neither for independence, `corr` for the Normal copula, and both for the Student-t.
    marginals
        One name, or one per series.
    returns, signs, exog
        Data, as for `VMEM`. Draws are conditional on them. `delta` holds the coefficients of `exog`.
    start
        x and μ before the first row: by default the mean of `observed`, or else the long-run mean.
    """

    def __new__(cls, name: str, *, observed: Any = None, dims: Any = None, **arguments: Any) -> Tensor:
        model = pm.modelcontext(None)
        dims = None if dims is None else tuple(dims)
        if observed is None:
            if dims is not None:
                arguments.setdefault(
                    "shape", [int(model.dim_lengths[dim].eval(mode="FAST_COMPILE")) for dim in dims]
                )
            return model.register_rv(cls.dist(**arguments), name, dims=dims)
        if isinstance(observed, Variable):
            raise SpecError("observed takes a DataFrame, a Series or an array, so that it can be checked.")
        rows = read_rows(observed, *(arguments.pop(key, None) for key in ("returns", "signs", "exog")))
        if dims and not rows.index.equals(as_frame(observed, "observed", "x").index):
            raise DataError("With dims=, the rows must be in order of date. Use observed.sort_index().")
        arguments = {name: _in_order(name, value, rows) for name, value in arguments.items()}
        start = arguments.pop("start", rows.values.mean(axis=0))
        return model.register_rv(
            _series(rows, start, None, **arguments), name, observed=rows.values, dims=dims
        )

    @classmethod
    def dist(
        cls,
        *,
        shape: Sequence[int],
        returns: Any = None,
        signs: Any = None,
        exog: Any = None,
        start: Any = None,
        **parameters: Any,
    ) -> Tensor:
        """For `pm.draw` and `pm.logp`. Any axes of `shape` before the last two are independent copies."""
        if len(shape) < 2:
            raise SpecError("shape is (rows, series).")
        rows = read_rows(np.ones(tuple(shape[-2:])), returns, signs, exog)
        return _series(rows, start, tuple(shape[:-2]) or None, **parameters)
