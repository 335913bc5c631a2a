"""Which series is the volatility, whether it is a variance, and what units the returns have."""

import re
from collections.abc import Hashable, Iterable
from typing import Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_names, plain_name
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataError, SpecError, option, remedy

type Units = Literal["fraction", "percent"]

PER_UNIT = {"fraction": 1.0, "percent": 100.0}
FEWEST_RETURNS = 20
_LARGEST_YEARLY_FRACTION = 2.5
"""Few assets have a yearly volatility above 250%, and few one below 2.5%."""
_VARIANCE = re.compile(r"variance|\bvar\b")
_VOLATILITY = re.compile(r"volatil|\brange\b|sigma|parkinson|garman")
_SHORT_FOR_BOTH = re.compile(r"\bvol\b")
"""Volatility and volume."""
_EITHER = re.compile(r"\b(r[vk]|bv|bpv)\d*\b|realized|realised")
_OF_SOMETHING_ELSE = re.compile(r"market|implied|vix")


def _words(name: Hashable) -> str:
    return str(name).lower().replace("_", " ")


def is_named_variance(name: Hashable) -> bool | None:
    """None if the name does not say."""
    if _VARIANCE.search(_words(name)):
        return True
    return False if _VOLATILITY.search(_words(name)) else None


def volatility_names(names: Iterable[Hashable]) -> list[Hashable]:
    """Those that seem to be the asset's own volatility or variance."""
    own = [name for name in names if not _OF_SOMETHING_ELSE.search(_words(name))]
    found = [name for name in own if is_named_variance(name) is not None or _EITHER.search(_words(name))]
    if not found and any("volume" in _words(name) for name in own):
        return [name for name in own if _SHORT_FOR_BOTH.search(_words(name))]
    return found


def has_sizes(rows: Observations, series: int) -> bool:
    """Whether there are returns enough, and they are more than signs."""
    known = rows.moves[:, series][~np.isnan(rows.moves[:, series])]
    return rows.sign_kind == "returns" and len(known) >= FEWEST_RETURNS and len(set(np.abs(known)) - {0}) > 1


def has_one_column(rows: Observations) -> bool:
    """Whether all the series go with the same returns."""
    return np.array_equal(rows.moves, np.broadcast_to(rows.moves[:, :1], rows.moves.shape), equal_nan=True)


def volatility_series(rows: Observations, name: Hashable) -> int:
    """The position of the one that is named, or else of the likeliest that follows the returns' size best."""
    if name is not None:
        if plain_name(name) not in rows.names:
            raise SpecError(
                f"There is no series {name!r}. Choose the volatility from {format_names(rows.names)}."
            )
        return rows.names.index(plain_name(name))
    own = [one for one in rows.names if not str(one).startswith("market ")] or list(rows.names)
    places = [rows.names.index(one) for one in volatility_names(own) or own]
    if len(places) == 1:
        return places[0]
    sizes = pd.DataFrame(np.abs(rows.moves[:, places])).rank()
    values = pd.DataFrame(rows.values[:, places]).rank()
    with np.errstate(all="ignore"):  # Without returns there is no correlation.
        return places[int(sizes.corrwith(values).fillna(0).argmax())]


def check_returns(rows: Observations, series: int) -> None:
    if has_sizes(rows, series):
        return
    if rows.sign_kind != "returns":
        advice = remedy("Build it with returns=.", "Name their column with --returns.")
        raise SpecError(f"Risk is of returns, and this model has none. {advice}")
    raise DataError(
        f"Risk needs at least {FEWEST_RETURNS} returns with their sizes, and {rows.names[series]!r} has "
        "fewer, or only their signs, as in a file of format 1. Build the model again with the returns "
        "themselves."
    )


def likely_units(returns: np.ndarray, per_year: float) -> Units:
    yearly = np.nanstd(returns) * np.sqrt(per_year)
    return "percent" if yearly > _LARGEST_YEARLY_FRACTION else "fraction"


def describe_units(units: Units) -> str:
    return (
        f"The returns are taken as {'fractions' if units == 'fraction' else 'percent'} ({option('units')})."
    )
