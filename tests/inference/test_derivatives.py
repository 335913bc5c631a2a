"""The short cuts for many series, against plain differences in every parameter."""

import numpy as np
import pytest

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.covariance.elliptical import EllipticalTerms
from vmem_bayes.inference.covariance.sandwich import step_sizes
from vmem_bayes.inference.optimise.modes import laplace
from vmem_bayes.inference.optimise.optimiser import hessian, jacobian
from vmem_bayes.inference.optimise.starts import plain_starts
from vmem_bayes.likelihood.objective import Objective

K = 8
DIAGONAL = vb.Spec(("diagonal",), ("diagonal",), ("diagonal",), "t")
ONE_CROSS_EFFECT = np.eye(K, dtype=bool) | (np.arange(K * K).reshape(K, K) == 1)
CROSSED = vb.Spec((ONE_CROSS_EFFECT,), (), ("diagonal",), "normal")
MODELS = {
    "linear": (DIAGONAL, {}, True),
    "uneven marginals": (vb.ComponentSpec(2, "diagonal", "t", ["gb2", *["lognormal"] * 7]), {}, True),
    "a cross effect": (CROSSED, {}, False),
    "a held cross effect": (CROSSED, {"alpha[1, x1, x2]": 0.05}, False),
    "one held at zero": (CROSSED, {"alpha[1, x1, x2]": 0.0}, True),
}


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("case", MODELS)
def test_scores_and_hessians_are_the_differences(case):
    spec, hold, is_separate = MODELS[case]
    truth = {"alpha": [0.3 * np.eye(K)], "beta": [0.5 * np.eye(K)], "mean": np.ones(K)}
    truth |= {"phi": np.full(K, 6.0), "corr": 0.4 + 0.6 * np.eye(K), "nu": 7.0}
    series, returns = simulation.simulate(truth, 300, np.random.default_rng(0))
    model = vb.VMEM(series, spec, returns=None if spec is CROSSED else returns, hold=hold)
    objective = Objective(model.layout, False, {})
    u = laplace(objective)[0]
    theta = objective.constrain(u)
    steps = np.linspace(1e-6, 3e-6, len(u))
    assert EllipticalTerms.at(objective, theta)
    assert model.layout.has_separate_means == is_separate

    def rows(point):
        return objective.pointwise(objective.flat(point))

    in_theta = Derivatives.in_theta(objective, theta, steps)
    assert_close(in_theta.scores(), jacobian(rows, theta, steps))
    assert_close(in_theta.hessian(), hessian(objective.score, theta) + hessian(objective.log_prior, theta))
    in_u = Derivatives.in_u(objective, u, 1.0)
    assert_close(in_u.scores(), jacobian(lambda v: rows(objective.constrain(v)), u, steps))
    assert_close(in_u.hessian(), hessian(lambda v: objective.log_posterior(v, 1.0), u))


def test_a_parameter_at_its_bound_spoils_no_others_derivatives():
    x = np.random.default_rng(0).lognormal(size=(200, K))
    objective = Objective(
        vb.VMEM(x, vb.ComponentSpec(2, "diagonal", "normal", "lognormal")).layout, False, None
    )
    theta = objective.constrain(plain_starts(objective)[0])
    at_bound = np.flatnonzero(objective.groups == "decay_2")[0]
    theta[at_bound] = 1e-305
    steps = step_sizes(objective, theta)
    others = np.ix_(*[np.arange(len(theta)) != at_bound] * 2)
    found = Derivatives.in_theta(objective, theta, steps).hessian()
    assert_close(found[others], hessian(objective.score, theta, steps)[others])
