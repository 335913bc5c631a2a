"""The arithmetic on one day of trades, given as arrays in time order."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BIN = np.timedelta64(15, "m")
CHUNK = 65_536  # neighbouring prices sorted at once: small enough to stay in cache
ROUNDING = 1e-12  # relative differences between prices below this are floating-point error


def outliers(price: np.ndarray, neighbours: int, trim: float, granularity: float) -> np.ndarray:
    """Mark the prices that the filter of Brownlees and Gallo drops.

    Half of a price's neighbours come before it and half after. Near either end of the day the
    window stops sliding, so that it stays full. A price is not its own neighbour.
    """
    n = len(price)
    k = min(neighbours, n - 1)
    far = np.zeros(n, dtype=bool)
    cut = int(k * trim / 2 + ROUNDING)
    if k - 2 * cut < 2:
        return far
    windows = sliding_window_view(price, k + 1)
    step = max(CHUNK // k, 1)
    for first in range(0, n, step):
        rows = np.arange(first, min(first + step, n))
        starts = np.clip(rows - k // 2, 0, n - k - 1)
        block = windows[starts]
        block[rows - first, rows - starts] = np.inf  # the price itself sorts last and is cut off
        block.sort(axis=1)
        kept = block[:, cut : k - cut]
        mean = kept.mean(axis=1)
        kept = kept - mean[:, None]
        deviation = np.sqrt(np.einsum("ij,ij->i", kept, kept) / (kept.shape[1] - 1))
        far[rows] = np.abs(price[rows] - mean) > 3 * deviation + granularity + ROUNDING * mean
    return far


def merge(time: np.ndarray, price: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give each distinct time stamp with its median price, total size and number of trades."""
    first = np.flatnonzero(np.r_[True, time[1:] != time[:-1]][: len(time)])
    count = np.diff(first, append=len(time))
    tied = np.repeat(count > 1, count)
    ranked = price.copy()
    ranked[tied] = price[tied][np.lexsort((price[tied], time[tied]))]
    median = (ranked[first + (count - 1) // 2] + ranked[first + count // 2]) / 2
    return time[first], median, np.add.reduceat(size, first), count


def tick_returns(log_price: np.ndarray) -> np.ndarray:
    """Returns from trade to trade, after averaging the two prices at each end to damp their noise."""
    return np.diff(np.r_[log_price[:2].mean(), log_price[2:-2], log_price[-2:].mean()])


def bin_returns(log_price: np.ndarray, since_open: np.ndarray) -> np.ndarray:
    """Returns from the first price to the last price at or before each 15-minute mark."""
    mark = -(-since_open // BIN)
    return np.diff(log_price[np.r_[mark[1:] != mark[:-1], True]], prepend=log_price[0])


def parzen_bandwidth(ticks: np.ndarray, bins: np.ndarray) -> float:
    """The bandwidth H of Cipollini, Engle and Gallo, from tick and 15-minute returns. Not rounded."""
    n = len(ticks)
    noise_to_signal = (ticks @ ticks) / (2 * n) / (bins @ bins)
    return float(3.51 * n**0.6 * noise_to_signal**0.4)


def realized_kernel(ticks: np.ndarray, bandwidth: float) -> float:
    """The sum of k(h / H) γ_h over |h| ≤ H, where k is the Parzen kernel."""
    u = np.arange(min(math.ceil(bandwidth), len(ticks))) / bandwidth
    weights = np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)
    weights[1:] *= 2  # lags h and −h
    return float(ticks @ np.convolve(ticks, weights)[: len(ticks)])
