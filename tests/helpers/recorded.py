"""The numbers of a wide set of fits and forecasts, which a change of structure must leave alone.

`python -m tests.helpers.recorded` records them anew. Do that only for a change that is meant to move them.
"""

import json

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.helpers.saved import FIXTURES
from vmem_bayes.errors import collected_warnings

RECORD = FIXTURES / "recorded.json"
MASKED = vb.Spec(([[1, 1], [0, 1]], "diagonal", "diagonal"), ("full",), ("diagonal", "diagonal"), "normal")
CASES = {
    **{label: (label, {}, {}) for label in ("D-I", "A-N", "A-T", "AB-T")},
    **{
        name: (vb.Spec.from_label("A-T", marginals=name), {}, {"targeting": False})
        for name in ("weibull", "lognormal", "inverse_gamma", "gamma_mixture", "zero_gamma")
    },
    "map": ("AB-T", {"trend": "spline"}, {"method": "map", "targeting": False, "cov": "hessian"}),
    "concentrated": ("A-N", {"seasonal": "weekday"}, {"method": "concentrated"}),
    "pseudo": ("A-T", {"trend": "moving_average"}, {"method": "pseudo", "nu_from": "tail"}),
    "gmm": ("A-I", {"exog": True}, {"method": "gmm"}),
    "masks": (MASKED, {"exog": True, "negative_share": "sample"}, {"cov": "opg"}),
}


def numbers(name):
    spec, options, estimator = CASES[name]
    ibm = vb.datasets.load("ibm")[-1205:]
    series, returns = ibm[["volatility", "volume"]].copy(), ibm["return"]
    if name == "zero_gamma":
        series.iloc[7::50, 1] = 0
    exog = pd.Series(ibm.index.day_of_week == 4, ibm.index, name="friday") if options.get("exog") else None
    with collected_warnings():
        fit = vb.VMEM(series[:-5], spec, returns=returns, **options | {"exog": exog}).fit(**estimator)
        forecast = fit.forecast(5, draws=200, random_seed=0, dates=ibm.index[-5:], exog=exog)
        predicted = fit.predict(series[-5:], returns=returns, exog=exog, random_seed=0)
        found = {
            "loglik": fit.loglik,
            "estimates": fit.summary()["estimate"],
            "errors": fit.summary()["std_error"],
            "mean": forecast.mean,
            "quantiles": forecast.quantiles(),
            "predicted": predicted.summary(),
            "responses": fit.impulse_response(4).draws,
            "half-lives": fit.half_lives(),
            "spillovers": fit.spillovers().table,
        }
    return {key: [float(f"{value:.9g}") for value in np.ravel(values)] for key, values in found.items()}


if __name__ == "__main__":
    RECORD.write_text(json.dumps({name: numbers(name) for name in CASES}))
