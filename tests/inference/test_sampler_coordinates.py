"""The coordinates in which the paper's models are sampled change no density and leave no wall."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.inference.optimise.modes import laplace
from vmem_bayes.inference.optimise.optimiser import jacobian
from vmem_bayes.inference.sampling.nuts import Chains
from vmem_bayes.inference.sampling.retries import again_if_diverged
from vmem_bayes.likelihood.objective import Objective

QUIET = {"random_seed": 0, "progressbar": False, "log_likelihood": False}
MODELS = {
    "A-T": {"spec": "A-T"},
    "D-T": {"spec": "D-T"},
    "AB-T": {"spec": "AB-T"},
    "one lag and full gamma": {"spec": vb.Spec(("full",), ("full",))},
    "no beta": {"spec": vb.Spec(beta=())},
    "a held beta": {"hold": {"beta[1, x1, x1]": 0.6}},
    "a held alpha": {"hold": {"alpha[1, x1, x2]": 0.03}},
    "a bounded beta": {"priors": {"beta": pm.Uniform.dist(0.1, 0.9)}},
}


def for_sampling(drawn, case, targeting=False):
    layout = vb.VMEM(drawn[0][:400], returns=drawn[1], **MODELS[case]).layout
    return Objective(layout, targeting, layout.definition.priors, for_sampling=True)


@pytest.mark.parametrize("targeting", [False, True])
@pytest.mark.parametrize("case", MODELS)
def test_the_jacobian_the_gradient_and_the_inverse_match_differences(drawn, case, targeting):
    objective = for_sampling(drawn, case, targeting)
    centre, factor = laplace(objective)
    u = centre + factor @ np.random.default_rng(0).normal(size=len(centre)) / 2
    steps = np.full(len(u), 1e-6)
    theta = objective.constrain(u)
    in_theta = objective.score(theta)[0] + objective.log_prior(theta)[0]
    value, gradient = objective.log_posterior(u, 1.0)
    _, log_jacobian = np.linalg.slogdet(jacobian(objective.constrain, u, steps))
    assert value == pytest.approx(in_theta + log_jacobian, abs=1e-6)
    slopes = jacobian(lambda point: np.array(objective.log_posterior(point, 1.0)[0]), u, steps)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(objective.unconstrain(theta), u, atol=1e-9)


def test_coordinates_beyond_a_real_or_a_complex_unit_root_give_a_stationary_process(drawn):
    objective = for_sampling(drawn, "A-T", targeting=True)
    centre, _ = laplace(objective)
    labels = [objective.layout.label(entry) for entry in objective.entries]
    moved = ["alpha[2, x1, x1]", "alpha[2, x2, x2]", "alpha[1, x1, x2]", "alpha[1, x2, x1]"]
    for rotation, root_is_complex in ((0.0, False), (0.3, True)):
        u = centre.copy()
        u[[labels.index(label) for label in moved]] = [-1.2 - rotation, -1.2 + rotation, rotation, -rotation]
        p = objective.blocks(objective.constrain(u))
        first_lag = p["alpha"][0] + p["gamma"][0] / 2 + p["beta"][0]
        roots = np.linalg.eigvals(np.block([[first_lag, p["alpha"][1]], [np.eye(2), np.zeros((2, 2))]]))
        largest = roots[np.abs(roots).argmax()]
        assert 0.99 < abs(largest) < 1
        assert (largest.imag != 0) == root_is_complex


def test_the_posterior_near_a_unit_root_is_that_of_a_grid():
    """With φ held and the mean targeted there are two parameters, and the wall cuts through their mass."""
    truth = {"alpha": [[[0.2]]], "beta": [[[0.795]]], "mean": np.ones(1), "phi": np.array([8.0])}
    x, _ = simulation.simulate(truth, 300, np.random.default_rng(0))
    model = vb.VMEM(x, vb.Spec(("full",), ()), hold={"phi": 8})
    posterior = model.sample(4000, targeting=True, **QUIET)
    assert posterior.diagnostics["divergences"] == 0

    objective = Objective(model.layout, True, {})
    alpha, gap = np.meshgrid(np.linspace(0.02, 0.5, 60), (np.arange(150) + 0.5) / 1000)
    grid = np.column_stack([alpha.ravel(), 1 - alpha.ravel() - gap.ravel()])
    heights = np.array([objective.score(theta)[0] + objective.log_prior(theta)[0] for theta in grid])
    weights = np.exp(heights - heights.max())
    drawn = posterior.chains.theta.reshape(-1, 2)
    for of in (lambda theta: theta[:, 0], lambda theta: 1 - theta.sum(axis=1)):
        error = of(drawn).std() / np.sqrt(posterior.diagnostics["smallest ess_bulk"])
        assert of(drawn).mean() == pytest.approx(np.average(of(grid), weights=weights), abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("panel", "symbol"), [("indices", "SPX"), ("four_stocks", "JNJ"), ("dow_short", "BA")]
)
def test_real_series_near_each_kind_of_wall_have_no_divergences(validation_data, panel, symbol):
    table = pd.read_csv(validation_data / "panels" / f"{panel}.csv", index_col=0, parse_dates=True)
    rows = table[table["symbol"] == symbol].drop(columns="symbol").dropna(axis=1, how="all")
    returns = rows.pop("return") if "return" in rows else None
    posterior = vb.VMEM(rows, "A-T", returns=returns).sample(900, chains=2, **QUIET)  # Too few to run again.
    assert posterior.diagnostics["divergences"] == 0


@pytest.mark.parametrize(("divergent", "rates"), [(0, [0.85]), (3, [0.85, 0.995]), (100, [0.85])])
def test_only_a_few_divergences_are_met_with_shorter_steps(divergent, rates):
    seen = []

    def run(settings):
        seen.append(settings["target_accept"])
        diverging = (np.arange(4000) < divergent).reshape(4, 1000)
        never_mixes = np.arange(4000.0).reshape(4, 1000, 1)
        return Chains(never_mixes, xr.Dataset({"diverging": (("chain", "draw"), diverging)}), False, settings)

    again_if_diverged(run, {"target_accept": 0.85})
    assert seen == rates
