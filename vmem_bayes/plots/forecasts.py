"""Forecasts and their scores."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vmem_bayes.data.inputs.labels import (
    comparable,
    format_date,
    format_names,
    in_order,
    is_dated,
    plain_name,
)
from vmem_bayes.data.inputs.matching import by_name, read_input
from vmem_bayes.data.time.stamps import are_plain_dates, nights
from vmem_bayes.errors import SpecError
from vmem_bayes.plots.canvas import BLUE, GREY, INK, ORANGE, grid, text, time_axis, without_nights
from vmem_bayes.support.arguments import check_count

if TYPE_CHECKING:
    from vmem_bayes.forecasting.forecast import Forecast

BANDS = {0.95: 0.15, 0.8: 0.3, 0.5: 0.5}
"""Each interval's probability and its shade."""


def shade(strength: float) -> str:
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(BLUE)))))


def _outcomes(forecast: "Forecast", outcomes: Any) -> pd.DataFrame:
    """A row for each step that has an outcome: by date if the steps have dates, and in order otherwise."""
    mean = forecast.mean
    past = forecast.history.index
    given = read_input(outcomes, "outcomes", "x", ties=True)
    frame = in_order(given.frame)
    if not given.has_names or not set(frame.columns) & set(mean.columns):
        frame = by_name(frame, mean.columns, "outcomes", given.has_names)
    if is_dated(frame.index) and is_dated(past):
        frame = frame.set_axis(comparable(past, frame.index, "outcomes"))
        if mean.index.name != "step" and frame.index.is_unique:
            return frame.reindex(mean.index)
        frame = frame[frame.index > forecast.origin]
    elif given.has_row_labels and forecast.origin in frame.index:
        frame = frame.iloc[frame.index.get_loc(forecast.origin) + 1 :]
    return frame.iloc[: len(mean)]


def label_steps(ax: Axes, origin: Any, past: pd.Index, steps: pd.Index) -> None:
    """Rows are evenly spaced, so that weekends leave no holes.

    They are labelled by date if the steps have dates.
    """
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    if steps.name == "step":
        ax.set_xlabel(f"steps after {format_date(origin)}")
        return
    labels = dict(enumerate([*past, *steps], 1 - len(past)))

    def label(step: float, position: float) -> str:
        date = labels.get(round(step), "")
        if not isinstance(date, pd.Timestamp):
            return str(date)
        return date.strftime("%d %b\n%Y" if are_plain_dates([date]) else "%H:%M\n%d %b")

    ax.xaxis.set_major_formatter(label)
    ax.set_xlabel(f"date (forecast made at {format_date(origin)})")


def mark_events(
    ax: Axes, events: pd.DataFrame | None, past: pd.Index, steps: pd.Index, with_names: bool = True
) -> None:
    """A dotted line on the day that each is likeliest to move."""
    if events is None:
        return
    places = {label: step for step, label in enumerate([*past, *steps], 1 - len(past))}
    for day, names in events[events["day"].isin(list(places))].groupby("day")["event"]:
        ax.axvline(places[day], color=ORANGE, linewidth=0.9, linestyle=":")
        if with_names:
            style: Any = {"color": ORANGE, "fontsize": "small", "rotation": 90, "ha": "right", "va": "top"}
            ax.text(places[day], 1, text(", ".join(names)), transform=ax.get_xaxis_transform(), **style)


def _draw_fan(ax: Axes, forecast: "Forecast", name: Hashable, steps: np.ndarray, with_labels: bool) -> None:
    across = steps if len(steps) > 1 else steps + np.array([-0.3, 0.3])

    def at_steps(table: pd.DataFrame) -> np.ndarray:
        return np.resize(table[name].to_numpy()[steps - 1], len(across))

    for level, strength in BANDS.items():
        low, high = (at_steps(forecast.quantiles((1 + side * level) / 2)) for side in (-1, 1))
        label = f"{level:.0%}" if with_labels else None
        ax.fill_between(across, low, high, color=shade(strength), linewidth=0, label=label)
    ax.plot(across, at_steps(forecast.mean), color=BLUE, label="mean" if with_labels else None)


