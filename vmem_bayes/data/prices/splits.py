"""Share splits: guessed from the prices, or given by the user."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.prices.absurd import ABSURD_FACTOR
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.numbered import as_dates
from vmem_bayes.data.time.searching import rows_before_stamp
from vmem_bayes.errors import DataError, DataWarning, SpecError, option, remedy, warn

_SMALLEST_SPLIT = 1.2
SUSPECT_JUMP = 1.45
_MOST_JUMPS_SHOWN = 8
_BURST = 3.0
_ROWS_EACH_SIDE = 120
_LEAST_SHARE_OF_STEP = 0.25


def by_date(ratios: pd.Series) -> dict[str, float]:
    """The days that have a split, with their ratios."""
    return {str(date)[:10]: float(ratio) for date, ratio in ratios[ratios != 1].items()}


def spelt_splits(splits: Mapping[Any, Any]) -> dict[str, Any]:
    """A user's, with their dates in ISO form where they are dates."""
    spelt = {}
    for date, ratio in splits.items():
        try:
            spelt[str(pd.Timestamp(str(date)).date())] = ratio
        except ValueError:
            spelt[str(date)] = ratio
    return spelt


def later_splits(ratios: pd.Series) -> pd.Series:
    """How many of the last day's shares one share of each day has become."""
    return ratios.prod() / ratios.cumprod()


def given_splits(splits: Mapping[Any, Any], index: pd.Index) -> pd.Series:
    """New shares per old share in each row. A split takes effect in the first row on or after its date."""
    ratios = pd.Series(1.0, index)
    labels = as_dates(index)
    for date, ratio in splits.items():
        if not (isinstance(ratio, Real) and 0 < float(ratio) < np.inf):
            raise SpecError(f"The split of {date} needs a positive number of new shares; got {ratio!r}.")
        try:
            if isinstance(labels, pd.DatetimeIndex):
                row = rows_before_stamp(labels, pd.Timestamp(date), infer_timeline(labels))
            else:
                row = labels.astype(str).get_loc(str(date))
        except (ValueError, TypeError, KeyError):
            raise SpecError(f"{date!r} in {option('splits')} is no date. Write it as 2021-04-26.") from None
        if not 0 < row < len(index):
            raise DataError(
                f"The split of {date} is not within the prices, which run from {format_date(index[0])} to "
                f"{format_date(index[-1])}. Take it out of {option('splits')}."
            )
        ratios.iloc[row] *= ratio
    return ratios


