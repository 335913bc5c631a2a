"""Tables of other libraries as pandas objects, with their names and dates kept."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import is_named_as_dates
from vmem_bayes.data.time.numbered import are_numbered_dates
from vmem_bayes.errors import DataError

if TYPE_CHECKING:
    import xarray as xr
    from narwhals.typing import IntoFrame, IntoSeries
    from numpy.typing import ArrayLike

type TableLike = (
    pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | IntoFrame | IntoSeries | Mapping | ArrayLike
)
"""What `to_pandas` takes."""


def is_pandas(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame)


def is_xarray(data: Any) -> bool:
    return type(data).__module__.startswith("xarray")


def to_pandas(data: Any, what: str) -> Any:
    """A Series or DataFrame for anything that has names: polars, Arrow, xarray, a dict or a record array.

    Plain arrays and lists come back as they are.
    """
    if is_pandas(data) or isinstance(data, list | tuple):
        return data
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            return pd.DataFrame(data)
        return np.ma.filled(data.astype(float), np.nan) if isinstance(data, np.ma.MaskedArray) else data
    if is_xarray(data):
        return _from_xarray(data, what)
    if isinstance(data, Mapping):
        return _from_mapping(data, what)
    import narwhals

    table = narwhals.from_native(data, allow_series=True, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.Series):
        return table.to_pandas().rename(table.name or None)
    if isinstance(table, narwhals.DataFrame) or hasattr(data, "to_pandas"):
        return table.to_pandas()
    return data


def _from_mapping(data: Mapping[Any, Any], what: str) -> pd.Series | pd.DataFrame:
    """A dict of columns is a table, and a dict of numbers is a Series."""
    try:
        if all(np.ndim(value) == 0 for value in data.values()):
            return pd.Series(data, dtype=object)
        return pd.DataFrame({name: to_pandas(column, what) for name, column in data.items()})
    except (ValueError, TypeError):
        raise DataError(
            f"{what} is a dict, so it needs one column for each key, all of one length."
        ) from None


def _from_xarray(data: Any, what: str) -> pd.Series | pd.DataFrame:
    """The dimension that holds dates gives the rows, or else the first one does."""
    array = data.to_dataarray("series").T if hasattr(data, "data_vars") else data
    if array.ndim not in (1, 2):
        raise DataError(
            f"{what} has the dimensions {tuple(data.sizes)}. It needs one for the dates and at most one for "
            "the series: select along the others with .sel()."
        )
    dated = [name for name, coord in array.coords.items() if coord.ndim == 1 and coord.dtype.kind == "M"]
    if dated:
        (dim,) = array[dated[0]].dims
        array = array.swap_dims({dim: dated[0]}).transpose(dated[0], ...)
    table = array.to_pandas()
    if array.ndim == 2 and array.dims[1] not in array.coords:
        return table.rename(columns=lambda i: f"x{i + 1}")
    return table


def date_column(frame: pd.DataFrame) -> Any:
    """The name of the one column that holds the rows' dates, or None. A dated index comes first."""
    if frame.index.dtype.kind not in "iu" or frame.shape[1] < 2 or frame.empty:
        return None
    kinds = [dtype.kind for dtype in frame.dtypes]
    suspects = [
        (i, name) for i, name in enumerate(frame.columns) if kinds[i] != "f" or is_named_as_dates(name)
    ]
    found = [name for i, name in suspects if _holds_dates(name, frame.iloc[:, i])]
    return found[0] if len(found) == 1 else None


def _holds_dates(name: Any, column: pd.Series) -> bool:
    first = column.iloc[0]
    if isinstance(first, datetime.date | pd.Period):
        return True
    if not is_named_as_dates(name):
        return False
    return isinstance(first, str) or are_numbered_dates(pd.Index(column.to_numpy()))
