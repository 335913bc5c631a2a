"""The dates and regressors that a user gives for the rows after the last."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs import checks
from vmem_bayes.data.inputs.frames import is_xarray, to_pandas
from vmem_bayes.data.inputs.labels import following, format_names, in_order, is_dated
from vmem_bayes.data.inputs.matching import Input, matched, read_input
from vmem_bayes.data.inputs.observations import Observations, like_exog
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.errors import DataError


def future_dates(history: ScaledData, steps: int, dates: Any) -> pd.Index | None:
    timeline = history.rows.timeline
    if dates is None:
        return timeline.following(history.rows.index, steps) if history.depends_on_time else None
    labels = to_pandas(dates, "dates")
    labels = labels.index if is_xarray(dates) and labels.dtype.kind != "M" else labels
    if np.asarray(labels, dtype=object).ndim != 1 or len(labels) != steps:
        raise DataError(f"dates needs one entry for each of the {steps} steps.")
    ties = history.season is not None and history.season.kind == "time_of_day"
    index = read_input(pd.Series(0, pd.Index(labels)), "dates", "", ties=ties).frame.index
    if index.dtype.kind != "O" and not index.is_monotonic_increasing:
        raise DataError("dates must run from the earliest to the latest.")
    index = following(index, history.rows.index, "dates")
    history.check_hours(index, "dates")
    timeline.warn_of_unknown_days(index)
    return index


def future_regressors(rows: Observations, steps: int, dates: pd.Index | None, exog: Any) -> np.ndarray:
    """The future regressors: by label where they have labels, otherwise the first `steps` rows."""
    needed_for = f"each of the {steps} steps ahead"
    if exog is None and not rows.exog_names:
        return np.empty((steps, 0))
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
