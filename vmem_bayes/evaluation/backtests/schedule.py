"""What all backtests share: they read the assets, cut windows and report trouble."""

import contextlib
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike, is_xarray
from vmem_bayes.data.inputs.labels import format_names, plain_name
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.prices.levels import warn_of_price_levels
from vmem_bayes.data.scaling.seasons import KINDS
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.searching import rows_before
from vmem_bayes.errors import BacktestWarning, DataError, SpecError, VMEMError, warn, with_kind, without_kind
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.sharing import Sharing
from vmem_bayes.evaluation.backtests.windows import Window
from vmem_bayes.forecasting.paths import check_size
from vmem_bayes.panel.tables import covariates_of
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parts.means import SpecLike
from vmem_bayes.support.arguments import as_counts, check_choice, check_count, check_kind, seeds_by_name
from vmem_bayes.support.executors import Runner

type Model = SpecLike | Candidate
type Models = Model | Sequence[str] | Mapping[str, Model]


def named_candidates(
    models: Models, baselines: Sequence[str], known: Collection[str]
) -> dict[str, Candidate | None]:
    """By name, with None for a baseline. Those must be among the `known`."""
    check_kind("baselines", baselines, Iterable, "a list of names, or () for none")
    baselines = [baselines] if isinstance(baselines, str) else baselines
    if isinstance(models, str) or is_dataclass(models):
        models = {models if isinstance(models, str) else "vMEM": models}
    elif not isinstance(models, Mapping):
        if not (isinstance(models, Sequence) and all(isinstance(label, str) for label in models)):
            raise SpecError("models takes labels, or a dict such as {'mine': Candidate(spec, trend=...)}.")
        models = {label: label for label in models}
    named = {str(name): m if isinstance(m, Candidate) else Candidate(m) for name, m in models.items()}
    for name in baselines:
        check_choice("baseline", name, list(known))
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


