"""The compiled likelihood against the SciPy referee, and its gradient against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import vmem_bayes as vb
from tests.helpers import referee, simulation
from tests.helpers.checks import differences
from tests.helpers.random_laws import law_parameters
from vmem_bayes.errors import NegativeMeanWarning, SpecError
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.marginals import MARGINALS


@st.composite
def cases(draw):
    """A model, admissible parameters in its units, and the referee's arguments."""
    k, n = draw(st.integers(1, 5)), draw(st.sampled_from([90, 300]))
    lags = {
        "alpha": draw(st.integers(1, 3)),
        "gamma": draw(st.integers(0, 2)),
        "beta": draw(st.integers(0, 2)),
    }
    copula = draw(st.sampled_from(list(COPULAS))) if k > 1 else "independent"
    marginals = [draw(st.sampled_from(list(MARGINALS))) for _ in range(k)]
    units = 10.0 ** np.array([draw(st.integers(-8, 9)) for _ in range(k)])
    kind, n_exog = draw(st.sampled_from(["returns", "signs"])), draw(st.integers(0, 2))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))

    masks = {name: (rng.random((count, k, k)) < 0.5) | np.eye(k, dtype=bool) for name, count in lags.items()}
    params = {"omega": units * rng.uniform(0.6, 1, k)}
    for name, mask in masks.items():
        if len(mask):
            low, high = (-0.02, 0.03) if name == "gamma" else (-0.02, 0.35)
            params[name] = mask * rng.uniform(low, high, mask.shape) / mask.size * k * units[:, None] / units
    params |= law_parameters(rng, marginals, copula)
    exog = rng.random((n, n_exog)) if n_exog else None
    if n_exog:
        params["delta"] = units[:, None] * rng.uniform(-0.05, 0.1, (k, n_exog))

    x = units * simulation.innovations(params, n, rng, marginals)
    moves = rng.choice([-1.0, 1.0], (n, k))
    spec = vb.Spec(**masks, copula=copula, marginals=marginals)
    signs, mean_sign = (moves < 0, 0.5) if kind == "returns" else (moves, 0.0)
    model = vb.VMEM(x, spec, exog=exog, **{kind: moves})
    return model, params, (x, params, copula, marginals, signs, mean_sign, exog)


@settings(max_examples=120)
@given(cases())
def test_each_row_matches_the_referee(case):
    model, params, arguments = case
    found = model.fix(params).pointwise_loglik
    np.testing.assert_allclose(found, referee.log_likelihood(*arguments), rtol=0, atol=1e-8)


