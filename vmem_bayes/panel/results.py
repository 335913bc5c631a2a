"""What a panel's `fit` and `sample` return."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.events.reading import read_events
from vmem_bayes.data.events.terms import event_terms
from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.observations import Covariates, read_new_rows
from vmem_bayes.data.inputs.skipped_days import with_skipped_days
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.future import check_sizes
from vmem_bayes.forecasting.returns.equation import fit_equation
from vmem_bayes.forecasting.returns.reading import Units
from vmem_bayes.panel import saving
from vmem_bayes.panel.appending import (
    all_rows,
    appended_rows,
    brought_up_to_date,
    check_density,
    market_after,
    own_rows,
    warn_if_late,
)
from vmem_bayes.panel.estimation import estimate_assets
from vmem_bayes.panel.market import Market
from vmem_bayes.panel.pooling import Pool, on_own_scale
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.scenarios import scenario_of
from vmem_bayes.panel.stacking import stacked
from vmem_bayes.panel.tables import by_asset, covariates_of, series_and_covariates
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.results import Posterior, Result, archive
from vmem_bayes.results.journal import Journal, as_groups
from vmem_bayes.risk.portfolio import portfolio_risk, read_weights, shared_units
from vmem_bayes.risk.result import PortfolioRisk
from vmem_bayes.support.arguments import check_count, seeds_by_name
from vmem_bayes.support.display import Displayed
from vmem_bayes.support.executors import ExecutorLike, Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ASSETS_FOR_A_FACTOR = 24
"""A smaller portfolio takes in others of the panel, to tell the market's moves from its assets' own."""


class Parts(NamedTuple):
    """What a panel's assets share."""

    names: tuple[Hashable, ...]
    market: Market | None
    pool: Pool | None


