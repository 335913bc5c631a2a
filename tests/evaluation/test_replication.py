"""The paper's tables."""

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.data.scaling.trends import fit_trend


@pytest.fixture(scope="module")
def drawn():
    series, returns = simulation.simulate(simulation.PUBLISHED, 1656 + 30, np.random.default_rng(0))
    series *= np.exp(np.sin(np.linspace(0, 4, len(series))))[:, None]
    return series.set_axis(["rk_v & 5%", "$vol", "n~t"], axis=1), returns


@pytest.fixture(scope="module")
def study(drawn):
    return vb.replicate(*drawn, drawn[0].index[1656])


def test_the_tables_hold_the_fits_of_the_detrended_series(study, drawn):
    series, returns = drawn[0][:1656], drawn[1]
    detrended = series / fit_trend(series, "spline")
    fit, column = vb.VMEM(detrended, "A-T", returns=returns).fit(), study.tables["estimates"]["A-T"]
    assert column["alpha1 $vol", "t"] == pytest.approx(fit.summary().loc["alpha[1, rk_v & 5%, $vol]", "t"])
    assert column["log-likelihood", ""] == pytest.approx(fit.loglik)
    assert column["LB(22)", "p"] == pytest.approx(vb.ljung_box(fit, 22)["p_value"].item())
    assert study.tables["correlations"].loc["$vol, n~t", "detrended"] == pytest.approx(
        detrended.corr().iloc[1, 2]
    )
    np.testing.assert_allclose(study.tables["shapes"]["A-T"], fit.params["phi"])
    assert study.tables["copula"].loc["nu", "A-T"] == pytest.approx(fit.params["nu"])


def test_the_criteria_have_the_papers_penalties(study):
    """Its BIC − AIC, which depends on the numbers of parameters, rows and series alone."""
    table = study.tables["estimates"]
    printed = np.subtract(
        [-323.28, -337.47, -3894.46, -4027.83, -3904.68, -4046.94],
        [-440.48, -493.73, -4070.25, -4210.14, -4119.53, -4268.30],
    )
    np.testing.assert_allclose(table.loc["BIC", ""] - table.loc["AIC", ""], printed, atol=0.011)


def test_without_a_trend_diebold_mariano_is_the_plain_test():
    series, returns = simulation.simulate(simulation.PUBLISHED, 1700, np.random.default_rng(0))
    study = vb.replicate(series, returns, 1656, trend=None)
    new = series[1656:]
    baseline, rival = (study.fits[name].predict(new, returns=returns).mean["x1"] for name in ("D-I", "AB-T"))
    expected = vb.diebold_mariano(new["x1"], baseline, rival, loss="gamma").statistic
    np.testing.assert_allclose(study.tables["diebold_mariano"].loc["AB-T", "gamma"], expected)


def test_names_are_escaped_in_latex(study):
    text = study.to_latex()
    assert text.count(r"\begin{tabular}") == 5
    assert all(name in text for name in (r"rk\_v \& 5\%", r"\$vol", r"n\textasciitilde{}t"))
    assert not any(name in text for name in ("rk_v", " $vol", "n~t"))


def test_trades_go_straight_into_the_model():
    """Sixty days whose volatility and activity move together."""
    rng, days = np.random.default_rng(0), []
    for day, level in zip(pd.bdate_range("2020-01-06", periods=60), rng.gamma(9, 1 / 9, 60), strict=True):
        n = rng.poisson(800 * level * rng.gamma(20, 1 / 20))
        time = day + pd.to_timedelta(np.sort(rng.uniform(9.5, 16, n)), "h")
        price = 50 * np.exp(np.cumsum(rng.normal(0, 0.01 * level / np.sqrt(n), n)))
        days.append(pd.DataFrame({"time": time, "price": price, "size": rng.integers(1, 2000, n)}))
    daily = vb.daily_from_trades(pd.concat(days))
    fit = vb.VMEM(daily.drop(columns="return"), "D-N", returns=daily["return"]).fit("map")
    assert fit.converged
    assert (fit.params["corr"] > 0.3).all()
