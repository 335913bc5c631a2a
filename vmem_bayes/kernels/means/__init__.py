"""Conditional means. Each is a module with the functions below, which are called here with its code first.

The filter, and its adjoint for the gradient:

`derive(x, drivers, st) -> derived`
    prepares whatever depends on the data alone. `drivers` hold what each row's return says, by row and
    series, with NaN where it is unknown.
`filter(flat, st, data) -> work`
    returns a matrix whose first rows are μ. Any further rows are kept for the adjoint.
`adjoint(flat, st, data, work, d_mu, gradient)`
    turns a gradient in μ, which it may overwrite, into one in the flat vector, and adds that to `gradient`.

One step forward. A *state* is a vector that begins with the next row's μ and holds all that later ones need:

`states(flat, st, data, origins) -> states`
    returns the state after each number of rows in `origins`.
`advance(flat, st, states, x, drivers, exog, following)`
    writes to `following` the states after a row turns out to be `x`. `exog` holds the next row's regressors.
    All five have a column for each path, so that its loops vectorise over the paths. It allocates nothing.

The functions in `defaults` are optional.
"""

from numba import types

from vmem_bayes.kernels.arrays import (
    INTEGER,
    INTEGERS,
    KERNEL_DATA,
    MATRIX,
    NUMBER,
    STRUCTURE,
    VECTOR,
    switches,
)
from vmem_bayes.kernels.means import defaults
from vmem_bayes.parts.means import MEANS

_switch = switches("mean", MEANS, defaults)
_MODEL = (VECTOR, STRUCTURE)

derive = _switch("derive", MATRIX, MATRIX, MATRIX, STRUCTURE)
filter = _switch("filter", MATRIX, *_MODEL, KERNEL_DATA)
adjoint = _switch("adjoint", types.void, *_MODEL, KERNEL_DATA, MATRIX, MATRIX, VECTOR)
states = _switch("states", MATRIX, *_MODEL, KERNEL_DATA, INTEGERS)
advance = _switch("advance", types.void, *_MODEL, MATRIX, MATRIX, MATRIX, MATRIX, MATRIX)

run_in_start = _switch("run_in_start", INTEGER, *_MODEL, KERNEL_DATA, INTEGER)
is_admissible = _switch("is_admissible", types.boolean, *_MODEL)
log_prior = _switch("log_prior", NUMBER, *_MODEL, VECTOR, VECTOR)
complete = _switch("complete", types.void, *_MODEL)
pull_back_complete = _switch("pull_back_complete", types.void, *_MODEL, VECTOR)
constrain = _switch("constrain", NUMBER, *_MODEL, VECTOR)
pull_back_constrain = _switch("pull_back_constrain", types.void, *_MODEL, VECTOR, NUMBER, VECTOR)
unconstrain = _switch("unconstrain", types.void, *_MODEL, VECTOR)
