"""Copulas, as functions of the normal scores z = Φ⁻¹(u), which run by series and row.

A copula is a module with two functions, which are called here with its code first. `parameters` is its part
of the flat vector.

`log_density(z, absent, parameters, weights, pointwise, gradient) -> dz`
    adds each row's log density to `pointwise` and the weighted gradient in the parameters to `gradient`, and
    returns the weighted gradient in z, which may take the place of z. Where `is_absent`, a series is left out
    of a row and its z is 0;
`draw(rng, parameters, k, n) -> z`
    returns n draws for k series.

`elliptical` makes both from the generator of an elliptical distribution.
"""

import numpy as np

from vmem_bayes.kernels.arrays import BITS, GENERATOR, INTEGER, MATRIX, VECTOR, Array, switches
from vmem_bayes.kernels.jit import step
from vmem_bayes.parts.copulas import COPULAS

_SERIES_PER_WORD = 63

_switch = switches("copula", COPULAS)
log_density = _switch("log_density", MATRIX, MATRIX, BITS, VECTOR, VECTOR, VECTOR, VECTOR)
draw = _switch("draw", MATRIX, GENERATOR, VECTOR, INTEGER, INTEGER)


@step
def nothing_absent(k: int, n: int) -> Array:
    """A bit for each series in each row, by row and word."""
    return np.zeros((n, (k - 1) // _SERIES_PER_WORD + 1), np.int64)


@step
def mark_absent(x: Array, series: int, absent: Array) -> None:
    """Set the series' bit in the rows where it is zero or missing."""
    word = series // _SERIES_PER_WORD
    bit = 1 << series % _SERIES_PER_WORD
    for t in range(x.size):
        if not x[t] > 0.0:
            absent[t, word] |= bit


@step
def is_absent(absent: Array, series: int, t: int) -> bool:
    return absent[t, series // _SERIES_PER_WORD] & (1 << series % _SERIES_PER_WORD) != 0