@dataclass(frozen=True, repr=False, eq=False)
class PanelResult(Displayed, Mapping[Hashable, Any]):
    """Each asset's result by name, as in a dict. With a market, its series come after the asset's own."""

    _results: Mapping[Hashable, Result]
    _names: tuple[Hashable, ...]
    _market: Market | None
    _pool: Pool | None
    _report: Report
    journal: Journal | None = None
    """What `update` remembers. It is not part of the public interface."""

    @property
    def parts(self) -> Parts:
        """For the package's own use."""
        return Parts(self._names, self._market, self._pool)

    def with_parts(self, **parts: Any) -> "PanelResult":
        """For the package's own use: with other `results`, or another `market`."""
        return replace(self, **{f"_{name}": part for name, part in parts.items()})

    def __getitem__(self, asset: Hashable) -> Any:
        return self._results[asset]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> pd.DataFrame:
        """Each asset that was left out of the fit or of an `append`, and why."""
        return pd.DataFrame(self._report.failures, columns=["asset", "message"])

    @property
    def warnings(self) -> pd.DataFrame:
        """The warnings that each asset gave."""
        return pd.DataFrame(self._report.warnings, columns=["asset", "message"])

    @property
    def market(self) -> pd.DataFrame | None:
        """The market's series. Computed ones are the typical asset's, in the assets' own units.

        On a date with one asset alone, that asset's model takes the market as missing.
        """
        return None if self._market is None else self._market.series.copy()

    def _pooled(self) -> Pool:
        if self._pool is None:
            raise SpecError("This panel learnt no priors. Build it with pool=True.")
        return self._pool

    @property
    def priors(self) -> pd.DataFrame:
        """The learnt priors: each one's `median`, and its `centre` and `spread` on its Normal scale."""
        priors = self._pooled().priors
        return priors.assign(median=on_own_scale(priors["centre"].to_numpy(), priors["family"]))

    @property
    def shrinkage(self) -> pd.DataFrame:
        """By asset and parameter: the estimate `alone`, the `pooled` one, and the panel's `weight`.

        An asset with too few rows to be estimated alone has NaN there.
        """
        return self._pooled().shrinkage.copy()

    def summary(self) -> pd.DataFrame:
        """An overview of the assets.

        Returns
        -------
        pandas.DataFrame
            Each asset's number of rows, its first and last date, and the panel's average weight in its
            estimates.
        """
        indexes = [result.forecaster.history.rows.index for result in self.values()]
        rows = [(len(index), index[0], index[-1]) for index in indexes]
        table = pd.DataFrame(
            rows, pd.Index(list(self), name="asset", tupleize_cols=False), ["rows", "first", "last"]
        )
        if self._pool:
            table["panel's weight"] = self._pool.shrinkage.groupby("asset")["weight"].mean()
        return table

    def forecast(
        self,
        horizon: int,
        *,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        draws: int = 4000,
        random_seed: int | None = None,
        dates: TableLike | None = None,
        exog: TableLike | None = None,
        given: Mapping[Hashable, Any] | None = None,
    ) -> pd.DataFrame:
        """Every asset's forecast in one tidy table.

        Each asset's paths are drawn apart from the others', so these are marginal forecasts. For joint ones,
        see `risk`.

        Parameters
        ----------
        horizon
            The number of steps after each asset's last row.
        quantiles
            The levels to give.
        draws, random_seed, dates
            As for `Result.forecast`. The dates may be a dict by asset.
        exog
            The regressors for each step, if the panel has any: a dict by asset, or one table for all.
        given
            A scenario: the next values of the market's series, such as ``{"market volatility": 60}``.

        Returns
        -------
        pandas.DataFrame
            A row for each asset, series and step, with its `origin`, its `date` if that is known, the `mean`
            and a column for each quantile.
        """
        check_count("horizon", horizon)
        seed_of = seeds_by_name(random_seed)
        scenarios = scenario_of(given, self._results, self._market)
        report = Report()
        parts = []
        for asset, result in self.items():
            with report.of(asset):
                own_dates = dates.get(asset) if isinstance(dates, Mapping) else dates
                own = covariates_of(asset, Covariates(exog=exog), self)
                forecast = result.forecast(
                    horizon,
                    draws=draws,
                    random_seed=seed_of(asset),
                    dates=own_dates,
                    exog=own.exog,
                    given=scenarios[asset],
                )
                parts.append(self._tidy(asset, forecast, np.atleast_1d(quantiles)))
        report.check_survivors(parts)
        report.warn(where="")
        return pd.concat(parts, ignore_index=True)

    def risk(
        self,
        horizon: int,
        weights: Mapping[Hashable, float] | pd.Series | None = None,
        *,
        draws: int = 4000,
        random_seed: int | None = None,
        exog: TableLike | None = None,
        given: Mapping[Hashable, Any] | None = None,
        volatility: Hashable = None,
        is_variance: bool | None = None,
        units: Units | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> PortfolioRisk:
        """The risk of a portfolio, whose assets fall together on its paths as they have before.

        Parameters
        ----------
        horizon
            The number of steps. With calendars, they are the next dates on which any of its assets trades.
        weights
            By asset, its share of the capital, which is negative for a short position. An asset that is not
            named is not held. By default all are held equally.
        draws, random_seed, exog, given
            As for `forecast`.
        volatility, is_variance, units, priors
            As for `Result.risk`, for every asset. The returns must be log returns, all in the same units.

        Returns
        -------
        PortfolioRisk
            Value-at-risk, expected shortfall and each asset's part of it, and the days that it takes to sell.
        """
        shares = read_weights(weights, self._results)
        held = {asset: self._results[asset] for asset in shares.index}
        scenarios = scenario_of(given, held, self._market)
        seed_of = seeds_by_name(random_seed)
        report = Report()
        equations = {}
        for asset, result in held.items():
            check_sizes(result.forecaster.history, horizon, draws)
            with report.of(asset):
                equations[asset] = fit_equation(result.forecaster, volatility, is_variance, units, priors)
        report.check_all()
        units = shared_units({asset: equation.units for asset, equation in equations.items()})
        for asset, result in self.items():
            if asset not in held and len(equations) < _ASSETS_FOR_A_FACTOR:
                with Report().of(asset):  # One that is not held need not have a risk.
                    equations[asset] = fit_equation(result.forecaster, volatility, is_variance, units, priors)
        return portfolio_risk(
            {asset: self[asset].forecaster for asset in equations},
            {asset: replace(equation, units=units) for asset, equation in equations.items()},
            shares,
            units,
            horizon,
            draws,
            {
                asset: (covariates_of(asset, Covariates(exog=exog), self).exog, scenarios[asset])
                for asset in held
            },
            lambda *names: np.random.default_rng(seed_of(*names)),
        )

    def _tidy(self, asset: Hashable, forecast: Forecast, levels: np.ndarray) -> pd.DataFrame:
        steps = len(forecast.mean)
        quantiles = forecast.quantiles(levels.tolist())
        dates = {} if forecast.mean.index.name == "step" else {"date": forecast.mean.index}
        parts = []
        for name in self._names:
            keys = {
                "asset": [asset] * steps,
                "series": name,
                "origin": forecast.origin,
                "step": np.arange(1, steps + 1),
            }
            columns = {f"{100 * level:g}%": quantiles[name, level].to_numpy() for level in levels}
            parts.append(pd.DataFrame(keys | dates | {"mean": forecast.mean[name].to_numpy()} | columns))
        return pd.concat(parts)

    def append(
        self,
        tables: TableLike,
        *,
        returns: TableLike | None = None,
        market: TableLike | None = None,
        signs: TableLike | None = None,
        exog: TableLike | None = None,
    ) -> "PanelResult":
        """A copy that has also seen new rows. `refit` then estimates with them.

        A day may arrive in parts. The market on that day is computed anew from all that have come.

        Parameters
        ----------
        tables, returns, signs, exog
            As for `Panel`. An asset without new rows keeps its origin, and so does one whose rows are
            refused.
        market
            The new rows of your own market series, if the panel was built on one.

        Returns
        -------
        PanelResult
        """
        by_name = by_asset(tables, known=self)
        report = Report()
        k = len(self._names)
        new = {}
        for asset in by_name:
            with report.of(asset):
                if asset not in self:
                    raise DataError("It is not in this panel. Build a new Panel to add an asset.")
                given = series_and_covariates(by_name, asset, Covariates(returns, signs, exog))
                ties = self[asset].forecaster.layout.definition.takes_ties and self._market is None
                rows = read_new_rows(own_rows(self[asset], k), *given, ties=ties, gaps=True)
                history = self[asset].forecaster.history
                history.check_hours(rows.index, "the new rows")
                history.rows.timeline.check_bar_length(rows.index, "its table")
                check_density(self[asset], rows)
                warn_if_late(self._market, rows)
                new[asset] = with_skipped_days(own_rows(self[asset], k), rows, gaps=True)
        report.check_survivors(new)
        extended = market_after(self._market, appended_rows(self._results, k), new, market)
        results = dict(self._results)
        for asset, result in self._results.items():
            with report.of(asset):
                results[asset] = brought_up_to_date(result, new.get(asset), extended, k)
        report.warn()
        whole = self._report.copy()
        whole.extend(report)
        return replace(self, _results=results, _market=extended, _report=whole)

    @property
    def events(self) -> pd.DataFrame | None:
        """The table of all the assets' events, in the form that `with_events` takes."""
        tables = [table for result in self.values() if (table := result.events) is not None]
        if not tables:
            return None
        return pd.concat(tables).drop_duplicates().sort_values("date", kind="stable", ignore_index=True)

    def with_events(self, events: TableLike) -> "PanelResult":
        """A copy with events added or moved. Their effects stay as they were estimated.

        Parameters
        ----------
        events
            As for `Panel`. They replace known ones as in `Result.with_events`.

        Returns
        -------
        PanelResult
        """
        if (new := read_events(events)) is None:
            return self
        new.warn_of_unmatched(self, is_whole=False)
        results = {asset: result.with_events(new.of_asset(asset)) for asset, result in self.items()}
        is_same = all(results[asset] is result for asset, result in self.items())
        return self if is_same else replace(self, _results=results)

    def event_effects(self, level: float = 0.9) -> pd.DataFrame:
        """Every asset's `Result.event_effects` in one table.

        Parameters
        ----------
        level
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            By asset, event, series and day, in percent. The market's series are left out.
        """
        market = [] if self._market is None else list(self._market.series)
        tables = {
            asset: result.event_effects(level).drop(market, level="series", errors="ignore")
            for asset, result in self.items()
            if event_terms(result.forecaster.history.events)
        }
        if not tables:
            raise SpecError("This panel has no events in its sample. Build it with events=.")
        return pd.concat(tables, names=["asset"])

    def refit(
        self, *, executor: ExecutorLike | None = None, progressbar: bool = True, **options: Any
    ) -> "PanelResult":
        """Learn the priors and estimate each asset again on all the rows, appended ones included.

        Parameters
        ----------
        executor, progressbar
            As for `Panel.fit`.
        **options
            Arguments of `Panel.fit` or `Panel.sample` to change, such as `random_seed`.

        Returns
        -------
        PanelResult
        """
        runner = Runner.of(executor, progressbar)
        estimator, settings = next(iter(self.values())).estimator
        pooled = () if self._pool is None else self._pool.priors.index
        report = Report(list(self._report.failures))
        rows, market = all_rows(self._results, self._market, len(self._names))
        layouts = {}
        for asset, result in self.items():
            definition = result.forecaster.layout.definition
            given = {key: prior for key, prior in definition.priors.items() if key not in pooled}
            with report.of(asset):
                layouts[asset] = build_layout(rows[asset], replace(definition, priors=given))
        results, pool = estimate_assets(
            layouts,
            estimator,
            settings | options,
            bool(self._pool),
            runner,
            report,
            {asset: result.estimates for asset, result in self.items()},
        )
        return PanelResult(results, self._names, market, pool, report, self.journal)

    def plot(self, parameter: str | None = None) -> "Figure":
        """How far each asset was shrunk toward the panel.

        Parameters
        ----------
        parameter
            The label, from `priors`, of the one parameter to show before and after pooling.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.shrinkage(self, parameter)

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        """Write one netCDF file that `load` restores.

        Parameters
        ----------
        path
            The file, by convention ending in .nc.
        overwrite
            Whether to replace a file of that name.
        """
        header = {
            "assets": list(self),
            "series": self._names,
            "failures": self._report.failures,
            "warnings": self._report.warnings,
        }
        groups = saving.shared_groups(self._market, self._pool, header)
        groups |= stacked(self.values())
        for i, result in enumerate(self.values()):
            if isinstance(result, Posterior):
                groups |= {f"assets/{i}/{name}": group for name, group in result.added_groups.items()}
        archive.write(path, groups | as_groups(self.journal), overwrite)

    def heading(self) -> list[str]:
        failed = (
            [f"{len(self._report.failures):,} failure(s); see .failures"] if self._report.failures else []
        )
        heading = [f"Component models of {len(self):,} assets with {format_names(self._names)}", *failed]
        if self._pool and self._market and self._pools_the_market():
            heading.append(
                "Its priors count the market once for each asset, so errors are too small: use refit()"
            )
        return heading

    def _pools_the_market(self) -> bool:
        """Whether its priors were learnt as in format 2, which pooled the market's own equation too."""
        assert self._pool and self._market
        return any(f"phi[{name}]" in self._pool.priors.index for name in self._market.series)
