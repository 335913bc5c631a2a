"""Fan charts as the coordinates of an SVG. Hundreds must be drawn in a second, which Matplotlib cannot."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.data.time.stamps import are_plain_dates, nights
from vmem_bayes.forecasting.returns.reading import PER_UNIT
from vmem_bayes.nightly.briefings import LEVELS, Briefing

WIDTH, HEIGHT = 520, 230
LEFT, RIGHT, TOP, BOTTOM = 48, 508, 10, 204
_BANDS = {"wide": (0.025, 0.975), "middle": (0.1, 0.9), "narrow": (0.25, 0.75)}
_PREFIXES = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))


class Chart(NamedTuple):
    title: str
    past: str
    """The observed line, as an SVG path. So is `line`."""
    bands: dict[str, str]
    """By class, the points of each interval."""
    line: str
    line_class: str
    origin: float
    heights: list[tuple[float, str]]
    """The vertical axis's ticks. `labels` are the horizontal one's."""
    labels: list[tuple[float, str]]
    events: list[tuple[int, str]]


def short_number(value: float, digits: int = 3) -> str:
    """Such as 25.3 or 1.24m."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    size, prefix = next(((size, prefix) for size, prefix in _PREFIXES if abs(value) >= size), (1.0, ""))
    return f"{float(f'{value / size:.{digits}g}'):g}{prefix}"


def short_label(label: Any) -> str:
    if not isinstance(label, pd.Timestamp):
        return str(label)
    return label.strftime("%d %b" if are_plain_dates([label]) else "%d %b %H:%M").lstrip("0")


def _ticks(low: float, high: float) -> np.ndarray:
    rough = (high - low) / 4
    power = 10 ** math.floor(math.log10(rough))
    step = power * next(size for size in (1, 2, 5, 10) if size * power >= 0.8 * rough)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def _path(xs: np.ndarray, ys: np.ndarray, breaks: Any = ()) -> str:
    """It breaks at missing values, and before the points at these positions."""
    is_known = np.isfinite(ys)
    commands = np.where(np.append(False, is_known[:-1]), "L", "M")
    commands[list(breaks)] = "M"
    points = zip(commands[is_known].tolist(), xs[is_known].tolist(), ys[is_known].tolist(), strict=True)
    return "".join(f"{command}{x:.0f} {y:.1f}" for command, x, y in points)


class _Frame:
    """What an asset's charts share: where its rows and steps lie, their labels, and its events."""

    def __init__(self, briefing: Briefing) -> None:
        self.known = len(briefing.past)
        steps = briefing.mean.index
        ahead = [f"+{step}" for step in steps] if steps.name == "step" else list(steps)
        labels = [*briefing.past.index, *ahead]
        self.xs = np.linspace(LEFT, RIGHT, len(labels))
        every = max(1, math.ceil(len(labels) / 6))
        shown = range((self.known - 1) % every, len(labels), every)
        self.labels = [(round(self.xs[i]), short_label(labels[i])) for i in shown]
        self.nights = nights(briefing.past.index)
        names: dict[int, list[str]] = {}
        if (events := briefing.events) is not None:
            for day, name in zip(events["day"], events["event"], strict=True):
                names.setdefault(round(self.xs[labels.index(day)]), []).append(name)
        self.events = [(x, ", ".join(own)) for x, own in names.items()]

    def chart(
        self, title: str, past: np.ndarray, fan: np.ndarray, line: np.ndarray, line_class: str
    ) -> Chart:
        """`fan` runs by each of `LEVELS` and by step. With one step too many, it begins at the origin."""
        everything = np.concatenate([past, fan.ravel(), line, [0.0]])
        finite = everything[np.isfinite(everything)]
        low, high = finite.min() * 1.05, finite.max() * 1.05 or 1.0

        def height(values: np.ndarray) -> np.ndarray:
            return BOTTOM - (np.clip(values, low, high) - low) / (high - low) * (BOTTOM - TOP)

        xs = self.xs[-len(line) :]
        if len(line) == 1:  # One step gets a width, so that it shows.
            xs, fan, line = xs + np.array([-4, 4]), np.repeat(fan, 2, axis=1), np.repeat(line, 2)
        bands = {}
        for name, (lower, upper) in _BANDS.items():
            outline = np.append(fan[LEVELS.index(upper)], fan[LEVELS.index(lower), ::-1])
            bands[name] = _path(np.append(xs, xs[::-1]), height(outline)) + "Z"
        ticks = _ticks(low, high)
        return Chart(
            title,
            _path(self.xs[: self.known], height(past), self.nights),
            bands,
            _path(xs, height(line)),
            line_class,
            round(self.xs[self.known - 1]),
            list(zip(height(ticks).round(1).tolist(), map(short_number, ticks + 0.0), strict=True)),
            self.labels,
            self.events,
        )


def fan_charts(briefing: Briefing) -> list[Chart]:
    """One for each series, and one of the cumulative return with its value-at-risk."""
    frame = _Frame(briefing)
    past, mean = briefing.past.to_numpy(), briefing.mean.to_numpy()
    charts = [
        frame.chart(str(name), past[:, i], briefing.quantiles[..., i], mean[:, i], "mean")
        for i, name in enumerate(briefing.mean)
    ]
    if briefing.risk is None or briefing.returns is None or briefing.return_quantiles is None:
        return charts
    to_percent = 100 / PER_UNIT[briefing.units]
    sums = to_percent * np.nancumsum(briefing.returns)
    fan = to_percent * np.pad(briefing.return_quantiles, ((0, 0), (1, 0)))
    limit = -to_percent * np.append(0.0, briefing.risk["VaR 99%"])
    return [*charts, frame.chart("log return from the last close, %", sums - sums[-1], fan, limit, "limit")]
