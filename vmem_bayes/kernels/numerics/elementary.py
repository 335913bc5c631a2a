"""Loops that vectorise, with a logarithm and an exponential that let them.

A call to the C library's `log` or `exp` keeps a loop scalar and would take half the likelihood's time.
Both functions here are good to about one unit in the last place.
"""

from math import factorial

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import bits_of, from_bits, math, ordered_step, step

# ln 2 in two parts. The first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_FRACTION_WIDTH = 52
_FRACTION_BITS = 2**_FRACTION_WIDTH - 1
_EXPONENT_BITS = 0x7FF
_MAGNITUDE_BITS = 2**63 - 1
_EXPONENT_BIAS = 1023
# Adding this rounds a number to a whole one, which then stands in the last bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ATANH_SERIES = tuple(2.0 / n for n in range(21, 1, -2))
_EXP_SERIES = tuple(1.0 / factorial(n) for n in range(13, -1, -1))


@ordered_step
def polynomial(c: tuple[float, ...], x: float) -> float:
    """Coefficients come highest first. Odd and even powers are two chains that the processor overlaps."""
    odd, even = c[0], c[1]
    square = x * x
    if len(c) % 2 == 1:
        odd, even = c[1], c[0] * square + c[2]
    for n in range(2 + len(c) % 2, len(c), 2):
        odd = odd * square + c[n]
        even = even * square + c[n + 1]
    return odd * x + even


@ordered_step
def log(x: float) -> float:
    """ln x for a positive normal number, from x = 2^k m with m between √½ and √2."""
    bits = bits_of(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    m = from_bits((bits & _FRACTION_BITS) + _ROOT_HALF_BITS)
    exponent_bits = (bits >> _FRACTION_WIDTH) & _EXPONENT_BITS
    power = from_bits(exponent_bits + _ROUNDER_BITS) - (_ROUNDER + _EXPONENT_BIAS)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    series = polynomial(_ATANH_SERIES, s2)
    return power * _LN2_HIGH + (2.0 * s + (s * s2 * series + power * _LN2_LOW))


@ordered_step
def log1p(x: float) -> float:
    """ln(1 + x) for a finite x ≥ 0. The second term makes up for the rounding of the sum."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@ordered_step
def exp(x: float) -> float:
    """e^x, from x = k ln 2 + r. It is 0 below −708 and infinite above 709."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    power = shifted - _ROUNDER
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    two_to_the_power = from_bits((bits_of(shifted) + _EXPONENT_BIAS) << _FRACTION_WIDTH)
    value = polynomial(_EXP_SERIES, r) * two_to_the_power
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@ordered_step
def is_finite(x: float) -> bool:
    """Numba's `math.isfinite` tests x − x, which reordering turns into 0."""
    return abs(x) < math.inf


@ordered_step
def is_missing(x: float) -> bool:
    """Whether x is NaN."""
    return x != x


@step
def all_positive(a: Array) -> bool:
    """Whether every entry is positive and finite. Counting them vectorises, and stopping early would not."""
    count = 0
    for t in range(a.size):
        if (a[t] > 0.0) & (a[t] < math.inf):
            count += 1
    return count == a.size


@step
def total(a: Array) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t]
    return result


@step
def dot(a: Array, b: Array) -> float:
    result = 0.0
    for t in range(a.size):
        result += a[t] * b[t]
    return result


@step
def add_scaled(target: Array, factor: float, a: Array) -> None:
    """target += factor · a"""
    for t in range(target.size):
        target[t] += factor * a[t]


@step
def add_rows(target: Array, factors: Array, rows: Array) -> None:
    """target += factors @ rows, over the length of `target`.

    Three rows share a pass if none has a factor of 0.
    """
    i = 0
    while i < len(rows):
        if i + 2 < len(rows) and factors[i] != 0.0 and factors[i + 1] != 0.0 and factors[i + 2] != 0.0:
            a, b, c = factors[i], factors[i + 1], factors[i + 2]
            x, y, z = rows[i], rows[i + 1], rows[i + 2]
            for t in range(target.size):
                target[t] += a * x[t] + b * y[t] + c * z[t]
            i += 3
        else:
            if factors[i] != 0.0:
                add_scaled(target, factors[i], rows[i])
            i += 1


@step
def dot_rows(a: Array, rows: Array, wanted: Array, out: Array) -> None:
    """out += rows @ a where `wanted`, over the length of `a`. Three rows share a pass if all are wanted."""
    i = 0
    while i < len(rows):
        if i + 2 < len(rows) and wanted[i] and wanted[i + 1] and wanted[i + 2]:
            x, y, z = rows[i], rows[i + 1], rows[i + 2]
            with_x = with_y = with_z = 0.0
            for t in range(a.size):
                with_x += a[t] * x[t]
                with_y += a[t] * y[t]
                with_z += a[t] * z[t]
            out[i] += with_x
            out[i + 1] += with_y
            out[i + 2] += with_z
            i += 3
        else:
            if wanted[i]:
                out[i] += dot(a, rows[i])
            i += 1


@step
def fill(target: Array, value: float) -> None:
    for t in range(target.size):
        target[t] = value


@step
def copy(target: Array, a: Array) -> None:
    for t in range(target.size):
        target[t] = a[t]


@ordered_step
def _in_order(bits: int) -> int:
    """A number's bits as an integer that sorts as the number does, and back again."""
    return bits ^ _MAGNITUDE_BITS if bits < 0 else bits


@step
def extent(a: Array) -> tuple[float, float]:
    """The least and the greatest. The search vectorises among integers, and does not among floats."""
    low = high = _in_order(bits_of(a[0]))
    for t in range(a.size):
        key = _in_order(bits_of(a[t]))
        low = min(low, key)
        high = max(high, key)
    return from_bits(_in_order(low)), from_bits(_in_order(high))
