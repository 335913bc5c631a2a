"""The paper's tests, against statsmodels and by their size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.contrast import wald_test_noncent
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import diebold_mariano_test

import vmem_bayes as vb
from tests.benchmarks import sizes
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.evaluation import losses


def test_the_wald_test_matches_statsmodels(drawn):
    fit = vb.VMEM(drawn[0], "AB-T", returns=drawn[1]).fit()
    labels = ["alpha[1, x1, x2]", "beta[1, x1, x2]"]

    class Estimates:
        def cov_params(self, r_matrix):
            return r_matrix @ fit.cov.to_numpy() @ r_matrix.T

    restriction = np.array([fit.cov.index == label for label in labels], dtype=float)
    expected = wald_test_noncent(fit.summary()["estimate"].to_numpy(), restriction, 0, Estimates())
    found = vb.causality_test(fit, cause="x2", effect="x1")
    assert tuple(found) == pytest.approx((expected, stats.chi2.sf(expected, 2), 2))


def test_the_likelihood_ratio_needs_nested_fits_of_the_same_data(drawn):
    series, returns = drawn
    small, large = (vb.VMEM(series, label, returns=returns).fit() for label in ("D-N", "A-N"))
    statistic = 2 * (large.loglik - small.loglik)
    assert tuple(vb.likelihood_ratio_test(small, large)) == pytest.approx(
        (statistic, np.exp(-statistic / 2), 2)
    )
    with pytest.raises(SpecError, match="restricted form"):
        vb.likelihood_ratio_test(large, small)
    with pytest.raises(DataError, match="same rows"):
        vb.likelihood_ratio_test(vb.VMEM(series[1:], "D-N", returns=returns).fit(), large)
    with pytest.raises(SpecError, match="already keeps"):
        vb.causality_test(small, cause="x2", effect="x1")


def test_ljung_box_matches_statsmodels(drawn):
    var = VAR(drawn[0].to_numpy()).fit(2)
    expected = var.test_whiteness(12, adjusted=True)
    found = vb.ljung_box(var.resid, 12, fitted=8).loc[12]
    assert tuple(found) == pytest.approx((expected.test_statistic, expected.pvalue, expected.df))


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("loss", ["squared", "gamma"])
def test_diebold_mariano_matches_statsmodels(loss, horizon):
    actual, first, second = np.random.default_rng(0).gamma([[5], [5], [6]], size=(3, 120))
    criterion = "mse" if loss == "squared" else lambda y, f: y / f - np.log(y / f) - 1
    options = {"lags": 2 * (horizon - 1), "criterion": criterion, "harvey_adj": True, "horizon": horizon}
    expected = diebold_mariano_test(actual, first, second, **options)
    found = {
        side: vb.diebold_mariano(actual, first, second, loss=loss, horizon=horizon, alternative=side)
        for side in ("two-sided", "less")
    }
    assert found["two-sided"][:2] == pytest.approx((expected.statistic, expected.pvalue))
    assert found["less"].p_value == pytest.approx(stats.t.cdf(expected.statistic, 119))


def test_diebold_mariano_matches_forecasts_by_date():
    table = pd.DataFrame(np.random.default_rng(0).gamma(5, size=(50, 3)), pd.bdate_range("2020", periods=50))
    assert vb.diebold_mariano(table[0], table[1][::-1], table[2]) == vb.diebold_mariano(*table.to_numpy().T)


def test_the_gamma_loss_is_least_at_a_perfect_forecast():
    found = losses.gamma(np.full(3, 2.0), np.array([1.0, 2.0, 4.0]))
    np.testing.assert_allclose(found, [1 - np.log(2), 0, np.log(2) - 0.5])


@pytest.mark.slow
def test_sizes():
    """The small form of the study."""
    n = 120
    p_values = pd.DataFrame(map(sizes.p_values, range(n))).drop(columns="Ljung-Box 12, nothing subtracted")
    assert p_values.apply(lambda column: column.between(0, 1)).all(axis=None)
    assert (p_values < 0.05).sum().between(*stats.binom.interval(0.9999, n, 0.05)).all()
    # Under the null, p-values are uniform. Ljung-Box's are only roughly so, as its degrees of freedom are.
    exact = p_values.loc[:, ~p_values.columns.str.startswith("Ljung-Box")]
    assert (exact.apply(lambda column: stats.kstest(column, "uniform").pvalue) > 1e-4).all()


def test_the_likelihood_ratio_needs_the_same_regressors(drawn):
    monday, friday = (drawn[0].index.day_of_week == day for day in (0, 4))
    small = vb.VMEM(drawn[0], "D-N", exog=monday).fit()
    with pytest.raises(SpecError, match="regressors"):
        vb.likelihood_ratio_test(small, vb.VMEM(drawn[0], "A-N", exog=friday).fit())
    assert vb.likelihood_ratio_test(small, vb.VMEM(drawn[0], "A-N", exog=monday).fit()).df == 2
