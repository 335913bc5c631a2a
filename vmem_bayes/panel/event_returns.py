"""Priors for the events' terms in the return equation, learnt across assets as `pooling` learns the others.

An asset's site comes from a regression of ln |r / μ| on the events' days, which needs no optimiser.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.forecasting.returns.equation import days_zero, event_priors, log_means
from vmem_bayes.panel.hierarchy import Site, learn_hierarchy
from vmem_bayes.parameters.layout import ParameterLayout

_SMALLEST_SIZE = 0.05
"""Of the median. The logs of smaller returns show only the tick."""


def return_site(layout: ParameterLayout, flat: np.ndarray) -> Site | None:
    """None without events or returns."""
    rows = layout.training.rows
    if not (events := days_zero(layout)):
        return None
    series = reading.volatility_series(rows, None)
    if not reading.has_sizes(rows, series):
        return None
    log_mu = log_means(Forecaster(layout, flat[None], layout.training), flat, series)
    sizes = np.abs(rows.moves[:, series])
    is_used = ~np.isnan(sizes + log_mu)
    target = np.log(np.maximum(sizes, _SMALLEST_SIZE * np.median(sizes[sizes > 0])))[is_used]
    on_events = layout.data.exog[list(events.values())].T[is_used]
    controls = np.column_stack([np.ones(len(target)), log_mu[is_used]])
    both = np.column_stack([target, on_events])
    residuals = both - controls @ np.linalg.lstsq(controls, both)[0]
    moments = residuals[:, 1:].T @ residuals / residuals[:, 0].var()
    precision, shift = moments[:, 1:], moments[:, 0]
    return Site(list(event_priors(layout)), precision, shift, np.linalg.lstsq(precision, shift)[0])


def learn_return_priors(sites: list[Site], layouts: Iterable[ParameterLayout]) -> pd.DataFrame:
    """Rows for a `Pool`'s `priors`."""
    defaults = {label: prior for layout in layouts for label, prior in event_priors(layout).items()}
    hierarchy = learn_hierarchy(sites, defaults)
    columns = {"family": "Normal", "centre": hierarchy.centre, "spread": hierarchy.spreads}
    return pd.DataFrame(columns, pd.Index(list(defaults), name="parameter"))
