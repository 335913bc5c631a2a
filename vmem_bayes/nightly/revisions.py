"""An asset's known rows, brought into line with a download: new ones added, and restated ones followed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.inputs import checks
from vmem_bayes.data.inputs.labels import comparable, format_date, format_names
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.skipped_days import with_skipped_days
from vmem_bayes.data.time.long_rows import repeats_a_period
from vmem_bayes.errors import DataError, DataWarning, SpecError, warn
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.returns.reading import has_one_column
from vmem_bayes.nightly.downloads import RETURN, Download
from vmem_bayes.parts.marginals import MARGINALS
from vmem_bayes.results.base import Result, with_history

_SAME = 1e-9
_WORTH_NAMING = 0.02
"""Of a series' value, or of the returns' spread. Smaller changes come from rounding restated prices."""
_ROWS_FOR_A_FACTOR = 5
_UNLIKE = 0.1
_FEWEST_TO_DOUBT = 3
_LARGEST_SPREAD = 0.25
"""Of returns that are fractions."""
_OTHER_UNITS = 1000.0
_LONG_HISTORY = 250


class Revision(NamedTuple):
    rows: Observations
    """All the asset's own, as they now stand."""
    factors: np.ndarray
    """By series, what its earlier values were multiplied by."""
    restated_to: Any
    """The last known row that they apply to. Any later ones were in the new units already."""


def check_updatable(result: Result, rows: Observations) -> None:
    if rows.exog_names or rows.sign_kind == "signs" or not has_one_column(rows):
        raise SpecError(
            "A download does not give this model's regressors, signs or several returns. Use append."
        )
    if rows.timeline.kind in ("undated", "event") or rows.index.has_duplicates:
        raise SpecError("An update matches rows by their dates, and these have no regular ones. Use append.")
    if result.forecaster.history.predates_timelines and result.forecaster.history.season:
        raise SpecError("This result is from an earlier version. Use refit() on it first.")


def revised(result: Result, known: Observations, download: Download) -> Revision | None:
    """None if the download has nothing new. `known` are the result's rows without any market's series."""
    columns = [*known.names, *([RETURN] if known.sign_kind else [])]
    if absent := [name for name in columns if name not in download.series]:
        raise DataError(f"The download does not give {format_names(absent)}. Check its columns.")
    recipe = download.source.recipe
    if (
        known.sign_kind
        and recipe.prices
        and not recipe.returns
        and np.nanstd(known.moves[:, 0]) > _LARGEST_SPREAD
    ):
        raise DataError(
            "The model's returns seem to be in percent, and those from prices are fractions. Build it on the "
            "returns of from_ohlcv as they are, or give the download a column 'return' like the model's."
        )
    labels = comparable(known.index, download.series.index, "the download")
    new = download.series[columns].set_axis(labels)
    if new.index.has_duplicates:
        twice = format_date(new.index[new.index.duplicated()][0])
        raise DataError(f"The download has different rows for {twice}. Keep one.")
    _warn_of_earlier_rows(known, new.index)
    new = new[new.index >= known.index[0]]
    k = len(known.names)
    if new.empty:
        return None
    checks.check_values(new.iloc[:, :k], gaps=True)
    old = np.column_stack([known.values, known.moves[:, :1]])[:, : len(columns)]
    places = known.index.get_indexer(new.index)
    is_later = np.asarray(new.index > known.index[-1])
    values = _without_impossible_zeros(result, new, is_later)
    known.timeline.check_bar_length(new.index[is_later], "the download")
    _check_one_row_a_period(known, new.index[is_later])
    if result.forecaster.history.season or known.timeline.calendar:
        _check_times(known, new.index[is_later])

    factors = _factors(known, old[places[places >= 0]], values[places >= 0], new.index[places >= 0])
    old = old * np.append(factors, 1.0)[: len(columns)]
    _check_alike(columns, old, values, places, new.index)
    index = _all_labels(result, known, new.index, is_later)
    merged = np.full((len(index), len(columns)), np.nan)
    merged[index.get_indexer(known.index)] = old
    before = merged.copy()
    rows = index.get_indexer(new.index)
    merged[rows] = values
    if known.sign_kind:  # A return counts only if it is from the row before. Otherwise it spans a gap.
        spans_a_gap = rows[np.diff(rows, prepend=-2) != 1]
        merged[spans_a_gap, k] = before[spans_a_gap, k]
        _warn_of_unknown_return(index, merged[:, k], rows, len(known))
    is_same = np.isclose(merged, before, rtol=_SAME, atol=1e-12, equal_nan=True)
    if is_same.all() and (factors == 1).all() and len(index) == len(known):
        return None
    merged = np.where(is_same, before, merged)
    _warn_of_corrections(columns, index, before, merged, np.asarray(index <= known.index[-1]))
    moves = np.repeat(merged[:, k:], k, axis=1) if known.sign_kind else np.zeros((len(index), k))
    whole = replace(
        known, index=index, values=np.ascontiguousarray(merged[:, :k]), moves=moves, exog=moves[:, :0]
    )
    if not result.forecaster.layout.definition.takes_gaps:
        checks.refuse_gaps(whole.frame())
    return Revision(whole, factors, _last_restated(known, whole, factors))


