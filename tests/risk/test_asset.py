"""One asset's value-at-risk and expected shortfall."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

import vmem_bayes as vb
from tests.helpers import saved
from tests.helpers.returns import simulate_assets
from vmem_bayes.errors import DataError, SamplingWarning, SpecError, collected_warnings

SERIES = ["volatility", "volume"]


@pytest.fixture(scope="module")
def table():
    return simulate_assets(1, 801, np.random.default_rng(0))[0]["A"]


@pytest.fixture(scope="module")
def fit(table):
    return vb.VMEM(table[SERIES][:800], "C-N", returns=table["return"], calendar="24/5").fit("map")


@pytest.fixture(scope="module")
def posterior(table):
    model = vb.VMEM(
        table[SERIES][:100], vb.ComponentSpec(2, "full", "normal", "lognormal"), returns=table["return"]
    )
    with collected_warnings():  # The chains are short.
        return model.sample(200, chains=2, random_seed=0, progressbar=False)


def test_one_step_is_the_fitted_laws_quantile_and_its_integral(fit, table):
    risk = fit.risk(3, random_seed=0)
    mean, scale, *slopes, nu, skew = risk.equation.summary()["estimate"]
    terms = fit.append(table[SERIES][800:], returns=table["return"]).risk(1).equation.terms.iloc[-1, 1:]
    sigma = scale * np.exp(terms @ np.array(slopes))

    def loss(probability):
        return -mean - sigma * SkewStudent().ppf(probability, [nu, skew])

    assert risk.value_at_risk().iloc[0] == pytest.approx(loss(0.01))
    assert risk.expected_shortfall().iloc[0] == pytest.approx(integrate.quad(loss, 0, 0.025)[0] / 0.025)
    assert risk.volatility.iloc[0] == pytest.approx(sigma)
    assert list(risk.summary().index) == list(pd.bdate_range(table.index[-1], periods=3))


@pytest.mark.parametrize("kind", ["fit", "posterior"])
def test_one_step_is_the_same_for_any_seed_and_is_the_law_of_the_paths(kind, request):
    result, n = request.getfixturevalue(kind), 40_000
    risk = result.risk(5, draws=n, random_seed=0)
    pd.testing.assert_series_equal(risk.summary().iloc[0], result.risk(1, draws=3).summary().iloc[0])
    first, last = risk.cumulative.to_numpy()[:, [0, -1]].T
    beyond = -first[first < -risk.value_at_risk(0.975).iloc[0]]
    assert len(beyond) == pytest.approx(0.025 * n, abs=4 * np.sqrt(0.025 * n))
    assert beyond.mean() == pytest.approx(
        risk.expected_shortfall().iloc[0], abs=4 * beyond.std() / np.sqrt(len(beyond))
    )
    assert last.var() == pytest.approx(risk.volatility.iloc[-1] ** 2, abs=4 * (last**2).std() / np.sqrt(n))
    assert risk.expected_shortfall(0.99).iloc[-1] == pytest.approx(-np.sort(last)[:400].mean())
    assert np.corrcoef(np.abs(first), risk.forecast.draws.sel(step=1, series="volatility"))[0, 1] > 0.4


def test_a_posterior_includes_the_uncertainty_of_the_equation(posterior):
    one = replace(posterior, forecaster=posterior.forecaster.thinned(1))
    copies = replace(
        posterior, forecaster=replace(one.forecaster, flats=one.forecaster.flats.repeat(250, axis=0))
    )
    assert copies.risk(1).value_at_risk(0.999).iloc[0] > 1.01 * one.risk(1).value_at_risk(0.999).iloc[0]


@pytest.mark.parametrize(("label", "method"), [("C-N", "map"), ("A-N", "ml"), ("D-N", "gmm")])
def test_neither_units_nor_a_variance_nor_saving_change_the_risk(table, label, method, tmp_path):
    def risk(series, returns):
        vb.VMEM(series, label, returns=returns).fit(method, cov=None).save(tmp_path / "fit.nc")
        return vb.load(tmp_path / "fit.nc").risk(5, random_seed=0)

    plain = risk(table[SERIES], table["return"])
    in_percent = risk(table[SERIES], 100 * table["return"])
    assert (plain.units, in_percent.units) == ("fraction", "percent")
    assert "taken as percent (units=)" in repr(in_percent)
    np.testing.assert_allclose(in_percent.summary(), 100 * plain.summary(), rtol=1e-4)
    unnamed = risk(pd.DataFrame({"b": table["volume"], "a": table["volatility"] ** 2}), table["return"])
    assert (unnamed.equation.volatility, unnamed.equation.is_variance) == ("a", True)
    np.testing.assert_allclose(unnamed.volatility, plain.volatility, rtol=0.1)


def test_the_user_may_correct_what_was_taken_and_replace_priors(fit):
    priors = {"nu": pm.Uniform.dist(20, 21), "skew": pm.Normal.dist(0.3, 1e-4)}
    equation = fit.risk(1, volatility="volume", is_variance=True, units="percent", priors=priors).equation
    assert (equation.volatility, equation.is_variance, equation.units) == ("volume", True, "percent")
    assert 20 < equation.summary().loc["nu", "estimate"] < 21
    assert equation.summary().loc["skew"].tolist() == pytest.approx([0.3, 1e-4], rel=0.01)


def test_a_turbulent_scenario_raises_the_risk_on_the_day_and_after(fit):
    usual = fit.risk(5, random_seed=0)
    turbulent = fit.risk(
        5, given={"volatility": 3 * usual.forecast.mean["volatility"].iloc[0]}, random_seed=0
    )
    ratios = turbulent.draws.std("sample") / usual.draws.std("sample")
    assert ratios[0] > 2
    assert ratios[1] == pytest.approx(3**0.25, rel=0.15)


def test_the_days_to_sell_have_a_closed_form_for_a_constant_volume(table):
    model = vb.VMEM(table[SERIES], vb.Spec((), (), (), "independent"), returns=table["return"])
    found = model.fix({"omega": [13, 1000], "phi": 4}).risk(8, random_seed=0).days_to_sell(-500, 0.1)
    np.testing.assert_allclose(
        found, stats.gamma.sf(5000, 4 * np.arange(1, 9), scale=250), atol=4 * np.sqrt(0.25 / 4000)
    )


def test_what_cannot_be_answered(fit, table):
    with pytest.raises(SpecError, match=r"has none\. Build it with returns="):
        vb.VMEM(table[SERIES], "D-I").fit().risk(1)
    with pytest.raises(DataError, match="only their signs"):
        vb.VMEM(table[SERIES], "D-I", returns=np.sign(table["return"])).fit().risk(1)
    with pytest.raises(SpecError, match="Risk is of returns"):
        vb.load(saved.FIXTURES / "format1" / "gmm.nc").risk(1)
    risk = fit.risk(2, draws=200)
    with pytest.raises(SpecError, match=r"For a 0\.01 tail use 0\.99"):
        risk.value_at_risk(0.01)
    with pytest.warns(SamplingWarning, match="Only 2 of the 200 paths.*draws=4000"):
        risk.value_at_risk(0.99)


def test_the_fan_shows_the_limit_in_percent(fit):
    risk = fit.risk(4, random_seed=0)
    lines = {line.get_label(): line.get_ydata() for line in risk.plot().axes[0].lines}
    np.testing.assert_allclose(lines["99% value-at-risk"][1:], -100 * risk.value_at_risk())


@pytest.mark.parametrize("names", [["parkinson", "Vol."], ["vol", "volume"], ["x", "vol"], ["vol", "orange"]])
def test_vol_may_be_short_for_volatility_or_for_volume(table, names):
    series = table[SERIES].set_axis(names, axis=1)
    fit = vb.VMEM(series[names[::-1]], "D-I", returns=table["return"]).fit("map")
    assert fit.risk(1).equation.volatility == names[0]
