"""Split factors and returns that a file states, as CRSP, Compustat, Tiingo and Tushare do.

Each is found by its name, and used only if the prices bear it out. Some vendors list splits that they have
already applied.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.prices.names import key

# As `key` spells them. A factor is the number of the last day's shares in one of that day's.
_PRICE_FACTORS = ("cfacpr", "dlycumfacpr", "ajexdi")
_SHARE_FACTORS = ("cfacshr", "dlycumfacshr", "ajexdi")
FACTOR_NAMES = {*_PRICE_FACTORS, *_SHARE_FACTORS}
_SPLIT_RATIOS = ("splitfactor", "splitcoefficient", "splitratio", "stocksplits", "split", "splits")
_RETURNS = ("ret", "dlyret", "totalreturn", "return", "returns", "pctchg", "涨跌幅")
_ROUNDING = 1e-3
"""A stated return that is this close to the prices' says nothing more."""


class Stated(NamedTuple):
    """On the dates of the close. What the file does not state is None."""

    adjusted_close: pd.Series | None
    share_factors: pd.Series | None
    names: list[Hashable]
    """The columns that were used."""


def states_adjustments(names: Iterable[Hashable]) -> bool:
    """Whether any of these columns may hold split factors or returns."""
    return any(key(name) in (*FACTOR_NAMES, *_SPLIT_RATIOS, *_RETURNS) for name in names)


def _column(prices: pd.DataFrame, keys: Sequence[str]) -> pd.Series | None:
    """With one value for each date. Cells that are no numbers, such as CRSP's codes, are missing."""
    found = [name for wanted in keys for name in prices if key(name) == wanted]
    if not found or not isinstance(column := prices[found[0]], pd.Series):
        return None
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers)).groupby(level=0, sort=False).first()
    return numbers if numbers.notna().any() else None


def _cumulative(factors: pd.Series | None, dates: pd.Index) -> pd.Series | None:
    if factors is None or not (factors > 0).any():
        return None
    factors = factors.where(factors > 0).ffill().bfill()[dates]
    return factors / factors.iloc[-1]


def _from_ratios(ratios: pd.Series | None) -> pd.Series | None:
    """Factors from each day's new shares per old share, where 0, 1 and an empty cell all mean no split."""
    if ratios is None:
        return None
    ratios = ratios.where(ratios > 0, 1.0)
    return ratios.prod() / ratios.cumprod()


def _are_unapplied(factors: pd.Series, close: pd.Series) -> bool:
    """Whether dividing by the factors takes jumps out of the close, and does not put them in."""
    return bool(np.sum(np.log(close / factors).diff() ** 2) < np.sum(np.log(close).diff() ** 2))


def _since_previous(log_returns: pd.Series, dates: pd.Index) -> pd.Series:
    """Summed from each of these dates to the next, so that a row that was set aside loses nothing."""
    sums = log_returns.fillna(0.0).cumsum()[dates].diff()
    return sums.where(log_returns.isna().cumsum()[dates].diff() == 0)


def _with_returns(adjusted: pd.Series, stated: pd.Series) -> pd.Series | None:
    """`adjusted`, made to follow the returns. None if they are not those of these prices, in any unit."""
    moves = np.log(adjusted).diff()
    readings = [np.log1p(stated.where(stated > -1)), stated, np.log1p(stated.where(stated > -100) / 100)]
    readings = [_since_previous(reading, adjusted.index) for reading in readings]
    gaps = min(
        ((reading - moves) for reading in readings),
        key=lambda gap: np.nan_to_num(gap.abs().median(), nan=1.0),
    )
    is_close = gaps.abs() < _ROUNDING
    if not is_close[gaps.notna() & (moves != 0)].mean() > 0.9:
        return None
    corrections = gaps.mask(is_close).fillna(0.0)
    return adjusted * np.exp(corrections.cumsum() - corrections.sum()) if corrections.any() else None


def stated_adjustments(prices: pd.DataFrame, close: pd.Series) -> Stated:
    """`close` has one row for each date."""
    close = close.dropna()
    dates = close.index
    ratios = _cumulative(_from_ratios(_column(prices, _SPLIT_RATIOS)), dates)
    of_prices, of_shares = (
        _cumulative(_column(prices, keys), dates) for keys in (_PRICE_FACTORS, _SHARE_FACTORS)
    )
    given = [factors for factors in (of_prices, of_shares, ratios) if factors is not None]

    adjusted = share_factors = None
    used = []
    if given and (_are_unapplied(given[0], close) or (given[0] == 1).all()):
        share_factors = given[0] if of_shares is None else of_shares
        adjusted = close / given[0] if (given[0] != 1).any() else None
        used = [given[0].name, share_factors.name]
    if (returns := _column(prices, _RETURNS)) is not None:
        following = _with_returns(close if adjusted is None else adjusted, returns)
        if following is not None:
            adjusted = following
            used.append(returns.name)
    if share_factors is not None and (share_factors == 1).all() and of_shares is None:
        share_factors = None  # A column of no splits may only be unfilled, so the prices are still checked.
    return Stated(adjusted, share_factors, list(dict.fromkeys(used)))
