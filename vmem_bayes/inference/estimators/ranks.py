"""A copula's parameters from the ranks of the residuals: Kendall's τ and joint tail events."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special, stats

TAIL = 0.05
_REFERENCE_ROWS = 2000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def _pairs(eps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each pair below the diagonal, the rows where both are positive and their ranks in (0, 1) there."""
    for pair in zip(*np.tril_indices(len(eps), -1), strict=True):
        both = (eps[list(pair)] > 0).all(axis=0)
        yield both, stats.rankdata(eps[list(pair)][:, both], axis=1) / (both.sum() + 1)


def kendall_correlations(eps: np.ndarray) -> np.ndarray:
    """R = sin(π τ / 2), which holds for every elliptical copula."""
    return np.sin(np.pi / 2 * np.array([stats.kendalltau(*ranks).statistic for _, ranks in _pairs(eps)]))


def kendall_influence(eps: np.ndarray, corr: np.ndarray) -> np.ndarray:
    """Terms whose average is the error of `kendall_correlations`: Hoeffding's projection of τ."""
    rows = np.zeros((len(corr), eps.shape[1]))
    for row, rho, (both, (u, v)) in zip(rows, corr, _pairs(eps), strict=True):
        reference = range(0, len(u), -(-len(u) // _REFERENCE_ROWS))
        concordance = np.zeros(len(u))
        for s in reference:
            concordance += np.sign((u - u[s]) * (v - v[s])) / len(reference)
        row[both] = np.pi * np.sqrt(1 - rho**2) * (concordance - concordance.mean()) / both.mean()
    return rows


def _follows(level: np.ndarray | float, rho: np.ndarray, nu: float) -> np.ndarray:
    """P(V < level | U = level) under a t copula."""
    q = special.stdtrit(nu, level)
    return special.stdtr(nu + 1, q * np.sqrt((nu + 1) * (1 - rho) / ((nu + q * q) * (1 + rho))))


def joint_tail(corr: np.ndarray, nu: float) -> float:
    """P(U < TAIL, V < TAIL), averaged over pairs. Its ratio to TAIL tends to the tail dependence index."""
    root = (_NODES[:, None] + 1) / 2  # level = TAIL · root⁴ smooths the integrand at 0.
    return float((_WEIGHTS @ (4 * TAIL * root**3 * _follows(TAIL * root**4, corr, nu))).mean())


def tail_events(eps: np.ndarray, corr: np.ndarray, nu: float) -> np.ndarray:
    """Terms whose average estimates `joint_tail` from both tails, allowing for the use of ranks."""
    rows = np.zeros(eps.shape[1])
    for rho, (both, ranks) in zip(corr, _pairs(eps), strict=True):
        for beyond in (ranks < TAIL, ranks > 1 - TAIL):
            alone = beyond.sum(axis=0) - beyond.sum() / both.sum()
            events = beyond.all(axis=0) - _follows(TAIL, rho, nu) * alone
            rows[both] += events
            rows[~both] += events.mean()
    return rows / (2 * len(corr))


def tail_nu(eps: np.ndarray, corr: np.ndarray, lower: float, upper: float) -> float:
    """The ν at which joint tail events are as frequent as observed, or the nearest within the bounds."""
    observed = tail_events(eps, corr, upper).mean()
    target = np.clip(observed, joint_tail(corr, upper), joint_tail(corr, lower))
    return optimize.brentq(lambda nu: joint_tail(corr, nu) - target, lower, upper)
