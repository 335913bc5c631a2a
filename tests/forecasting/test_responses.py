"""Impulse responses, half-lives and spillovers."""

import numpy as np
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.errors import SpecError


def test_a_response_is_the_shocked_over_the_baseline_forecast():
    """Two forecasts from the long-run state, which differ in the last row alone."""
    params = simulation.PUBLISHED | {"mean": np.array([2.0, 2.1, 1.9])}
    del params["gamma"]
    start = params["mean"] * np.random.default_rng(0).uniform(0.9, 1.1, (50, 3))
    result = vb.VMEM(start, "AB-T").fix(params).append(np.tile(params["mean"], (500, 1)))
    found = result.impulse_response(12, size=2, spread=False).draws[0]
    baseline = result.append(params["mean"][None]).forecast(12, draws=1).mean
    for j, name in enumerate(result.model.names):
        shocked = params["mean"] * (1 + 2 * np.eye(3)[j] / np.sqrt(params["phi"]))
        expected = result.append(shocked[None]).forecast(12, draws=1).mean / baseline - 1
        np.testing.assert_allclose(found.sel(shock=name, step=slice(1, None)), expected, atol=1e-10)


def test_a_shock_spreads_as_the_copula_says(truth):
    """The mean of one innovation among simulated rows where the other is near the shock."""
    eps = simulation.innovations(simulation.ASYMMETRIC, 400_000, np.random.default_rng(0))
    near = eps[np.abs(eps[:, 0] - 1 - 6**-0.5) < 0.02, 1] - 1
    found = truth.impulse_response(1).draws.sel(step=0, shock="x1")[0]
    assert found.sel(response="x1") == pytest.approx(6**-0.5)
    assert found.sel(response="x2") == pytest.approx(near.mean(), abs=4 * stats.sem(near))


@pytest.fixture
def one_way(model, drawn):
    """Only x1 drives x2."""
    params = {
        "alpha": [[0.2, 0], [0.3, 0.1]],
        "gamma": np.diag([0.1, 0]),
        "beta": np.diag([0.65, 0.5]),
        "phi": 9,
    }
    return vb.VMEM(model.data, vb.Spec(**simulation.ONE_LAG, copula="independent"), returns=drawn[1]).fix(
        params
    )


def test_the_half_life_of_a_geometric_decay(one_way):
    found = one_way.half_lives()["estimate"]
    assert found["x1", "x1"] == pytest.approx(np.log(0.5) / np.log(0.9))
    assert found["x2", "x2"] == pytest.approx(np.log(0.5) / np.log(0.6))
    assert np.isnan(found["x2", "x1"])


def test_the_table_shows_one_direction_and_its_margins_add_up(one_way):
    spillovers = one_way.spillovers()
    layout = spillovers.table
    assert (layout.index.name, layout.columns.name) == ("to", "from")
    assert layout.loc["x1", "x2"] == 0
    assert layout.loc["x2", "x1"] > 10
    assert layout.loc["x2", "x1"] == layout.loc["x2", "from others"] == layout.loc["to others", "x1"]
    np.testing.assert_allclose(layout.iloc[:2, :2].sum(axis=1), 100)
    assert spillovers.total == pytest.approx(layout.loc["x2", "x1"] / 2)


def test_a_posteriors_bands_surround_the_truth(posterior, truth):
    pairs = [
        (posterior.spillovers().bands(0.999), truth.spillovers().bands()),
        (posterior.half_lives(level=0.999), truth.half_lives()),
        (posterior.impulse_response(5).summary(0.999), truth.impulse_response(5).summary()),
    ]
    for bands, true in pairs:
        assert true["estimate"].between(bands["0.05%"], bands["99.95%"]).all()
        assert (bands["0.05%"] < bands["99.95%"]).all()


def test_a_shock_cannot_make_a_series_negative(truth):
    with pytest.raises(SpecError, match=r"-2\.45"):
        truth.impulse_response(size=-3)
