"""New rows for a panel. The result is the same however a day's rows are split among calls."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vmem_bayes.data.inputs.labels import all_labels, format_date, is_dated
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.zeros import check_zeros
from vmem_bayes.errors import DataError, DataWarning, warn
from vmem_bayes.panel.market import Market
from vmem_bayes.parts.marginals import MARGINALS
from vmem_bayes.results.base import Result, with_history


def own_rows(result: Result, k: int) -> Observations:
    """An asset's rows with its own k series, and without the market's."""
    rows = result.forecaster.history.rows
    return replace(rows, names=rows.names[:k], values=rows.values[:, :k], moves=rows.moves[:, :k])


def check_density(result: Result, new: Observations) -> None:
    """Refuse rows that the asset's model cannot produce, before they can reach the market."""
    marginals = result.forecaster.layout.law.marginals[: len(new.names)]
    check_zeros(new, marginals, [MARGINALS[name].zeros for name in marginals])


def warn_if_late(market: Market | None, new: Observations) -> None:
    """Rows for dates that other assets were estimated on cannot change the market there."""
    if (
        market
        and market.settled
        and market.paired(new).index[0] <= market.series.index[market.settled.rows - 1]
    ):
        warn(
            f"The panel was estimated with the market of {format_date(new.index[0])}, so this asset's late "
            "rows do not enter the market until refit().",
            DataWarning,
        )


def all_rows(
    results: Mapping[Hashable, Result], market: Market | None, k: int
) -> tuple[dict[Hashable, Observations], Market | None]:
    """Each asset's rows for a new estimation, and the market from all that is known now."""
    rows = {asset: result.forecaster.history.rows for asset, result in results.items()}
    if market is None or not market.assets:
        return rows, market
    own = {asset: own_rows(result, k) for asset, result in results.items()}
    if len(own) < 2:  # The others failed, and only the market remembers them.
        return rows, market.recomputed(own, settle=True)
    market = Market.of(own)
    return {
        asset: market.beside(own[asset]) if len(rows[asset].names) > k else own[asset] for asset in own
    }, market


def appended_rows(results: Mapping[Hashable, Result], k: int) -> dict[Hashable, Observations]:
    """Each asset's own rows after those that it was estimated on."""
    return {asset: own_rows(result, k)[result.nobs :] for asset, result in results.items()}


def market_after(
    market: Market | None,
    earlier: Mapping[Hashable, Observations],
    new: Mapping[Hashable, Observations],
    given: Any,
) -> Market | None:
    """The market once the `new` rows follow those appended `earlier`. `given` continues a user's own."""
    is_users = market is not None and not market.assets
    if is_users != (given is not None):
        raise DataError(
            "Pass market= with its new rows if, and only if, the panel was built on your own market series."
        )
    if market is None:
        return None
    indexes = [rows.index for rows in new.values()]
    if not is_dated(indexes[0]) and len({index[-1] for index in indexes}) > 1:
        raise DataError(
            "The new rows have no dates and end at different numbers, so it is unknown which belong "
            "together. Give each asset a row for every period, with NaN where it has no value."
        )
    appended = {
        asset: rows.followed_by(new[asset]) if asset in new else rows for asset, rows in earlier.items()
    }
    if is_users:
        return market.followed_by(Market.given(given, appended), all_labels(indexes))
    return market.recomputed(appended)


def brought_up_to_date(result: Result, new: Observations | None, market: Market | None, k: int) -> Result:
    """An asset's result with its `new` rows, and with the market as it now stands on all appended dates."""
    forecaster = result.forecaster
    history = forecaster.history
    if market is None or len(history.rows.names) == k:
        return result if new is None else with_history(result, forecaster.extended(new))

    as_it_was = history.rows[result.nobs :]
    as_it_is = market.beside(own_rows(result, k)[result.nobs :]) if len(as_it_was) else as_it_was
    same_values = np.array_equal(as_it_is.values, as_it_was.values, equal_nan=True)
    if not (same_values and np.array_equal(as_it_is.moves, as_it_was.moves, equal_nan=True)):
        rows = history.rows[: result.nobs].followed_by(as_it_is)
        forecaster = replace(forecaster, history=replace(history, rows=rows))
    if new is not None:
        beside = market.beside(new)
        forecaster.layout.law.check(beside)
        forecaster = forecaster.extended(beside)
    return result if forecaster is result.forecaster else with_history(result, forecaster)
