"""The forecast of the bars that are left in a trading day."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date, format_names, plain_name
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.prices.names import volume_in
from vmem_bayes.data.time.absent_bars import absent_shares, usual_bars
from vmem_bayes.data.time.timeline import Side
from vmem_bayes.errors import DataError, DataWarning, SpecError, collected_warnings, remedy, warn
from vmem_bayes.forecasting.forecast import Forecast
from vmem_bayes.support.arguments import check_number, check_share, percentiles
from vmem_bayes.trading.schedules import quantities, tracking_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECENT_DAYS = 20
_MOST_ABSENT = 0.02
"""Of a day's volume. A few absent bars, or those of thin hours, hardly move its total."""


def bars_left(rows: Observations) -> pd.Index:
    """The labels of those that are left on the last row's day, or after its close those of the next day."""
    timeline = rows.timeline
    if timeline.kind != "bar":
        raise DataError(
            f"The rest of a day is forecast from bars, and these rows are {timeline.unit}s. Make bars from "
            "trades with bars_from_trades."
        )
    with collected_warnings():  # The forecast gives any that concern its own steps.
        following = timeline.following(rows.index, timeline.most_bars_a_day + 1)
    days = timeline.days(following)
    return following[days == days[0]]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DayForecast(Forecast):
    """A `Forecast` whose steps are the bars that are left in one trading day."""

    so_far: pd.DataFrame
    """The day's bars up to the origin. Before the open there are none."""
    stamped_at: Side = "start"
    """The end of a bar at which it is stamped."""

    def total(self, level: float = 0.9) -> pd.DataFrame:
        """The sum of each series over the day. It suits volume and trades, which add up.

        Parameters
        ----------
        level
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By series and for the part `so far`, the `rest` and the whole `day`: the mean and the interval.
        """
        self._warn_of_gaps(self.so_far)
        sums = self.draws.to_numpy().sum(axis=1)
        limits = {name: np.quantile(sums, q, axis=0) for name, q in percentiles(level).items()}
        rest = pd.DataFrame({"mean": self.mean.sum()} | limits)
        so_far = pd.DataFrame(dict.fromkeys(rest, self.so_far.sum()))
        parts = pd.concat({"so far": so_far, "rest": rest, "day": so_far + rest}, names=["part", "series"])
        return parts.swaplevel().loc[list(self.mean)]

    def schedule(
        self,
        order: float = 1.0,
        *,
        done: float | None = None,
        participation: float | None = None,
        volume: Hashable = None,
    ) -> pd.DataFrame:
        """How much to trade in each bar so as to track the volume-weighted average price (VWAP).

        It runs a little behind `shares`, since prices move most on the days when volume comes late. To plan
        again after a bar, `append` it, call `rest_of_day`, and pass what has been `done`.

        Parameters
        ----------
        order
            The whole order, in the units of the volume. A negative one sells.
        done
            How much of it has been traded, if it tracks the whole day's VWAP. By default it begins now, and
            tracks that of the bars that are left.
        participation
            The largest share of a bar's expected volume to take, such as 0.1.
        volume
            The name of that series. By default, the only one or the one called `volume`.

        Returns
        -------
        pandas.DataFrame
            By bar: the `quantity`, the `cumulative` quantity with what was done, and the `participation` in
            the expected volume.
        """
        name = self.volume_name(volume)
        check_number("order", order)
        check_number("done", 0.0 if done is None else done)
        side = -1.0 if order < 0 else 1.0
        size, filled = side * order, side * (done or 0.0)
        if not 0 <= filled <= size:
            raise SpecError(f"done must lie between 0 and the order, {order:g}; got {done:g}.")
        expected = self.mean[name].to_numpy()
        caps = np.full(len(expected), np.inf)
        if participation is not None:
            check_share("participation", participation)
            caps = participation * expected
        so_far = 0.0
        if done is not None:
            self._warn_of_gaps(self.so_far[[name]])
            so_far = self.so_far[name].sum()
        targets = size * tracking_targets(self.draws.sel(series=name).to_numpy(), so_far)
        planned = quantities(targets, filled, caps)
        if (short := size - filled - planned.sum()) > 1e-9 * size:
            warn(
                f"At {participation:.1%} of the expected volume, {short:,.6g} of the order is left at the "
                "close. Raise participation, or trade the rest on the next day.",
                DataWarning,
            )
        columns = {"quantity": side * planned, "cumulative": side * (filled + planned.cumsum())}
        return pd.DataFrame(columns | {"participation": planned / expected}, self.mean.index)

    def volume_name(self, volume: Hashable = None) -> Hashable:
        """For the package's own use: the series that is named, or else the likely one."""
        names = list(self.mean)
        name = plain_name(volume) if volume is not None else names[0] if len(names) == 1 else "volume"
        if name not in names:
            raise SpecError(f"There is no series {name!r}. Pass volume= with one of {format_names(names)}.")
        return name

    def _warn_of_gaps(self, so_far: pd.DataFrame) -> None:
        if so_far.isna().any(axis=None):
            first = so_far.index[so_far.isna().any(axis=1)][0]
            warn(
                f"{so_far.isna().any().idxmax()!r} is missing at {format_date(first)}, so the day's sum so "
                "far leaves that bar out. Include the bar's value if you have it.",
                DataWarning,
            )

    def plot_day(self, volume: Hashable = None) -> "Figure":
        """The day's volume so far and the fan for the rest, bar by bar and summed.

        Parameters
        ----------
        volume
            As for `schedule`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.trading_day(self, volume)


def warn_if_thin(shares: pd.Series) -> None:
    """From the `absent_shares` of some days."""
    if (typical := shares.median()) > _MOST_ABSENT:
        advice = remedy(
            'Give them zero volume, as regular_bars(absent="zero") does for prices, and a zero_ marginal.',
            "Use longer bars (--bar).",
        )
        warn(
            f"On a typical day to {format_date(shares.index[-1])}, bars that would have {typical:.0%} of the "
            "volume are absent. Forecasts take every bar to trade, so they are too high if those had no "
            f"trade, and a backtest is told which had. {advice}",
            DataWarning,
        )


def as_day_forecast(forecast: Forecast, rows: Observations) -> DayForecast:
    """Today's absent bars count as missing, if they would have had much of its volume."""
    timeline = rows.timeline
    recent = rows[-_RECENT_DAYS * timeline.most_bars_a_day - 500 :].frame()
    today = timeline.days(forecast.mean.index[:1])[0]
    so_far = recent[timeline.days(recent.index) == today].copy()
    volume = volume_in(recent)
    shares = absent_shares(timeline, recent.iloc[:, 0] if volume is None else volume)
    warn_if_thin(shares.tail(_RECENT_DAYS))
    if shares.get(today, 0.0) > _MOST_ABSENT:
        usual = usual_bars(timeline, recent.index)
        so_far = so_far.reindex(so_far.index.union(usual[timeline.days(usual) == today]))
    return DayForecast(
        forecast.mean,
        forecast.draws,
        forecast.history,
        forecast.events,
        so_far=so_far,
        stamped_at=timeline.side,
    )
