"""The component model against the SciPy referee, and in every part of the package."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vmem_bayes as vb
from tests.benchmarks.common import table
from tests.helpers import referee, simulation
from tests.helpers.checks import assert_mean_within_error, assert_sampled_well, differences
from tests.helpers.random_laws import law_parameters
from vmem_bayes.errors import DataError, HeavyTailWarning, SpecError
from vmem_bayes.inference.optimise.optimiser import jacobian
from vmem_bayes.inference.sampling.nutpie_model import Whitened
from vmem_bayes.inference.sampling.ridges import straightened
from vmem_bayes.kernels.callbacks import unwhitened
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.marginals import MARGINALS

QUIET = {"random_seed": 0, "progressbar": False}

TRUTH = simulation.COMPONENTS


@pytest.fixture(scope="module")
def drawn():
    return simulation.simulate_components(TRUTH, 1100, np.random.default_rng(0))


@pytest.fixture(scope="module")
def model(drawn):
    return vb.VMEM(drawn[0][:1000], "C-T", returns=drawn[1])


@pytest.fixture(scope="module")
def truth(model):
    return model.fix(TRUTH)


@st.composite
def cases(draw):
    """A model with gaps, zeros and regressors, its parameters, and each row's log density by the referee."""
    k, components, n_exog = draw(st.integers(1, 4)), draw(st.integers(1, 5)), draw(st.integers(0, 2))
    copula = draw(st.sampled_from(list(COPULAS))) if k > 1 else "independent"
    marginals = [draw(st.sampled_from(list(MARGINALS))) for _ in range(k)]
    with_returns, share_missing = draw(st.booleans()), draw(st.sampled_from([0, 0.2]))
    rng, n = np.random.default_rng(draw(st.integers(0, 2**16))), 120

    mask = (rng.random((k, k)) < 0.5) | np.eye(k, dtype=bool)
    params = law_parameters(rng, marginals, copula) | {
        name: rng.normal(0, 0.2, k) for name in ("omega", "initial")
    }
    params["loading"] = mask * rng.uniform(-0.2, 0.8, (components, k, k)) / components / k
    params["decay"] = rng.uniform(0.1, 0.98, (components, k))
    params["decay"][0] *= components == 1
    returns = rng.standard_t(3, n) if with_returns else None
    if with_returns:
        params |= {name: rng.normal(0, 0.05, k) for name in ("leverage_down", "leverage_up")}
        params["leverage_decay"] = rng.uniform(0.1, 0.9, k)
    exog = 5 * rng.random((n, n_exog)) if n_exog else None
    if n_exog:
        params["delta"] = rng.normal(0, 0.03, (k, n_exog))
    x = simulation.innovations(params, n, rng, marginals) * 10.0 ** rng.integers(-8, 9, k)
    x[rng.random(x.shape) < share_missing] = np.nan

    model = vb.VMEM(x, vb.ComponentSpec(components, mask, copula, marginals), returns=returns, exog=exog)
    u = referee.standardised_returns(returns) if with_returns else None
    effects = (exog - exog.mean(axis=0)) @ params["delta"].T if n_exog else None
    mu = referee.component_mean(x, params, marginals, u, effects)
    return model, params, referee.log_density(x, mu, params, copula, marginals)


@settings(max_examples=60)
@given(cases())
def test_each_row_matches_the_referee_and_the_gradient_differences(case):
    model, params, expected = case
    result = model.fix(params)
    np.testing.assert_allclose(result.pointwise_loglik, expected, rtol=0, atol=1e-8)
    objective = Objective(model.layout, False, {})
    u = objective.unconstrain(objective.theta(result.forecaster.flats[0]))
    slopes = differences(lambda v: objective.log_posterior(v, 1.0)[0], u, 2e-5)
    np.testing.assert_allclose(objective.log_posterior(u, 1.0)[1], slopes, rtol=1e-6, atol=1e-6)


