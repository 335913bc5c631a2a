"""From daily prices and volume to the series that the model takes."""

import numpy as np
import pandas as pd

from vmem_bayes.data.checks import check_finite, refuse_cells
from vmem_bayes.data.frames import date_column, to_pandas
from vmem_bayes.data.inputs import as_frame
from vmem_bayes.data.labels import format_date, format_names, in_order
from vmem_bayes.errors import DataError, DataWarning, warn

_NEEDED = ("high", "low", "close", "volume")
_DATES = ("date", "datetime", "timestamp", "time")
_ADJUSTED = ("adj close", "adj_close", "adjclose", "adj. close", "adjusted close", "adjusted_close")
_SMALLEST_SPLIT = 1.2
_SUSPECT_JUMP = 1.45


def _splits(close: pd.Series, adjusted: pd.Series) -> pd.Series:
    """New shares per old share on each day. A split moves the adjustment by a large and simple ratio."""
    factor = adjusted / close
    jump = (factor / factor.shift()).fillna(1.0)
    size = np.maximum(jump, 1 / jump)
    ratio = pd.Series(1.0, close.index)
    for denominator in (4, 3, 2, 1):
        simple = (size * denominator).round() / denominator
        ratio = ratio.mask((size > _SMALLEST_SPLIT) & (np.abs(size / simple - 1) < 0.01), simple)
    return ratio.where(jump > 1, 1 / ratio)


def _tidied(prices: pd.DataFrame) -> pd.DataFrame:
    """With plain lower-case names, and any column of dates as the index."""
    prices = to_pandas(prices, "prices")
    if not isinstance(prices, pd.DataFrame):
        raise DataError("from_ohlcv takes a DataFrame of prices. Read a file with read_table first.")
    if isinstance(prices.columns, pd.MultiIndex):
        symbols = min(range(prices.columns.nlevels), key=lambda level: len(prices.columns.unique(level)))
        if len(found := prices.columns.unique(symbols)) > 1:
            raise DataError(f"The prices are of {format_names(found[:8])}. Pass those of one asset.")
        prices = prices.droplevel(symbols, axis=1)
    prices = prices.rename(columns=lambda name: str(name).strip().lower().replace("close/last", "close"))
    dates = [name for name in (date_column(prices), *_DATES) if name in prices]
    return prices.set_index(dates[0]) if dates and prices.index.dtype.kind in "iu" else prices


def _warn_of_jumps(close: pd.Series) -> None:
    ratio = close / close.shift()
    if (jumps := np.maximum(ratio, 1 / ratio) > _SUSPECT_JUMP).any():
        warn(
            f"Column 'close' changes by a factor of {ratio[jumps].iloc[0]:.3g} at "
            f"{format_date(jumps.idxmax())}. If that is a split, add the adjusted close, so that returns and "
            "volume allow for it.",
            DataWarning,
        )


def from_ohlcv(prices: pd.DataFrame) -> pd.DataFrame:
    """Daily `volatility`, `volume` and `return` from high, low, close, volume and, if present, adj close.

    Volatility is Parkinson's, 100 · √(252 / (4 ln 2)) · ln(high / low), in percent a year. The return is the
    log change of the adjusted close, so the first is missing. Where the adjusted close shows a split that
    the close does not allow for, volume is restated in the last day's shares; `attrs["splits"]` lists them.
    """
    prices = _tidied(prices)
    if absent := [name for name in _NEEDED if name not in prices]:
        raise DataError(f"The prices lack {format_names(absent)}. They have {format_names(prices.columns)}.")
    adjusted = next((name for name in _ADJUSTED if name in prices), "close")
    prices = in_order(as_frame(prices[list(dict.fromkeys([*_NEEDED, adjusted]))], "prices", "price"))
    check_finite(prices)
    quotes = prices.drop(columns="volume")
    refuse_cells(quotes, quotes <= 0, "price(s) of zero or less", "Correct or drop those rows.")
    high = prices[["high"]]
    refuse_cells(
        high, high.lt(prices["low"], axis=0), "value(s) below the low", "Correct or drop those rows."
    )
    if adjusted == "close":
        _warn_of_jumps(prices["close"])
    splits = _splits(prices["close"], prices[adjusted])
    series = pd.DataFrame(
        {
            "volatility": 100 * np.sqrt(252 / (4 * np.log(2))) * np.log(prices["high"] / prices["low"]),
            "volume": prices["volume"] * splits.prod() / splits.cumprod(),
            "return": np.log(prices[adjusted]).diff(),
        }
    )
    series.attrs["splits"] = {str(date)[:10]: ratio for date, ratio in splits[splits != 1].items()}
    return series
