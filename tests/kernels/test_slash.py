"""The slash copula against its definition.

`test_likelihood` checks its values and gradients in every model.
"""

from itertools import product

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import vmem_bayes as vb
from tests.helpers import referee

CORR = np.array([[1, 0.6], [0.6, 1]])
SPEC = vb.Spec((), (), (), "slash", "lognormal")
TRUTH = {"mean": np.ones(2), "phi": np.full(2, 0.1), "corr": CORR, "nu": 3.0}


def values_at(z):
    return np.exp(0.1 * np.asarray(z) - 0.005)


def by_definition(n, rng):
    """Normal scores of normals over U^(1/ν), from their ranks."""
    q = rng.multivariate_normal([0, 0], CORR, n) / rng.random((n, 1)) ** (1 / 3)
    return special.ndtri(stats.rankdata(q, axis=0) / (n + 1))


@pytest.mark.parametrize(
    ("z", "nu"),
    [
        *product([(0.3, -1.0), (3.9, 4.1), (9.0, 7.0), (-12.0, 0.5), (45.0, 44.0)], [1.5, 30.0]),
        # With such heavy tails the table has a shorter reach, or none.
        *product([(0.3, -1.5), (-0.9, 3.0)], [0.05, 0.3, 0.8]),
    ],
)
def test_the_density_far_into_the_tails(z, nu):
    def log_density(distance, k):
        a = (nu + k) / 2
        integral = mpmath.gammainc(a, 0, distance / 2) / (distance / 2) ** a
        return mpmath.log(nu / 2 * integral / (2 * mpmath.pi) ** (k / 2))

    def quantile(score):
        def gap(y):
            q = mpmath.exp(y)
            tail = mpmath.ncdf(-min(q, 1e4)) + q * mpmath.exp(log_density(q**2, 1)) / nu
            return mpmath.log(tail / mpmath.ncdf(-abs(score)))

        return mpmath.sign(score) * mpmath.exp(
            mpmath.findroot(gap, (-3, 900), solver="bisect", tol=1e-24, maxsteps=200)
        )

    with mpmath.workdps(30):
        a, b = map(quantile, z)
        joint = log_density((a**2 - 1.2 * a * b + b**2) / 0.64, 2) - mpmath.log(0.8)
        expected = float(joint - log_density(a**2, 1) - log_density(b**2, 1))
    x = values_at(np.vstack([z, np.random.default_rng(0).normal(size=(60, 2))]))
    margins = stats.lognorm.logpdf(x[0], 0.1, scale=np.exp(-0.005)).sum()
    found = vb.VMEM(x, SPEC).fix(TRUTH | {"nu": nu}).pointwise_loglik[0] - margins
    assert found == pytest.approx(expected, abs=1e-8)


def test_the_referees_tail_is_that_of_the_definition():
    rng = np.random.default_rng(0)
    q = rng.normal(size=20_000) / rng.random(20_000) ** (1 / 3)
    assert stats.kstest(referee.Slash(3.0).sf(q), "uniform").pvalue > 1e-3


def test_draws_and_estimates_agree_with_the_definition():
    z = by_definition(20_000, np.random.default_rng(0))
    model = vb.VMEM(values_at(z), SPEC)
    fit = model.fit()
    assert abs(fit.params["nu"] - 3) < 4 * fit.std_errors["nu"]
    drawn = (np.log(model.fix(TRUTH).simulate(random_seed=1).to_numpy()) + 0.005) / 0.1
    for statistic in (lambda v: v[:, 0], lambda v: v.prod(axis=1), lambda v: v[:, 0] - v[:, 1]):
        assert stats.ks_2samp(statistic(drawn), statistic(z)).pvalue > 1e-3
