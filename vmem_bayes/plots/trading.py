"""A trading day."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from vmem_bayes.plots.canvas import BLUE, GREY, INK, grid, text
from vmem_bayes.plots.forecasts import BANDS, shade

if TYPE_CHECKING:
    from vmem_bayes.trading.day import DayForecast


def trading_day(forecast: "DayForecast", volume: Hashable = None) -> Figure:
    """The volume so far and the central 50%, 80% and 95% intervals of the rest, bar by bar and summed.

    Parameters
    ----------
    forecast
        What `rest_of_day` returns.
    volume
        The name of the series. By default, the only one or the one called `volume`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    name = forecast.volume_name(volume)
    so_far = forecast.so_far[name]
    mean = forecast.mean[name]
    paths = forecast.draws.sel(series=name).to_numpy()
    stamps = so_far.index.append(mean.index)
    edges = np.arange(len(so_far), len(stamps) + 1)
    sums = so_far.sum() + np.pad(paths.cumsum(axis=1), ((0, 0), (1, 0)))
    figure, axes = grid(2, 1, 8, 2.4, sharex=True)
    each, summed = axes[:, 0]
    each.bar(
        np.arange(len(so_far)) + 0.5, so_far, width=0.85, color=GREY, label="so far" if len(so_far) else None
    )
    summed.plot(np.append(0.0, so_far.fillna(0.0).cumsum()), color=INK, linewidth=1.2)
    for level, strength in BANDS.items():
        levels = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(paths, levels, axis=0)
        each.stairs(high, edges, baseline=low, fill=True, color=shade(strength), label=f"{level:.0%}")
        summed.fill_between(edges, *np.quantile(sums, levels, axis=0), color=shade(strength), linewidth=0)
    each.stairs(mean, edges, baseline=None, color=BLUE, linewidth=1.5, label="mean")
    summed.plot(edges, so_far.sum() + np.append(0.0, mean.cumsum()), color=BLUE)
    for ax, label in ((each, f"{text(name)} in each bar"), (summed, f"{text(name)} since the open")):
        ax.set(ylabel=label, ylim=(0, None), xlim=(0, len(stamps)))
        ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    summed.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 6, 10]))
    times = dict(enumerate(stamps.strftime("%H:%M"), start=int(forecast.stamped_at == "end")))
    summed.xaxis.set_major_formatter(lambda edge, _: times.get(round(edge), ""))
    summed.set_xlabel(f"bars of {stamps[-1]:%d %b %Y}")
    figure.legend(*each.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure
