"""A scenario for the market, as it applies to each asset."""

from collections.abc import Hashable, Mapping
from typing import Any

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.errors import DataWarning, SpecError, warn
from vmem_bayes.forecasting.scenarios import read_scenario
from vmem_bayes.panel.market import Market
from vmem_bayes.results import Result


def scenario_of(given: Any, results: Mapping[Hashable, Result], market: Market | None) -> dict[Hashable, Any]:
    """By asset: `given`, or None for one that is modelled without the market."""
    if given is None:
        return dict.fromkeys(results)
    if market is None:
        raise SpecError(
            "A panel's scenario is of its market, and this one has none. Give one asset's result its own."
        )
    read_scenario(given, list(market.series))
    alone = [asset for asset, result in results.items() if market.series.columns[0] not in result.model.names]
    if alone:
        warn(
            f"The scenario does not reach {format_names(alone)}, which is modelled without a market.",
            DataWarning,
        )
    return {asset: None if asset in alone else given for asset in results}
