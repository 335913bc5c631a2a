"""What a mean, a marginal and a copula must provide.

Each part has two halves: the declaration that is described here, and the compiled mathematics in the module
that its `kernels` names. The functions of that module are listed in `kernels.means`, `kernels.marginals` and
`kernels.copulas`. A mean that inherits from `Mean` gets the optional members as they are written here.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from vmem_bayes.data.events.terms import EventDays
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.signs import sign_variable
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.errors import SpecError
from vmem_bayes.parts.blocks import At, Block, Parameter
from vmem_bayes.parts.priors import Prior

Arrays = dict[str, Any]
"""Blocks' values by name. They may have leading axes, over draws."""
_FEWEST_ROWS = 10


class Marginal(Protocol):
    """A distribution with mean 1 for one series' innovation."""

    @property
    def kernels(self) -> str: ...

    @property
    def shapes(self) -> Sequence[Parameter]:
        """Up to four. Each one's `group` is its name."""

    @property
    def zeros(self) -> bool:
        """Whether a point mass at zero is added."""


class EllipticalForm(NamedTuple):
    """An elliptical copula at given normal scores z."""

    q: np.ndarray
    """The quantiles."""
    dq_dz: np.ndarray
    generator: Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
    """From q′R⁻¹q and the number of series, to the first and second derivatives of the generator's log.

    The second is never negative for a mixture of Normals.
    """


class JointCoordinates(NamedTuple):
    """How a mean's kernels turn coordinates into parameters, beyond each parameter's own bounds."""

    tuning: np.ndarray
    """The numbers that its kernels' `constrain` takes."""
    entries: Collection[tuple[str, At]] = ()
    """The entries that it transforms besides those of a "joint" block, by block and place."""
    upper: Mapping[tuple[str, At], float] = {}
    """Bounds that stationarity implies for single entries."""


class Copula(Protocol):
    """How the innovations of one row depend on one another."""

    kernels: str
    nested: Sequence[tuple[str, ...]] = ()
    """For each simpler copula that it nests, the groups of parameters that drop out."""

    def blocks(self, names: Sequence[Any]) -> list[Block]:
        """Its parameters for these series, in the order that its kernels read them."""

    def conditional_scores(self, arrays: Arrays, given: np.ndarray, nodes: np.ndarray) -> np.ndarray | None:
        """Optional. By i, j and node, the quantile Φ(node) of series i's normal score when j's is `given[j]`.

        Without it, impulse responses integrate the density.
        """
        return None

    def elliptical_form(self, arrays: Arrays, z: np.ndarray) -> EllipticalForm | None:
        """Optional. Without it all derivatives are found by differences, which is slow with many series."""
        return None


