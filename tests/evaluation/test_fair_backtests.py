"""Baselines in logs, fallbacks, and comparisons that do not depend on units, rivals or later rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import vmem_bayes as vb
from tests.helpers import simulation
from tests.helpers.checks import column
from vmem_bayes.errors import BacktestWarning, DataError, SpecError, collected_warnings

SPEC = vb.Spec(**simulation.ONE_LAG)
QUIET = {"random_seed": 0, "progressbar": False}


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("name", ["log-HAR", "log-VHAR"])
def test_baselines_in_logs_are_least_squares(drawn, name, horizon):
    series, returns = drawn
    options = {"start": 1000, "refit_every": 100, "horizons": horizon, "baselines": name, **QUIET}
    run = vb.backtest(series, [], returns=returns, **options)
    logs, fitted, errors = np.log(series), {}, {}
    for own in series:
        terms = [logs[own if name == "log-HAR" else list(series)].rolling(n).mean() for n in (1, 5, 22)]
        if name == "log-VHAR":
            terms += [returns.clip(upper=0).rolling(n).mean() for n in (1, 5)]
        terms = pd.concat(terms, axis=1).shift(horizon).to_numpy()
        if name == "log-VHAR":
            terms = np.hstack([terms, pd.get_dummies(series.index.day_of_week, drop_first=True)])
        terms = sm.add_constant(terms.astype(float))
        fit = sm.OLS(logs[own].to_numpy()[:1000], terms[:1000], missing="drop").fit()
        fitted[own], errors[own] = fit.predict(terms[999 + horizon :]), fit.resid
    fitted, errors, outcomes = pd.DataFrame(fitted), pd.DataFrame(errors), logs[999 + horizon :].to_numpy()
    np.testing.assert_allclose(column(run, name, horizon, "forecast"), np.exp(fitted) * np.exp(errors).mean())
    law = stats.multivariate_normal(cov=errors.T @ errors / fit.df_resid)
    np.testing.assert_allclose(
        run.joint["joint_log_score"], law.logpdf(outcomes - fitted) - outcomes.sum(axis=1)
    )


@pytest.fixture(scope="module")
def spiked():
    """One series lowers the other's mean, and a spike in row 620 takes that mean below zero."""
    params = {"alpha": np.array([[[0.2, -0.25], [0, 0.2]]]), "mean": np.ones(2), "phi": np.full(2, 20.0)}
    series, _ = simulation.simulate(params, 640, np.random.default_rng(0))
    series.iloc[620, 1] = 4.2
    series.iloc[630, 1] = 30
    return series


CROSS = vb.Spec(("full",), (), (), "independent")
LATE = {"start": 600, "refit_every": 40, "horizons": (1, 3), "draws": 200, **QUIET}


def test_a_failing_model_is_scored_by_har_and_moves_no_other(spiked):
    plain = {"plain": vb.Spec(("diagonal",), (), (), "independent")}
    alone = vb.backtest(spiked, plain, **LATE)
    with pytest.warns(BacktestWarning) as caught:
        run = vb.backtest(spiked, plain | {"cross": CROSS}, **LATE)
    assert "HAR's forecast is scored in its place" in str(caught[0].message)
    pd.testing.assert_frame_equal(run.by_origin().drop(columns="cross"), alone.by_origin())
    tests = ["gamma", "dm_statistic", "dm_p_value"]
    pd.testing.assert_frame_equal(run.compare().drop("cross")[tests], alone.compare()[tests])

    marked = column(run, "cross", 1, "fallback")["x1"].astype(bool)
    assert spiked.index[631] in marked.index[marked]
    assert not marked[: spiked.index[620]].any()
    assert column(run, "cross", 1, "forecast")[marked].equals(column(run, "HAR", 1, "forecast")[marked])
    assert run.summary().loc[(1, "x1", "cross"), "fallbacks"] == marked.sum()
    assert list(run.failures["model"]) == ["cross"]


def test_a_model_without_a_density_stops_no_comparison(drawn):
    models = {"ml": SPEC, "gmm": vb.Candidate(SPEC, "gmm")}
    run = vb.backtest(drawn[0], models, returns=drawn[1], start=1050, refit_every=50, draws=20, **QUIET)
    with pytest.warns(BacktestWarning, match="'gmm' is not always finite"):
        statistics = run.compare("log_score")["dm_statistic"]
    assert np.isfinite(statistics["ml"])
    assert np.isnan(statistics["gmm"])


def test_baselines_that_zeros_defeat_fall_back(drawn):
    series = drawn[0].copy()
    series.iloc[1060, 0] = 0
    with collected_warnings():
        run = vb.backtest(
            series, [], start=1050, refit_every=50, baselines=["random walk", "log-HAR"], **QUIET
        )
    assert run.joint.groupby("model")["fallback"].sum().to_dict() == {"log-HAR": 22, "random walk": 1}
    assert np.isfinite(run.scores["crps"]).all()


def test_with_too_few_rows_for_har_the_sample_mean_stands_in(drawn):
    x = drawn[0]["x1"][:40]
    with collected_warnings():
        run = vb.backtest(x, vb.Spec((), (), ()), start=30, baselines=["HAR"], **QUIET)
    har, (mean, variance) = run.scores.query("model == 'HAR'"), (x[:30].mean(), x[:30].var(ddof=0))
    assert har["fallback"].all()
    np.testing.assert_allclose(
        har["log_score"], stats.gamma.logpdf(x[30:], mean**2 / variance, scale=variance / mean)
    )


