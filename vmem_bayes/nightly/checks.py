"""How well a result has fitted its latest rows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from vmem_bayes.kernels.likelihood import conditional_mean
from vmem_bayes.results import Result

RECENT_ROWS = 250


class Checks(NamedTuple):
    """By series, of the one-step forecasts of the recent rows at the typical parameters."""

    rows: np.ndarray
    """How many of those have a positive value."""
    coverage: np.ndarray
    """Of the 90% intervals."""
    bias: np.ndarray
    """The mean of outcome over forecast, less 1."""
    autocorrelation: np.ndarray
    """Of the normal scores, at lag 1."""
    last_surprise: np.ndarray
    """The last row's normal score."""
    usual: np.ndarray
    """The mean of the recent values."""


def _mean(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)


def check_fit(result: Result, k: int) -> Checks:
    """For the first k series."""
    forecaster = result.forecaster
    layout = forecaster.layout
    flat = forecaster.typical
    recent = slice(-RECENT_ROWS, None)
    mu = np.ascontiguousarray(conditional_mean(flat, layout.structure, forecaster.data)[:, recent])
    x = np.ascontiguousarray(forecaster.data.x[:, recent])
    below = layout.law.each_series(flat, x, mu)[1]
    scores = np.where(x > 0, special.ndtri(np.clip(below, 1e-9, 1 - 1e-9)), np.nan)[:k]
    centred = scores - _mean(scores)[:, None]
    return Checks(
        rows=np.sum(~np.isnan(scores), axis=1),
        coverage=_mean(np.where(np.isnan(scores), np.nan, np.abs(scores) <= special.ndtri(0.95))),
        bias=_mean(x[:k] / mu[:k]) - 1,
        autocorrelation=_mean(centred[:, 1:] * centred[:, :-1]) / np.maximum(_mean(centred**2), 1e-12),
        last_surprise=scores[:, -1],
        usual=_mean(forecaster.history.rows.values[recent, :k].T),
    )
