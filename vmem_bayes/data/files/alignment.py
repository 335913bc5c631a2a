"""Series from markets with different holidays, cut down to the days that they share."""

import numpy as np
import pandas as pd

from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.frames import date_column, to_pandas
from vmem_bayes.data.time.stamps import are_plain_dates
from vmem_bayes.errors import DataError, DataWarning, remedy, warn

_DATES_SHOWN = 5


def align(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows in which any column is empty, and report them.

    A `DataWarning` gives their number, the gaps in each column and the first dates.

    Parameters
    ----------
    frame
        A table with one column for each series, such as markets with different holidays. It is not changed.

    Returns
    -------
    pandas.DataFrame
        The complete rows. Its ``attrs["dropped"]`` lists every dropped date as an ISO string.
    """
    frame = to_pandas(frame, "frame")
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"align takes one DataFrame, not a {type(frame).__name__}. "
            "Join the series first with pd.concat([...], axis=1, sort=True)."
        )
    empty = frame.isna()
    drop = empty.any(axis=1).to_numpy()
    aligned = frame[~drop]
    labels = frame.index if (dates := date_column(frame)) is None else pd.Index(frame[dates])
    aligned.attrs["dropped"] = dropped = spell_dates(labels, drop)
    if dropped:
        gaps = empty.sum().sort_values(ascending=False, kind="stable")
        counts = ", ".join(f"{name!r}: {count:,}" for name, count in gaps.items() if count)
        if drop.all():
            how = remedy("", " with --columns")
            raise DataError(f"No row is complete (empty cells in {counts}). Select fewer columns{how}.")
        warn(
            f"Aligning dropped {len(dropped):,} of {len(frame):,} rows (empty cells in {counts}): "
            f"{listing(dropped, 5)}." + remedy(" All are listed in .attrs['dropped'].", ""),
            DataWarning,
        )
    return aligned


def spell_dates(index: pd.Index, chosen: object) -> list[str]:
    """The labels that the mask `chosen` selects, with dates as ISO strings."""
    if not isinstance(index, pd.DatetimeIndex):
        return [str(label) for label in index[chosen]]
    daily = are_plain_dates(index)
    return [(stamp.date() if daily else stamp).isoformat() for stamp in index[chosen]]


def some_dates(index: pd.Index, chosen: object) -> str:
    """The first few of those labels, and how many more there are."""
    dates = spell_dates(index, np.asarray(chosen))
    more = f" and {len(dates) - _DATES_SHOWN:,} more" if len(dates) > _DATES_SHOWN else ""
    return ", ".join(dates[:_DATES_SHOWN]) + more
