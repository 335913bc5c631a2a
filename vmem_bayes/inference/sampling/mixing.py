"""How well chains mix: ArviZ's rank-normalised R-hat and effective sample sizes."""

import numpy as np
import pandas as pd

_FEWEST_DRAWS = 4
_AXES = {"chain_axis": 0, "draw_axis": 1}


def mixing(draws: np.ndarray, tails: bool = True) -> pd.DataFrame:
    """Effective sample sizes and R-hat for each parameter, from draws by chain, draw and parameter.

    They are NaN if chains are too few or short, and for a constant.
    """
    from arviz_stats.base import array_stats  # Only sampling needs it, and it is slow to load.

    chains, length, size = draws.shape
    table = pd.DataFrame(np.nan, range(size), ["ess_bulk", "ess_tail", "r_hat"])
    is_moving = np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws[0, 0])
    moving = np.flatnonzero(is_moving & (length >= _FEWEST_DRAWS))
    if len(moving):
        with np.errstate(divide="ignore", invalid="ignore"):  # Chains that never move have no variance.
            table.loc[moving, "ess_bulk"] = array_stats.ess(draws[..., moving], method="bulk", **_AXES)
            if tails:
                table.loc[moving, "ess_tail"] = array_stats.ess(
                    draws[..., moving], method="tail", prob=0.05, **_AXES
                )
            if chains > 1:
                table.loc[moving, "r_hat"] = array_stats.rhat(draws[..., moving], **_AXES)
    return table if tails else table.drop(columns="ess_tail")
