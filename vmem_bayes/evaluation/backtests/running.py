"""Run models through history, each forecast made from the past alone."""

import contextlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike, is_xarray
from vmem_bayes.data.inputs.labels import format_names, plain_name
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.prices.levels import warn_of_price_levels
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.searching import rows_before
from vmem_bayes.errors import BacktestWarning, DataError, SpecError, VMEMError, warn, with_kind
from vmem_bayes.evaluation.backtests.baselines import BASELINES
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.result import Backtest
from vmem_bayes.evaluation.backtests.sharing import Sharing
from vmem_bayes.evaluation.backtests.windows import Scored, Window, run_window
from vmem_bayes.forecasting.paths import check_size
from vmem_bayes.panel.tables import covariates_of
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.means import SpecLike
from vmem_bayes.support.arguments import as_counts, check_choice, check_count, check_kind, seeds_by_name
from vmem_bayes.support.executors import ExecutorLike, Runner

type Model = SpecLike | Candidate


def _candidates(
    models: Model | Sequence[str] | Mapping[str, Model], baselines: Sequence[str]
) -> dict[str, Candidate | None]:
    if isinstance(models, str) or is_dataclass(models):
        models = {models if isinstance(models, str) else "vMEM": models}
    elif not isinstance(models, Mapping):
        if not (isinstance(models, Sequence) and all(isinstance(label, str) for label in models)):
            raise SpecError("models takes labels, or a dict such as {'mine': Candidate(spec, trend=...)}.")
        models = {label: label for label in models}
    named = {str(name): m if isinstance(m, Candidate) else Candidate(m) for name, m in models.items()}
    for name in baselines:
        check_choice("baseline", name, list(BASELINES))
        if name in named:
            raise SpecError(f"{name!r} is the name of a baseline. Call the model something else.")
    if not named and not baselines:
        raise SpecError("There is nothing to backtest. Give models or baselines.")
    return {**dict.fromkeys(baselines), **named}


def _not_known_ahead(names: Sequence[Hashable], known_ahead: Any) -> tuple[int, ...]:
    """The positions of those regressors."""
    if known_ahead is None or isinstance(known_ahead, bool | np.bool_):
        return () if known_ahead is None or known_ahead else tuple(range(len(names)))
    is_one_name = isinstance(known_ahead, str) or not isinstance(known_ahead, Iterable)
    known = [plain_name(name) for name in ([known_ahead] if is_one_name else known_ahead)]
    if unknown := [name for name in known if name not in names]:
        raise SpecError(
            f"known_ahead names {format_names(unknown)}, and exog has {format_names(names) or 'no columns'}. "
            "Give names from those."
        )
    return tuple(position for position, name in enumerate(names) if name not in known)


def _with_timeline(rows: Observations, asset: Hashable, definitions: Sequence[Definition]) -> Observations:
    """Baselines read the stamps as the first model does that is told anything of them."""
    for definition in definitions:
        if definition.calendar or definition.time_zone or definition.stamped_at:
            with contextlib.suppress(VMEMError):  # That model's own windows report it.
                return definition.of_asset(asset).with_timeline(rows)
    return replace(rows, timeline=infer_timeline(rows.index))


def _with_sharing(
    windows: list[Window],
    assets: Mapping[Hashable, Observations],
    length: int | None,
    refit_every: int,
    runner: Runner,
) -> list[Window]:
    """The windows, with a market and priors for the candidates that ask for them."""
    windows = list(windows)
    sharing = {
        window.model: window.candidate for window in windows if window.candidate and window.candidate.shares
    }
    for name, candidate in sharing.items():
        places = [i for i, window in enumerate(windows) if window.model == name]
        completed = Sharing(candidate, assets, length, runner).completed(
            [windows[i] for i in places], refit_every
        )
        for i, window in zip(places, completed, strict=True):
            windows[i] = window
    return windows


def _scored(windows: list[Window], runner: Runner) -> list[Scored]:
    """A window that the executor lost is scored here, as a failure."""
    outcomes = runner.map(run_window, windows, "Backtest")
    return [
        run_window(replace(window, error=outcome)) if isinstance(outcome, BaseException) else outcome
        for window, outcome in zip(windows, outcomes, strict=True)
    ]


def _report(failures: list[tuple[Any, ...]], notes: list[tuple[Any, ...]]) -> None:
    if failures:
        asset, model, _, message = failures[0]
        where = " of ".join(repr(part) for part in (model, asset) if part)
        warn(
            f"{len(failures)} window(s) or asset(s) failed; see .failures. Where a model failed, HAR's "
            f"forecast is scored in its place. First, {where}: {message}",
            BacktestWarning,
        )
    if notes:
        kinds = pd.Series([note[-1].partition(":")[0] for note in notes]).value_counts()
        counts = ", ".join(f"{n} {kind}" for kind, n in kinds.items())
        warn(f"Some fits gave warnings; see .warnings: {counts}.", BacktestWarning)


