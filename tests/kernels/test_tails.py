"""Far tails, where double precision underflows, against mpmath."""

import itertools

import mpmath as mp
import numba
import numpy as np
import pytest

import vmem_bayes as vb
from vmem_bayes.kernels import likelihood
from vmem_bayes.kernels.numerics import elementary

RHO = 0.5
EXTREMES = [(1e-8, 1.1), (50.0, 0.9), (1e-8, 50.0)]


def gamma_law(x, phi, mean=1):
    """The density and both tails."""
    rate = phi / mean
    density = mp.exp(phi * mp.log(rate) - mp.loggamma(phi) + (phi - 1) * mp.log(x) - rate * x)
    return density, *(mp.gammainc(phi, *limits, regularized=True) for limits in [(0, rate * x), (rate * x,)])


def power_law(name, x, phi):
    """With p = 2 and q = 3, where the family has them."""
    p, q = mp.mpf(1 if name == "burr" else 2), mp.mpf(3)
    if name == "generalized_gamma":
        a = mp.sqrt(mp.psi(1, p)) / phi
        v = (x * mp.gamma(p + 1 / a) / mp.gamma(p)) ** a
        density, below, above = gamma_law(v, p, p)
        return density * a * v / x, below, above
    a = mp.sqrt(mp.psi(1, p) + mp.psi(1, q)) / phi
    v = (x * mp.beta(p + 1 / a, q - 1 / a) / mp.beta(p, q)) ** a
    tails = (
        mp.betainc(*shapes, 0, end / (1 + v), regularized=True) for *shapes, end in [(p, q, v), (q, p, 1)]
    )
    return a * v**p / (x * mp.beta(p, q) * (1 + v) ** (p + q)), *tails


def law(name, x, phi):
    if name == "gamma":
        return gamma_law(x, phi)
    if name == "weibull":
        hazard = (x * mp.gamma(1 + 1 / phi)) ** phi
        return phi * hazard / x * mp.exp(-hazard), -mp.expm1(-hazard), mp.exp(-hazard)
    if name == "lognormal":
        z = mp.log(x) / phi + phi / 2
        return mp.npdf(z) / (phi * x), mp.ncdf(z), mp.ncdf(-z)
    if name == "inverse_gamma":
        density, below, above = gamma_law(1 / x, phi, phi / (phi - 1))
        return density / x**2, above, below
    if name in ("gb2", "burr", "generalized_gamma"):
        return power_law(name, x, phi)
    narrow = 1 / mp.mpf(1.125)  # The wide part has weight 1/4, half the shape and 1.5 times the mean.
    parts = gamma_law(x, phi, narrow), gamma_law(x, phi / 2, 1.5 * narrow)
    return [(3 * one + other) / 4 for one, other in zip(*parts, strict=True)]


def quantile(tail, nu):
    """The q > 0 beyond which a Student-t, or a Normal if ν is None, has probability `tail`."""

    def gap(log_q):
        q = mp.exp(log_q)
        mass = (
            mp.ncdf(-q) if nu is None else mp.betainc(nu / 2, 0.5, 0, nu / (nu + q * q), regularized=True) / 2
        )
        return mp.log(mass / tail)

    low, high = mp.mpf(-12), mp.mpf(1)
    while gap(high) > 0:
        low, high = high, 1.3 * high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if gap(middle) > 0 else (low, middle)
    return mp.exp(mp.findroot(gap, (low, high), tol=1e-50))


def log_density(name, x, omega, phi, rho, nu):
    """One row of two series. ω and φ are the first one's, and the second has 1 and the same φ."""
    value, q = -mp.log(omega), []
    for eps, shape in zip((x[0] / omega, mp.mpf(x[1])), phi, strict=True):
        density, below, above = law(name, eps, shape)
        value += mp.log(density)
        q.append(quantile(min(below, above), nu) * mp.sign(below - above))
    distance = (q[0] ** 2 + q[1] ** 2 - 2 * rho * q[0] * q[1]) / (1 - rho**2)
    value -= mp.log(1 - rho**2) / 2
    if nu is None:
        return value + (q[0] ** 2 + q[1] ** 2 - distance) / 2
    value += mp.loggamma(nu / 2 + 1) + mp.loggamma(nu / 2) - 2 * mp.loggamma((nu + 1) / 2)
    return (
        value - (nu / 2 + 1) * mp.log1p(distance / nu) + (nu + 1) / 2 * sum(mp.log1p(v * v / nu) for v in q)
    )


