"""`update` must give what reading the whole history afresh would give."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import before_a_split, made_up_prices, with_row
from vmem_bayes.errors import DataError, DataWarning, SpecError, collected_warnings

SPEC = vb.ComponentSpec(2, copula="normal", marginals="lognormal")
PRICES = made_up_prices(170, seed=1)
KNOWN = 160


def modelled(prices, **options):
    series = vb.from_ohlcv(prices)
    model = vb.VMEM(
        series[["volatility", "volume"]], SPEC, returns=series["return"], calendar="24/5", **options
    )
    return model.fit("map")


@pytest.fixture(scope="module")
def fit():
    return modelled(PRICES[:KNOWN])


def appended(result, prices):
    series = vb.from_ohlcv(prices)
    return result.append(series[len(result.data) :], returns=series["return"])


def assert_same_forecast(found, expected, volume=1.0):
    assert_allclose(
        found.forecast(3, draws=2).mean, expected.forecast(3, draws=2).mean * [1, volume], rtol=1e-6
    )
    assert_allclose(
        found.risk(1, draws=2).value_at_risk(), expected.risk(1, draws=2).value_at_risk(), rtol=1e-5
    )


@pytest.mark.parametrize("first", [0, 150, KNOWN])
def test_one_row_an_overlap_and_the_whole_history_agree(fit, first, tmp_path):
    updated = vb.update(fit, PRICES[first : KNOWN + 1][::-1])
    assert_same_forecast(updated, appended(fit, PRICES[: KNOWN + 1]))
    updated.save(tmp_path / "fit.nc")
    loaded = vb.load(tmp_path / "fit.nc")
    assert vb.update(loaded, PRICES[first : KNOWN + 1]) is loaded
    assert_same_forecast(vb.update(loaded, PRICES[KNOWN + 1 :]), appended(fit, PRICES))


def test_missing_days_are_named_and_taken_in_when_they_come(fit):
    with pytest.warns(DataWarning, match="skip 2 trading day.*2021-08-16, 2021-08-17"):
        gapped = vb.update(fit, PRICES[KNOWN + 2 : KNOWN + 4])
    assert np.isnan(gapped.risk(1, draws=2).history["2021-08-18"])  # Its move is of three days.
    with pytest.warns(DataWarning, match="have come: 2021-08-16, 2021-08-17"):
        filled = vb.update(gapped, PRICES[KNOWN : KNOWN + 2])
    assert_same_forecast(filled, appended(fit, PRICES[: KNOWN + 4]))


def test_a_corrected_row_is_followed(fit):
    unfinished = with_row(PRICES[: KNOWN + 1], KNOWN, Volume=6e5, Close=PRICES["High"].iloc[KNOWN])
    with pytest.warns(DataWarning, match="corrects 'volume', 'return' on 2021-08-16"):
        corrected = vb.update(vb.update(fit, unfinished), PRICES[KNOWN:])
    assert_same_forecast(corrected, appended(fit, PRICES))


def test_a_correction_within_the_estimated_rows_is_followed_and_saved(fit, tmp_path):
    with pytest.warns(DataWarning, match="corrects 'volume' on 2021-08-13"):
        corrected = vb.update(fit, with_row(PRICES, KNOWN - 1, Volume=9e6)[150:KNOWN])
    corrected.save(tmp_path / "fit.nc")
    assert corrected.model.data["volume"].iloc[-1] == 9e6
    assert_same_forecast(vb.load(tmp_path / "fit.nc"), corrected)


def after_a_split(prices, ratio):
    """As a vendor that adjusts everything shows them."""
    return (prices / ratio).assign(Volume=prices["Volume"] * ratio)


@pytest.mark.parametrize(("first", "ratio"), [(0, 4), (155, 1.5), (KNOWN - 1, 2), (155, 0.1)])
def test_a_restated_history_puts_volume_in_todays_shares(fit, first, ratio):
    before = vb.update(fit, PRICES[:KNOWN])
    download = after_a_split(PRICES, ratio)[first:]
    with pytest.warns(DataWarning, match=f"'volume' is now {ratio} times"):
        updated = vb.update(before, download)
    assert_allclose(updated.data["volume"], ratio * PRICES["Volume"])
    assert_same_forecast(updated, appended(fit, PRICES), volume=ratio)
    kept = vb.track_record(updated, each=True).query("series == 'volume' and step == 1").iloc[0]
    assert kept["mean"] == pytest.approx(ratio * fit.forecast(1).mean["volume"].iloc[0])
    with pytest.raises(DataError, match="seems to be an old one"):
        vb.update(updated, PRICES[:KNOWN])


def test_a_split_in_unadjusted_prices_is_found_or_asked_for():
    raw = before_a_split(PRICES, KNOWN, 2)
    expected = appended(modelled(PRICES[:KNOWN]), PRICES)
    with_adjusted = modelled(raw[:KNOWN].assign(**{"Adj Close": raw["Close"]}))
    with pytest.warns(DataWarning) as caught:
        updated = vb.update(with_adjusted, raw.assign(**{"Adj Close": PRICES["Close"]})[155:])
    assert "'volume' is now 2 times" in str(caught[-1].message)
    assert_same_forecast(updated, expected)

    with pytest.warns(DataWarning, match="changes by a factor of 0.5.*2021-08-16"):
        unaware = vb.update(modelled(raw[:KNOWN]), raw[KNOWN - 3 :])
    with pytest.warns(DataWarning):
        told = vb.update(unaware, raw[KNOWN:], splits={"2021-08-16": 2})
    assert_same_forecast(told, expected)


def test_a_dividend_enters_the_return_of_its_day(fit):
    prices = PRICES[: KNOWN + 1].copy()
    prices.iloc[:KNOWN, :4] *= 0.99
    with pytest.warns(DataWarning, match="by 0.99, as after a dividend"):
        updated = vb.update(fit, prices[-2:])
    assert_allclose(updated.risk(1, draws=2).history, np.log(prices["Close"]).diff())


@pytest.mark.parametrize(
    ("download", "message"),
    [
        (made_up_prices(170, seed=5), "same asset"),
        (PRICES[KNOWN:].drop(columns="Volume"), "lacks 'volume'"),
        (PRICES[KNOWN:].assign(Volume=1.5), "times its usual size"),
        (PRICES[KNOWN:].reset_index(drop=True), "no dates"),
        (with_row(PRICES, KNOWN, High=1)[KNOWN:], "below the low.*2021-08-16"),
    ],
)
def test_a_wrong_download_is_refused(fit, download, message):
    with pytest.raises(DataError, match=message):
        vb.update(fit, download)


def test_it_estimates_again_when_asked_or_old(fit):
    assert vb.update(fit, PRICES).nobs == KNOWN
    assert vb.update(fit, PRICES, max_age=5, refit=False).nobs == KNOWN
    with pytest.warns(DataWarning, match="14 days old"):
        again = vb.update(fit, PRICES, max_age=13)
    assert_allclose(again.estimates, modelled(PRICES).estimates, atol=1e-4)
    assert vb.update(fit, PRICES, refit=True).nobs == len(PRICES)


def test_the_track_record_scores_the_forecasts_as_they_were_made(fit):
    with pytest.raises(SpecError, match="kept no forecasts"):
        vb.track_record(fit)
    result = fit
    for end in range(KNOWN, KNOWN + 7):
        result = vb.update(result, PRICES[end - 1 : end], horizon=5, random_seed=end)
    series = vb.from_ohlcv(PRICES)[KNOWN : KNOWN + 6]
    ratios = series[["volatility", "volume"]] / fit.predict(series, returns=series["return"]).mean
    record = vb.track_record(result).loc[""]
    assert record["scored"].tolist() == [6, 2] * 3
    assert record.loc[("volume", 1), "bias"] == pytest.approx(ratios["volume"].mean() - 1)
    losses = ratios["volume"] - np.log(ratios["volume"]) - 1
    assert record.loc[("volume", 1), "QLIKE"] == pytest.approx(losses.mean())
    assert record.loc["return", "QLIKE"].isna().all()
    five_days = vb.track_record(result, each=True).query("series == 'return' and step == 5").iloc[0]
    assert five_days["actual"] == pytest.approx(series["return"][:5].sum())
    assert five_days["lower"] == -fit.risk(5, random_seed=KNOWN).value_at_risk().iloc[-1]


@pytest.fixture(scope="module")
def stocks():
    return {name: made_up_prices(175, seed=seed) for seed, name in enumerate("ABCD", 1)}


@pytest.fixture(scope="module")
def panel(stocks):
    long = pd.concat({name: stocks[name][:KNOWN] for name in "ABC"}, names=["symbol"]).reset_index("symbol")
    return vb.Panel(vb.from_ohlcv(long), SPEC, calendar="24/5").fit(progressbar=False)


def test_one_assets_split_leaves_the_market_and_the_others_alone(stocks, panel):
    download = {name: stocks[name][155:163] for name in "ABC"}
    expected = panel.append({name: vb.from_ohlcv(prices)[5:] for name, prices in download.items()})
    with pytest.warns(DataWarning, match="^B: 'volume' is now 3 times"):
        updated = vb.update(panel, download | {"B": after_a_split(download["B"], 3)})
    assert_allclose(updated.market, expected.market)
    for name, shares in (("A", 1), ("B", 3)):
        found, right = (one[name].forecast(2, draws=2).mean for one in (updated, expected))
        assert_allclose(found, right * [1, shares, 1, 1], rtol=1e-6)


def test_assets_join_and_leave(stocks, panel, tmp_path):
    first = {"A": stocks["A"][:163], "B": stocks["B"][:163], "D": stocks["D"][143:163]}
    with collected_warnings() as messages:
        waiting = vb.update(panel, first)
    assert "D: It is new, and waits" in " ".join(messages)
    assert "C: It has no row after 2021-08-13. It is forecast from there" in " ".join(messages)
    waiting.save(tmp_path / "panel.nc")
    with collected_warnings() as messages:
        joined = vb.update(vb.load(tmp_path / "panel.nc"), {name: stocks[name][163:] for name in "ABD"})
    assert "D: It is new, and has joined" in " ".join(messages)
    assert "C: It has no row after 2021-08-13. It is not forecast" in " ".join(messages)
    assert len(joined["D"].data) == 32
    assert set(vb.track_record(joined, each=True).query("origin == origin.max()")["asset"]) == set("ABD")
    with collected_warnings():
        back = vb.update(joined, {"C": stocks["C"]}, refit=True)
    assert [back[name].nobs for name in "ACD"] == [175, 175, 32]


def test_returns_in_other_units_are_refused():
    series = vb.from_ohlcv(PRICES[:KNOWN])
    in_percent = vb.VMEM(series[["volatility", "volume"]], SPEC, returns=100 * series["return"]).fit("map")
    with pytest.raises(DataError, match="in percent"):
        vb.update(in_percent, PRICES[KNOWN:])


@pytest.mark.parametrize("columns", [{}, {"Adj Close": lambda prices: prices["Close"]}])
def test_a_split_that_is_both_given_and_restated_counts_once(columns):
    fit = modelled(PRICES[:KNOWN].assign(**columns))
    download = after_a_split(PRICES, 4)[155:].assign(**columns)
    updated = fit
    for _ in range(2):
        with pytest.warns(DataWarning) as caught:
            updated = vb.update(updated, download, splits={"2021-08-16": 4})
        assert any("does not jump on 2021-08-16" in str(one.message) for one in caught)
        assert_same_forecast(updated, appended(fit, PRICES), volume=4)


def test_a_given_split_counts_once_when_the_vendor_restates_it_later():
    raw = before_a_split(PRICES, KNOWN, 2)
    with collected_warnings():
        told = vb.update(modelled(raw[:KNOWN]), raw[155:163], splits={"2021-08-16": 2})
    with pytest.warns(DataWarning, match="does not jump on 2021-08-16"):
        restated = vb.update(told, PRICES[155:])
    assert_same_forecast(restated, appended(modelled(PRICES[:KNOWN]), PRICES))


def test_a_week_in_progress_does_not_count_twice():
    weekly = PRICES.set_axis(pd.date_range("2020-01-03", periods=len(PRICES), freq="W-FRI"))
    fit = vb.VMEM(vb.from_ohlcv(weekly[:-2])[["volatility"]], SPEC).fit("map")
    assert len(vb.update(fit, weekly[-4:]).data) == len(weekly)
    on_tuesday = vb.update(fit, weekly[-2:-1].shift(-3, "D"))
    with pytest.raises(DataError, match="2023-03-21 and 2023-03-24 are of one week"):
        vb.update(on_tuesday, weekly[-4:])


def test_a_split_that_is_mended_late_restates_only_the_forecasts_from_before_it():
    raw = before_a_split(PRICES, KNOWN, 4)
    result = modelled(raw[: KNOWN - 2])
    with collected_warnings():
        for end in range(KNOWN - 1, KNOWN + 4):
            result = vb.update(result, raw[end - 2 : end], random_seed=1)
        mended = vb.update(result, PRICES[: KNOWN + 4], random_seed=1)
    before, after = (
        vb.track_record(one, each=True).query("series == 'volume' and step == 1")["mean"].to_numpy()
        for one in (result, mended)
    )
    assert_allclose(after[:-1] / before, [4, 4, 1, 1, 1])


def test_earlier_rows_that_a_short_history_does_not_take_are_named():
    with pytest.warns(DataWarning, match="has 110 rows before 2021-06-07, where the model's 50 begin"):
        vb.update(modelled(PRICES[110:KNOWN]), PRICES)


def test_an_asset_from_another_exchange_joins_with_its_own_calendar():
    def listed(exchange, seed):
        sessions = exchange_calendars.get_calendar(exchange, start="2022-01-01").sessions
        days = sessions[sessions <= "2023-09-01"][-250:]
        return made_up_prices(250, seed=seed).set_axis(days.rename("Date"))

    tables = {name: vb.from_ohlcv(listed("XNYS", seed)[:-1]) for seed, name in enumerate("ABC")}
    panel = vb.Panel(tables, SPEC, calendar="XNYS").fit(progressbar=False)
    download = {name: listed("XNYS", seed) for seed, name in enumerate("ABCD")} | {"E": listed("BVMF", 9)}
    stray = download["D"][-1:].set_axis(pd.DatetimeIndex(["2023-07-04"], name="Date"))
    download["D"] = pd.concat([download["D"][-45:], 1.01 * stray]).sort_index()
    with collected_warnings() as messages:
        joined = vb.update(panel, download)
    assert "E: Its rows do not fit XNYS, so its calendar is guessed to be BVMF" in " ".join(messages)
    assert joined["D"].forecast(4, draws=2).mean.index.day.tolist() == [5, 6, 7, 8]
    assert joined["E"].forecast(4, draws=2).mean.index.day.tolist() == [4, 5, 6, 8]


@pytest.mark.parametrize("names", [["Realized Vol", "Volume"], [0, 1]])
def test_series_keep_the_names_that_the_user_gave_them(names, tmp_path):
    series = vb.from_ohlcv(PRICES)[["volatility", "volume"]].set_axis(names, axis=1)
    updated = vb.update(vb.VMEM(series[:KNOWN], SPEC).fit("map"), series[: KNOWN + 1])
    updated.save(tmp_path / "fit.nc")
    updated = vb.update(vb.load(tmp_path / "fit.nc"), series[KNOWN:])
    assert list(updated.data) == names
    assert_allclose(updated.data, series)
    assert set(vb.track_record(updated).index.unique("series")) == set(names)