class Mean(Protocol):
    """A form of the conditional mean, bound to a specification and to the data that it is estimated on."""

    kernels: ClassVar[str]
    spec_type: ClassVar[type]
    """The frozen dataclass that specifies it.

    It has `copula` and `marginals`, and fields that JSON can hold.
    """
    spec: Any
    training: ScaledData

    def __init__(self, spec: Any, training: ScaledData) -> None:
        self.spec = spec
        self.training = training

    def blocks(self) -> list[Block]:
        """Its parameters, in the order that its kernels read them."""

    # The rest is optional. First, the specification.

    labels: ClassVar[Mapping[str, Any]] = {}
    """Short names for specifications."""
    takes_gaps: ClassVar[bool] = False
    """Whether its kernels take NaN as a missing value."""
    takes_events: ClassVar[bool] = False
    """Whether its last regressors are the terms of the training data's `events`."""
    has_ridges: ClassVar[bool] = False
    """Whether its posterior can have curved ridges, which the sampler's coordinates straighten."""

    @classmethod
    def resolve(cls, spec: Any, rows: Observations, from_label: bool) -> Any:
        """The specification as it applies to `rows`, or an error that says why it cannot."""
        return spec

    def describe(self) -> str:
        return repr(self.spec)

    def uses_returns(self) -> bool:
        return self.training.rows.sign_kind is not None

    def check_data(self, negative_share: str) -> None:
        """Warn of anything in the data that goes against its assumptions."""

    def fewest_rows(self, per_equation: int) -> int:
        """How many rows it takes, given the most parameters that any one series has."""
        return max(_FEWEST_ROWS, 2 * per_equation + len(self.training.rows.names) + self.memory())

    # What its kernels are given.

    def memory(self) -> int:
        return 1

    def counts(self) -> Sequence[int]:
        return ()

    def constants(self) -> Any:
        return ()

    def drivers(self, history: ScaledData) -> np.ndarray:
        """What each row's return says to it, by row and series, with NaN where that is unknown."""
        return sign_variable(history.rows.moves, history.rows.sign_kind, np.nan)

    def expected_drivers(self) -> np.ndarray | None:
        """By series, the mean that it assumes for future drivers. None if they are as in the sample."""
        return self.training.mean_sign

    def magnified(self, drivers: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """The drivers of returns that are larger by a factor."""
        return drivers

    def event_days(self, history: ScaledData) -> EventDays | None:
        return None

    def regressors(self, history: ScaledData, index: pd.Index | None, exog: np.ndarray) -> np.ndarray:
        """By row, for these dates and these values of the user's regressors."""
        return history.standardised(exog)

    # Between the parameters that are estimated, those that are reported, and those that the kernels hold.

    def derived(self, arrays: Arrays) -> Arrays:
        """The "derived" blocks, in the data's units. It must work on PyTensor's arrays too."""
        return {}

    def to_kernels(self, arrays: Arrays) -> Arrays:
        """What the kernels hold, from the reported blocks, in the data's units.

        It too must work on PyTensor's.
        """
        return arrays

    def from_kernels(self, unit_free: Arrays) -> Arrays:
        """The estimated blocks, from what the kernels hold. Both are unit-free."""
        return unit_free

    def objection(self, unit_free: Arrays) -> str | None:
        """In words, why parameters that a user gives are not admissible."""
        return None

    # Estimation.

    methods: ClassVar[Sequence[str]] = ("ml", "map")
    suits_a_trend: ClassVar[bool] = True
    """Whether dividing out a trend can make it easier to fit."""
    joint_priors: ClassVar[Mapping[str, Prior]] = {}
    """The keys in `priors=`, and the defaults, of the term that joins its parameters."""
    nested: ClassVar[Sequence[tuple[str, ...]]] = ()
    """For each simpler mean that it nests, the groups of parameters that drop out."""
    rugged: ClassVar[str | None] = None
    """The group that gives the likelihood several maxima."""
    false_wall: ClassVar[str | None] = None
    """The wall at which the likelihood has spikes that are no estimates."""
    cross_blocks: ClassVar[Sequence[str] | None] = None
    """The blocks whose entries off the diagonal are all that joins one series' mean to another's, if known.
    """
    lag_blocks: ClassVar[Sequence[str]] = ()
    """The blocks whose free entries cost a test of the residuals' autocorrelation a degree of freedom each.
    """

    def joint_numbers(self, priors: Mapping[str, Prior] | None) -> Sequence[float]:
        """The numbers for its kernels' `log_prior`. None stands for flat priors."""
        return ()

    def learnt_priors(self, given: Collection[str]) -> dict[str, Prior]:
        """Default priors that depend on the sample, by label, but for the keys that are `given`."""
        return {}

    def joint_coordinates(
        self, unbounded: Collection[tuple[str, At]], means_are_free: bool, for_sampling: bool
    ) -> JointCoordinates:
        """`unbounded` are the free entries that no prior restricts. A sampler should meet no wall."""
        return JointCoordinates(np.empty(0))

    def starts(self) -> list[list[Arrays]]:
        """Values to start from in place of its parameters' own.

        Each list is tried if the last has none to use.
        """
        return [[{}]]

    def scattered(self, offsets: Arrays) -> Arrays:
        """The move to make from one maximum in search of another, given moves in the `rugged` group."""
        return offsets

    def walls(self, unit_free: Arrays) -> dict[str, float]:
        """Each edge of its admissible region in words, and the distance to it."""
        return {}

    def barrier(self, unit_free: Arrays) -> tuple[float, Arrays]:
        """A smooth function that falls to −inf at its walls, and its gradient."""
        return 0.0, {}

    def target_influence(self, unit_free: Arrays, x: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """With a "joint" block: uncorrelated terms, by series and row, whose average is the sample mean's
        error.
        """
        raise SpecError("This mean gives no standard errors under targeting. Use targeting=False.")

    # Forecasts.

    linear_in: ClassVar[Literal["levels", "logs"] | None] = None
    """If it is linear in past values or in their logs, the forecast mean needs no simulation."""

    @property
    def ridge_group(self) -> str | None:
        """The bounded parameters along which the posterior bends, and given which it is nearly Normal."""
        return None

    @property
    def varying_rate(self) -> int | None:
        """The position of any regressor that sets how much a row moves the later means."""
        return None

    def total_impact(self, unit_free: Arrays) -> np.ndarray:
        """By equation and regressor, the response of the mean to a lasting change in a series."""
        raise SpecError("This mean defines no persistence. See half_lives().")

    def at_rest(self, unit_free: Arrays) -> Arrays:
        """Parameters whose state before the first row is the long-run state, from which responses set out."""
        return unit_free

    def split(self, unit_free: Arrays, states: np.ndarray) -> tuple[Any, Any]:
        """From each row's state, the slow level and the calendar factor in its μ.

        The rest is the short run.
        """
        return 1.0, 1.0
