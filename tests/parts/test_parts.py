"""A new mean or copula is one module and one registry entry, and then does all that the built-in ones do."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.helpers.toys.morgenstern import Morgenstern
from tests.helpers.toys.root_mean import RootMean, RootSpec
from vmem_bayes.parts.copulas import COPULAS
from vmem_bayes.parts.means import MEANS

TRUTH = {
    "floor": np.array([1.0, 2.0]),
    "slope": np.array([1.5, 0.8]),
    "phi": np.array([5.0, 9.0]),
    "kappa": 0.6,
}
LAW = stats.gamma(TRUTH["phi"], scale=1 / TRUTH["phi"])


@pytest.fixture(autouse=True)
def tables(monkeypatch):
    monkeypatch.setitem(MEANS, "root", RootMean)
    monkeypatch.setitem(COPULAS, "morgenstern", Morgenstern())


def innovations(n, rng):
    u = rng.random((3 * n, 2))
    kept = 2 * rng.random(3 * n) < 1 + TRUTH["kappa"] * (1 - 2 * u).prod(axis=1)
    return LAW.ppf(u[kept][:n])


@pytest.fixture
def series():
    x = innovations(1500, np.random.default_rng(0))
    for t in range(len(x)):
        x[t] *= TRUTH["floor"] + TRUTH["slope"] * np.sqrt(x[t - 1] if t else 4.0)
    return pd.DataFrame(x, pd.bdate_range("2010", periods=len(x)), ["a", "b"])


@pytest.fixture
def model(series):
    return vb.VMEM(series, RootSpec("morgenstern"))


def test_the_likelihood_is_scipys(model, series):
    mu = TRUTH["floor"] + TRUTH["slope"] * np.sqrt(series.shift().fillna(series.mean()).to_numpy())
    eps = series.to_numpy() / mu
    copula = np.log1p(TRUTH["kappa"] * (1 - 2 * LAW.cdf(eps)).prod(axis=1))
    expected = copula + (LAW.logpdf(eps) - np.log(mu)).sum(axis=1)
    np.testing.assert_allclose(model.fix(TRUTH).pointwise_loglik, expected, atol=1e-9)


def test_they_fit_sample_save_and_load(model, tmp_path):
    truth = model.fix(TRUTH).summary()["estimate"]
    for result in (model.fit(), model.sample(random_seed=0, progressbar=False)):
        found = result.summary()
        assert (np.abs(found.iloc[:, 0] - truth) < 4 * found.iloc[:, 1]).all()
        result.save(tmp_path / "toy.nc")
        loaded = vb.load(tmp_path / "toy.nc")
        assert loaded.forecast(3, random_seed=0).draws.equals(result.forecast(3, random_seed=0).draws)


def test_they_forecast(model, series):
    forecast = model.fix(TRUTH).forecast(2, draws=20_000, random_seed=0)
    first = TRUTH["floor"] + TRUTH["slope"] * np.sqrt(series.iloc[-1].to_numpy())
    roots = np.sqrt(first * innovations(100_000, np.random.default_rng(1)))
    np.testing.assert_allclose(forecast.mean.loc[1], first)
    error = TRUTH["slope"] * roots.std(axis=0) * np.sqrt(1 / 16_384 + 1 / len(roots))
    assert (
        np.abs(forecast.mean.loc[2] - TRUTH["floor"] - TRUTH["slope"] * roots.mean(axis=0)) < 4 * error
    ).all()
    spearman = stats.spearmanr(forecast.draws.sel(step=1)).statistic
    assert spearman == pytest.approx(TRUTH["kappa"] / 3, abs=4 / np.sqrt(20_000))


def test_they_respond_to_shocks(model):
    """Given u, the mean of the other innovation is 1 + κ (2u − 1) E[ε (2V − 1)]."""
    found = model.fix(TRUTH).impulse_response(2).draws.sel(shock="a")[0]
    other = stats.gamma(9, scale=1 / 9)
    u = stats.gamma.cdf(1 + 5**-0.5, 5, scale=1 / 5)
    expected = TRUTH["kappa"] * (2 * u - 1) * other.expect(lambda e: e * (2 * other.cdf(e) - 1))
    assert found.sel(step=0, response="b") == pytest.approx(expected, rel=1e-6)
    assert (found[2] > 0).all() and (found[2] < found[1]).all()


def test_each_goes_with_the_built_in_parts(series):
    models = {"mean": RootSpec("t", "weibull"), "copula": vb.Spec(("full",), (), (), "morgenstern")}
    models = {name: vb.Candidate(spec, "map") for name, spec in models.items()}
    run = vb.backtest(series, models, start=1490, horizons=(1, 2), draws=50, progressbar=False)
    assert not run.joint["fallback"].any()
    assert np.isfinite(run.summary()).all(axis=None)
