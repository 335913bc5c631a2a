"""The arithmetic of a VWAP schedule. An order tracks the VWAP if it holds its share of every bar's volume."""

import numpy as np

_VARIANCE_POWER = 2
"""The variance of the price's moves is taken to rise with this power of the volume."""
_LARGEST_WEIGHT = 0.99
"""As a quantile of the paths' weights, so that no single path decides."""


def _progress(paths: np.ndarray, so_far: np.ndarray | float) -> np.ndarray:
    done = np.asarray(so_far)[..., None, None] + paths.cumsum(axis=-1)
    total = done[..., -1:]
    even = np.broadcast_to(np.arange(1, paths.shape[-1] + 1) / paths.shape[-1], done.shape)
    return np.divide(done, total, out=even.copy(), where=total > 0)


def expected_progress(paths: np.ndarray) -> np.ndarray:
    """The expected share of the volume that is done after each step. `paths` end in path and step."""
    return _progress(paths, 0.0).mean(axis=-2)


def tracking_targets(paths: np.ndarray, so_far: np.ndarray | float) -> np.ndarray:
    """The share of an order to have done after each step, so as to stay closest to the VWAP.

    The order's miss is the sum over the steps of its gap from the market's progress, times the price's next
    move. Prices move most on the paths where much volume is still to come, so those count for more, and the
    order runs a little behind the expected progress.
    """
    later = paths.sum(axis=-1, keepdims=True) - paths.cumsum(axis=-1)
    largest = np.quantile(later, _LARGEST_WEIGHT, axis=-2, keepdims=True)
    sizes = np.divide(np.clip(later, 0, largest), largest, out=np.ones(later.shape), where=largest > 0)
    weights = sizes**_VARIANCE_POWER
    return (weights * _progress(paths, so_far)).sum(axis=-2) / weights.sum(axis=-2)


def quantities(targets: np.ndarray, done: float, caps: np.ndarray) -> np.ndarray:
    """What to trade in each step to follow the cumulative `targets`, whose last is the order.

    It never trades back, keeps within the `caps`, and runs ahead where later caps would leave the order
    short.
    """
    later_caps = np.append(np.cumsum(caps[:0:-1])[::-1], 0.0)
    needed = np.maximum(targets, targets[-1] - later_caps)
    planned = np.empty(len(targets))
    for step, (target, cap) in enumerate(zip(needed, caps, strict=True)):
        planned[step] = np.clip(target - done, 0.0, cap)
        done += planned[step]
    return planned