@pytest.mark.parametrize(
    ("name", "phi", "nu"),
    [
        *itertools.product(["gamma"], [0.5, 200], [2.5, 500, None]),
        *[("weibull", 0.5, 2.5), ("weibull", 2, 500), ("lognormal", 0.25, 2.5), ("lognormal", 2, None)],
        *[("inverse_gamma", 200, None), ("gamma_mixture", 0.5, 500), ("gamma_mixture", 200, 2.5)],
        *[("gb2", 0.25, 2.5), ("gb2", 1, None), ("burr", 0.25, 500), ("generalized_gamma", 1, None)],
    ],
)
@mp.workdps(40)
def test_value_and_gradient(name, phi, nu):
    """The extreme rows sit among ordinary ones, as they would in data."""
    x = np.vstack([EXTREMES, np.random.default_rng(0).gamma(20, 1 / 20, (200, 2))])
    params = {"omega": 1, "phi": phi, "corr": [[1, RHO], [RHO, 1]]} | ({"nu": nu} if nu else {})
    if name == "gamma_mixture":
        params |= {"mix_weight": 0.25, "mix_shape": 0.5, "mix_mean": 1.5}
    params |= {"shape_p": 2} if name in ("gb2", "generalized_gamma") else {}
    params |= {"shape_q": 3} if name in ("gb2", "burr") else {}
    result = vb.VMEM(x, vb.Spec((), (), (), "t" if nu else "normal", name)).fix(params)
    forecaster, at = result.forecaster, result.forecaster.layout.positions
    point = {"omega": mp.mpf(1), "phi": mp.mpf(phi), "rho": mp.mpf(RHO)} | ({"nu": mp.mpf(nu)} if nu else {})

    def exact(row, key="omega", move=0):
        p = point | {key: point[key] + move}
        return log_density(name, row, p["omega"], (p["phi"], point["phi"]), p["rho"], p.get("nu"))

    for t, row in enumerate(EXTREMES):
        assert result.pointwise_loglik[t] == pytest.approx(float(exact(row)), rel=1e-10, abs=1e-8)
        g, weights = np.empty(forecaster.flats.shape[1]), np.eye(len(x))[t]
        likelihood.log_likelihood(
            forecaster.flats[0], forecaster.layout.structure, forecaster.data, weights, g
        )
        found = {
            "omega": g[at["mean"][0]] / x[:, 0].mean(),
            "phi": g[at["phi"][0]],
            "rho": g[at["corr"][0, 1]] + g[at["corr"][1, 0]],
            "nu": g[at["nu"]] if nu else None,
        }
        for key in point:
            step = mp.mpf(10) ** -10
            slope = (exact(row, key, step) - exact(row, key, -step)) / (2 * step)
            assert found[key] == pytest.approx(float(slope), rel=1e-6, abs=1e-9), (row, key)
    assert result.pointwise_loglik[3] == pytest.approx(float(exact(x[3])), abs=1e-8)


def test_the_vectorised_log1p_and_range_are_numpys():
    @numba.njit
    def apply(x):
        return np.array([elementary.log1p(value) for value in x]), elementary.extent(np.log(x))

    x = np.random.default_rng(0).permutation(10.0 ** np.linspace(-300, 300, 2001))
    logs, extent = apply(x)
    np.testing.assert_allclose(logs, np.log1p(x), rtol=5e-16)
    np.testing.assert_allclose(extent, np.log([1e-300, 1e300]), rtol=1e-15)
