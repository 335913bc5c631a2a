"""Loops that vectorise, with a logarithm and an exponential that let them.

A call to the C library's `log` or `exp` keeps a loop scalar and would take half the likelihood's time.
Both functions here are good to about one unit in the last place.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.compiler import finite_leaf, inlined_step, leaf

# ln 2 in two parts. The first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_FRACTION_BITS = 2**52 - 1
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ATANH_SERIES = tuple(2.0 / n for n in range(21, 1, -2))
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(13, -1, -1))


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


@inlined_step
def polynomial(c: tuple[float, ...], x: float) -> float:
    """An even number of coefficients, highest first, as two chains that the processor runs side by side."""
    odd, even, square = c[0], c[1], x * x
    for n in range(2, len(c), 2):
        odd, even = odd * square + c[n], even * square + c[n + 1]
    return odd * x + even


@inlined_step
def log(x: float) -> float:
    """ln x for a positive normal number, from x = 2^k m with m between √½ and √2."""
    bits = _reinterpret(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    m = _reinterpret((bits & _FRACTION_BITS) + _ROOT_HALF_BITS)
    power = _reinterpret((bits >> 52 & 0x7FF) + _ROUNDER_BITS) - (_ROUNDER + 1023.0)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    series = polynomial(_ATANH_SERIES, s2)
    return power * _LN2_HIGH + (2.0 * s + (s * s2 * series + power * _LN2_LOW))


@inlined_step
def exp(x: float) -> float:
    """e^x, from x = k ln 2 + r. It is 0 below −708 and infinite above 709."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    power = shifted - _ROUNDER
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    value = polynomial(_EXP_SERIES, r) * _reinterpret((_reinterpret(shifted) + 1023) << 52)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inlined_step
def is_finite(x: float) -> bool:
    """Numba's `math.isfinite` tests x − x, which reordering turns into 0."""
    return abs(x) < math.inf


@leaf
def total(a: Array) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t]
    return result


@leaf
def dot(a: Array, b: Array) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t] * b[t]
    return result


@leaf
def add_scaled(target: Array, factor: float, a: Array) -> None:
    """target += factor · a"""
    for t in range(target.size):
        target[t] += factor * a[t]


@leaf
def add_rows(target: Array, factors: Array, rows: Array, first: int) -> None:
    """target += factors @ rows[:, first:], three rows to a pass, and none for factors that are 0."""
    last = len(rows) - 1
    for i in range(0, len(rows), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        a, b, c = factors[i], factors[j] * (j > i), factors[k] * (k > j)
        x, y, z = rows[i, first:], rows[j, first:], rows[k, first:]
        if (a != 0.0) + (b != 0.0) + (c != 0.0) > 1:
            for t in range(target.size):
                target[t] += a * x[t] + b * y[t] + c * z[t]
        elif a + b + c != 0.0:
            add_scaled(target, a + b + c, x if a != 0.0 else y if b != 0.0 else z)


@leaf
def dot_rows(a: Array, rows: Array, first: int, wanted: Array, out: Array) -> None:
    """out = rows[:, first:] @ a where `wanted`, three rows to a pass."""
    last = len(rows) - 1
    for i in range(0, len(rows), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        if j > i and wanted[i] and wanted[j] and wanted[k]:
            x, y, z = rows[i, first:], rows[j, first:], rows[k, first:]
            ax = ay = az = 0.0
            for t in range(a.size):
                ax, ay, az = ax + a[t] * x[t], ay + a[t] * y[t], az + a[t] * z[t]
            out[i], out[j], out[k] = ax, ay, az
        else:
            for row in range(i, k + 1):
                if wanted[row]:
                    out[row] = dot(a, rows[row, first:])


@leaf
def fill(target: Array, value: float) -> None:
    for t in range(target.size):
        target[t] = value


@leaf
def copy(target: Array, a: Array) -> None:
    for t in range(target.size):
        target[t] = a[t]


@finite_leaf
def extent(a: Array) -> tuple[float, float]:
    """The least and greatest of finite numbers."""
    low = high = a[0]
    for t in range(a.size):
        low = a[t] if a[t] < low else low
        high = a[t] if a[t] > high else high
    return low, high
