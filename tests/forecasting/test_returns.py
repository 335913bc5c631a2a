"""Returns in the paths: their law, their equation, and how they go with the innovations."""

import runpy

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch.univariate import SkewStudent
from scipy import stats

import vmem_bayes as vb
from tests.helpers.checks import assert_mean_within_error
from tests.helpers.processes import ROOT
from tests.helpers.returns import NU, simulate_assets
from vmem_bayes.data.scaling.standardised_returns import standardised
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.returns.skewed_t import SkewedT

SERIES = ["volatility", "volume"]


@pytest.fixture(scope="module")
def apple():
    return vb.datasets.load("aapl")


@pytest.fixture(scope="module")
def fits(apple):
    return {
        label: vb.VMEM(apple[SERIES], label, returns=apple["return"]).fit("map") for label in ("C-T", "A-T")
    }


@pytest.mark.parametrize("parameters", [(2.5, 0.4), (6.0, -0.3), (40.0, 0.0)])
def test_the_skewed_t_is_archs(parameters):
    ours, theirs = SkewedT(*map(np.array, parameters)), SkewStudent()
    eta, levels = np.linspace(-6, 6, 13), np.array([1e-6, 0.01, 0.4, 0.6, 0.999])
    np.testing.assert_allclose(
        ours.log_density(eta), theirs.loglikelihood(parameters, eta, np.ones(13), True)
    )
    np.testing.assert_allclose(ours.cdf(eta), theirs.cdf(eta, parameters), atol=1e-14)
    np.testing.assert_allclose(ours.quantile(levels), theirs.ppf(levels, parameters))
    partial_means = [theirs.partial_moment(1, value, parameters) for value in eta]
    np.testing.assert_allclose(ours.partial_mean(eta), partial_means, atol=1e-10)
    slopes = (ours.log_density(eta + 1e-6) - ours.log_density(eta - 1e-6)) / 2e-6
    np.testing.assert_allclose(ours.slope(eta), slopes, atol=1e-5)


def test_the_equation_recovers_a_known_law():
    tables, sigma = simulate_assets(1, 6000, np.random.default_rng(0))
    table = tables["A"]
    equation = vb.VMEM(table[SERIES], "C-N", returns=table["return"]).fit("map").risk(1).equation
    found = equation.summary()
    truth = pd.Series({"mean": 0, "scale": stats.gmean(sigma["A"]), "elasticity": 1, "nu": NU, "skew": 0})
    assert ((found["estimate"] - truth) / found["std_error"])[truth.index].abs().max() < 4
    assert stats.kstest(equation.residuals, stats.t(NU, scale=np.sqrt(1 - 2 / NU)).cdf).pvalue > 1e-3


def test_the_equation_is_the_pymc_models_posterior(apple):
    """By importance sampling from the Laplace approximation, with PyMC's density."""
    table = apple[-1000:]
    fit = vb.VMEM(table[SERIES], "C-T", returns=table["return"]).fit("map")
    found = fit.risk(1).equation.summary()
    build = runpy.run_path(ROOT / "models" / "return_equation.py")["build"]
    model = pm.model.transform.remove_value_transforms(
        build(table["return"], fit.conditional_mean["volatility"])
    )
    log_density = model.compile_logp(mode="FAST_COMPILE")
    proposal = stats.multivariate_t(np.zeros(len(found)), 1.2, df=20, seed=0)
    steps = proposal.rvs(3000)
    draws = found["estimate"].to_numpy() + steps * found["std_error"].to_numpy()
    log_weights = [
        log_density(dict(zip(found.index, draw, strict=True))) for draw in draws
    ] - proposal.logpdf(steps)
    weights = np.exp(log_weights - np.nanmax(log_weights))
    weights = np.nan_to_num(weights) / np.nansum(weights)
    mean = weights @ steps
    assert 1 / (weights @ weights) > 500
    assert np.abs(mean).max() < 0.3
    np.testing.assert_allclose(np.sqrt(weights @ (steps - mean) ** 2), 1, atol=0.15)


@pytest.mark.parametrize("label", ["C-T", "A-T"])
def test_simulated_returns_go_with_the_innovations_as_in_the_data(fits, label, apple):
    fit = fits[label]
    path = fit.simulate(6000, random_seed=0).set_axis(pd.bdate_range("2013-03-04", periods=6000))
    residuals = fit.append(path[SERIES], returns=path["return"]).residuals
    surprises = standardised(pd.concat([apple, path])[["return"]].to_numpy())[:, 0]
    table = residuals.assign(size=np.abs(surprises), fall=surprises < 0)
    observed, simulated = (
        part.corr("spearman").loc[["size", "fall"], SERIES] for part in (table[:-6000], table[-6000:])
    )
    np.testing.assert_allclose(simulated, observed, atol=4 * np.sqrt(1 / 6000 + 1 / len(apple)))
    # The table is an exact draw of the model, so its residuals have the fitted law.
    assert_mean_within_error(residuals[-6000:].to_numpy(), 1.0)
    scales = [(part["return"] / part["volatility"]).std() for part in (apple, path[:1000], path[-1000:])]
    np.testing.assert_allclose(scales[1:], scales[0], rtol=0.2)


