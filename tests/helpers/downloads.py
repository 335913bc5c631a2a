"""Made-up prices, for tests to save as vendors do."""

import numpy as np
import pandas as pd


def made_up_prices(rows=160, freq="B", seed=0):
    """Open, High, Low, Close and Volume from 2021-01-04, with volatility and volume that cluster together."""
    rng = np.random.default_rng(seed)
    activity = np.exp(pd.Series(rng.normal(0, 0.8, rows)).ewm(alpha=0.15, adjust=False).mean().to_numpy())
    close = 100 * np.exp(np.cumsum(0.01 * activity * rng.normal(size=rows)))
    opening = np.concatenate([[100], close[:-1]])
    reach = 1 + 0.001 * activity * rng.gamma(5, size=(2, rows))
    columns = {
        "Open": opening,
        "High": np.maximum(opening, close) * reach[0],
        "Low": np.minimum(opening, close) / reach[1],
        "Close": close,
        "Volume": np.round(1e5 * activity * rng.gamma(10, size=rows)),
    }
    return pd.DataFrame(columns, pd.date_range("2021-01-04", periods=rows, freq=freq, name="Date")).round(2)


def parkinson(prices, per_year=252):
    return (100 * np.sqrt(per_year / (4 * np.log(2))) * np.log(prices["High"] / prices["Low"])).to_numpy()


def before_a_split(prices, row, ratio, volume_too=True):
    """As the prices stood in the old shares, if a split took effect at `row`."""
    raw = prices.copy()
    raw.iloc[:row, :4] *= ratio
    if volume_too:
        raw.iloc[:row, 4] /= ratio
    return raw


def with_row(prices, row, **cells):
    changed = prices.copy()
    for name, value in cells.items():
        changed.loc[changed.index[row], name] = value
    return changed


def made_up_trades(days, each=400):
    """Price and size at random times of the weekdays from 2024-03-04, between 09:30 and 16:00."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2024-03-04", periods=days).repeat(each)
    stamps = (dates + pd.to_timedelta(rng.uniform(9.5, 16, len(dates)), "h")).sort_values().round("us")
    price = 50 * np.exp(rng.normal(0, 0.0005, len(stamps)).cumsum())
    sizes = 100.0 * rng.integers(1, 9, len(stamps))
    return pd.DataFrame({"price": price.round(2), "size": sizes}, stamps.rename("time"))
