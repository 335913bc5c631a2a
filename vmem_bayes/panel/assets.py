"""From assets' checked rows to their models, with the market beside each."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vmem_bayes.data.labels import comparable, format_names
from vmem_bayes.data.observations import Observations
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.panel.market import Market
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.component_spec import ComponentSpec
from vmem_bayes.parts.market import MarketSpec
from vmem_bayes.parts.means import as_spec, resolve


def check_sharing(spec: Any) -> None:
    if not isinstance(as_spec(spec), ComponentSpec):
        raise SpecError(
            "A market and pooling need the component model: 'C-T', 'C-N', 'C-I' or a ComponentSpec."
        )


def is_flag(market: Any) -> bool:
    """Whether `market` only says if there is one, and is not the user's own series."""
    return isinstance(market, bool | np.bool_)


def market_for(market: Any, assets: Mapping[Hashable, Observations]) -> Market | None:
    if is_flag(market):
        return Market.of(assets) if market else None
    return Market.given(market, assets)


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
    """The rows of the first asset whose series are those that most have."""
    kinds = [frozenset(rows.names) for rows in assets.values()]
    usual = max(dict.fromkeys(kinds), key=kinds.count)
    return list(assets.values())[kinds.index(usual)]


def with_market(
    rows: Observations, definition: Definition, market: Market | None
) -> tuple[Observations, Definition]:
    if market is None:
        return rows, definition
    # With one series a specification loses its copula, which is needed to join it to the market.
    spec = replace(resolve(definition.spec, rows), copula=as_spec(definition.spec).copula)
    around = MarketSpec.around(spec, len(rows.names), market.series.shape[1])
    return market.beside(rows), replace(definition, spec=around)
