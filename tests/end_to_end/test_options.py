"""Options together: with any two of them, a model fits, forecasts, saves and loads."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vmem_bayes as vb
from tests.helpers import referee, simulation
from vmem_bayes.errors import collected_warnings
from vmem_bayes.parts.copulas import COPULAS

ROWS = 500
MARGINALS = ["gamma", "zero_gamma", "weibull", "lognormal", "inverse_gamma", "gamma_mixture", "zero_burr"]
SHAPES = {
    "weibull": {"phi": [2.5, 3.0]},
    "lognormal": {"phi": [0.3, 0.4]},
    "zero_burr": {"phi": [0.3, 0.4], "shape_q": [1.0, 1.0], "zero_prob": [0.1, 0.05]},
    "zero_gamma": {"zero_prob": [0.1, 0.05]},
    "gamma_mixture": {
        "phi": [30, 30],
        "mix_weight": [0.3, 0.3],
        "mix_shape": [0.15, 0.15],
        "mix_mean": [1.5, 1.5],
    },
}
DEPENDENCE = [("t", 1), *((copula, 2) for copula in COPULAS)]
PAIRWISE = [(None, True, False), (None, False, True), ("spline", True, True), ("spline", False, False)]
"""Trend, targeting and regressors. Any two of them occur in all four combinations."""


def build(marginal, copula, k, trend, with_exog, seasonal=None):
    """A model on `ROWS` rows, and the arguments that give it ten more."""
    params, rng = simulation.ASYMMETRIC | SHAPES.get(marginal, {}), np.random.default_rng(0)
    series, returns = simulation.simulate(params, ROWS + 10, rng, marginal)
    exog = pd.DataFrame({"news": rng.random(len(series))}, series.index) if with_exog else None
    spec = vb.Spec(**simulation.ONE_LAG, copula=copula, marginals=marginal)
    model = vb.VMEM(series.iloc[:ROWS, :k], spec, returns=returns, trend=trend, exog=exog, seasonal=seasonal)
    return model, {"new_data": series.iloc[ROWS:, :k], "returns": returns, "exog": exog}


def assert_usable(result, new, path):
    result.save(path)
    loaded, dates = vb.load(path), new["new_data"].index
    options = {"draws": 40, "random_seed": 0, "dates": dates, "exog": new["exog"]}
    forecast = result.forecast(10, **options)
    assert (forecast.draws >= 0).all()
    xr.testing.assert_identical(loaded.forecast(10, **options).draws, forecast.draws)
    pd.testing.assert_frame_equal(loaded.summary(), result.summary(), check_exact=True)
    np.testing.assert_allclose(loaded.predict(**new).mean.iloc[0], forecast.mean.iloc[0])


@pytest.mark.parametrize(
    ("marginal", "dependence", "trend", "targeting", "with_exog"),
    [  # The sets of options take turns, so that each meets every marginal and every dependence.
        (marginal, dependence, *PAIRWISE[(i + j) % len(PAIRWISE)])
        for (i, marginal), (j, dependence) in itertools.product(enumerate(MARGINALS), enumerate(DEPENDENCE))
    ],
)
def test_maximum_likelihood(tmp_path, marginal, dependence, trend, targeting, with_exog):
    model, new = build(marginal, *dependence, trend, with_exog)
    fit = model.fit(targeting=targeting)
    assert fit.converged
    assert_usable(fit, new, tmp_path / "fit.nc")
    smooth, k = model.layout.training.trend, len(model.names)
    signs, exog = new["returns"].to_numpy() < 0, new["exog"].to_numpy() if with_exog else None
    arguments = referee.arrays(fit.params), model.spec.copula, [marginal] * k, signs, 0.5, exog
    x = model.data.to_numpy()
    expected = referee.log_likelihood(x / smooth, *arguments).sum() - np.log(smooth[x > 0]).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("marginal", MARGINALS)
@pytest.mark.parametrize("method", ["map", "pseudo", "gmm", "nuts"])
def test_other_methods_with_every_option_on(tmp_path, marginal, method):
    copula = list(COPULAS)[(list(MARGINALS).index(marginal) + len(method)) % 3]
    model, new = build(marginal, copula, 2, "moving_average", True, "weekday")
    with collected_warnings() as warnings:
        result = (
            model.sample(100, chains=2, random_seed=0, progressbar=False)
            if method == "nuts"
            else model.fit(method)
        )
    assert [message.split(":")[0] for message in warnings] == ["SamplingWarning"] * (
        method == "nuts"
    )  # Few draws.
    assert_usable(result, new, tmp_path / "result.nc")
    assert np.isfinite(result.spillovers(draws=5).table).all(axis=None)


@pytest.mark.parametrize("marginal", MARGINALS)
def test_backtests_score_every_marginal(marginal):
    model, new = build(marginal, "t", 2, None, True)
    series, candidate = (
        pd.concat([model.data, new.pop("new_data")]),
        vb.Candidate(model.spec, seasonal="weekday"),
    )
    options = {"horizons": (1, 2), "baselines": (), "draws": 50, "random_seed": 0, "progressbar": False}
    run = vb.backtest(series, candidate, start=ROWS, known_ahead=True, **new, **options)
    assert np.isfinite(run.summary().drop(columns="gamma")).all(axis=None)
