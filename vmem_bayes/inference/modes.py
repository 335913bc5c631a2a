"""Maximum likelihood and the posterior mode: the highest of a likelihood's maxima.

A model is reached through those that it nests: first with targeted means and no cross effects in β, then with
each of these freed in turn. Maxima are many where one lies on a wall, so there the search also starts from
the estimate of every other nested model, and from the posterior mode.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.ascent import Ascent
from vmem_bayes.inference.edges import EXPLOSIVE_FILTER, nearby_walls
from vmem_bayes.inference.optimiser import Function, Peak, hessian
from vmem_bayes.inference.starts import information, plain_starts, scattered_starts, within_bounds
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.priors import Prior, group
from vmem_bayes.support.threads import one_blas_thread

_RESTRICTIONS = {
    "diagonal beta": ("beta_cross",),
    "targeting": ("mean",),
    "diagonal alpha": ("alpha_cross", "gamma_cross", "beta_cross"),
    "Normal copula": ("nu",),
    "independence": ("corr", "nu"),
}
"""The groups of parameters that each nested model holds fixed."""
_COORDINATE_OF_NORMAL_COPULA = 12.0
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

    def __init__(self, problem: Objective, objective: Function, free: np.ndarray) -> None:
        self._problem = problem
        self._objective = objective
        self._free = free
        self._groups = np.array([group(entry) for entry in problem.entries], dtype=str)
        self._starts = plain_starts(problem)
        self._curvature = information(problem, self._starts[0])
        self._found: dict[frozenset[str], Peak] = {}
        self.met_doubt = False

    def ascent(self, held: frozenset[str]) -> Ascent:
        return Ascent(self._problem, self._objective, self._free & ~np.isin(self._groups, list(held)))

    def maximum(self, held: frozenset[str]) -> Peak:
        """With the groups `held` at the values that remove them from the model."""
        if held not in self._found:
            self._found[held] = self._search(held)
        return self._found[held]

    def _search(self, held: frozenset[str]) -> Peak:
        ascent = self.ascent(held)
        present = frozenset(self._groups[self._free].tolist())
        nested = {name: held | (present & set(groups)) for name, groups in _RESTRICTIONS.items()}
        nested = {name: more for name, more in nested.items() if more != held}
        if "diagonal beta" in nested:
            best = self._with_cross_beta(ascent, self.maximum(nested["diagonal beta"]))
        elif "targeting" in nested:
            best = ascent.run(self.maximum(nested["targeting"]).point, self._curvature)
        else:
            best = _highest(ascent.run(start, self._curvature) for start in self._plain_starts(held))
        if _is_doubtful(best):
            self.met_doubt = True
            starts = [self.maximum(more).point for more in nested.values()]
            best = self.improved(best, ascent, starts)
        return best

    def _plain_starts(self, held: frozenset[str]) -> list[np.ndarray]:
        starts = [start.copy() for start in self._starts]
        for start in starts:
            if "corr" in held:
                start[self._groups == "corr"] = 0.0
            if "nu" in held:
                start[self._groups == "nu"] = _COORDINATE_OF_NORMAL_COPULA
        return starts

    def improved(self, best: Peak, ascent: Ascent, starts: list[np.ndarray]) -> Peak:
        """The highest of `best` and the maxima above `starts`."""
        peaks = [ascent.run(start, information(self._problem, start)) for start in starts]
        return _highest([best, *peaks])

    def _with_cross_beta(self, ascent: Ascent, diagonal: Peak) -> Peak:
        """The likelihood has spikes where the filter turns explosive.

        They count only if nothing else does.
        """
        problem = self._problem
        curvature = information(problem, diagonal.point)
        starts = [diagonal.point, *scattered_starts(problem, diagonal.point)]
        peaks = [ascent.bfgs(start, curvature) for start in starts]
        peaks = [peak for peak in peaks if peak.value >= diagonal.value]
        sound = [
            peak
            for peak in peaks
            if EXPLOSIVE_FILTER not in nearby_walls(problem, problem.constrain(peak.point))
        ]
        inside = [peak for peak in sound if peak.converged]
        return ascent.run(_highest(inside or sound or peaks).point, curvature)


def maximise(
    problem: Objective,
    objective: Function,
    free: np.ndarray | None = None,
    further_starts: Callable[[], list[np.ndarray]] = list,
) -> Peak:
    """The highest maximum over the `free` coordinates. `further_starts` is asked if that is in doubt."""
    search = _Search(problem, objective, np.ones(len(problem.entries), bool) if free is None else free)
    ascent = search.ascent(frozenset())
    peak = ascent.polished(search.maximum(frozenset()))
    if _is_doubtful(peak) or search.met_doubt or "beta_cross" in map(group, problem.entries):
        starts = [
            start for start in further_starts() if _is_doubtful(peak) or objective(start)[0] > peak.value
        ]
        if starts:
            peak = ascent.polished(search.improved(peak, ascent, starts))
    return peak


def find_mode(problem: Objective, priors: Mapping[str, Prior] | None = None) -> Solution:
    """The mode in θ, with no Jacobian. Under flat priors this is maximum likelihood.

    Where that is in doubt, the mode under the model's own `priors` and the targeted fit are tried as starts.
    """

    def other_estimates() -> list[np.ndarray]:
        if priors is None or problem.priors is not None:
            return []
        others = [Objective(problem.layout, problem.targeting, priors)]
        if not problem.targeting:
            others.append(Objective(problem.layout, True, None))
        starts = []
        for other in others:
            with contextlib.suppress(SpecError):  # The priors may admit no starting point.
                theta = problem.theta(other.flat(find_mode(other, priors).theta))
                starts.append(problem.unconstrain(within_bounds(problem, theta, margin=1e-9)))
        return [start for start in starts if np.isfinite(problem.log_posterior(start)[0])]

    peak = maximise(problem, problem.log_posterior, further_starts=other_estimates)
    return Solution(problem.constrain(peak.point), peak.converged, peak.on_wall)


@one_blas_thread()
def laplace(problem: Objective) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a factor such that u = centre + factor · w makes the posterior of w nearly standard."""
    objective = partial(problem.log_posterior, jacobian=float(problem.priors is not None))
    centre = maximise(problem, objective).point
    curvatures, axes = np.linalg.eigh(-hessian(objective, centre))
    return centre, axes / np.sqrt(np.maximum(np.abs(curvatures), 1.0)) @ axes.T
