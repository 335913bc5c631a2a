"""What `forecast` and `update` both print and write."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.cli.folder import staged
from vmem_bayes.cli.outputs import note, show
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.errors import collected_warnings
from vmem_bayes.forecasting.returns.reading import PER_UNIT
from vmem_bayes.nightly.briefings import PATHS, Briefing, Request, rest_of_day, seed_for, simulate
from vmem_bayes.nightly.record import by_asset, track_record
from vmem_bayes.nightly.report.page import Contents, render
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.plots.canvas import text
from vmem_bayes.risk.result import PortfolioRisk, Risk
from vmem_bayes.support.export import write_csv

RESULT = "posterior.nc"
REPORT = "report.html"
FILES = (
    *("series.csv", "forecast.csv", "forecast.png", RESULT, "risk.csv", "risk.png", "breaches.csv"),
    *("portfolio.csv", "track_record.csv", "schedule.csv", "day.png", REPORT),
)
_MOST_ASSETS_SHOWN = 20
_LEGEND = "The mean is the expected value, and nine outcomes in ten should fall between 5% and 95%."
_RISK_LEGEND = (
    "Risk of the log return from the last close (--horizon). Its volatility is from close to close, and "
    "not annualised. The loss should exceed the 99% value-at-risk (VaR) one time in 100. The expected "
    "shortfall (ES) is the mean loss beyond the VaR."
)
_BREACHES = (
    "Breaches of the one-step VaR over the last year, out of sample. A small p-value means more than chance."
)


def _ends(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[sorted({0, len(table) - 1})]


@dataclass(frozen=True)
class Publication:
    """Tonight's result, whose journal has the command's settings, with all that is said of it."""

    result: Any
    briefings: Mapping[Hashable, Briefing]
    request: Request
    notes: list[tuple[Hashable, str]]
    """Those of this run."""
    portfolio: PortfolioRisk | None = None

    @property
    def _is_panel(self) -> bool:
        return isinstance(self.result, PanelResult)

    @property
    def _settings(self) -> Mapping[str, Any]:
        return self.result.journal.settings

    def _series(self) -> pd.DataFrame:
        names = list(next(iter(self.briefings.values())).mean)
        tables = {}
        for asset, result in by_asset(self.result).items():
            rows = result.forecaster.history.rows
            tables[asset] = pd.DataFrame(rows.values[:, : len(names)], rows.index, names)
            if rows.sign_kind:
                tables[asset][self._settings.get("returns", "return")] = rows.moves[:, 0]
        return pd.concat(tables, names=["symbol"]) if self._is_panel else tables.popitem()[1]

    def _forecasts(self) -> pd.DataFrame:
        if not self._is_panel:
            (briefing,) = self.briefings.values()
            mean = briefing.mean
            limits = {
                f"{level:.0%}": pd.DataFrame(briefing.quantile(level), mean.index, mean.columns)
                for level in (0.05, 0.95)
            }
            return pd.concat({"mean": mean} | limits, axis=1).swaplevel(axis=1)[list(mean.columns)]
        rows = []
        for asset, briefing in self.briefings.items():
            values = np.stack([briefing.mean.to_numpy(), *map(briefing.quantile, (0.05, 0.5, 0.95))], axis=2)
            steps = list(enumerate(briefing.mean.index, 1))
            for i, name in enumerate(briefing.mean):
                rows += [(asset, name, briefing.origin, *step, *values[step[0] - 1, i]) for step in steps]
        table = pd.DataFrame(
            rows, columns=["asset", "series", "origin", "step", "date", "mean", "5%", "50%", "95%"]
        )
        is_dated = all(briefing.mean.index.name != "step" for briefing in self.briefings.values())
        return table.drop(columns=[] if is_dated else "date").set_index(["asset", "series"])

    def _risks(self) -> dict[Hashable, pd.DataFrame]:
        return {asset: one.risk for asset, one in self.briefings.items() if one.risk is not None}

    def _breaches(self) -> pd.DataFrame | None:
        if (saved := self._settings.get("breaches")) is None:
            return None
        table = pd.DataFrame(saved).set_index(["asset", "level"])
        return table if self._is_panel else table.droplevel("asset")

    def _show_some(self, heading: str, table: pd.DataFrame, file: str) -> None:
        """Of many assets, only the first."""
        if self._is_panel and len(assets := table.index.unique("asset")) > _MOST_ASSETS_SHOWN:
            table = table.loc[assets[:_MOST_ASSETS_SHOWN]]
            heading += f" These are the first {_MOST_ASSETS_SHOWN} assets, and {file} has all."
        show([heading], table)

    def show_forecasts(self) -> None:
        table = self._forecasts()
        if not self._is_panel:
            (briefing,) = self.briefings.values()
            show([f"Forecast made at {format_date(briefing.origin)} (--horizon). {_LEGEND}"], table)
            return
        ends = table[table["step"].isin([1, self.request.horizon])]
        shown = ends.set_index("date" if "date" in table else "step", append=True)[["mean", "5%", "95%"]]
        self._show_some(
            f"Forecasts for the first and the last step (--horizon). {_LEGEND}", shown, "forecast.csv"
        )

    def _by_asset(self, tables: Mapping[Hashable, pd.DataFrame | None]) -> pd.DataFrame | None:
        known = {asset: table for asset, table in tables.items() if table is not None}
        if not known:
            return None
        return pd.concat(known, names=["asset"]) if self._is_panel else known.popitem()[1]

    def show_day(self) -> None:
        totals = self._by_asset({asset: one.day_total for asset, one in self.briefings.items()})
        if totals is not None:
            heading = "The trading day's volume. schedule.csv has each bar's share of what is left."
            self._show_some(heading, totals, "the report")

    def show_risk(self, with_breaches: bool) -> None:
        for asset, briefing in self.briefings.items():
            if briefing.risk is None:
                note(f"No risk{f' for {asset}' if self._is_panel else ''}. {briefing.risk_heading}")
        if not (risks := self._risks()):
            return
        for line in dict.fromkeys(self.briefings[asset].risk_heading for asset in risks):
            note(line)
        ends = pd.concat({asset: _ends(table) for asset, table in risks.items()}, names=["asset"])
        self._show_some(_RISK_LEGEND, ends if self._is_panel else ends.droplevel("asset"), "risk.csv")
        if with_breaches and (breaches := self._breaches()) is not None:
            self._show_some(_BREACHES, breaches, "breaches.csv")
        if portfolio := self.portfolio:
            show(portfolio.heading(), _ends(portfolio.summary()))
            self._show_some(
                "Each asset's part of that expected shortfall",
                _ends(portfolio.contributions()).T,
                "portfolio.csv",
            )

    def show_live_record(self) -> None:
        if len(live := track_record(self.result)):
            totals = live.groupby(["series", "step"])[["scored", "outside", "expected"]].sum()
            show(
                ["Outcomes outside the 90% intervals of earlier runs, and returns beyond their 99% VaR"],
                totals,
            )

    def _draw(self, folder: Path) -> None:
        """The first asset's fans, or the portfolio's."""
        asset = next(iter(self.briefings))
        with collected_warnings():  # Its briefing gave them.
            seed = seed_for(asset, self.request, self._is_panel)
            forecast, risk = simulate(by_asset(self.result)[asset], self.request, seed)
            day = rest_of_day(by_asset(self.result)[asset], self.request, seed)
        if day:
            day.plot_day().savefig(folder / "day.png", dpi=130)
        figure = forecast.plot()
        if self._is_panel:
            figure.axes[0].set_title(text(asset))
        figure.savefig(folder / "forecast.png", dpi=130)
        shown = self.portfolio if self._is_panel else risk
        if isinstance(shown, Risk | PortfolioRisk):
            shown.plot().savefig(folder / "risk.png", dpi=130)

    def _report(self, live: pd.DataFrame) -> str:
        breaches: dict[Hashable, list[str]] = {}
        for row in pd.DataFrame(self._settings.get("breaches")).itertuples():
            counts = f"{row.breaches} time(s) in {row.forecasts}, where {row.expected:.1f} are expected"
            line = f"The {100 * row.level:g}% value-at-risk was breached {counts}."
            breaches.setdefault(row.asset if self._is_panel else next(iter(self.briefings)), []).append(line)
        portfolio = None
        if risk := self.portfolio:
            to_percent = 100 / PER_UNIT[risk.units]
            portfolio = (
                risk.heading(),
                to_percent * risk.summary(),
                to_percent * risk.contributions().iloc[-1],
            )
        contents = Contents(
            [self.result.heading()[0]],
            self.briefings,
            [*self.result.journal.notes, *self.notes],
            live,
            self._settings.get("backtest", ()),
            breaches,
            portfolio,
            self._is_panel,
            {asset for asset, _ in self.notes},
        )
        return render(contents)

    def write(self, folder: Path) -> None:
        """All the files, or none."""
        live = track_record(self.result)
        tables = {
            "series.csv": self._series(),
            "forecast.csv": self._forecasts(),
            "breaches.csv": self._breaches(),
        }
        tables["risk.csv"] = self._by_asset(self._risks())
        tables["schedule.csv"] = self._by_asset({asset: one.day for asset, one in self.briefings.items()})
        if portfolio := self.portfolio:
            tables["portfolio.csv"] = portfolio.summary().join(portfolio.contributions().add_prefix("ES of "))
        if len(live):
            tables["track_record.csv"] = live if self._is_panel else live.droplevel("asset")
        with staged(folder, FILES) as stage:
            self.result.save(stage / RESULT)
            for name, table in tables.items():
                if table is not None:
                    write_csv(table, stage / name)
            self._draw(stage)
            (stage / REPORT).write_text(self._report(live), encoding="utf-8")
        print(f"Saved {', '.join(name for name in FILES if (folder / name).exists())} in {folder}")


def portfolio_of(result: Any, weights: pd.Series | None, request: Request) -> PortfolioRisk | None:
    if weights is None:
        return None
    return result.risk(request.horizon, weights, draws=PATHS, random_seed=request.seed, units=request.units)
