"""Say in plain words when posterior draws should not be trusted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.scaling.trends import Trend
from vmem_bayes.errors import SamplingWarning, remedy, warn
from vmem_bayes.inference.sampling.mixing import mixing

MAX_R_HAT = 1.01
MIN_ESS = 400
_CAREFUL_RATES = (0.99, 0.999)


def overview(draws: np.ndarray, statistics: xr.Dataset, labels: Sequence[str]) -> pd.Series:
    """The worst of each diagnostic, and where it occurs."""
    table = mixing(draws, tails=False)
    slowest = table["ess_bulk"].fillna(np.inf).argmin()
    furthest = table["r_hat"].fillna(0).argmax()
    return pd.Series(
        {
            "divergences": int(np.sum(statistics.get("diverging", 0))),
            "largest r_hat": table["r_hat"].iloc[furthest],
            "largest r_hat at": labels[furthest],
            "smallest ess_bulk": table["ess_bulk"].iloc[slowest],
            "smallest ess_bulk at": labels[slowest],
            "gradients per draw": float(np.mean(statistics.get("n_steps", np.nan))),
        }
    )


def _advice_on_divergences(target_accept: float, trend: Trend) -> str:
    """Without the remedies that are already in use."""
    remedies = ["use a simpler model"]
    if trend is not None:
        remedies.insert(0, "remove the trend")
    if higher := [rate for rate in _CAREFUL_RATES if rate > target_accept]:
        argument = remedy(f"target_accept={higher[0]}", f"--target-accept {higher[0]}")
        remedies.insert(0, f"take smaller steps with {argument}")
    return f"{', or '.join(remedies)}."


def warn_of_trouble(found: pd.Series, target_accept: float, trend: Trend) -> None:
    troubles = []
    more_draws = remedy("take more draws.", "take more draws with --draws.")
    if found["divergences"]:
        advice = _advice_on_divergences(target_accept, trend)
        troubles.append(
            f"{found['divergences']} draw(s) diverged, so part of the posterior may be missed: {advice}"
        )
    if found["largest r_hat"] >= MAX_R_HAT:
        troubles.append(
            f"The chains disagree about {found['largest r_hat at']} (R-hat {found['largest r_hat']:.3f}, "
            f"wanted below {MAX_R_HAT}): {more_draws}"
        )
    if not found["smallest ess_bulk"] >= MIN_ESS:
        troubles.append(
            f"The effective sample size of {found['smallest ess_bulk at']} is only "
            f"{found['smallest ess_bulk']:.0f} (wanted {MIN_ESS}): {more_draws}"
        )
    if troubles:
        warn(" ".join(troubles), SamplingWarning)
