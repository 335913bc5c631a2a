"""Slow multiplicative trends, fitted to the logs of the positive rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.errors import DataError, option
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.threads import one_blas_thread

_RANK = 10
_MAX_KNOTS = 2000


@dataclass(frozen=True)
class MovingAverage:
    """A trend that is a moving geometric mean. The window shrinks at the ends of the sample.

    Parameters
    ----------
    window
        The number of rows in it.
    centered
        Whether it lies around each row. If not, it ends there.
    """

    window: int = 251
    centered: bool = True

    def __post_init__(self) -> None:
        check_count("window", self.window, 2)


Trend = str | MovingAverage | None


def _cubic_kernel(points: np.ndarray, knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ_j |point − knot_j|³ weights_j, in linear time from running sums over the sorted knots."""
    below = np.searchsorted(knots, points)
    result = np.zeros((len(points), weights.shape[1]))
    for power, binomial in enumerate((1, -3, 3, -1)):
        sums = np.vstack([np.zeros(weights.shape[1]), np.cumsum(knots[:, None] ** power * weights, axis=0)])
        result += (2 * sums - sums[-1])[below] * (binomial * points ** (3 - power))[:, None]
    return result


def _thin_plate(times: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis and penalty of Wood's thin plate regression spline, with knots at the observed times."""
    knots = times[observed]
    knots = knots[np.linspace(0, len(knots) - 1, min(len(knots), _MAX_KNOTS)).round().astype(int)]
    # The kernel's eigenvalues fall like k⁻⁴, so a few rounds of subspace iteration find the leading ones.
    space = np.polynomial.chebyshev.chebvander(knots, min(3 * _RANK, len(knots)) - 1)
    for _ in range(8):
        space = np.linalg.qr(_cubic_kernel(knots, knots, space))[0]
    values, vectors = np.linalg.eigh(space.T @ _cubic_kernel(knots, knots, space))
    leading = np.argsort(-np.abs(values))[:_RANK]
    values = values[leading]
    vectors = space @ vectors[:, leading]
    free = np.linalg.qr(vectors.T @ np.vander(knots, 2), mode="complete")[0][:, 2:]  # No linear part.
    curves = _cubic_kernel(times, knots, vectors @ free)
    penalty = np.pad(free.T @ (values[:, None] * free), (0, 2))
    return np.column_stack([curves, np.vander(times, 2)]), penalty


@one_blas_thread()
def spline(logs: np.ndarray) -> np.ndarray:
    """What ``gam(y ~ s(t))`` fits in R's mgcv: rank 10, smoothness by GCV. NaN rows get no weight."""
    observed = ~np.isnan(logs)
    y = logs[observed]
    n = observed.sum()
    basis, penalty = _thin_plate(np.linspace(-1, 1, len(logs)), observed)
    orthogonal, triangle = np.linalg.qr(basis[observed])
    back = np.linalg.inv(triangle)
    roughness, rotation = np.linalg.eigh(back.T @ penalty @ back)
    roughness[:2] = 0  # Straight lines.
    effects = rotation.T @ (orthogonal.T @ y)
    unexplained = np.sum((y - orthogonal @ (rotation @ effects)) ** 2)
    grid = np.linspace(-np.log(roughness[-1]) - 15, -np.log(roughness[2]) + 15, 201)
    for _ in range(5):
        kept = 1 / (1 + np.exp(grid)[:, None] * roughness)
        gcv = (unexplained + ((1 - kept) ** 2) @ effects**2) / (n - kept.sum(axis=1)) ** 2
        best = gcv.argmin()
        spacing = grid[1] - grid[0]
        grid = np.linspace(grid[best] - spacing, grid[best] + spacing, 41)
    return basis @ (back @ (rotation @ (kept[best] * effects)))


def fit_trend(frame: pd.DataFrame, trend: Trend) -> np.ndarray:
    """The trend of each column, in its units, or ones."""
    if trend is None:
        return np.ones(frame.shape)
    logs = np.log(frame.where(frame > 0))
    if trend == "spline":
        if (count := logs.count()).min() < 2 * _RANK:
            raise DataError(
                f"Column {count.idxmin()!r} has {count.min()} positive values and the spline needs "
                f"{2 * _RANK}. Use {option('trend', None)}."
            )
        return np.exp(np.column_stack([spline(column) for column in logs.to_numpy().T]))
    average = trend if isinstance(trend, MovingAverage) else MovingAverage()
    smooth = logs.rolling(average.window, center=average.centered, min_periods=1).mean()
    smooth = smooth.mask(frame.isna(), smooth.ffill().bfill())  # Where a value is missing, any level will do.
    remedy = f"Use a longer or centered window, or {option('trend', 'spline')}."
    refuse_cells(frame, smooth.isna(), "moving-average window(s) that hold only zeros", remedy)
    return np.exp(smooth.to_numpy())
