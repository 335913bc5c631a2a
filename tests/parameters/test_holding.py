"""Parameters that the user holds, and starting values that the user gives."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.errors import SpecError

UNITS = [1e3, 1e-2]


def holding(drawn, hold):
    return vb.VMEM(drawn[0][:1000] * UNITS, vb.Spec(**simulation.ONE_LAG), returns=drawn[1], hold=hold)


@pytest.fixture(scope="module")
def free(drawn):
    return holding(drawn, None).fit(targeting=False)


@pytest.mark.parametrize(
    "label", ["nu", "phi[x2]", "corr[x2, x1]", "alpha[1, x1, x2]", "mean[x1]", "beta[1, x2, x2]"]
)
def test_a_parameter_held_off_its_estimate_costs_what_theory_says(drawn, free, label):
    """Held at its estimate it changes nothing. At z standard errors, the likelihood ratio tends to z²."""
    estimate, error = free.model.fit(targeting=False, cov="hessian").summary().loc[label].iloc[:2]
    same = holding(drawn, {label: estimate}).fit(targeting=False)
    assert same.loglik == pytest.approx(free.loglik, abs=1e-6)
    assert (same.n_params, label in same.estimates) == (free.n_params - 1, False)
    np.testing.assert_allclose(same.estimates, free.estimates.drop(label), rtol=1e-4)
    sides = [holding(drawn, {label: estimate + 0.2 * side * error}).fit(targeting=False) for side in (-1, 1)]
    assert np.mean([vb.likelihood_ratio_test(side, free).statistic for side in sides]) == pytest.approx(
        0.04, rel=0.02
    )


def test_the_held_maximum_is_scipys():
    x = np.random.default_rng(0).gamma(5, 2, 300)
    fit = vb.VMEM(x, vb.Spec((), (), ()), hold={"mean": 12}).fit()
    found = optimize.minimize_scalar(lambda a: -stats.gamma.logpdf(x, a, scale=12 / a).sum(), (1, 9))
    assert (fit.params["phi"].item(), fit.loglik) == pytest.approx((found.x, -found.fun))


def test_held_values_stay_in_posteriors_graphs_and_files(drawn, tmp_path):
    model = holding(drawn, {"nu": 8, "gamma": 0.05, "phi": {"x2": 9.0}, "mean[x1]": 2000})
    model.sample(random_seed=0, progressbar=False).save(tmp_path / "held.nc")
    loaded = vb.load(tmp_path / "held.nc")
    draws = loaded.idata["posterior"]
    assert (draws["nu"] == 8).all() and (draws["phi"][..., 1] == 9).all()
    np.testing.assert_allclose(draws["mean"][..., 0], 2000)
    assert "holding nu = 8" in repr(loaded)
    fit = loaded.model.fit()
    assert model.fix(fit.estimates).loglik == pytest.approx(fit.loglik)
    graph = model.to_pymc(targeting=True, flat_priors=True)
    assert graph.compile_logp(graph["x"], mode="FAST_COMPILE")(graph.initial_point()) == pytest.approx(
        fit.loglik, abs=1e-3
    )
    with pytest.raises(SpecError, match="Take it out of hold"):
        model.fix(dict(fit.params) | {"nu": 9})


def test_some_correlations_can_be_held_against_the_data():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.85 + 0.15 * np.eye(3), 500)
    fit = vb.VMEM(
        pd.DataFrame(np.exp(z), columns=list("abc")),
        vb.Spec((), (), (), "normal", "lognormal"),
        hold={"corr[b, a]": 0},
    ).fit()

    def loss(v):
        phi = np.exp(v[:3])
        corr = np.array([[1, 0, v[3]], [0, 1, v[4]], [v[3], v[4], 1]])
        if np.linalg.det(corr) < 1e-6:
            return np.inf
        centre = np.log(np.exp(z).mean(axis=0)) - phi**2 / 2
        return z.sum() - stats.multivariate_normal.logpdf(z, centre, corr * np.outer(phi, phi)).sum()

    # Equal correlations are a saddle, so the start favours one.
    best = optimize.minimize(loss, [0.1, 0.1, 0.1, 0.3, 0.8], method="Nelder-Mead", options={"maxiter": 5000})
    assert fit.params["corr"][0, 1] == 0
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)


def test_the_component_model_holds_too(drawn):
    fit = vb.VMEM(drawn[0], "C-N", hold={"decay[3, x1]": 0.97, "initial": 0}).fit("map")
    assert fit.params["decay"][2, 0] == 0.97 and not fit.params["initial"].any()


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ({"mu": 1}, "no free parameter 'mu'"),
        ({"beta[1, x1, x2]": 0.1}, "no free parameter"),
        ({"phi": -1}, "outside"),
        ({"corr": 1.5}, "outside"),
        ({"omega": 0.1}, "follows from mean"),
        ({"beta": 1.2}, "values in hold"),
    ],
)
def test_what_cannot_be_held_is_refused(drawn, hold, message):
    with pytest.raises(SpecError, match=message):
        holding(drawn, hold).fit()


def test_shortcuts_hold_only_the_mean(drawn):
    assert holding(drawn, {"gamma": 0.05}).fit("gmm").params["gamma"][0, 0, 0] == 0.05
    with pytest.raises(SpecError, match="only parameters of the mean"):
        holding(drawn, {"nu": 8}).fit("pseudo")


def test_fits_that_hold_different_values_are_not_nested(drawn):
    with pytest.raises(SpecError, match="restricted form"):
        vb.likelihood_ratio_test(holding(drawn, {"nu": 8, "gamma": 0}).fit(), holding(drawn, {"nu": 5}).fit())


def test_a_start_is_one_more_start(model, fit, drawn):
    smaller = vb.VMEM(model.data, "D-N").fit()
    for start in (smaller, fit.params, fit.estimates, {"nu": 30, "beta": 0.2}):
        assert model.fit(start=start).loglik == pytest.approx(fit.loglik, abs=1e-6)
    with pytest.raises(SpecError, match="radius"):
        model.fit(start={"beta": 0.99})


def test_a_start_is_climbed_from_and_wins_if_it_leads_higher(model, fit, monkeypatch):
    from vmem_bayes.inference.optimise import modes

    def stalled(objective, function, **options):
        u = modes.plain_starts(objective)[0]
        return modes.Peak(u, function(u)[0], converged=False)

    monkeypatch.setattr(modes, "maximise", stalled)
    assert model.fit(start={"nu": 10}).loglik == pytest.approx(fit.loglik, abs=1e-6)
