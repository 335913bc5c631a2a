"""The market: for each series, what the assets have in common on each date.

    ln f_t = mean over the assets present of (ln x_it − b_it)

The offset b_it is a moving average of the asset's own earlier gaps from the market. So an asset that lists,
delists or misses a day moves the market only by its own surprise and not by its level, units drop out, and no
later row is used.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.checks import check_values
from vmem_bayes.data.inputs.labels import all_labels, format_names, in_order
from vmem_bayes.data.inputs.matching import Input, by_name, matched, read_input
from vmem_bayes.data.inputs.observations import Covariates, Observations
from vmem_bayes.data.prices.levels import warn_of_price_levels
from vmem_bayes.errors import DataError
from vmem_bayes.panel.tables import series_and_covariates

_OFFSET_RATE = 0.05
_ROWS_TO_JOIN = 10
"""A new asset enters once its offset rests on this many rows."""


class Offsets(NamedTuple):
    """The state of a computed market after its first `rows` dates. The arrays run by asset and series."""

    rows: int
    levels: np.ndarray
    """b."""
    counts: np.ndarray
    """The number of rows that each b rests on."""


@dataclass(frozen=True, eq=False)
class Market:
    series: pd.DataFrame
    returns: pd.Series
    is_shared: np.ndarray
    """By date and series, whether the market is more than one asset's own value."""
    assets: tuple[Hashable, ...] = ()
    """Those that it is computed from. There are none if the user gave it."""
    settled: Offsets | None = None
    """After the dates that the panel was estimated on. Later dates are computed anew as their rows arrive."""
    by_trading_day: bool = False
    """Whether daily rows are paired by trading day, because the assets stamp them differently."""

    @classmethod
    def of(cls, assets: Mapping[Hashable, Observations]) -> "Market":
        if len(assets) < 2:
            raise DataError(
                "A market takes at least two assets. Add some, pass your own as market=, or use market=False."
            )
        rows = next(iter(assets.values()))
        nothing = np.zeros((len(assets), len(rows.names)))
        by_trading_day = _differ_in_stamps(assets.values())
        series = _paired(rows[:0], by_trading_day).frame().rename(columns=lambda name: f"market {name}")
        returns = pd.Series(index=series.index, dtype=float)
        empty = cls(
            series,
            returns,
            np.empty(series.shape, bool),
            tuple(assets),
            Offsets(0, nothing, nothing),
            by_trading_day,
        )
        return empty.recomputed(assets, settle=True).in_the_assets_units()

    def in_the_assets_units(self) -> "Market":
        """Rescaled so that it stands at the geometric mean of the assets, as they have been of late."""
        assert self.settled is not None
        rows, levels, counts = self.settled
        shift = np.where(counts > 0, levels, 0.0).sum(axis=0) / np.maximum((counts > 0).sum(axis=0), 1)
        return replace(
            self, series=self.series * np.exp(shift), settled=Offsets(rows, levels - shift, counts)
        )

    @classmethod
    def given(cls, table: Any, assets: Mapping[Hashable, Observations]) -> "Market":
        """The user's own: one positive column, or one for each series, and perhaps one of returns."""
        series, (returns, _, _) = series_and_covariates({"market": table}, "market", Covariates())
        given = read_input(series, "market", "x")
        frame = given.frame
        check_values(frame, gaps=True)
        if frame.shape[1] > 1:
            frame = by_name(frame, next(iter(assets.values())).names, "market", given.has_names)
        moves = (
            _mean_return(assets)
            if returns is None
            else matched(read_input(returns, "returns", "returns"), given).iloc[:, 0]
        )
        frame = in_order(frame).rename(columns=lambda name: f"market {name}")
        warn_of_price_levels(frame)
        return cls(frame, moves, np.ones(frame.shape, bool))

    def recomputed(self, assets: Mapping[Hashable, Observations], settle: bool = False) -> "Market":
        """From all the rows that these assets have after the settled dates. `settle` makes those final."""
        assert self.settled is not None
        assets = {asset: self.paired(rows) for asset, rows in assets.items()}
        kept = slice(self.settled.rows)
        known = self.series.iloc[kept]
        index = all_labels(rows.index for rows in assets.values())
        index = index[index > known.index[-1]] if len(known) else index
        logs = np.full((len(index), *self.settled.levels.shape), np.nan)
        for i, asset in enumerate(self.assets):
            if asset in assets:
                values = assets[asset].frame().reindex(index).to_numpy()
                logs[:, i] = np.log(np.where(values > 0, values, np.nan))

        state = Offsets(len(known) + len(index), self.settled.levels.copy(), self.settled.counts.copy())
        factor = np.empty((len(index), known.shape[1]))
        is_shared = np.empty(factor.shape, bool)
        for t, row in enumerate(logs):
            factor[t], is_shared[t] = _next_factor(row, state)
        return Market(
            pd.concat([known, pd.DataFrame(np.exp(factor), index, known.columns)]),
            pd.concat([self.returns.iloc[kept], _mean_return(assets).reindex(index)]),
            np.vstack([self.is_shared[kept], is_shared]),
            self.assets,
            state if settle else self.settled,
            self.by_trading_day,
        )

    def followed_by(self, later: "Market", dates: pd.Index) -> "Market":
        """A user's own market with its new rows, and with the returns of `later` on these dates."""
        new = later.series[later.series.index > self.series.index[-1]].set_axis(self.series.columns, axis=1)
        series = pd.concat([self.series, new])
        revised = later.returns[later.returns.index.isin(dates)]
        returns = revised.combine_first(self.returns).combine_first(later.returns)
        return Market(series, returns, np.ones(series.shape, bool))

    def revised(self, later: "Market") -> "Market":
        """A user's own market with the rows of `later`, which may correct known ones."""
        series = later.series.set_axis(self.series.columns, axis=1).combine_first(self.series)
        return Market(series, later.returns.combine_first(self.returns), np.ones(series.shape, bool))

    def with_units(self, factors: Mapping[Hashable, np.ndarray]) -> "Market":
        """The same computed market, once these assets' series are multiplied by their factors."""
        assert self.settled is not None
        logs = np.log([factors.get(asset, np.ones(self.series.shape[1])) for asset in self.assets])
        return replace(self, settled=self.settled._replace(levels=self.settled.levels + logs))

    def unsettled(self, rows: Observations) -> Observations:
        """Those of an asset's rows that come after the settled dates."""
        assert self.settled is not None
        last = self.series.index[self.settled.rows - 1]
        return rows[int(self.paired(rows).index.searchsorted(last, side="right")) :]

    def paired(self, rows: Observations) -> Observations:
        """An asset's rows under the market's labels."""
        return _paired(rows, self.by_trading_day)

    def beside(self, rows: Observations) -> Observations:
        """An asset's rows with the market's series after its own. They are missing where it is alone."""
        labels = self.paired(rows).index
        if self.assets:
            values = self.series.where(self.is_shared).reindex(labels).to_numpy()
        else:
            asset = Input("data", rows.frame(), has_row_labels=True, has_names=True)
            values = matched(
                Input("market", self.series, has_row_labels=True, has_names=True),
                asset,
                labels[np.isnan(rows.values).all(axis=1)],
            ).to_numpy()
        returns = self.returns.reindex(labels).to_numpy()
        moves = {"returns": returns, "signs": np.sign(returns), None: np.zeros(len(rows))}[rows.sign_kind]
        if shared := set(rows.names) & set(self.series.columns):
            raise DataError(f"{format_names(shared)} is the name of a market series. Rename that column.")
        return replace(
            rows,
            names=(*rows.names, *self.series.columns),
            values=np.ascontiguousarray(np.hstack([rows.values, values])),
            moves=np.ascontiguousarray(
                np.hstack([rows.moves, np.broadcast_to(moves[:, None], values.shape)])
            ),
        )


