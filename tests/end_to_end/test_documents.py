"""The manual's examples, the example models and the notebooks all run."""

import re
import runpy

import arviz as az
import nbformat
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from matplotlib.figure import Figure

import vmem_bayes as vb
from tests import notebooks, pages
from tests.helpers import simulation
from tests.helpers.processes import ROOT
from tests.pages import PAGES
from vmem_bayes.support.limits import LIMITS

WITH_EXAMPLES = [page for page in PAGES if pages.EXAMPLE.search(page.read_text())]


@pytest.mark.slow
@pytest.mark.filterwarnings("default::vmem_bayes.errors.DataWarning")  # Some examples are about these.
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order_and_give_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, figures = pages.execute(page)

    def words(text):  # The last digits differ between machines.
        return re.findall(r"[^\W\de]{3,}", text)

    assert words(text) == words(page.read_text())
    assert all(isinstance(figure, Figure) for figure in figures.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_manual_states_the_limits():
    text = (ROOT / "docs" / "performance.md").read_text()
    assert all(f"| {name} | {limit:,} |" in text for name, limit in LIMITS.items())


def example_model(name):
    return runpy.run_path(ROOT / "models" / f"{name}.py")


@pytest.mark.slow
def test_the_papers_model_has_the_same_maximum_as_fit():
    series, returns = simulation.simulate(simulation.PUBLISHED, 1656, np.random.default_rng(0))
    paper, fit = example_model("paper"), vb.VMEM(series, "AB-T", returns=returns).fit()
    mode = paper["mode"](paper["build"](series, returns))
    for name, theirs in {"alpha": "alpha1", "beta": "beta", "phi": "phi", "corr": "corr", "nu": "nu"}.items():
        estimate, error = (values[name].to_numpy() for values in (fit.params, fit.std_errors))
        estimate, error = (estimate[0], error[0]) if estimate.ndim == 3 else (estimate, error)
        assert (np.abs(mode[theirs].to_numpy() - estimate) <= 0.01 * error + 1e-12).all()


def assert_recovered(model, truth):
    options = {"chains": 2, "target_accept": 0.95, "random_seed": 0, "progressbar": False}
    trace = pm.sample(400, model=model, **options)
    draws = trace["posterior"].to_dataset()
    for name, value in truth.items():
        assert (
            np.abs(draws[name].mean(("chain", "draw")) - value) < 4 * draws[name].std(("chain", "draw"))
        ).all()
    assert (az.rhat(draws[list(truth)]).to_dataarray() < 1.05).all()
    return trace


@pytest.mark.slow
def test_the_custom_prior_recovers_a_half_life():
    params = simulation.ASYMMETRIC | {"alpha": [0.2 * np.eye(2)], "beta": [0.7 * np.eye(2)]}
    del params["gamma"], params["nu"]
    series, _ = simulation.simulate(params, 1000, np.random.default_rng(0))
    example = example_model("custom_prior")
    trace = assert_recovered(example["build"](series), {"half_life": np.log(0.5) / np.log(0.9), "rho": 0.6})
    beta = example["posterior"](series, trace).params["beta"][0]
    np.testing.assert_allclose(beta, np.diag(trace["posterior"]["beta"].mean(("chain", "draw"))))


@pytest.mark.slow
def test_the_hierarchical_model_recovers_shared_coefficients():
    params, rng, assets = simulation.ASYMMETRIC | {"alpha": [0.2 * np.eye(2)]}, np.random.default_rng(0), {}
    del params["nu"]
    for name, rows in {"first": 300, "second": 400}.items():
        series, returns = simulation.simulate(params, rows, rng)
        assets[name] = series.set_axis(["volatility", "volume"], axis=1).join(returns)
    truth = {name: np.diag(params[name][0]) for name in ("alpha", "gamma", "beta")}
    example = example_model("hierarchical")
    trace = assert_recovered(example["build"](assets), truth)
    second = example["posterior"]("second", assets["second"], trace)
    np.testing.assert_allclose(second.params["phi"], trace["posterior"]["phi"].mean(("chain", "draw"))[1])


@pytest.mark.slow
def test_the_multivariate_gammas_density_gives_the_shares_of_simulated_draws():
    rng = np.random.default_rng(0)
    phi = np.array([9.0, 6.0, 12.0])
    eps = (rng.gamma(4, size=(400_000, 1)) + rng.gamma(phi - 4, size=(400_000, 3))) / phi
    nodes, weights = np.polynomial.legendre.leggauss(10)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    volumes = np.einsum("i,j,k", weights, weights, weights).ravel() * 0.2**3
    log_density = example_model("multivariate_gamma")["log_density"]
    for centre in np.array([[1, 1, 1], [0.6, 1.2, 0.8], [1.5, 1.7, 1.3]]):
        density = np.exp(log_density(pt.as_tensor(centre + 0.2 * grid), 4.0, phi).eval(mode="FAST_COMPILE"))
        share = (np.abs(eps - centre) < 0.2).all(axis=1).mean()
        assert density @ volumes == pytest.approx(share, abs=4 * np.sqrt(share / len(eps)))


def pictures(notebook):
    return sum(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_reduced_size(path, tmp_path):
    executed = notebooks.execute(path, tmp_path, "DRAWS, HELD_OUT, SAMPLES = 100, 10, 2")
    assert pictures(executed) == pictures(nbformat.read(path, 4)) > 0
