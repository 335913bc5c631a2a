"""The Op, the public distribution and `to_pymc`, through PyMC's own machinery.

Warnings are errors here, so a fall back to Numba's object mode fails these tests.
"""

import pickle

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.helpers import referee, simulation
from tests.helpers.checks import differences
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.parts.marginals import MARGINALS

TRUTH = simulation.with_omega(simulation.ASYMMETRIC)


def without(params, *names):
    return {name: value for name, value in params.items() if name not in names}


@pytest.mark.slow
@pytest.mark.parametrize("copula", ["independent", "t"])
def test_every_marginal_compiles_with_its_gradient(copula):
    rng, marginals, k = (
        np.random.default_rng(0),
        [name for name in MARGINALS if name == "zero_gamma" or "zero" not in name],
        9,
    )
    params = {"omega": np.full(k, 0.3), "alpha": np.full((1, k, k), 0.03), "beta": 0.5 * np.eye(k)[None]}
    params |= {"phi": np.array([5, 4, 2, 0.4, 6, 9, 0.3, 0.4, 0.5]), "mix_mean": np.full(k, 1.4)}
    params |= {"shape_p": np.full(k, 2.0), "shape_q": np.full(k, 1.5)}
    params |= {name: np.full(k, 0.25) for name in ("zero_prob", "mix_weight", "mix_shape")}
    params |= {} if copula == "independent" else {"corr": 0.4 + 0.6 * np.eye(k)}
    params |= {"nu": np.array(5.0)} if copula == "t" else {}
    x, weights = simulation.innovations(params, 60, rng, marginals), rng.random(60)

    def moved(v):
        """Each group of parameters as a function of one number."""
        pairs = zip(params.items(), (v[i] for i in range(len(params))), strict=True)
        return {name: a + by * a * (1 - np.eye(k) if name == "corr" else 1) for (name, a), by in pairs}

    v = pt.dvector()
    series = vb.CopulaVMEM.dist(shape=x.shape, marginals=marginals, start=x.mean(axis=0), **moved(v))
    rows = pm.logp(series, x)
    compiled = pytensor.function([v], [rows, pt.grad(rows @ weights, v)], mode="NUMBA")
    origin = np.zeros(len(params))

    def expected(at):
        return referee.log_likelihood(x, moved(at), copula, marginals)

    found, gradient = compiled(origin)
    np.testing.assert_allclose(found, expected(origin), rtol=0, atol=1e-8)
    np.testing.assert_allclose(gradient, differences(expected, origin) @ weights, rtol=1e-6)


def test_the_op_pickles_and_gives_minus_infinity_outside(drawn):
    x, beta = drawn[0].to_numpy(), pt.dscalar()
    arguments = without(TRUTH, "mean", "gamma", "beta")
    total = pm.logp(vb.CopulaVMEM.dist(shape=x.shape, beta=beta, start=x.mean(axis=0), **arguments), x).sum()
    beta, outputs = pickle.loads(pickle.dumps((beta, [total, pt.grad(total, beta)])))
    function = pytensor.function([beta], outputs, mode="FAST_COMPILE")
    expected = referee.log_likelihood(x, arguments | {"beta": 0.6 * np.eye(2)[None]}, "t", ["gamma"] * 2)
    assert function(0.6)[0] == pytest.approx(expected.sum(), abs=1e-7)
    assert function(0.99) == [-np.inf, 0]


