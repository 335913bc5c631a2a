"""Backtests: their scores, their honesty about the past, and their executors."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import vmem_bayes as vb
from tests.helpers import simulation
from tests.helpers.checks import column
from tests.helpers.clusters import losing_a_worker
from vmem_bayes.errors import BacktestWarning, DataError, SpecError
from vmem_bayes.kernels import paths, posterior

SPEC = vb.Spec(**simulation.ONE_LAG)
QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def run(drawn):
    models = {"true": SPEC, "independent": "D-I"}
    return vb.backtest(
        drawn[0], models, returns=drawn[1], start=700, refit_every=100, horizons=(1, 3), **QUIET
    )


def test_one_step_scores_are_those_of_fit_and_predict(run, fit, drawn):
    expected = fit.predict(drawn[0][1000:], returns=drawn[1])
    np.testing.assert_allclose(column(run, "true", 1, "forecast")[-100:], expected.mean)
    np.testing.assert_allclose(column(run, "true", 1, "pit")[-100:], expected.pit)
    joint = run.joint.query("model == 'true' and horizon == 1")
    np.testing.assert_allclose(joint["joint_log_score"][-100:], expected.log_score)
    phi, x = fit.params["phi"].to_numpy(), drawn[0][1000:].to_numpy()
    scale = expected.mean.to_numpy() / phi
    np.testing.assert_allclose(
        column(run, "true", 1, "log_score")[-100:], stats.gamma.logpdf(x, phi, scale=scale)
    )

    # Scheuerer and Möller's closed form for the CRPS of a Gamma.
    crps = x * (2 * stats.gamma.cdf(x, phi, scale=scale) - 1) - scale / special.beta(0.5, phi)
    crps -= phi * scale * (2 * stats.gamma.cdf(x, phi + 1, scale=scale) - 1)
    errors = column(run, "true", 1, "crps")[-100:].to_numpy() - crps
    assert (np.abs(errors.mean(axis=0)) < 4 * stats.sem(errors)).all()


def test_later_horizons_are_those_of_forecast(run, fit, drawn):
    series, returns = drawn
    gaps = []
    for known in range(1001, 1098, 3):
        forecast = fit.append(series[1000:known], returns=returns).forecast(3, draws=2000, random_seed=known)
        target, draws = series.iloc[known + 2], forecast.draws.sel(step=3).to_numpy()
        np.testing.assert_allclose(column(run, "true", 3, "forecast").loc[target.name], forecast.mean.loc[3])
        ours = run.joint.set_index(["model", "horizon", "target"]).loc[("true", 3, target.name)]
        assert ours["origin"] == forecast.origin
        distances = [
            np.linalg.norm((draws - other) / fit.data.mean().to_numpy(), axis=1).mean()
            for other in (target.to_numpy(), draws[::-1])
        ]
        pit = column(run, "true", 3, "pit").loc[target.name] - (draws <= target.to_numpy()).mean(axis=0)
        gaps.append([ours["energy"] - distances[0] + distances[1] / 2, *pit])
    assert (np.abs(np.mean(gaps, axis=0)) < 4 * stats.sem(gaps)).all()


def test_har_is_least_squares_and_the_random_walk_repeats(run, drawn):
    x = drawn[0]["x1"]
    terms = sm.add_constant(np.column_stack([x.rolling(n).mean() for n in (1, 5, 22)]))
    found = column(run, "HAR", 1, "forecast")["x1"][:100]
    used = sm.OLS(found.to_numpy(), terms[699:799]).fit().params > 1e-9  # Any that OLS makes negative are 0.
    expected = sm.OLS(x[22:700].to_numpy(), terms[21:699, used]).fit().predict(terms[699:799, used])
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(column(run, "random walk", 3, "forecast")["x1"], x.shift(3)[702:])


def test_the_summary_holds_the_mean_scores(run):
    expected = column(run, "true", 3, "crps")["x2"].mean()
    assert run.summary().loc[3, "x2"].loc["true", "crps"] == pytest.approx(expected)


def test_the_true_model_is_calibrated_and_wins(run):
    coverage = run.summary().loc[1, "coverage"].xs("true", level="model")
    np.testing.assert_allclose(coverage, 0.9, atol=4 * np.sqrt(0.09 / 400))
    table = run.compare("joint_log_score", baseline="independent", random_seed=0)
    assert table["joint_log_score"].idxmax() == "true"
    assert table.loc["true", "dm_statistic"] > 3
    assert table.loc["true", "mcs_p_value"] == 1
    assert table.loc["random walk", "mcs_p_value"] < 0.01
    actual, har, true = (
        column(run, *at)["x1"]
        for at in [("HAR", 3, "actual"), ("HAR", 3, "forecast"), ("true", 3, "forecast")]
    )
    expected = vb.diebold_mariano(actual, har, true, loss="gamma", horizon=3)
    assert run.compare(horizon=3).loc["true", "dm_statistic"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize("window", [None, 800])
def test_nothing_looks_ahead(drawn, window):
    series, returns = drawn
    changed = series.copy()
    changed.iloc[1050:] *= 100
    options = {"start": 1000, "refit_every": 50, "window": window, "horizons": (1, 2), "draws": 50, **QUIET}
    models = {"trend": vb.Candidate(SPEC, trend="spline")}
    before, after = (
        vb.backtest(data, models, returns=returns, **options).scores for data in (series, changed)
    )
    assert before.query("origin <= @series.index[1049]")["forecast"].equals(
        after.query("origin <= @series.index[1049]")["forecast"]
    )
    pd.testing.assert_frame_equal(
        *(scores[scores["target"] < series.index[1050]] for scores in (before, after))
    )


def test_a_rolling_window_forgets(drawn):
    series, returns = drawn
    found = vb.backtest(
        series, SPEC, returns=returns, start=series.index[1090], window=500, baselines=(), **QUIET
    )
    expected = vb.VMEM(series[590:1090], SPEC, returns=returns).fit().predict(series[1090:], returns=returns)
    np.testing.assert_allclose(column(found, "vMEM", 1, "forecast"), expected.mean)


def test_no_window_compiles_again(run):
    assert [len(kernel.signatures) for kernel in (posterior.log_posterior, paths.simulated_paths)] == [1, 1]


def panel(drawn, executor=None):
    series, returns = drawn
    nuts = vb.Candidate(SPEC, "nuts", options={"draws": 1000})
    models = {"ml": SPEC, "gmm": vb.Candidate(SPEC, "gmm"), "nuts": nuts}
    assets = {"first": series, "second": series[200:] * 3}
    options = {"start": series.index[1090], "refit_every": 10, "draws": 100, "baselines": ["HAR"], **QUIET}
    return vb.backtest(assets, models, returns=returns, executor=executor, **options)


@pytest.fixture(scope="module")
def local_panel(drawn):
    return panel(drawn)


def assert_same(found, expected):
    for name in ("scores", "joint", "failures"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)


def test_threads_change_nothing(drawn, local_panel):
    with ThreadPoolExecutor(2) as executor:
        assert_same(panel(drawn, executor), local_panel)


@pytest.mark.slow
def test_processes_change_nothing(drawn, local_panel):
    """On a fresh checkout this process compiles the kernels that the others load."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same(panel(drawn, executor), local_panel)


