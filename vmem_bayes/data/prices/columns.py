"""Which columns hold the prices and the volume: found by name, and checked against the numbers."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.labels import format_date, format_names
from vmem_bayes.data.prices.names import candidates
from vmem_bayes.data.tables.cells import tidy
from vmem_bayes.errors import DataError, DataWarning, option, warn

ROLES = ("high", "low", "close", "adjusted_close", "volume")
_ROUNDING = 1.005
"""The factor by which a close may miss the day's range, as it does when a vendor takes it from an auction."""
_MOST_ROWS = 0.9
_NEGATIVE_QUOTES = ("prc", "dlyprc")
"""CRSP gives the midpoint of bid and ask with a minus sign, on a day without a closing trade."""


class Found(NamedTuple):
    values: pd.DataFrame
    """A column for each role that the table fills."""
    names: dict[str, Hashable]
    """The table's own name for each."""


def find_columns(prices: pd.DataFrame, given: Mapping[str, object], with_range: bool) -> Found:
    """The columns for each role: those `given` by name, and otherwise those that fit best."""
    options = {role: _options(prices, role, given.get(role)) for role in ROLES}
    closes = options["close"] or options["adjusted_close"]
    needed = {"high": options["high"], "low": options["low"]} if with_range else {}
    if absent := [role for role, names in (needed | {"close": closes}).items() if not names]:
        raise DataError(
            f"The prices lack {format_names(absent)}. They have {format_names(prices.columns)}. "
            f"Say which is which with {', '.join(map(option, absent))}."
        )
    names = {role: options[role][0] for role in needed}
    names["close"] = closes[0]
    if with_range:
        names["close"] = _close_within_range(prices, names, closes, bool(options["close"]))
    if adjusted := [name for name in options["adjusted_close"] if prices[name].notna().any(axis=None)]:
        names["adjusted_close"] = adjusted[0]
    if given.get("volume") is not False and (volume := _usable_volume(prices, options["volume"], given)):
        names["volume"] = volume
    return Found(pd.DataFrame({role: _numbers(prices, name) for role, name in names.items()}), names)


def _options(prices: pd.DataFrame, role: str, given: object) -> list[Hashable]:
    if given is False and role in ("adjusted_close", "volume"):
        return []
    if given is None:
        return candidates(prices.columns, role)
    if tidy(given) not in prices:
        raise DataError(
            f"There is no column {given!r}. Pass {option(role)} with one of {format_names(prices.columns)}."
        )
    return [tidy(given)]


def _numbers(prices: pd.DataFrame, name: Hashable) -> pd.Series:
    column = prices[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"The prices have more than one column called {name!r}. Rename them.")
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (unread := (numbers.isna() & column.notna()) | np.isinf(numbers)).any():
        raise DataError(
            f"Column {name!r} has {unread.sum():,} value(s) that are not numbers, first "
            f"{str(column[unread].iloc[0])!r} at {format_date(unread.idxmax())}. Correct them, or read the "
            "file with read_table, which knows how vendors write numbers."
        )
    return numbers.abs() if name in _NEGATIVE_QUOTES else numbers


def _close_within_range(
    prices: pd.DataFrame, names: dict[str, Hashable], closes: list[Hashable], warn_if_none: bool
) -> Hashable:
    """The first of `closes` that lies between the low and the high in nearly all rows, or else the first."""
    high = _numbers(prices, names["high"])
    low = _numbers(prices, names["low"])
    ranged = (high > low) & (low > 0)
    if (high < low).sum() > ranged.sum():
        raise DataError(
            f"Column {names['high']!r} is mostly below {names['low']!r}, so it is not the high. "
            f"If they are swapped, pass {option('high', names['low'])} and {option('low', names['high'])}."
        )
    for name in closes:
        close = _numbers(prices, name)
        within = close.between(low / _ROUNDING, high * _ROUNDING)[ranged & (close > 0)]
        if close.gt(0).any() and within.sum() >= _MOST_ROWS * len(within):
            return name
    if warn_if_none:
        warn(
            f"Column {closes[0]!r} is taken as the close, but often lies outside the range from "
            f"{names['low']!r} to {names['high']!r}. That is right if only the close is adjusted. Otherwise "
            f"name the columns with {option('high')}, {option('low')} and {option('close')}.",
            DataWarning,
        )
    return closes[0]


def _usable_volume(prices: pd.DataFrame, names: list[Hashable], given: Mapping[str, object]) -> Hashable:
    """The first column that records trading in most rows. Currencies and indices often have none."""
    if given.get("volume") is not None:
        return names[0]
    for name in names:
        if 2 * (_numbers(prices, name) > 0).sum() >= len(prices):
            return name
    problem = (
        f"Column {names[0]!r} is zero or empty in most rows" if names else "No column of volume was found"
    )
    warn(
        f"{problem}, so volume is left out. If a column holds it, name it with {option('volume')}.",
        DataWarning,
    )
    return None
