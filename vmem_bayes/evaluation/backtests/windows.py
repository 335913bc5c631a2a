"""One unit of a backtest: fit one model to one window, forecast from the origins after it, and score."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataError, DataWarning, VMEMError, collected_warnings, warn, with_kind
from vmem_bayes.evaluation.backtests.baselines import BASELINES, sample_mean, with_seasons
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.outlook import Outlook, from_forecaster
from vmem_bayes.evaluation.backtests.scoring import Scores, score, tables
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.model import VMEM
from vmem_bayes.panel.pooling import Pool
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.results import Result
from vmem_bayes.support.threads import one_blas_thread

_ESTIMATION, PATHS, _PITS, _FALLBACK = range(4)


@dataclass(frozen=True)
class Window:
    asset: Hashable
    model: str
    candidate: Candidate | None
    """None for the baseline that `model` names."""
    rows: Observations
    """Those to estimate on, then those up to the last target."""
    origins: np.ndarray
    horizons: list[int]
    draws: int
    seed: np.random.SeedSequence
    seasons: tuple[str, ...] = ()
    """The seasonal factors that any model of the backtest has, and so the baselines too."""
    frozen: tuple[int, ...] = ()
    """The positions of the regressors that are not known ahead."""
    shared: tuple[Observations, Definition, Pool | None] | None = None
    """Where a candidate draws on other assets: its rows and definition with the market, and priors."""
    error: BaseException | None = None
    """Why the model is known to fail here."""
    warnings: tuple[str, ...] = ()
    """Those that came while it was prepared."""


class Scored(NamedTuple):
    by_series: pd.DataFrame
    joint: pd.DataFrame
    warnings: list[str]
    failure: tuple[Hashable, str] | None
    """The first origin at which a fallback stood in for the model, and why."""


def _estimated(candidate: Candidate, model: VMEM, rng: np.random.Generator) -> Result:
    if candidate.method != "nuts":
        return model.fit(**{"method": candidate.method, "cov": None, **candidate.options})
    defaults = {"draws": 1000, "chains": 2, "progressbar": False, "random_seed": rng}
    posterior = model.sample(**{**defaults, **candidate.options})
    if posterior.chains.interrupted:
        raise KeyboardInterrupt
    return posterior


def stream(window: Window, *key: int) -> np.random.Generator:
    """A generator for one purpose, which nothing else in the window draws from."""
    seed = window.seed
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key)))


def _reachable(window: Window) -> list[int]:
    return [h for h in window.horizons if window.origins[0] + h <= len(window.rows)]


def estimated_forecaster(window: Window) -> Forecaster:
    """The candidate, estimated before the first origin, with all the window's rows as its history."""
    assert window.candidate is not None
    known = int(window.origins[0])
    rows, definition, pool = window.shared or (
        window.rows,
        window.candidate.definition.of_asset(window.asset),
        None,
    )
    layout = build_layout(rows[:known], definition)
    model = VMEM.from_layout(layout)
    if pool:
        model = VMEM.from_layout(pool.applied_to(layout), guess=pool.guesses.get(window.asset))
    forecaster = _estimated(window.candidate, model, stream(window, _ESTIMATION)).forecaster
    try:
        forecaster.layout.law.check(rows)
    except DataError as error:
        warn(f"{error} As it is, that row has a log score of -inf.", DataWarning)
    return forecaster.extended(rows[known:])


def _outlooks(window: Window) -> dict[int, Outlook]:
    rows, origins = window.rows, window.origins
    if window.candidate is None:
        baseline = with_seasons(BASELINES[window.model], window.seasons)
        return {
            h: baseline(rows, origins, h, window.draws, stream(window, PATHS, h)) for h in _reachable(window)
        }
    extended = estimated_forecaster(window)
    rng = stream(window, PATHS)
    k = len(window.rows.names)
    return from_forecaster(extended, origins, window.horizons, window.draws, rng, k, window.frozen)


def _forecasters(window: Window, horizon: int, own: Outlook | None) -> Iterator[Outlook]:
    """The model's forecasts, then the fallbacks': HAR's, and where that fails too the sample mean's."""
    if own is not None:
        yield own
    for baseline in (with_seasons(BASELINES["HAR"], window.seasons), sample_mean):
        with contextlib.suppress(VMEMError):
            yield baseline(
                window.rows, window.origins, horizon, window.draws, stream(window, _FALLBACK, horizon)
            )


def _with_fallbacks(window: Window, horizon: int, own: Outlook | None) -> Scores:
    """Scores at every origin, each from the first forecaster that did not fail there."""
    waiting = np.ones(np.sum(window.origins + horizon <= len(window.rows)), bool)
    scores: Scores = {}
    for found in _forecasters(window, horizon, own):
        new = score(window.rows, window.origins, horizon, found, stream(window, _PITS, horizon))
        new["fallback"] = np.full(len(waiting), found is not own)
        for name, values in new.items():
            scores.setdefault(name, values.copy())[waiting] = values[waiting]
        waiting &= found.failed
        if not waiting.any():
            break
    return scores


def run_window(window: Window) -> Scored:
    """Everything random comes from the window's own seed, so it does not matter where this runs."""
    error = window.error
    with collected_warnings() as warnings, one_blas_thread():
        own: dict[int, Outlook] = {}
        if error is None:
            try:
                own = _outlooks(window)
            except Exception as raised:
                error = raised
        scores = {h: _with_fallbacks(window, h, own.get(h)) for h in _reachable(window)}
    labels = {"asset": window.asset, "model": window.model}
    by_series, joint = tables(window.rows, window.origins, scores, labels)
    failure = None
    if joint["fallback"].any():
        reason = with_kind(type(error), error) if error else "Its forecast of the mean is not positive."
        failure = joint["origin"][joint["fallback"]].min(), reason
    return Scored(by_series, joint, [*window.warnings, *warnings], failure)
