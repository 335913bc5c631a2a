"""Climb a function that is −inf outside a region.

SciPy's line searches give up or report success when a step lands on −inf, and the maximum here is often one
short step from it. This BFGS only halves the step, starts from a statistical guess of the curvature, and
ends with Newton steps whose Hessian also judges convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, cho_solve, lapack

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
Hessian = Callable[[np.ndarray], np.ndarray]
Differences = Callable[[Callable[[np.ndarray], np.ndarray], np.ndarray, np.ndarray], np.ndarray]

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
    """What BFGS learnt of minus the inverse Hessian, in the upper triangle."""
    curvature: np.ndarray | None = None
    """Minus the Hessian, if Newton steps found it."""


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


def forward_jacobian(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """As `jacobian`, with half the work and an error of the order of the steps."""
    at_x = function(x)
    result = np.array([function(moved) for moved in x + np.diag(steps)])
    result -= at_x
    result /= steps[:, None]
    return result if np.isfinite(result.sum()) else jacobian(function, x, steps)


def gradient_of(function: Function) -> Callable[[np.ndarray], np.ndarray]:
    """It is NaN outside the region."""

    def gradient(point: np.ndarray) -> np.ndarray:
        value, slope = function(point)
        return slope if np.isfinite(value) else np.full(len(point), np.nan)

    return gradient


def hessian(
    function: Function, x: np.ndarray, steps: np.ndarray | None = None, differences: Differences = jacobian
) -> np.ndarray:
    """From differences of the exact gradient."""
    result = differences(gradient_of(function), x, np.full(len(x), 1e-6) if steps is None else steps)
    return (result + result.T) / 2


def _upper_inverse(symmetric: np.ndarray) -> np.ndarray:
    """The upper triangle of the inverse. Cholesky's factor gives it with a third of the work."""
    factor, failed = lapack.dpotrf(symmetric.T)
    return np.linalg.inv(symmetric) if failed else lapack.dpotri(factor, overwrite_c=True)[0]


def bfgs(function: Function, x: np.ndarray, curvature: np.ndarray, inverse: np.ndarray | None = None) -> Peak:
    """BFGS from `x`, until no gain is predicted.

    `curvature` guesses minus the Hessian. An earlier run's `inverse` is tried before it.
    """
    value, gradient = function(x)
    if not len(x):
        return Peak(x, value, True)
    first = _upper_inverse(curvature)
    has_learnt = inverse is not None
    inverse = np.array(first if inverse is None else inverse, order="F")
    for _ in range(MAX_ITERATIONS):
        direction = blas.dsymv(1.0, inverse, gradient)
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
            if not has_learnt:
                break
            inverse = np.array(first, order="F")
            has_learnt = False
            continue
        move = size * direction
        change = gradient - new_gradient
        x = x + move
        value = new_value
        gradient = new_gradient
        if (bend := move @ change) > 0:
            image = blas.dsymv(1.0, inverse, change)
            partner = (move * (1 + change @ image / bend) / 2 - image) / bend
            inverse = blas.dsyr2(1.0, move, partner, a=inverse, overwrite_a=True)
            has_learnt = True
    return Peak(x, value, False)


def one_norm(matrix: np.ndarray) -> float:
    """The largest sum of a column's absolute values, without the copy of the matrix that NumPy makes."""
    return float(lapack.dlange("I", matrix.T))


def _flattest(largest: float) -> float:
    """Less curvature than this is noise, or a boundary."""
    return 1e-9 * max(largest, 1.0) + 1e-4


def _newton_step(curvature: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], bool]:
    """The function from a gradient to a step uphill, and whether the curvature is that of a maximum."""
    factor, failed = lapack.dpotrf(curvature.T)
    if curvature.size and not failed:  # With thousands of parameters, this saves the minute that eigh takes.
        norm = one_norm(curvature)
        least_curvature = lapack.dpocon(factor, norm)[0] * norm
        if least_curvature > _flattest(norm):
            return partial(cho_solve, (factor, False), check_finite=False), True
    sizes, axes = np.linalg.eigh(curvature)
    floor = _flattest(np.abs(sizes).max(initial=0.0))
    inverse = axes / np.maximum(np.abs(sizes), floor) @ axes.T
    return inverse.dot, bool((sizes > -10 * floor).all())


def newton(function: Function, peak: Peak, hessian_at: Hessian | None = None) -> Peak:
    """Newton steps to the last digits. The result has converged if it is a maximum with no gain left."""
    x = peak.point
    value, gradient = function(peak.point)
    curvature = -(hessian_at(x) if hessian_at else hessian(function, x))
    step_for, is_maximum = _newton_step(curvature)
    step = step_for(gradient)
    gain = gradient @ step
    for _ in range(4):
        if gain < 1e-16:
            break
        new_value, new_gradient = function(x + step)
        new_step = step_for(new_gradient)
        new_gain = new_gradient @ new_step
        if not (new_value > value - 1e-12 * abs(value) - 1e-9 and new_gain < gain):
            break
        x = x + step
        value = new_value
        step = new_step
        gain = new_gain
    return Peak(x, value, bool(gain < 1e-4 and is_maximum), curvature=curvature)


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
