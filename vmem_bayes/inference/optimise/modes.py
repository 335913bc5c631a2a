"""Maximum likelihood and the posterior mode: the highest of a likelihood's maxima.

A model is reached through those that it nests: first with targeted means and without the parameters that make
its likelihood rugged, then with each of these freed in turn. Maxima are many where one lies on a wall, so
there the search also starts from the estimate of every other nested model, and from the posterior mode.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.optimise.ascent import Ascent
from vmem_bayes.inference.optimise.boundary import nearby_walls
from vmem_bayes.inference.optimise.guesses import Guess
from vmem_bayes.inference.optimise.optimiser import Function, Hessian, Peak, bfgs, newton
from vmem_bayes.inference.optimise.starts import information, plain_starts, scattered_starts, within_bounds
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.priors import Prior
from vmem_bayes.support.threads import one_blas_thread

_TIE = 1e-3
"""Among maxima this close, one that has converged is preferred."""


@dataclass(frozen=True)
class Solution:
    theta: np.ndarray
    converged: bool
    on_wall: bool = False


def _highest(peaks: Iterable[Peak]) -> Peak:
    return max(peaks, key=lambda peak: peak.value + (_TIE if peak.converged else 0.0))


def _is_doubtful(peak: Peak) -> bool:
    return peak.on_wall or not peak.converged


class _Search:
    """The maxima of one objective, over the `free` coordinates and under restrictions on them."""

    def __init__(self, objective: Objective, function: Function, free: np.ndarray) -> None:
        self._objective = objective
        self._function = function
        self._free = free
        self._groups = objective.groups
        self._starts = plain_starts(objective)
        self._curvature = information(objective, self._starts[0])
        self._found: dict[frozenset[str], Peak] = {}
        # A mean asks for several starts where it may have several maxima.
        self.met_doubt = len(self._starts) > 1

    def ascent(self, removed: frozenset[str]) -> Ascent:
        return Ascent(self._objective, self._function, self._free & ~np.isin(self._groups, list(removed)))

    def maximum(self, removed: frozenset[str]) -> Peak:
        """With the groups `removed` at the values that remove them from the model."""
        if removed not in self._found:
            self._found[removed] = self._search(removed)
        return self._found[removed]

    def _search(self, removed: frozenset[str]) -> Peak:
        ascent = self.ascent(removed)
        layout = self._objective.layout
        present = frozenset(self._groups[self._free].tolist())

        def without(groups: Iterable[str | None]) -> frozenset[str]:
            return removed | present.intersection(groups)

        smooth = without([layout.mean.rugged])
        targeted = without(self._groups[self._objective.is_joint].tolist())
        if smooth != removed:
            best = self._in_rugged_ground(ascent, self.maximum(smooth))
        elif targeted != removed:
            best = ascent.run(self.maximum(targeted).point, self._curvature)
        else:
            best = _highest(
                ascent.run(self._at_nulls(start, removed), self._curvature) for start in self._starts
            )
        if _is_doubtful(best):
            self.met_doubt = True
            nested = [
                smooth,
                targeted,
                *map(without, [*layout.mean.nested, *COPULAS[layout.law.copula].nested]),
            ]
            best = self.improved(
                best, ascent, [self.maximum(more).point for more in nested if more != removed]
            )
        return best

    def _at_nulls(self, start: np.ndarray, removed: frozenset[str]) -> np.ndarray:
        objective = self._objective
        nulls = {
            e: entry.parameter.null for e, entry in enumerate(objective.entries) if entry.group in removed
        }
        nulls = {e: null for e, null in nulls.items() if null is not None}
        if not nulls:
            return start
        theta = objective.constrain(start)
        theta[list(nulls)] = list(nulls.values())
        return objective.unconstrain(within_bounds(objective, theta))

    def improved(self, best: Peak, ascent: Ascent, starts: list[np.ndarray]) -> Peak:
        """The highest of `best` and the maxima above `starts`."""
        peaks = [ascent.run(start, information(self._objective, start)) for start in starts]
        return _highest([best, *peaks])

    def _in_rugged_ground(self, ascent: Ascent, nested: Peak) -> Peak:
        """From scattered starts. A spike at the mean's false wall counts only if nothing else does."""
        objective = self._objective
        curvature = information(objective, nested.point)
        starts = [nested.point, *scattered_starts(objective, nested.point)]
        peaks = [ascent.bfgs(start, curvature) for start in starts]
        peaks = [peak for peak in peaks if peak.value >= nested.value]
        false_wall = objective.layout.mean.false_wall
        sound = [
            peak
            for peak in peaks
            if false_wall not in nearby_walls(objective, objective.constrain(peak.point))
        ]
        inside = [peak for peak in sound if peak.converged]
        return ascent.run(_highest(inside or sound or peaks).point, curvature)


