"""How well chains mix: the rank-normalised R-hat and effective sample size of Vehtari, Gelman, Simpson,
Carpenter and Bürkner (2021).

Every run of the sampler ends with these two. They are ArviZ's to the last digits, but come for all parameters
at once and without importing it, which would add a fifth to a short script.
"""

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.support import imports

_FEWEST_DRAWS = 4
_CELLS_AT_ONCE = 250_000


def _halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two. A middle draw is left out."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's, from each parameter's ranks over all chains."""
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the whole that allows for their distance apart."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    between = draws.mean(axis=1).var(axis=0, ddof=1)
    return within, within * (1 - 1 / draws.shape[1]) + between


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _autocorrelations(draws: np.ndarray) -> np.ndarray:
    """By lag and parameter, over all chains."""
    length = draws.shape[1]
    spectra = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.mean(np.abs(spectra) ** 2, axis=0), axis=0)[:length] / length
    within, whole = _variances(draws)
    correlations = 1 - (within - covariances) / whole
    correlations[0] = 1.0
    return correlations


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """By Geyer's rule: add the lags in pairs while their sums are positive, and never let those rise."""
    chains, length, size = draws.shape
    n_pairs = max(1, (length - 1) // 2)
    correlations = _autocorrelations(draws)[: 2 * n_pairs]
    even = correlations[0::2]
    pairs = even + correlations[1::2]
    is_added = np.logical_and.accumulate(pairs > 0)
    is_added[-1] = False
    added = np.sum(np.minimum.accumulate(pairs) * is_added, axis=0)
    # Of the first pair that is left out, the even lag still counts unless both it and the pair are negative.
    following = is_added.sum(axis=0), np.arange(size)
    rest = np.where(pairs[following] >= 0, even[following], np.maximum(even[following], 0))
    count = chains * length
    return count / np.maximum(2 * added + rest - 1, 1 / np.log10(count))


def _in_the_bulk(draws: np.ndarray) -> np.ndarray:
    """The effective size and R-hat, by parameter. R-hat is the worse of those for location and for spread."""
    halves = _halves(draws)
    scores = _normal_scores(halves)
    spreads = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):  # Chains that never move have no variance.
        return np.column_stack([_effective_size(scores), np.fmax(_r_hat(scores), _r_hat(spreads))])


def mixing(draws: np.ndarray, tails: bool = True) -> pd.DataFrame:
    """Effective sample sizes and R-hat for each parameter, from draws by chain, draw and parameter.

    They are NaN if chains are too few or short, and for a constant.
    """
    chains, length, size = draws.shape
    table = pd.DataFrame(np.nan, range(size), ["ess_bulk", "ess_tail", "r_hat"])
    is_moving = np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws[0, 0])
    moving = np.flatnonzero(is_moving & (length >= _FEWEST_DRAWS))
    batch = max(1, _CELLS_AT_ONCE // (chains * length))
    for first in range(0, len(moving), batch):
        some = moving[first : first + batch]
        table.loc[some, ["ess_bulk", "r_hat"]] = _in_the_bulk(draws[..., some])
    if chains == 1:
        table["r_hat"] = np.nan
    if not tails:
        return table.drop(columns="ess_tail")
    if len(moving):
        ess = imports.load("arviz_stats.base").array_stats.ess
        table.loc[moving, "ess_tail"] = ess(
            draws[..., moving], method="tail", prob=0.05, chain_axis=0, draw_axis=1
        )
    return table