@pytest.mark.slow
def test_draws_from_the_distribution_have_its_law():
    n, returns = 20_000, np.random.default_rng(0).normal(size=20_000)
    series = vb.CopulaVMEM.dist(shape=(n, 2), returns=returns, **without(TRUTH, "omega"))
    x = pm.draw(series, random_seed=0)
    np.testing.assert_array_equal(x, pm.draw(series, random_seed=0))
    eps = (x / referee.conditional_mean(x, TRUTH, returns < 0))[50:]
    u = stats.gamma.cdf(eps, TRUTH["phi"], scale=1 / TRUTH["phi"])
    q = stats.t.ppf(u, 6)
    distance = np.einsum("ti,ij,tj->t", q, np.linalg.inv(TRUTH["corr"]), q)
    for uniform in (*u.T, stats.f.cdf(distance / 2, 2, 6)):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"omega": 1}, SpecError, "omega or mean"),
        ({"returns": None}, SpecError, "gamma needs"),
        ({"alpha": np.eye(3)}, SpecError, "alpha has shape"),
        ({"marginals": "zero_gamma"}, SpecError, "zero_prob"),
        ({"observed": np.full((1100, 2), np.nan)}, DataError, "missing"),
    ],
)
def test_the_distribution_checks_its_arguments(drawn, change, error, message):
    arguments = without(TRUTH, "omega") | {"observed": drawn[0], "returns": drawn[1]}
    with pm.Model(), pytest.raises(error, match=message):
        vb.CopulaVMEM("x", **arguments | change)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "targeting"), [("ml", True), ("ml", False), ("map", False)])
def test_find_map_agrees_with_fit(model, method, targeting):
    """No Jacobian may enter, whatever transforms bound φ, R, ν and the means."""
    with model.to_pymc(targeting=targeting, flat_priors=method == "ml"):
        found = pm.find_MAP(return_inferencedata=True, jitter=False, progressbar=False)["posterior"]
    fit = model.fit(method, targeting=targeting)
    for name, value in fit.params.items():
        assert found[name].dims[2:] == value.dims
        assert (np.abs(found[name][0, 0] - value) <= 0.01 * fit.std_errors[name] + 1e-12).all()


def assert_same_posterior(trace, posterior):
    names = ["alpha", "gamma", "beta", "omega", "mean", "phi", "corr", "nu"]
    first, second = (tree["posterior"].to_dataset()[names] for tree in (trace, posterior.idata))
    gap = first.mean(("chain", "draw")) - second.mean(("chain", "draw"))
    draws = first.sizes["chain"] * first.sizes["draw"]
    # Four Monte Carlo errors, if each sampler's draws are worth half as many independent ones.
    allowed = 4 * second.std(("chain", "draw")) * np.sqrt(2 / draws + 2 / 4000) + 1e-12
    assert (np.abs(gap) <= allowed).to_dataarray().all()


@pytest.mark.slow
def test_pymcs_own_nuts_under_spawn(model, posterior):
    with model.to_pymc():
        options = {"chains": 2, "cores": 2, "mp_ctx": "spawn", "progressbar": False, "random_seed": 0}
        trace = pm.sample(500, tune=300, nuts_sampler="pymc", **options)
        pm.compute_log_likelihood(trace, progressbar=False)
    assert_same_posterior(trace, posterior)
    first = model.fix(trace["posterior"].to_dataset().isel(chain=0, draw=0).drop_vars("theta"))
    np.testing.assert_allclose(trace["log_likelihood"]["x"][0, 0], first.pointwise_loglik, atol=1e-8)


@pytest.mark.slow
def test_nutpie_on_the_graph(model, posterior):
    compiled = nutpie.compile_pymc_model(model.to_pymc())
    assert_same_posterior(nutpie.sample(compiled, chains=2, seed=0, progress_bar=False), posterior)


@pytest.mark.slow
def test_prior_and_posterior_predictive_checks(model, posterior):
    with model.to_pymc():
        prior = pm.sample_prior_predictive(100, random_seed=0)
        some = posterior.idata.isel(draw=slice(25))
        pm.sample_posterior_predictive(some, extend_inferencedata=True, random_seed=0, progressbar=False)
    for draw in range(100):
        params = prior["prior"].to_dataset().isel(chain=0, draw=draw).drop_vars("theta")
        assert np.isfinite(model.fix(params).loglik)
    assert (prior["prior_predictive"]["x"] >= 0).all()
    spreads = some["posterior_predictive"]["x"].std("time")
    assert (
        np.abs(spreads.mean(("chain", "draw")) - model.data.std()) < 4 * spreads.std(("chain", "draw"))
    ).all()
    for tree, group in ((prior, "prior_predictive"), (some, "posterior_predictive")):
        plot = az.plot_ppc_dist(
            tree, group=group, num_samples=10, kind="ecdf", cols=["series"], backend="none"
        )
        assert plot.viz["predictive_dist"]["x"].sizes["series"] == 2
