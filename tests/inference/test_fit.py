"""Maximum likelihood: published values, units, and what happens when it goes wrong."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arch import arch_model
from scipy import optimize, stats

import vmem_bayes as vb
from tests.benchmarks.common import jnj_2007, table
from tests.helpers import referee, simulation
from vmem_bayes.errors import BoundaryWarning, ConvergenceWarning, SpecError
from vmem_bayes.inference.optimise import optimiser

MEM = {"alpha": ("full",), "gamma": (), "beta": ("full",)}


@pytest.mark.parametrize(
    ("name", "columns", "label", "loglik"),
    [
        ("jnj_2007_2013_detrended", ["rv"], "D-I", -93.0121),
        ("jnj_2007_2013_detrended", ["rv", "volume", "range"], "D-I", -1050.7123),
        ("jnj_2007_2013_detrended", ["rv", "volume", "range"], "A-T", -289.8319),
        ("jnj_2007_2013_detrended", ["rv", "volume", "range"], "AB-T", -274.0513),
        ("jnj_2019_2022_detrended", ["rv", "volume", "trades"], "A-T", 591.2899),
        ("jnj_2019_2022_detrended", ["rv", "volume", "trades"], "AB-T", 608.9444),
    ],
)
def test_the_maxima_that_a_separate_implementation_found(validation_data, name, columns, label, loglik):
    data = table(name)
    fit = vb.VMEM(data[columns], label, returns=data["return"]).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=0.01)


@pytest.mark.parametrize(
    ("marginal", "published", "loglik"),
    [
        ("gamma", {"omega": 0.129, "alpha": 0.056, "beta": 0.905}, -7651.570),
        ("weibull", {"omega": 0.125, "alpha": 0.056, "beta": 0.906, "phi": 0.880}, -7631.373),
    ],
)
def test_tsays_duration_models(validation_data, marginal, published, loglik):
    durations = table("ibm_1990_adj_durations").iloc[:, -1].to_numpy()
    fit = vb.VMEM(durations, vb.Spec(**MEM, marginals=marginal)).fit(targeting=False)
    assert {name: fit.params[name].item() for name in published} == pytest.approx(published, abs=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)


def acdm_series(name):
    return table("ibm_1990_adj_durations").iloc[:, -1].to_numpy() if name == "ibm" else jnj_2007()[0]["rv"]


@pytest.mark.parametrize(
    ("name", "marginal", "expected", "loglik"),
    [
        ("ibm", "burr", {"alpha": 0.05709, "beta": 0.90798, "shape_q": 1 / 0.18112}, -7615.312),
        ("ibm", "generalized_gamma", {"alpha": 0.05569, "beta": 0.91213, "shape_p": 4.0114}, -7582.653),
        ("jnj", "burr", {"alpha": 0.29748, "beta": 0.66457, "shape_q": 1 / 1.4253}, -4547.194),
        ("jnj", "gb2", {"alpha": 0.30228, "beta": 0.65630, "shape_p": 2.2004, "shape_q": 1.2677}, -4542.520),
    ],
)
def test_the_maxima_of_the_r_package_acdm(validation_data, name, marginal, expected, loglik):
    fit = vb.VMEM(acdm_series(name), vb.Spec(**MEM, marginals=marginal)).fit(targeting=False)
    assert {key: fit.params[key].item() for key in expected} == pytest.approx(expected, rel=5e-3)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)


@pytest.mark.parametrize(
    ("name", "marginal", "alpha", "beta", "loglik"),
    [("ibm", "weibull", 0.05852, 0.94374, -7616.485), ("jnj", "burr", 0.30946, 0.97086, -4541.383)],
)
def test_one_component_is_acdms_log_acd(validation_data, name, marginal, alpha, beta, loglik):
    """ACDm starts at the sample mean. Here the start is estimated, which can only raise the likelihood."""
    fit = vb.VMEM(acdm_series(name), vb.ComponentSpec(1, marginals=marginal)).fit()
    loading, decay = fit.params["loading"].item(), fit.params["decay"].item()
    assert (loading * (1 - decay), decay + loading * (1 - decay)) == pytest.approx((alpha, beta), abs=2e-3)
    assert 0 <= fit.loglik - loglik < stats.chi2.ppf(0.99, 1) / 2


@pytest.mark.parametrize(
    ("name", "marginal", "simpler"),
    [("ibm", "gb2", "generalized_gamma"), ("jnj", "generalized_gamma", "lognormal")],
)
def test_a_shape_at_its_limit_names_the_simpler_family(validation_data, name, marginal, simpler):
    with pytest.warns(BoundaryWarning, match=f"The simpler '{simpler}' marginal"):
        assert vb.VMEM(acdm_series(name), vb.Spec(**MEM, marginals=marginal)).fit(targeting=False).converged


def test_a_mem_is_archs_garch_on_square_roots(drawn):
    x = drawn[0]["x1"]
    garch = arch_model(np.sqrt(x), mean="Zero", rescale=False).fit(disp="off", backcast=x.mean(), tol=1e-13)
    ours = vb.VMEM(x, vb.Spec(**MEM)).fit(targeting=False).summary().iloc[[2, 0, 1]]
    np.testing.assert_allclose(ours["estimate"], garch.params, rtol=1e-3)
    np.testing.assert_allclose(ours["std_error"], garch.std_err, rtol=1e-2)


def test_scipy_finds_nothing_higher_on_the_referee(drawn):
    series, returns = (part[:250] for part in drawn)
    fit = vb.VMEM(series, vb.Spec(("diagonal",), copula="normal"), returns=returns).fit(targeting=False)

    def loss(v):
        params = {name: np.diag(v[i : i + 2])[None] for name, i in (("alpha", 0), ("gamma", 2), ("beta", 4))}
        params |= {"omega": v[6:8], "phi": v[8:10], "corr": np.array([[1, v[10]], [v[10], 1]])}
        x, signs = series.to_numpy(), returns.to_numpy() < 0
        return -referee.log_likelihood(x, params, "normal", ["gamma"] * 2, signs).sum()

    ours = fit.summary()["estimate"].drop(["mean[x1]", "mean[x2]"]).to_numpy()
    assert -loss(ours) == pytest.approx(fit.loglik, abs=1e-8)
    assert (
        -optimize.minimize(loss, ours, method="Nelder-Mead", options={"maxfev": 200}).fun < fit.loglik + 1e-8
    )
    assert np.abs(optimize.approx_fprime(ours, loss, 1e-8)).max() < 1e-3


def test_the_published_model_is_recovered():
    series, returns = simulation.simulate(simulation.PUBLISHED, 20_000, np.random.default_rng(0))
    model = vb.VMEM(series, "AB-T", returns=returns)
    found, truth = model.fit().summary(), model.fix(simulation.PUBLISHED).summary()
    assert ((found["estimate"] - truth["estimate"]) / found["std_error"]).abs().max(skipna=False) < 4


@pytest.mark.parametrize("marginal", ["weibull", "lognormal", "inverse_gamma", "gamma_mixture", "zero_gamma"])
def test_each_marginal_and_a_regressor_are_recovered(marginal):
    shapes = {
        "weibull": {"phi": [2, 3]},
        "lognormal": {"phi": [0.3, 0.4]},
        "gamma_mixture": {
            "phi": [20, 25],
            "mix_weight": [0.2, 0.3],
            "mix_shape": [0.2, 0.3],
            "mix_mean": [1.5, 1.2],
        },
        "zero_gamma": {"zero_prob": [0.1, 0.2]},
    }
    rng, delta = np.random.default_rng(0), np.array([[0.3], [-0.1]])
    params, dummy = simulation.ASYMMETRIC | shapes.get(marginal, {}), rng.random((10_000, 1)) < 0.2
    series, returns = simulation.simulate(params, 10_000, rng, marginal, drive=dummy @ delta.T)
    model = vb.VMEM(series, vb.Spec(**simulation.ONE_LAG, marginals=marginal), returns=returns, exog=dummy)
    found, truth = (
        model.fit().summary(),
        model.fix(simulation.with_omega(params) | {"delta": delta}).summary(),
    )
    assert ((found["estimate"] - truth["estimate"]) / found["std_error"]).abs().max(skipna=False) < 4
    np.testing.assert_allclose(found["estimate"].filter(regex="^mean"), series.mean())


def test_units_transform_everything_exactly(tmp_path):
    series, returns = simulation.simulate(simulation.PUBLISHED, 1000, np.random.default_rng(0))
    d = np.array([1e-6, 1e9, 1.0])
    plain, scaled = (vb.VMEM(data, "AB-T", returns=returns).fit() for data in (series, series * d))
    scaled.save(tmp_path / "scaled.nc")
    factors = dict.fromkeys(["alpha", "gamma", "beta"], d[:, None] / d) | {"omega": d, "mean": d}
    for result in (scaled, vb.load(tmp_path / "scaled.nc")):
        assert result.loglik == pytest.approx(plain.loglik - 1000 * np.log(d).sum(), abs=1e-6)
        for name in plain.params:
            factor = factors.get(name, 1)
            np.testing.assert_allclose(result.params[name] / factor, plain.params[name], rtol=1e-6, atol=1e-8)
            np.testing.assert_allclose(result.std_errors[name] / factor, plain.std_errors[name], rtol=1e-4)
        ours, theirs = (fit.forecast(5, draws=100, random_seed=0) for fit in (result, plain))
        np.testing.assert_allclose(ours.draws / d, theirs.draws, rtol=1e-6)


def test_a_fit_is_repeatable_and_fixes_to_itself(model, fit):
    xr.testing.assert_identical(model.fit().params, fit.params)
    assert model.fix(fit.params).loglik == pytest.approx(fit.loglik, abs=1e-9)
    assert model.fix(fit.params.isel(equation=[1, 0], series=[1, 0])).loglik == pytest.approx(
        fit.loglik, abs=1e-9
    )


def test_criteria_count_as_the_paper_does(fit):
    assert fit.n_params == 4 + 2 + 2 + 2 + 2 + 1 + 1
    assert fit.aic == pytest.approx(2 * 14 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(14 * np.log(1000 * 2) - 2 * fit.loglik)
    assert fit.pointwise_loglik.index.equals(fit.data.index)


def test_restricted_entries_are_zero_and_errors_are_shaped_like_the_parameters(fit):
    assert fit.params["alpha"].dims == ("alpha_lag", "equation", "regressor")
    assert fit.params["beta"].sel(equation="x1", regressor="x2") == 0
    assert fit.std_errors["beta"].sel(equation="x1", regressor="x2") == 0
    found = fit.std_errors["alpha"].sel(alpha_lag=1, equation="x1", regressor="x2")
    assert found == fit.summary().loc["alpha[1, x1, x2]", "std_error"]


@pytest.mark.parametrize("label", ["D-I", "A-I"])
def test_equation_by_equation_equals_the_joint_fit(drawn, label):
    series, returns = drawn
    joint, total = vb.VMEM(series, label, returns=returns).fit(targeting=False), 0
    for name in series:
        others = series.drop(columns=name)
        exog = others.shift().fillna(others.mean()) if label == "A-I" else None
        alone = vb.VMEM(series[name], "D-I", returns=returns, exog=exog).fit(targeting=False)
        np.testing.assert_allclose(alone.conditional_mean[name], joint.conditional_mean[name], rtol=1e-6)
        total += alone.loglik
    assert total == pytest.approx(joint.loglik, abs=1e-6)


def test_an_estimate_on_the_edge_is_reported():
    x = np.exp(np.linspace(0, 8, 500)) * np.random.default_rng(0).gamma(400, 1 / 400, 500)
    with pytest.warns(BoundaryWarning, match="spectral radius"):
        fit = vb.VMEM(x, vb.Spec(("full",), (), ())).fit(targeting=False)
    assert np.isfinite(fit.loglik)


def test_a_parameter_at_its_limit_is_named_and_has_no_error():
    """Two series that are never extreme together have thinner joint tails than any t copula."""
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, 500)
    x = 3 + np.column_stack([np.cos(angle), np.sin(angle)]) * np.sqrt(rng.random((500, 1)))
    with pytest.warns(BoundaryWarning, match="nu is at its limit"):
        errors = vb.VMEM(x, vb.Spec((), (), ())).fit().summary()["std_error"]
    assert list(errors.index[errors.isna()]) == ["nu"]


def test_stopping_short_is_reported(model, monkeypatch):
    monkeypatch.setattr(optimiser, "MAX_ITERATIONS", 0)
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        fit = model.fit()
    assert caught[0].filename == __file__
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize(
    "options",
    [{"method": "mle"}, {"cov": "white"}, {"method": "gmm", "cov": "opg"}, {"method": "concentrated"}],
)
def test_options_that_make_no_sense(model, options):
    with pytest.raises(SpecError):
        model.fit(**options)


def test_minute_volumes_with_zeros(validation_data):
    volume = table("ibm_1990_volume_1min").iloc[:, 0]
    spec = vb.Spec(**MEM, marginals="zero_gamma")
    fit = vb.VMEM(volume, spec, seasonal="time_of_day", trend="spline").fit()
    assert fit.converged
    assert fit.params["zero_prob"].item() == pytest.approx((volume == 0).mean(), abs=0.005)


def test_absolute_returns_with_zeros():
    returns = vb.datasets.load("ibm")["return"].dropna()
    fit = vb.VMEM(returns.abs(), vb.Spec(**simulation.ONE_LAG, marginals="zero_gamma"), returns=returns).fit()
    assert fit.params["zero_prob"].item() == pytest.approx((returns == 0).mean(), rel=0.01)
    pd.testing.assert_series_equal(fit.residuals["return"] == 0, returns == 0)
