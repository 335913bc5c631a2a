"""Unit-mean distributions for ε, written in y = ln ε.

A marginal is a module with three functions, which are called here with its code first. Each fills `out` in
the same order: a value, its derivative in y, and its derivative in each shape.

`log_density(y, eps, shape, out)`
    the log density of ln ε, with a column for each point;
`log_tail(y, shape, out) -> upper`
    the log of either tail at one point. It returns whether it chose the upper one;
`mean_log(shape, out)`
    E ln ε.

The functions in `defaults` are optional. Normal scores, quantiles and random draws follow from these.
"""

import numpy as np
from numba import types

from vmem_bayes.kernels.arrays import MATRIX, NUMBER, VECTOR, Array, switches
from vmem_bayes.kernels.jit import math, step, subkernel
from vmem_bayes.kernels.marginals import defaults
from vmem_bayes.kernels.numerics.chebyshev import interpolated
from vmem_bayes.kernels.numerics.elementary import copy, fill
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_quantile
from vmem_bayes.parts.marginals import MARGINALS, MOST_SHAPES, SHAPE_SLOTS

VALUE, SLOPE, FIRST_SHAPE = range(3)
MOST_TERMS = FIRST_SHAPE + MOST_SHAPES
BEND_CENTRE, BEND_WIDTH, PREPARED = range(SHAPE_SLOTS, SHAPE_SLOTS + 3)
_PREPARED_SLOTS = PREPARED + 12
_FAR_TAIL = -300.0

_switch = switches("marginal", MARGINALS, defaults)
log_density = _switch("log_density", types.void, VECTOR, VECTOR, VECTOR, MATRIX)
log_tail = _switch("log_tail", types.boolean, NUMBER, VECTOR, VECTOR)
mean_log = _switch("mean_log", types.void, VECTOR, VECTOR)
has_mean = _switch("has_mean", types.boolean, VECTOR)
_prepare = _switch("prepare", types.void, VECTOR)


@step
def _prepared(code: int, shape: Array) -> Array:
    """The shapes as `log_tail` takes them."""
    prepared = np.zeros(_PREPARED_SLOTS)
    copy(prepared[:SHAPE_SLOTS], shape)
    _prepare(code, prepared)
    return prepared


@step
def _normal_score(y: float, code: int, shape: Array, out: Array) -> None:
    """z = Φ⁻¹(F(e^y)), then its derivatives in y and in each shape."""
    fill(out, 0.0)
    sign = -1.0 if log_tail(code, y, shape, out) else 1.0
    z = normal_quantile(out[VALUE])
    # The ratio of tail to density. Far out, their logs are too large to subtract.
    mills = math.exp(out[VALUE] + 0.5 * z * z + LOG_ROOT_2PI) if z > _FAR_TAIL else -1.0 / (z + 1.0 / z)
    out[VALUE] = sign * z
    for term in range(SLOPE, MOST_TERMS):
        out[term] *= sign * mills


@step
def _log_quantile(z: float, code: int, shape: Array, out: Array) -> None:
    """The y whose normal score is z, by Newton's method inside a shrinking bracket."""
    y = 0.0
    low = -math.inf
    high = math.inf
    for _ in range(200):
        _normal_score(y, code, shape, out)
        gap = z - out[VALUE]
        if gap > 0.0:
            low = y
        else:
            high = y
        reach = 1.0 + abs(y)
        move = max(-reach, min(reach, gap / out[SLOPE]))
        if abs(gap) < 1e-8:
            y += move
            break
        if low < y + move < high:
            y += move
        else:
            y = 0.5 * (max(low, y - reach) + min(high, y + reach))
    out[VALUE] = y


@step
def _straightened_score(s: float, code: int, shape: Array, out: Array) -> None:
    """`_normal_score` at the y that `normal_scores` maps to s."""
    y = s
    if shape[BEND_WIDTH] > 0.0:
        y = shape[BEND_CENTRE] + shape[BEND_WIDTH] * 2.0 * s / ((1.0 - s) * (1.0 + s))
    _normal_score(y, code, shape, out)


_straightened_scores = interpolated(_straightened_score)
_log_quantiles = interpolated(_log_quantile)


@subkernel
def normal_scores(y: Array, code: int, shape: Array, z: Array, derivatives: Array) -> None:
    """Fill in z at each y, and as many of its derivatives as there are rows for.

    A bend would take a long polynomial in y. In s = tanh(½ asinh u), with u the distance from the bend over
    its width, it takes a short one.
    """
    prepared = _prepared(code, shape)
    s = y
    if prepared[BEND_WIDTH] > 0.0:
        s = np.empty(y.size)
        centre = prepared[BEND_CENTRE]
        scale = 1.0 / prepared[BEND_WIDTH]
        for t in range(y.size):
            u = (y[t] - centre) * scale
            s[t] = u / (1.0 + math.sqrt(1.0 + u * u))
    _straightened_scores(s, code, prepared, z, derivatives)


@step
def log_quantiles(z: Array, code: int, shape: Array, y: Array) -> None:
    """The y that has each normal score z."""
    _log_quantiles(z, code, _prepared(code, shape), y, np.empty((0, z.size)))
