"""A joint predictive distribution, and the questions that it answers."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.frames import to_pandas
from vmem_bayes.data.inputs.labels import format_date, format_names, plain_name
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.returns.reading import is_named_variance, volatility_names
from vmem_bayes.support.arguments import check_flag, percentiles
from vmem_bayes.support.display import Displayed, product_index

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_series(thresholds: Any) -> pd.Series:
    """Numbers by the series' plain names, from a dict, a Series or a table of one row.

    Empty if it is none.
    """
    if isinstance(thresholds, xr.Dataset):
        thresholds = thresholds.to_dataarray()
    given = (
        thresholds.to_pandas()
        if isinstance(thresholds, xr.DataArray)
        else to_pandas(thresholds, "thresholds")
    )
    if isinstance(given, pd.DataFrame) and len(given) == 1:
        given = given.iloc[0]
    if not isinstance(given, pd.Series):
        return pd.Series()
    return pd.Series(pd.to_numeric(given.to_numpy(), errors="coerce"), list(map(plain_name, given.index)))


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Displayed):
    """The next rows' distribution, in the data's units."""

    mean: pd.DataFrame
    """The exact expectation, by step from 1, or by date. In a scenario it is the mean of the paths."""
    draws: xr.DataArray
    """Joint paths, by `sample`, `step` and `series`."""
    history: pd.DataFrame
    """The latest observed rows."""
    events: pd.DataFrame | None = None
    """Those that move a step or a row of `history`: that `day`, the `event`, its `date`, and
    `p_after_close`.
    """

    @property
    def origin(self) -> Any:
        """The label of the last observed row. Step 1 is the row after it."""
        return self.history.index[-1]

    def quantiles(self, q: float | Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles of each series at each step.

        Parameters
        ----------
        q
            One level or several, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A column for each series, or with several levels for each series and level.
        """
        try:
            levels = np.asarray(q, dtype=float)
        except (TypeError, ValueError):
            levels = np.array(np.nan)
        if levels.ndim > 1 or not (levels.size and ((levels >= 0) & (levels <= 1)).all()):
            raise SpecError(f"q must be one or more numbers between 0 and 1; got {q!r}.")
        values = np.quantile(self.draws.to_numpy(), levels, axis=0)
        if levels.ndim == 0:
            return pd.DataFrame(values, self.mean.index, self.mean.columns)
        columns = product_index({"series": self.mean.columns, "quantile": levels})
        return pd.DataFrame(values.transpose(1, 2, 0).reshape(len(self.mean), -1), self.mean.index, columns)

    def exceedance(self, thresholds: Mapping[Hashable, float] | pd.Series) -> pd.DataFrame:
        """The probability that all the named series are above their thresholds.

        Parameters
        ----------
        thresholds
            A number for one or more series, by name.

        Returns
        -------
        pandas.DataFrame
            `at_step` is for that step. `by_step` is for all at once on some step up to it. `each_by_step` is
            for every one of them on some step up to it, not necessarily the same.
        """
        limits = by_series(thresholds)
        if limits.empty or limits.isna().any() or not limits.index.isin(self.mean.columns).all():
            raise SpecError(f"Give a number for one or more of {format_names(self.mean.columns)}.")
        above = self.draws.to_numpy()[..., self.mean.columns.get_indexer(limits.index)] > limits.to_numpy()
        events = {
            "at_step": above.all(axis=2),
            "by_step": np.logical_or.accumulate(above.all(axis=2), axis=1),
            "each_by_step": np.logical_or.accumulate(above, axis=1).all(axis=2),
        }
        return pd.DataFrame({name: event.mean(axis=0) for name, event in events.items()}, self.mean.index)

    def cumulative(self) -> "Forecast":
        """The distribution of the sums from step 1 to each step. For a volatility, see `average_volatility`.

        Returns
        -------
        Forecast
        """
        sums = self.draws.copy(data=self.draws.to_numpy().cumsum(axis=1))
        return Forecast(self.mean.cumsum(), sums, self.history.iloc[-1:] * 0, self.events)

    def shares(self) -> pd.DataFrame:
        """Each step's expected share of the total over all the steps. For volume it is a VWAP schedule.

        Returns
        -------
        pandas.DataFrame
            Shaped like `mean`. Each column adds up to 1.
        """
        draws = self.draws.to_numpy()
        totals = draws.sum(axis=1, keepdims=True)
        shares = np.divide(draws, totals, out=np.full(draws.shape, 1 / draws.shape[1]), where=totals > 0)
        return pd.DataFrame(shares.mean(axis=0), self.mean.index, self.mean.columns)

    def average_volatility(self, series: Hashable = None, *, is_variance: bool | None = None) -> "Forecast":
        """The root mean square of a volatility from step 1 to each step, which is what an option depends on.

        Variances add up over time, and volatilities do not, so this is not `cumulative` over the steps.

        Parameters
        ----------
        series
            Its name. By default, the one that is named like a volatility or a variance, or the only one.
        is_variance
            Whether the series is a variance, so that the root of its mean is taken. By default its name
            decides.

        Returns
        -------
        Forecast
            Of that series alone, in the units of a volatility. Its mean is that of the paths.
        """
        names = list(self.mean.columns)
        if series is None and len(found := volatility_names(names) or names) == 1:
            (series,) = found
        if (series := plain_name(series)) not in names:
            raise SpecError(f"Name the volatility with series=, from among {format_names(names)}.")
        is_variance = (
            bool(is_named_variance(series)) if is_variance is None else check_flag("is_variance", is_variance)
        )
        power = 1 if is_variance else 2
        draws = self.draws.sel(series=[series])
        steps = np.arange(1, len(self.mean) + 1)[:, None]
        roots = np.sqrt(np.cumsum(draws.to_numpy() ** power, axis=1) / steps)
        mean = pd.DataFrame(roots.mean(axis=0), self.mean.index, [series])
        return Forecast(mean, draws.copy(data=roots), self.history[[series]] ** (power / 2), self.events)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The mean and a central interval.

        Parameters
        ----------
        level
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            A row for each step, and three columns for each series.
        """
        parts = {"mean": self.mean} | {name: self.quantiles(q) for name, q in percentiles(level).items()}
        return pd.concat(parts, axis=1).swaplevel(axis=1)[list(self.mean.columns)]

    def plot(self, outcomes: pd.DataFrame | None = None, *, history: int = 40) -> "Figure":
        """A fan chart.

        Parameters
        ----------
        outcomes
            What happened after the origin, if that is known. A table that begins earlier is cut at the
            origin.
        history
            How many past rows to show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.fan_chart(self, outcomes, history=history)

    def heading(self) -> list[str]:
        return [
            f"Forecast made at {format_date(self.origin)}, with {self.draws.sizes['sample']:,} joint paths"
        ]
