"""Trading days that new rows pass over."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataWarning, warn

_DAYS_NAMED = 5


def _named(days: pd.DatetimeIndex) -> str:
    dates = days.strftime("%Y-%m-%d")
    if len(dates) > _DAYS_NAMED:
        return f"{', '.join(dates[: _DAYS_NAMED - 1])} and others to {dates[-1]}"
    return ", ".join(dates)


def with_skipped_days(after: Observations, new: Observations, gaps: bool) -> Observations:
    """Name the days that the `new` rows skip. With `gaps`, give them rows of missing values."""
    days = new.timeline.skipped(after.index, new.index)
    if not len(days):
        return new
    gaps = gaps and new.timeline.kind != "event"
    outcome = "They are taken as missing" if gaps else "This model takes the rows as consecutive"
    warn(
        f"The new rows skip {len(days):,} trading day(s): {_named(days)}. {outcome}, so forecasts do not "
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
