"""The conditional mean as the product of a slow level, a calendar factor and a short-run factor."""

import numpy as np
import pandas as pd

from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.kernels.paths import states_at
from vmem_bayes.support.display import product_index

COMPONENTS = ("slow level", "calendar", "short run")


def component_draws(forecaster: Forecaster) -> np.ndarray:
    """By parameter vector, row, series and component. The slow level has the data's units."""
    layout = forecaster.layout
    history = forecaster.history
    every_row = np.arange(len(history.rows))
    level = history.level * history.trend
    draws = []
    for flat in forecaster.flats:
        states = states_at(flat[None], layout.structure, forecaster.data, every_row)[0]
        slow, calendar = layout.mean.split(layout.unpack(flat), states)
        mu = states[:, : len(layout.names)]
        draws.append(
            np.stack([level * slow, history.scale / level * calendar, mu / (slow * calendar)], axis=-1)
        )
    return np.array(draws)


def as_table(forecaster: Forecaster, values: np.ndarray) -> pd.DataFrame:
    """Values by row, series and component, with a column for each series and component."""
    rows = forecaster.history.rows
    columns = product_index({"series": list(rows.names), "component": COMPONENTS})
    return pd.DataFrame(values.reshape(len(rows), -1), rows.index, columns)
