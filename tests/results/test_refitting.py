"""Appended rows reach the next estimate, or their absence is said."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vmem_bayes as vb
from vmem_bayes.errors import DataWarning, SpecError, collected_warnings

OPTIONS = {"spec": "A-T", "trend": "moving_average", "hold": {"alpha[2, x1, x1]": 0.0}}


@pytest.fixture(scope="module")
def appended(drawn):
    series, returns = drawn
    fit = vb.VMEM(series[:1000], returns=returns, **OPTIONS).fit("pseudo", nu_from="tail", targeting=False)
    return fit.append(series[1000:1050], returns=returns).append(series[1050:], returns=returns)


@pytest.fixture(scope="module")
def loaded(appended, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    appended.save(path)
    return vb.load(path)


def test_a_refit_is_the_same_estimator_on_all_the_rows(drawn, appended, loaded):
    expected = vb.VMEM(drawn[0], returns=drawn[1], **OPTIONS).fit("pseudo", nu_from="tail", targeting=False)
    for result in (appended, loaded):
        pd.testing.assert_frame_equal(result.refit().summary(), expected.summary())
    assert appended.refit(method="ml", nu_from="profile").method == "ml"


def test_a_posterior_is_sampled_again_with_its_settings(drawn, model):
    settings = {"chains": 1, "tune": 120, "target_accept": 0.9, "targeting": True}
    quiet = {"random_seed": 0, "progressbar": False}
    with collected_warnings():  # The chains are short.
        first = model.sample(30, **settings, **quiet)
        found = first.append(drawn[0][1000:], returns=drawn[1]).refit(**quiet)
        expected = vb.VMEM(drawn[0], model.spec, returns=drawn[1]).sample(30, **settings, **quiet)
    xr.testing.assert_identical(found.params, expected.params)


@pytest.mark.parametrize(
    "use",
    [
        lambda result: result.model.fit(),
        lambda result: result.model.fit("gmm"),
        lambda result: result.model.fix(result.params),
        lambda result: vb.rolling_spillovers(result.model, 1000, progressbar=False),
    ],
)
def test_the_model_of_an_appended_result_says_what_it_lacks(appended, loaded, use):
    for result in (appended, loaded):
        with pytest.warns(DataWarning, match=r"without the 100 row.*2005-03-18.*refit\(\)"):
            use(result)


def test_the_original_is_not_marked(drawn, fit):
    fit.append(drawn[0][1000:], returns=drawn[1])
    assert np.array_equal(fit.model.fit().estimates, fit.estimates)


def test_given_parameters_cannot_be_estimated_again(truth):
    with pytest.raises(SpecError, match="nothing to repeat"):
        truth.refit()
