"""One asset's new download, joined to the rows before it and read as the first was."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.conversion import converted
from vmem_bayes.data.inputs.labels import comparable, format_date, format_names, is_dated
from vmem_bayes.data.prices.columns import OPTIONAL_ROLES, ROLES, find_columns
from vmem_bayes.data.prices.names import candidates, has_range, key
from vmem_bayes.data.prices.ohlcv import series_from_prices, tidied
from vmem_bayes.data.prices.recipe import Recipe
from vmem_bayes.data.prices.rows import Sieve
from vmem_bayes.data.prices.splits import SUSPECT_JUMP, is_within, shows_split
from vmem_bayes.data.prices.stated import FACTOR_NAMES
from vmem_bayes.errors import DataError, DataWarning, collected_warnings, option, warn, without_kind
from vmem_bayes.nightly.ordinary import ordinary_series
from vmem_bayes.results.journal import Source

RETURN = "return"
_ROUNDING = 1e-4
"""Prices that differ by less, relatively, are the same."""
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_AND_MORE = re.compile(r"\d more")


class Download(NamedTuple):
    series: pd.DataFrame
    """On the rows of the download and the recent ones before it, with a column `return` if there is any."""
    source: Source
    """As it now stands."""


def likely_recipe(table: pd.DataFrame, names: Sequence[Hashable]) -> Recipe:
    """For a result that does not know how its series were made."""
    from_prices = {"volatility", "volume"} if has_range(table.columns) else set()
    from_prices -= {"volatility"} & set(table.columns)
    own_returns = next((name for name in ("return", "returns") if name in table), None)
    roles = None
    if from_prices:
        given = {} if "volume" in names else {"volume": False}
        found = find_columns(table, given, with_range="volatility" in names).names
        roles = {role: found.get(role, False if role in OPTIONAL_ROLES else None) for role in ROLES}
    return Recipe(roles, tuple(name for name in names if name not in from_prices), own_returns)


def read_download(
    table: pd.DataFrame,
    source: Source,
    names: Sequence[Hashable],
    is_known: bool,
    splits: Mapping[str, float] | None,
) -> Download:
    """`names` are the series that the result has. An asset that `is_known` needs only its new rows.

    `splits` are those that the user gives tonight.
    """
    recipe, recent = source
    if splits is not None:
        recipe = replace(recipe, splits={**(recipe.splits or {}), **splits})
    table = tidied(table).dropna(how="all")
    if table.empty:
        raise DataError("The download has no rows.")
    if recipe.bars:
        table = converted(table, recipe.bars)
        table.attrs = {}
    if not is_dated(table.index):
        raise DataError(
            "The download has no dates, so it is unknown which of its rows are new. Give it some."
        )
    needed = recipe.columns
    if absent := [name for name in needed if name not in table]:
        raise DataError(
            f"The download lacks {format_names(absent)}, which the first had. It has "
            f"{format_names(table.columns)}. Download the same columns."
        )
    table = table[[name for name in table if name in needed or table[name].dtype.kind in "iuf"]]
    if len(recent):
        table = table.set_axis(comparable(recent.index, table.index, "the download"))
    if is_known and (series := ordinary_series(recent, table, recipe)) is not None:
        longer = pd.concat([recent, table[table.index > recent.index[-1]]])
        return Download(series, Source.of(recipe, longer))
    joined = _joined(recent, table, recipe)
    recipe = _without_adjusted_splits(recipe, splits or (), recent, joined)
    with collected_warnings() as messages:
        series = _series(joined, recipe, names)
    is_news = ~table.index.isin(recent.index)
    since = format_date(table.index[is_news][0]) if is_news.any() and len(recent) else ""
    for message in messages if is_news.any() else ():
        if _AND_MORE.search(message) or max(_ISO_DATE.findall(message), default=since) >= since[:10]:
            warn(without_kind(message), DataWarning)
    if recipe.splits is not None and RETURN in series:
        _warn_of_jumps(
            series[RETURN][series.index.isin(table.index[is_news])] if len(recent) else series[RETURN][:0]
        )
    return Download(series, Source.of(recipe, joined))


def _joined(recent: pd.DataFrame, table: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """The download, with the recent rows that it lacks.

    Earlier ones are restated as the vendor restated the download.
    """
    if recent.empty:
        return table
    others = recent[~recent.index.isin(table.index)].filter(table.columns)
    shared = table.index[table.index.isin(recent.index)]
    if len(shared) and recipe.prices:
        old, new = (frame[frame.index == shared[0]].iloc[-1] for frame in (recent, table))
        factors = _restatement(old, new, recipe)
        if table.index[-1] < recent.index[-1] and not np.allclose(list(factors.values()), 1, atol=_ROUNDING):
            raise DataError(
                f"The download ends at {format_date(table.index[-1])}, before the known rows do, and is "
                "adjusted for other splits or dividends than they are. "
                "It seems to be an old one: download it again."
            )
        is_earlier = others.index < shared[0]
        for name, factor in factors.items():
            if name in others:
                others[name] = others[name].mask(is_earlier, others[name] * factor)
    return pd.concat([others, table]).sort_index(kind="stable") if len(others) else table


def _restatement(old: pd.Series, new: pd.Series, recipe: Recipe) -> dict[Hashable, float]:
    """By column, what a split or a dividend multiplied a row by. A correction moves its prices unlike."""
    roles = recipe.prices or {}
    old = old.where(old != 0)
    ratios = (pd.to_numeric(new, errors="coerce") / old).dropna().astype(float)
    ratios = ratios[ratios > 0]
    prices = [name for role in ("high", "low", "close") if (name := roles.get(role)) in ratios]
    prices += candidates(ratios.index, "open")[:1]
    close, adjusted, volume = (roles.get(role) for role in ("close", "adjusted_close", "volume"))
    if close not in ratios:
        return {}
    cent = 0.011 * max(1 / new[close], 1 / old[close])
    logs = np.log(ratios[prices])
    is_alike = len(prices) > 1 and np.ptp(logs) < min(max(_ROUNDING, cent), abs(logs.mean()) / 2)
    of_prices = float(ratios[close]) if is_alike or abs(logs.mean()) > np.log(SUSPECT_JUMP) else 1.0
    factors: dict[Hashable, float] = dict.fromkeys(prices, of_prices)
    if adjusted in ratios:
        factors[adjusted] = of_prices * ratios[adjusted] / ratios[close]
    factors |= {name: ratios[name] for name in ratios.index if key(name) in FACTOR_NAMES}

    of_returns = factors.get(adjusted, of_prices)
    is_split = abs(np.log(of_prices)) > 0.04
    if is_split and volume in ratios and abs(np.log(ratios[volume] * of_prices)) < abs(np.log(of_prices)) / 2:
        factors[volume] = float(
            f"{1 / of_prices:.3g}" if abs(ratios[volume] * of_prices - 1) > 0.01 else f"{ratios[volume]:.5g}"
        )
    elif volume in ratios and abs(np.log(of_prices)) > np.log(SUSPECT_JUMP):
        warn(
            f"The vendor has multiplied the prices up to {format_date(new.name)} by {of_prices:.4g}, and "
            "left their volume as it was. If that is a split, volume is in two kinds of shares. "
            f"Download volume that is adjusted for splits, or unadjusted prices with {option('splits')}.",
            DataWarning,
        )
    elif abs(np.log(of_returns)) > _ROUNDING and not is_split:
        warn(
            f"The vendor has multiplied the prices up to {format_date(new.name)} by {of_returns:.5g}, as "
            "after a dividend or a split. The returns follow.",
            DataWarning,
        )
    return factors


def _without_adjusted_splits(
    recipe: Recipe, given_tonight: Collection[str], before: pd.DataFrame, after: pd.DataFrame
) -> Recipe:
    """A user's split that the vendor has adjusted for would count twice."""
    if not (recipe.splits and recipe.prices):
        return recipe
    close = recipe.prices["close"]
    kept = dict(recipe.splits)
    for date, ratio in recipe.splits.items():
        was_needed = date in given_tonight or (close in before and shows_split(before[close], date, ratio))
        if was_needed and shows_split(after[close], date, ratio) is False:
            del kept[date]
            warn(
                f"{close!r} does not jump on {date}, so the vendor has adjusted for that split, and "
                f"{option('splits')} does not apply it again.",
                DataWarning,
            )
    return replace(recipe, splits=kept)


