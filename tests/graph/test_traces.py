"""The PyMC road to its end: interventions, traces as results, the conditional mean, and ArviZ's pictures."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.traversal import ancestors
from scipy import stats

import vmem_bayes as vb
from tests.helpers import referee, simulation
from tests.helpers.checks import differences
from vmem_bayes.errors import SpecError
from vmem_bayes.graph import ops
from vmem_bayes.graph.ops import refuse_jax

QUICK = {"mode": "FAST_COMPILE"}
QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def components():
    series, returns = simulation.simulate_components(simulation.COMPONENTS, 400, np.random.default_rng(0))
    series.iloc[50::60, 0] = np.nan
    return vb.VMEM(series, "C-T", returns=returns), returns


@pytest.fixture(params=["linear", "component"])
def either(request, model, components):
    return model if request.param == "linear" else components[0]


def test_do_and_observe_change_the_density_as_they_should(either, drawn):
    fit = either.fit("map", targeting=False)
    graph = either.to_pymc()
    done = pm.do(
        graph, {name: value.to_numpy() for name, value in fit.params.items()} | {"nu": 4.0}, prune_vars=True
    )
    expected = either.fix(dict(fit.params) | {"nu": 4.0})
    assert done.logp(done["x"]).eval(**QUICK) == pytest.approx(expected.loglik)
    flat = pm.observe(done, {"x": np.ones(either.data.shape)})
    assert np.isfinite(other := flat.logp(flat["x"]).eval(**QUICK)) and other != pytest.approx(
        expected.loglik
    )


def has_short_cut(graph):
    density = rewrite_pregrad(graph.logp(graph["x"]))
    return any(v.owner and isinstance(v.owner.op, ops.Expand) for v in ancestors([density]))


def test_the_short_cut_is_taken_only_while_no_variable_is_replaced(either):
    graph = either.to_pymc()
    with pytest.warns(UserWarning, match="do_nu"):
        halved = pm.do(graph, {"nu": graph["nu"] / 2})
    assert has_short_cut(graph)
    assert not has_short_cut(halved)
    assert not has_short_cut(pm.do(graph, {"nu": 4.0}))

    point = graph.initial_point()
    names = list(either.fit("map", targeting=False).params)
    values = graph.compile_fn(
        graph.replace_rvs_by_values([graph[name] for name in names]), inputs=graph.value_vars, **QUICK
    )(point)
    named = dict(zip(names, values, strict=True))
    for changed, nu in ((graph, named["nu"]), (halved, named["nu"] / 2)):
        function = pytensor.function(changed.value_vars, rewrite_pregrad(changed.logp(changed["x"])), **QUICK)
        assert function(*point.values()) == pytest.approx(either.fix(named | {"nu": nu}).loglik)


def test_do_may_replace_theta_itself(model):
    graph = model.to_pymc()
    point = graph.initial_point()
    (theta,) = graph.replace_rvs_by_values([graph["theta"]])
    done = pm.do(graph, {"theta": theta.eval(point, **QUICK)}, make_interventions_shared=False)
    expected = graph.logp(graph["x"]).eval(point, **QUICK)
    assert rewrite_pregrad(done.logp(done["x"])).eval(**QUICK) == pytest.approx(expected)


def test_new_data_and_jax_get_their_remedies(model):
    with model.to_pymc(), pytest.raises(SpecError, match="from_idata"):
        pm.set_data({"x": np.ones((5, 2))})
    with pytest.raises(NotImplementedError, match="nutpie"):
        refuse_jax(None)


def test_batches_and_the_default_start_have_densities_and_gradients():
    x = np.random.default_rng(0).gamma(5, 0.2, (3, 50, 2))
    beta = pt.dscalar()
    rows = pm.logp(vb.CopulaVMEM.dist(shape=x.shape, omega=0.1, alpha=0.1, beta=beta, phi=5.0), x)
    function = pytensor.function([beta], [rows, pt.grad(rows.sum(), beta)], **QUICK)
    single = pm.logp(vb.CopulaVMEM.dist(shape=(50, 2), omega=0.1, alpha=0.1, beta=0.8, phi=5.0), x[2])
    np.testing.assert_allclose(function(0.8)[0][2], single.eval(**QUICK))
    assert function(0.8)[1] == pytest.approx(
        differences(lambda b: function(b[0])[0].sum(), np.array([0.8]))[0]
    )


def test_a_trace_becomes_the_posterior_that_made_it(model, posterior, tmp_path):
    shuffled = posterior.idata.isel(series=[1, 0], equation=[1, 0])
    model.from_idata(shuffled).save(tmp_path / "trace.nc")
    found = vb.load(tmp_path / "trace.nc")
    np.testing.assert_allclose(found.summary().iloc[:, :4], posterior.summary().iloc[:, :4])
    np.testing.assert_allclose(found.forecast(3).mean, posterior.forecast(3).mean)


@pytest.mark.slow
def test_a_variational_fit_forecasts(components):
    model = components[0]
    with model.to_pymc():
        trace = pm.fit(1500, obj_optimizer=pm.adam(learning_rate=0.02), **QUIET).sample(200, random_seed=0)
    found = model.from_idata(trace)
    np.testing.assert_allclose(found.forecast(1).mean, model.fit("map").forecast(1).mean, rtol=0.05)
    assert "Posterior from 1 chains of 200" in repr(found)


def own_trace(posterior, *dropped):
    draws = posterior.idata["posterior"].to_dataset().isel(draw=slice(50)).drop_vars(["theta", *dropped])
    return xr.DataTree.from_dict({"posterior": draws})


def test_constants_fill_what_a_trace_lacks(model, posterior):
    with pytest.raises(SpecError, match="no 'nu'"):
        model.from_idata(own_trace(posterior, "nu"))
    found = model.from_idata(own_trace(posterior, "nu", "omega"), {"nu": 8})
    assert found.summary().loc["nu", ["mean", "sd"]].tolist() == [8, 0]
    assert "log_prior" not in found.idata.children
    with pytest.raises(SpecError, match="your own PyMC model"):
        vb.leave_future_out(found, 900)


@pytest.mark.parametrize(
    ("name", "at", "value", "message"),
    [
        ("phi", (1,), -1.0, r"phi\[x2\] is -1"),
        ("beta", (0, 0, 1), 0.01, "restricts"),
        ("beta", (0, 0, 0), 0.999, "radius"),
    ],
)
def test_a_draw_that_is_not_admissible_is_named(model, posterior, name, at, value, message):
    trace = own_trace(posterior).copy(deep=True)
    trace["posterior"][name].data[1, 7, *at] = value
    with pytest.raises(SpecError, match=f"chain 1, draw 7: .*{message}"):
        model.from_idata(trace)


def test_the_linear_conditional_mean_and_its_gradient(drawn):
    series, returns = drawn
    truth = simulation.with_omega(simulation.ASYMMETRIC)
    own = {name: truth[name] for name in ("omega", "alpha", "gamma", "beta")}
    scale = pt.dscalar()
    mu = vb.CopulaVMEM.conditional_mean(series, returns=returns, **own | {"alpha": scale * own["alpha"]})
    found, slope = pytensor.function([scale], [mu, pt.grad((mu**2).sum(), scale)], mode="NUMBA")(1.0)

    def expected(by):
        return referee.conditional_mean(
            series.to_numpy(), own | {"alpha": by * own["alpha"]}, returns.to_numpy() < 0
        )

    np.testing.assert_allclose(found, expected(1.0))
    assert slope == pytest.approx(differences(lambda by: (expected(by) ** 2).sum(), np.ones(1))[0])


def test_the_component_mean_with_your_own_law_is_the_packages(components):
    model, returns = components
    fit = vb.VMEM(
        model.data, vb.ComponentSpec(marginals="lognormal", copula="independent"), returns=returns
    ).fit("map")
    phi = fit.params["phi"].to_numpy()
    arguments = dict(fit.params.drop_vars(["phi", "corr"]))
    mu = vb.ComponentVMEM.conditional_mean(model.data, returns=returns, mean_log=-(phi**2) / 2, **arguments)
    scale = mu.eval(**QUICK) * np.exp(-(phi**2) / 2)
    assert np.nansum(stats.lognorm.logpdf(model.data, phi, scale=scale)) == pytest.approx(fit.loglik)


@pytest.mark.filterwarnings("ignore::vmem_bayes.errors.SamplingWarning")  # Short chains are enough to draw.
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # ArviZ's own use of xarray.
def test_arviz_shows_each_free_parameter_once(either):
    posterior = either.sample(150, chains=2, **QUIET)
    tree = posterior.to_arviz(random_seed=0)
    table = posterior.summary().loc[posterior.idata["posterior"]["parameter"].to_numpy()]
    assert list(az.summary(tree, kind="stats").index) == list(table.index)
    np.testing.assert_allclose(az.summary(tree, kind="stats", round_to="none")["mean"], table["mean"])
    assert list(az.plot_trace(tree, backend="none").viz["plot"]) == list(table.index)
    az.plot_pair(tree, var_names=["phi[x1]", "nu"], backend="none")
    for plot in (az.plot_ppc_dist, az.plot_loo_pit):
        assert list(plot(tree, backend="none").viz["plot"]) == ["x1", "x2"]
    below = (tree["posterior_predictive"]["x1"] < tree["observed_data"]["x1"]).mean(("chain", "draw"))
    assert np.abs(below - posterior.pit()["x1"].dropna().to_numpy()).mean() < 0.03
    plt.close("all")


@pytest.mark.parametrize(
    ("dims", "is_one_lag"),
    [(("alpha_dim_0", "alpha_dim_1"), True), (("equation", "regressor"), True), (("lag", "series"), False)],
)
def test_a_square_alpha_is_one_lag_unless_an_axis_is_called_a_lag(drawn, dims, is_one_lag):
    alpha = np.array([[0.25, 0.05], [0.02, 0.1]])
    trace = xr.Dataset({"alpha": (("chain", "draw", *dims), np.tile(alpha, (2, 5, 1, 1)))})
    constants = {"mean": drawn[0].mean(), "beta": [0.6, 0.6], "phi": [8.0, 8.0]}
    found = vb.VMEM(drawn[0], "A-I").from_idata(trace, constants).params["alpha"]
    np.testing.assert_allclose(found, [alpha, np.zeros((2, 2))] if is_one_lag else list(map(np.diag, alpha)))
