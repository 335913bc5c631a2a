"""Multiplicative time-of-day and weekday factors."""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.time.stamps import require_stamps
from vmem_bayes.data.time.timeline import Timeline
from vmem_bayes.errors import DataError, option

KINDS = {"time_of_day": "time_of_day", "trading_day": "time_of_day", "weekday": "weekday"}
"""The fixed factor that each value of the option `seasonal` rests on."""
_ROWS_PER_BIN = 200
_BINS = (13, 78)
_BARS_PER_BIN = 2


def _position(index: pd.Index, kind: str, timeline: Timeline, aligns_closes: bool = True) -> np.ndarray:
    """The time within the trading day, or that day's weekday."""
    require_stamps(index, option("seasonal", kind))
    if kind == "weekday":
        return timeline.days(index).day_of_week.to_numpy(float)
    return timeline.times_to_a_usual_close(index) if aligns_closes else timeline.times(index)


@dataclass(frozen=True)
class Season:
    """Factors with mean 1 at given positions in the day or week, joined by straight lines."""

    kind: str
    positions: np.ndarray
    factors: np.ndarray
    timeline: Timeline
    aligns_closes: bool = True
    """Whether a half day ends as other days do. Before format 5 it did not."""
    usual_gaps: np.ndarray | None = None
    """For a curve that moves: the sample's mean log gap from each factor, measured from the day's mean."""

    def slots(self, index: pd.Index) -> np.ndarray:
        """The position that is nearest to each row."""
        position = _position(index, self.kind, self.timeline, self.aligns_closes)
        return np.searchsorted((self.positions[1:] + self.positions[:-1]) / 2, position)

    def at(self, index: pd.Index) -> np.ndarray:
        position = _position(index, self.kind, self.timeline, self.aligns_closes)
        if self.kind == "weekday" and (unseen := ~np.isin(position, self.positions)).any():
            date = index[unseen][0]
            weekday = calendar.day_name[int(position[unseen][0])]
            raise DataError(f"{format_date(date)} is a {weekday} and the sample has none. Leave it out.")
        return np.column_stack([np.interp(position, self.positions, column) for column in self.factors.T])


def fit_season(frame: pd.DataFrame, kind: str | None, timeline: Timeline) -> Season | None:
    """A factor for each weekday, for each bar of a regular grid, or else for bins of the time of day."""
    if kind is None:
        return None
    position = _position(frame.index, kind, timeline)
    distinct = np.unique(position)
    if len(distinct) == 1:
        raise DataError(f"Every row has the same {kind.replace('_', ' ')}. Use {option('seasonal', None)}.")
    relative = frame / frame.mean()
    bins = int(np.clip(len(frame) // _ROWS_PER_BIN, *_BINS))
    days = timeline.days(frame.index)
    if kind == "weekday" or timeline.kind != "bar" or days[0] == days[-1]:
        return Season(kind, *_binned(relative, position, bins), timeline)
    bins = min(bins, max(1, len(distinct) // _BARS_PER_BIN))
    factors = []
    for name in frame:
        seen = relative[name].notna().to_numpy()
        bars = np.unique(position[seen])
        factors.append(
            np.interp(
                distinct, bars, _bar_factors(relative.loc[seen, [name]], position[seen], days[seen], bins)
            )
        )
    return Season(kind, distinct, np.column_stack(factors), timeline)


def _binned(frame: pd.DataFrame, position: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean position and the mean of each column, in bins that hold equal numbers of rows."""
    distinct, group, counts = np.unique(position, return_inverse=True, return_counts=True)
    if len(distinct) > bins:
        rows_before = np.cumsum(counts) - counts
        group = (rows_before * bins // len(frame))[group]
    groups = frame.groupby(group)
    advice = f"Leave those times out, or use {option('seasonal', None)}."
    refuse_cells(frame, groups.transform("max") == 0, "row(s) at times when it is always zero", advice)
    return pd.Series(position).groupby(group).mean().to_numpy(), groups.mean().fillna(1.0).to_numpy()


def _bar_factors(column: pd.DataFrame, position: np.ndarray, days: pd.DatetimeIndex, bins: int) -> np.ndarray:
    """Each bar's mean, shrunk toward a curve through its neighbours by as much as it is noise.

    Ordinary bars keep the share of their gap that the gaps' spread shows to be real. A bar that stands out
    beyond chance, as the close does, keeps nearly all of its gap and is left out of the curve.
    """
    bars, bar_of_row, counts = np.unique(position, return_inverse=True, return_counts=True)
    values = column.iloc[:, 0]
    means = values.groupby(bar_of_row).mean().to_numpy()
    # A day's own level moves all its bars alike, so it is no part of a bar's error.
    ratios = values / np.where(means > 0, means, 1.0)[bar_of_row]
    noise = ratios - ratios.groupby(days.to_numpy()).transform("mean")
    error_variance = (noise**2).sum() / max(len(values) - len(bars), 1) / counts + 1e-12
    chance = 2 * np.log(len(bars)) * error_variance

    ordinary = np.ones(len(bars), bool)
    for _ in range(3):
        rows = ordinary[bar_of_row]
        knots, heights = _binned(column[rows], position[rows], bins)
        curve = np.interp(bars, knots, heights[:, 0])
        gaps = means / curve - 1
        within_chance = gaps**2 <= chance
        ordinary = within_chance if within_chance.mean() > 0.5 else ordinary

    real_variance = max(np.mean((gaps**2 - error_variance)[ordinary]), 0.0)
    kept = real_variance / (real_variance + error_variance)
    kept = np.maximum(kept, 1 - chance / np.maximum(gaps**2, chance))
    return curve * (1 + kept * gaps)