def _series(table: pd.DataFrame, recipe: Recipe, names: Sequence[Hashable]) -> pd.DataFrame:
    own = {name: name for name in recipe.as_they_are}
    own |= {recipe.returns: RETURN} if recipe.returns else {}
    if not recipe.prices:
        return Sieve("auto").without_repeats(table)[list(own)].rename(columns=own).astype(float)
    splits = recipe.splits
    if splits:  # Those before the first row have had their effect.
        splits = {date: ratio for date, ratio in splits.items() if is_within(date, table.index)}
    with_range = "volatility" in names and "volatility" not in own
    derived = series_from_prices(
        table, recipe.prices, splits, recipe.periods_per_year, recipe.odd_rows, recipe.calendar, with_range
    )
    derived.attrs = {}
    if not own:
        return derived
    given = table.loc[~table.index.duplicated(keep="last"), list(own)].rename(columns=own)
    return derived.drop(columns=list(given), errors="ignore").join(given.astype(float))


def _warn_of_jumps(returns: pd.Series) -> None:
    """A list of splits speaks only for the rows that there were when it was given."""
    for date, move in returns[returns.abs() > np.log(SUSPECT_JUMP)].items():
        warn(
            f"The price changes by a factor of {np.exp(move):.3g} at {format_date(date)}. If that is a "
            f"split, returns and volume are wrong there: update again with {option('splits')}.",
            DataWarning,
        )
