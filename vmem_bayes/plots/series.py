"""The data over time."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from vmem_bayes.data.inputs.labels import in_order
from vmem_bayes.data.inputs.matching import by_name, matched, read_input
from vmem_bayes.forecasting.components import COMPONENTS, component_draws
from vmem_bayes.plots.canvas import BLUE, GREY, INK, ORANGE, grid, text, time_axis, without_nights
from vmem_bayes.support.arguments import check_count, check_share

if TYPE_CHECKING:
    from vmem_bayes.results import Result

_BAND_DRAWS = 200
_COMPONENT_LABELS = ("slow level,\nin the data's units", "calendar factor", "short-run factor")


def draw_mean(ax: Axes, time: Any, observed: pd.Series, mean: pd.Series) -> None:
    ax.plot(time, observed, color=GREY, linewidth=0.5, label="observed")
    ax.plot(time, mean, color=BLUE, linewidth=0.8, label="conditional mean")


def fitted(result: "Result") -> Figure:
    """Each series with its conditional mean and its trend.

    Parameters
    ----------
    result
        Any result: from `fit`, `fix` or `sample`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data, mean, trend = result.data, result.conditional_mean, result.trend
    figure, axes = grid(data.shape[1], 1, 9, 2.3, sharex=True)
    time = time_axis(axes[-1, 0], data.index)
    for ax, name in zip(axes[:, 0], data, strict=True):
        draw_mean(ax, time, data[name], mean[name])
        ax.plot(
            time, trend[name], color=ORANGE, label="trend" if trend[name].nunique() > 1 else "sample mean"
        )
        ax.set(ylabel=text(name), ylim=(0, None), xmargin=0)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return without_nights(figure, data.index)


def components(result: "Result", *, last: int | None = None, level: float = 0.9) -> Figure:
    """Each series' conditional mean, split into its slow level, its calendar factor and its short-run factor.

    Parameters
    ----------
    result
        From a posterior, each part has a credible band.
    last
        How many of the latest rows to show. By default, all.
    level
        The probability of the bands.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_share("level", level)
    check_count("last", 1 if last is None else last)
    shown = slice(-(last or 0), None)
    data = result.data.iloc[shown]
    draws = component_draws(result.forecaster.thinned(_BAND_DRAWS))[:, shown]
    low, middle, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    figure, axes = grid(len(COMPONENTS), data.shape[1], max(4.5, 8 / data.shape[1]), 1.9, sharex=True)
    for i, name in enumerate(data):
        time = time_axis(axes[-1, i], data.index)
        axes[0, i].plot(time, data[name], color=GREY, linewidth=0.4, alpha=0.7, label="observed")
        axes[0, i].set(title=text(name), yscale="log")
        axes[0, i].yaxis.set_major_formatter("{x:g}")
        axes[0, i].yaxis.set_minor_formatter("")
        axes[0, i].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for j, ax in enumerate(axes[:, i]):
            if len(draws) > 1:
                band = low[:, i, j], high[:, i, j]
                ax.fill_between(
                    time, *band, color=ORANGE, alpha=0.5, linewidth=0, label=f"{level:.0%} credible band"
                )
            ax.plot(time, middle[:, i, j], color=BLUE, linewidth=0.6 if j else 1.0, label="estimate")
            ax.set(ylabel=_COMPONENT_LABELS[j] if i == 0 else "", xmargin=0)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return without_nights(figure, data.index)


def detrending(data: pd.DataFrame, trend: pd.DataFrame) -> Figure:
    """The paper's figure: each series with its trend on the left, and divided by it on the right.

    Parameters
    ----------
    data
        The series.
    trend
        Their trends, such as a result's `trend`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    given = read_input(data, "data", "x")
    smooth = read_input(trend, "trend", "x")
    trend = in_order(by_name(matched(smooth, given), given.frame.columns, "trend", smooth.has_names))
    data = in_order(given.frame)
    figure, axes = grid(data.shape[1], 2, 5, 2.2, sharex=True)
    time, _ = (time_axis(ax, data.index) for ax in axes[-1])
    for (left, right), name in zip(axes, data, strict=True):
        left.plot(time, data[name], color=INK, linewidth=0.4)
        left.plot(time, trend[name], color=ORANGE)
        left.set(ylabel=text(name), ylim=(0, None), xmargin=0)
        right.plot(time, data[name] / trend[name], color=INK, linewidth=0.4)
        right.set(ylabel=f"{text(name)} / trend", ylim=(0, None), xmargin=0)
    axes[0, 0].set_title("Original, with trend")
    axes[0, 1].set_title("Detrended")
    return without_nights(figure, data.index)
