"""The paper's other estimators, and every estimator's standard errors."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.benchmarks import coverage
from tests.benchmarks import standard_errors as study
from tests.helpers import referee, simulation
from vmem_bayes.errors import SpecError, collected_warnings
from vmem_bayes.inference.estimators import ranks
from vmem_bayes.inference.sampling.diagnostics import warn_of_trouble


def test_the_concentrated_likelihood_is_close_to_ml_and_has_the_papers_r(drawn):
    model = vb.VMEM(drawn[0], "A-N", returns=drawn[1])
    full, concentrated = model.fit(), model.fit("concentrated")
    assert 0 <= full.loglik - concentrated.loglik < 1
    phi = concentrated.params["phi"].to_numpy()
    q = stats.norm.ppf(stats.gamma.cdf(concentrated.residuals, phi, scale=1 / phi))
    expected = q[:, 0] @ q[:, 1] / np.linalg.norm(q, axis=0).prod()
    assert concentrated.params["corr"][0, 1] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("nu_from", ["profile", "tail"])
def test_the_pseudo_likelihood_uses_kendalls_tau_and_the_residual_variance(model, fit, nu_from):
    pseudo = model.fit("pseudo", nu_from=nu_from)
    eps = pseudo.residuals.to_numpy()
    assert pseudo.converged
    assert pseudo.loglik < fit.loglik
    np.testing.assert_allclose(pseudo.params["phi"], 1 / np.mean((eps - 1) ** 2, axis=0), rtol=1e-6)
    tau = stats.kendalltau(*eps.T).statistic
    assert pseudo.params["corr"][0, 1] == pytest.approx(np.sin(np.pi * tau / 2), abs=1e-4)


def test_the_profile_nu_is_a_maximum(model):
    pseudo = model.fit("pseudo")
    for factor in (0.99, 1.01):
        assert model.fix(pseudo.params.assign(nu=pseudo.params["nu"] * factor)).loglik < pseudo.loglik


def test_joint_tails_match_scipy():
    q = stats.t.ppf(ranks.TAIL, 5)
    law = stats.multivariate_t(shape=[[1, 0.6], [0.6, 1]], df=5)
    expected = law.cdf([q, q], maxpts=10**6, random_state=0)
    assert ranks.joint_tail(np.array([0.6]), 5.0) == pytest.approx(expected, rel=1e-4)


def test_gmm_solves_its_equations_with_zeros_in_the_data(drawn):
    series, returns = drawn
    x = series.to_numpy() * (np.random.default_rng(0).random(series.shape) > 0.05)
    fit = vb.VMEM(x, vb.Spec(**simulation.ONE_LAG), returns=returns).fit("gmm", targeting=False)
    params, signs = referee.arrays(fit.params), returns.to_numpy() < 0
    mu = referee.conditional_mean(x, params, signs)
    errors = x / mu - 1
    weighted = errors @ np.linalg.inv(errors.T @ errors / len(x)) / mu
    for name in ("omega", "alpha", "gamma", "beta"):
        for at in map(tuple, np.argwhere(params[name])):
            move = np.zeros(params[name].shape)
            move[at] = 1e-6
            above, below = (
                referee.conditional_mean(x, params | {name: params[name] + m}, signs) for m in (move, -move)
            )
            terms = ((above - below) * weighted).sum(axis=1)
            assert abs(terms.sum()) < 1e-4 * np.linalg.norm(terms)
    assert np.isnan(fit.loglik)
    assert "phi" not in fit.params


def test_gmm_forecasts_by_resampling_rows_of_residuals(model):
    fit = model.fit("gmm")
    forecast = fit.forecast(1, draws=200, random_seed=0)
    eps, pool = forecast.draws.to_numpy() / forecast.mean.to_numpy(), fit.residuals / fit.residuals.mean()
    assert np.abs(eps - pool.to_numpy()).sum(axis=2).min(axis=1).max() < 1e-12
    with pytest.raises(SpecError, match="GMM"):
        vb.plots.qq(fit)


@pytest.mark.parametrize("method", ["ml", "pseudo", "gmm"])
def test_a_constant_mean_has_the_standard_error_of_a_sample_mean(method):
    x = np.random.default_rng(0).gamma(4, size=500)
    fit = vb.VMEM(x, vb.Spec((), (), ())).fit(method)
    assert fit.params["mean"].item() == pytest.approx(x.mean())
    assert fit.std_errors["mean"].item() == pytest.approx(x.std() / np.sqrt(500))


def test_the_variance_of_the_sample_mean_under_strong_asymmetry():
    """T var(x̄) is 3.63 by the corrected formula, and 2.50 by the one that the paper prints."""
    params = {"alpha": 0.15, "gamma": 0.2, "beta": 0.65}
    params = {name: np.full((1, 1, 1), value) for name, value in params.items()}
    params |= {"mean": np.ones(1), "phi": np.array([6.0])}
    series, returns = simulation.simulate(params, 200_000, np.random.default_rng(0))
    forecaster = vb.VMEM(series, vb.Spec(**simulation.ONE_LAG), returns=returns).fix(params).forecaster
    held = forecaster.layout.unpack(forecaster.flats[0])
    terms = forecaster.layout.mean.target_influence(held, forecaster.observed(), next(forecaster.means()))
    terms = terms[0] * series["x1"].mean()
    batches = (terms**2).reshape(50, -1).mean(axis=1)
    assert batches.mean() == pytest.approx(3.63, abs=4 * stats.sem(batches))
    assert 4 * stats.sem(batches) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["ml, robust", "ml, hessian", "ml, opg", "concentrated", "pseudo", "gmm, lognormal data"]
)
def test_standard_errors_match_the_spread_of_the_estimates(case):
    """The small form of the study. A ratio from n samples has a standard error of 1 / √(2n)."""
    n = 200
    fits = [study.one_fit(case, 1500, seed) for seed in range(n)]
    assert all(np.isfinite(fit["std_error"].drop("nu", errors="ignore")).all() for fit in fits)
    found = study.calibration(fits, study.target(case)).drop("nu", errors="ignore")
    log_ratios = np.log(found["error / spread"].to_numpy())
    assert np.abs(log_ratios).max() < 4 / np.sqrt(2 * n)
    assert abs(log_ratios.mean()) < 2 / np.sqrt(2 * n)  # An error common to all parameters shows sooner.
    assert np.abs(found["coverage"].to_numpy() - 0.95).max() < 4 * np.sqrt(0.95 * 0.05 / n)


def test_each_covariance_is_that_of_the_referees_scores(drawn):
    """Simulation shows an error of a tenth at best. This shows one of a thousandth."""
    series = drawn[0][:300]
    model = vb.VMEM(series, vb.Spec(("diagonal",), (), copula="normal"))
    fits = {kind: model.fit(targeting=False, cov=kind).summary() for kind in ("robust", "hessian", "opg")}
    estimates = fits["robust"]["estimate"].drop(["mean[x1]", "mean[x2]"])

    def rows(v):
        params = {
            "alpha": np.diag(v[:2])[None],
            "beta": np.diag(v[2:4])[None],
            "omega": v[4:6],
            "phi": v[6:8],
        }
        params["corr"] = np.array([[1, v[8]], [v[8], 1]])
        return referee.log_likelihood(series.to_numpy(), params, "normal", ["gamma"] * 2)

    step = 1e-4  # With a smaller one, rounding spoils the second differences.
    moves = step * np.eye(len(estimates))

    def scores(v):
        return np.array([rows(v + move) - rows(v - move) for move in moves]) / (2 * step)

    at = estimates.to_numpy()
    outer = scores(at) @ scores(at).T
    changes = [(scores(at + move) - scores(at - move)).sum(axis=1) for move in moves]
    inverse = np.linalg.inv(-np.array(changes) / (2 * step))
    expected = {"robust": inverse @ outer @ inverse, "hessian": inverse, "opg": np.linalg.inv(outer)}
    for kind, matrix in expected.items():
        np.testing.assert_allclose(
            fits[kind]["std_error"][estimates.index], np.sqrt(np.diag(matrix)), rtol=1e-3
        )


@pytest.mark.parametrize("cov", ["robust", "hessian", "opg"])
def test_a_posterior_modes_error_is_the_conjugate_posteriors(cov):
    """In a log-normal model with a known φ, ln(mean) has a Normal posterior. The prior is worth 400 rows."""
    rows = 400
    shocks = np.random.default_rng(0).normal(size=rows)
    x = np.exp(0.2 * (shocks - shocks.mean()) / shocks.std())
    options = {"hold": {"phi": 0.2}, "priors": {"mean": pm.LogNormal.dist(0, 0.01)}}
    fit = vb.VMEM(x, vb.Spec((), (), (), marginals="lognormal"), **options).fit(
        "map", targeting=False, cov=cov
    )
    expected = x.mean() / np.sqrt(rows / 0.2**2 + 1 / 0.01**2)
    assert fit.std_errors["mean"].item() == pytest.approx(expected, rel=1e-3)


def test_a_posterior_modes_intervals_hold_the_truth_in_short_samples():
    """The small form of the study of coverage. Its 30 fits give the mean a standard error of about 0.01."""
    fits = [coverage.replication("component, MAP", 250, seed)[0] for seed in range(30)]
    assert coverage.summary(pd.DataFrame(fits))["mean coverage"] == pytest.approx(0.95, abs=0.04)


def test_advice_leaves_out_what_is_already_in_use():
    durations = np.random.default_rng(1).uniform(0.01, 1, 20_000)
    with collected_warnings() as messages:
        vb.VMEM(durations, "C-T").fit("map")
        warn_of_trouble(
            pd.Series({"divergences": 1, "largest r_hat": 1, "smallest ess_bulk": 999}), 0.999, None
        )
    assert len(messages) == 2
    assert not re.search("method='map'|trend|target_accept", " ".join(messages))
