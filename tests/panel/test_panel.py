"""Many assets: the market, pooling, and what users get."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest

import vmem_bayes as vb
from tests.helpers import simulation
from tests.helpers.clusters import losing_a_worker
from tests.helpers.downloads import made_up_prices
from vmem_bayes.data.inputs.observations import Covariates, read_rows
from vmem_bayes.errors import DataError, DataWarning, PanelWarning, SpecError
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
    rows = {name: read_rows(table, Covariates(), gaps=True) for name, table in tables.items()}
    return np.log(Market.of(rows).series.iloc[:, 0])


def test_the_market_is_the_common_factor_whoever_lists_delists_or_misses_a_day():
    """Assets are exact multiples of one factor, a millionfold apart, so any jump would show."""
    rng = np.random.default_rng(0)
    factor = pd.Series(rng.normal(size=200).cumsum() / 10, pd.bdate_range("2020", periods=200))
    whole = np.exp(factor).to_frame("x")
    tables = {"old": whole[:150], "new": 1e6 * whole[60:], "patchy": 1e-3 * whole[rng.random(200) < 0.7]}
    geometric_mean = (1 * 1e6 * 1e-3) ** (1 / 3)
    np.testing.assert_allclose(log_market(tables), factor + np.log(geometric_mean), atol=1e-9)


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


@pytest.mark.slow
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


def assert_same_days(found, expected):
    pd.testing.assert_frame_equal(found.market, expected.market, check_freq=False)
    pd.testing.assert_frame_equal(found.forecast(3, **FORECAST), expected.forecast(3, **FORECAST))


def test_days_that_arrive_in_any_parts_give_the_same_result_even_across_a_save(assets, result, tmp_path):
    at_once = result.append({name: table[400:403] for name, table in assets.items()})
    found = result
    for turn, (name, table) in enumerate(assets.items()):
        found = found.append({name: table[400:402]}).append({name: table[402:403]})
        found.forecast(1, **FORECAST)  # It remembers its state, which a revised market must outdate.
        if turn == 2:
            found.save(tmp_path / "panel.nc")
            found = vb.load(tmp_path / "panel.nc")
    assert_same_days(found, at_once)


def test_one_day_in_a_long_table_is_told_apart_by_the_assets_names(assets, result):
    day = {name: table[400:401] for name, table in assets.items()}
    assert_same_days(result.append(pd.concat(day, names=["unique_id"]).reset_index()), result.append(day))


def test_the_return_of_your_own_market_is_that_of_all_the_parts():
    stocks = {name: vb.datasets.load(name)[["volatility", "return"]][-300:] for name in ("ibm", "msft")}
    index = vb.datasets.load("aapl")["volatility"][-300:]
    result = vb.Panel(before(stocks, -1), SPEC, market=index[:-1], pool=False).fit(**QUIET)
    at_once = result.append({name: table[-1:] for name, table in stocks.items()}, market=index[-1:])
    for name, table in stocks.items():
        result = result.append({name: table[-1:]}, market=index[-1:])
    assert_same_days(result, at_once)


def test_a_refit_is_the_panel_of_all_the_rows_and_goes_on_as_that_does(assets, result):
    found = result.append({name: table[400:410] for name, table in assets.items()}).refit(**QUIET)
    expected = vb.Panel(before(assets, 410), SPEC, calendar="24/5").fit(**QUIET)
    day = {name: table[410:411] for name, table in assets.items()}
    assert_same(found.append(day), expected.append(day))


def test_the_market_is_missing_for_an_asset_that_is_alone(assets):
    tables = {name: table[200:] for name, table in assets.items()} | {"asset 0": assets["asset 0"]}
    fit = vb.Panel(tables, SPEC, pool=False).fit(**QUIET)["asset 0"]
    has_market = fit.data["market volatility"].notna().to_numpy()
    assert not has_market[:210].any()
    assert has_market[210:].all()
    # Each innovation loads 0.8 on the common one, and is a sixth of the market's.
    expected = (0.64 + 0.36 / 6) ** 0.5
    assert fit.params["corr"][0, 1] == pytest.approx(expected, abs=4 * (1 - expected**2) / 210**0.5)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda assets: assets["asset 1"][365:400], "market on only 25 of its 400 rows"),
        (lambda assets: assets["asset 0"][:400] * assets["asset 1"][:400] ** 0.02, "moves almost as its own"),
    ],
)
def test_an_asset_that_would_be_its_own_market_has_none(assets, other, reason):
    tables = {"first": assets["asset 0"][:400], "other": other(assets)}
    with pytest.warns(PanelWarning):
        found = vb.Panel(tables, SPEC, pool=False).fit(**QUIET)
    assert reason in found.warnings["message"].iloc[0]
    alone = vb.VMEM(tables["first"], SPEC).fit("map").append(assets["asset 0"][400:])
    pd.testing.assert_frame_equal(
        found.append({"first": assets["asset 0"][400:]})["first"].forecast(2).mean, alone.forecast(2).mean
    )


def test_pooling_leaves_the_markets_own_equation_as_uncertain_as_one_sample_does():
    tables, market, _ = simulation.simulate_market_model(6, 300, np.random.default_rng(0))
    pooled, alone = (
        vb.Panel(tables, SPEC, market=market, pool=pool).fit(cov="hessian", **QUIET) for pool in (True, False)
    )
    assert not any("market index, market index" in label for label in pooled.priors.index)
    ratios = pooled[0].summary()["std_error"] / alone[0].summary()["std_error"]
    assert ratios.filter(like="market index, market index").min() > 0.8


def test_copies_of_one_asset_say_no_more_of_the_centre_than_it_does(assets):
    """Moving the copies to other years leaves their likelihoods alone, and undoes their common errors.

    One sample of n rows gives ln φ a variance of 1 / (2 n).
    """
    one = assets["asset 0"][:200]

    def variance(tables):
        learnt = vb.Panel(tables, SPEC, market=False).fit(cov=None, **QUIET).priors
        return learnt.loc["phi[volatility]", "spread"] ** 2

    together = variance(dict.fromkeys(range(10), one))
    in_turn = variance({i: one.shift(200 * i, "B") for i in range(10)})
    assert together - in_turn == pytest.approx(0.9 / 400, rel=0.4)


@pytest.mark.parametrize("with_effect", [1, 6])
def test_a_plain_cross_effect_survives_pooling_and_spreads_to_no_other_asset(with_effect):
    rng = np.random.default_rng(0)
    weights = [0.4] * with_effect + [0.0] * (6 - with_effect)
    tables = {i: simulation.leader_and_follower(1000, rng, weight) for i, weight in enumerate(weights)}
    found = vb.Panel(tables, vb.ComponentSpec(marginals="lognormal", copula="normal"), market=False).fit(
        **QUIET
    )
    for fit, weight in zip(found.values(), weights, strict=True):
        total = fit.params["loading"].sel(equation="follower", regressor="leader").sum().item()
        assert total == pytest.approx(weight, abs=0.15 if weight else 0.03)


def test_rows_without_dates_are_paired_only_where_their_labels_tell_how(assets):
    numbered = {name: table.reset_index(drop=True) for name, table in assets.items()}
    late = numbered | {"asset 1": numbered["asset 1"][100:]}
    result = vb.Panel(before(late, -2), SPEC, pool=False).fit(**QUIET)
    assert result.summary().loc["asset 1", "first"] == 100
    with pytest.raises(DataError, match="end at different numbers"):
        result.append({"asset 0": np.ones((1, 1)), "asset 1": np.ones((2, 1))})
    with pytest.raises(DataError, match="'asset 5' has 420 where 'asset 1' has 320"):
        vb.Panel(late | {"asset 1": late["asset 1"].reset_index(drop=True)})
    with pytest.raises(DataError, match="no other asset shares a label"):
        vb.Panel(pd.concat(numbered, names=["symbol"]).reset_index("symbol").reset_index(drop=True))
    with pytest.raises(DataError, match="the market has 420"):
        vb.Panel({"a": numbered["asset 0"][:300]}, market=numbered["asset 1"].to_numpy())


def test_prices_are_never_modelled_in_silence():
    prices = {name: made_up_prices(600, seed=seed) for seed, name in enumerate("AB")}
    with pytest.raises(DataError, match=r"'High', 'Low', 'Close' seem.*from_ohlcv"):
        vb.Panel(prices)
    closes = pd.DataFrame({name: table["Close"] for name, table in prices.items()})
    for levels in (prices["A"][["Close", "Volume"]], closes):
        with pytest.warns(DataWarning, match="price levels"):
            vb.VMEM(levels, "C-T")


def test_a_row_that_comes_after_its_date_was_estimated_on_waits_for_the_next_refit(assets):
    three = {name: assets[name][:200] for name in ("asset 0", "asset 1", "asset 2")}
    early = vb.Panel(three | {"asset 2": three["asset 2"][:-1]}, SPEC, pool=False).fit(**QUIET)
    with pytest.warns(PanelWarning, match="late rows do not enter the market until refit"):
        late = early.append({"asset 2": three["asset 2"][-1:]})
    assert_same_days(late.refit(**QUIET), vb.Panel(three, SPEC, pool=False).fit(**QUIET))
