"""The panel that users build."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.prices.levels import refuse_price_levels
from vmem_bayes.data.scaling.trends import Trend
from vmem_bayes.panel.assets import check_sharing, like, market_for, most_usual, with_market
from vmem_bayes.panel.estimation import estimate_assets
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.panel.tables import by_asset, series_and_covariates
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.options import NegativeShare, Seasonal, StampedAt, options_among
from vmem_bayes.parts.means import SpecLike
from vmem_bayes.results.journal import Journal
from vmem_bayes.support.arguments import check_choice, check_count, check_flag
from vmem_bayes.support.executors import ExecutorLike, Runner
from vmem_bayes.support.limits import check_limit


class Panel:
    """The component model for many assets, with a shared market factor and priors learnt from all.

    An asset with bad data is reported by name, and the others go on.

    Parameters
    ----------
    tables
        A dict of tables by asset, or one long table with a column that names the assets. All have the same
        series. They may list, delist and have gaps. Prices must go through `from_ohlcv` first.
    spec
        ``"C-T"``, ``"C-N"``, ``"C-I"`` or a `ComponentSpec`.
    returns
        A dict by asset, a table with a column for each, or the name of a column in `tables`. By default, a
        column called `return` if there is one.
    calendar
        A market's name in `exchange_calendars`, or a dict of names by asset.
    market
        Whether each asset's means follow a factor that is common to all. Or your own positive market series:
        one column, or one for each series.
    pool
        Whether coefficients and shapes share priors that are learnt from the panel.
    signs, exog
        As for `VMEM`: a dict by asset, a table with a column for each, or one table for all.
    events
        As for `VMEM`. An event belongs to the asset in its column `symbol`, or without one to all.
    priors, seasonal, trend, negative_share, hold, time_zone, stamped_at, **others
        As for `VMEM`. A parameter that you hold, or whose prior you give, is not pooled.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> stocks = {name: vb.datasets.load(name)[-500:] for name in vb.datasets.NAMES}
    >>> vb.Panel(stocks, calendar="XNYS")
    Panel of 3 assets with 'volatility', 'volume', a market and pooled priors
    """

    def __init__(
        self,
        tables: TableLike,
        spec: SpecLike = "C-T",
        *,
        returns: TableLike | None = None,
        calendar: str | Mapping[Hashable, str | None] | None = None,
        market: bool | TableLike = True,
        pool: bool = True,
        priors: Mapping[str, Any] | None = None,
        seasonal: Seasonal = None,
        signs: TableLike | None = None,
        exog: TableLike | None = None,
        trend: Trend = None,
        negative_share: NegativeShare = "half",
        hold: Mapping[Hashable, Any] | None = None,
        time_zone: str | None = None,
        stamped_at: StampedAt = None,
        events: TableLike | None = None,
        **others: Any,
    ) -> None:
        check_sharing(spec)
        definition = Definition(spec, **options_among(locals(), others))
        self._pool = check_flag("pool", pool)
        self._report = Report()
        by_name = by_asset(tables)
        check_limit("assets", len(by_name), "Split them into several panels, by market or by sector.")
        assets = self._read(by_name, Covariates(returns, signs, exog), definition)
        self._journal = Journal.of_tables({asset: by_name[asset] for asset in assets})
        if definition.events:
            definition.events.warn_of_unmatched(by_name)
        definition = definition.pooled_over(assets.values()) if self._pool else definition
        self._names = next(iter(assets.values())).names
        self._market = market_for(market, assets)
        self._layouts: dict[Hashable, ParameterLayout] = {}
        for asset, rows in assets.items():
            with self._report.of(asset):
                own = definition.of_asset(asset)
                self._layouts[asset] = build_layout(*with_market(rows, own, self._market))
        self._report.check_survivors(self._layouts)

    def _read(
        self, tables: Mapping[Hashable, Any], covariates: Covariates, definition: Definition
    ) -> dict[Hashable, Observations]:
        read = {}
        for asset in tables:
            with self._report.of(asset):
                rows = read_rows(
                    *series_and_covariates(tables, asset, covariates), ties=definition.takes_ties, gaps=True
                )
                refuse_price_levels(rows.frame())
                read[asset] = rows
        self._report.check_survivors(read)
        usual = most_usual(read)
        assets = {}
        for asset, rows in read.items():
            with self._report.of(asset):
                assets[asset] = definition.of_asset(asset).with_timeline(like(rows, usual))
        self._report.check_survivors(assets)
        return assets

    def fit(
        self,
        method: Literal["map", "ml"] = "map",
        *,
        cov: Literal["robust", "hessian", "opg"] | None = "robust",
        executor: ExecutorLike | None = None,
        progressbar: bool = True,
    ) -> PanelResult:
        """A point estimate for each asset.

        Parameters
        ----------
        method
            ``"map"`` is the mode under the priors. ``"ml"`` has none, so it needs ``pool=False``.
        cov
            As for `VMEM.fit`.
        executor
            Any `concurrent.futures.Executor`, or a Dask client. Results do not depend on it.
        progressbar
            Whether to show each round's progress.

        Returns
        -------
        PanelResult
            Each asset's `FitResult` by name, with forecasts for all.
        """
        check_choice(
            "method for a pooled panel" if self._pool else "method",
            method,
            ["map"] if self._pool else ["map", "ml"],
        )
        check_choice("cov", cov, ["robust", "hessian", "opg", None])
        return self._estimate("fit", {"method": method, "cov": cov}, Runner.of(executor, progressbar))

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        random_seed: int | None = None,
        tune: int | None = None,
        target_accept: float | None = None,
        executor: ExecutorLike | None = None,
        progressbar: bool = True,
        method: Literal["nuts", "laplace"] = "nuts",
    ) -> PanelResult:
        """Each asset's posterior, under the priors that are learnt from all.

        Parameters
        ----------
        draws, chains, tune, target_accept, method
            As for `VMEM.sample`.
        random_seed
            Makes the draws repeatable.
        executor, progressbar
            As for `fit`.

        Returns
        -------
        PanelResult
            Each asset's `Posterior` by name, with forecasts for all.
        """
        check_count("draws", draws)
        check_count("chains", chains)
        check_choice("method", method, ["nuts", "laplace"])
        options = {
            "method": method,
            "draws": draws,
            "chains": chains,
            "tune": tune,
            "target_accept": target_accept,
        }
        return self._estimate(
            "sample", options | {"random_seed": random_seed}, Runner.of(executor, progressbar)
        )

    def _estimate(self, estimator: str, options: dict[str, Any], runner: Runner) -> PanelResult:
        report = self._report.copy()
        results, pool = estimate_assets(self._layouts, estimator, options, self._pool, runner, report)
        return PanelResult(results, self._names, self._market, pool, report, self._journal)

    def __repr__(self) -> str:
        sharing = [text for text, used in (("a market", self._market), ("pooled priors", self._pool)) if used]
        parts = [format_names(self._names), *([" and ".join(sharing)] if sharing else [])]
        left_out = (
            f"; {format_names(asset for asset, _ in self._report.failures)} left out"
            if self._report.failures
            else ""
        )
        return f"Panel of {len(self._layouts):,} assets with {', '.join(parts)}{left_out}"
