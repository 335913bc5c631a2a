"""A posterior in the form that ArviZ's plots want: a variable for each free parameter and for each series."""

import numpy as np
import xarray as xr

from vmem_bayes.data.inputs.labels import time_coordinate
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.support.limits import check_limit


def predictive_groups(
    forecaster: Forecaster, log_likelihood: xr.DataArray, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The data, one-step replicates of them, and each row's joint log-likelihood under every series' name."""
    layout = forecaster.layout
    rows = layout.training.rows
    check_limit(
        "stored values", log_likelihood.size * len(rows.names), "Use fewer draws, or pass predictive=False."
    )
    complete = ~np.isnan(rows.values).any(axis=1)
    scale = layout.training.scale.T
    replicates = np.empty((len(rows.names), len(forecaster.flats), complete.sum()))
    means = Forecaster(layout, forecaster.flats, layout.training).means()
    for sample, (flat, mu) in enumerate(zip(forecaster.flats, means, strict=True)):
        replicates[:, sample] = (scale * mu * layout.law.draw(flat, len(rows), rng))[:, complete]

    joint = log_likelihood.isel(time=complete)
    names = [str(name) for name in rows.names]
    time = {"time": time_coordinate(rows.index[complete])}
    return {
        "observed_data": xr.Dataset(
            {name: ("time", values) for name, values in zip(names, rows.values[complete].T, strict=True)},
            time,
        ),
        "posterior_predictive": xr.Dataset(
            {
                name: joint.copy(data=values.reshape(joint.shape))
                for name, values in zip(names, replicates, strict=True)
            }
        ),
        "log_likelihood": xr.Dataset(dict.fromkeys(names, joint)),
    }
