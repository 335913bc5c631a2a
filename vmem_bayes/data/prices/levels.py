"""Tell price levels, which these models are not for, from series of activity."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.prices.names import key, role_of
from vmem_bayes.errors import DataError, DataWarning, remedy, warn

_LEAST_WANDERING = 25.0
_WANDERING_PER_ROW = 0.03
"""A random walk's variance over that of its changes is about a sixth of its rows, and rarely below this."""


def _has_a_prices_name(name: Hashable) -> bool:
    return role_of(name) not in (None, "volume") or key(name) in ("last", "vwap", "bid", "ask")


def _logs(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(float)
    return np.log(values[values > 0])


def looks_like_prices(column: pd.Series) -> bool:
    """Whether a column has a price's name, or wanders as a price does.

    A price moves by a few percent a row at most and does not come back, so its changes over ten rows have
    ten times the variance of those over one. Volatility and volume jump further, and return to their level.
    """
    logs = _logs(column)
    if len(logs) < 2:
        return False
    changes = np.diff(logs)
    typical_move = np.median(np.abs(changes))
    if _has_a_prices_name(column.name):
        return bool(typical_move < 0.15)
    if len(logs) < 50 or (column < 0).any() or not changes.any() or typical_move >= 0.03:
        return False
    variance_ratio = np.var(logs[10:] - logs[:-10]) / (10 * np.var(changes))
    return bool(0.5 < variance_ratio < 2)


def _is_plainly_a_price(column: pd.Series) -> bool:
    """Without a price's name it must also stray far, which a calm but persistent series does not."""
    if not looks_like_prices(column):
        return False
    if _has_a_prices_name(column.name):
        return True
    logs = _logs(column)
    changes = np.diff(logs)
    if (changes >= 0).all():
        return False  # A price also falls.
    wandering = max(_LEAST_WANDERING, _WANDERING_PER_ROW * len(logs))
    return bool(np.var(logs) > wandering * np.var(changes))


def _problem(names: list[Hashable]) -> str:
    advice = remedy(
        "Build volatility, volume and returns from prices with from_ohlcv.",
        "To build volatility from prices, name them with --high, --low and --close.",
    )
    return f"{format_names(names)} seem(s) to hold price levels, which this model is not for. {advice}"


def warn_of_price_levels(series: pd.DataFrame) -> None:
    if prices := [name for name, column in series.items() if _is_plainly_a_price(column)]:
        warn(_problem(prices), DataWarning)


def refuse_price_levels(series: pd.DataFrame) -> None:
    """Refuse columns that both are named and behave as prices, and warn of those that only behave so."""
    if prices := [name for name in series if _has_a_prices_name(name) and looks_like_prices(series[name])]:
        raise DataError(f"{_problem(prices)} If a column is no price, give it another name.")
    warn_of_price_levels(series)
