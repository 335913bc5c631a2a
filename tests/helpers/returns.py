"""Assets with a known law of returns, simulated in plain NumPy."""

import numpy as np
import pandas as pd

NU = 6


def simulate_assets(count, rows, rng, correlation=0.5):
    """Tables of volatility, volume and return, and each return's true standard deviation.

    Returns are t with 6 degrees of freedom, and share a factor. A large return comes with large innovations,
    and a fall raises the later volatility.
    """

    def correlated():
        noise = rng.normal(size=(rows, count))
        return np.sqrt(correlation) * rng.normal(size=(rows, 1)) + np.sqrt(1 - correlation) * noise

    eta = correlated() * np.sqrt((NU - 2) / rng.chisquare(NU, (rows, 1)))
    size = np.log(np.abs(eta) + 0.5)
    size -= size.mean()
    surprises = [0.4 * size + 0.22 * correlated(), 0.3 * size + 0.2 * correlated()]
    level = np.zeros((rows, count))
    for t in range(1, rows):
        level[t] = 0.96 * level[t - 1] + 0.25 * surprises[0][t - 1] - 0.02 * eta[t - 1]
    sigma = 0.01 * np.exp(level)
    columns = {
        "volatility": 13 * np.exp(level + surprises[0]),
        "volume": 1000 * np.exp(level / 2 + surprises[1]),
        "return": sigma * eta,
    }
    dates = pd.bdate_range("2015-01-05", periods=rows, name="date")
    names = [chr(ord("A") + i) for i in range(count)]
    tables = {
        name: pd.DataFrame({key: a[:, i] for key, a in columns.items()}, dates)
        for i, name in enumerate(names)
    }
    return tables, pd.DataFrame(sigma, dates, names)
