"""Where the component mean keeps its parameters and data.

Its part of the flat vector holds the fields of `Places` in their order. `counts` holds the number of
components, whether there is leverage, and the numbers of the user's regressors and of calendar terms. Then
comes the row of `exog` with the rate of the day's mean, or `NOWHERE` if the first component is not that. It
ends with each series' partner: the market series that it follows, or else itself. `constants`, and the
derived data, are groups of one entry or row for each series.
"""

from typing import NamedTuple

from vmem_bayes.kernels.arrays import Structure
from vmem_bayes.kernels.jit import step

COMPONENTS, HAS_LEVERAGE, REGRESSORS, CALENDAR_TERMS, DAY_RATE, PARTNERS = range(6)
"""In `counts`."""
CENTRE, MEAN_DOWN, MEAN_UP = range(3)
"""In `constants`: c, and the means of u⁻ and of u⁺."""
LOGS, PRESENT, DOWN, UP = range(4)
"""In the derived data: ln x − c, whether x is positive, and u⁻ and u⁺ less their means.

Unknown ones are 0.
"""


class Places(NamedTuple):
    """Where each array of parameters begins."""

    omega: int
    loading: int
    """A, by component, equation and regressor."""
    decay: int
    """λ, by component and series."""
    initial: int
    down: int
    up: int
    rho: int
    delta: int
    calendar: int


@step
def places(st: Structure) -> Places:
    k = st.n_series
    decay = k + st.counts[COMPONENTS] * k * k
    initial = decay + st.counts[COMPONENTS] * k
    down = initial + k
    each = k if st.counts[HAS_LEVERAGE] else 0
    delta = down + 3 * each
    return Places(
        0, k, decay, initial, down, down + each, down + 2 * each, delta, delta + k * st.counts[REGRESSORS]
    )


@step
def effect_place(at: Places, st: Structure, series: int, regressor: int) -> int:
    """Where a series' coefficient on a row of `exog` is. The user's regressors come before the calendar's."""
    own = st.counts[REGRESSORS]
    if regressor < own:
        return at.delta + series * own + regressor
    return at.calendar + series * st.counts[CALENDAR_TERMS] + regressor - own


@step
def constant(st: Structure, which: int, series: int) -> float:
    return st.constants[which * st.n_series + series]
