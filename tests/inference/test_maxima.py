"""Fits reach the maximum on variances, where it is hardest, and say truly where they ended."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize

import vmem_bayes as vb
from tests.benchmarks import maxima
from tests.benchmarks.common import table
from tests.helpers import referee, simulation
from tests.helpers.checks import differences
from vmem_bayes.errors import BoundaryWarning, collected_warnings
from vmem_bayes.inference.optimise.boundary import barrier
from vmem_bayes.likelihood.objective import Objective


@pytest.fixture(scope="module")
def variances():
    return pd.concat(
        {name: vb.datasets.load(name)["volatility"] ** 2 for name in vb.datasets.NAMES}, axis=1
    ).dropna()


@pytest.mark.parametrize(("seed", "marginal"), list(enumerate(maxima.MARGINALS)))
def test_no_fit_is_below_what_it_nests(variances, seed, marginal):
    """The small form of the sweep."""
    rng = np.random.default_rng(seed)
    first = rng.integers(2000)
    pair = variances.iloc[first : first + 1000, rng.permutation(3)[:2]]
    labels = ["D-I", *maxima.NESTS] if marginal == "gamma" else ["D-I", "D-N", "D-T", "A-T"]
    found = maxima.shortfalls(pair, None, marginal, labels)
    assert found["converged"].all()
    assert (found[["nested", "map", "nearby"]] < maxima.TOLERANCE).all(axis=None)


def test_nu_leaves_its_limit(variances):
    model = vb.VMEM(variances[["ibm", "msft"]].iloc[2000:3000], "D-T")
    fit = model.fit()
    profile = optimize.minimize_scalar(
        lambda nu: -model.fix(fit.params.assign(nu=nu)).loglik, bounds=(2, 1000)
    )
    assert fit.params["nu"] == pytest.approx(profile.x, rel=1e-3)


def test_free_means_on_one_series_of_variances():
    model = vb.VMEM(vb.datasets.load("aapl")["volatility"] ** 2, "D-I")
    assert model.fit(targeting=False).loglik > max(
        model.fit().loglik, model.fit("map", targeting=False).loglik
    )


def test_a_maximum_on_a_wall_is_scipys_constrained_one():
    """These variances call for a persistence above 1."""
    x = (vb.datasets.load("aapl")["volatility"] ** 4).to_numpy()[-400:, None]
    x = x / x.mean()
    with pytest.warns(BoundaryWarning, match="spectral radius"):
        fit = vb.VMEM(x, vb.Spec(("full",), (), marginals="lognormal")).fit(targeting=False)

    def loss(v):
        params = {"omega": v[:1], "alpha": v[1].reshape(1, 1, 1), "beta": v[2].reshape(1, 1, 1), "phi": v[3:]}
        return -referee.log_likelihood(x, params, "independent", ["lognormal"]).sum()

    stationary = optimize.LinearConstraint([0, 1, 1, 0], ub=1)
    best = optimize.minimize(
        loss, [0.1, 0.2, 0.7, 1], bounds=[(1e-6, 9)] * 4, constraints=stationary, tol=1e-10
    )
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)


def test_the_supremum_of_an_inverse_gamma_on_durations(validation_data):
    durations = table("ibm_1990_adj_durations").iloc[:, -1].to_numpy()
    with pytest.warns(BoundaryWarning):
        fit = vb.VMEM(durations, vb.Spec(("full",), (), marginals="inverse_gamma")).fit(targeting=False)
    rows = referee.log_likelihood(
        durations[:, None], referee.arrays(fit.params), "independent", ["inverse_gamma"]
    )
    assert fit.loglik == pytest.approx(rows.sum(), abs=1e-6)
    assert fit.loglik > -8338  # A separate search got this far.


def test_a_priors_limit_is_blamed_on_the_prior(model, drawn):
    with pytest.warns(BoundaryWarning, match=r"nu is at its limit, 3.* priors\['nu'\]") as caught:
        vb.VMEM(model.data, model.spec, returns=drawn[1], priors={"nu": pm.Uniform.dist(2, 3)}).fit("map")
    assert "Normal" not in str(caught[0].message)


def test_the_barriers_gradient_matches_differences():
    params = simulation.PUBLISHED | {"zero_prob": np.full(3, 0.01)}
    series, returns = simulation.simulate(simulation.PUBLISHED, 200, np.random.default_rng(0))
    series.iloc[-1] = 0
    model = vb.VMEM(series, vb.Spec.from_label("AB-T", marginals="zero_gamma"), returns=returns)
    objective = Objective(model.layout, False, None)
    u = objective.unconstrain(objective.theta(model.fix(params).forecaster.flats[0]))
    expected = differences(lambda v: barrier(objective, v)[0], u, 1e-5)
    np.testing.assert_allclose(barrier(objective, u)[1], expected, rtol=1e-6, atol=1e-6)


def test_no_marginal_is_below_one_that_it_nests(variances):
    fits = {
        name: vb.VMEM(variances["ibm"], vb.Spec(("full",), (), marginals=name)) for name in maxima.MARGINALS
    }
    with collected_warnings():
        loglik = {name: model.fit().loglik for name, model in fits.items()}
    nests = {
        "gb2": "burr",
        "burr": "weibull",
        "generalized_gamma": "gamma",
        "gamma_mixture": "gamma",
        "zero_gamma": "gamma",
    }
    assert all(loglik[large] > loglik[small] - maxima.TOLERANCE for large, small in nests.items())
