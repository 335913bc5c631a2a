"""The data over time."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from vmem_bayes.data.inputs import by_name, matched, read_input
from vmem_bayes.data.labels import in_order
from vmem_bayes.plots.canvas import BLUE, GREY, INK, ORANGE, grid, text, time_axis

if TYPE_CHECKING:
    from vmem_bayes.results import Result


def fitted(result: "Result") -> Figure:
    """Each series with its conditional mean and its trend."""
    data, mean, trend = result.data, result.conditional_mean, result.trend
    figure, axes = grid(data.shape[1], 1, 9, 2.3, sharex=True)
    time = time_axis(axes[-1, 0], data.index)
    for ax, name in zip(axes[:, 0], data, strict=True):
        ax.plot(time, data[name], color=GREY, linewidth=0.5, label="observed")
        ax.plot(time, mean[name], color=BLUE, linewidth=0.8, label="conditional mean")
        ax.plot(
            time, trend[name], color=ORANGE, label="trend" if trend[name].nunique() > 1 else "sample mean"
        )
        ax.set(ylabel=text(name), ylim=(0, None), xmargin=0)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def detrending(data: pd.DataFrame, trend: pd.DataFrame) -> Figure:
    """The paper's figure: each series with its trend on the left, and divided by it on the right."""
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
    return figure