@settings(max_examples=60)
@given(cases(), st.booleans(), st.booleans())
def test_the_gradient_matches_differences(case, targeting, with_priors):
    model, params, _ = case
    objective = Objective(model.layout, targeting, {} if with_priors else None)
    u = objective.unconstrain(objective.theta(model.fix(params).forecaster.flats[0]))
    value, gradient = objective.log_posterior(u, float(with_priors))
    assert np.isfinite(value)
    expected = differences(lambda v: objective.log_posterior(v, float(with_priors))[0], u, 2e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


@settings(max_examples=20)
@given(cases())
def test_the_log_jacobian_is_that_of_the_transform(case):
    model, params, _ = case
    objective = Objective(model.layout, False, None)
    theta = objective.theta(model.fix(params).forecaster.flats[0])
    u = objective.unconstrain(theta)
    np.testing.assert_allclose(objective.constrain(u), theta, atol=1e-10)
    found = objective.log_posterior(u, 1.0)[0] - objective.log_posterior(u, 0.0)[0]
    assert found == pytest.approx(np.linalg.slogdet(differences(objective.constrain, u))[1], abs=1e-6)


def test_long_samples_are_whole_across_chunks():
    params = simulation.with_omega(simulation.PUBLISHED)
    series, returns = simulation.simulate(params, 9001, np.random.default_rng(0))
    result = vb.VMEM(series, "AB-T", returns=returns).fix(params)
    expected = referee.log_likelihood(series.to_numpy(), params, "t", ["gamma"] * 3, returns.to_numpy() < 0)
    np.testing.assert_allclose(result.pointwise_loglik, expected, rtol=0, atol=1e-8)
    objective = Objective(result.forecaster.layout, False, None)
    u = objective.unconstrain(objective.theta(result.forecaster.flats[0]))
    slopes = differences(lambda v: objective.log_posterior(v)[0], u, 2e-5)
    np.testing.assert_allclose(objective.log_posterior(u)[1], slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("copula", "with_zeros"), [("t", False), ("t", True), ("slash", False)])
def test_many_series_are_whole_across_tiles(copula, with_zeros):
    """The series fill no whole number of blocks, nor the rows one of tiles or of cache lines."""
    rng, k, n = np.random.default_rng(0), 21, 1203
    params = {"omega": np.ones(k), "phi": np.full(k, 8.0), "corr": 0.5 + 0.5 * np.eye(k), "nu": np.array(3.0)}
    x = simulation.innovations(params, n, rng)
    if with_zeros:
        x[[700, 701, 900], [0, 20, 0]] = 0.0
    params["zero_prob"] = np.full(k, 0.01)
    marginals = ["zero_gamma" if i in (0, 20) else "gamma" for i in range(k)]
    result = vb.VMEM(x, vb.Spec((), (), (), copula, marginals)).fix(params)
    some = np.r_[0:n:25, 700, 701, n - 1]
    expected = referee.log_likelihood(x[some], params, copula, marginals)
    np.testing.assert_allclose(result.pointwise_loglik.iloc[some], expected, rtol=0, atol=1e-8)

    objective = Objective(result.forecaster.layout, False, None)
    u = objective.unconstrain(objective.theta(result.forecaster.flats[0]))
    directions = rng.normal(size=(len(u), 5))
    slopes = differences(lambda v: objective.log_posterior(u + directions @ v)[0], np.zeros(5), 2e-5)
    np.testing.assert_allclose(objective.log_posterior(u)[1] @ directions, slopes, rtol=1e-6)


@pytest.mark.parametrize("nu", [0.3, 1.0, 1.999, 2.0, 4.0, 9.0, 18.0, 200.0, 1000.0, 1e5])
def test_the_t_quantile_is_right_from_either_first_guess(nu):
    params = {"omega": np.ones(2), "phi": np.full(2, 8.0), "corr": 0.5 + 0.5 * np.eye(2), "nu": np.array(nu)}
    z = np.random.default_rng(0).uniform(-4.5, 4.5, (200, 2))
    x = stats.gamma.ppf(stats.norm.cdf(z), 8.0, scale=1 / 8)
    found = vb.VMEM(x, vb.Spec((), (), ())).fix(params).pointwise_loglik
    expected = referee.log_likelihood(x, params, "t", ["gamma"] * 2)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", MARGINALS)
def test_the_referees_marginals_have_unit_mean(name):
    params = law_parameters(np.random.default_rng(0), [name], "independent")
    law = referee.marginal(name, params, 0)
    y = np.linspace(-25, 25, 20001)
    with np.errstate(all="ignore"):
        mean = np.trapezoid(np.exp(2 * y) * np.nan_to_num(law.pdf(np.exp(y))), y)
    assert mean * (1 - params.get("zero_prob", [0])[0]) == pytest.approx(1, abs=1e-9)


def test_the_density_with_zeros_sums_to_one():
    """Over a grid of the positive quadrant, both axes and the origin."""
    y = np.linspace(-14, 4.5, 150)
    points, widths = np.append(0, np.exp(y)), np.append(1, np.exp(y) * (y[1] - y[0]))
    x = np.stack(np.meshgrid(points, points), axis=-1).reshape(-1, 2)
    params = {"omega": 1, "phi": [2, 3], "zero_prob": [0.2, 0.4], "corr": [[1, 0.6], [0.6, 1]], "nu": 5}
    rows = vb.VMEM(x, vb.Spec((), (), (), "t", "zero_gamma")).fix(params).pointwise_loglik
    assert np.exp(rows) @ np.outer(widths, widths).ravel() == pytest.approx(1, abs=1e-8)


def test_the_t_copula_has_one_gamma_function_per_series():
    """At the medians q = 0, so the copula's density is its constant. The paper prints another."""
    k, nu, phi = 3, 7.0, 5.0
    x = np.random.default_rng(0).gamma(phi, 1 / phi, (30, k))
    x[0] = stats.gamma.median(phi, scale=1 / phi)
    result = vb.VMEM(x, vb.Spec((), (), ())).fix({"omega": 1, "phi": phi, "corr": np.eye(k), "nu": nu})
    copula = result.pointwise_loglik[0] - stats.gamma.logpdf(x[0], phi, scale=1 / phi).sum()
    constant = special.gammaln([(nu + k) / 2, nu / 2, (nu + 1) / 2]) @ [1, k - 1, -k]
    assert copula == pytest.approx(constant, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": np.diag([0.9, 0.5])}, "spectral radius of alpha"),
        ({"alpha": -0.6 * np.eye(2), "beta": 1.1 * np.eye(2)}, "spectral radius of beta"),
        ({"mean": [-1, 1]}, "long-run mean of 'x1'"),
        ({"phi": [0, 1]}, r"phi\[x1\] is 0"),
        ({"corr": [[1, 1.2], [1.2, 1]]}, "positive definite"),
        ({"beta": [[0.5, 0.1], [0, 0.5]]}, r"beta\[1, x1, x2\] is not 0"),
        ({"alpha": np.eye(3)}, "shape"),
        ({"nu": np.nan}, "finite"),
        ({"rho": 1}, "no 'rho'"),
    ],
)
def test_fix_says_why_parameters_will_not_do(model, change, message):
    with pytest.raises(SpecError, match=message):
        model.fix(simulation.ASYMMETRIC | change)


