"""All that is said of one asset tonight. It is small, so that a worker can send it back."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.errors import VMEMError, collected_warnings, without_kind
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.nightly.checks import Checks, check_fit
from vmem_bayes.results import Posterior, Result
from vmem_bayes.risk.result import Risk
from vmem_bayes.support.arguments import seeds_by_name
from vmem_bayes.support.executors import Runner
from vmem_bayes.support.threads import one_blas_thread
from vmem_bayes.trading.day import DayForecast

PATHS = 4000
"""The simulated paths behind a forecast's intervals."""
LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
PAST_ROWS = 40
_COMING_EVENTS = 8
_FEWEST_PAIRS = 4
_PAIRS_TIMES_ROWS = 10_000


class Request(NamedTuple):
    """What is asked of every asset."""

    horizon: int = 10
    seed: int | None = None
    units: reading.Units | None = None
    dates: Any = None
    """The user's own for the steps."""
    is_numbered: bool = False
    """Whether the steps go without dates."""


@dataclass(frozen=True, eq=False)
class Briefing:
    past: pd.DataFrame
    """The last rows of the asset's own series."""
    mean: pd.DataFrame
    """By step or date, and series."""
    quantiles: np.ndarray
    """By each of `LEVELS`, step and series."""
    checks: Checks
    events: pd.DataFrame | None = None
    """Those that fall on the past rows and the steps."""
    coming: list[tuple[str, str, str]] = field(default_factory=list)
    """The date, the name and the stated time of the next events."""
    own_events: tuple[str, ...] = ()
    """The names of those that are not the whole market's."""
    estimation: str = ""
    risk: pd.DataFrame | None = None
    risk_heading: str = ""
    """How the returns were read, or why there is no risk."""
    returns: np.ndarray | None = None
    """Of the past rows, in their own units."""
    return_quantiles: np.ndarray | None = None
    """Of the cumulative return, by each of `LEVELS` and step."""
    units: reading.Units = "fraction"
    day: pd.DataFrame | None = None
    """For bars of volume, those that are left in the day: each one's mean and its share of a VWAP order."""
    day_total: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def origin(self) -> Any:
        return self.past.index[-1]

    def quantile(self, level: float) -> np.ndarray:
        return self.quantiles[LEVELS.index(level)]


def _dates(result: Result, request: Request) -> Any:
    history = result.forecaster.history
    timeline = history.rows.timeline
    if request.dates is not None or request.is_numbered or history.depends_on_time:
        return request.dates
    return None if timeline.kind == "undated" else timeline.following(history.rows.index, request.horizon)


def _with_few_draws(result: Result) -> Result:
    """Laplace draws come in opposite pairs, so a few carry what the parameters add to a forecast.

    A shorter sample has a wider posterior, and gets more.
    """
    if not (isinstance(result, Posterior) and result.chains.is_laplace):
        return result
    pairs = max(_FEWEST_PAIRS, _PAIRS_TIMES_ROWS // result.nobs)
    flats = result.forecaster.flats[: 2 * pairs]
    return replace(result, forecaster=replace(result.forecaster, flats=flats))


def simulate(result: Result, request: Request, seed: Any) -> tuple[Forecast, Risk | str]:
    """The forecast, and on the same paths the risk, or else why there is none."""
    result = _with_few_draws(result)
    arguments = {"draws": PATHS, "random_seed": seed, "dates": _dates(result, request)}
    try:
        risk = result.risk(request.horizon, units=request.units, **arguments)
    except VMEMError as error:
        return result.forecast(request.horizon, **arguments), str(error)
    return risk.forecast, risk


def rest_of_day(result: Result, request: Request, seed: Any) -> DayForecast | None:
    rows = result.forecaster.history.rows
    if rows.timeline.kind != "bar" or "volume" not in rows.names or request.is_numbered:
        return None
    return result.rest_of_day(draws=PATHS, random_seed=seed)


def _coming_events(result: Result) -> list[tuple[str, str, str]]:
    if not (days := result.forecaster.event_days):
        return []
    coming = [
        (kind.dates[place], kind.name, kind.times[place].partition(" ")[0])
        for kind in days.events.kinds
        for place in days.still_to_come(kind)[:2]
    ]
    return sorted(coming)[:_COMING_EVENTS]


def _how_estimated(result: Result) -> str:
    rows = result.forecaster.layout.training.rows
    sample = f"Estimated on {len(rows):,} rows to {format_date(rows.index[-1])}."
    return f"{sample} {result.heading()[-1]}." if isinstance(result, Posterior) else sample


@one_blas_thread()
def brief(job: tuple[Result, int, Request, Any]) -> Briefing:
    """From a result, the number of its own series, the request and a seed."""
    result, k, request, seed = job
    with collected_warnings() as messages:
        forecast, risk = simulate(result, request, seed)
        details: dict[str, Any] = {"risk_heading": risk}
        if isinstance(risk, Risk):
            details = {
                "risk": risk.summary(),
                "risk_heading": risk.heading()[1],
                "returns": risk.history.tail(PAST_ROWS).to_numpy(),
                "return_quantiles": np.quantile(risk.cumulative.to_numpy(), LEVELS, axis=0),
                "units": risk.units,
            }
        checks = check_fit(result, k)
        if day := rest_of_day(result, request, seed):
            details["day"] = pd.DataFrame({"mean": day.mean["volume"], "share": day.shares()["volume"]})
            details["day_total"] = day.total().loc["volume"]
    past = forecast.history.iloc[-PAST_ROWS:, :k]
    events = forecast.events
    known = result.forecaster.history.events
    return Briefing(
        past,
        forecast.mean.iloc[:, :k],
        np.quantile(forecast.draws.to_numpy()[..., :k], LEVELS, axis=0),
        checks,
        None if events is None else events[events["day"] >= past.index[0]],
        _coming_events(result),
        tuple(kind.name for kind in known.kinds if kind.symbol is not None) if known else (),
        _how_estimated(result),
        warnings=list(dict.fromkeys(map(without_kind, messages))),
        **details,
    )


def seed_for(asset: Hashable, request: Request, among_others: bool) -> Any:
    return seeds_by_name(request.seed)(asset) if among_others else request.seed


def brief_all(
    results: Mapping[Hashable, Result], k: int, request: Request, runner: Runner, among_others: bool
) -> dict[Hashable, Briefing | VMEMError]:
    """By asset, its briefing or the reason why it has none."""
    jobs = [(result, k, request, seed_for(asset, request, among_others)) for asset, result in results.items()]
    outcomes = dict(zip(results, runner.map(brief, jobs, "Forecasting"), strict=True))
    for outcome in outcomes.values():
        if isinstance(outcome, BaseException) and not (among_others and isinstance(outcome, VMEMError)):
            raise outcome
    return outcomes
