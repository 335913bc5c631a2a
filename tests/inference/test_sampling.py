"""NUTS: that it draws from the right posterior, says when it does not, and can be stopped."""

import signal
import subprocess
import sys
import textwrap
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import vmem_bayes as vb
from tests.benchmarks.common import table
from tests.helpers import simulation
from tests.helpers.checks import assert_sampled_well, differences
from vmem_bayes.errors import SamplingWarning, SpecError
from vmem_bayes.inference.optimise.modes import laplace
from vmem_bayes.inference.sampling import nutpie_model
from vmem_bayes.inference.sampling.ridges import no_ridges
from vmem_bayes.kernels.prior import draw_prior, log_prior
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.results import posterior as posterior_module

QUIET = {"random_seed": 0, "progressbar": False}


def test_the_posterior_matches_quadrature():
    """Thirty rows with a constant mean, so that the priors and the Jacobian matter."""
    x = np.random.default_rng(0).gamma(3, 2.0, 30)
    draws = vb.VMEM(x, vb.Spec((), (), ())).sample(2000, **QUIET).idata["posterior"]
    mean, phi = np.meshgrid(np.linspace(2, 14, 300), np.linspace(0.3, 12, 300))
    log_density = stats.gamma.logpdf(x[:, None, None], phi, scale=mean / phi).sum(axis=0)
    log_density += stats.lognorm.logpdf(mean, 0.5, scale=x.mean()) + stats.lognorm.logpdf(phi, 1.5, scale=5)
    weights = np.exp(log_density - log_density.max())
    for name, grid in {"mean": mean, "phi": phi}.items():
        for power in (1, 2):
            values = draws[name].squeeze().to_numpy() ** power
            expected = np.average(grid**power, weights=weights)
            assert values.mean() == pytest.approx(
                expected, abs=4 * az.mcse(values, chain_axis=0, draw_axis=1)
            )


def test_the_samplers_c_functions_give_what_python_does(model):
    objective = Objective(model.layout, False, {})
    centre, factor = laplace(objective)
    whitened = nutpie_model.Whitened(objective, centre, factor, no_ridges(len(centre)))
    w = np.random.default_rng(0).normal(scale=0.1, size=len(centre))
    expected = differences(lambda v: objective.log_posterior(centre + factor @ v, 1.0)[0], w)
    np.testing.assert_allclose(whitened.log_density(w)[1], expected, rtol=1e-6, atol=1e-6)
    assert type(nutpie_model._through_c(whitened)).__name__ == "CompiledPyMCModel"


@pytest.mark.parametrize(("name", "fault"), [("_UNUSED_FIELDS", ()), ("_call", lambda *arguments: 0)])
def test_a_change_within_nutpie_leads_to_the_public_route(model, name, fault, monkeypatch, capsys):
    nutpie_model._explain.cache_clear()
    monkeypatch.setattr(nutpie_model, name, fault)
    with pytest.warns(SamplingWarning):  # Few draws.
        model.sample(50, tune=50, chains=2, **QUIET)
    assert "chains run through Python" in capsys.readouterr().err


@pytest.mark.slow
def test_the_public_route_reaches_the_same_posterior(model, posterior, monkeypatch, capsys):
    nutpie_model._explain.cache_clear()
    monkeypatch.setattr(nutpie, "__version__", "0.17.0")
    found, expected = model.sample(**QUIET).summary(), posterior.summary()
    assert "chains run through Python" in capsys.readouterr().err
    error = expected["sd"] * np.sqrt(1 / found["ess_bulk"] + 1 / expected["ess_bulk"])
    assert (np.abs(found["mean"] - expected["mean"]) < 4 * error).all()


def test_the_posterior_covers_the_truth_and_resembles_ml(posterior, fit, truth):
    found, ml = posterior.summary(), fit.summary()
    assert ((found["mean"] - truth.summary()["estimate"]) / found["sd"]).abs().max(skipna=False) < 4
    assert ((found["mean"] - ml["estimate"]) / found["sd"]).abs().max(skipna=False) < 1


def test_the_example_samples_well():
    ibm = vb.datasets.load("ibm")
    posterior = vb.VMEM(ibm[["volatility", "volume"]], returns=ibm["return"], trend="spline").sample(**QUIET)
    assert_sampled_well(posterior, 1000)
    assert posterior.diagnostics["gradients per draw"] <= 20


@pytest.mark.slow
def test_full_beta_on_a_short_real_sample(validation_data):
    data = table("jnj_2019_2022_detrended")
    assert_sampled_well(
        vb.VMEM(data[["rv", "volume", "trades"]], "AB-T", returns=data["return"]).sample(**QUIET), 400
    )