def test_maximum_likelihood_recovers_the_truth():
    rng, n, delta = np.random.default_rng(0), 12_000, np.array([[0.2], [-0.1]])
    news = (rng.random((n, 1)) < 0.2).astype(float)
    series, returns = simulation.simulate_components(TRUTH, n, rng, effects=news @ delta.T)
    series[rng.random(series.shape) < 0.01] = np.nan
    model = vb.VMEM(series, "C-T", returns=returns, exog=news)
    found, expected = model.fit().summary(), model.fix(TRUTH | {"delta": delta}).summary()
    # The intercepts are measured from the sample's mean log, and the truth's from 0.
    errors = ((found["estimate"] - expected["estimate"]) / found["std_error"]).filter(
        regex="^(?!omega|initial)"
    )
    assert errors.abs().max(skipna=False) < 4


@pytest.mark.parametrize("marginal", ["gb2", "zero_gb2"])
def test_the_forecast_mean_is_that_of_the_referees_paths(model, drawn, marginal):
    params = TRUTH | ({"zero_prob": np.array([0.1, 0.2])} if "zero" in marginal else {})
    result = vb.VMEM(model.data, vb.ComponentSpec(marginals=marginal), returns=drawn[1]).fix(params)
    forecast = result.forecast(15, draws=40_000, random_seed=0)
    assert forecast.mean.equals(result.forecast(15, draws=1, random_seed=1).mean)
    draws = forecast.draws.to_numpy()
    # With zeros the mean is itself an average, over 16,384 paths of μ, which vary less than x.
    error = stats.sem(draws) * (np.sqrt(1 + 40_000 / 16_384) if "zero" in marginal else 1)
    assert (np.abs(draws.mean(axis=0) - forecast.mean) < 4 * error).all(axis=None)

    x, u, rng = (
        model.data.to_numpy(),
        referee.standardised_returns(drawn[1][:1000].to_numpy()),
        np.random.default_rng(0),
    )
    state = referee.Components(params, [marginal] * 2, np.log(x).mean(axis=0), u)
    for row, surprise in zip(x, u, strict=True):
        state.update(row, surprise)
    now, means = (state.averages.copy(), state.leverage), []
    for path in simulation.innovations(params, 4 * 4000, rng, marginal).reshape(4000, 4, 2):
        state.averages, state.leverage = now[0].copy(), now[1]
        for eps in path:
            state.update(state.mean() * eps, rng.choice(u[5:]))
        means.append(state.mean())
    gap = np.abs(np.mean(means, axis=0) - forecast.mean.loc[5])
    assert (gap < 4 * stats.sem(means) * np.sqrt(1 + 4000 / 16_384)).all()


def test_the_lognormal_forecast_has_a_closed_form(drawn):
    """With one component that is the last value, ln x is an AR(1)."""
    x, a, sd = drawn[0]["x1"], 0.8, 0.6
    params = {"omega": 0, "loading": [a, 0], "decay": [0, 0.5], "initial": 0, "phi": sd}
    found = (
        vb.VMEM(x, vb.ComponentSpec(2, marginals="lognormal")).fix(params).forecast(30, draws=1).mean["x1"]
    )
    centre, h = np.log(x).mean(), np.arange(1, 31)
    expected = centre + a**h * (np.log(x.iloc[-1]) - centre) + sd**2 / 2 * (1 - a ** (2 * h)) / (1 - a**2)
    np.testing.assert_allclose(found, np.exp(expected), rtol=2e-4)


def test_a_mean_that_may_be_infinite_is_reported(drawn):
    params = {"omega": 0, "loading": [-0.9, 0], "decay": [0, 0.5], "initial": 0, "phi": 0.5}
    with pytest.warns(HeavyTailWarning, match="'x1' may be infinite"):
        vb.VMEM(drawn[0]["x1"], vb.ComponentSpec(2, marginals="gamma")).fix(params).forecast(2)


def test_predictions_append_and_forecast_agree_and_never_look_ahead(truth, drawn):
    series, returns = drawn
    new = series[1000:].copy()
    new.iloc[10:13, 0] = new.iloc[12, 1] = np.nan
    predicted = truth.predict(new, returns=returns.mask(returns.index == new.index[12]))
    assert predicted.pit.isna().equals(new.isna())
    assert list(np.flatnonzero(predicted.log_score.isna())) == [12]
    for known in (11, 12):
        forecast = truth.append(new[:known], returns=returns).forecast(1, draws=1)
        np.testing.assert_allclose(forecast.mean.iloc[0], predicted.mean.iloc[known])


