"""Many assets: the market, pooling, and what users get."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest

import vmem_bayes as vb
from tests import simulation
from tests.clusters import losing_a_worker
from vmem_bayes.data.observations import read_rows
from vmem_bayes.errors import DataError, PanelWarning, SpecError
from vmem_bayes.panel.market import Market
from vmem_bayes.panel.pooling import site_from

SPEC = vb.ComponentSpec(2, "diagonal", "normal", "lognormal")
QUIET = {"progressbar": False}
FORECAST = {"draws": 200, "random_seed": 0}


@pytest.fixture(scope="module")
def assets():
    return simulation.simulate_panel(6, 420, np.random.default_rng(0))[0]


def before(assets, row):
    return {name: table[:row] for name, table in assets.items()}


def fitted(assets, executor=None):
    return vb.Panel(before(assets, 400), SPEC, calendar="24/5").fit(executor=executor, **QUIET)


@pytest.fixture(scope="module")
def result(assets):
    return fitted(assets)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.priors, expected.priors)
    pd.testing.assert_frame_equal(found.forecast(3, **FORECAST), expected.forecast(3, **FORECAST))


def log_market(tables):
    rows = {name: read_rows(table, None, None, None, gaps=True) for name, table in tables.items()}
    return np.log(Market.of(rows).series.iloc[:, 0])


def test_the_market_is_the_common_factor_whoever_lists_delists_or_misses_a_day():
    """Assets are exact multiples of one factor, a millionfold apart, so any jump would show."""
    rng = np.random.default_rng(0)
    factor = pd.Series(rng.normal(size=200).cumsum() / 10, pd.bdate_range("2020", periods=200))
    whole = np.exp(factor).to_frame("x")
    tables = {"old": whole[:150], "new": 1e6 * whole[60:], "patchy": 1e-3 * whole[rng.random(200) < 0.7]}
    np.testing.assert_allclose(log_market(tables), factor - factor.iloc[0], atol=1e-9)


def test_the_market_uses_no_later_row(assets):
    pd.testing.assert_series_equal(
        log_market(before(assets, 250)), log_market(assets)[:250], check_freq=False
    )


def test_the_market_is_forecast_and_the_asset_does_not_feed_it(result):
    fit = result["asset 0"]
    assert list(fit.data) == ["volatility", "market volatility"]
    assert (fit.params["loading"].sel(equation="market volatility", regressor="volatility") == 0).all()
    paths = np.log(fit.forecast(1, draws=20_000, random_seed=0).draws.to_numpy().reshape(-1, 2))
    in_sample = np.log(fit.residuals).corr().iloc[0, 1]
    assert in_sample > 0.5
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(in_sample, abs=0.03)


def test_the_markets_equation_is_least_squares_whatever_the_assets_marginal(assets):
    """The market has upward jumps, which the asset's GB2 would discount."""
    jumps = np.exp(0.3 * np.random.default_rng(0).exponential(size=420) ** 1.5)
    market = assets["asset 5"].mul(jumps, axis=0)
    spec = vb.ComponentSpec(2, copula="independent", marginals="gb2")
    wide = dict.fromkeys(["omega", "loading_1", "loading_2", "persistence"], pm.Normal.dist(0, 1000))
    fit = vb.Panel({"a": assets["asset 0"]}, spec, market=market, pool=False, priors=wide).fit(**QUIET)["a"]
    logs = np.log(market["volatility"]) - np.log(market["volatility"]).mean()
    last = logs.shift(fill_value=fit.params["initial"][1].item())
    average = last.ewm(alpha=1 - fit.params["decay"][1, 1].item(), adjust=False).mean()
    expected = np.linalg.lstsq(np.column_stack([last, average, np.ones(len(logs))]), logs)[0]
    np.testing.assert_allclose(fit.params["loading"][:, 1, 1], expected[:2], atol=1e-5)


def test_pooling_recovers_the_centre_and_spread_of_a_known_population():
    """ln φ is Normal across 40 assets. Each is known to 0.03, so the sample's own moments are the target."""
    tables, phi = simulation.simulate_panel(40, 500, np.random.default_rng(1), common=0.0)
    learnt = vb.Panel(tables, SPEC, market=False).fit(cov=None, **QUIET).priors.loc["phi[volatility]"]
    assert learnt["centre"] == pytest.approx(np.log(phi).mean(), abs=4 * 0.032 / np.sqrt(40))
    prior_guess = 2 * (1 / 3) ** 2
    spread = np.sqrt((40 * np.log(phi).var() + prior_guess) / 42)
    assert learnt["spread"] == pytest.approx(spread, rel=0.1)


def test_a_site_is_the_likelihood_and_never_peaks_out_of_reach():
    """A N(0, 1) prior and one observation of 2 with variance 1 give N(1, ½).

    A wider posterior has no such source.
    """
    site = site_from(["a", "b"], np.ones(2), np.diag([0.5, 1.2]), np.zeros(2), np.ones(2))
    assert site.precision[0, 0] == pytest.approx(1)
    np.testing.assert_allclose(np.linalg.solve(site.precision, site.shift), [2, 1 + 5])


def test_a_stock_with_60_rows_borrows_more_and_is_less_certain(assets):
    tables = before(assets, 400) | {"young": assets["asset 0"][340:400]}
    found = vb.Panel(tables, SPEC).fit(**QUIET)
    assert found.summary()["panel's weight"].idxmax() == "young"
    young, old = (found[name].forecast(1).mean["volatility"].item() for name in ("young", "asset 0"))
    assert young == pytest.approx(old, rel=0.15)
    assert (found["young"].std_errors["phi"] > found["asset 0"].std_errors["phi"]).all()


