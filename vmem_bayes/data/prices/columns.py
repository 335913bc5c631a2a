"""Which columns hold the prices and the volume: found by name, and checked against the numbers."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.files.cells import tidy
from vmem_bayes.data.inputs.labels import format_date, format_names
from vmem_bayes.data.inputs.long_tables import TRADES_ADVICE, are_events
from vmem_bayes.data.prices.names import candidates
from vmem_bayes.data.prices.rows import are_few
from vmem_bayes.errors import DataError, DataWarning, option, remedy, warn

ROLES = ("high", "low", "close", "adjusted_close", "volume")
OPTIONAL_ROLES = ("adjusted_close", "volume")
_ROUNDING = 1.005
"""The factor by which a close may miss the day's range, as it does when a vendor takes it from an auction."""
_MOST_ROWS = 0.9
_NEARLY_ALL = 0.98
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
            + (
                TRADES_ADVICE
                if are_events(prices)
                else f"Say which is which with {', '.join(map(option, absent))}."
            )
        )
    names = {role: options[role][0] for role in needed}
    names["close"] = closes[0]
    if with_range:
        names["close"] = _close_within_range(prices, names, closes, bool(options["close"]))
    adjusted = [name for name in options["adjusted_close"] if prices[name].notna().any(axis=None)]
    if adjusted and _is_sound(prices, adjusted[0], names["close"], given):
        names["adjusted_close"] = adjusted[0]
    moved = _numbers(prices, names["close"]).diff() != 0
    if given.get("volume") is not False and (
        volume := _usable_volume(prices, options["volume"], moved, given)
    ):
        names["volume"] = volume
    values = pd.DataFrame({role: _numbers(prices, name) for role, name in names.items()})
    if with_range and names["close"] in _NEGATIVE_QUOTES:
        values = _without_spreads(values, pd.to_numeric(prices[names["close"]], errors="coerce") < 0)
    return Found(values, names)


def _without_spreads(values: pd.DataFrame, is_quote: pd.Series) -> pd.DataFrame:
    """On a day without a trade, CRSP's high and low are the closing ask and bid. There was no range."""
    if "volume" in values:
        is_quote = is_quote & ~(values["volume"] > 0)
    return values.assign(**{role: values[role].mask(is_quote, values["close"]) for role in ("high", "low")})


def _is_sound(prices: pd.DataFrame, adjusted: Hashable, close: Hashable, given: Mapping[str, object]) -> bool:
    """Whether an adjusted close is a price wherever the close is. Dividends can take it below zero."""
    if adjusted == close or isinstance(prices[adjusted], pd.DataFrame):
        return True
    numbers = pd.to_numeric(prices[adjusted], errors="coerce").astype(float)
    has_close = _numbers(prices, close) > 0
    is_broken = has_close & ((numbers < 0) | np.isinf(numbers))
    is_lacking = has_close & ~(numbers > 0)
    if not is_broken.any() and are_few(int(is_lacking.sum()), len(prices)):
        return True
    dates = some_dates(prices.index, is_broken | is_lacking)
    problem = f"Column {adjusted!r} is negative, infinite or empty beside a sound close, on {dates}"
    if given.get("adjusted_close") is not None:
        raise DataError(f"{problem}. Correct it, or take returns from the close with {_no_adjusted_close()}.")
    warn(f"{problem}. So returns come from {close!r}, and leave out dividends.", DataWarning)
    return False


def _no_adjusted_close() -> str:
    return remedy("adjusted_close=False", "--adjusted-close none")


def _fullest_first(prices: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """In the order given, but for columns that are filled in far fewer rows than another, which go last."""
    if len(names) < 2:
        return names
    counts = {
        name: (prices[[name]].apply(pd.to_numeric, errors="coerce").abs() > 0).sum().max() for name in names
    }
    return sorted(names, key=lambda name: bool(counts[name] < _NEARLY_ALL * max(counts.values())))


def _options(prices: pd.DataFrame, role: str, given: object) -> list[Hashable]:
    if given is False and role in OPTIONAL_ROLES:
        return []
    if given is None:
        found = candidates(prices.columns, role)
        return found if role == "volume" else _fullest_first(prices, found)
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


def _usable_volume(
    prices: pd.DataFrame, names: list[Hashable], moved: pd.Series, given: Mapping[str, object]
) -> Hashable:
    """The first column that records trading in most rows where the price moved. An index may have none."""
    if given.get("volume") is not None:
        return names[0]
    for name in names:
        traded = _numbers(prices, name) > 0
        if traded.any() and 2 * (traded & moved).sum() >= moved.sum():
            return name
    problem = (
        f"Column {names[0]!r} is zero or empty in most rows" if names else "No column of volume was found"
    )
    warn(
        f"{problem}, so volume is left out. If a column holds it, name it with {option('volume')}.",
        DataWarning,
    )
    return None
