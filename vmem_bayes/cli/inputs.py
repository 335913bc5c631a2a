"""From a command's file and options to the series that it models."""

from argparse import Namespace
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes import datasets
from vmem_bayes.cli.intraday import choose_conversion
from vmem_bayes.cli.options import LAYOUT, unless_none
from vmem_bayes.data.bars.conversion import converted
from vmem_bayes.data.bars.daily import with_returns
from vmem_bayes.data.files import align
from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.files.reader import read_assets
from vmem_bayes.data.inputs.labels import format_names, is_dated
from vmem_bayes.data.inputs.long_tables import TRADES_ADVICE, are_events
from vmem_bayes.data.prices.assets import joined_if_renamed
from vmem_bayes.data.prices.columns import ROLES
from vmem_bayes.data.prices.levels import looks_like_prices
from vmem_bayes.data.prices.names import has_range, role_of
from vmem_bayes.data.prices.ohlcv import series_from_prices
from vmem_bayes.data.prices.recipe import Recipe
from vmem_bayes.data.prices.rows import Sieve
from vmem_bayes.errors import DataError, collected_warnings, option
from vmem_bayes.results.journal import Source

_RETURNS = ("return", "returns")


class Modelled(NamedTuple):
    series: pd.DataFrame
    returns: pd.Series | None
    notes: list[str]
    """What was decided on the way, a line each."""
    source: Source | None = None
    """What it takes to read later downloads alike. Rows without dates have none."""


def read_tables(arguments: Namespace) -> tuple[dict[str, pd.DataFrame], Mapping[str, Any]]:
    """The file's table for each asset, and its conventions. An asset that was renamed counts as one."""
    if arguments.file is None:
        return {"IBM": datasets.load("ibm")}, {}
    options = {name: getattr(arguments, name) for name in LAYOUT}
    assets = read_assets(arguments.file, needed=partial(_needed, arguments), **options)
    tables = assets.frames
    if len(tables) > 1 and assets.same_rows:  # Before an asset is listed, its columns are empty.
        tables = {symbol: _while_listed(table) for symbol, table in tables.items()}
    elif len(tables) > 1 and (joined := joined_if_renamed(tables)) is not None:
        tables = {"": joined}
    return tables, assets.conventions


def _while_listed(table: pd.DataFrame) -> pd.DataFrame:
    filled = np.flatnonzero(table.notna().any(axis=1))
    return table.iloc[filled[0] : filled[-1] + 1] if len(filled) else table


def read_one_asset(arguments: Namespace) -> Modelled:
    """The series of the file's only asset, or of the one that --symbol names."""
    tables, _ = read_tables(arguments)
    if len(tables) > 1:
        raise DataError(f"The file holds {listing(tables, 8)}. Choose one with --symbol.")
    return choose_series(next(iter(tables.values())), arguments)


def _asked_for(arguments: Namespace) -> list[str]:
    return [tidy(name) for name in arguments.columns or []]


def _returns_among(names: Collection[str], arguments: Namespace) -> str | None:
    if arguments.returns:
        return tidy(arguments.returns)
    return next((name for name in _RETURNS if name in names), None)


def _uses_prices(names: Collection[str], arguments: Namespace) -> bool:
    """Whether any series or the returns are to be built from prices."""
    if any(getattr(arguments, role) for role in ROLES):
        return True
    asked = _asked_for(arguments)
    if not asked:
        return has_range(names)
    has_returns = _returns_among(names, arguments) in names
    if {"high", "low", "volume"} <= set(names) and ("volume" in asked or not has_returns):
        return True
    return has_range(names) and bool({"volatility", "volume"}.intersection(asked).difference(names))


def _needed(arguments: Namespace, names: list[str]) -> list[str]:
    """The columns in which an unreadable cell must stop the job."""
    asked = _asked_for(arguments)
    named = [arguments.returns, *(getattr(arguments, role) for role in ROLES)]
    needed = [*asked, *(tidy(name) for name in named if name)]
    if not arguments.returns:
        needed += _RETURNS
    if not _uses_prices(names, arguments):
        return needed if asked else names
    roles = {"close", "adjusted_close"}
    if not asked or "volatility" in asked:
        roles |= {"high", "low"}
    if not asked or "volume" in asked:
        roles.add("volume")
    to_find = {role for role in roles if getattr(arguments, role) is None}
    return needed + [name for name in names if role_of(name) in to_find]


