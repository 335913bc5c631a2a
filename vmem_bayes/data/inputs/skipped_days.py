"""Trading days, and stretches of bars, that new rows pass over."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.time import absent_bars
from vmem_bayes.data.time.stamps import seconds
from vmem_bayes.errors import DataWarning, warn

_DAYS_NAMED = 5
_RECENT_DAYS = 60
"""These show which bars are seldom absent."""


def named_days(days: pd.DatetimeIndex) -> str:
    dates = days.strftime("%Y-%m-%d")
    if len(dates) > _DAYS_NAMED:
        return f"{', '.join(dates[: _DAYS_NAMED - 1])} and others to {dates[-1]}"
    return ", ".join(dates)


def _warn_of_holes(after: Observations, new: Observations) -> None:
    timeline = new.timeline
    if timeline.kind != "bar":
        return
    clock = timeline.clock(after.index[-1:].append(new.index))
    if (seconds(clock[1:] - clock[:-1]) <= timeline.bar).all():
        return
    recent = after.index[-_RECENT_DAYS * timeline.most_bars_a_day :]
    found = absent_bars.holes(timeline, recent.append(new.index))
    if found := [hole for hole in found if hole[-1] > recent[-1]]:
        warn(
            f"The new rows skip bars that other days have: {absent_bars.named(found)}. Forecasts do not know "
            "what happened then. Include those bars if you have them.",
            DataWarning,
        )


def with_skipped_days(after: Observations, new: Observations, gaps: bool) -> Observations:
    """Name the days that the `new` rows skip. With `gaps`, give them rows of missing values."""
    _warn_of_holes(after, new)
    days = new.timeline.skipped(after.index, new.index)
    if not len(days):
        return new
    gaps = gaps and new.timeline.kind != "event"
    outcome = "They are taken as missing" if gaps else "This model takes the rows as consecutive"
    warn(
        f"The new rows skip {len(days):,} trading day(s): {named_days(days)}. {outcome}, so forecasts do not "
        "know what happened then. Include those days if you have them.",
        DataWarning,
    )
    if not gaps:
        return new
    labels = new.timeline.rows_on(days, after.index)
    unknown = np.full((len(labels), len(new.names)), np.nan)
    moves = unknown if new.sign_kind else np.zeros(unknown.shape)
    # Regressors act only on a row's own values, so any will do where those are missing.
    exog = np.tile(after.exog.mean(axis=0), (len(labels), 1))
    both = new.followed_by(replace(new, index=labels, values=unknown, moves=moves, exog=exog))
    return both[both.index.argsort()]
