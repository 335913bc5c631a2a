"""The component model's priors shrink noise, and let a plain cross effect through."""

import numpy as np
import pymc as pm
import pytest

import vmem_bayes as vb
from tests.helpers.simulation import leader_and_follower

TIGHT = {"loading_cross": pm.Normal.dist(0, 0.015), "persistence": pm.Normal.dist(0.94, 0.02)}


def weight_and_error(fit):
    """Of the leader in the follower's equation, summed over the components."""
    labels = [f"loading[{j}, follower, leader]" for j in (1, 2, 3)]
    return fit.estimates[labels].sum(), np.sqrt(fit.cov.loc[labels, labels].to_numpy().sum())


@pytest.fixture(scope="module")
def series():
    return leader_and_follower(2000, np.random.default_rng(0))


def test_a_leaders_weight_is_found_and_only_in_its_direction(series):
    fit = vb.VMEM(series, "C-T").fit("map")
    weight, error = weight_and_error(fit)
    assert abs(weight - 0.4) < min(2 * error, 0.12)
    assert vb.causality_test(fit, cause="leader", effect="follower").p_value < 1e-10
    assert fit.estimates.filter(like="leader, follower").abs().max() < 0.02


@pytest.mark.parametrize("power", [0.1, 5])
def test_a_series_spread_changes_only_the_units_of_its_loadings(series, power):
    spec = vb.ComponentSpec(marginals="lognormal")
    plain = vb.VMEM(series, spec).fit("map")
    stretched = vb.VMEM(series.assign(leader=series["leader"] ** power), spec).fit("map")
    assert power * weight_and_error(stretched)[0] == pytest.approx(weight_and_error(plain)[0], rel=0.01)


def test_unrelated_series_keep_the_tight_priors():
    ibm = vb.datasets.load("ibm")
    unrelated = ibm[["volatility"]][:1500].assign(volume=ibm["volume"].to_numpy()[::-1][:1500])
    learnt = vb.VMEM(unrelated, "C-T").learnt_priors
    spreads = np.log(unrelated).std()
    assert learnt["persistence[volatility]"].numbers == (0.94, 0.02)
    for j in (1, 2, 3):
        sd = learnt[f"loading[{j}, volatility, volume]"].numbers[1]
        assert sd == pytest.approx(0.015 * spreads["volatility"] / spreads["volume"])


def test_a_leader_is_found_beside_its_near_twin(series):
    noise = np.exp(0.01 * np.random.default_rng(1).normal(size=len(series)))
    fit = vb.VMEM(series.assign(twin=series["leader"] * noise), "C-I").fit("map")
    both = fit.params["loading"].sel(equation="follower", regressor=["leader", "twin"]).sum().item()
    assert both == pytest.approx(0.4, abs=0.12)


def test_your_own_priors_are_taken_as_they_are(series):
    model = vb.VMEM(series, "C-T", priors=TIGHT)
    assert model.learnt_priors == {}
    assert repr(model.priors["loading_cross"]) == "Normal(0, 0.015)"
    assert weight_and_error(model.fit("map"))[0] < 0.2


def test_the_priors_in_force_can_be_passed_back_and_are_saved(series, tmp_path):
    model = vb.VMEM(series, "C-T")
    assert repr(model.priors["loading_cross"]) == "Normal(0, 0.015) with learnt scales"
    assert vb.VMEM(series, "C-T", priors=model.priors).learnt_priors == model.learnt_priors
    model.fit("map").save(tmp_path / "fit.nc")
    assert vb.load(tmp_path / "fit.nc").model.learnt_priors == model.learnt_priors


def test_the_posterior_has_one_mode_that_nuts_covers(series):
    posterior = vb.VMEM(series[:1000], "C-N").sample(chains=2, random_seed=0, progressbar=False)
    weights = (
        posterior.idata["posterior"]["loading"].sel(equation="follower", regressor="leader").sum("component")
    )
    assert abs(weights.mean() - 0.4) < 3 * weights.std()
    assert posterior.diagnostics["divergences"] == 0
