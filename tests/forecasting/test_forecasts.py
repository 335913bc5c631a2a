"""Forecasts, predictions through new rows, and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import vmem_bayes as vb
from tests.helpers import referee, simulation
from tests.helpers.checks import assert_mean_within_error
from vmem_bayes.errors import DataError, NegativeMeanWarning, SpecError
from vmem_bayes.forecasting.paths import InitialStates

TRUTH = simulation.with_omega(simulation.ASYMMETRIC)
SPEC = vb.Spec(**simulation.ONE_LAG)


def test_which_day_is_forecast():
    """μ settles at 1 while x is 1, and then the last x is 2."""
    x = pd.Series([1.0] * 199 + [2.0], pd.bdate_range(end="2020-03-06", periods=200))
    result = vb.VMEM(x, vb.Spec(("full",), (), ("full",))).fix(
        {"omega": 0.1, "alpha": 0.2, "beta": 0.7, "phi": 5}
    )
    forecast = result.forecast(2, random_seed=0)
    assert forecast.mean["x1"].to_dict() == pytest.approx({1: 1.2, 2: 1.18})
    assert forecast.origin == pd.Timestamp("2020-03-06")
    assert forecast.draws.dims == ("sample", "step", "series")
    dated = result.forecast(2, dates=["2020-03-09", "2020-03-10"])
    assert dated.mean.loc["2020-03-10", "x1"] == pytest.approx(1.18)
    with pytest.raises(DataError, match="holds 2020-03-06, but the sample runs to"):
        result.forecast(2, dates=["2020-03-06", "2020-03-09"])


@pytest.mark.parametrize("kind", ["returns", "signs"])
def test_the_exact_mean_is_the_mean_of_the_paths(kind):
    series, returns = simulation.simulate(simulation.PUBLISHED, 300, np.random.default_rng(0))
    series.iloc[-2:] *= 2
    params = simulation.PUBLISHED | {"gamma": np.diag([0.04, 0.15, 0.1])}
    result = vb.VMEM(series, "AB-T", **{kind: np.sign(returns)}).fix(params)
    forecast = result.forecast(8, draws=40_000, random_seed=0)
    assert_mean_within_error(forecast.draws.to_numpy(), forecast.mean)


def test_the_forecast_tends_to_the_long_run_mean(truth):
    np.testing.assert_allclose(truth.forecast(1000, draws=1).mean.iloc[-1], TRUTH["mean"])


@pytest.mark.parametrize(
    ("marginal", "shapes"),
    [
        ("gamma", {"phi": [0.6, 40]}),
        ("weibull", {"phi": [0.8, 3]}),
        ("lognormal", {"phi": [0.3, 1]}),
        ("inverse_gamma", {"phi": [3, 12]}),
        ("zero_gamma", {"zero_prob": [0.1, 0.3]}),
        ("gamma_mixture", {"mix_weight": [0.2, 0.5], "mix_shape": [0.2, 0.3], "mix_mean": [2, 0.7]}),
    ],
)
def test_innovations_have_their_marginal_and_their_copula(model, drawn, marginal, shapes):
    params, n = TRUTH | shapes, 20_000
    result = vb.VMEM(model.data, vb.Spec(**simulation.ONE_LAG, marginals=marginal), returns=drawn[1]).fix(
        params
    )
    forecast = result.forecast(1, draws=n, random_seed=0)
    eps = forecast.draws.to_numpy()[:, 0] / forecast.mean.to_numpy()
    if "zero_prob" in shapes:
        assert_mean_within_error(eps == 0, shapes["zero_prob"])
    eps = eps[(eps > 0).all(axis=1)]
    u = np.column_stack([referee.marginal(marginal, params, i).cdf(eps[:, i]) for i in range(2)])
    q = stats.t.ppf(u, 6)
    distance = np.einsum("ti,ij,tj->t", q, np.linalg.inv(TRUTH["corr"]), q)
    for uniform in (*u.T, stats.f.cdf(distance / 2, 2, 6)):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-4


def test_a_posterior_forecast_mixes_over_the_draws(model, posterior, drawn):
    few = replace(posterior, forecaster=posterior.forecaster.thinned(20))
    points = [model.fix({name: values[i] for name, values in few._arrays.items()}) for i in range(20)]
    means = [point.forecast(6, draws=1).mean for point in points]
    forecast = few.forecast(6, draws=20_000, random_seed=0)
    np.testing.assert_allclose(forecast.mean, np.mean(means, axis=0), rtol=1e-10)
    assert_mean_within_error(forecast.draws.to_numpy(), forecast.mean)

    new = {"new_data": drawn[0][1000:], "returns": drawn[1]}
    scores = [point.predict(**new).log_score for point in points]
    np.testing.assert_allclose(few.predict(**new).log_score, special.logsumexp(scores, axis=0) - np.log(20))


def test_predictions_match_the_referee(truth, drawn):
    series, returns = drawn
    x, found = series.to_numpy(), truth.predict(series[1000:], returns=returns)
    mu = referee.conditional_mean(x, TRUTH, returns.to_numpy() < 0)[1000:]
    np.testing.assert_allclose(found.mean, mu)
    np.testing.assert_allclose(found.log_score, referee.log_density(x[1000:], mu, TRUTH, "t", ["gamma"] * 2))
    np.testing.assert_allclose(
        found.pit, stats.gamma.cdf(x[1000:] / mu, TRUTH["phi"], scale=1 / TRUTH["phi"])
    )
    assert found.mean.index.equals(series.index[1000:])
    np.testing.assert_allclose(found.mean.iloc[0], truth.forecast(1).mean.loc[1])


def test_the_pit_is_spread_over_the_mass_at_zero():
    params = simulation.ASYMMETRIC | {"zero_prob": np.array([0.2, 0.3])}
    series, returns = simulation.simulate(params, 5000, np.random.default_rng(0), "zero_gamma")
    result = vb.VMEM(series, vb.Spec(**simulation.ONE_LAG, marginals="zero_gamma"), returns=returns).fix(
        params
    )
    for column in result.pit(random_seed=1).to_numpy().T:
        assert stats.kstest(column, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("trend", [None, "spline", "moving_average"])
def test_no_look_ahead(drawn, trend):
    series, returns = drawn
    fit = vb.VMEM(series[:1000], SPEC, returns=returns, trend=trend).fit()
    changed = series[1000:].copy()
    changed.iloc[40:] *= 100
    before, after = (fit.predict(new, returns=returns) for new in (series[1000:], changed))
    pd.testing.assert_frame_equal(before.mean[:41], after.mean[:41])
    pd.testing.assert_series_equal(before.log_score[:40], after.log_score[:40])
    assert (after.mean.iloc[41] > 5 * before.mean.iloc[41]).all()


def test_appended_rows_move_the_origin_and_nothing_else(fit, drawn):
    series, returns = drawn
    later = fit.append(series[1000:1050], returns=returns).append(series[1050:1099], returns=returns)
    assert later.forecast(1).origin == series.index[1098]
    np.testing.assert_allclose(
        later.forecast(1).mean.loc[1], fit.predict(series[1000:], returns=returns).mean.iloc[-1]
    )
    pd.testing.assert_frame_equal(later.summary(), fit.summary())
    assert (len(fit.data), len(later.data), later.loglik) == (1000, 1099, fit.loglik)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (lambda series, returns: (series[999:], returns), "holds 2004-10-29, but the sample runs to"),
        (lambda series, returns: (series[1000:], None), "returns= for the new rows too"),
        (lambda series, returns: (series[1000:][["x1"]], returns), "needs the columns 'x1', 'x2'"),
        (lambda series, returns: (series[1000:] * 0, returns), "zero_gamma"),
    ],
)
def test_new_rows_that_do_not_follow(fit, drawn, new, message):
    rows, returns = new(*drawn)
    with pytest.raises(DataError, match=message):
        fit.predict(rows, returns=returns)


def test_a_series_is_one_row_or_one_column_by_its_labels(fit, drawn):
    series, returns = drawn
    as_row, as_table = (
        fit.append(row, returns=returns).data for row in (series.iloc[1000], series.iloc[[1000]])
    )
    pd.testing.assert_frame_equal(as_row, as_table, check_freq=False, check_names=False)
    alone = vb.VMEM(series["x1"][:1000]).fit()
    assert len(alone.append(series["x1"][1000:]).data) == 1100
    with pytest.raises(DataError, match="needs the columns 'x1', but has 'x2'"):
        alone.append(series["x2"][1000:])
    with pytest.raises(DataError, match="tz_localize"):
        alone.append(series["x1"][1000:].tz_localize("UTC"))


def test_future_regressors_enter_at_their_own_step(drawn):
    series, returns = drawn
    exog = pd.DataFrame({"news": np.arange(len(series)) % 5 == 0}, series.index)
    result = vb.VMEM(series, SPEC, returns=returns, exog=exog).fix(TRUTH | {"delta": [0.5, 0.25]})
    calm, news = (result.forecast(4, exog=values, random_seed=0) for values in ([0, 0, 0, 0], [0, 0, 1, 1]))
    np.testing.assert_allclose((news.mean - calm.mean)[:3], [[0, 0], [0, 0], [0.5, 0.25]], atol=1e-12)
    np.testing.assert_array_equal(news.draws[:, :2], calm.draws[:, :2])
    with pytest.raises(DataError, match="Pass exog= with the values of 'news' for each of the 4 steps"):
        result.forecast(4)
    with pytest.raises(DataError, match="exog has 2 rows"):
        result.forecast(4, exog=[0, 1])
    with pytest.raises(DataError, match="missing"):
        result.forecast(2, exog=[0, np.nan])


def test_paths_that_meet_a_negative_mean_are_counted():
    x = np.random.default_rng(0).uniform(0.5, 1.5, 100)
    result = vb.VMEM(x, vb.Spec(("full",), (), ())).fix({"omega": 1.5, "alpha": -0.5, "phi": 1})
    with pytest.warns(NegativeMeanWarning, match=r"on [\d,]+ of 4,000 paths"):
        draws = result.forecast(5, random_seed=0).draws
    assert (draws > 0).all()
    with pytest.warns(NegativeMeanWarning, match="row 101"):
        assert result.predict([4.0, 1.0]).log_score.iloc[-1] == -np.inf
    with pytest.raises(SpecError, match="on every path"):
        result.append([4.0]).forecast(1)


def test_a_path_that_meets_a_negative_mean_draws_its_last_innovation_again():
    """μ is 1 and then 1.5 − ε/4, so the first value is an exponential that is cut off at 6.

    So few paths meet that limit that most are simulated side by side, and only some one by one.
    """
    n = 200_000
    x = np.append(np.random.default_rng(0).uniform(0.5, 1.5, 100), 2.0)
    result = vb.VMEM(x, vb.Spec(("full",), (), ())).fix({"omega": 1.5, "alpha": -0.25, "phi": 1})
    with pytest.warns(NegativeMeanWarning) as caught:
        first, second = result.forecast(2, draws=n, random_seed=0).draws.to_numpy()[:, :, 0].T
    redrawn = int(str(caught[0].message).split(" on ")[1].split()[0])
    assert stats.binomtest(redrawn, n, np.exp(-6)).pvalue > 1e-4
    assert first.max() < 6
    assert stats.kstest(first, stats.truncexpon(6).cdf).pvalue > 1e-4
    assert stats.kstest(second / (1.5 - first / 4), stats.expon.cdf).pvalue > 1e-4


def test_redrawn_paths_do_not_depend_on_later_origins():
    x = np.random.default_rng(0).uniform(0.5, 1.5, 100)
    forecaster = (
        vb.VMEM(x, vb.Spec(("full",), (), ())).fix({"omega": 1.5, "alpha": -0.5, "phi": 1}).forecaster
    )
    initial_states = InitialStates.of(forecaster, np.arange(90, 95), np.zeros((5, 0)))
    together = initial_states.simulated(5, 1000, np.random.default_rng(0))
    alone = initial_states.from_origins(slice(1)).simulated(5, 1000, np.random.default_rng(0))
    assert alone.status.any()
    np.testing.assert_array_equal(together.x[:, :1], alone.x)


def test_quantiles_exceedances_and_sums():
    """With a constant mean and independent series, each has a closed form."""
    n, law = 40_000, stats.gamma(4, scale=1 / 4)
    result = vb.VMEM(law.rvs((50, 2), random_state=0), vb.Spec((), (), (), "independent")).fix(
        {"omega": 1, "phi": 4}
    )
    forecast, error = result.forecast(5, draws=n, random_seed=0), 4 * np.sqrt(0.25 / n)
    np.testing.assert_allclose(law.cdf(forecast.quantiles(0.9)), 0.9, atol=error)
    assert forecast.quantiles([0.1, 0.9])["x2", 0.9].equals(forecast.quantiles(0.9)["x2"])
    found = forecast.exceedance({"x1": law.isf(0.3), "x2": law.isf(0.2)}).loc[5]
    expected = {"at_step": 0.06, "by_step": 1 - 0.94**5, "each_by_step": (1 - 0.7**5) * (1 - 0.8**5)}
    assert found.to_dict() == pytest.approx(expected, abs=error)
    sums = forecast.cumulative()
    assert sums.mean.loc[5, "x1"] == pytest.approx(5)
    assert stats.kstest(sums.draws.sel(step=5, series="x1"), stats.gamma(20, scale=1 / 4).cdf).pvalue > 1e-3


def test_a_simulation_can_be_fitted_again(truth):
    table = truth.simulate(20_000, random_seed=0)
    found = vb.VMEM(table[["x1", "x2"]], SPEC, returns=table["return"]).fit().summary()
    assert ((found["estimate"] - truth.summary()["estimate"]) / found["std_error"]).abs().max(
        skipna=False
    ) < 4


@pytest.mark.parametrize(
    "draw",
    [
        lambda result, seed: result.forecast(3, draws=50, random_seed=seed).draws,
        lambda result, seed: result.simulate(20, random_seed=seed),
    ],
)
def test_randomness_comes_from_the_seed_alone(fit, posterior, draw):
    for result in (fit, posterior):
        assert draw(result, 1).equals(draw(result, 1))
        assert not draw(result, 1).equals(draw(result, 2))
        assert not draw(result, None).equals(draw(result, None))


def test_changing_one_forecasts_draws_changes_no_later_one(truth):
    expected = truth.forecast(2, random_seed=0).draws.copy(deep=True)
    changed = truth.forecast(2, random_seed=0).draws
    changed.attrs["note"] = changed["series"].attrs["note"] = "mine"
    changed.coords["step"] = [7, 8]
    changed[:] = 0
    assert truth.forecast(2, random_seed=0).draws.identical(expected)
