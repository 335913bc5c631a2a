"""A checked sample, and the scale that takes it to mean 1."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data import checks
from vmem_bayes.data.covariates import MEAN_SIGN, by_name, is_labelled, matched, sign_values
from vmem_bayes.data.seasons import Season, fit_season
from vmem_bayes.data.trends import Trend, fit_trend
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations, oldest first, as arrays with one row per date."""

    index: pd.Index
    names: tuple[Hashable, ...]
    values: np.ndarray
    sign_kind: str | None
    signs: np.ndarray
    exog_names: tuple[Hashable, ...]
    exog: np.ndarray

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice) -> "Rows":
        parts = {name: getattr(self, name)[rows] for name in ("index", "values", "signs", "exog")}
        return replace(self, **parts)

    def frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """`values`, or the observations, with these rows' labels."""
        return pd.DataFrame(self.values if values is None else values, self.index, list(self.names))

    def exog_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.exog, self.index, list(self.exog_names))

    def followed_by(self, new: "Rows") -> "Rows":
        parts: dict[str, Any] = {
            name: np.vstack([getattr(self, name), getattr(new, name)]) for name in ("values", "signs", "exog")
        }
        return replace(self, index=self.index.append(new.index), **parts)


def read_rows(data: Any, returns: Any, signs: Any, exog: Any, after: Rows | None = None) -> Rows:
    """Check and align what a user passed. Rows that come `after` a sample must be of its kind."""
    if returns is not None and signs is not None:
        raise SpecError("Pass returns= or signs=, not both.")
    kind = "returns" if returns is not None else "signs" if signs is not None else None
    if after is not None and isinstance(data, pd.Series) and data.name is not None:
        is_one_row = data.index.dtype.kind == "O" and set(after.names) <= set(data.index)
        data = data.to_frame().T if is_one_row else data.to_frame()
    named = isinstance(data, pd.DataFrame)
    if after is not None and named and set(after.names) <= set(data.columns):
        data = data[list(after.names)]
    given = checks.as_frame(data, "data", "x")
    if after is not None:
        given = by_name(given, after.names, "new_data", named)
        if kind != after.sign_kind:
            need = f"{after.sign_kind}= for the new rows too" if after.sign_kind else f"no {kind}="
            raise DataError(f"This model takes {need}.")
    frame = checks.in_order(given)
    names, labelled = tuple(frame.columns), is_labelled(data)
    checks.check_values(frame)

    def beside(other: Any, what: str, spare: Any = None) -> pd.DataFrame:
        return checks.in_order(matched(other, what, given.index, labelled, spare))

    sign_array = np.zeros(frame.shape)
    if kind is not None:
        sign_array = sign_values(
            beside(signs if returns is None else returns, kind, frame.index[0]), kind, names
        )
    regressors = pd.DataFrame(index=frame.index) if exog is None else beside(exog, "exog")
    if after is not None:
        regressors = like_exog(regressors, after, isinstance(exog, pd.DataFrame), "the new rows")
    checks.check_finite(regressors.astype(float))
    index = frame.index if after is None else _continuing(frame.index, after.index, labelled)
    values, exog_values = (np.array(part, dtype=float, order="C") for part in (frame, regressors))
    return Rows(index, names, values, kind, sign_array, tuple(regressors.columns), exog_values)


def like_exog(frame: pd.DataFrame, rows: Rows, named: bool, needed_for: str) -> pd.DataFrame:
    """The regressors of `rows`, taken from `frame`."""
    if not rows.exog_names and frame.shape[1]:
        raise DataError("This model has no regressors, so it takes no exog=.")
    if rows.exog_names and not frame.shape[1]:
        raise DataError(f"Pass exog= with the values of {checks.listed(rows.exog_names)} for {needed_for}.")
    return by_name(frame, rows.exog_names, "exog", named)


def _continuing(new: pd.Index, old: pd.Index, labelled: bool) -> pd.Index:
    """The labels of rows that follow `old`. Row numbers that start from 0 go on from the last one."""
    if old.dtype.kind in "iu" and (not labelled or new.equals(pd.RangeIndex(len(new)))):
        return pd.RangeIndex(old.max() + 1, old.max() + 1 + len(new))
    if not labelled:
        raise DataError(
            "The sample's rows are labelled, so pass the new rows as a DataFrame with their dates."
        )
    return following(new, old, "new_data")


def following(new: pd.Index, old: pd.Index, what: str) -> pd.Index:
    """`new` in the time zone of `old`, if it lies wholly after it."""
    if isinstance(new, pd.DatetimeIndex) and isinstance(old, pd.DatetimeIndex) and (new.tz or old.tz):
        checks.check_zones(old, new, what)
        new = new.tz_convert(old.tz)
    ordered = (old.is_monotonic_increasing and old.dtype.kind != "O") or isinstance(old, pd.PeriodIndex)
    try:
        early = new <= old[-1] if ordered else new.isin(old)
    except TypeError:
        raise DataError(f"The labels of {what} are {new.dtype} and the sample's are {old.dtype}.") from None
    if early.any():
        raise DataError(
            f"{what} holds {checks.when(new[early][0])}, but the sample runs to {checks.when(old[-1])}. "
            "Pass only what follows it."
        )
    return new


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows, and what was estimated from them to make them unit-free.

    x = level · trend · season · (a series with mean 1), and regressors are standardised.
    """

    rows: Rows
    level: np.ndarray
    trend: np.ndarray
    season: Season | None
    exog_mean: np.ndarray
    exog_sd: np.ndarray

    @property
    def mean_sign(self) -> float:
        return MEAN_SIGN[self.rows.sign_kind]

    @cached_property
    def scale(self) -> np.ndarray:
        seasonal = 1.0 if self.season is None else self.season.at(self.rows.index)
        return np.ascontiguousarray(self.level * self.trend * seasonal)

    def standardised(self, exog: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((exog - self.exog_mean) / self.exog_sd)

    def first(self, n: int) -> "Sample":
        return replace(self, rows=self.rows[:n], trend=self.trend[:n])

    def extended(self, new: Rows) -> "Sample":
        """With more rows, and nothing estimated again. The trend stays at its last value."""
        trend = np.pad(self.trend, ((0, len(new)), (0, 0)), mode="edge")
        return replace(self, rows=self.rows.followed_by(new), trend=trend)


def prepare(rows: Rows, trend: Trend, seasonal: str | None) -> Sample:
    """Estimate the scale of `rows`, once they prove fit to estimate from."""
    frame = rows.frame()
    checks.check_distinct(frame, by_rank=True)
    if rows.exog_names:
        checks.check_distinct(rows.exog_frame(), by_rank=False)
    if rows.sign_kind and (np.ptp(rows.signs[1:], axis=0) == 0).any():
        problem = "No return is negative. Are these prices?" if not rows.signs[1:].any(axis=0).all() else ""
        warn(f"{problem or 'The signs never change.'} The gamma term cannot be estimated.", DataWarning)
    season = fit_season(frame, seasonal)
    adjusted = frame if season is None else frame / season.at(rows.index)
    smooth = fit_trend(adjusted, trend)
    level = (adjusted.to_numpy() / smooth).mean(axis=0)
    return Sample(rows, level, smooth, season, rows.exog.mean(axis=0), rows.exog.std(axis=0))
