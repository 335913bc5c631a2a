"""Example data: IBM, Microsoft and Apple, daily from March 2000 to March 2013.

The prices are Quandl's WIKI Prices, which Quandl placed in the public domain, as distributed in
bokeh-sampledata 2026.3.
"""

from importlib.resources import files

import pandas as pd

from vmem_bayes.data.bars.simulation import simulate_bars
from vmem_bayes.data.prices.ohlcv import from_ohlcv
from vmem_bayes.support.arguments import check_choice, check_count, generator

NAMES = ("ibm", "msft", "aapl")


def load(name: str) -> pd.DataFrame:
    """One stock's `volatility` (Parkinson, percent a year), `volume` (millions of shares) and `return`.

    Volume is in the shares of 2013, so splits leave no step. The first return is missing.

    Parameters
    ----------
    name
        ``"ibm"``, ``"msft"`` or ``"aapl"``.

    Returns
    -------
    pandas.DataFrame
        The three columns on 3,270 trading days, as `from_ohlcv` gives them.
    """
    check_choice("data set", str(name).lower(), NAMES)
    with (files("vmem_bayes.data") / "examples" / f"{name.lower()}.csv").open() as file:
        prices = pd.read_csv(file, index_col="Date", parse_dates=True).rename_axis("date")
    return from_ohlcv(prices.assign(Volume=prices["Volume"] / 1e6))


def simulated_bars(days: int = 120, length: str = "15min", *, random_seed: int = 0) -> pd.DataFrame:
    """Made-up bars of one New York stock, for trying the intraday functions. No market produced them.

    Volume is a U-shaped curve that drifts, times a level for the day, times a deviation that fades within the
    hour. The price moves more when volume is high.

    Parameters
    ----------
    days
        The number of trading days, which end on 2024-10-31.
    length
        That of a bar.
    random_seed
        The same seed gives the same bars.

    Returns
    -------
    pandas.DataFrame
        `open`, `high`, `low`, `close` and `volume`, stamped at each bar's start in New York time.
    """
    check_count("days", days)
    return simulate_bars(days, length, generator(random_seed))
