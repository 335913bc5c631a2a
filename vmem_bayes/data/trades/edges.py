"""Trades without those of a first or last day or bar that the table holds only in part."""

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.edges import whole_periods
from vmem_bayes.data.time.stamps import seconds, spans
from vmem_bayes.data.trades.tape import Hours, Tape
from vmem_bayes.errors import collected_warnings

_NEAREST_TRADES = 100
_LEAST_PAUSE = 0.01
"""Of a day or a bar. An opening may be late even where trades never pause."""


def _is_unusual(pause: float, nearest: np.ndarray, length: float) -> bool:
    """No trade marks the edge of a download, but a longer pause than those between the `nearest` does."""
    return bool(pause > np.diff(nearest).max(initial=_LEAST_PAUSE * length))


def of_whole_periods(trades: pd.DataFrame, hours: Hours, bar: float | None) -> pd.DataFrame:
    """The periods are bars of so many seconds, or else days."""
    with collected_warnings():  # The cleaning gives them.
        tape = Tape(trades, hours, None, 0.0, 0.0)
    length = bar or tape.session
    dates = tape.dates[tape.rows]
    times = seconds(pd.TimedeltaIndex(tape.clock[tape.rows] - dates - tape.opens))
    starts = tape.bar_starts(times, length)

    first_times = times[dates == dates[0]][:_NEAREST_TRADES]
    has_earlier_trades = tape.time.min() < tape.time[tape.rows[0]]
    begins_late = not has_earlier_trades and _is_unusual(times[0] - starts[0], first_times, length)
    last_times = times[dates == dates[-1]][-_NEAREST_TRADES:]
    has_later_trades = tape.time.max() > tape.time[tape.rows[-1]]
    last_end = min(starts[-1] + length, tape.session)
    ends_early = not has_later_trades and _is_unusual(last_end - times[-1], last_times, length)

    periods, labels = pd.DatetimeIndex(dates + tape.opens + spans(starts) if bar else dates).factorize()
    is_whole = whole_periods(labels, "bar" if bar else "day", begins_late, ends_early)
    if is_whole.all():
        return trades
    is_kept = np.ones(len(trades), bool)
    is_kept[tape.rows] = is_whole[periods]
    return trades[is_kept]
