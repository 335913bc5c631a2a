"""From one starting point to the maximum above it, be that inside the admissible region or on its edge.

BFGS alone stops short in two ways. Near a parameter's limit its coordinate is so flat that any point looks
like a maximum. At a wall every step that it proposes leaves the region, though the function still rises
along the wall.
"""

from dataclasses import replace

import numpy as np

from vmem_bayes.inference.optimise.boundary import barrier, nearby_walls
from vmem_bayes.inference.optimise.optimiser import (
    Function,
    Hessian,
    Peak,
    bfgs,
    newton,
    replaced,
    restricted,
)
from vmem_bayes.inference.optimise.starts import information, plain_starts
from vmem_bayes.likelihood.objective import Objective

_BARRIER_WEIGHTS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)
"""At the last of these, each wall costs about that much log-likelihood."""
_FAR_OUT = 2.0
"""A bounded parameter whose coordinate is beyond this may be stuck where the coordinate is flat."""
_SCAN = np.array([-18.0, -12, -8, -6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12, 18])
_CLEAR_FALL = 0.5
_CLEAR_FALL_FROM_LIMIT = 5.0
_AT_LIMIT = 8.0
_SAME_HEIGHT = 2e-3
_ROUNDS = 6


class Ascent:
    """Searches for a maximum of `function`, a function of u, over the `moving` coordinates."""

    def __init__(self, objective: Objective, function: Function, moving: np.ndarray) -> None:
        self._objective = objective
        self._function = function
        self._moving = moving
        self._block = np.ix_(moving, moving)

    def bfgs(self, start: np.ndarray, curvature: np.ndarray, function: Function | None = None) -> Peak:
        """One plain run, which may stop short."""
        part = restricted(function or self._function, start, self._moving)
        peak = bfgs(part, start[self._moving], curvature[self._block])
        return replace(peak, point=replaced(start, self._moving, peak.point))

    def run(self, start: np.ndarray, curvature: np.ndarray) -> Peak:
        """BFGS, taken up again wherever it stops short. `curvature` guesses minus the Hessian at `start`."""
        peak = self.bfgs(start, curvature)
        for _ in range(_ROUNDS):
            if not peak.converged:
                inside = self._along_walls(start, curvature)
                if inside.value < peak.value - _SAME_HEIGHT:
                    inside = self._along_walls(self._stepped_back(peak.point, start), curvature)
                peak = inside if inside.value > peak.value - _SAME_HEIGHT else peak
            moved = self._rescanned(peak)
            if moved is None:
                break
            start = moved
            curvature = information(self._objective, start)
            peak = self.bfgs(start, curvature)
        return peak

    def polished(self, peak: Peak, hessian_at: Hessian | None = None) -> Peak:
        """The peak to its last digits. Inside the region it has converged only if the Hessian agrees."""
        if peak.on_wall:
            return peak
        part = restricted(self._function, peak.point, self._moving)
        found = newton(part, replace(peak, point=peak.point[self._moving]), hessian_at)
        found = replace(found, point=replaced(peak.point, self._moving, found.point))
        if found.converged or not nearby_walls(self._objective, self._objective.constrain(found.point)):
            return found
        # Next to a wall, rounding can pass for a maximum.
        start = self._stepped_back(found.point, plain_starts(self._objective)[0])
        inside = self._along_walls(start, information(self._objective, start))
        return inside if inside.value > found.value - _SAME_HEIGHT else found

    def _stepped_back(self, point: np.ndarray, start: np.ndarray) -> np.ndarray:
        """An admissible point near `point`, on the way back to `start`."""
        for share in (1e-2, 1e-3, 1e-4):
            between = point + share * (start - point) * self._moving
            if np.isfinite(self._function(between)[0]):
                return between
        return point

    def _along_walls(self, start: np.ndarray, curvature: np.ndarray) -> Peak:
        """The interior-point method: maximise with a barrier at the walls, and let the barrier fade."""
        peak = Peak(start, -np.inf, converged=False)
        converged = False
        for weight in _BARRIER_WEIGHTS:
            function = self._with_barrier(weight)
            part = restricted(function, peak.point, self._moving)
            found = bfgs(part, peak.point[self._moving], curvature[self._block], peak.inverse)
            peak = replace(found, point=replaced(start, self._moving, found.point))
            # So close to a wall, rounding can keep the last round from settling, where little is left to
            # gain.
            converged = found.converged or (converged and weight == _BARRIER_WEIGHTS[-1])
        value, gradient = self._function(peak.point)
        walls = nearby_walls(self._objective, self._objective.constrain(peak.point))
        # Without the barrier, the gradient that is left is what pushes against the wall.
        pushes = np.abs(gradient[self._moving]).max() > 1e-2
        return Peak(peak.point, value, converged, on_wall=bool(walls and pushes))

    def _with_barrier(self, weight: float) -> Function:
        def function(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._function(u)
            if not np.isfinite(value):
                return value, gradient
            height, slope = barrier(self._objective, u)
            return value + weight * height, gradient + weight * slope

        return function

    def _rescanned(self, peak: Peak) -> np.ndarray | None:
        """A higher point, found by moving each bounded parameter alone while the objective stays level."""
        lower, upper = self._objective.coordinates.lower, self._objective.coordinates.upper
        bounded = (np.isfinite(lower) | np.isfinite(upper)) & ~self._objective.is_joint
        two_sided = np.isfinite(upper - lower)
        far_out = (peak.point < -_FAR_OUT) | (two_sided & (peak.point > -_FAR_OUT))
        best, best_value = peak.point, peak.value
        for e in np.flatnonzero(bounded & far_out & self._moving):
            here = best[e]
            clear_fall = _CLEAR_FALL_FROM_LIMIT if abs(here) > _AT_LIMIT else _CLEAR_FALL
            for coordinates in (_SCAN[here < _SCAN], _SCAN[here > _SCAN][::-1]):
                for coordinate in coordinates:
                    trial = best.copy()
                    trial[e] = coordinate
                    value = self._function(trial)[0]
                    if value > best_value + 1e-9:
                        best = trial
                        best_value = value
                    elif value < best_value - clear_fall:
                        break
        return None if best is peak.point else best