def test_idata_holds_what_arviz_needs(model, posterior):
    idata = posterior.idata
    assert {"posterior", "sample_stats", "observed_data", "log_likelihood", "log_prior"} == set(
        idata.children
    )
    xr.testing.assert_allclose(
        idata["posterior"].to_dataset().drop_dims("parameter").mean(("chain", "draw")), posterior.params
    )
    one = model.fix(idata["posterior"].to_dataset().isel(chain=2, draw=7).drop_vars("theta"))
    np.testing.assert_allclose(idata["log_likelihood"]["x"][2, 7], one.pointwise_loglik, atol=1e-8)
    theirs = az.summary(idata, var_names=["nu"], round_to="none").loc["nu"]
    assert posterior.summary().loc["nu", "r_hat"] == pytest.approx(theirs["r_hat"])


# ArviZ itself still uses an attribute that xarray has deprecated. That is shown, and is not our error.
@pytest.mark.filterwarnings("default:.*DataTree.ds:FutureWarning")
def test_arviz_compares_models_and_measures_prior_sensitivity(model, posterior, drawn):
    spec = vb.Spec(**simulation.ONE_LAG, copula="independent")
    rival = vb.VMEM(model.data, spec, returns=drawn[1]).sample(**QUIET)
    assert list(az.compare({"independent": rival.idata, "true": posterior.idata}).index) == [
        "true",
        "independent",
    ]
    sensitivity = az.psense(posterior.idata, var_names=["phi"], group="prior")["phi"]
    assert (sensitivity < az.psense(posterior.idata, var_names=["phi"], group="likelihood")["phi"]).all()


def test_long_samples_hold_no_rows_by_draws_unless_asked(model, monkeypatch):
    assert posterior_module.AUTOMATIC_LOG_LIKELIHOOD < 100_000 * 4000
    monkeypatch.setattr("vmem_bayes.model.AUTOMATIC_LOG_LIKELIHOOD", 1000)
    posterior = model.sample(**QUIET)
    assert "log_likelihood" not in posterior.idata.children
    assert posterior.log_likelihood().shape == (4, 1000, 1000)


def test_the_posterior_is_unit_free_and_repeatable(model, posterior, drawn):
    """Scaling by a power of two is exact, so the chains are the same to the last digit."""
    d = np.array([2.0**-20, 2.0**30])
    scaled = vb.VMEM(model.data * d, model.spec, returns=drawn[1]).sample(cores=1, **QUIET)
    np.testing.assert_allclose(
        scaled.params["alpha"] / (d[:, None] / d), posterior.params["alpha"], rtol=1e-12
    )
    ours, theirs = (result.forecast(3, random_seed=0).draws for result in (scaled, posterior))
    np.testing.assert_allclose(ours / d, theirs, rtol=1e-12)


def test_targeting_holds_the_means(model):
    posterior = model.sample(targeting=True, **QUIET)
    np.testing.assert_allclose(
        posterior.idata["posterior"]["mean"] - model.data.mean().to_numpy(), 0, atol=1e-10
    )


def test_trouble_is_put_in_plain_words(model):
    with pytest.warns(SamplingWarning, match="diverged.*chains disagree about.*effective sample size of"):
        model.sample(30, target_accept=0.02, **QUIET)


def test_cross_effects_give_the_probability_of_each_sign(posterior):
    draws = posterior.idata["posterior"]["alpha"].sel(equation="x2", regressor="x1")
    found = posterior.cross_effects()
    assert list(found.index) == ["alpha[1, x1, x2]", "alpha[1, x2, x1]"]
    assert found.loc["alpha[1, x2, x1]", "p_positive"] == (draws > 0).mean()


