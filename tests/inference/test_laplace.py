"""The Laplace approximation, which stands in for NUTS on many assets."""

import numpy as np
import pytest

import vmem_bayes as vb
from vmem_bayes.errors import ConvergenceWarning, SpecError
from vmem_bayes.inference.sampling import laplace


def test_forecasts_and_coverage_agree_with_those_of_nuts():
    ibm = vb.datasets.load("ibm")["2007":]
    series, options = ibm[["volatility", "volume"]], {"random_seed": 0, "progressbar": False}
    model = vb.VMEM(series[:"2011"], vb.ComponentSpec(2, "diagonal", "normal", "lognormal"))
    exact = model.sample(chains=2, **options).predict(series["2012":])
    approximate = model.sample(method="laplace", **options).predict(series["2012":])
    # A forecast's own posterior sd is about 2%.
    np.testing.assert_allclose(approximate.mean, exact.mean, rtol=0.01)
    # The PITs give the coverage of every interval.
    np.testing.assert_allclose(approximate.pit, exact.pit, atol=0.01)


def test_the_papers_models_are_refused():
    with pytest.raises(SpecError, match="component model"):
        vb.VMEM(vb.datasets.load("ibm")["volume"], "D-I").sample(method="laplace")


def test_a_mode_that_was_not_reached_is_warned_of(monkeypatch):
    search = laplace.mode_and_curvature
    monkeypatch.setattr(laplace, "mode_and_curvature", lambda *job: search(*job)._replace(converged=False))
    model = vb.VMEM(vb.datasets.load("ibm")["volume"][-300:], vb.ComponentSpec(2, marginals="lognormal"))
    with pytest.warns(ConvergenceWarning, match="did not converge.*method='nuts'"):
        model.sample(20, chains=1, method="laplace", progressbar=False)


def test_new_listings_that_wide_priors_would_fit_exactly_get_a_proper_mode_from_their_panel():
    ibm = vb.datasets.load("ibm")
    days = ibm.index[-500:]
    tables = {i: ibm[-500 * (i + 1) :][:500].set_axis(days) for i in range(3)}
    tables |= {i: ibm[-500 * (i + 1) :][:31].set_axis(days[-31:]) for i in range(3, 6)}
    panel = vb.Panel(tables, calendar="XNYS").sample(20, chains=1, method="laplace", progressbar=False)
    for asset in range(3, 6):
        correlation = panel[asset].params["corr"]
        assert np.linalg.eigvalsh(correlation)[0] > 0.01
