"""Backtests of risk: their baselines, their scores, and whether limits hold where the truth is known."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import optimize, stats

import vmem_bayes as vb
from tests.helpers.returns import simulate_assets
from vmem_bayes.errors import BacktestWarning, DataError
from vmem_bayes.evaluation.backtests.risk.scoring import coverage_tests, fz0_loss, quantile_loss

SERIES = ["volatility", "volume"]
SPEC = vb.ComponentSpec(2, "diagonal", "normal", "lognormal")
MODEL = {"C": vb.Candidate(SPEC, "map")}
QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def tables():
    return simulate_assets(2, 4000, np.random.default_rng(0))[0]


def backtest(tables, rows, models=MODEL, **options):
    series = {name: table[SERIES][:rows] for name, table in tables.items()}
    returns = {name: table["return"] for name, table in tables.items()}
    return vb.backtest_risk(series, models, returns=returns, **QUIET | options)


@pytest.fixture(scope="module")
def short(tables):
    return backtest({"A": tables["A"]}, 540, start=500, horizons=(1, 5))


@pytest.mark.parametrize(
    "weights", [None, pd.DataFrame({"A": [0.5, 1.0], "B": [0.5, -1.0]}, ["long", "hedged"])]
)
def test_limits_are_breached_as_often_as_they_state(tables, weights):
    options = {"horizons": (1, 3), "levels": (0.9, 0.99), "draws": 500, "refit_every": 1500, "baselines": ()}
    found = backtest(tables, 4000, start=1000, weights=weights, **options).breaches()
    assert len(found) == 8
    assert (found["kupiec_p_value"] > 1e-3).all()


def test_the_baselines_are_what_they_are_called(tables, short):
    returns = tables["A"]["return"]
    scores = short.scores.query("horizon == 1 and level == 0.99").set_index(["model", "target"])
    unit = returns[:500].std(ddof=0)
    model = arch_model(returns[:540] / unit, p=1, o=1, q=1, dist="skewt", rescale=False)
    fit = model.fit(last_obs=500, disp="off")
    sigma = np.sqrt(fit.forecast(start=499, horizon=1).variance["h.1"][:-1])
    limit = -unit * (fit.params["mu"] + sigma * model.distribution.ppf(0.01, fit.params[-2:]))
    np.testing.assert_allclose(scores.loc["GJR-GARCH", "value_at_risk"], limit, rtol=1e-3)

    last = returns.index[539]
    law = stats.norm(0, np.sqrt(np.average(returns[:539] ** 2, weights=0.94 ** np.arange(539)[::-1])))
    expected = [law.ppf(0.99), law.expect(lb=law.ppf(0.99), conditional=True), law.logpdf(returns[last])]
    found = scores.loc[("RiskMetrics", last), ["value_at_risk", "expected_shortfall", "log_score"]]
    np.testing.assert_allclose(found.to_numpy(float), expected, rtol=1e-6)
    limit = -np.quantile(returns[289:539], 0.01, method="weibull")
    assert scores.loc[("historical", last), "value_at_risk"] == pytest.approx(limit)


def test_a_backtests_forecast_is_the_results_own(tables, short):
    table = tables["A"]
    fit = vb.VMEM(table[SERIES][:500], SPEC, returns=table["return"]).fit("map")
    risk = fit.append(table[SERIES][500:520], returns=table["return"]).risk(5, draws=20_000, random_seed=0)
    found = short.scores[short.scores["origin"] == risk.origin].query("model == 'C' and level == 0.975")
    assert found["value_at_risk"].iloc[0] == pytest.approx(risk.value_at_risk(0.975).iloc[0])
    assert found["value_at_risk"].iloc[1] == pytest.approx(risk.value_at_risk(0.975).iloc[4], rel=0.15)
    np.testing.assert_allclose(found["actual"], table["return"][520:525].cumsum().iloc[[0, 4]])


@pytest.mark.parametrize("weights", [None, {"A": 0.5, "B": 0.5}])
def test_neither_later_rows_nor_an_executor_change_a_forecast(tables, weights):
    models = {"panel": vb.Candidate(SPEC, "map", market=True)}
    options = {"start": 300, "horizons": (1, 2), "draws": 600, "weights": weights}
    changed = {name: pd.concat([table[:325], 3 * table[325:]]) for name, table in tables.items()}
    with ThreadPoolExecutor(2) as executor:
        runs = (
            backtest(tables, 330, models, **options),
            backtest(changed, 330, models, executor=executor, **options),
        )
    first, second = (run.scores[run.scores["origin"] < tables["A"].index[325]] for run in runs)
    np.testing.assert_allclose(first["expected_shortfall"], second["expected_shortfall"], rtol=1e-4)


def test_each_loss_is_least_at_the_truth():
    law = stats.t(5)
    returns = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    truth = [law.ppf(0.975), law.expect(lb=law.ppf(0.975), conditional=True)]
    best = optimize.minimize(
        lambda pair: fz0_loss(returns, *pair, 0.975).mean(), [2, 3], method="Nelder-Mead"
    )
    np.testing.assert_allclose(best.x, truth, rtol=2e-3)
    best = optimize.minimize_scalar(lambda limit: quantile_loss(returns, limit, 0.975).mean())
    assert best.x == pytest.approx(truth[0], rel=1e-3)


def test_the_tests_of_coverage_are_likelihood_ratios():
    is_breach = np.zeros(250, bool)
    is_breach[[10, 11, 12, 90, 91, 200]] = True
    rate = stats.power_divergence([6, 244], [2.5, 247.5], lambda_="log-likelihood")
    transitions = pd.crosstab(is_breach[:-1], is_breach[1:])
    independence = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood")
    expected = rate.pvalue, stats.chi2.sf(rate.statistic + independence.statistic, 2)
    assert coverage_tests(is_breach, 0.99) == pytest.approx(expected)
    assert coverage_tests(np.zeros(250, bool), 0.99)[0] == pytest.approx(
        stats.chi2.sf(-500 * np.log(0.99), 1)
    )


def test_tables_and_the_picture(short):
    assert short.breaches()["forecasts"].tolist() == [40] * 8 + [8] * 8
    assert short.compare("log_score")["log_score"]["C"] == pytest.approx(
        short.summary().loc[(1, 0.975, "C"), "log_score"]
    )
    titles = [ax.get_title("left") for ax in short.plot(level=0.99).axes]
    assert len(titles) == 4 and titles[0].endswith("breaches, where 0.4 are expected")


def test_a_failed_model_is_marked_and_a_portfolio_spares_no_asset(tables):
    with_a_gap = {"A": tables["A"][:320].copy(), "B": tables["B"][:320]}
    with_a_gap["A"].iloc[5, 0] = np.nan
    with pytest.warns(BacktestWarning, match="RiskMetrics' forecast is scored in its place"):
        run = backtest(with_a_gap, 320, MODEL | {"linear": "D-I"}, start=300, horizons=1, baselines=())
    assert set(run.scores.loc[run.scores["fallback"], ["asset", "model"]].itertuples(index=False)) == {
        ("A", "linear")
    }
    with pytest.raises(DataError, match="The portfolio holds 'A'"):
        backtest(with_a_gap, 320, "D-I", start=300, weights={"A": 0.5, "B": 0.5})
