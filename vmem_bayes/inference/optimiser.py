"""Climb a function that is −inf outside a region.

SciPy's line searches give up or report success when a step lands on −inf, and the maximum here is often one
short step from it. This BFGS only halves the step, starts from a statistical guess of the curvature, and
ends with Newton steps whose Hessian also judges convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
Hessian = Callable[[np.ndarray], np.ndarray]

MAX_ITERATIONS = 2000
_LONGEST_STEP = 1.0
_SMALLEST_GAIN = 1e-7


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    value: float
    converged: bool
    on_wall: bool = False
    """Whether it lies at the edge of the region, with the gradient pointing out."""
    inverse: np.ndarray | None = None
    """What BFGS learnt of minus the inverse Hessian."""


def jacobian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Central differences along a first axis, one-sided where the function is not finite on one side."""
    result = None
    for j, size in enumerate(steps):
        move = np.zeros(len(x))
        move[j] = size
        above = function(x + move)
        below = function(x - move)
        width = 2 * size
        if not np.isfinite(above).all():
            above = function(x)
            width = size
        if not np.isfinite(below).all():
            below = function(x)
            width = size
        result = np.empty((len(x), *above.shape)) if result is None else result
        result[j] = (above - below) / width
    return np.empty((0, 0)) if result is None else result


def gradient_of(function: Function) -> Callable[[np.ndarray], np.ndarray]:
    """It is NaN outside the region."""

    def gradient(point: np.ndarray) -> np.ndarray:
        value, slope = function(point)
        return slope if np.isfinite(value) else np.full(len(point), np.nan)

    return gradient


def hessian(function: Function, x: np.ndarray, steps: np.ndarray | None = None) -> np.ndarray:
    """From differences of the exact gradient."""
    result = jacobian(gradient_of(function), x, np.full(len(x), 1e-6) if steps is None else steps)
    return (result + result.T) / 2


def bfgs(function: Function, x: np.ndarray, curvature: np.ndarray, inverse: np.ndarray | None = None) -> Peak:
    """BFGS from `x`, until no gain is predicted.

    `curvature` guesses minus the Hessian. An earlier run's `inverse` is tried before it.
    """
    value, gradient = function(x)
    first = np.linalg.inv(curvature)
    inverse = first if inverse is None else inverse
    for _ in range(MAX_ITERATIONS):
        direction = inverse @ gradient
        gain = direction @ gradient
        if 0 <= gain < _SMALLEST_GAIN:
            return Peak(x, value, True, inverse=inverse)
        size = min(1.0, _LONGEST_STEP / np.abs(direction).max())
        for _ in range(30):
            new_value, new_gradient = function(x + size * direction)
            if new_value > value + 1e-4 * size * abs(gain):
                break
            size /= 2
        else:
            if inverse is first:
                break
            inverse = first
            continue
        move = size * direction
        change = gradient - new_gradient
        x = x + move
        value = new_value
        gradient = new_gradient
        if (bend := move @ change) > 0:
            image = inverse @ change
            partner = (move * (1 + change @ image / bend) / 2 - image) / bend
            update = np.column_stack([move, partner]) @ np.vstack([partner, move])
            update += inverse
            inverse = update
    return Peak(x, value, False)


def newton(function: Function, peak: Peak, hessian_at: Hessian | None = None) -> Peak:
    """Newton steps to the last digits. The result has converged if it is a maximum with no gain left."""
    x = peak.point
    value, gradient = function(peak.point)
    curvatures, axes = np.linalg.eigh(-(hessian_at(x) if hessian_at else hessian(function, x)))
    floor = 1e-9 * np.abs(curvatures).max(initial=1.0) + 1e-4  # Flatter than this is noise, or a boundary.
    inverse = axes / np.maximum(np.abs(curvatures), floor) @ axes.T
    gain = gradient @ inverse @ gradient
    for _ in range(4):
        if gain < 1e-16:
            break
        new_value, new_gradient = function(x + inverse @ gradient)
        new_gain = new_gradient @ inverse @ new_gradient
        if not (new_value > value - 1e-12 * abs(value) - 1e-9 and new_gain < gain):
            break
        x = x + inverse @ gradient
        value = new_value
        gradient = new_gradient
        gain = new_gain
    return Peak(x, value, bool(gain < 1e-4 and (curvatures > -10 * floor).all()))


def restricted(function: Function, x: np.ndarray, free: np.ndarray) -> Function:
    """`function` as a function of the `free` coordinates, with the others as in `x`."""
    if free.all():
        return function

    def part(values: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(replaced(x, free, values))
        return value, gradient[free]

    return part


def replaced(x: np.ndarray, where: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = x.copy()
    result[where] = values
    return result