def test_a_simulation_can_be_fitted_again(truth):
    path = truth.simulate(10_000, random_seed=0)
    model = vb.VMEM(path[["x1", "x2"]], "C-T", returns=path["return"])
    fit, shift = model.fit(), (np.log(model.data).mean() - np.log(truth.data).mean()).to_numpy()
    # The two slower averages are hard to tell apart, so the likelihood ratio is nearer its law than t
    # statistics.
    recentred = {
        "omega": (TRUTH["loading"].sum(axis=0) - np.eye(2)) @ shift,
        "initial": fit.params["initial"],
    }
    assert 0 < 2 * (fit.loglik - model.fix(TRUTH | recentred).loglik) < stats.chi2.isf(1e-4, fit.n_params - 2)


def test_a_response_is_the_shocked_over_the_baseline_forecast(truth, drawn):
    found = truth.impulse_response(8, spread=False).draws.sel(shock="x2")[0].to_numpy()
    row, returns = drawn[0].iloc[[1000]], drawn[1]
    baseline, shocked = (
        truth.append(rows, returns=returns).forecast(8, draws=1).mean for rows in (row, row * (1 + found[0]))
    )
    np.testing.assert_allclose(found[1:], shocked / baseline - 1, atol=1e-10)
    assert np.isfinite(truth.spillovers().total)
    assert (truth.half_lives()["estimate"].dropna() > 0).all()


def test_the_components_multiply_to_the_mean(drawn):
    result = vb.VMEM(drawn[0], "C-N", calendar="24/5").fit("map")
    parts = result.components()
    np.testing.assert_allclose(parts.T.groupby("series").prod().T, result.conditional_mean)
    friday = result.params["calendar"].sel(equation="x1", effect="Friday")
    assert np.log(parts.loc["2001-02-02", ("x1", "calendar")]) == pytest.approx(friday.item())
    roughness = np.log(parts["x1"]).diff().std()
    assert roughness["slow level"] < roughness["short run"] / 3


def test_the_posterior_covers_the_truth_and_has_bands(model, truth):
    posterior = model.sample(**QUIET)
    assert_sampled_well(posterior, 800)
    found = posterior.summary()
    assert ((found["mean"] - truth.summary()["estimate"]) / found["sd"]).abs().max(skipna=False) < 4
    assert (posterior.components(0.05) <= posterior.components(0.95)).all(axis=None)
    forecast = posterior.forecast(10, draws=20_000, random_seed=0)
    assert_mean_within_error(forecast.draws.to_numpy(), forecast.mean)
    assert len(posterior.cross_effects()) == 6


def test_markets_with_different_holidays_lose_no_rows(validation_data):
    variances = table("oxfordman_rk_30_indices_2013_2019")[["AEX", "AORD", "N225", "SPX"]]
    fit = vb.VMEM(variances, vb.ComponentSpec(loadings="diagonal")).fit("map")
    assert fit.converged
    assert f"missing values {variances.isna().sum().sum()}" in repr(fit)
    assert np.isfinite(fit.forecast(5).mean).all(axis=None)


def test_the_linear_models_point_here_for_gaps(drawn):
    series = drawn[0].copy()
    series.iloc[5, 1] = np.nan
    with pytest.raises(DataError, match=r"'x2' has 1 missing.*2001-01-08.*'C-T'"):
        vb.VMEM(series)
    with pytest.raises(DataError, match="'x2' has 10 value"):
        vb.VMEM(series.assign(x2=series["x2"][-10:]), "C-T")