def _differ_in_stamps(assets: Collection[Observations]) -> bool:
    """Whether all have one row a day, and some give one trading day different stamps."""
    if any(rows.timeline.kind != "day" or not isinstance(rows.index, pd.DatetimeIndex) for rows in assets):
        return False
    days = [rows.timeline.days(rows.index) for rows in assets]
    stamps = all_labels(rows.index for rows in assets)
    return all(own.is_unique for own in days) and len(stamps) != len(all_labels(days))


def _paired(rows: Observations, by_trading_day: bool) -> Observations:
    return replace(rows, index=rows.timeline.days(rows.index)) if by_trading_day else rows


def _mean_return(assets: Mapping[Hashable, Observations]) -> pd.Series:
    returns = [pd.Series(rows.moves[:, 0], rows.index) for rows in assets.values()]
    return pd.concat(returns).groupby(level=0).mean()


def _next_factor(logs: np.ndarray, state: Offsets) -> tuple[np.ndarray, np.ndarray]:
    """One date's ln f from its logs by asset and series, and whether it is shared. It updates `state`."""
    _, offsets, counts = state
    present = ~np.isnan(logs)
    oldest = np.where(present, counts, 0).max(axis=0)
    members = present & (counts >= np.minimum(_ROWS_TO_JOIN, oldest)) & (counts > 0)
    with np.errstate(invalid="ignore"):
        factor = np.where(members, logs - offsets, 0.0).sum(axis=0) / members.sum(axis=0)
    is_first = present.any(axis=0) & ~counts.any(axis=0)
    factor[is_first] = 0.0  # The first date sets the scale.
    is_shared = np.where(is_first, present, members).sum(axis=0) > 1
    learning = present & ~np.isnan(factor)
    counts[learning] += 1
    rates = np.maximum(1 / counts[learning], _OFFSET_RATE)
    offsets[learning] += rates * ((logs - factor)[learning] - offsets[learning])
    return factor, is_shared