def test_gamma_counts_for_half_with_returns_and_for_nothing_with_signs(drawn):
    series, returns = drawn[0]["x1"], drawn[1]
    spec, params = vb.Spec(**simulation.ONE_LAG), {"alpha": 0.3, "gamma": 0.25, "beta": 0.65, "phi": 5}
    with pytest.raises(SpecError, match=r"1.075"):
        vb.VMEM(series, spec, returns=returns).fix(params)
    omega = vb.VMEM(series, spec, signs=np.sign(returns)).fix(params).params["omega"]
    assert omega.item() == pytest.approx(0.05 * series.mean())


def test_a_negative_mean_in_sample_gives_minus_infinity(model):
    with pytest.warns(NegativeMeanWarning, match="'x1' to zero or below at 200"):
        result = model.fix(simulation.ASYMMETRIC | {"alpha": [[0.15, -0.9], [0, 0.2]]})
    assert result.loglik == -np.inf


@settings(max_examples=200)
@given(st.integers(0, 2**16), st.sampled_from([0.1, 1.0, 10.0, 1e3]))
def test_wild_points_are_never_nan(model, seed, size):
    objective = Objective(model.layout, False, {})
    rng = np.random.default_rng(seed)
    u = objective.unconstrain(objective.theta(model.fix(simulation.ASYMMETRIC).forecaster.flats[0]))
    value, gradient = objective.log_posterior(
        u + size * rng.normal(size=len(u)) * (rng.random(len(u)) < 0.3), 1.0
    )
    assert value < np.inf
    assert np.isfinite(gradient).all()


@settings(max_examples=100)
@given(st.integers(0, 2**16))
def test_the_stationary_region_is_that_of_the_companion_matrix(seed):
    rng = np.random.default_rng(seed)
    alpha = rng.normal(0, 0.4, (3, 2, 2))
    radius = np.abs(np.linalg.eigvals(np.vstack([np.hstack(list(alpha)), np.eye(4, 6)]))).max()
    # So calm a sample keeps μ positive whatever the coefficients.
    model = vb.VMEM(1 + 1e-3 * rng.random((40, 2)), vb.Spec(("full",) * 3, (), (), "independent"))
    objective = Objective(model.layout, True, None)
    assert np.isfinite(objective.score(np.append(alpha, [5.0, 5.0]))[0]) == (radius < 1)


@settings(max_examples=100)
@given(st.integers(0, 2**16), st.integers(1, 5))
def test_series_that_do_not_feed_one_another_are_stationary_by_their_own_roots(seed, lags):
    rng = np.random.default_rng(seed)
    alpha = rng.normal(0, 0.8 / lags**0.5, (lags, 2))
    radius = max(np.abs(np.roots(np.append(1.0, -own))).max() for own in alpha.T)
    model = vb.VMEM(1 + 1e-3 * rng.random((40, 2)), vb.Spec(("diagonal",) * lags, (), (), "independent"))
    objective = Objective(model.layout, True, None)
    assert np.isfinite(objective.score(np.append(alpha, [5.0, 5.0]))[0]) == (radius < 1)
