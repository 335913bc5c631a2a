"""The cumulative return's fan, and breaches of the value-at-risk."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from vmem_bayes.forecasting.returns.reading import PER_UNIT
from vmem_bayes.plots.canvas import BLUE, GREY, INK, ORANGE, grid, text, time_axis
from vmem_bayes.plots.forecasts import BANDS, label_steps, mark_events, shade
from vmem_bayes.support.arguments import check_count

if TYPE_CHECKING:
    from vmem_bayes.risk.result import ReturnDistribution


def return_fan(risk: "ReturnDistribution", level: float = 0.99, *, history: int = 40) -> Figure:
    """The recent past and the return's central 50%, 80% and 95% intervals, both measured from the last close.

    Parameters
    ----------
    risk
        What `risk` returns.
    level
        That of the value-at-risk, which is drawn too.
    history
        How many past rows to show.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_count("history", history, 0)
    to_percent = 100 / PER_UNIT[risk.units]
    past = risk.history.tail(history).fillna(0.0).cumsum()
    steps = np.arange(len(risk.index) + 1)
    figure, axes = grid(1, 1, 8, 3.2)
    ax = axes[0, 0]
    if len(past):
        ax.plot(
            np.arange(1 - len(past), 1),
            to_percent * (past - past.iloc[-1]),
            color=INK,
            linewidth=1,
            label="observed",
        )
    for probability, strength in BANDS.items():
        limits = np.quantile(
            risk.cumulative, [(1 - probability) / 2, (1 + probability) / 2], axis=0, method="nearest"
        )
        low, high = to_percent * np.pad(limits, ((0, 0), (1, 0)))
        ax.fill_between(steps, low, high, color=shade(strength), linewidth=0, label=f"{probability:.0%}")
    limit = -to_percent * np.append(0.0, risk.value_at_risk(level))
    ax.plot(steps, limit, color=ORANGE, label=f"{100 * level:g}% value-at-risk")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.axvline(0, color=GREY, linewidth=0.6)
    if forecast := getattr(risk, "forecast", None):
        mark_events(ax, forecast.events, past.index, risk.index)
    ax.set(ylabel="log return from the last close, %", xmargin=0.01)
    label_steps(ax, risk.origin, past.index, risk.index)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def breaches(scores: pd.DataFrame) -> Figure:
    """For each model, the returns, their limit, and the days on which it was breached.

    Parameters
    ----------
    scores
        The rows of a `RiskBacktest`'s `scores` for one asset, horizon and level.

    Returns
    -------
    matplotlib.figure.Figure
    """
    by_model = scores.groupby("model", sort=False)
    figure, axes = grid(len(by_model), 1, 8, 1.9, sharex=True, sharey=True)
    asset, horizon, level = scores[["asset", "horizon", "level"]].iloc[0]
    for ax, (model, own) in zip(axes[:, 0], by_model, strict=True):
        across = time_axis(ax, pd.Index(own["target"]))
        is_breach = own["breach"].to_numpy()
        ax.plot(across, own["actual"], ".", color=GREY, markersize=2, label="return")
        ax.plot(
            across, -own["value_at_risk"], color=BLUE, linewidth=1, label=f"{100 * level:g}% value-at-risk"
        )
        ax.plot(across[is_breach], own["actual"][is_breach], "o", color=ORANGE, markersize=4, label="breach")
        count = f"{is_breach.sum():,} breaches, where {len(own) * (1 - level):.1f} are expected"
        ax.set_title(f"{text(model)}: {count}", loc="left", fontsize="medium")
        ax.set(ylabel=f"{horizon}-step return", xmargin=0.01)
        ax.label_outer()
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False, title=text(asset) or None)
    return figure
