"""Run a process past its last row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data import checks
from vmem_bayes.data.frames import is_xarray, to_pandas
from vmem_bayes.data.inputs import Input, matched, read_input
from vmem_bayes.data.labels import following, format_names, in_order, is_dated
from vmem_bayes.data.observations import Observations, like_exog
from vmem_bayes.data.scaled import ScaledData
from vmem_bayes.errors import DataError, NegativeMeanWarning, warn
from vmem_bayes.forecasting import paths
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.kernels.arrays import Series
from vmem_bayes.parameters.objective import arranged
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.limits import check_limit

_HISTORY_ROWS = 500


@dataclass(frozen=True)
class _StepsAhead:
    dates: pd.Index | None
    scale: np.ndarray
    data: Series
    origin: np.ndarray


def _dates(sample: ScaledData, steps: int, dates: Any) -> pd.Index | None:
    if dates is None:
        if sample.season:
            raise DataError(
                f"The seasonal factor needs the times of the next {steps} rows. Pass them as dates=."
            )
        return None
    labels = to_pandas(dates, "dates")
    labels = labels.index if is_xarray(dates) and labels.dtype.kind != "M" else labels
    if np.asarray(labels, dtype=object).ndim != 1 or len(labels) != steps:
        raise DataError(f"dates needs one entry for each of the {steps} steps.")
    ties = sample.season is not None and sample.season.kind == "time_of_day"
    index = read_input(pd.Series(0, pd.Index(labels)), "dates", "", ties=ties).frame.index
    if index.dtype.kind != "O" and not index.is_monotonic_increasing:
        raise DataError("dates must run from the earliest to the latest.")
    return following(index, sample.rows.index, "dates")


def _regressors(forecaster: Forecaster, steps: int, dates: pd.Index | None, exog: Any) -> np.ndarray:
    """The future regressors: by label where they have labels, otherwise the first `steps` rows."""
    rows = forecaster.sample.rows
    needed_for = f"each of the {steps} steps ahead"
    if exog is None:
        return like_exog(pd.DataFrame(index=range(steps)), rows, False, needed_for).to_numpy(float)
    given = read_input(exog, "exog", "exog", ties=dates is not None and dates.has_duplicates)
    frame = like_exog(given.frame, rows, given.has_names, needed_for)
    if dates is not None and is_dated(frame.index):
        frame = matched(replace(given, frame=frame), Input("dates", dates.to_frame(), True, False))
    elif is_dated(frame.index):
        frame = in_order(frame)
        if is_dated(rows.index):
            following(frame.index, rows.index, "exog")
    elif given.has_row_labels and frame.index.dtype.kind in "iu" and rows.index.dtype.kind in "iu":
        frame = _numbered_future(frame, rows)
    elif len(frame) > len(rows) and np.array_equal(frame.iloc[: len(rows)], rows.exog):
        raise DataError("exog begins with the rows of the sample. Pass only what follows it.")
    if len(frame) < steps:
        raise DataError(
            f"exog has {len(frame)} rows, and {format_names(rows.exog_names)} are needed for {steps}."
        )
    frame = frame.iloc[:steps].astype(float)
    checks.check_finite(frame)
    return frame.to_numpy(float)


def _numbered_future(frame: pd.DataFrame, rows: Observations) -> pd.DataFrame:
    """Numbered regressors count the steps from 0 or 1, unless they count the rows as the sample does."""
    frame = frame.sort_index()
    shared = frame.index.intersection(rows.index)
    repeats_sample = len(shared) == len(rows) and frame.loc[shared].equals(rows.exog_frame().loc[shared])
    if frame.index[0] in (0, 1) and not repeats_sample:
        return frame
    first = rows.index[-1] + 1
    if first not in frame.index:
        raise DataError(
            f"exog has no row {first}, which is the first to forecast. Number it as the sample is, or from 0."
        )
    return frame.reindex(pd.RangeIndex(first, frame.index[-1] + 1))


def _future(forecaster: Forecaster, steps: int, dates: Any, exog: Any) -> _StepsAhead:
    sample, index = forecaster.sample, _dates(forecaster.sample, steps, dates)
    seasonal = np.ones((steps, 1)) if sample.season is None else sample.season.at(index)
    data = arranged(sample, forecaster.layout.structure, _regressors(forecaster, steps, index, exog))
    return _StepsAhead(index, sample.level * sample.trend[-1] * seasonal, data, np.array([len(sample.rows)]))


def check_request(sample: ScaledData, horizon: int, draws: int, dates: Any) -> None:
    """Refuse a forecast that cannot be made, before any work."""
    check_count("horizon", horizon)
    check_count("draws", draws)
    check_limit("steps", horizon, "Use a shorter horizon.")
    paths.check_size(draws, horizon, len(sample.rows.names))
    _dates(sample, horizon, dates)


def forecast(
    forecaster: Forecaster, horizon: int, draws: int, dates: Any, exog: Any, rng: np.random.Generator
) -> Forecast:
    check_request(forecaster.sample, horizon, draws, dates)
    rows = forecaster.sample.rows
    future = _future(forecaster, horizon, dates, exog)

    some = forecaster.thinned(draws)
    found = paths.simulated(some, future.data, future.origin, horizon, -(-draws // len(some.flats)), rng)
    x = found.x[found.usable, 0].swapaxes(0, 1).reshape(-1, *future.scale.shape)[:draws] * future.scale
    mean = paths.expected(forecaster, future.data, future.origin, horizon)[0] * future.scale
    if (mean <= 0).any():
        warn("The exact mean is not positive at some steps. Rely on the draws.", NegativeMeanWarning)

    steps = pd.RangeIndex(1, horizon + 1, name="step")
    coords: dict[str, Any] = {"step": steps, "series": list(rows.names)}
    if future.dates is not None:
        coords["date"] = ("step", future.dates)
    return Forecast(
        pd.DataFrame(mean, steps if future.dates is None else future.dates, list(rows.names)),
        xr.DataArray(x, coords, ("sample", "step", "series"), name="forecast"),
        rows[-_HISTORY_ROWS:].frame().copy(),
    )


def simulate(forecaster: Forecaster, n: int, dates: Any, exog: Any, rng: np.random.Generator) -> pd.DataFrame:
    check_count("n", n)
    check_limit("rows", n, "Simulate fewer rows.")
    rows = forecaster.sample.rows
    paths.check_size(1, n, len(rows.names))
    future = _future(forecaster, n, dates, exog)
    one = replace(forecaster, flats=forecaster.flats[rng.integers(len(forecaster.flats), size=1)])
    found = paths.simulated(one, future.data, future.origin, n, 1, rng)
    table = pd.DataFrame(found.x[0, 0, 0] * future.scale, future.dates, list(rows.names))
    if rows.sign_kind is None:
        return table
    name, signs = rows.sign_kind.removesuffix("s"), found.signs[0, 0, 0]
    known = forecaster.sample.signs[1:]
    shared = (known == known[:, :1]).all()
    columns = [name] if shared else [f"{name}_{series}" for series in rows.names]
    for column, values in zip(columns, signs.T, strict=False):
        table.insert(
            table.shape[1], column, 1 - 2 * values if name == "return" else values, allow_duplicates=True
        )
    return table