def backtest(
    data: TableLike,
    models: Model | Sequence[str] | Mapping[str, Model] = "A-T",
    *,
    start: Hashable,
    returns: TableLike | None = None,
    signs: TableLike | None = None,
    exog: TableLike | None = None,
    known_ahead: bool | str | Sequence[Hashable] | None = None,
    horizons: int | Sequence[int] = 1,
    refit_every: int = 20,
    window: int | None = None,
    baselines: Sequence[str] = ("HAR", "random walk"),
    draws: int = 1000,
    executor: ExecutorLike | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Forecast every row from `start` on, and score the forecasts.

    Parameters
    ----------
    data
        A table of series, or a dict of them by asset. `returns`, `signs` and `exog` are then dicts too, or
        one table for all.
    models
        A label or a list of labels, or a dict from names to labels, specifications or `Candidate` objects.
    start
        The date of the first row to forecast, or the number of rows before it.
    baselines
        Any of ``"HAR"``, ``"random walk"``, ``"log-HAR"`` and ``"log-VHAR"``. They get any seasonal
        factor that a model has.
    refit_every
        Rows between estimations. Each one fits trend, scale and targets again from the rows before it.
    window
        The number of rows to estimate on. By default, all that are known.
    draws
        Simulated paths from each origin.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. Results do not depend on it.
    returns, signs, exog
        As for `VMEM`.
    known_ahead
        The names of the regressors whose later values are known at the origin, such as dummies for dates.
        True means all and False none. The others, such as lagged series, keep the value of the first step.
        If it is left out, all count as known, and beyond one step a warning says so.
    horizons
        How many steps ahead to score, such as ``(1, 5, 22)``.
    random_seed
        Makes the scores repeatable.
    progressbar
        Whether to show the windows' progress.

    Returns
    -------
    Backtest
        Every forecast with its scores, and tests of the differences between models.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> ibm = vb.datasets.load("ibm")
    >>> series = ibm[["volatility", "volume"]]
    >>> run = vb.backtest(series, "D-N", start="2013-02-01", random_seed=1, progressbar=False)
    >>> sorted(run.scores["model"].unique())
    ['D-N', 'HAR', 'random walk']
    """
    check_kind("baselines", baselines, Iterable, "a list of names, or () for none")
    candidates = _candidates(models, [baselines] if isinstance(baselines, str) else baselines)
    steps = sorted(set(as_counts("A horizon", horizons)))
    counts = [("refit_every", refit_every), ("draws", draws), ("window", 1 if window is None else window)]
    for name, count in counts:
        check_count(name, count, 2 if name == "draws" else 1)
    seed_of = seeds_by_name(random_seed)
    runner = Runner.of(executor, progressbar)
    by_asset = isinstance(data, Mapping) and not is_xarray(data)
    tables = cast(Mapping[Hashable, TableLike], data if by_asset else {"": data})
    definitions = [candidate.definition for candidate in candidates.values() if candidate]
    ties = any(definition.takes_ties for definition in definitions)
    gaps = any(definition.takes_gaps for definition in definitions)
    seasons = tuple(sorted({definition.seasonal for definition in definitions if definition.seasonal}))
    if exog is not None and known_ahead is None and definitions and steps[-1] > 1:
        warn(
            "Beyond one step, the regressors in exog are taken as known at the origin. A lagged series is "
            "not, and would let the models see later rows. Name those that are known with known_ahead=, or "
            "pass known_ahead=False for none or True for all.",
            BacktestWarning,
        )

    if not by_asset and any(candidate and candidate.shares for candidate in candidates.values()):
        raise SpecError(
            "market= and pool= draw on other assets, so pass the data as a dict of tables by asset."
        )
    covariates = Covariates(returns, signs, exog)
    assets: dict[Hashable, Observations] = {}

    def windows_of(asset: Hashable, table: TableLike) -> Iterator[Window]:
        own = covariates_of(asset, covariates, tables) if by_asset else covariates
        rows = assets[asset] = _with_timeline(read_rows(table, own, ties=ties, gaps=gaps), asset, definitions)
        warn_of_price_levels(rows.frame())
        frozen = _not_known_ahead(rows.exog_names, known_ahead)
        first = rows_before(rows.index, start, rows.timeline)
        end = len(rows) - steps[0] + 1
        if first < (window or 0) or first + steps[-1] > len(rows):
            raise DataError(
                f"start leaves {first:,} rows before it and {len(rows) - first:,} after: too few for this "
                "window and these horizons."
            )
        check_size(draws * min(refit_every, end - first), steps[-1], len(rows.names))
        for known in range(first, end, refit_every):
            skipped = known - (window or known)
            last = min(known + refit_every, end)
            for name, candidate in candidates.items():
                seed = seed_of(asset, name, known)
                part = rows[skipped : last - 1 + steps[-1]]
                origins = np.arange(known, last) - skipped
                yield Window(asset, name, candidate, part, origins, steps, draws, seed, seasons, frozen)

    windows: list[Window] = []
    failures: list[tuple[Any, ...]] = []
    for asset, table in tables.items():
        try:
            windows += list(windows_of(asset, table))
        except VMEMError as error:
            if not by_asset:
                raise
            failures.append((asset, "", None, with_kind(type(error), error)))

    windows = _with_sharing(windows, assets, window, refit_every, runner)
    scored = _scored(windows, runner)
    notes = []
    for one, outcome in zip(windows, scored, strict=True):
        if outcome.failure:
            failures.append((one.asset, one.model, *outcome.failure))
        first_origin = one.rows.index[one.origins[0] - 1]
        notes += [(one.asset, one.model, first_origin, message) for message in outcome.warnings]
    if all(outcome.joint["fallback"].all() for outcome in scored):
        of_models = [failure for failure in failures if candidates.get(failure[1])] or failures
        first_reason = of_models[0][-1] if of_models else "there are no assets."
        raise DataError(f"Every window failed. The first: {first_reason}")
    _report(failures, notes)
    columns = ["asset", "model", "origin", "message"]
    return Backtest(
        pd.concat([part.by_series for part in scored], ignore_index=True),
        pd.concat([part.joint for part in scored], ignore_index=True),
        pd.DataFrame(failures, columns=columns),
        pd.DataFrame(notes, columns=columns),
    )
