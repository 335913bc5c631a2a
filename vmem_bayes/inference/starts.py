"""Where the optimiser starts. Nothing here is random."""

from collections.abc import Iterator

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.inference.optimiser import jacobian
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.priors import group

# Own effects at the first and second lag: a MEM(1,1), then the paper's pattern with its negative α₂.
_PATTERNS = ({"alpha": 0.15, "beta": 0.75}, {"alpha": 0.35, "alpha_later": -0.2, "beta": 0.82})
_FALLBACKS = ({"alpha": 0.05, "beta": 0.3}, {"alpha": 0.0})
_SCATTERED = 16


def within_bounds(problem: Objective, theta: np.ndarray, margin: float = 1e-3) -> np.ndarray:
    lower, upper = problem.coordinates.lower, problem.coordinates.upper
    room = np.minimum(margin, (upper - lower) / 10)
    return np.clip(theta, lower + room, upper - room)


def _start(problem: Objective, pattern: dict[str, float]) -> np.ndarray | None:
    """Coordinates with `pattern` for the mean and moment estimates for the rest, if they are admissible."""
    theta = np.array([pattern.get(group(e), 0.0) * (e.at[:1] in [(0,), (1,)]) for e in problem.entries])
    theta[problem.kinds == "mean"] = 1
    theta = within_bounds(problem, theta)
    mean = problem.mean(problem.flat(theta))
    if not (mean.min() > 0 and mean.max() < 1e100):
        return None
    residuals = [eps[eps > 0] for eps in problem.x / mean]
    for e, entry in enumerate(problem.entries):
        if entry.shape:
            eps = residuals[entry.at[0] if entry.at else 0]
            share = 1 - len(eps) / mean.shape[1]
            variance = eps.var() / eps.mean() ** 2 + 1e-9
            start = share if entry.name == "zero_prob" else entry.shape.start
            theta[e] = start(variance) if callable(start) else start
    theta = within_bounds(problem, theta)
    if (problem.kinds == "corr").any():
        scores = np.clip(problem.normal_scores(problem.flat(theta)), -4, 4) * (problem.x > 0)
        theta[problem.kinds == "corr"] = 0.95 * np.corrcoef(scores)[np.tril_indices(len(scores), -1)]
    u = problem.unconstrain(theta)
    return u if np.isfinite(problem.log_posterior(u)[0]) else None


def plain_starts(problem: Objective) -> list[np.ndarray]:
    """Starts with no cross effects."""
    patterns = _PATTERNS[: 1 + ("alpha_later" in map(group, problem.entries))]
    for choices in (patterns, *zip(_FALLBACKS)):
        if starts := [u for pattern in choices if (u := _start(problem, pattern)) is not None]:
            return starts
    raise SpecError("No admissible starting point lies within the priors' bounds. Widen them.")


def scattered_starts(problem: Objective, u: np.ndarray) -> Iterator[np.ndarray]:
    """Starts around `u` with cross effects in β, where the likelihood has several maxima.

    What β gains α gives up, so that persistence stays as it is.
    """
    place = {(entry.name, entry.at): e for e, entry in enumerate(problem.entries)}
    cross = [entry for entry in problem.entries if group(entry) == "beta_cross"]
    # An additive recurrence with the generalised golden ratio fills any dimension evenly.
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (len(cross) + 1))
    for n in range(1, _SCATTERED + 1 if cross else 0):
        offsets = 2 * ((0.5 + 7 * n * ratio ** -np.arange(1.0, len(cross) + 1)) % 1) - 1
        for size in 0.3 * 0.6 ** np.arange(8):
            theta = problem.constrain(u)
            for entry, offset in zip(cross, size * offsets, strict=True):
                theta[place["beta", entry.at]] += offset
                if ("alpha", entry.at) in place:
                    theta[place["alpha", entry.at]] -= offset
            start = problem.unconstrain(within_bounds(problem, theta))
            if np.isfinite(problem.log_posterior(start)[0]):
                yield start
                break


def information(problem: Objective, u: np.ndarray) -> np.ndarray:
    """The outer product of the scores in u: a positive definite guess at minus the Hessian."""
    scores = jacobian(lambda v: problem.rows(problem.flat(problem.constrain(v))), u, np.full(len(u), 1e-6))
    outer = scores @ scores.T
    return outer + np.diag(1 + np.diag(outer) * len(u) / scores.shape[1] / 10)
