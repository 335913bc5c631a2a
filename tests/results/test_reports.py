"""Results as users of arch and statsmodels know them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.errors import ConvergenceWarning, DataError, SpecError


def test_estimates_go_back_into_fix(model, fit):
    assert model.fix(fit.estimates).loglik == pytest.approx(fit.loglik)
    assert fit.nobs == 1000


def test_intervals_and_p_values_are_the_normal_ones(fit, posterior):
    table = fit.summary()
    np.testing.assert_allclose(
        fit.conf_int(0.8).T, stats.norm.interval(0.8, table["estimate"], table["std_error"])
    )
    label = "alpha[1, x1, x2]"
    assert fit.pvalues[label] == pytest.approx(vb.wald_test(fit, {label: 0}).p_value)
    assert fit.pvalues[["nu", "phi[x1]", "mean[x2]"]].isna().all()
    np.testing.assert_allclose(posterior.conf_int(0.9), posterior.summary()[["5%", "95%"]])


def test_persistence_of_one_series_is_the_usual_sum(drawn):
    series = drawn[0]["x1"]
    linear = vb.VMEM(series, "D-I", returns=drawn[1]).fit()
    assert linear.persistence == pytest.approx(
        linear.params["alpha"].sum() + linear.params["beta"].sum() + linear.params["gamma"].sum() / 2
    )
    component = vb.VMEM(series, "C-I").fit("map")
    assert component.persistence == pytest.approx(component.params["loading"].sum())


def test_wald_tests_in_every_form_are_the_textbooks(fit):
    rows = [{"phi[x1]": 1, "phi[x2]": -1}, {"nu": 2}]
    matrix = pd.DataFrame(rows).reindex(columns=fit.estimates.index).fillna(0).to_numpy()
    gap = matrix @ fit.estimates - [1, 12]
    expected = gap @ np.linalg.solve(matrix @ np.nan_to_num(fit.cov) @ matrix.T, gap)
    for hypothesis in (rows, pd.DataFrame(rows), matrix):
        assert vb.wald_test(fit, hypothesis, [1, 12]) == pytest.approx(
            (expected, stats.chi2.sf(expected, 2), 2)
        )
    for hypothesis, message in (
        ({"mu": 0}, "no 'mu'"),
        ([{"nu": 1}, {"nu": 2}], "follow from"),
        ("nu = 8", "dict of values"),
    ):
        with pytest.raises(SpecError, match=message):
            vb.wald_test(fit, hypothesis)


def test_fits_are_ranked_and_other_data_refused(model, fit):
    others = {label: vb.VMEM(model.data, label).fit() for label in ("D-I", "D-N")}
    table = vb.compare(others | {"true": fit})
    assert list(table.index) == ["true", "D-N", "D-I"]
    assert table.loc["D-I", "behind"] == pytest.approx(others["D-I"].bic - fit.bic)
    with pytest.raises(DataError, match="different data"):
        vb.compare([fit, vb.VMEM(model.data[1:], "D-I").fit()])


def test_printed_p_values_have_one_style_and_latex_is_escaped(drawn):
    fit = vb.VMEM(drawn[0].add_suffix("_a&b"), "D-N").fit()
    assert "<0.001" in repr(fit) and "e-" not in repr(fit)
    lines = fit.to_latex().splitlines()
    assert lines[0] == r"\begin{tabular}{lrrrr}" and r"alpha[1, x1\_a\&b, x1\_a\&b] & 0." in lines[4]


def test_prediction_intervals_are_the_marginals_quantiles(truth, posterior, drawn):
    new = {"new_data": drawn[0][1000:], "returns": drawn[1]}
    found = truth.predict(**new)
    phi = simulation.ASYMMETRIC["phi"][0]
    np.testing.assert_allclose(
        found.interval(0.8)["x1", "90%"], found.mean["x1"] * stats.gamma.ppf(0.9, phi) / phi
    )
    upper = posterior.predict(**new).interval()["x1", "95%"].iloc[0]
    at_limit = drawn[0][1000:1001].assign(x1=upper)
    assert posterior.predict(at_limit, returns=drawn[1]).pit["x1"].item() == pytest.approx(0.95, abs=2e-3)


def test_a_forecasts_summary_takes_a_level(fit):
    forecast = fit.forecast(2, random_seed=0)
    np.testing.assert_array_equal(forecast.summary(0.5)["x1", "75%"], forecast.quantiles(0.75)["x1"])


def test_net_spillovers_are_given_less_received(fit):
    found = fit.spillovers()
    layout = found.table
    np.testing.assert_allclose(found.net, layout.iloc[-1, :-1].to_numpy() - layout.iloc[:-1, -1].to_numpy())
    assert found.pairwise_net.loc["x1", "x2"] == pytest.approx(
        layout.loc["x1", "x2"] - layout.loc["x2", "x1"]
    )


def test_a_rolling_index_is_each_windows_own(model, drawn):
    found = vb.rolling_spillovers(model, 600, step=150, progressbar=False)
    assert list(found.total.index) == list(model.data.index[[699, 849, 999]])
    first = vb.VMEM(model.data[100:700], model.spec, returns=drawn[1]).fit("map").spillovers()
    np.testing.assert_allclose(found.summary().iloc[0], [first.total, *first.net])
    np.testing.assert_array_equal(found.plot().axes[0].lines[0].get_ydata(), found.total)


def test_a_window_that_fails_is_reported(drawn):
    series = drawn[0][:600].copy()
    series.iloc[:300, 0] = np.nan
    with pytest.warns(ConvergenceWarning, match="1 of 2 windows"):
        found = vb.rolling_spillovers(vb.VMEM(series, "C-N"), 300, step=300, progressbar=False)
    assert found.total.isna().tolist() == [True, False]


def test_the_one_page_check_has_three_panels_a_series(fit):
    axes = fit.plot().axes
    assert len(axes) == 6
    np.testing.assert_array_equal(axes[3].lines[1].get_ydata(), fit.conditional_mean["x2"])
