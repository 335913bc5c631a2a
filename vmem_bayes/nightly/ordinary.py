"""Most nights bring a row or two with nothing odd about them, which need none of the rules for vendors'
faults.
"""

import numpy as np
import pandas as pd

from vmem_bayes.data.prices.ohlcv import parkinson
from vmem_bayes.data.prices.recipe import Recipe
from vmem_bayes.data.prices.stated import states_adjustments

_LARGEST_MOVE = np.log(1.19)
"""No split is as small."""
_LITTLE_VOLUME = 0.5
_LITTLE_RANGE = 0.2
_USUAL_ROWS = 20
_FEWEST_KNOWN = 10


def ordinary_series(recent: pd.DataFrame, table: pd.DataFrame, recipe: Recipe) -> pd.DataFrame | None:
    """What the whole reading would give for the last known row and the new ones, or None if anything is in
    doubt.

    It is in doubt unless the download repeats known rows exactly, and adds rows like the latest ones.
    """
    roles = {role: name for role, name in (recipe.prices or {}).items() if name}
    is_plain = {"high", "low", "close"} <= set(roles) and not (
        recipe.as_they_are or recipe.returns or recipe.splits
    )
    if not (is_plain and recipe.periods_per_year and len(recent) >= _FEWEST_KNOWN and table.index.is_unique):
        return None
    columns = list(roles.values())
    if states_adjustments(table.columns) or any(table[name].dtype.kind not in "iuf" for name in columns):
        return None
    known, given = recent[columns].to_numpy(), table[columns].to_numpy(float)
    is_new = np.asarray(table.index > recent.index[-1])
    places = recent.index.get_indexer(table.index[~is_new]) if recent.index.is_unique else np.array([-1])
    if not is_new.any() or (places < 0).any() or not np.array_equal(known[places], given[~is_new]):
        return None
    values = dict(zip(roles, np.vstack([known, given[is_new]]).T, strict=True))
    count = int(is_new.sum()) + 1
    if not _are_ordinary(values, count):
        return None
    adjusted = values.get("adjusted_close", values["close"])[-count:]
    series = {
        "volatility": parkinson(values["high"][-count:], values["low"][-count:], recipe.periods_per_year)
    }
    series |= {"volume": values["volume"][-count:]} if "volume" in values else {}
    series["return"] = np.diff(np.log(adjusted), prepend=np.nan)
    return pd.DataFrame(series, recent.index[-1:].append(table.index[is_new]))


def _are_ordinary(values: dict[str, np.ndarray], count: int) -> bool:
    """Whether the last `count` rows are, and no split lies among the rows before them."""
    latest = {role: column[-count - _USUAL_ROWS :] for role, column in values.items()}
    if not all((np.isfinite(column) & (column > 0)).all() for column in latest.values()):
        return False
    high, low, close = (latest[role] for role in ("high", "low", "close"))
    ranges = np.log(high / low)
    adjusted = values.get("adjusted_close", values["close"])
    with np.errstate(all="ignore"):  # An earlier row may have no price.
        adjustments = np.diff(np.log(adjusted / values["close"]))
    is_finished = ranges[-1] > _LITTLE_RANGE * np.median(ranges[-_USUAL_ROWS - 1 : -1])
    if "volume" in latest:
        is_finished &= latest["volume"][-1] > _LITTLE_VOLUME * np.median(
            latest["volume"][-_USUAL_ROWS - 1 : -1]
        )
    return bool(
        is_finished
        and ((ranges > 0) & (ranges < 2 * _LARGEST_MOVE) & (low <= close) & (close <= high))[-count:].all()
        and np.abs(np.diff(np.log(close)))[-count:].max() < _LARGEST_MOVE
        and not (np.abs(adjustments) > _LARGEST_MOVE).any()
    )
