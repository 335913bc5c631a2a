"""What all pictures share."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vmem_bayes.data.time.stamps import nights, wall_clock

BLUE, ORANGE, GREY, INK = "#2166ac", "#d95f02", "#9e9e9e", "#262626"


class _Picture(Figure):
    """A figure that a notebook shows once, as a cell's value, and that pyplot does not keep alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        pyplot.figure(self)
        pyplot.show()


def grid(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure of panels that are each about `width` by `height` inches."""
    figure = _Picture(figsize=(width * columns + 0.6, height * rows + 0.7), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def row_of(count: int, **options: Any) -> tuple[Figure, np.ndarray]:
    """`count` panels, four to a row."""
    figure, axes = grid(-(-count // 4), min(count, 4), 3.4, 3.0, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, axes.ravel()[:count]


def text(name: Any) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def without_nights(figure: Figure, index: pd.Index) -> Figure:
    """Break each line that runs over all these rows wherever a night lies between two."""
    breaks = nights(index)
    for ax in figure.axes if len(breaks) else ():
        for line in ax.lines:
            xs, ys = (np.asarray(values, float) for values in line.get_data())
            if len(xs) == len(index) and (np.diff(xs) == 1).all():
                line.set_data(np.insert(xs, breaks, np.nan), np.insert(ys, breaks, np.nan))
    return figure


def time_axis(ax: Axes, index: pd.Index) -> Any:
    """Label the x axis for `index`, and return its positions. Zoned times show their local clock."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("row")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    if len(nights(index)):  # Nights take no room.
        clock = wall_clock(index)
        form = "%d %b\n%Y" if len(nights(index)) > 5 else "%H:%M\n%d %b"
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.xaxis.set_major_formatter(
            lambda x, _: clock[round(x)].strftime(form) if 0 <= x < len(clock) - 0.5 else ""
        )
        ax.set_xlabel("date")
        return np.arange(len(index))
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("date")
    return wall_clock(index).to_numpy()