def test_seeded_paths_do_not_depend_on_the_signs_of_eigenvectors(apple, monkeypatch):
    def paths():
        fit = vb.VMEM(apple[SERIES], "A-I", returns=apple["return"]).fit("gmm")
        return fit.forecast(5, draws=205, random_seed=0).quantiles()

    def mirrored(matrix, eigh=np.linalg.eigh):
        sizes, axes = eigh(matrix)
        return sizes, -axes

    expected = paths()
    monkeypatch.setattr(np.linalg, "eigh", mirrored)
    pd.testing.assert_frame_equal(paths(), expected, rtol=1e-6)


def test_the_paths_are_as_wide_as_that_dependence_makes_them(apple):
    """With one series the model is linear in logs, so the variance of their sum has a closed form."""
    fit = vb.VMEM(apple["volatility"], "C-I", returns=apple["return"]).fit("map")
    loading, decay = (fit.params[name].to_numpy().ravel() for name in ("loading", "decay"))
    down, up, rho = (fit.params[f"leverage_{name}"].item() for name in ("down", "up", "decay"))
    u = standardised(apple[["return"]].to_numpy())[6:, 0]
    shocks = [np.log(fit.residuals["volatility"][6:]), np.where(u < 0, -down * u, up * u)]
    averages, total, effects = np.zeros((3, 2)), np.zeros(2), []
    for step in range(22):
        response = loading @ averages + ([1, 0] if step == 0 else [0, rho ** (step - 1)])
        averages += np.outer(1 - decay, response) - (1 - decay)[:, None] * averages
        total = total + response
        effects.append(total)
    expected = np.trace(effects @ np.cov(shocks) @ np.transpose(effects))
    found = np.log(fit.forecast(22, draws=40_000, random_seed=0).draws).sum("step").var()
    assert found == pytest.approx(expected, rel=4 * np.sqrt(2 / 40_000 + 2 / len(u) / 10))


@pytest.mark.parametrize("label", ["C-T", "A-T"])
def test_the_exact_mean_allows_for_the_dependence(fits, label):
    forecast = fits[label].forecast(30, draws=40_000, random_seed=0)
    assert_mean_within_error(forecast.draws.to_numpy(), forecast.mean)


def test_each_series_own_returns_follow_its_own_volatility():
    tables, _ = simulate_assets(2, 1000, np.random.default_rng(0), correlation=0.0)
    series, returns = (
        pd.DataFrame({n: t[name] for n, t in tables.items()}) for name in ("volatility", "return")
    )
    fit = vb.VMEM(series, "C-N", returns=returns * [1, 100]).fit("map")
    path = fit.simulate(3000, random_seed=0).abs().corr("spearman")
    for own, other in ("AB", "BA"):
        assert path.loc[own, f"return_{own}"] > 0.2 + path.loc[own, f"return_{other}"]
    assert [fit.risk(1, volatility=name).units for name in "AB"] == ["fraction", "percent"]


@pytest.mark.parametrize("copula", ["normal", "t"])
def test_a_scenario_has_the_copulas_conditional_law(copula):
    """Given one coordinate of a t with ν degrees of freedom, the other is a t with ν + 1."""
    x = np.random.default_rng(0).gamma(5, size=(100, 2))
    params = {"omega": 1, "phi": [4, 9], "corr": [[1, 0.7], [0.7, 1]]} | ({"nu": 4} if copula == "t" else {})
    result = vb.VMEM(x, vb.Spec((), (), (), copula)).fix(params)
    forecast = result.forecast(2, given={"x1": 4.0}, random_seed=0)
    np.testing.assert_allclose(forecast.draws.sel(step=1, series="x1"), 4.0)
    nu = params.get("nu", 1e7)
    given = stats.t.ppf(stats.gamma.cdf(4.0, 4, scale=1 / 4), nu)
    other = stats.t.ppf(stats.gamma.cdf(forecast.draws.sel(step=1, series="x2"), 9, scale=1 / 9), nu)
    law = stats.t(nu + 1, 0.7 * given, np.sqrt((nu + given**2) / (nu + 1) * (1 - 0.7**2)))
    assert stats.kstest(other, law.cdf).pvalue > 1e-3


def test_a_scenario_for_every_series_is_an_appended_row(apple):
    fit = vb.VMEM(apple[SERIES][:-1], "C-T").fit("map")
    found = fit.forecast(2, given=apple[SERIES].iloc[-1], draws=5).mean.iloc[1]
    np.testing.assert_allclose(found, fit.append(apple[SERIES][-1:]).forecast(1).mean.iloc[0])
    for wrong in ({"price": 3}, {"volume": -1}, 5):
        with pytest.raises(SpecError, match="given takes the next row's value"):
            fit.forecast(2, given=wrong)


def test_the_average_volatility_is_a_root_mean_square():
    """The mean of five Gamma variances is a Gamma."""
    x = pd.DataFrame(np.random.default_rng(0).gamma(5, size=(100, 2)), columns=["variance", "volume"])
    forecast = (
        vb.VMEM(x, vb.Spec((), (), (), "independent")).fix({"omega": 4, "phi": 2}).forecast(5, random_seed=0)
    )
    last = forecast.average_volatility().draws.sel(step=5, series="variance")
    assert stats.kstest(last**2, stats.gamma(10, scale=0.4).cdf).pvalue > 1e-3
    as_volatility = forecast.average_volatility("volume")
    squares = forecast.draws.sel(series="volume") ** 2
    assert as_volatility.mean.iloc[-1, 0] == pytest.approx(np.sqrt(squares.mean("step")).mean().item())