class Schedule:
    """Its arguments are those of `backtest`."""

    def __init__(
        self,
        candidates: Mapping[str, Candidate | None],
        horizons: int | Sequence[int],
        refit_every: int,
        window: int | None,
        draws: int,
        random_seed: int | None,
    ) -> None:
        self._horizons = sorted(set(as_counts("A horizon", horizons)))
        check_count("refit_every", refit_every)
        check_count("draws", draws, 2)
        check_count("window", 1 if window is None else window)
        self._candidates = candidates
        self._definitions = [candidate.definition for candidate in candidates.values() if candidate]
        self._refit_every = refit_every
        self._length = window
        self._draws = draws
        self._seed_of = seeds_by_name(random_seed)
        self._is_by_asset = False
        self._frozen: dict[Hashable, tuple[int, ...]] = {}
        self._failures: list[tuple[Any, ...]] = []
        self._warnings: list[tuple[Any, ...]] = []

    @property
    def shares(self) -> bool:
        """Whether any model draws on other assets."""
        return any(candidate and candidate.shares for candidate in self._candidates.values())

    @contextlib.contextmanager
    def trying(self, asset: Hashable) -> Iterator[None]:
        """Among several assets, one that cannot be used is noted and the others go on."""
        try:
            yield
        except VMEMError as error:
            if not self._is_by_asset:
                raise
            self._failures.append((asset, "", None, with_kind(type(error), error)))

    def check_none_failed(self, needed: Any) -> None:
        for asset, _, _, message in self._failures:
            if not isinstance(needed, Mapping | pd.Series | pd.Index) or asset in needed:
                raise DataError(
                    f"The portfolio holds {asset!r}, which cannot be used: {without_kind(message)}"
                )

    def read(self, data: TableLike, covariates: Covariates, known_ahead: Any) -> dict[Hashable, Observations]:
        self._is_by_asset = isinstance(data, Mapping) and not is_xarray(data)
        definitions = self._definitions
        if covariates.exog is not None and known_ahead is None and definitions and self._horizons[-1] > 1:
            warn(
                "Beyond one step, the regressors in exog are taken as known at the origin. A lagged series "
                "is not, and would let the models see later rows. Name those that are known with "
                "known_ahead=, or pass known_ahead=False for none or True for all.",
                BacktestWarning,
            )
        if self.shares and not self._is_by_asset:
            raise SpecError(
                "market= and pool= draw on other assets, so pass the data as a dict of tables by asset."
            )
        tables = cast(Mapping[Hashable, TableLike], data if self._is_by_asset else {"": data})
        for events in dict.fromkeys(one.events for one in definitions if one.events):
            if self._is_by_asset:
                events.warn_of_unmatched(tables)
            else:
                events.of_the_only_asset()
        ties = any(definition.takes_ties for definition in definitions)
        gaps = any(definition.takes_gaps for definition in definitions)
        assets = {}
        for asset, table in tables.items():
            with self.trying(asset):
                own = covariates_of(asset, covariates, tables) if self._is_by_asset else covariates
                rows = read_rows(table, own, ties=ties, gaps=gaps)
                warn_of_price_levels(rows.frame())
                self._frozen[asset] = _not_known_ahead(rows.exog_names, known_ahead)
                assets[asset] = _with_timeline(rows, asset, definitions)
        return assets

    def windows(
        self,
        assets: Mapping[Hashable, Observations],
        start: Hashable,
        runner: Runner,
        only: Collection[Hashable] | None = None,
    ) -> list[Window]:
        """For each asset, or `only` for some, with a market and priors where a candidate asks."""
        windows: list[Window] = []
        for asset in assets if only is None else only:
            with self.trying(asset):
                windows += list(self._windows_of(asset, assets[asset], start))
        for name, candidate in self._candidates.items():
            places = [i for i, window in enumerate(windows) if window.model == name]
            if candidate and candidate.shares and places:
                sharing = Sharing(candidate, assets, self._length, runner)
                completed = sharing.completed([windows[i] for i in places], self._refit_every)
                for i, window in zip(places, completed, strict=True):
                    windows[i] = window
        return windows

    def _windows_of(self, asset: Hashable, rows: Observations, start: Hashable) -> Iterator[Window]:
        steps = self._horizons
        seasons = tuple(sorted({KINDS[one.seasonal] for one in self._definitions if one.seasonal}))
        first = rows_before(rows.index, start, rows.timeline)
        end = len(rows) - steps[0] + 1
        if first < (self._length or 0) or first + steps[-1] > len(rows):
            raise DataError(
                f"start leaves {first:,} rows before it and {len(rows) - first:,} after: too few for this "
                "window and these horizons."
            )
        check_size(self._draws * min(self._refit_every, end - first), steps[-1], len(rows.names))
        for known in range(first, end, self._refit_every):
            skipped = known - (self._length or known)
            last = min(known + self._refit_every, end)
            part = rows[skipped : last - 1 + steps[-1]]
            origins = np.arange(known, last) - skipped
            for name, candidate in self._candidates.items():
                seed = self._seed_of(asset, name, known)
                yield Window(
                    asset,
                    name,
                    candidate,
                    part,
                    origins,
                    steps,
                    self._draws,
                    seed,
                    seasons,
                    self._frozen[asset],
                )

    def note(self, window: Window, warnings: Sequence[str], failure: Any) -> None:
        """`failure` is any first origin at which a fallback stood in, with the reason."""
        if failure:
            self._failures.append((window.asset, window.model, *failure))
        first_origin = window.rows.index[window.origins[0] - 1]
        self._warnings += [(window.asset, window.model, first_origin, message) for message in warnings]

    def report(self, has_all_failed: bool, stand_in: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tables of failures and of warnings. It says if they hold anything."""
        failures, notes = self._failures, self._warnings
        if has_all_failed:
            of_models = [failure for failure in failures if self._candidates.get(failure[1])] or failures
            first_reason = of_models[0][-1] if of_models else "there are no assets."
            raise DataError(f"Every window failed. The first: {first_reason}")
        if failures:
            asset, model, _, message = failures[0]
            where = " of ".join(repr(part) for part in (model, asset) if part)
            warn(
                f"{len(failures)} window(s) or asset(s) failed; see .failures. Where a model failed, "
                f"{stand_in} forecast is scored in its place. First, {where}: {message}",
                BacktestWarning,
            )
        if notes:
            kinds = pd.Series([note[-1].partition(":")[0] for note in notes]).value_counts()
            counts = ", ".join(f"{n} {kind}" for kind, n in kinds.items())
            warn(f"Some fits gave warnings; see .warnings: {counts}.", BacktestWarning)
        columns = ["asset", "model", "origin", "message"]
        return pd.DataFrame(failures, columns=columns), pd.DataFrame(notes, columns=columns)