def maximise(
    objective: Objective,
    function: Function,
    free: np.ndarray | None = None,
    further_starts: Callable[[], list[np.ndarray]] = list,
    hessian_at: Hessian | None = None,
) -> Peak:
    """The highest maximum over the `free` coordinates.

    `further_starts` is asked if that is in doubt, and `hessian_at` stands in for differences.
    """
    search = _Search(objective, function, np.ones(len(objective.entries), bool) if free is None else free)
    ascent = search.ascent(frozenset())
    peak = ascent.polished(search.maximum(frozenset()), hessian_at)
    if _is_doubtful(peak) or search.met_doubt or objective.layout.mean.rugged in objective.groups:
        starts = [
            start for start in further_starts() if _is_doubtful(peak) or function(start)[0] > peak.value
        ]
        if starts:
            peak = ascent.polished(search.improved(peak, ascent, starts), hessian_at)
    return peak


def _hessian(objective: Objective, jacobian: float, u: np.ndarray) -> np.ndarray:
    return Derivatives.in_u(objective, u, jacobian).hessian()


def _near(objective: Objective, function: Function, guess: Guess) -> Peak | None:
    """The mode that BFGS reaches from a guess, if it does. Only priors keep that from being a false one."""
    start, curvature = guess.start(objective)
    if objective.priors is None or not np.isfinite(function(start)[0]):
        return None
    peak = bfgs(function, start, curvature)
    return peak if peak.converged else None


def find_mode(
    objective: Objective,
    priors: Mapping[str, Prior] | None = None,
    start: np.ndarray | None = None,
    guess: Guess | None = None,
) -> Solution:
    """The mode in θ, with no Jacobian. Under flat priors this is maximum likelihood.

    Where that is in doubt, the mode under the model's own `priors` and the targeted fit are tried as starts.
    A user's `start`, which is a flat vector, is always tried. A `guess` that leads to a mode spares the
    search.
    """
    if guess and (near := _near(objective, objective.log_posterior, guess)):
        return Solution(objective.constrain(near.point), True)

    def other_estimates() -> list[np.ndarray]:
        if priors is None or objective.priors is not None:
            return []
        others = [Objective(objective.layout, objective.targeting, priors)]
        if objective.is_joint.any():
            others.append(Objective(objective.layout, True, None))
        starts = []
        for other in others:
            with contextlib.suppress(SpecError):  # The priors may admit no starting point.
                theta = objective.theta(other.flat(find_mode(other, priors).theta))
                starts.append(objective.unconstrain(within_bounds(objective, theta, margin=1e-9)))
        return [start for start in starts if np.isfinite(objective.log_posterior(start)[0])]

    hessian_at = partial(_hessian, objective, 0.0)
    peak = maximise(objective, objective.log_posterior, further_starts=other_estimates, hessian_at=hessian_at)
    if start is not None:
        u = objective.unconstrain(within_bounds(objective, objective.theta(start), margin=1e-9))
        if not np.isfinite(objective.log_posterior(u)[0]):
            raise SpecError(
                "The likelihood is zero at start, where a mean is not positive. Give other values."
            )
        ascent = Ascent(objective, objective.log_posterior, np.ones(len(u), bool))
        peak = _highest([peak, ascent.polished(ascent.run(u, information(objective, u)), hessian_at)])
    return Solution(objective.constrain(peak.point), peak.converged, peak.on_wall)


class Mode(NamedTuple):
    """Of the density in u."""

    centre: np.ndarray
    curvature: np.ndarray
    """Minus the Hessian."""
    converged: bool


def _density_in_u(objective: Objective) -> tuple[Function, float]:
    """With the weight of the Jacobian in it."""
    jacobian = float(objective.priors is not None)
    return partial(objective.log_posterior, jacobian=jacobian), jacobian


@one_blas_thread()
def mode_near(objective: Objective, guess: Guess) -> Mode | None:
    """The one that a guess leads to, if it does."""
    function, jacobian = _density_in_u(objective)
    if not (near := _near(objective, function, guess)):
        return None
    peak = newton(
        function, near, lambda u: Derivatives.in_u(objective, u, jacobian, one_sided=True).hessian()
    )
    return Mode(peak.point, peak.curvature, True) if peak.converged and peak.curvature is not None else None


@one_blas_thread()
def mode_and_curvature(objective: Objective, guess: Guess | None = None) -> Mode:
    """It is searched for in full, unless the guess leads to one."""
    if guess and (mode := mode_near(objective, guess)):
        return mode
    function, jacobian = _density_in_u(objective)
    hessian_at = partial(_hessian, objective, jacobian)
    peak = maximise(objective, function, hessian_at=hessian_at)
    return Mode(peak.point, -hessian_at(peak.point), peak.converged)


def whitening(curvature: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(curvature)
    return axes / np.sqrt(np.maximum(np.abs(sizes), 1.0)) @ axes.T


@one_blas_thread()
def laplace(objective: Objective) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a factor such that u = centre + factor · w makes the posterior of w nearly standard."""
    centre, curvature, _ = mode_and_curvature(objective)
    return centre, whitening(curvature)
