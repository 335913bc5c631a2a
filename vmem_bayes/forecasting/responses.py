"""Impulse responses from the long-run state, and the half-lives and spillovers that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import InitialStates, check_size
from vmem_bayes.likelihood.laws import Law
from vmem_bayes.support.arguments import check_count, check_flag, check_number, percentiles
from vmem_bayes.support.display import Displayed, product_index
from vmem_bayes.support.limits import check_limit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_HALF_LIFE = 20_000


def _impulses(law: Law, flat: np.ndarray, size: float, spread: bool) -> np.ndarray:
    """E[ε_i | ε_j = 1 + size · sd_j] − 1, by i and j."""
    sd = law.standard_deviations(flat)
    if not (size * sd > -1).all() or size == 0:
        raise SpecError(
            f"size must not be 0, nor below {-1 / sd.max():.3g}, where a series would turn negative."
        )
    impulses = law.expected_given(flat, 1 + size * sd) - 1 if spread else np.zeros((len(sd), len(sd)))
    np.fill_diagonal(impulses, size * sd)
    return impulses


def _responses(forecaster: Forecaster, size: float, spread: bool) -> Iterator[np.ndarray]:
    """Shocked over baseline forecast, minus one, by draw, response and shock, for steps 0, 1, 2, …"""
    layout = forecaster.layout
    impulses = np.array([_impulses(layout.law, flat, size, spread) for flat in forecaster.flats])
    yield impulses
    # A path for each shock, and last the baseline.
    first_eps = 1 + np.pad(impulses.swapaxes(1, 2), ((0, 0), (0, 1), (0, 0)))
    for ratios in InitialStates.at_rest(layout, forecaster.flats, len(layout.names) + 1).responses(first_eps):
        yield ratios.swapaxes(1, 2) - 1


def interval(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """The median and the central `level` interval over `sample`, or the one value of a point result."""
    tails = percentiles(level)
    levels = {"estimate": 0.5} | (tails if draws.sizes["sample"] > 1 else {})
    values = np.quantile(draws, list(levels.values()), axis=0, method="inverted_cdf")
    index = product_index({dim: draws.indexes[dim] for dim in draws.dims[1:]})
    return pd.DataFrame(values.reshape(len(levels), -1).T, index, list(levels))


def _labelled(forecaster: Forecaster, values: np.ndarray, **coords: range) -> xr.DataArray:
    names = list(forecaster.layout.names)
    return xr.DataArray(
        values, {**coords, "response": names, "shock": names}, ("sample", *coords, "response", "shock")
    )


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseResponse(Displayed):
    """The relative change in each series' forecast after a shock to each series at step 0."""

    draws: xr.DataArray
    """By `sample`, `step`, `response` and `shock`. A point result has one sample."""

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The median response and its credible band.

        Parameters
        ----------
        level
            The probability of the bands, such as 0.9.

        Returns
        -------
        pandas.DataFrame
            By shock, response and step.
        """
        return interval(self.draws.transpose("sample", "shock", "response", "step"), level)

    def plot(self, level: float = 0.9) -> "Figure":
        """A panel for each shock and response.

        Parameters
        ----------
        level
            The probability of the bands, such as 0.9.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.impulse_responses(self, level=level)

    def heading(self) -> list[str]:
        return ["Impulse responses: shocked over baseline forecast, minus one"]


