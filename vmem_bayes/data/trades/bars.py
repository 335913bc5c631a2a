"""From a table of trades to bars, and to the durations between trades."""

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.lengths import bar_seconds
from vmem_bayes.data.inputs.frames import to_pandas
from vmem_bayes.data.time.stamps import HOUR, format_time, in_zone, midnights, seconds, spans, times_of_day
from vmem_bayes.data.trades.daily import GRANULARITY, NEIGHBOURS, TRIM
from vmem_bayes.data.trades.edges import of_whole_periods
from vmem_bayes.data.trades.tape import HOURS, Hours, Tape
from vmem_bayes.errors import DataWarning, warn

_SHORTEST_BREAK = HOUR / 2
_BREAK_TIMES_USUAL = 30


def bars_from_trades(
    trades: pd.DataFrame,
    length: str | pd.Timedelta = "5min",
    *,
    hours: Hours = HOURS,
    neighbours: int | None = NEIGHBOURS,
    trim: float = TRIM,
    granularity: float = GRANULARITY,
) -> pd.DataFrame:
    """Clean the trades as `clean_trades` does, and sum them to bars. The closing auction joins the last.

    Parameters
    ----------
    trades, hours, neighbours, trim, granularity
        As in `clean_trades`.
    length
        That of a bar. They are counted from the open.

    Returns
    -------
    pandas.DataFrame
        `open`, `high`, `low`, `close`, `volume` and `trades`, stamped at each bar's start. A bar without a
        trade gets no row. A first or last bar that is not whole is left out with a warning.
    """
    bar = bar_seconds(length)
    trades = of_whole_periods(to_pandas(trades, "trades"), hours, bar)
    tape = Tape(trades, hours, neighbours, trim, granularity)
    days = []
    for day in tape.days():
        if not len(day.time):
            continue
        times = seconds(pd.TimedeltaIndex(day.time - day.opening))
        starts = pd.DatetimeIndex(day.opening + spans(tape.bar_starts(times, bar)), name="time")
        bars = pd.Series(day.price, starts).groupby("time").ohlc()
        sums = (
            pd.DataFrame({"volume": day.size, "trades": day.trades.astype(float)}, starts)
            .groupby("time")
            .sum()
        )
        sums.iloc[0] += np.array(day.opening_auction)
        sums.iloc[-1] += np.array(day.closing_auction)
        days.append(bars.join(sums))
    table = pd.concat(days)
    table.index = table.index if tape.zone is None else in_zone(table.index, tape.zone)
    table.attrs["cleaning"] = tape.counts
    return table


def durations_from_trades(
    trades: pd.DataFrame,
    *,
    hours: Hours = HOURS,
    neighbours: int | None = NEIGHBOURS,
    trim: float = TRIM,
    granularity: float = GRANULARITY,
) -> pd.DataFrame:
    """Clean the trades as `clean_trades` does, and give the time from each to the next.

    A model of them with ``seasonal="time_of_day"`` dates its forecasts by the durations that it expects.

    Parameters
    ----------
    trades, hours, neighbours, trim, granularity
        As in `clean_trades`.

    Returns
    -------
    pandas.DataFrame
        By the time at which it ends: each `duration` in seconds, and the `size` traded then. A day's first
        trade ends none, so the night is no duration.
    """
    tape = Tape(trades, hours, neighbours, trim, granularity)
    days = [
        pd.DataFrame(
            {"duration": seconds(pd.TimedeltaIndex(np.diff(day.time))), "size": day.size[1:]},
            pd.DatetimeIndex(day.time[1:], name="time"),
        )
        for day in tape.days()
    ]
    table = pd.concat(days)
    table.index = table.index if tape.zone is None else in_zone(table.index, tape.zone)
    _warn_of_a_break(table["duration"])
    table.attrs["cleaning"] = tape.counts
    return table


def _warn_of_a_break(durations: pd.Series) -> None:
    """Most days' longest pause is then far longer than a thin stock's would be by chance."""
    ends = durations.groupby(midnights(durations.index)).idxmax()
    longest = durations[ends].median()
    if longest >= max(_SHORTEST_BREAK, _BREAK_TIMES_USUAL * durations.mean()):
        end = float(np.median(times_of_day(pd.DatetimeIndex(ends))))
        warn(
            f"Trading pauses from about {format_time(end - longest)} to {format_time(end)}, which counts "
            "as one duration. If that is a break, make each part's durations with hours=, and join them.",
            DataWarning,
        )
