"""Returns in units of their own recent spread, so that their size means the same in calm and in turbulent
times.
"""

import numpy as np
import pandas as pd

from vmem_bayes.errors import LimitError

_HALF_LIFE = 20
_FEWEST_RETURNS = 5
_LARGEST = 6.0
_FURTHEST_LOG_GROWTH = 600.0


def _recent_variance(returns: np.ndarray) -> np.ndarray:
    """An exponential average of the squared returns up to each row. Missing ones are passed over."""
    squares = pd.DataFrame(returns**2)
    return squares.ewm(halflife=_HALF_LIFE, min_periods=_FEWEST_RETURNS, ignore_na=True).mean().to_numpy()


def standardised(returns: np.ndarray) -> np.ndarray:
    """Each return over the spread of the earlier ones, limited to ±6. NaN until there are five of those."""
    variance = np.vstack([np.full((1, returns.shape[1]), np.nan), _recent_variance(returns)[:-1]])
    return np.clip(returns / np.sqrt(np.where(variance > 0, variance, np.nan)), -_LARGEST, _LARGEST)


def returns_from(surprises: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The returns that follow the `earlier` ones and have these standardised values."""
    kept = 0.5 ** (1 / _HALF_LIFE)
    changes = np.log(kept + (1 - kept) * surprises[:-1] ** 2)
    log_growth = np.cumsum(np.vstack([np.zeros((1, surprises.shape[1])), changes]), axis=0)
    if (too_far := (np.abs(log_growth) > _FURTHEST_LOG_GROWTH).any(axis=1)).any():
        raise LimitError(
            "Simulated returns have no fixed scale, and after "
            f"{too_far.argmax():,} rows theirs drifts beyond what numbers can hold. Simulate fewer rows at a "
            "time."
        )
    return surprises * np.sqrt(_recent_variance(earlier)[-1] * np.exp(log_growth))
