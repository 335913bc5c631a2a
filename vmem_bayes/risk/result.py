"""The distribution of the return from now to each step, and what a risk manager asks of it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.labels import format_date, format_names, plain_name
from vmem_bayes.errors import SamplingWarning, SpecError, warn
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.forecasting.returns.equation import ReturnEquation
from vmem_bayes.forecasting.returns.reading import PER_UNIT, Units, describe_units
from vmem_bayes.risk.tails import DrawnTails, ExactTails, tail_weights
from vmem_bayes.support.arguments import check_number, check_share
from vmem_bayes.support.display import Displayed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_IN_TAIL = 10


def check_level(level: float) -> None:
    check_share("level", level)
    if level < 0.5:
        raise SpecError(
            f"level is the probability of staying within the limit. For a {level:g} tail use {1 - level:g}."
        )


def _is_sold(forecast: Forecast, shares: float, participation: float, volume: Hashable) -> np.ndarray:
    """By path and step, whether that share of the volume so far covers the position."""
    check_number("shares", shares)
    check_share("participation", participation)
    if (volume := plain_name(volume)) not in forecast.mean.columns:
        raise SpecError(
            f"There is no series {volume!r}. Name the volume from {format_names(forecast.mean.columns)}."
        )
    return participation * forecast.draws.sel(series=volume).to_numpy().cumsum(axis=1) >= abs(shares)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ReturnDistribution(Displayed):
    """What `Risk` and `PortfolioRisk` share. Each figure is of the log return summed from step 1."""

    cumulative: xr.DataArray
    """The paths of that sum, by `sample` and `step`."""
    index: pd.Index
    """The steps' dates, or their numbers from 1."""
    units: Units
    """Those of the returns, and so of every loss."""
    history: pd.Series
    """The latest observed returns."""
    _first_step: ExactTails | None = None
    _variances: np.ndarray | None = None

    @property
    def origin(self) -> Any:
        """The label of the last observed row."""
        return self.history.index[-1]

    @cached_property
    def _tails(self) -> DrawnTails:
        return DrawnTails.of(self.cumulative.to_numpy().T)

    def _check_draws(self, level: float) -> None:
        check_level(level)
        draws = self.cumulative.sizes["sample"]
        is_exact = self._first_step is not None and len(self.index) == 1
        if not is_exact and round(draws * (1 - level), 9) < _FEWEST_IN_TAIL:
            warn(
                f"Only {draws * (1 - level):.2g} of the {draws:,} paths lie beyond the level {level:g}, so "
                f"figures from them are rough. Ask for draws={round(4 * _FEWEST_IN_TAIL / (1 - level))}.",
                SamplingWarning,
            )

    def _by_step(self, measure: str, level: float) -> pd.Series:
        self._check_draws(level)
        values = getattr(self._tails, measure)(level)
        if self._first_step:
            values[:1] = getattr(self._first_step, measure)(level)
        return pd.Series(values, self.index, name=measure)

    def value_at_risk(self, level: float = 0.99) -> pd.Series:
        """The loss that is exceeded only with probability 1 − `level`.

        Parameters
        ----------
        level
            Such as 0.99.

        Returns
        -------
        pandas.Series
            By step, as a positive number in the returns' units.
        """
        return self._by_step("value_at_risk", level)

    def expected_shortfall(self, level: float = 0.975) -> pd.Series:
        """The mean loss when the value-at-risk is exceeded.

        Parameters
        ----------
        level
            That of the value-at-risk.

        Returns
        -------
        pandas.Series
            By step, as a positive number in the returns' units.
        """
        return self._by_step("expected_shortfall", level)

    @property
    def volatility(self) -> pd.Series:
        """The standard deviation of the return up to each step, from close to close. It is not annualised."""
        if self._variances is not None:
            return pd.Series(np.sqrt(self._variances), self.index, name="volatility")
        sums = self.cumulative.to_numpy()
        is_finite = np.isfinite(sums).all(axis=0)
        deviations = np.where(is_finite, np.where(is_finite, sums, 0.0).std(axis=0), np.inf)
        return pd.Series(deviations, self.index, name="volatility")

    def summary(self) -> pd.DataFrame:
        """The usual figures.

        Returns
        -------
        pandas.DataFrame
            By step: the `volatility`, the value-at-risk at 97.5% and 99%, and the expected shortfall at
            97.5%.
        """
        columns = {f"VaR {100 * level:g}%": self.value_at_risk(level) for level in (0.975, 0.99)}
        return pd.DataFrame({"volatility": self.volatility, **columns, "ES 97.5%": self.expected_shortfall()})

    def plot(self, level: float = 0.99, *, history: int = 40) -> "Figure":
        """A fan chart of the cumulative return, with the value-at-risk.

        Parameters
        ----------
        level
            That of the value-at-risk.
        history
            How many past rows to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.return_fan(self, level, history=history)

    def _title(self, what: str) -> str:
        paths = f"{self.cumulative.sizes['sample']:,} paths"
        return f"{what} at {format_date(self.origin)}, of the log return summed from step 1, with {paths}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Risk(ReturnDistribution):
    """The distribution of one asset's returns. Outside a scenario, the first step's figures are exact."""

    draws: xr.DataArray
    """Each step's return, by `sample` and `step`."""
    forecast: Forecast
    """The series on the same paths."""
    equation: ReturnEquation
    """What ties the returns to the volatility."""

    def days_to_sell(
        self, shares: float, participation: float = 0.1, *, volume: Hashable = "volume"
    ) -> pd.Series:
        """The distribution of the steps that it takes to close a position.

        Parameters
        ----------
        shares
            The position, in the units of the volume.
        participation
            The share of each step's volume that may be traded.
        volume
            The name of that series.

        Returns
        -------
        pandas.Series
            The probability of being done by each step. If the last is below 1, use a longer horizon for the
            rest.
        """
        is_sold = _is_sold(self.forecast, shares, participation, volume)
        return pd.Series(is_sold.mean(axis=0), self.index, name="probability")

    def heading(self) -> list[str]:
        return [self._title("Risk"), *self.equation.heading()[1:]]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PortfolioRisk(ReturnDistribution):
    """The distribution of the log return of a portfolio that is bought at the last prices and held."""

    weights: pd.Series
    """Each asset's share of the capital. What is left is cash, without interest."""
    assets: Mapping[Hashable, Risk]
    """Each asset's risk on the same paths, over the steps on which it trades."""
    asset_returns: xr.DataArray
    """Each asset's log return summed from step 1, by `sample`, `step` and `asset`."""
    _last_own_steps: Mapping[Hashable, np.ndarray]
    """For each step, how many of its own an asset has had."""

    def contributions(self, level: float = 0.975) -> pd.DataFrame:
        """Each asset's part of the expected shortfall: its mean loss on the portfolio's worst paths.

        Parameters
        ----------
        level
            That of the expected shortfall.

        Returns
        -------
        pandas.DataFrame
            By step and asset. A row adds up to the expected shortfall, and a hedge's part is negative.
        """
        self._check_draws(level)
        total = self.cumulative.to_numpy()
        shares = tail_weights(len(total), level)
        worst = np.argsort(total, axis=0)[: len(shares)]
        steps = np.arange(total.shape[1])
        gains = (
            np.expm1(self.asset_returns.to_numpy()[worst, steps] / PER_UNIT[self.units])
            * self.weights.to_numpy()
        )
        # Simple returns add up over assets. Each path's are stretched alike, so that they give its log
        # return.
        whole = gains.sum(axis=2)
        stretch = np.divide(total[worst, steps], whole, out=np.zeros(whole.shape), where=whole != 0)
        parts = -np.einsum("p,ps,psa->sa", shares, stretch, gains)
        return pd.DataFrame(parts, self.index, self.weights.index)

    def days_to_sell(
        self,
        shares: Mapping[Hashable, float] | pd.Series,
        participation: float = 0.1,
        *,
        volume: Hashable = "volume",
    ) -> pd.DataFrame:
        """The distribution of the steps that it takes to close positions, whose volumes dry up together.

        Parameters
        ----------
        shares
            By asset, the position in the units of its volume.
        participation, volume
            As for `Risk.days_to_sell`.

        Returns
        -------
        pandas.DataFrame
            The probability of being done by each step, for each asset and for `all` of them.
        """
        if (
            not isinstance(shares, Mapping | pd.Series)
            or not len(shares)
            or not set(shares.keys()) <= set(self.assets)
        ):
            raise SpecError(f"shares takes a number for one or more of {format_names(self.assets)}.")
        done = {}
        for asset, position in shares.items():
            is_sold = _is_sold(self.assets[asset].forecast, position, participation, volume)
            before_any = np.full((len(is_sold), 1), position == 0)
            done[asset] = np.hstack([before_any, is_sold])[:, self._last_own_steps[asset]]
        columns = [*done.values(), np.all(list(done.values()), axis=0)]
        return pd.DataFrame(np.mean(columns, axis=1).T, self.index, [*done, "all"])

    def heading(self) -> list[str]:
        exposure = f"Net exposure {self.weights.sum():.0%}, gross {self.weights.abs().sum():.0%}."
        return [
            self._title(f"Risk of {len(self.weights):,} assets"),
            f"{exposure} {describe_units(self.units)}",
        ]
