"""Score forecasts against outcomes, and lay the scores out as tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scoringrules

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.evaluation.backtests.outlook import Outlook
from vmem_bayes.evaluation.losses import LOSSES
from vmem_bayes.forecasting.forecaster import randomised

Scores = dict[str, np.ndarray]
"""For one horizon, by origin. Those of single series have a second axis for the series."""


def score(
    rows: Observations, origins: np.ndarray, horizon: int, found: Outlook, rng: np.random.Generator
) -> Scores:
    """At the origins whose target lies within `rows`."""
    actual = rows.values[origins[: len(found.mean)] + horizon - 1]
    present = ~np.isnan(actual)
    past = rows.values[: origins[0]]
    level = np.nansum(past, axis=0) / np.maximum((~np.isnan(past)).sum(axis=0), 1)
    level = np.where(level > 0, level, 1.0)
    log_actual = np.log(np.where(actual > 0, actual, 1.0))
    in_order = np.sort(found.draws.swapaxes(1, 2), axis=2)
    with scoringrules.config_context(numba=False):  # Compiling would take longer than it saves.
        crps = scoringrules.crps_ensemble(actual, in_order, sorted_ensemble=True, estimator="pwm")
        # Pairing each path with one other estimates the spread term without bias, in linear time.
        energy = scoringrules.es_ensemble(
            np.where(present, actual / level, 0.0),
            np.where(present[:, None], found.draws / level, 0.0),
            estimator="akr_circperm",
        )
    return {
        "actual": actual,
        "forecast": found.mean,
        **{name: loss(actual, found.mean) for name, loss in LOSSES.items()},
        "log_score": found.marginal_density - log_actual,
        "crps": crps,
        "pit": randomised(found.below, actual, rng),
        "scale": np.tile(level, (len(actual), 1)),
        "joint_log_score": found.joint_density - log_actual.sum(axis=1),
        "energy": energy,
        "log_scale": np.where(actual > 0, np.log(level), 0.0).sum(axis=1),
    }


def tables(
    rows: Observations, origins: np.ndarray, by_horizon: Mapping[int, Scores], labels: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores of each series, and the joint ones, wherever there is an outcome. `labels` come first."""
    parts = list(by_horizon.values())
    scores = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    fallback = scores.pop("fallback")
    counts = [len(part["actual"]) for part in parts]
    horizons = np.repeat(list(by_horizon), counts)
    last_known = np.concatenate([origins[:count] for count in counts]) - 1

    def table(at: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
        keys = {
            "horizon": horizons[at],
            "origin": rows.index[last_known[at]],
            "target": rows.index[last_known[at] + horizons[at]],
        }
        repeated = {name: [label] * len(at) for name, label in labels.items()}
        return pd.DataFrame({**repeated, **keys, **columns, "fallback": fallback[at]})

    present = ~np.isnan(scores["actual"])
    at, series = np.nonzero(present)
    of_series = {name: values[present] for name, values in scores.items() if values.ndim == 2}
    by_series = table(at, {"series": [rows.names[i] for i in series], **of_series})
    at = np.unique(at)
    return by_series, table(at, {name: values[at] for name, values in scores.items() if values.ndim == 1})
