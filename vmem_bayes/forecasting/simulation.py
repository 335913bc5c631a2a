"""One path that continues the sample, with its returns, as a table that can be fitted again."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import ConvergenceWarning, DataError, warn
from vmem_bayes.forecasting.durations import find_durations
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.future import StepsAhead, steps_ahead
from vmem_bayes.forecasting.paths import check_size, usable_paths
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.forecasting.returns.equation import fit_equation
from vmem_bayes.forecasting.returns.process import ReturnProcess
from vmem_bayes.forecasting.shocks import Shocks
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.limits import check_limit

_MOST_PASSES = 30
_SETTLED = 1e-9


def _sources(rows: Observations) -> list[int]:
    """For each series, the one whose volatility sets the scale of its returns."""
    sources: list[int] = []
    for i in range(len(rows.names)):
        alike = [
            j
            for j, moves in enumerate(rows.moves.T)
            if np.array_equal(moves, rows.moves[:, i], equal_nan=True)
        ]
        names = tuple(rows.names[j] for j in alike)
        sharing = replace(rows, names=names, values=rows.values[:, alike], moves=rows.moves[:, alike])
        sources.append(sources[alike[0]] if alike[0] < i else alike[reading.volatility_series(sharing, None)])
    return sources


def _drivers_after(forecaster: Forecaster, moves: np.ndarray) -> np.ndarray:
    """What returns or signs would say to the mean, if they followed the history."""
    rows = forecaster.history.rows
    longer = replace(forecaster.history, rows=replace(rows, moves=np.vstack([rows.moves, moves])))
    return np.ascontiguousarray(forecaster.layout.mean.drivers(longer)[len(rows) :])


def _with_returns(
    forecaster: Forecaster, ahead: StepsAhead, shocks: Shocks, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Unit-free x, and the returns or signs, by step and series.

    The returns' scale depends on the means, and those on earlier returns. A path is run again, with the same
    shocks, until the two agree.
    """
    rows = forecaster.layout.training.rows
    start = ahead.initial_states
    sources = _sources(rows)
    processes = {
        i: ReturnProcess.of(fit_equation(forecaster, rows.names[i]), forecaster, start.flats, rng)
        for i in dict.fromkeys(sources)
        if reading.has_sizes(rows, i)
    }
    eta = {i: one.innovations(one.levels(start.past, shocks.dates, rng)) for i, one in processes.items()}
    moves = rows.moves[shocks.dates[0, 0]]
    known_rows = np.array([len(forecaster.history.rows)])
    seed = rng.integers(2**63)
    for _ in range(_MOST_PASSES):
        found = start.driven_by(shocks, np.random.default_rng(seed))
        if found.has_failed.any():
            break
        for i, process in processes.items():
            sigma = process.sigma(found.mu[..., i] * ahead.scale[:, i], eta[i], known_rows, start)
            moves[:, np.equal(sources, i)] = (process.mean + sigma * eta[i]).reshape(-1, 1)
        drivers = _drivers_after(forecaster, moves)[None, None]
        if np.allclose(drivers, shocks.drivers, rtol=0, atol=_SETTLED, equal_nan=True):
            break
        shocks = shocks._replace(drivers=drivers)
    else:
        warn(
            f"After {_MOST_PASSES} passes the path's returns and its means do not quite agree, so its "
            "leverage effect is approximate. Simulate fewer rows.",
            ConvergenceWarning,
        )
    return usable_paths(found).x[0, 0, 0], moves


def simulate(forecaster: Forecaster, n: int, dates: Any, exog: Any, rng: np.random.Generator) -> pd.DataFrame:
    check_count("n", n)
    check_limit("rows", n, "Simulate fewer rows.")
    rows = forecaster.history.rows
    check_size(1, n, len(rows.names))
    if dates is None and forecaster.history.depends_on_time and find_durations(rows):
        raise DataError(
            "One path of durations has times of its own, which differ from a forecast's. Pass dates=."
        )
    ahead = steps_ahead(forecaster, n, dates, exog)
    one = ahead.initial_states.take(rng.integers(len(forecaster.flats), size=1))
    shocks = one.draw_shocks(n, 1, rng)
    if rows.sign_kind is None:
        x = usable_paths(one.driven_by(shocks, rng)).x[0, 0, 0]
        return pd.DataFrame(x * ahead.scale, ahead.dates, list(rows.names))
    x, moves = _with_returns(forecaster, ahead._replace(initial_states=one), shocks, rng)
    name = rows.sign_kind.removesuffix("s")
    columns = [name] if reading.has_one_column(rows) else [f"{name}_{series}" for series in rows.names]
    return pd.DataFrame(
        np.hstack([x * ahead.scale, moves[:, : len(columns)]]), ahead.dates, [*rows.names, *columns]
    )