@dataclass(frozen=True, repr=False, eq=False)
class Spillovers(Displayed):
    """The percentage of each series' squared responses that each series' shock accounts for."""

    draws: xr.DataArray
    """By `sample`, `response` and `shock`. Each response's shares sum to 100."""

    def _with_margins(self) -> xr.DataArray:
        shares = self.draws.to_numpy()
        names = self.draws["shock"].to_numpy().tolist()
        cross = shares * (1 - np.eye(len(names)))
        table = np.pad(shares, ((0, 0), (0, 1), (0, 1)))
        table[:, :-1, -1] = cross.sum(2)
        table[:, -1, :-1] = cross.sum(1)
        table[:, -1, -1] = cross.sum((1, 2))
        coords = {"to": pd.Index([*names, "to others"]), "from": pd.Index([*names, "from others"])}
        return xr.DataArray(table, coords, ("sample", "to", "from"))

    @property
    def table(self) -> pd.DataFrame:
        """Mean shares to each row from each column. The margins sum the cells off the diagonal."""
        return self._with_margins().mean("sample").to_pandas()

    @property
    def total(self) -> float:
        """The spillover index: the average share that comes from others."""
        return float(self.table.iloc[-1, -1] / self.draws.sizes["shock"])

    @property
    def pairwise_net(self) -> pd.DataFrame:
        """What each column gives to each row, less what it receives from that row."""
        shares = self.table.iloc[:-1, :-1]
        return shares - shares.to_numpy().T

    @property
    def net(self) -> pd.Series:
        """What each series gives to the others, less what it receives.

        It is positive for a source of shocks.
        """
        return self.pairwise_net.sum().rename("net").rename_axis("series")

    def bands(self, level: float = 0.9) -> pd.DataFrame:
        """The median and credible band of every cell of `table`.

        Parameters
        ----------
        level
            The probability of the bands, such as 0.9.

        Returns
        -------
        pandas.DataFrame
            By receiving and giving series.
        """
        return interval(self._with_margins(), level)

    def summary(self) -> pd.DataFrame:
        """The spillover table.

        Returns
        -------
        pandas.DataFrame
            `table`, with a last row for `net`.
        """
        return pd.concat([self.table, self.net.to_frame().T]).rename_axis(index="to", columns="from")

    def plot(self) -> "Figure":
        """The table as a heat map.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.spillover_map(self)

    def heading(self) -> list[str]:
        return [f"Spillovers in percent, to each row from each column. Index: {self.total:.1f}"]


def impulse_response(forecaster: Forecaster, horizon: int, size: float, spread: bool) -> ImpulseResponse:
    check_count("horizon", horizon)
    check_number("size", size)
    check_limit("steps", horizon, "Use a shorter horizon.")
    check_size(len(forecaster.flats), horizon + 1, len(forecaster.layout.names) ** 2)
    steps = _responses(forecaster, size, check_flag("spread", spread))
    values = np.stack(list(islice(steps, horizon + 1)), axis=1)
    return ImpulseResponse(_labelled(forecaster, values, step=range(horizon + 1)))


def spillovers(forecaster: Forecaster, horizon: int, spread: bool) -> Spillovers:
    squares = (impulse_response(forecaster, horizon, 1.0, spread).draws ** 2).sum("step")
    return Spillovers(100 * squares / squares.sum("shock"))


def half_lives(forecaster: Forecaster, spread: bool, level: float) -> pd.DataFrame:
    """Steps from each response's peak after step 0 until it stays below half of it."""
    steps = _responses(forecaster, 1.0, check_flag("spread", spread))
    shape = next(steps).shape
    peak = np.zeros(shape)
    peak_at = np.zeros(shape)
    last = np.zeros(shape)
    halved_at = np.full(shape, np.nan)
    quiet = 0
    patience = len(forecaster.layout.names) * forecaster.layout.mean.memory() + 5
    for step, response in enumerate(islice(steps, _LONGEST_HALF_LIFE), 1):
        size = np.abs(response)
        peak_at[size > peak] = step
        peak = np.maximum(peak, size)
        halved_at[size > peak / 2] = np.inf
        if (fell := (last > peak / 2) & (size <= peak / 2)).any():
            decay = np.log(last[fell] / np.maximum(size[fell], 1e-300))
            halved_at[fell] = step - 1 + np.log(2 * last[fell] / peak[fell]) / decay
        last = size
        quiet = quiet + 1 if (size <= peak / 20).all() else 0
        if quiet > patience:
            break
    return interval(
        _labelled(forecaster, halved_at - peak_at).transpose("sample", "shock", "response"), level
    )