def fan_chart(forecast: "Forecast", outcomes: pd.DataFrame | None = None, *, history: int = 40) -> Figure:
    """The recent past, then the forecast's mean and its central 50%, 80% and 95% intervals.

    Parameters
    ----------
    forecast
        What `forecast` returns.
    outcomes
        What happened after the origin, if that is known. A table that begins earlier is cut at the origin.
    history
        How many past rows to show.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_count("history", history, 0)
    mean = forecast.mean
    past = forecast.history.tail(history)
    steps = np.arange(1, len(mean) + 1)
    if outcomes is not None:
        outcomes = _outcomes(forecast, outcomes)
    after_nights = (
        nights(past.index.append(mean.index)) - len(past) if mean.index.name != "step" else steps[:0]
    )
    days = np.split(steps, after_nights[after_nights > 0])
    figure, axes = grid(mean.shape[1], 1, 8, 2.4, sharex=True)
    for ax, name in zip(axes[:, 0], mean, strict=True):
        ax.plot(np.arange(1 - len(past), 1), past[name], color=INK, linewidth=1, label="observed")
        for day in days:
            _draw_fan(ax, forecast, name, day, with_labels=day is days[0])
        if outcomes is not None and name in outcomes:
            ax.plot(steps[: len(outcomes)], outcomes[name], "o", color=ORANGE, markersize=4, label="outcome")
        ax.axvline(0, color=GREY, linewidth=0.6)
        mark_events(ax, forecast.events, past.index, mean.index, with_names=ax is axes[0, 0])
        ax.set(ylabel=text(name), ylim=(0, None), xmargin=0.01)
    label_steps(axes[-1, 0], forecast.origin, past.index, mean.index)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return without_nights(figure, past.index)


def joint_contours(forecast: "Forecast", x: Hashable = None, y: Hashable = None, *, step: int = 1) -> Figure:
    """The regions that hold 50%, 80% and 95% of the joint forecast of two series.

    Parameters
    ----------
    forecast
        What `forecast` returns.
    x, y
        The names of the series. By default, the first two.
    step
        How many steps ahead.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from scipy import stats

    names = list(forecast.mean.columns)
    x = names[0] if x is None else plain_name(x)
    y = names[min(1, len(names) - 1)] if y is None else plain_name(y)
    check_count("step", step)
    if x == y or not {x, y} <= set(names) or not 1 <= step <= len(forecast.mean):
        raise SpecError(f"Choose two of {format_names(names)}, and a step from 1 to {len(forecast.mean)}.")
    draws = forecast.draws.sel(step=step, series=[x, y]).to_numpy().T
    size = draws.mean(axis=1, keepdims=True)
    kernel = stats.gaussian_kde(np.cbrt(draws / size), 0.3)  # Cube roots of Gammas are nearly normal.

    def density(points: np.ndarray) -> np.ndarray:
        roots = np.cbrt(points / size)
        return kernel(roots) / np.prod(np.maximum(roots, 0.1) ** 2, axis=0)

    limits = 1.1 * np.quantile(draws, 0.997, axis=1)
    mesh = np.meshgrid(*(np.linspace(0, limit, 90) for limit in limits))
    heights = density(np.reshape(mesh, (2, -1))).reshape(mesh[0].shape)
    levels = [*np.quantile(density(draws[:, :2000]), 1 - np.array(list(BANDS))), np.inf]
    figure, axes = grid(1, 1, 5, 4)
    ax = axes[0, 0]
    shades = [shade(strength) for strength in BANDS.values()]
    ax.contourf(*mesh, heights, levels=levels, colors=shades)
    (centre,) = ax.plot(*forecast.mean.iloc[step - 1][[x, y]], "o", color=INK, label="mean")
    regions = [Patch(color=shade, label=f"{level:.0%}") for level, shade in zip(BANDS, shades, strict=True)]
    ax.legend(handles=[*regions, centre], frameon=False, loc="upper left")
    ax.set(
        xlabel=text(x),
        ylabel=text(y),
        title=f"Joint forecast for step {step} after {format_date(forecast.origin)}",
    )
    return figure


def cumulative_gains(gains: pd.DataFrame, score: str, about: str) -> Figure:
    """Running sums of each model's gain over a baseline. `Backtest.plot` is the usual way to it.

    Parameters
    ----------
    gains
        By origin and model, positive where the model did better. The name of its columns is the baseline's.
    score, about
        Words for the vertical axis and for the title.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, axes = grid(1, 1, 8, 3.6)
    ax = axes[0, 0]
    baseline = gains.columns.name
    time = time_axis(ax, gains.index)
    rivals = gains.drop(columns=baseline).cumsum()
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.legend(ax.plot(time, rivals, linewidth=1.2) if rivals.size else [], map(text, rivals), frameon=False)
    ax.set(
        ylabel=f"cumulative gain in {score.replace('_', ' ')} score".replace("score score", "score"),
        xmargin=0,
    )
    ax.set_title(text(f"Cumulative gain over {baseline}, where up is better ({about})"))
    return figure
