"""Made-up bars, since no real ones may be passed on with the package."""

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.lengths import bar_seconds
from vmem_bayes.data.time.calendars import calendar_around
from vmem_bayes.data.time.stamps import HOUR, spans
from vmem_bayes.support.limits import check_limit

_LAST_DAY = pd.Timestamp("2024-10-31")
_MOST_DAYS = 5000
_DAILY_VOLUME = 5e6
_DAILY_SPREAD = 0.015


def _autoregression(count: int, persistence: float, spread: float, rng: np.random.Generator) -> np.ndarray:
    shocks = spread * np.sqrt(1 - persistence**2) * rng.normal(size=count) / (1 - persistence)
    shocks[0] = spread * rng.normal()
    return pd.Series(shocks).ewm(alpha=1 - persistence, adjust=False).mean().to_numpy()


def simulate_bars(days: int, length: str, rng: np.random.Generator) -> pd.DataFrame:
    bar = bar_seconds(length)
    check_limit("rows", int(days * 6.5 * HOUR / bar), "Ask for fewer days or longer bars.")
    first = _LAST_DAY - pd.Timedelta(days=2 * min(days, _MOST_DAYS) + 10)
    calendar = calendar_around("XNYS", pd.DatetimeIndex([first, _LAST_DAY]))
    sessions = np.flatnonzero(calendar.is_open & (calendar.days <= _LAST_DAY))[-days:]
    starts = [np.arange(calendar.opens[day], calendar.closes[day], bar) for day in sessions]
    of_row = np.repeat(np.arange(len(sessions)), [len(own) for own in starts])
    times = np.concatenate(starts)
    since_open = (times + bar / 2 - calendar.opens[sessions][of_row]) / HOUR
    to_close = np.maximum(calendar.closes[sessions][of_row] - times - bar / 2, 0) / HOUR

    tilt = _autoregression(len(sessions), 0.97, 0.35, rng)[of_row]
    curve = 0.55 + 2.2 * np.exp(tilt - since_open / 0.6) + 2.8 * np.exp(-tilt - to_close / 0.25)
    level = _autoregression(len(sessions), 0.9, 0.22, rng) + 0.15 * rng.normal(size=len(sessions))
    deviation = _autoregression(len(times), np.exp(-bar / HOUR), 0.2, rng) + 0.22 * rng.normal(
        size=len(times)
    )
    activity = curve * np.exp(level[of_row] + deviation) * bar / (6.5 * HOUR)

    spreads = _DAILY_SPREAD * np.sqrt(activity)
    overnight = np.where(
        np.diff(of_row, prepend=0) > 0, 0.4 * _DAILY_SPREAD * rng.normal(size=len(times)), 0.0
    )
    moves = spreads * rng.normal(size=len(times))
    close = 100 * np.exp(np.cumsum(overnight + moves))
    opening = close * np.exp(-moves)
    reach = np.exp(spreads * rng.gamma(2, 0.2, size=(2, len(times))))
    prices = {"open": opening, "high": np.maximum(opening, close) * reach[0]}
    prices |= {"low": np.minimum(opening, close) / reach[1], "close": close}
    index = (calendar.days[sessions][of_row] + spans(times)).rename("time")
    return pd.DataFrame(prices, index).round(3).assign(volume=np.ceil(_DAILY_VOLUME * activity))