def test_the_forecast_table_is_dated_and_is_each_assets_own(result):
    table = result.forecast(3, quantiles=[0.1, 0.9], **FORECAST)
    assert list(table) == ["asset", "series", "origin", "step", "date", "mean", "10%", "90%"]
    own = result["asset 2"].forecast(3).mean["volatility"]
    rows = table[table["asset"] == "asset 2"].set_index("date")
    np.testing.assert_allclose(rows["mean"], own)
    assert list(rows.index) == list(pd.bdate_range(rows["origin"].iloc[0], periods=4)[1:])
    assert ((table["10%"] < table["mean"]) & (table["mean"] < table["90%"])).all()


@pytest.mark.parametrize("convert", [lambda table: table, pl.from_pandas])
def test_a_shuffled_long_table_is_the_same_panel(assets, result, convert):
    long = pd.concat(before(assets, 400), names=["symbol"]).reset_index().sample(frac=1, random_state=0)
    found = vb.Panel(convert(long), SPEC, calendar="24/5").fit(**QUIET)
    np.testing.assert_allclose(
        found["asset 3"].params["loading"], result["asset 3"].params["loading"], atol=1e-5
    )


def test_appending_days_one_by_one_or_together_gives_one_market_and_one_forecast(assets, result):
    together = result.append({name: table[400:403] for name, table in assets.items()})
    singly = result
    for row in range(400, 403):
        singly = singly.append({name: table[row : row + 1] for name, table in assets.items()})
    assert_same(singly, together)
    np.testing.assert_allclose(np.log(together.market.iloc[:, 0]), log_market(assets)[:403])
    assert together["asset 0"].params.identical(result["asset 0"].params)


def test_your_own_market_is_matched_by_date_and_needed_to_append(assets):
    index = assets["asset 5"].rename(columns={"volatility": "vix"})
    tables = {name: assets[name][50:400] for name in ("asset 0", "asset 1")}
    found = vb.Panel(tables, SPEC, market=index[:400][::-1]).fit(**QUIET)
    np.testing.assert_array_equal(found["asset 0"].data["market vix"], index["vix"][50:400])
    day = {name: assets[name][400:401] for name in tables}
    with pytest.raises(DataError, match="market="):
        found.append(day)
    assert (
        found.append(day, market=index[400:401])["asset 1"].data["market vix"].iloc[-1] == index.iloc[400, 0]
    )


def test_bad_assets_are_named_and_the_others_go_on(assets, result):
    negative = assets["asset 0"][:400].copy()
    negative.iloc[7] = -1
    tables = before(assets, 400) | {"negative": negative, "renamed": negative.abs().add_prefix("other ")}
    with pytest.warns(PanelWarning, match="'negative', 'renamed' failed"):
        found = vb.Panel(tables, SPEC, calendar="24/5").fit(**QUIET)
    assert "2001-01-10" in found.failures.set_index("asset").loc["negative", "message"]
    assert_same(found, result)


def test_a_refused_day_leaves_that_asset_where_it_was(assets, result):
    day = {name: table[400:401] for name, table in assets.items()}
    with pytest.warns(PanelWarning, match="asset 1"):
        found = result.append(day | {"asset 1": -day["asset 1"]})
    assert found.summary()["rows"].to_dict() == dict.fromkeys(assets, 401) | {"asset 1": 400}


def test_a_saved_panel_goes_on_as_the_original(assets, result, tmp_path):
    result.save(tmp_path / "panel.nc")
    loaded = vb.load(tmp_path / "panel.nc")
    pd.testing.assert_frame_equal(loaded.shrinkage, result.shrinkage)
    day = {name: table[400:401] for name, table in assets.items()}
    assert_same(loaded.append(day), result.append(day))


def test_posteriors_agree_with_the_modes_and_not_with_the_executor(assets):
    panel = vb.Panel({name: assets[name] for name in ("asset 0", "asset 1")}, SPEC)
    here = panel.sample(random_seed=0, **QUIET)
    with ThreadPoolExecutor(2) as executor:
        assert_same(panel.sample(random_seed=0, executor=executor, **QUIET), here)
    summary = here["asset 0"].summary()
    gaps = (summary["mean"] - panel.fit(**QUIET)["asset 0"].summary()["estimate"]) / summary["sd"]
    assert gaps.abs().max() < 0.6


def test_processes_give_the_same_result(assets, result):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same(fitted(assets, executor), result)


def test_a_killed_dask_worker_loses_nothing(assets, result, cluster):
    with losing_a_worker(cluster) as client:
        found = fitted(assets, client)
    assert_same(found, result)


def test_a_shared_backtest_uses_no_later_row_of_any_asset(assets):
    def first_scores(tables):
        models = {"panel": vb.Candidate(SPEC, "map", market=True, pool=True)}
        run = vb.backtest(tables, models, start=380, refit_every=20, draws=50, random_seed=0, **QUIET)
        return run.scores[run.scores["target"] < assets["asset 0"].index[405]].reset_index(drop=True)

    changed = {name: pd.concat([table[:405], 5 * table[405:]]) for name, table in assets.items()}
    pd.testing.assert_frame_equal(first_scores(changed), first_scores(assets))


def test_the_picture_shows_each_assets_weight(result):
    bars = result.plot("phi[volatility]").axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx(sorted(result.summary()["panel's weight"]))


def test_what_cannot_be_shared_is_refused(assets):
    with pytest.raises(SpecError, match="component model"):
        vb.Panel(assets, "A-T")
    with pytest.raises(DataError, match="at least two assets"):
        vb.Panel({"one": assets["asset 0"]})
    with pytest.raises(DataError, match="symbol"):
        vb.Panel(assets["asset 0"])