def choose_series(table: pd.DataFrame, arguments: Namespace) -> Modelled:
    """The series to model and the returns, from days, bars or trades."""
    how, notes = choose_conversion(table, arguments)
    if how is None:
        chosen = _choose_among(table, arguments)
        return chosen._replace(notes=notes + chosen.notes)
    table = converted(table, how)
    if how["to"] == "curve":
        notes += table.attrs.get("notes", [])[1:]
        how |= {"timeline": table.attrs["timeline"]} if how["from"] == "bars" else {}
        table.attrs = {}
        chosen = _choose_among(table, Namespace(**vars(arguments) | dict.fromkeys(ROLES)))
        source = chosen.source and chosen.source._replace(recipe=replace(chosen.source.recipe, bars=how))
        return chosen._replace(notes=notes + chosen.notes, source=source)
    daily = with_returns(table, how, arguments.splits)
    columns = _asked_for(arguments) or list(daily.columns.drop("return"))
    if absent := [name for name in columns if name not in daily]:
        raise DataError(
            f"The daily series are {format_names(daily)}, so --columns cannot name {absent[0]!r}."
        )
    source = Source.of(Recipe.from_saved(daily.attrs["source"]["recipe"]), table)
    return Modelled(daily[columns], daily["return"], notes + daily.attrs["notes"], source)


def _choose_among(table: pd.DataFrame, arguments: Namespace) -> Modelled:
    """Prices supply volatility and returns."""
    columns = _asked_for(arguments)
    notes: list[str] = []
    used = []
    download = table
    recipe = Recipe()
    built: list[str] = []
    if _uses_prices(table.columns, arguments):
        derived = _from_prices(table, arguments)
        notes += derived.attrs["notes"]
        used = list(derived.attrs["columns"].values())
        columns = columns or [name for name in derived if name != "return"]
        if own := [name for name in ("volatility", "return") if name in table and name in derived]:
            notes.append(f"The file has its own {format_names(own)}, so that is used and not the prices'.")
        recipe = Recipe.from_saved(derived.attrs["source"]["recipe"]) if is_dated(table.index) else recipe
        built = [name for name in derived if name not in own]
        table = _joined(table, derived[built])
        table.loc[derived.isna().all(axis=1).to_numpy(), table.dtypes == "float64"] = np.nan
    else:
        table = _without_repeats(table, arguments)

    returns = _returns_among(table.columns, arguments)
    if not columns:
        columns = _all_but_prices(table, returns, notes)
    elif others := [name for name in table if name not in (*columns, returns, *used) and not role_of(name)]:
        notes.append(f"Not modelled: {listing(others)} (--columns).")
    if absent := [name for name in (*columns, returns) if name is not None and name not in table]:
        raise DataError(
            f"There is no column {format_names(absent)}. The file has {format_names(table.columns)}. Choose "
            "from those with --columns and --returns, or name the prices with --high, --low, --close "
            "and --volume."
        )
    if arguments.align:
        table = _complete_rows(table, columns, returns)
    as_they_are = tuple(name for name in columns if name not in built)
    recipe = replace(recipe, as_they_are=as_they_are, returns=None if returns in built else returns)
    source = Source.of(recipe, download) if is_dated(download.index) else None
    return Modelled(table[columns], table[returns] if returns else None, notes, source)


def _without_repeats(table: pd.DataFrame, arguments: Namespace) -> pd.DataFrame:
    """Equal rows for one date are repeats. Equal trades at one moment are not."""
    takes_ties = getattr(arguments, "seasonal", None) == "time_of_day"
    if not are_events(table):
        return table if takes_ties else Sieve("auto").without_repeats(table)
    has_prices = any(looks_like_prices(table[name]) for name in table.select_dtypes("float"))
    has_ties = table.index.has_duplicates and not takes_ties
    needs_times = arguments.command == "forecast" and not (arguments.dates or arguments.calendar == "none")
    if has_prices and (has_ties or needs_times):
        raise DataError(TRADES_ADVICE)
    return table


