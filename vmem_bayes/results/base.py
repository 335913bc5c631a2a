"""What every result can do."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.events.reading import read_events
from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.inputs.observations import Covariates, Observations, read_new_rows
from vmem_bayes.data.inputs.skipped_days import with_skipped_days
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting import components, future, prediction, responses
from vmem_bayes.forecasting.event_effects import event_effects
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.forecaster import Forecaster, with_revised_events
from vmem_bayes.forecasting.returns.equation import fit_equation
from vmem_bayes.forecasting.returns.reading import Units
from vmem_bayes.forecasting.simulation import simulate
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.layout import Entry, pick
from vmem_bayes.results import archive
from vmem_bayes.results.journal import Journal, as_groups
from vmem_bayes.risk.asset import asset_risk
from vmem_bayes.risk.result import Risk
from vmem_bayes.support.arguments import Seed, check_count, check_share, generator
from vmem_bayes.support.display import Displayed
from vmem_bayes.support.export import latex_tabular
from vmem_bayes.trading.day import DayForecast, as_day_forecast, bars_left

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vmem_bayes.model import VMEM


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """A model with values for its parameters, or draws of them. Everything is in the data's units."""

    model: "VMEM"
    forecaster: Forecaster
    """The result as the rest of the package sees it. It is not part of the public interface."""
    journal: Journal | None = field(default=None, kw_only=True)
    """What `update` remembers. It is not part of the public interface."""

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        """The named parameters, with a first axis over the parameter vectors."""
        return self.forecaster.layout.arrays(self.forecaster.flats)

    @property
    def params(self) -> xr.Dataset:
        """The parameters, or their posterior means. Restricted entries are 0."""
        return self.forecaster.layout.dataset({name: a.mean(axis=0) for name, a in self._arrays.items()})

    @property
    def estimates(self) -> pd.Series:
        """The same in one column, labelled like `summary`, without restricted or held entries.

        `fix` takes it.
        """
        entries = self.forecaster.layout.reported_entries
        return pd.Series(pick(self._arrays, entries).mean(axis=0), self._index(entries), name="estimate")

    @property
    def nobs(self) -> int:
        """The number of rows that the model was built on."""
        return len(self.forecaster.layout.training.rows)

    @property
    def persistence(self) -> float:
        """How much of a lasting rise the mean takes on: α + β + γ/2, or the sum of the loadings.

        With several series it is the spectral radius of that matrix. For a posterior, its mean.
        """
        layout = self.forecaster.layout
        sums = [layout.mean.total_impact(layout.unpack(flat)) for flat in self.forecaster.flats]
        return float(np.abs(np.linalg.eigvals(sums)).max(axis=-1).mean())

    @property
    def data(self) -> pd.DataFrame:
        """The series, appended rows included."""
        return self.forecaster.history.rows.frame().copy()

    @property
    def trend(self) -> pd.DataFrame:
        """The slow level of each series: its trend, or its mean if the model has none."""
        sample = self.forecaster.history
        return sample.rows.frame(sample.level * sample.trend)

    @cached_property
    def _mean(self) -> np.ndarray:
        forecaster = self.forecaster
        total = sum(forecaster.means(), np.zeros(()))
        return total.T / len(forecaster.flats) * forecaster.history.scale

    @property
    def conditional_mean(self) -> pd.DataFrame:
        """μ_t, with trend and seasonal factor. For a posterior, its mean over the draws."""
        return self.forecaster.history.rows.frame(self._mean.copy())

    @property
    def residuals(self) -> pd.DataFrame:
        """x_t / μ_t, which should be independent over time with mean 1."""
        return self.data / self._mean

    def components(self, quantile: float | None = None, *, draws: int = 200) -> pd.DataFrame:
        """The conditional mean as the product of a slow level, a calendar factor and a short-run factor.

        In a linear model the first two are the trend and the seasonal factor.

        Parameters
        ----------
        quantile
            For a posterior, the quantile over the draws to give in place of their mean.
        draws
            How many of a posterior's draws to use.

        Returns
        -------
        pandas.DataFrame
            A column for each series and component. The slow level has the data's units.
        """
        if quantile is not None:
            check_share("quantile", quantile)
        values = components.component_draws(self._thinned(draws))
        summary = values.mean(axis=0) if quantile is None else np.quantile(values, quantile, axis=0)
        return components.as_table(self.forecaster, summary)

    def pit(self, *, random_seed: Seed = None) -> pd.DataFrame:
        """The probability integral transform of each observation, P(X ≤ outcome).

        Parameters
        ----------
        random_seed
            Makes the result repeatable. It matters only where the data hold exact zeros.

        Returns
        -------
        pandas.DataFrame
            Shaped like `data`. Its values are uniform if the model is right.
        """
        return prediction.predict(self.forecaster.thinned(500), 0, generator(random_seed)).pit

    def forecast(
        self,
        horizon: int,
        *,
        draws: int = 4000,
        random_seed: Seed = None,
        dates: TableLike | None = None,
        exog: TableLike | None = None,
        given: Mapping[Hashable, float] | pd.Series | None = None,
    ) -> Forecast:
        """The joint distribution of the next `horizon` rows.

        Parameters
        ----------
        horizon
            The number of steps.
        random_seed
            Makes the paths repeatable.
        draws
            The number of paths. Each has its own future returns. From a posterior they are spread over its
            draws.
        dates
            Labels for the steps. A model with a calendar or a seasonal factor knows them, unless its rows
            come at irregular times.
        exog
            The regressors for each step, if the model has any.
        given
            A scenario: the next row's values of some series, such as ``{"volatility": 60}``. The other series
            and all later steps are conditioned on them.

        Returns
        -------
        Forecast
            The mean and the joint paths, with quantiles and a fan chart.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> ibm = vb.datasets.load("ibm")
        >>> series = ibm[["volatility", "volume"]]
        >>> fit = vb.VMEM(series, "C-T", calendar="XNYS").fit("map")
        >>> fit.forecast(5, random_seed=1).mean.index[0]
        Timestamp('2013-03-04 00:00:00')
        """
        return future.forecast(self.forecaster, horizon, draws, dates, exog, given, generator(random_seed))

    def rest_of_day(
        self, *, draws: int = 4000, random_seed: Seed = None, exog: TableLike | None = None
    ) -> DayForecast:
        """For a model of bars: those that are left today, or after the close all of the next trading day's.

        Parameters
        ----------
        draws, random_seed, exog
            As for `forecast`.

        Returns
        -------
        DayForecast
            A forecast that also has the day's total, a VWAP schedule and a picture of the day.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> volume = vb.datasets.simulated_bars(30, "30min")["volume"]
        >>> fit = vb.VMEM(volume[:-4], "C-T", seasonal="trading_day", calendar="XNYS").fit("map")
        >>> fit.rest_of_day(random_seed=1).shares().index.strftime("%H:%M").tolist()
        ['14:00', '14:30', '15:00', '15:30']
        """
        rows = self.forecaster.history.rows
        bars = bars_left(rows)
        forecast = self.forecast(len(bars), draws=draws, random_seed=random_seed, dates=bars, exog=exog)
        return as_day_forecast(forecast, rows)

    def risk(
        self,
        horizon: int,
        *,
        draws: int = 4000,
        random_seed: Seed = None,
        dates: TableLike | None = None,
        exog: TableLike | None = None,
        given: Mapping[Hashable, float] | pd.Series | None = None,
        volatility: Hashable = None,
        is_variance: bool | None = None,
        units: Units | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> Risk:
        """The distribution of the returns over the next `horizon` rows. The model must have returns.

        A return equation ties their scale to the expected volatility. It is fitted to the rows that the model
        was built on, and from a posterior its uncertainty counts too.

        Parameters
        ----------
        horizon, draws, random_seed, dates, exog, given
            As for `forecast`.
        volatility
            The series that sets the scale. By default, that which is named like a volatility or a variance,
            or else that which follows the returns' size best. Where each series has its own returns, it picks
            those too.
        is_variance
            Whether that series is a variance. By default its name decides, or else the better fit.
        units
            ``"fraction"`` or ``"percent"``. By default the returns are percent if, as fractions, their
            volatility would be above 250% a year.
        priors
            PyMC distributions that replace the return equation's, by the keys of its `priors`.

        Returns
        -------
        Risk
            Value-at-risk, expected shortfall and volatility by step, with the joint paths and a fan chart.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> ibm = vb.datasets.load("ibm")
        >>> fit = vb.VMEM(ibm[["volatility", "volume"]], "C-T", returns=ibm["return"]).fit("map")
        >>> fit.risk(1).value_at_risk(0.99).round(2).tolist()
        [0.02]
        """
        equation = fit_equation(self.forecaster, volatility, is_variance, units, priors)
        return asset_risk(
            self.forecaster, equation, horizon, draws, dates, exog, given, generator(random_seed)
        )

    def simulate(
        self,
        n: int | None = None,
        *,
        random_seed: Seed = None,
        dates: TableLike | None = None,
        exog: TableLike | None = None,
    ) -> pd.DataFrame:
        """One path that continues the sample. A posterior uses one draw of the parameters.

        Parameters
        ----------
        n
            The number of rows. By default, as many as the sample has.
        random_seed
            Makes the draws repeatable.
        dates, exog
            As for `forecast`.

        Returns
        -------
        pandas.DataFrame
            The series. A model with returns or signs adds them in a column `return` or `sign`
            (`return_<series>` if each series has its own), so that the table can be fitted again. Returns
            follow the equation of `risk`.
        """
        n = len(self.forecaster.history.rows) if n is None else n
        return simulate(self.forecaster, n, dates, exog, generator(random_seed))

    def append(
        self,
        new_data: TableLike,
        *,
        returns: TableLike | None = None,
        signs: TableLike | None = None,
        exog: TableLike | None = None,
    ) -> Self:
        """A copy that has also seen new rows, and forecasts from their end. `refit` then estimates with them.

        Parameters
        ----------
        new_data
            The rows that follow the sample, with the same series. Trading days that they skip are named in a
            warning, and the component model takes them as missing.
        returns, signs, exog
            Those of the new rows, if the model has them. A longer table is matched by date.

        Returns
        -------
        Result
            Of the same kind as this one.
        """
        return self._followed_by(self._new_rows(new_data, Covariates(returns, signs, exog)))

    def _new_rows(self, new_data: TableLike, covariates: Covariates) -> Observations:
        definition = self.model.layout.definition
        history = self.forecaster.history
        rows = read_new_rows(
            history.rows, new_data, covariates, ties=definition.takes_ties, gaps=definition.takes_gaps
        )
        history.check_hours(rows.index, "new_data")
        history.rows.timeline.check_bar_length(rows.index, "new_data")
        self.forecaster.layout.law.check(rows)
        return rows

    def _followed_by(self, rows: Observations) -> Self:
        rows = with_skipped_days(self.forecaster.history.rows, rows, self.model.layout.definition.takes_gaps)
        return with_history(self, self.forecaster.extended(rows))

    @property
    def events(self) -> pd.DataFrame | None:
        """The table of events, in the form that `with_events` takes."""
        events = self.forecaster.history.events
        return events.table() if events else None

    def with_events(self, events: TableLike) -> Self:
        """A copy with events added or moved. Their effects stay as they were estimated.

        Parameters
        ----------
        events
            As for `VMEM`. A new date replaces a known one near it, and the others stay. To cancel one, give
            the whole table without it, which must go back at least two dates into the past.

        Returns
        -------
        Result
            Of the same kind as this one.
        """
        forecaster = with_revised_events(self.forecaster, read_events(events))
        return self if forecaster is self.forecaster else with_history(self, forecaster)

    def event_effects(self, level: float = 0.9) -> pd.DataFrame:
        """How far each event moves each series on the days around it, and the spread of the returns.

        Parameters
        ----------
        level
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            By event, series and day, in percent of an ordinary day: the `effect`, and its `lower` and `upper`
            limit. Day 0 is the first that the event can move.
        """
        return event_effects(self.forecaster, self.estimates, getattr(self, "conf_int", None), level)

    def refit(self, **options: Any) -> Self:
        """Estimate the model again on all the rows, appended ones included, in the way that it was estimated.

        The trend, the seasonal factor and the priors' learnt scales are estimated again too.

        Parameters
        ----------
        **options
            Arguments of `VMEM.fit` or `VMEM.sample` to change, such as `random_seed`.

        Returns
        -------
        Result
            Of the same kind as this one.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> series = vb.datasets.load("ibm")[["volatility", "volume"]]
        >>> fit = vb.VMEM(series[-600:-100], "C-T").fit("map")
        >>> fit.append(series[-100:]).refit().nobs
        600
        """
        estimator, settings = self.estimator
        model = self.model.from_layout(
            build_layout(self.forecaster.history.rows, self.model.layout.definition)
        )
        return replace(getattr(model, estimator)(**settings | options), journal=self.journal)

    @property
    def estimator(self) -> tuple[str, dict[str, Any]]:
        """For the package's own use: the method of `VMEM` that made this result, and its arguments."""
        raise SpecError(
            "These parameters were not estimated by fit() or sample(), so there is nothing to repeat. Build "
            "a VMEM on this result's data, which hold the appended rows."
        )

    def predict(
        self,
        new_data: TableLike,
        *,
        returns: TableLike | None = None,
        signs: TableLike | None = None,
        exog: TableLike | None = None,
        random_seed: Seed = None,
    ) -> prediction.Prediction:
        """One-step forecasts through the rows that follow the sample, with the parameters as they are.

        Parameters
        ----------
        new_data
            The rows that follow the sample, with the same series.
        returns, signs, exog
            Those of the new rows, if the model has them. A longer table is matched by date.
        random_seed
            Makes the result repeatable. It matters only where the data hold exact zeros.

        Returns
        -------
        Prediction
            For each new row: the mean, intervals, the log score and the PIT.
        """
        rows = self._new_rows(new_data, Covariates(returns, signs, exog))
        forecaster = self._followed_by(rows).forecaster
        first = len(self.forecaster.history.rows)
        given = forecaster.history.rows.index[first:].isin(rows.index)
        return prediction.predict(forecaster, first, generator(random_seed), given)

    def _thinned(self, draws: int) -> Forecaster:
        check_count("draws", draws)
        return self.forecaster.thinned(draws)

    def impulse_response(
        self, horizon: int = 20, *, size: float = 1.0, spread: bool = True, draws: int = 1000
    ) -> responses.ImpulseResponse:
        """How forecasts from the long-run state respond to a shock to each series.

        Parameters
        ----------
        horizon
            The number of steps after the shock.
        size
            The shock, in standard deviations of the innovation.
        spread
            Whether the other series' innovations take their expected values given the shock. If not, they are
            1, and the shock travels through the lags alone.
        draws
            How many of a posterior's draws to use.

        Returns
        -------
        ImpulseResponse
            The shocked forecast over the baseline, minus one.
        """
        return responses.impulse_response(self._thinned(draws), horizon, size, spread)

    def half_lives(self, *, spread: bool = True, level: float = 0.9, draws: int = 1000) -> pd.DataFrame:
        """The number of steps from each response's peak until it stays below half of it.

        Parameters
        ----------
        spread
            As for `impulse_response`.
        level
            The probability of a posterior's intervals.
        draws
            How many of a posterior's draws to use.

        Returns
        -------
        pandas.DataFrame
            By shock and response. It is NaN where nothing responds.
        """
        return responses.half_lives(self._thinned(draws), spread, level)

    def spillovers(
        self, horizon: int = 10, *, spread: bool = True, draws: int = 1000
    ) -> responses.Spillovers:
        """Each series' squared responses, divided among the shocks that cause them.

        Parameters
        ----------
        horizon
            The responses of steps 0 to `horizon` count.
        spread
            As for `impulse_response`.
        draws
            How many of a posterior's draws to use.

        Returns
        -------
        Spillovers
            The table of shares, the index and the net spillovers.
        """
        return responses.spillovers(self._thinned(draws), horizon, spread)

    def plot(self) -> "Figure":
        """A one-page check: each series' fitted mean, its residuals' autocorrelation and their tails.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.overview(self)

    def to_latex(self) -> str:
        """The summary for a LaTeX document.

        Returns
        -------
        str
            A `tabular`, which needs the package booktabs.
        """
        return latex_tabular(self.summary())

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        """Write one netCDF file that `load` restores. It appears whole or not at all.

        Parameters
        ----------
        path
            The file, by convention ending in .nc.
        overwrite
            Whether to replace a file of that name.
        """
        groups = archive.result_groups(self.forecaster, self._header()) | self._groups()
        archive.write(path, groups | as_groups(self.journal), overwrite)

    def as_arrays(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """For the package's own use: the header and the arrays that a saved panel holds of this result."""
        layout = self.forecaster.layout
        header = self._header() | archive.common_header(self.forecaster)
        header["parameters"] = list(map(layout.label, layout.entries))
        theta = self.forecaster.flats[:, [layout.position(entry) for entry in layout.entries]]
        return header, archive.sample_arrays(self.forecaster.history) | {"theta": theta} | self._own_arrays()

    def _header(self) -> dict[str, Any]:
        """The entries that are particular to this kind of result. So are `_groups` and `_own_arrays`."""
        raise NotImplementedError

    def _groups(self) -> dict[str, xr.Dataset]:
        raise NotImplementedError

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return {}

    def _index(self, entries: list[Entry]) -> pd.Index:
        return pd.Index([self.forecaster.layout.label(entry) for entry in entries], name="parameter")

    def heading(self) -> list[str]:
        rows = self.forecaster.history.rows
        estimated_on = len(self.forecaster.layout.training.rows)
        appended = [f"{len(rows) - estimated_on:,} rows appended, to {format_date(rows.index[-1])}"]
        return [*repr(self.model).splitlines(), *(appended if len(rows) > estimated_on else [])]


def with_history[R: Result](result: R, forecaster: Forecaster) -> R:
    """The same estimates, with other rows or events."""
    appended = forecaster.history.rows.index[len(forecaster.layout.training.rows) :]
    layout = result.model.layout
    if forecaster.layout is not result.forecaster.layout:
        layout = replace(forecaster.layout, law_type=layout.law_type)
    return replace(result, model=result.model.from_layout(layout, appended), forecaster=forecaster)
