"""A panel's assets, drawn together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vmem_bayes as vb
from tests.helpers.returns import simulate_assets
from vmem_bayes.errors import DataError, DataWarning, SpecError, collected_warnings

SPEC = vb.ComponentSpec(2, "diagonal", "normal", "lognormal")
WEIGHTS = {"A": 0.7, "B": 0.6, "C": -0.3}
DATES_ERROR = 4 * 0.75 / np.sqrt(400)
"""Of a correlation of 0.5. Half of the dates are recent ones, so about 400 count."""


def fitted(tables, **options):
    return vb.Panel(tables, SPEC, **{"calendar": "24/5", "pool": False} | options).fit(
        cov=None, progressbar=False
    )


@pytest.fixture(scope="module")
def tables():
    return simulate_assets(3, 1000, np.random.default_rng(0))[0]


@pytest.fixture(scope="module")
def panel(tables):
    return fitted(tables)


@pytest.fixture(scope="module")
def risk(panel):
    return panel.risk(5, WEIGHTS, draws=20_000, random_seed=0)


def test_assets_fall_together_and_their_volumes_surge_together(risk):
    returns = np.column_stack([own.draws[:, 0] for own in risk.assets.values()])
    assert np.corrcoef(returns.T)[np.triu_indices(3, 1)] == pytest.approx(0.5, abs=DATES_ERROR)
    volumes = [np.log(own.forecast.draws.sel(step=1, series="volume")) for own in risk.assets.values()]
    assert np.corrcoef(volumes)[0, 1] > 0.25
    is_crash = returns < np.quantile(returns, 0.025, axis=0)
    assert is_crash[is_crash[:, 0], 1].mean() > 5 * 0.025


def test_no_series_own_distribution_changes(panel, risk):
    alone = panel["B"].risk(5, draws=20_000, random_seed=1)
    volumes = (one.forecast.draws.sel(step=1, series="volume") for one in (alone, risk.assets["B"]))
    assert stats.ks_2samp(*volumes).pvalue > 1e-3


def test_after_the_market_falls_assets_go_together_more(tables):
    panel = fitted({name: table[:-2] for name, table in tables.items()})

    def correlation(move):
        days = {name: table[-2:].assign(**{"return": move}) for name, table in tables.items()}
        return np.corrcoef(panel.append(days).risk(1, random_seed=0).asset_returns[:, 0].T)[0, 1]

    assert correlation(-0.04) > correlation(0.04) + 0.1


def test_the_portfolio_is_bought_and_held_and_its_parts_add_up(risk):
    value = sum(weight * np.exp(risk.assets[asset].draws.sum("step")) for asset, weight in WEIGHTS.items())
    np.testing.assert_allclose(risk.cumulative[:, -1], np.log(value), atol=1e-12)
    parts = risk.contributions(0.9777)
    np.testing.assert_allclose(parts.sum(axis=1), risk.expected_shortfall(0.9777))
    worst = value <= value.quantile(0.025)
    simple = -0.7 * np.expm1(risk.assets["A"].cumulative[worst.to_numpy(), -1]).mean().item()
    assert risk.contributions().iloc[-1]["A"] == pytest.approx(simple, rel=0.05)


def test_percent_gives_the_same_portfolio_and_a_seed_repeats_it(tables, panel):
    in_percent = fitted(
        {name: table.assign(**{"return": 100 * table["return"]}) for name, table in tables.items()}
    )
    expected = panel.risk(2, WEIGHTS, random_seed=0).summary()
    np.testing.assert_allclose(
        in_percent.risk(2, WEIGHTS, random_seed=0).summary(), 100 * expected, rtol=1e-3
    )


def test_selling_everything_waits_for_the_slowest(risk):
    found = risk.days_to_sell({"A": 300, "B": -300})
    pd.testing.assert_series_equal(found["A"], risk.assets["A"].days_to_sell(300), check_names=False)
    assert (found["all"] <= found[["A", "B"]].min(axis=1)).all()
    assert (found["all"] - found["A"] * found["B"]).max() > 0.02


def test_a_short_history_and_gaps_keep_their_dependence(tables):
    gappy = tables["B"].drop(tables["B"].index[5:-5:7])
    risk = fitted({"A": tables["A"], "B": gappy, "C": tables["C"][-150:]}).risk(
        1, draws=20_000, random_seed=0
    )
    assert np.corrcoef(risk.asset_returns[:, 0].T)[0, 1:] == pytest.approx(0.5, abs=2 * DATES_ERROR)


def test_an_asset_keeps_its_price_on_its_own_holiday_and_a_late_one_catches_up(tables):
    early = {name: table[:"2018-07-02"] for name, table in tables.items()}
    early["C"] = early["C"][:-3]
    with collected_warnings():  # The simulated rows know no holidays.
        panel = fitted(early, calendar={"A": "XNYS", "B": "24/5", "C": "24/5"})
    with pytest.warns(
        DataWarning, match="last rows of 'C' are before 2018-07-02. The moves since then count"
    ):
        risk = panel.risk(3, random_seed=0)
    assert list(risk.index.day) == [3, 4, 5]
    sums = risk.asset_returns
    assert sums.sel(asset="A", step=1).drop_vars("step").equals(sums.sel(asset="A", step=2).drop_vars("step"))
    np.testing.assert_allclose(sums.sel(asset="C", step=1), risk.assets["C"].cumulative[:, 3])


def test_the_market_is_in_the_assets_units_and_takes_a_scenario(tables, panel):
    typical = stats.gmean([table["volatility"] for table in tables.values()])
    np.testing.assert_allclose(panel.market["market volatility"], typical, rtol=1e-6)
    given = {"market volatility": 2 * panel["A"].forecast(1).mean["market volatility"].iloc[0]}
    usual, turbulent = (panel.risk(2, given=one, random_seed=0).value_at_risk() for one in (None, given))
    assert (turbulent > 1.3 * usual).all()
    means = [panel.forecast(2, given=one, random_seed=0)["mean"] for one in (None, given)]
    assert (means[1] > means[0]).all()
    with pytest.raises(SpecError, match="'market volatility', 'market volume'"):
        panel.risk(1, given={"volatility": 30})


def test_a_posterior_panel_after_saving_and_new_rows(tables, tmp_path):
    with collected_warnings():  # The chains are short.
        panel = vb.Panel({name: tables[name][-200:-1] for name in "AB"}, SPEC, market=False, pool=False)
        panel.sample(70, chains=1, tune=50, random_seed=0, progressbar=False).save(tmp_path / "panel.nc")
    later = vb.load(tmp_path / "panel.nc").append({name: tables[name][-1:] for name in "AB"})
    risk = later.risk(2, {"A": 1.0}, random_seed=0)
    assert risk.origin == tables["A"].index[-1]
    np.testing.assert_allclose(risk.cumulative, risk.assets["A"].cumulative, atol=1e-12)
    np.testing.assert_allclose(risk.assets["A"].forecast.mean, later["A"].forecast(2).mean)


def test_ruin_is_said(panel):
    with pytest.warns(DataWarning, match="loses all its capital"):
        risk = panel.risk(2, {"A": 60, "B": 40}, random_seed=0)
    assert np.isinf(risk.summary()).all(axis=None)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"Z": 1}, "name 'Z', which the assets do not include"),
        ({"A": np.nan}, "weight of 'A' is not a number"),
        ({"A": 0}, "No weight"),
        (pd.Series(0.5, ["A", "A"]), "twice"),
    ],
)
def test_weights_that_make_no_portfolio(panel, weights, message):
    with pytest.raises(DataError, match=message):
        panel.risk(1, weights)