def _from_prices(table: pd.DataFrame, arguments: Namespace) -> pd.DataFrame:
    asked = _asked_for(arguments)
    names = {role: getattr(arguments, role) for role in ROLES}
    if asked and "volume" not in asked:
        names["volume"] = False
    with_range = (not asked or "volatility" in asked) and "volatility" not in table
    if arguments.date_column is False:  # Dates that are to be ignored must not be found again.
        table = table.select_dtypes("number")
    derive = partial(
        series_from_prices,
        table,
        names,
        arguments.splits,
        arguments.periods_per_year,
        calendar=unless_none(getattr(arguments, "calendar", None)),
        with_range=with_range,
    )
    if arguments.odd_rows:
        return derive(arguments.odd_rows)
    if not with_range and names["volume"] is False:  # Only returns are built, and zero is a return like any.
        return derive("keep")
    marginals = getattr(arguments, "marginals", None) or []
    if any(name.startswith("zero_") for name in marginals):
        with collected_warnings():
            with_zeros = derive("keep").drop(columns="return")
        if _take_zeros(marginals, with_zeros.reindex(columns=asked or with_zeros.columns)):
            return derive("keep")
    return derive("missing" if arguments.command == "forecast" else "auto")


def _take_zeros(marginals: list[str], series: pd.DataFrame) -> bool:
    """Whether each series that has zeros has a marginal for them, so that the user means to model them."""
    if len(marginals) == 1:
        return True
    has_zeros = (series == 0).any()
    return all(name.startswith("zero_") for name, zeros in zip(marginals, has_zeros, strict=False) if zeros)


def _joined(table: pd.DataFrame, derived: pd.DataFrame) -> pd.DataFrame:
    """The file's other columns on the rows that the prices leave."""
    others = table.drop(columns=[*derived.columns, "volume"], errors="ignore")
    if others.index.has_duplicates:  # Of the rows for one date, the fullest is the one that was kept.
        others = others.iloc[np.argsort(table.isna().sum(axis=1).to_numpy(), kind="stable")]
        others = others[~others.index.duplicated()]
    return pd.concat([others.reindex(derived.index), derived], axis=1)


def _all_but_prices(table: pd.DataFrame, returns: str | None, notes: list[str]) -> list[str]:
    """Every column of numbers that is no price level. What is left out is added to `notes`."""
    numbers = [name for name in table if name != returns and table[name].dtype.kind == "f"]
    if words := [name for name in table if name not in (*numbers, returns)]:
        notes.append(f"Not numbers, so not modelled: {format_names(words)}.")
    if empty := [name for name in numbers if table[name].isna().all()]:
        notes.append(f"Empty, so not modelled: {format_names(empty)}.")
    prices = [name for name in numbers if looks_like_prices(table[name])]
    columns = [name for name in numbers if name not in (*prices, *empty)]
    if not prices:
        if not columns:
            raise DataError(f"There is no column of numbers to model among {format_names(table.columns)}.")
        return columns
    problem = f"{format_names(prices)} seem(s) to hold price levels, which this model is not for"
    usable = [name for name in columns if not (table[name] < 0).any() and table[name].nunique() > 1]
    advice = (
        "To build volatility from prices, name them with --high, --low and --close. To model columns as they "
        f"are, name them, as in {option('columns', usable or prices[:1])}."
    )
    if len(prices) > 2 or not columns:
        raise DataError(f"{problem}. {advice}")
    notes.append(f"Not modelled, because {problem}. {advice}")
    return columns


def _complete_rows(table: pd.DataFrame, columns: list[str], returns: str | None) -> pd.DataFrame:
    """The rows that have every series and a return. The first row needs none."""
    checked = table[columns].copy()
    if returns and table[returns].iloc[1:].hasnans:
        checked[returns] = table[returns].where(np.arange(len(table)) > 0, 0.0)
    align(checked)
    return table[checked.notna().all(axis=1).to_numpy()]
