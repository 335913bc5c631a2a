"""From assets' checked rows to their models, with the market beside each."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import comparable, format_date, format_names, is_dated
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataError, DataWarning, SpecError, remedy, warn
from vmem_bayes.panel.market import Market
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.component_spec import ComponentSpec
from vmem_bayes.parts.market import MarketSpec
from vmem_bayes.parts.means import as_spec, resolve

_FEWEST_SHARED_ROWS = 30
_CLOSEST_CORRELATION = 0.98
"""Of the changes in logs. Beyond it, a market is the asset itself with a little noise."""


def check_sharing(spec: Any) -> None:
    if not isinstance(as_spec(spec), ComponentSpec):
        raise SpecError(
            "A market and pooling need the component model: 'C-T', 'C-N', 'C-I' or a ComponentSpec."
        )


def is_flag(market: Any) -> bool:
    """Whether `market` only says if there is one, and is not the user's own series."""
    return isinstance(market, bool | np.bool_)


def market_for(market: Any, assets: Mapping[Hashable, Observations]) -> Market | None:
    if is_flag(market) and not market:
        return None
    indexes = {repr(asset): rows.index for asset, rows in assets.items()}
    if is_flag(market):
        _check_pairing(indexes)
        return Market.of(assets)
    given = Market.given(market, assets)
    _check_pairing(indexes | {"the market": given.series.index})
    return given


def _check_pairing(indexes: Mapping[str, pd.Index]) -> None:
    """A market pairs rows by their labels. Refuse labels that only count each table's own rows."""
    for name, index in indexes.items():
        if index.has_duplicates:
            raise DataError(
                f"{format_date(index[index.duplicated()][0])} occurs more than once in {name}, and a market "
                "pairs the assets' rows by their time stamps. Merge the repeats, or use market=False."
            )
    (first, usual), *others = indexes.items()
    if is_dated(usual) or not others:
        return
    advice = remedy(
        "Give the rows their dates, or use market=False.",
        "Name their dates with --date-column, or take one asset with --symbol.",
    )
    if not all(index.is_monotonic_increasing for index in indexes.values()):
        raise DataError(f"The rows' labels are no dates and do not show their order. {advice}")
    counted = {name: len(index) for name, index in indexes.items() if _only_counts(index)}
    if len(set(counted.values())) > 1:
        shortest, *_, longest = sorted(counted, key=counted.__getitem__)
        raise DataError(
            f"The rows have no dates, and {longest} has {counted[longest]:,} where {shortest} has "
            f"{counted[shortest]:,}, so it is unknown which belong together. {advice}"
        )
    if usual.append([index for _, index in others]).is_unique:
        raise DataError(f"The rows have no dates, and no other asset shares a label with {first}. {advice}")


def _only_counts(index: pd.Index) -> bool:
    """Whether labels run 0, 1, … or 1, 2, …"""
    return index.dtype.kind in "iu" and index[0] in (0, 1) and index[-1] - index[0] == len(index) - 1


def like(rows: Observations, usual: Observations) -> Observations:
    """An asset's rows with the series in the panel's order, and its dates in the panel's form."""
    if set(rows.names) != set(usual.names):
        raise DataError(
            f"It has the series {format_names(rows.names)}, and the other assets have "
            f"{format_names(usual.names)}. Give all the same columns."
        )
    order = [rows.names.index(name) for name in usual.names]
    index = comparable(usual.index, rows.index, "this asset")
    if index.dtype.kind != usual.index.dtype.kind:
        raise DataError(
            f"Its rows are labelled by {index.dtype}, and the other assets' by {usual.index.dtype}. Label "
            "them alike."
        )
    values, moves = (np.ascontiguousarray(array[:, order]) for array in (rows.values, rows.moves))
    return replace(rows, index=index, names=usual.names, values=values, moves=moves)


def most_usual(assets: Mapping[Hashable, Observations]) -> Observations:
    """The rows of the first asset whose series and kind of labels are those that most have."""
    kinds = [(frozenset(rows.names), is_dated(rows.index)) for rows in assets.values()]
    usual = max(dict.fromkeys(kinds), key=kinds.count)
    return list(assets.values())[kinds.index(usual)]


def _objection(beside: Observations, k: int) -> str | None:
    """Why the market that follows an asset's k series is of no use to it."""
    logs = np.log(beside.frame().where(beside.values > 0))
    own, market = logs.iloc[:, :k], logs.iloc[:, k:]
    if (shared := int(market.count().min())) < min(_FEWEST_SHARED_ROWS, len(beside)):
        return f"There is a market on only {shared} of its {len(beside):,} rows, since it is mostly alone"
    alike = logs.diff().corr().loc[own.columns, market.columns].abs()
    if (closest := alike.max(axis=None)) > _CLOSEST_CORRELATION:
        name = alike.max(axis=1).idxmax()
        return f"The market moves almost as its own {name!r} does, with a correlation of {closest:.3f}"
    return None


def with_market(
    rows: Observations, definition: Definition, market: Market | None, known: int | None = None
) -> tuple[Observations, Definition]:
    """An asset with its market, or alone if the first `known` rows show that it would be its own."""
    if market is None:
        return rows, definition
    beside = market.beside(rows)
    if objection := _objection(beside[:known], len(rows.names)):
        warn(f"{objection}. It is modelled without one. It needs a market of other assets.", DataWarning)
        return rows, definition
    # With one series a specification loses its copula, which is needed to join it to the market.
    spec = replace(resolve(definition.spec, rows), copula=as_spec(definition.spec).copula)
    around = MarketSpec.around(spec, len(rows.names), market.series.shape[1])
    return beside, replace(definition, spec=around)