@pytest.mark.slow
def test_a_killed_dask_worker_loses_nothing(drawn, local_panel, cluster):
    with losing_a_worker(cluster) as client:
        found = panel(drawn, client)
    assert_same(found, local_panel)


def test_a_failure_is_reported_and_the_rest_is_kept(drawn):
    series, returns = drawn
    late_zero, missing = series.copy(), series.copy()
    late_zero.iloc[1085, 0], missing.iloc[3, 1] = 0, np.nan
    assets = {"good": series, "late zero": late_zero, "missing": missing}
    with pytest.warns(BacktestWarning) as caught:
        found = vb.backtest(assets, SPEC, returns=returns, start=1080, refit_every=10, baselines=(), **QUIET)
    assert "2 window(s) or asset(s) failed" in str(caught[0].message)
    assert found.joint.groupby("asset").size().to_dict() == {"good": 20, "late zero": 20}
    zero = found.joint.query("asset == 'late zero'")
    assert list(zero["fallback"]) == [False] * 10 + [True] * 10
    assert list(np.flatnonzero(np.isinf(zero["joint_log_score"]))) == [5]
    assert found.failures.set_index("asset")["message"].str.contains("'x2' has 1 missing|exact zero").all()
    with pytest.raises(DataError, match="leaves no rows"):
        vb.backtest(series, start=5000)
    with pytest.raises(DataError, match="30 after: too few"):
        vb.backtest(series, start=1070, horizons=(1, 100))
    with pytest.raises(SpecError, match="no horizon 2"):
        found.compare(horizon=2)


@pytest.mark.slow
def test_leave_future_out_agrees_with_one_step_predictions(posterior, drawn):
    """Fifty rows barely move a posterior from a thousand, so refitting changes the sum very little."""
    series, returns = drawn
    longer = vb.VMEM(series[:1050], SPEC, returns=returns).sample(**QUIET)
    found = vb.leave_future_out(longer, 1000, random_seed=0)
    expected = posterior.predict(series[1000:1050], returns=returns).log_score
    gaps = found.elpd_i.to_numpy() - expected.to_numpy()
    assert abs(gaps.mean()) < 4 * stats.sem(gaps)
    assert gaps.std() < 0.1 * expected.std()


@pytest.mark.slow
def test_leave_future_out_keeps_the_samplers_settings(drawn, tmp_path, monkeypatch):
    model = vb.VMEM(drawn[0][:400], SPEC, returns=drawn[1], negative_share="sample", priors={"stability": 2})
    model.sample(tune=321, target_accept=0.97, **QUIET).save(tmp_path / "posterior.nc")
    sample, calls = vb.VMEM.sample, []

    def recorded(self, *arguments, **options):
        calls.append((repr(self).endswith("of the sample"), repr(self.priors["stability"]), options))
        return sample(self, *arguments, **options)

    monkeypatch.setattr(vb.VMEM, "sample", recorded)
    vb.leave_future_out(vb.load(tmp_path / "posterior.nc"), 398, random_seed=0)
    own_share, stability, options = calls[0]
    assert (own_share, stability, options["tune"], options["target_accept"]) == (True, "2", 321, 0.97)