@pytest.mark.parametrize("method", ["ml", "nuts", "gmm"])
def test_within_a_window_nothing_depends_on_later_rows(spiked, method):
    """Simulated scores too, though later rows make some posterior draws and then all of them fail."""
    options = {"baselines": ["HAR", "random walk", "log-HAR", "log-VHAR"], **LATE}
    with collected_warnings():
        short, full = (
            vb.backtest(rows, vb.Candidate(CROSS, method), **options) for rows in (spiked[:615], spiked)
        )
    assert full.joint["fallback"].any()
    for name in ("scores", "joint"):
        early = getattr(full, name).query("target < @spiked.index[615]").reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(short, name), early, rtol=1e-9)


def test_pooled_scores_do_not_depend_on_an_assets_units(drawn):
    series = drawn[0]
    options = {"start": 450, "refit_every": 100, "draws": 50, **QUIET}
    plain, scaled = (
        vb.backtest(
            {"a": series[:550] * units, "b": series[550:].set_axis(series.index[:550])}, "D-N", **options
        )
        for units in (1, [1024, 1 / 64])
    )
    pd.testing.assert_frame_equal(plain.summary(), scaled.summary(), rtol=1e-6)
    for score in ("squared", "crps", "joint_log_score"):
        pd.testing.assert_frame_equal(
            *(run.compare(score, random_seed=0) for run in (plain, scaled)), rtol=1e-6
        )


def test_a_candidate_keeps_its_share_of_negative_returns(drawn):
    series, returns = drawn[0], drawn[1] + 0.4
    candidate = vb.Candidate(SPEC, negative_share="sample")
    run = vb.backtest(series, candidate, returns=returns, start=1090, baselines=(), **QUIET)
    fit = vb.VMEM(series[:1090], SPEC, returns=returns, negative_share="sample").fit()
    np.testing.assert_allclose(
        column(run, "vMEM", 1, "forecast"), fit.predict(series[1090:], returns=returns).mean
    )
    with pytest.raises(SpecError, match="Unknown option for 'ml' 'draws'"):
        vb.Candidate(options={"draws": 100})


@pytest.fixture(scope="module")
def bars():
    """Fifteen-minute bars that are only a pattern over the day, times noise."""
    days = pd.bdate_range("2024-03-04", periods=40)
    times = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=570 + 15 * bar) for day in days for bar in range(26)]
    )
    pattern = pd.Series(np.tile([5, 2, *np.ones(22), 2, 4], len(days)), times)
    return (pattern * np.random.default_rng(0).gamma(16, 1 / 16, len(times))).rename("volume"), pattern


def test_baselines_get_the_season_of_any_model(bars):
    volume, pattern = bars
    models = {"seasonal": vb.Candidate("C-I", "map", seasonal="time_of_day")}
    options = {"start": 30 * 26, "refit_every": 260, "horizons": (1, 3), "draws": 200, **QUIET}
    run = vb.backtest(volume, models, baselines=["HAR", "log-HAR", "log-VHAR"], **options)
    for (_, horizon), scores in run.scores.groupby(["model", "horizon"]):
        truth = pattern[scores["target"]].to_numpy()
        assert np.abs(np.log(scores["forecast"] / truth)).mean() < 0.06
        assert stats.kstest(scores["pit"], "uniform").pvalue > 1e-3, horizon
        assert (scores["crps"] / truth).mean() == pytest.approx(0.14, abs=0.03)  # That of the Gamma itself.


def test_a_baseline_that_cannot_be_fitted_gets_no_verdict(drawn):
    series = drawn[0][:400].copy()
    series.iloc[::12, 0] = 0
    spec = vb.Spec(**simulation.ONE_LAG | {"gamma": ()}, marginals=["zero_gamma", "gamma"])
    with pytest.warns(BacktestWarning, match="failed"):
        run = vb.backtest(series, spec, start=350, refit_every=50, baselines=["HAR", "log-VHAR"], **QUIET)
    assert run.summary()["squared"].isna().groupby("model").all().to_dict() == {
        "HAR": False,
        "log-VHAR": True,
        "vMEM": False,
    }
    with pytest.raises(DataError, match="'log-VHAR' could not be fitted"):
        run.compare("squared", baseline="log-VHAR")
    with pytest.warns(BacktestWarning, match="'log-VHAR' could not be fitted"):
        assert list(run.compare("squared", random_seed=0).index) == ["HAR", "vMEM"]


@pytest.mark.parametrize(
    "candidate", [vb.Candidate("D-I", "map"), vb.Candidate("C-I", "map", calendar="24/5")]
)
def test_only_regressors_that_are_known_ahead_reach_later_steps(drawn, candidate):
    series = drawn[0][:320]
    exog = pd.DataFrame({"past": series["x2"].shift().bfill(), "dummy": np.arange(320) % 7 == 0})
    options = {"start": 300, "horizons": 5, "baselines": [], "draws": 20, **QUIET}

    def forecasts(known_ahead):
        run = vb.backtest(series, {"model": candidate}, exog=exog, known_ahead=known_ahead, **options)
        return column(run, "model", 5, "forecast").to_numpy()

    fit = vb.VMEM(series[:300], candidate.spec, exog=exog, calendar=candidate.calendar).fit(candidate.method)
    later = fit.append(series[300:303], exog=exog)
    frozen = exog[303:308].assign(past=exog["past"].iloc[303])
    np.testing.assert_allclose(forecasts("dummy")[3], later.forecast(5, exog=frozen).mean.iloc[-1])
    np.testing.assert_allclose(forecasts(True)[3], later.forecast(5, exog=exog[303:308]).mean.iloc[-1])
    with pytest.warns(BacktestWarning, match="known_ahead="):
        np.testing.assert_array_equal(forecasts(None), forecasts(True))
    with pytest.raises(SpecError, match="known_ahead names 'other'"):
        forecasts(["other"])
