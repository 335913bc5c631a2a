"""Returns over their own recent spread, so that a size means the same in calm and turbulent times."""

import numpy as np
import pandas as pd

_HALF_LIFE = 20
_FEWEST_RETURNS = 5
_LARGEST = 6.0


def _recent_variance(returns: np.ndarray) -> np.ndarray:
    """An exponential average of the squared returns up to each row. Missing ones are passed over."""
    squares = pd.DataFrame(returns**2)
    return squares.ewm(halflife=_HALF_LIFE, min_periods=_FEWEST_RETURNS, ignore_na=True).mean().to_numpy()


def standardised(returns: np.ndarray) -> np.ndarray:
    """Each return over the spread of the earlier ones, limited to ±6. NaN until there are five of those."""
    variance = np.vstack([np.full((1, returns.shape[1]), np.nan), _recent_variance(returns)[:-1]])
    return limited(returns / np.sqrt(np.where(variance > 0, variance, np.nan)))


def limited(standardised_returns: np.ndarray) -> np.ndarray:
    return np.clip(standardised_returns, -_LARGEST, _LARGEST)