def test_scores_and_pictures_skip_gaps(drawn):
    series = drawn[0].mask(np.random.default_rng(0).random(drawn[0].shape) < 0.2)
    options = {"start": 1000, "refit_every": 100, "horizons": (1, 2), "draws": 50, **QUIET}
    baselines = ["HAR", "random walk", "log-HAR", "log-VHAR"]
    run = vb.backtest(series, vb.Candidate("C-N", "map"), baselines=baselines, **options)
    assert not run.joint["fallback"].any()
    assert (run.scores.query("horizon == 1").groupby("model").size() == series[1000:].count().sum()).all()
    assert np.isfinite(run.scores.select_dtypes("number")).all(axis=None)
    assert np.isfinite(run.joint.select_dtypes("number")).all(axis=None)
    fit = vb.VMEM(series, "C-N", trend="spline", seasonal="weekday").fit("map")
    assert np.isfinite(vb.ljung_box(fit)).all(axis=None)
    for picture in (
        vb.plots.residual_acf,
        vb.plots.qq,
        vb.plots.pit,
        vb.plots.copula_pairs,
        vb.plots.components,
    ):
        assert picture(fit).axes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(targeting=True), "no targeting=True"),
        (lambda model: model.sample(targeting=True), "no targeting=True"),
        (lambda model: model.fit("gmm"), "takes 'ml' or 'map'"),
        (lambda model: vb.ComponentSpec(9), "at most 5"),
    ],
)
def test_what_cannot_apply_is_refused_in_words(model, call, message):
    with pytest.raises(SpecError, match=message):
        call(model)


def test_the_distribution_has_the_same_density_and_a_gradient(drawn):
    series, returns = drawn[0][:200].copy(), drawn[1][:200]
    series.iloc[7, 0] = np.nan
    model, scale = vb.VMEM(series, "C-T", returns=returns), pt.dscalar()
    with pm.Model() as graph:
        vb.ComponentVMEM(
            "x", observed=series, returns=returns, **TRUTH | {"loading": scale * TRUTH["loading"]}
        )
    pointwise = graph.logp(sum=False)[0]
    found, slope = pytensor.function(
        [scale], [pointwise, pt.grad(pointwise.sum(), scale)], mode="FAST_COMPILE"
    )(1.0)
    np.testing.assert_allclose(found, model.fix(TRUTH).pointwise_loglik, atol=1e-9)
    expected = differences(lambda v: model.fix(TRUTH | {"loading": v * TRUTH["loading"]}).loglik, np.ones(1))
    assert slope == pytest.approx(expected[0], rel=1e-6)


@pytest.mark.slow
def test_draws_from_the_distribution_have_its_law():
    params = {name: value for name, value in TRUTH.items() if "leverage" not in name}
    x = pm.draw(vb.ComponentVMEM.dist(shape=(5000, 2), **params), random_seed=0, mode="FAST_COMPILE")
    state, eps = referee.Components(params, ["gb2"] * 2, np.zeros(2)), []
    for row in x:
        eps.append(row / state.mean())
        state.update(row)
    for i, column in enumerate(np.transpose(eps)):
        assert stats.kstest(column, referee.marginal("gb2", params, i).cdf).pvalue > 1e-3


def test_to_pymc_has_the_same_density_with_gaps(drawn):
    series = drawn[0][:300].mask(pd.DataFrame(np.eye(300, 2, dtype=bool), drawn[0].index[:300], ["x1", "x2"]))
    model = vb.VMEM(series, "C-N", calendar="24/5")
    graph = model.to_pymc(flat_priors=False)
    names = list(model.fit("map").params)
    outputs = graph.replace_rvs_by_values([graph[name] for name in names]) + graph.logp(graph["x"], sum=False)
    *values, pointwise = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")(
        graph.initial_point()
    )
    np.testing.assert_allclose(
        pointwise, model.fix(dict(zip(names, values, strict=True))).pointwise_loglik, atol=1e-9
    )


def test_the_map_that_straightens_the_ridges_has_its_gradient_and_its_jacobian():
    series, returns = simulation.simulate_components(simulation.COMPONENTS, 300, np.random.default_rng(0))
    objective = Objective(vb.VMEM(series, "C-T", returns=returns).layout, False, {}, for_sampling=True)
    centre, factor, ridges = straightened(objective)
    assert len(ridges.places) == 2
    whitened = Whitened(objective, centre, factor, ridges)
    w = np.random.default_rng(1).normal(size=len(centre))
    expected = differences(lambda point: whitened.log_density(point)[0], w)
    np.testing.assert_allclose(whitened.log_density(w)[1], expected, rtol=1e-5, atol=1e-5)
    slopes = jacobian(lambda point: unwhitened(point, centre, factor, ridges)[0], w, np.full(len(w), 1e-6))
    log_jacobian = np.linalg.slogdet(slopes)[1] - np.linalg.slogdet(factor)[1]
    assert unwhitened(w, centre, factor, ridges)[1] == pytest.approx(log_jacobian, abs=1e-5)