def splits_in_adjustment(values: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """The splits that the adjusted close shows, and a sentence on each.

    A split moves the adjustment by a large and simple ratio. So can a special dividend, though hardly one
    of half the price. So a ratio between 1 and 2 is rejected if volume shows under a quarter of its step.
    """
    factor = (values["adjusted_close"] / values["close"]).ffill()
    jump = (factor / factor.shift()).fillna(1.0)
    size = np.maximum(jump, 1 / jump)
    simple_size = pd.Series(1.0, values.index)
    for denominator in (4, 3, 2, 1):
        simple = (size * denominator).round() / denominator
        simple_size = simple_size.mask((size > _SMALLEST_SPLIT) & (np.abs(size / simple - 1) < 0.01), simple)
    suspected = simple_size.where(jump > 1, 1 / simple_size)

    believed = suspected.copy()
    rows = np.flatnonzero(suspected != 1).tolist()
    volume = values["volume"] * later_splits(suspected)
    for row in rows:
        may_be_dividend = 1 < suspected.iloc[row] < 2
        if may_be_dividend and _step(volume, row) < suspected.iloc[row] ** (_LEAST_SHARE_OF_STEP - 1):
            believed.iloc[row] = 1.0

    notes = []
    for row in rows:
        event = f"There may be a split of {suspected.iloc[row]:g} for 1 on {format_date(values.index[row])}"
        if believed.iloc[row] != 1:
            notes.append(
                f"{event}, going by the adjusted close, so earlier volume is restated in the new shares. "
                f"To correct this guess, pass {option('splits', by_date(believed))} with your own figures, "
                f"or {_no_splits()}."
            )
        else:
            warn(
                f"{event}, going by the adjusted close. Volume does not rise with it, so the guess is a "
                f"large dividend, and volume is left as it is. If it was a split, pass "
                f"{option('splits', by_date(suspected))}, and if not, {_no_splits()}.",
                DataWarning,
            )
    return believed, notes


def _step(volume: pd.Series, row: int) -> float:
    """Typical volume from `row` on, over that before it."""
    traded = volume.where(volume > 0)
    before = traded.iloc[max(row - _ROWS_EACH_SIDE, 0) : row]
    after = traded.iloc[row : row + _ROWS_EACH_SIDE]
    return float(after.median() / before.median())


def is_within(date: str, index: pd.Index) -> bool:
    """Whether a split on that ISO date lies between two of these rows."""
    first, last = (format_date(label)[:10] for label in index[[0, -1]])
    return first < date <= last


def _is_a_jump(moves: pd.Series, ratios: pd.Series) -> pd.Series:
    """By row, whether the log price's move is nearer to that of the split than to none."""
    return (moves + np.log(ratios)).abs() < moves.abs()


def with_missed_splits(adjusted: pd.Series, ratios: pd.Series) -> pd.Series:
    """An adjusted close, adjusted for those of these splits that still show in it as jumps."""
    moves = np.log(adjusted.dropna()).diff().reindex(adjusted.index)
    is_large = np.abs(np.log(ratios)) >= np.log(_SMALLEST_SPLIT)
    is_missed = is_large & _is_a_jump(moves, ratios)
    return adjusted / later_splits(ratios.where(is_missed, 1.0))


def shows_split(close: pd.Series, date: str, ratio: float) -> bool | None:
    """Whether the price jumps as that split would make it. None if the prices cannot tell."""
    prices = pd.to_numeric(close, errors="coerce")
    prices = prices[prices > 0]
    if prices.empty or not is_within(date, prices.index):
        return None
    ratios = given_splits({date: ratio}, prices.index)
    if max(ratio, 1 / ratio) < _SMALLEST_SPLIT:
        return None
    return bool(_is_a_jump(np.log(prices).diff(), ratios).any())


def _with_a_burst_of_trading(size: pd.Series, volume: pd.Series) -> pd.Series:
    """Whether volume rose far more than a split of this size would make it, as it does on real news."""
    usual = volume.where(volume > 0).rolling(_ROWS_EACH_SIDE, min_periods=5).median().shift()
    return (volume / usual)[size.index] > _BURST * size


def warn_of_jumps(values: pd.DataFrame, names: Mapping[str, Hashable], known: pd.Series) -> None:
    """Name every move so large that it may be a split. Prices alone cannot tell one from a crash.

    `known` are the ratios of the splits that are already applied.
    """
    is_adjusted = "adjusted_close" in values
    name = names.get("adjusted_close", names["close"])
    close = (values["adjusted_close"] if is_adjusted else values["close"] / later_splits(known)).dropna()
    fall = close.shift() / close
    size = np.maximum(fall, 1 / fall)
    jumps = size > SUSPECT_JUMP
    if is_adjusted and "volume" in values:  # Its vendor has looked for splits, so there is less to suspect.
        jumps &= ~_with_a_burst_of_trading(size, values["volume"] * later_splits(known))
    if not jumps.any():
        return
    largest = fall[size[jumps].nlargest(_MOST_JUMPS_SHOWN).index].sort_index()
    moves = ", and ".join(f"{1 / ratio:.3g} at {format_date(date)}" for date, ratio in largest.items())
    problem = f"Column {name!r} changes by a factor of {moves}"
    if jumps.sum() > _MOST_JUMPS_SHOWN:
        problem += f", the largest of {jumps.sum():,} such moves"
        to_split = f"list the splits with {option('splits')}"
    else:
        nearest = size.round().where(size > 3, (2 * size).round() / 2)
        guesses = nearest.where(fall > 1, 1 / nearest).where(jumps, 1.0) * known[close.index]
        to_split = f"pass {option('splits', by_date(guesses))}, whose ratios are guesses"
    if not is_adjusted:
        to_split = f"add the adjusted close, or {to_split}"
    as_they_are = option("splits", by_date(known)) if by_date(known) else _no_splits()
    units = (
        " If the prices change their unit there, correct them in the file."
        if size.max() > ABSURD_FACTOR
        else ""
    )
    warn(
        f"{problem}. If that is a split, returns and volume are wrong there: {to_split}. If the moves are "
        f"real, pass {as_they_are}.{units}",
        DataWarning,
    )


def _no_splits() -> str:
    return remedy("splits={}", "--splits none")
