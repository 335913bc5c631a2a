"""How shocks travel between series."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vmem_bayes.plots.canvas import BLUE, GREY, grid, text, time_axis
from vmem_bayes.support.arguments import check_share

if TYPE_CHECKING:
    from vmem_bayes.evaluation.rolling_spillovers import RollingSpillovers
    from vmem_bayes.forecasting.responses import ImpulseResponse, Spillovers


def impulse_responses(responses: "ImpulseResponse", *, level: float = 0.9) -> Figure:
    """A row for each responding series and a column for each shock, with credible bands for a posterior.

    Step 0 is the shock itself and would dwarf the rest, so it is written and not drawn.

    Parameters
    ----------
    responses
        What `impulse_response` returns.
    level
        The probability of the bands, such as 0.9.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_share("level", level)
    draws = 100 * responses.draws.to_numpy()
    names = [text(name) for name in responses.draws["shock"].to_numpy()]
    steps = responses.draws["step"][1:]
    low, middle, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    k = len(names)
    figure, axes = grid(k, k, max(2.0, 7 / k), max(1.5, 4 / k), sharex=True, sharey="row")
    for (i, j), ax in np.ndenumerate(axes):
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.fill_between(steps, low[1:, i, j], high[1:, i, j], color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(steps, middle[1:, i, j], color=BLUE, linewidth=1.2, marker="o" if len(steps) == 1 else "")
        impact = f"step 0: {middle[0, i, j]:+.0f}%"
        ax.text(0.98, 0.95, impact, transform=ax.transAxes, ha="right", va="top", fontsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set(
            title=f"shock to {names[j]}" if i == 0 else "",
            xlabel="steps after the shock" if i == k - 1 else "",
        )
        ax.set_ylabel(f"{names[i]}, %" if j == 0 else "")
    band = f", with {level:.0%} credible bands" if len(draws) > 1 else ""
    figure.suptitle(f"Change in the forecast{band}")
    return figure


def spillover_map(spillovers: "Spillovers") -> Figure:
    """The spillover table without its margins. Colour shows only the shares between different series.

    Parameters
    ----------
    spillovers
        What `spillovers` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = spillovers.table.iloc[:-1, :-1]
    shares = table.to_numpy()
    k = len(table)
    names = [text(name) for name in table.columns]
    figure, axes = grid(1, 1, 3.5 + 0.45 * k, 2.2 + 0.42 * k)
    ax = axes[0, 0]
    between = np.ma.masked_array(shares, np.eye(k, dtype=bool))
    darkest = max(between.filled(0).max(), 1.0)
    figure.colorbar(
        ax.imshow(between, cmap="Blues", vmin=0, vmax=darkest), label="share of squared responses, %"
    )
    for (i, j), share in np.ndenumerate(shares):
        colour = "white" if i != j and share > 0.6 * darkest else "black"
        ax.text(j, i, f"{share:.0f}", ha="center", va="center", color=colour, fontsize="small")
    ax.set_xticks(range(k), names, rotation=45, ha="right")
    ax.set_yticks(range(k), names)
    ax.set(xlabel="from", ylabel="to", title=f"Spillover index {spillovers.total:.1f}%")
    return figure


def spillover_history(spillovers: "RollingSpillovers") -> Figure:
    """The spillover index and each series' net spillover through time.

    Parameters
    ----------
    spillovers
        What `rolling_spillovers` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, axes = grid(2, 1, 8.5, 2.3, sharex=True)
    top, bottom = axes[:, 0]
    time = time_axis(bottom, spillovers.total.index)
    top.plot(time, spillovers.total, color=BLUE)
    top.set(ylim=(0, None), ylabel="%", title="The share of shocks that comes from other series")
    bottom.axhline(0, color=GREY, linewidth=0.6)
    for name, values in spillovers.net.items():
        bottom.plot(time, values, label=text(name))
    bottom.set(
        ylabel="percentage points", title="Given to the others, less received", xlabel="end of the window"
    )
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside right lower", frameon=False)
    return figure
