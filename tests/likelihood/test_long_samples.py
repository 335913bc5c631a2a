"""Segments and threads give what one pass through the whole sample gives."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vmem_bayes as vb
from tests.helpers import referee, simulation
from vmem_bayes.kernels import density, likelihood, posterior
from vmem_bayes.likelihood import long_samples
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.user_values import flat_from
from vmem_bayes.support.threads import usable_cores

ROWS = long_samples.FEWEST_ROWS + 777
EYE = np.eye(2)
LINEAR = {
    "quick to forget": {},
    "slow to forget": {"alpha": [0.014 * EYE], "gamma": [0 * EYE], "beta": [0.985 * EYE]},
    "forgets nothing": {"alpha": [0 * EYE], "gamma": [0 * EYE], "beta": [0.99999 * EYE]},
    "remembers nothing": {"beta": [0 * EYE]},
}
COMPONENTS = {"usual": {}, "slow": {"decay": [[0, 0], [0.7, 0.7], [0.96, 0.998]]}}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    level = np.exp(np.sin(np.arange(ROWS) / 500))[:, None]
    return level * rng.gamma(8, 1 / 8, (ROWS, 2)), rng.normal(size=ROWS), rng.normal(size=(ROWS, 1))


@pytest.fixture(scope="module")
def linear(rows):
    return vb.VMEM(rows[0], vb.Spec(**simulation.ONE_LAG), returns=rows[1])


@pytest.fixture(scope="module")
def with_a_gap(rows):
    """One series is missing from well before a segment's first row until after it."""
    x, returns, exog = rows
    x = x.copy()
    x[2 * likelihood.SEGMENT_ROWS - 5000 : 2 * likelihood.SEGMENT_ROWS + 10, 0] = np.nan
    return vb.VMEM(x, "C-T", returns=returns, exog=exog)


def assert_as_in_one_pass(model, params):
    flat, st, data = flat_from(model.layout, params), model.layout.structure, model.layout.data
    weights = np.random.default_rng(0).random(ROWS)
    expected_rows, expected_gradient = np.empty(ROWS), np.zeros(len(flat))
    mu = likelihood.conditional_mean(flat, st, data)
    d_mu = density.log_density(flat, st, data.x, mu, weights, expected_rows, expected_gradient)
    expected_gradient += likelihood.pull_back_mean(flat, st, data, d_mu)
    for function in (likelihood.log_likelihood, long_samples.log_likelihood):
        gradient = np.empty(len(flat))
        found = function(flat, st, data, weights, gradient)
        np.testing.assert_allclose(found, expected_rows, rtol=0, atol=1e-10)
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-9, atol=1e-6)
    return likelihood.segments(flat, st, data)


@pytest.mark.parametrize("case", LINEAR)
def test_the_linear_mean_in_segments(linear, case):
    segments = assert_as_in_one_pass(linear, simulation.ASYMMETRIC | LINEAR[case])
    assert (segments[-1, likelihood.START] == 0) == (case == "forgets nothing")


@pytest.mark.parametrize("case", COMPONENTS)
def test_the_component_mean_in_segments(with_a_gap, case):
    params = simulation.COMPONENTS | COMPONENTS[case] | {"delta": [[0.1], [-0.1]]}
    assert len(assert_as_in_one_pass(with_a_gap, params)) > 1


def test_every_row_matches_the_referee(rows, linear):
    x, returns, _ = rows
    params = simulation.with_omega(simulation.ASYMMETRIC)
    found = Objective(linear.layout, False, None).pointwise(flat_from(linear.layout, params))
    expected = referee.log_likelihood(x, params, "t", ["gamma"] * 2, returns < 0)
    np.testing.assert_allclose(found - np.log(x).sum(axis=1), expected, rtol=0, atol=1e-8)


def test_the_posterior_is_the_kernels_and_no_digit_depends_on_the_cores(linear, monkeypatch):
    objective = Objective(linear.layout, False, {})
    u = objective.unconstrain(objective.theta(flat_from(linear.layout, simulation.ASYMMETRIC)))
    found = {}
    for cores in (1, 3):
        monkeypatch.setattr(long_samples, "usable_cores", lambda cores=cores: cores)
        found[cores] = np.hstack(objective.log_posterior(u, 1.0))
    np.testing.assert_array_equal(found[1], found[3])
    expected = np.hstack(posterior.log_posterior(u, *objective.arguments, 1.0))
    np.testing.assert_allclose(found[1], expected, rtol=1e-10)
    assert objective.log_posterior(u + 50, 1.0)[0] == -np.inf


def test_a_worker_uses_no_core_but_its_own():
    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(usable_cores).result() == 1


def test_a_negative_mean_in_a_late_segment_gives_minus_infinity(rows):
    x = rows[0].copy()
    x[-100, 1] = 1e4
    model = vb.VMEM(x, vb.Spec(**simulation.ONE_LAG), returns=rows[1])
    objective = Objective(model.layout, False, None)
    flat = flat_from(model.layout, simulation.ASYMMETRIC | {"alpha": [[0.15, -0.01], [0, 0.2]]})
    assert (objective.mean(flat)[:, :-100] > 0).all()
    value, gradient = objective.score(objective.theta(flat))
    assert value == -np.inf
    assert not gradient.any()
