"""A download may begin or end within a day or a bar, whose sums would then pass for whole ones."""

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.errors import DataError, DataWarning, warn


def whole_periods(
    labels: pd.Index, unit: str, begins_late: bool, ends_early: bool, advice: str = ""
) -> np.ndarray:
    """Which of these days or bars to keep. Only the first and the last can be cut short."""
    is_whole = np.ones(len(labels), bool)
    is_whole[0] &= not begins_late
    is_whole[-1] &= not ends_early
    if not is_whole.any():
        raise DataError(
            f"The rows hold only part of {some_dates(labels, ~is_whole)}, and no whole {unit}. "
            f"Download them from a {unit}'s start to its end.{advice}"
        )
    if not is_whole.all():
        warn(
            f"Left out {some_dates(labels, ~is_whole)}, since the rows do not cover the whole {unit}. "
            f"Let downloads overlap, so that one of them does.{advice}",
            DataWarning,
        )
    return is_whole
