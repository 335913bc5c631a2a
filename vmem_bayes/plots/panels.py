"""What pooling did to a panel's estimates."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from vmem_bayes.plots.canvas import BLUE, GREY, ORANGE, grid, text
from vmem_bayes.support.arguments import check_choice

if TYPE_CHECKING:
    from vmem_bayes.panel.results import PanelResult

_MOST_NAMES = 40


def shrinkage(result: "PanelResult", parameter: str | None = None) -> Figure:
    """The panel's weight in each asset's estimates, beside one parameter before and after pooling.

    Parameters
    ----------
    result
        A pooled panel's.
    parameter
        A label in `result.priors`. By default the first, which is the first series' loading on its last
        value.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = result.shrinkage
    parameter = result.priors.index[0] if parameter is None else parameter
    check_choice("parameter", parameter, list(result.priors.index))
    weights = table.groupby("asset")["weight"].mean().sort_values()
    estimates = table[table["parameter"] == parameter].set_index("asset").reindex(weights.index)
    rows = np.arange(len(weights))
    figure, axes = grid(1, 2, 4.3, 1.6 + 0.17 * min(len(rows), _MOST_NAMES), sharey=True)
    left, right = axes[0]
    left.barh(rows, weights, color=BLUE, height=0.7)
    left.set(
        xlim=(0, 1),
        xlabel="the panel's weight, averaged over the parameters",
        title="How much each asset borrows",
    )
    left.xaxis.set_major_formatter(PercentFormatter(1))
    if len(rows) <= _MOST_NAMES:
        left.set_yticks(rows, [text(asset) for asset in weights.index])
    left.set_ylabel("asset")
    right.hlines(rows, estimates["alone"], estimates["pooled"], color=GREY, linewidth=1)
    right.plot(estimates["alone"], rows, "o", color=ORANGE, markersize=4, label="alone")
    right.plot(estimates["pooled"], rows, "o", color=BLUE, markersize=4, label="pooled")
    right.axvline(
        result.priors.loc[parameter, "median"], color=BLUE, linewidth=0.8, label="the panel's centre"
    )
    right.set(xlabel=text(parameter), title="One parameter, before and after")
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower right", ncols=3, frameon=False)
    return figure
