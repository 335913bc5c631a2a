"""Prices that the rows around them show to be wrong, and a last row that is not yet finished."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.errors import DataWarning, warn

ABSURD_FACTOR = 30.0
"""No price leaves its neighbours by this factor and comes back. Pence for pounds make it 100."""
_SUSPECT_FACTOR = 4.0
_SUSPECT_TIMES_USUAL = 8.0
_NEIGHBOURS = 7
_LONGEST_RUN = 0.1
"""As a share of the rows."""

_RECENT_ROWS = 20
_RARELY = 0.005
_LITTLE_VOLUME = 0.3
_LITTLE_OF_BOTH = 0.5
_LITTLE_RANGE = 0.2


def _distances(values: pd.DataFrame) -> pd.DataFrame:
    """How far, in logs, each price is from the median of its neighbours. A lasting step has no distance."""
    prices = values.drop(columns="volume", errors="ignore")
    logs = np.log(prices.where(prices > 0))
    medians = logs.rolling(_NEIGHBOURS, center=True, min_periods=3).quantile(0.5, interpolation="nearest")
    distances = (logs - medians).abs()

    # At either end a step cannot be told from a spike. A whole row that moves there may follow a split.
    is_far = distances > np.log(_SUSPECT_FACTOR)
    may_be_split = is_far.drop(columns="adjusted_close", errors="ignore").all(axis=1)
    if "adjusted_close" in is_far:
        may_be_split &= ~is_far["adjusted_close"]
    may_be_split.iloc[_NEIGHBOURS // 2 : -(_NEIGHBOURS // 2)] = False
    return distances.mask(may_be_split, 0.0, axis=0)


def _in_another_unit(close: pd.Series) -> pd.Series:
    """A short run of rows between an absurd jump and the jump back, which is too long to be a spike."""
    moves = np.log(close.dropna()).diff().reindex(close.index)
    is_away = moves.where(moves.abs() > np.log(ABSURD_FACTOR), 0.0).cumsum().abs() > np.log(_SUSPECT_FACTOR)
    comes_back = not is_away.iloc[-1] and is_away.mean() < _LONGEST_RUN
    return is_away & close.notna() & comes_back


def absurd_prices(values: pd.DataFrame) -> pd.DataFrame:
    """By row and role, whether a price is a spike that no market makes."""
    is_absurd = _distances(values) > np.log(ABSURD_FACTOR)
    is_absurd["close"] |= _in_another_unit(values["close"])
    return is_absurd


def warn_of_spikes(values: pd.DataFrame, names: Mapping[str, Hashable]) -> None:
    """Name the spikes that could be real, but are far beyond the asset's other large moves."""
    distances = _distances(values)
    usual = distances.max(axis=1).quantile(0.95)
    is_spike = distances > max(np.log(_SUSPECT_FACTOR), _SUSPECT_TIMES_USUAL * usual)
    if is_spike.any(axis=None):
        role = distances.max().idxmax()
        warn(
            f"Column {names[role]!r} is up to {np.exp(distances[role].max()):.3g} times above or below the "
            f"rows around it, on {some_dates(values.index, is_spike.any(axis=1))}. That is taken as real. "
            "If it is a misprint, correct or delete it in the file.",
            DataWarning,
        )


def warn_if_unfinished(values: pd.DataFrame) -> None:
    """Name a last row with less activity than the asset has almost ever had, against the rows before it."""
    activity = values.filter(["volume"])
    if "high" in values:
        activity["range"] = np.log(values["high"] / values["low"])
    activity = activity.where(activity > 0)
    shares = activity / activity.rolling(_RECENT_ROWS, min_periods=_RECENT_ROWS // 2).median().shift()
    last = shares.iloc[-1].dropna()

    def is_rare(measure: pd.Series) -> bool:
        return bool(measure.iloc[-1] < measure.iloc[:-1].quantile(_RARELY))

    if "volume" in last:
        little_volume = last["volume"] < _LITTLE_VOLUME and is_rare(shares["volume"])
        little_of_both = (
            len(last) == 2 and last.max() < _LITTLE_OF_BOTH and is_rare(shares.prod(axis=1, skipna=False))
        )
        is_unfinished = little_volume or little_of_both
    else:
        is_unfinished = "range" in last and last["range"] < _LITTLE_RANGE and is_rare(shares["range"])
    if is_unfinished:
        amounts = " and ".join(f"{share:.0%} of the usual {name}" for name, share in last.items())
        warn(
            f"The last row, {format_date(values.index[-1])}, has only {amounts}. If it was downloaded before "
            "the close, it pulls the forecast down: delete it, or download again later.",
            DataWarning,
        )
