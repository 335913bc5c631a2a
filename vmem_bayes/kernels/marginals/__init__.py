"""Unit-mean distributions for ε, written in y = ln ε.

A marginal is a module with two steps:

`log_density(y, eps, shape, out)`
    fills row 0 of `out` with the log density of ln ε, row 1 with its derivative in y, and one more row
    with its derivative in each shape;
`log_tail(y, shape, out)`
    fills `out` in the same order for the log of either tail, and returns whether it chose the upper one.

Normal scores, quantiles and random draws follow from these.
"""

import importlib
import math

import numpy as np

from vmem_bayes.kernels.arrays import ZERO_SLOT, Array
from vmem_bayes.kernels.compiler import leaf, switch
from vmem_bayes.kernels.numerics.chebyshev import tabulated
from vmem_bayes.kernels.numerics.special import LOG_ROOT_2PI, normal_quantile
from vmem_bayes.parts.families import MARGINALS

_MODULES = [importlib.import_module(f"{__name__}.{entry.module}") for entry in MARGINALS.values()]
N_SHAPES = np.array([len(entry.shapes) for entry in MARGINALS.values()])
_BOUNDS = np.zeros((len(MARGINALS), ZERO_SLOT, 2))
for _code, _entry in enumerate(MARGINALS.values()):
    _BOUNDS[_code, : len(_entry.shapes)] = [(shape.lower, shape.upper) for shape in _entry.shapes]

log_density = switch([module.log_density for module in _MODULES])
_log_tail = switch([module.log_tail for module in _MODULES])


@leaf
def is_valid(code: int, shape: Array) -> bool:
    """Whether the shapes define a distribution."""
    valid = 0.0 <= shape[ZERO_SLOT] < 1.0
    for s in range(N_SHAPES[code]):
        valid = valid and _BOUNDS[code, s, 0] < shape[s] < _BOUNDS[code, s, 1]
    return valid


@leaf
def _normal_score(y: float, code: int, shape: Array, out: Array) -> None:
    """z = Φ⁻¹(F(e^y)), then its derivatives in y and in each shape."""
    sign = -1.0 if _log_tail(code, y, shape, out) else 1.0
    z = normal_quantile(out[0])
    # The ratio of tail to density. Far out, their logs are too large to subtract.
    mills = math.exp(out[0] + 0.5 * z * z + LOG_ROOT_2PI) if z > -300.0 else -1.0 / (z + 1.0 / z)
    out[0] = sign * z
    for k in range(1, 2 + N_SHAPES[code]):
        out[k] *= sign * mills


@leaf
def _log_quantile(z: float, code: int, shape: Array, out: Array) -> None:
    """The y whose normal score is z, by Newton's method inside a shrinking bracket."""
    y, low, high = 0.0, -math.inf, math.inf
    for _ in range(200):
        _normal_score(y, code, shape, out)
        gap = z - out[0]
        if gap > 0.0:
            low = y
        else:
            high = y
        reach = 1.0 + abs(y)
        move = max(-reach, min(reach, gap / out[1]))
        if abs(gap) < 1e-8:
            y += move
            break
        y = y + move if low < y + move < high else 0.5 * (max(low, y - reach) + min(high, y + reach))
    out[0] = y


normal_scores = tabulated(_normal_score)
log_quantiles = tabulated(_log_quantile)