def _last_restated(known: Observations, whole: Observations, factors: np.ndarray) -> Any:
    """A split may be mended some nights late."""
    now = whole.values[whole.index.get_indexer(known.index)]
    is_restated = np.abs(now - known.values * factors) < np.abs(now - known.values)
    is_as_it_was = np.abs(now - known.values * factors) > np.abs(now - known.values)
    last = np.flatnonzero(is_restated.any(axis=1))[-1:]
    return known.index[last[0] if len(last) and is_as_it_was[last[0] :].any() else -1]


def _warn_of_earlier_rows(known: Observations, labels: pd.Index) -> None:
    """A long history may have been cut on purpose, and gains little from them."""
    earlier = np.sum(labels < known.index[0])
    if len(known) < min(earlier, _LONG_HISTORY):
        warn(
            f"The download has {earlier:,} rows before {format_date(known.index[0])}, where the model's "
            f"{len(known):,} begin, and they are not used. To use them, build the model anew.",
            DataWarning,
        )


def _without_impossible_zeros(result: Result, new: pd.DataFrame, is_later: np.ndarray) -> np.ndarray:
    """One day without a trade must not stop an asset for good."""
    values = new.to_numpy(float, copy=True)
    marginals = result.forecaster.layout.law.marginals
    for i, name in enumerate(new.columns.drop(RETURN, errors="ignore")):
        is_zero = (values[:, i] == 0) & (not MARGINALS[marginals[i]].zeros)
        values[is_zero, i] = np.nan
        if (is_zero & is_later).any():
            warn(
                f"{name!r} is zero on {some_dates(new.index, is_zero & is_later)}, which the model was "
                "estimated without, so it is taken as missing. If zeros become common, build the model anew.",
                DataWarning,
            )
    return values


def _check_times(known: Observations, later: pd.Index) -> None:
    if len(later):
        known.timeline.check_hours(later, "the download")
        known.timeline.warn_of_unknown_days(later)


def _check_one_row_a_period(known: Observations, later: pd.Index) -> None:
    """Some vendors date a week or a month in progress by its latest day."""
    if not known.timeline.is_longer_than_a_day:
        return
    labels = known.index[-1:].append(later)
    kind = known.timeline.kind
    if (repeats := repeats_a_period(known.timeline.days(labels), kind)).any():
        first, second = (format_date(label) for label in labels[repeats.argmax() :][:2])
        raise DataError(
            f"The rows of {first} and {second} are of one {kind}, which would count twice. Give only "
            f"finished {kind}s, or date each by its start. If the result holds an unfinished one, "
            "build it anew."
        )


def _factors(known: Observations, old: np.ndarray, new: np.ndarray, index: pd.Index) -> np.ndarray:
    """A split multiplies all earlier volume alike, so the first shared rows show it."""
    factors = np.ones(len(known.names))
    for i, name in enumerate(known.names):
        is_shared = (old[:, i] > 0) & (new[:, i] > 0)
        ratios = (new[is_shared, i] / old[is_shared, i])[:_ROWS_FOR_A_FACTOR]
        if "volume" not in str(name).lower() or not len(ratios):
            continue
        factor = float(f"{np.median(ratios):.6g}")
        agree = np.abs(ratios / factor - 1) < 0.005
        size = max(factor, 1 / factor)
        is_simple = size > 1.2 and abs(size - round(4 * size) / 4) < 1e-4 * size
        if size > _WORTH_NAMING + 1 and agree.mean() > 0.5 and (agree.sum() > 1 or is_simple):
            factors[i] = factor
            warn(
                f"{name!r} is now {factor:.4g} times what it was, as after a split. So all its earlier "
                f"values, to {format_date(known.index[-1])}, "
                "and their forecasts are restated in today's shares.",
                DataWarning,
            )
    return factors


def _differences(columns: list, old: np.ndarray, new: np.ndarray, spread: float) -> np.ndarray:
    """Relative ones, and for returns in units of their `spread`."""
    sizes = np.where([name == RETURN for name in columns], spread, np.maximum(old, new))
    return np.abs(new - old) / np.where(sizes > 0, sizes, 1.0)


