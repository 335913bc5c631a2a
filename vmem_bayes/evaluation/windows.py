"""One unit of a backtest: fit one model to one window, forecast from the origins after it, and score."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.arguments import check_choice
from vmem_bayes.data.sample import Rows
from vmem_bayes.data.seasons import SEASONS
from vmem_bayes.data.trends import Trend, check_trend
from vmem_bayes.data.zeros import check_zeros
from vmem_bayes.errors import collected_warnings
from vmem_bayes.evaluation.baselines import from_baseline
from vmem_bayes.evaluation.losses import LOSSES
from vmem_bayes.evaluation.predictive import Predictive, from_process
from vmem_bayes.forecasting.process import randomised
from vmem_bayes.inference.estimate import METHODS
from vmem_bayes.model import VMEM
from vmem_bayes.results import Result
from vmem_bayes.spec import LABELS, Spec
from vmem_bayes.threads import one_blas_thread


@dataclass(frozen=True)
class Candidate:
    """A model for a backtest, and how to estimate it.

    `method` is one of `fit`'s or ``"nuts"``, and `options` go to `fit` or `sample`.
    The rest are as for `VMEM`.
    """

    spec: Spec | str = "A-T"
    method: str = "ml"
    trend: Trend = None
    seasonal: str | None = None
    priors: Mapping[str, Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("method", self.method, [*METHODS, "nuts"])
        check_trend(self.trend)
        check_choice("seasonal", self.seasonal, SEASONS)
        if not isinstance(self.spec, Spec):
            check_choice("model", self.spec, LABELS)


@dataclass(frozen=True)
class Window:
    asset: Hashable
    model: str
    candidate: Candidate | None
    """None for the baseline that `model` names."""
    rows: Rows
    """Those to estimate on, then those up to the last target."""
    origins: np.ndarray
    horizons: list[int]
    draws: int
    seed: np.random.SeedSequence


class Scored(NamedTuple):
    by_series: pd.DataFrame
    joint: pd.DataFrame
    warnings: list[str]


def _estimated(candidate: Candidate, rows: Rows, rng: np.random.Generator) -> Result:
    model = VMEM._on(rows, candidate.spec, candidate.trend, candidate.seasonal, candidate.priors)
    if candidate.method != "nuts":
        return model.fit(**{"method": candidate.method, "cov": None, **candidate.options})
    defaults = {"draws": 500, "chains": 2, "progressbar": False, "random_seed": rng}
    posterior = model.sample(**{**defaults, **candidate.options})
    if posterior._chains.interrupted:
        raise KeyboardInterrupt
    return posterior


def _predictives(window: Window, rng: np.random.Generator) -> dict[int, Predictive]:
    rows, origins, known = window.rows, window.origins, int(window.origins[0])
    reachable = [h for h in window.horizons if known + h <= len(rows)]
    if window.candidate is None:
        return {h: from_baseline(window.model, rows, origins, h, window.draws, rng) for h in reachable}
    process = _estimated(window.candidate, rows[:known], rng)._process
    if process.layout.parametric:
        check_zeros(rows, process.layout.marginals)
    return from_process(process.extended(rows[known:]), origins, reachable, window.draws, rng)


def _scored(
    window: Window, horizon: int, found: Predictive, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    import scoringrules  # It compiles for seconds on import.

    rows, origins = window.rows, window.origins[: len(found.mean)]
    actual, level = rows.values[origins + horizon - 1], rows.values[: origins[0]].mean(axis=0)
    log_actual = np.log(np.where(actual > 0, actual, 1.0))
    keys = pd.DataFrame(
        {
            "asset": [window.asset] * len(origins),
            "model": window.model,
            "horizon": horizon,
            "origin": rows.index[origins - 1],
            "target": rows.index[origins + horizon - 1],
        }
    )
    # Pairing each path with one other estimates the spread term without bias, in linear time.
    energy = scoringrules.es_ensemble(
        actual / level, found.draws / level, estimator="akr_circperm", backend="numpy"
    )
    columns = {
        "actual": actual,
        "forecast": found.mean,
        **{name: loss(actual, found.mean) for name, loss in LOSSES.items()},
        "log_score": found.marginal_density - log_actual,
        "crps": scoringrules.crps_ensemble(actual, found.draws, m_axis=1, estimator="pwm", backend="numpy"),
        "pit": randomised(found.below, actual, rng),
    }
    by_series = keys.loc[keys.index.repeat(len(rows.names))].assign(
        series=list(rows.names) * len(keys), **{name: values.ravel() for name, values in columns.items()}
    )
    return by_series, keys.assign(joint_log_score=found.joint_density - log_actual.sum(axis=1), energy=energy)


def run_window(window: Window) -> Scored:
    """Everything random comes from the window's own seed, so it does not matter where this runs."""
    rng = np.random.default_rng(window.seed)
    with collected_warnings() as warnings, one_blas_thread():
        parts = [_scored(window, h, found, rng) for h, found in _predictives(window, rng).items()]
    by_series, joint = (pd.concat(tables) for tables in zip(*parts, strict=True))
    return Scored(by_series, joint, warnings)