def test_ctrl_c_keeps_the_draws_so_far():
    program = """
        import signal, numpy as np, vmem_bayes as vb
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = vb.VMEM(np.random.default_rng(0).gamma(5, size=(2000, 2)), vb.Spec((), (), ()))
        model.sample(10, progressbar=False)
        print("ready", flush=True)
        posterior = model.sample(1_000_000, tune=50, chains=2, progressbar=False, log_likelihood=False)
        print(posterior.idata["posterior"].sizes["draw"], *posterior.params["phi"].values)
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(5)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    draws, *phi = map(float, output.split())
    assert 0 < draws < 1_000_000
    assert phi == pytest.approx([5, 5], abs=4 * 5 * np.sqrt(2 / 2000))
    assert "Sampling was interrupted" in errors


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (lambda: pm.Normal.dist(4, 2), stats.norm(4, 2)),
        (lambda: pm.HalfNormal.dist(3), stats.halfnorm(scale=3)),
        (lambda: pm.TruncatedNormal.dist(1, 2, lower=0.1, upper=4), stats.truncnorm(-0.45, 1.5, 1, 2)),
        (lambda: pm.StudentT.dist(3, mu=1, sigma=2), stats.t(3, 1, 2)),
        (lambda: pm.HalfStudentT.dist(3, sigma=2), stats.t(3, 0, 2)),
        (lambda: pm.Cauchy.dist(1, 2), stats.cauchy(1, 2)),
        (lambda: pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (lambda: pm.LogNormal.dist(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (lambda: pm.Gamma.dist(3, 2), stats.gamma(3, scale=0.5)),
        (lambda: pm.Exponential.dist(2), stats.expon(scale=0.5)),
        (lambda: pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (lambda: pm.Beta.dist(2, 3), stats.beta(2, 3)),
        (lambda: pm.Uniform.dist(0.1, 3), stats.uniform(0.1, 2.9)),
    ],
)
def test_each_prior_family_has_scipys_density_and_draws(prior, law):
    model = vb.VMEM(np.linspace(1, 2, 20), vb.Spec((), (), ()), priors={"phi": prior()})
    name, _, arguments = repr(model.priors["phi"]).partition("(")
    typed_back = pm.logp(eval(f"pm.{name}.dist({arguments}"), np.array([0.3, 0.8])).eval(mode="FAST_COMPILE")
    assert typed_back[0] - typed_back[1] == pytest.approx(law.logpdf(0.3) - law.logpdf(0.8), abs=1e-5)
    objective = Objective(model.layout, True, model.layout.definition.priors)
    parts = objective.structure, objective.coordinates, objective.prior_table
    (first, slope), (second, _) = (log_prior(np.array([phi]), *parts) for phi in (0.3, 0.8))
    assert first - second == pytest.approx(law.logpdf(0.3) - law.logpdf(0.8))
    assert slope[0] == pytest.approx((law.logpdf(0.3 + 1e-6) - law.logpdf(0.3 - 1e-6)) / 2e-6, abs=1e-6)
    rng = np.random.default_rng(0)
    draws = [draw_prior(rng, *parts, objective.data)[0] for _ in range(2000)]
    assert stats.kstest(draws, lambda phi: 1 - law.sf(phi) / law.sf(0)).pvalue > 1e-4


def test_the_default_prior_on_nu_prints_a_rate(model):
    assert repr(model.priors["nu"]) == "Gamma(alpha=2, beta=0.1)"


def test_prior_correlations_are_lkj():
    """Under LKJ(η) with K series, each correlation is Beta(η − 1 + K/2, the same) on (−1, 1)."""
    rng = np.random.default_rng(0)
    model = vb.VMEM(
        rng.gamma(5, size=(30, 4)), vb.Spec((), (), ()), priors={"corr": pm.LKJCorr.dist(n=4, eta=3)}
    )
    objective = Objective(model.layout, True, model.layout.definition.priors)
    parts = (
        objective.structure,
        objective.coordinates,
        objective.prior_table,
        objective.data,
    )
    for column in np.array([draw_prior(rng, *parts)[objective.is_correlation] for _ in range(2000)]).T:
        assert stats.kstest(column, stats.beta(4, 4, -1, 2).cdf).pvalue > 1e-4


def test_a_prior_replaces_the_default(model, drawn):
    priors = {"alpha_cross": pm.Normal.dist(0, 1e-4), "nu": pm.Uniform.dist(20, 30)}
    tight = vb.VMEM(model.data, model.spec, returns=drawn[1], priors=priors)
    assert (repr(tight.priors["nu"]), repr(tight.priors["corr"])) == (
        "Uniform(20, 30)",
        "LKJCorr(n=2, eta=2)",
    )
    draws = tight.sample(**QUIET).idata["posterior"]
    assert 20 < draws["nu"].min() < draws["nu"].max() < 30
    assert np.abs(draws["alpha"].sel(equation="x1", regressor="x2").to_numpy()).max() < 1e-3


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: {"alfa": pm.Normal.dist()}, "Unknown prior.*'alpha_cross'"),
        (lambda: {"phi": 3.0}, "must be a PyMC distribution"),
        (lambda: {"phi": pm.Weibull.dist(1, 2)}, "CopulaVMEM"),
        (lambda: {"alpha": pm.Normal.dist([0, 1], 1)}, "single constants"),
        (lambda: {"alpha": pm.Normal.dist(pm.Normal.dist(), 1)}, "single constants"),
        (lambda: {"alpha": pm.Normal.dist(0, -1)}, "not positive"),
        (lambda: {"corr": pm.Normal.dist()}, "LKJCorr"),
        (lambda: {"phi": pm.Uniform.dist(-2, -1)}, "leaves no value"),
    ],
)
def test_priors_that_cannot_be_used(drawn, priors, message):
    with pytest.raises(SpecError, match=message):
        vb.VMEM(drawn[0], priors=priors())