def _spread(columns: list, values: np.ndarray) -> float:
    return float(pd.Series(values[:, -1]).std()) if RETURN in columns else np.nan


def _check_alike(
    columns: list, old: np.ndarray, new: np.ndarray, places: np.ndarray, index: pd.Index
) -> None:
    """Refuse the prices of another asset, and series in other units."""
    is_shared = places >= 0
    differences = _differences(columns, old[places[is_shared]], new[is_shared], _spread(columns, old))
    advice = "Check that the download is of the same asset and in the same units, or build the model anew."
    for i, name in enumerate(columns):
        is_unlike = differences[:, i] > _UNLIKE
        is_volume = "volume" in str(name).lower()  # A split that is found late changes many rows.
        if not is_volume and is_unlike.sum() >= max(_FEWEST_TO_DOUBT, np.sum(differences[:, i] >= 0) / 2):
            raise DataError(
                f"{name!r} differs from what is known on {is_unlike.sum():,} of the {is_shared.sum():,} "
                f"shared dates: {some_dates(index[is_shared], is_unlike)}. {advice}"
            )
        usual, latest = (values[values > 0] for values in (old[-60:, i], new[~is_shared, i]))
        if name != RETURN and len(usual) and len(latest):
            ratio = np.median(latest) / np.median(usual)
            if not usual.min() / _OTHER_UNITS < np.median(latest) < usual.max() * _OTHER_UNITS:
                raise DataError(
                    f"{name!r} is {ratio:.3g} times its usual size at {format_date(index[-1])}. {advice}"
                )


def _all_labels(result: Result, known: Observations, labels: pd.Index, is_later: np.ndarray) -> pd.Index:
    """The known ones, the download's, and those of trading days that it skips."""
    index = (
        known.index.union(labels[~is_later]) if not labels[~is_later].isin(known.index).all() else known.index
    )
    if not is_later.any():
        return index
    nothing = np.zeros((is_later.sum(), len(known.names)))
    later = replace(known, index=labels[is_later], values=nothing, moves=nothing, exog=nothing[:, :0])
    gaps = result.forecaster.layout.definition.takes_gaps
    return index.append(with_skipped_days(known, later, gaps).index).rename(known.index.name)


def _warn_of_unknown_return(index: pd.Index, returns: np.ndarray, rows: np.ndarray, known: int) -> None:
    if len(rows) and rows[0] == known and np.isnan(returns[known]):
        warn(
            f"The return of {format_date(index[known])} is unknown, since the close before it is. Let the "
            "download begin a day earlier.",
            DataWarning,
        )


def _warn_of_corrections(
    columns: list, index: pd.Index, before: np.ndarray, after: np.ndarray, was_known: np.ndarray
) -> None:
    was_missing = np.isnan(before).all(axis=1)
    if (arrived := was_known & was_missing & ~np.isnan(after).all(axis=1)).any():
        warn(f"Rows that were missing have come: {some_dates(index, arrived)}.", DataWarning)
    is_changed = _differences(columns, before, after, _spread(columns, before)) > _WORTH_NAMING
    is_changed |= np.isnan(after) & ~np.isnan(before)
    if is_changed.any():
        row, i = np.argwhere(is_changed)[-1]
        names = format_names(
            name for name, changed in zip(columns, is_changed.any(axis=0), strict=True) if changed
        )
        warn(
            f"The download corrects {names} on {some_dates(index, is_changed.any(axis=1))}, and that is "
            f"followed. On {format_date(index[row])}, {columns[i]!r} goes from {before[row, i]:.6g} to "
            f"{after[row, i]:.6g}.",
            DataWarning,
        )


def with_rows[R: Result](result: R, rows: Observations, factors: np.ndarray) -> R:
    """The same estimates over these rows, whose first series were multiplied by the `factors`."""
    forecaster = result.forecaster
    layout = forecaster.layout
    history = forecaster.history
    earlier = np.maximum(history.rows.index.searchsorted(rows.index, side="right") - 1, 0)
    level = history.level * np.pad(factors, (0, len(rows.names) - len(factors)), constant_values=1.0)
    history = replace(history, rows=rows, level=level, trend=history.trend[earlier])
    training = history.first(int(rows.index.searchsorted(layout.training.rows.index[-1], side="right")))
    if not all(
        np.array_equal(getattr(training.rows, name), getattr(layout.training.rows, name), equal_nan=True)
        for name in ("values", "moves")
    ):
        layout = replace(layout, training=training)
    return with_history(result, Forecaster(layout, forecaster.flats, history))
