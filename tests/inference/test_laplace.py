"""The Laplace approximation, which stands in for NUTS on many assets."""

import numpy as np
import pytest

import vmem_bayes as vb
from vmem_bayes.errors import SpecError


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
