"""From bars and trades to days, bars and durations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import made_up_trades
from vmem_bayes.errors import DataError, DataWarning, SpecError

BARS = vb.datasets.simulated_bars(90, "30min")  # 2024-07-03 is a half day.
DAYS = BARS.index.normalize()


def flat_bars(time, volume, days=DAYS):
    close = BARS["close"].groupby(DAYS).last().loc[days.unique()]
    table = pd.DataFrame(dict.fromkeys(["open", "high", "low", "close"], close)).assign(volume=volume)
    return table.set_axis(table.index + pd.Timedelta(time))


def test_the_measures_are_those_of_their_formulas():
    daily = vb.daily_from_bars(BARS, calendar="XNYS", measures=["bipower", "downside", "upside"])
    for date in ("2024-07-03", "2024-08-01"):
        day = BARS.loc[date]
        r = np.diff(np.log([day["open"].iloc[0], *day["close"]]))
        bipower = np.pi / 2 * np.abs(r[1:] * r[:-1]).sum() * len(r) / (len(r) - 1)
        variances = [r @ r, bipower, (r[r < 0] ** 2).sum(), (r[r > 0] ** 2).sum()]
        assert_allclose(daily.loc[date][:5], [*100 * np.sqrt(252 * np.array(variances)), day["volume"].sum()])
    prices = BARS.groupby(DAYS).agg({"high": "max", "low": "min", "close": "last", "volume": "sum"})
    of_days = vb.from_ohlcv(prices)
    assert_allclose(daily[["volume", "return"]], of_days[["volume", "return"]])
    assert daily["volatility"].mean() == pytest.approx(of_days["volatility"].mean(), rel=0.1)


@pytest.mark.parametrize("form", ["as they are", "UTC", "ends", "no calendar"])
def test_thin_hours_are_left_out_and_the_auction_is_volume(form):
    whole_days = DAYS[DAYS != "2024-07-03"]
    extra = [flat_bars("8h", 100.0, DAYS[::40]), flat_bars("17h", 100.0, DAYS[::50])]
    bars = (
        pd.concat([BARS, *extra, flat_bars("16h", 9e6, whole_days)]).drop(BARS.index[[5, 100]]).sort_index()
    )
    if form == "UTC":
        bars = bars.tz_localize("America/New_York").tz_convert("UTC")
    options = {"calendar": None if form == "no calendar" else "XNYS"}
    if form == "ends":
        bars, options = bars.shift(30, "min"), options | {"stamped_at": "end"}
    daily = vb.daily_from_bars(bars, **options)
    inside = BARS["volume"].drop(BARS.index[[5, 100]])
    assert_allclose(
        daily["volume"], inside.groupby(inside.index.date).sum() + 9e6 * (daily.index != "2024-07-03")
    )
    assert "outside the hours" in " ".join(daily.attrs["notes"])
    hourly = vb.regular_bars(bars, "1h", **options)
    assert hourly["volume"].sum() == daily["volume"].sum()
    assert hourly["high"].iloc[0] == BARS["high"].iloc[:2].max()
    assert hourly.index[1] - hourly.index[0] == pd.Timedelta("1h")


def test_from_ohlcv_keeps_an_auction_bar_without_a_volatility():
    bars = pd.concat([BARS, flat_bars("16h", 9e6)]).sort_index()
    series = vb.from_ohlcv(bars)
    assert series["volume"].sum() == bars["volume"].sum()
    assert series["volatility"].isna().sum() == 90


def test_many_assets_a_split_and_an_unfinished_day():
    long = pd.concat({"A": BARS, "B": BARS[13:-2]}, names=["symbol"]).reset_index("symbol")
    with pytest.warns(DataWarning, match="B: Left out 2024-10-31"):
        daily = vb.daily_from_bars(long, calendar="XNYS")
    assert daily["symbol"].value_counts().to_dict() == {"A": 90, "B": 88}
    raw = BARS.copy()
    raw.loc[:"2024-08-30"] *= [2, 2, 2, 2, 0.5]
    with pytest.warns(DataWarning, match="If that is a split"):
        vb.daily_from_bars(raw)
    assert_allclose(vb.daily_from_bars(raw, splits={"2024-09-03": 2}), vb.daily_from_bars(BARS))
    with pytest.raises(DataError, match="from_ohlcv"):
        vb.daily_from_bars(BARS.groupby(DAYS).last())
    with pytest.raises(SpecError, match="Use a multiple"):
        vb.regular_bars(BARS, "45min")


def test_a_model_of_daily_measures_is_updated_from_one_day_of_bars():
    daily = vb.daily_from_bars(BARS[:-13], calendar="XNYS")
    fit = vb.VMEM(daily[["volatility", "volume"]], "C-T", returns=daily["return"], calendar="XNYS").fit("map")
    updated = vb.update(fit, BARS[-13:])
    whole = vb.daily_from_bars(BARS, calendar="XNYS")
    assert_allclose(updated.data, whole[["volatility", "volume"]])
    assert_allclose(updated.risk(1, draws=2).history, whole["return"])


def test_trades_become_bars_and_days_with_their_auction():
    trades = made_up_trades(3)
    close = trades.loc["2024-03-05", "price"].iloc[-1]
    stamps = pd.DatetimeIndex(["2024-03-05 16:00:07"] * 2 + ["2024-03-05 16:05:00"])
    with_auction = pd.concat([trades, pd.DataFrame({"price": close, "size": [9e4, 9e4, 100]}, stamps)])
    expected = trades["size"].groupby(trades.index.date).sum() + np.array([0, 9e4, 0])
    daily = vb.daily_from_trades(with_auction, neighbours=None, units="fraction")
    assert_allclose(daily["volume"], expected)
    bars = vb.bars_from_trades(with_auction, "30min", neighbours=None)
    assert_allclose(bars[["open", "high", "low", "close"]], trades["price"].resample("30min").ohlc().dropna())
    assert_allclose(vb.daily_from_bars(bars)[["volume", "return"]], daily[["volume", "return"]])
    assert_allclose(vb.daily_from_trades(trades, neighbours=None)["return"], 100 * daily["return"])
    with pytest.warns(DataWarning, match="closing auction of 1 day.*90,000"):
        vb.clean_trades(with_auction)


def test_durations_are_forecast_at_the_times_that_they_add_up_to():
    durations = vb.durations_from_trades(made_up_trades(3), neighbours=None)["duration"]
    assert durations.max() < 3600
    fit = vb.VMEM(durations[:-30], "C-I", seasonal="time_of_day", calendar="XNYS").fit("map")
    mean = fit.forecast(60, draws=2).mean["duration"]
    elapsed = (mean.index - durations.index[-31]).total_seconds()
    today = mean.index < "2024-03-07"
    assert_allclose(elapsed[today], mean.cumsum()[today], rtol=0.02)
    assert pd.Timestamp("2024-03-07 09:30") < mean.index[~today][0] < pd.Timestamp("2024-03-07 09:35")


def test_bars_that_a_download_cuts_short_are_left_out():
    whole = vb.regular_bars(BARS, "1h", calendar="XNYS")
    with pytest.warns(DataWarning, match="Left out 2024-10-28T10:30:00, 2024-10-31T12:30"):
        cut = vb.regular_bars(BARS["2024-10-28 11:00":"2024-10-31 12:30"], "1h", calendar="XNYS")
    pd.testing.assert_frame_equal(cut, whole["2024-10-28 11:30":"2024-10-31 11:30"])
    with pytest.warns(DataWarning, match="Left out 2024-10-28"):
        daily = vb.daily_from_bars(BARS["2024-10-28 10:00":], calendar="XNYS")
    assert len(daily) == 3


def test_bars_of_trades_that_a_download_cuts_short_are_left_out():
    trades = made_up_trades(2, 4000)
    whole = vb.bars_from_trades(trades, "30min", neighbours=None)
    with pytest.warns(DataWarning, match="Left out 2024-03-04T14:00:00, 2024-03-05T11:00"):
        cut = vb.bars_from_trades(trades["2024-03-04 14:20":"2024-03-05 11:05"], "30min", neighbours=None)
    pd.testing.assert_frame_equal(cut, whole["2024-03-04 14:30":"2024-03-05 10:30"])
    with pytest.raises(DataError, match="only part of 2024-03-04T14:00:00, and no whole bar"):
        vb.bars_from_trades(trades["2024-03-04 14:00":"2024-03-04 14:10"], "30min")


def test_a_day_that_lacks_most_of_its_bars_is_named():
    with pytest.warns(DataWarning, match="1 day.* under 50% of the usual bars: 2024-08-01"):
        vb.daily_from_bars(BARS.drop(BARS.loc["2024-08-01"].index[4:]), calendar="XNYS")


def across_a_change_of_clocks():
    """New York's clocks changed on 2024-03-10."""
    bars = vb.datasets.simulated_bars(200, "30min")[:"2024-04-05"]
    return bars, bars.tz_localize("America/New_York").tz_convert("UTC")


def test_stray_early_bars_do_not_hide_a_change_of_the_clocks():
    bars, in_utc = across_a_change_of_clocks()
    opens = in_utc[bars.index.strftime("%H:%M") == "09:30"]
    leads = np.random.default_rng(0).integers(1, 9, len(opens)) * pd.Timedelta("30min")
    strays = opens.set_axis(opens.index - leads).assign(volume=100.0)
    daily = vb.daily_from_bars(pd.concat([in_utc, strays]).sort_index())
    assert_allclose(daily["volume"], bars["volume"].groupby(bars.index.date).sum())


def test_an_update_across_an_unforeseen_change_of_the_clocks_warns():
    _, in_utc = across_a_change_of_clocks()
    fit = vb.VMEM(vb.daily_from_bars(in_utc[:"2024-03-08"])[["volume"]], "C-T").fit("map")
    with pytest.warns(DataWarning) as caught:
        vb.update(fit, in_utc["2024-03-07":"2024-03-12"])
    assert any("2024-03-11, 2024-03-12. If the clocks have changed" in str(one.message) for one in caught)


SUMS = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}


@pytest.mark.parametrize(
    "thin_hours", [[], ["16h"], ["8h", "9h", "16h"], np.arange(8, 40) * pd.Timedelta("30min")]
)
@pytest.mark.parametrize("length", ["30min", "1h"])
@pytest.mark.parametrize(("label", "side"), [("left", "start"), ("right", "end")])
def test_the_stamped_end_is_found_off_the_open_and_among_thin_hours(thin_hours, length, label, side):
    bars = pd.concat([BARS, *(flat_bars(time, 100.0) for time in thin_hours)])
    bars = bars[~bars.index.duplicated()].resample(length, label=label).agg(SUMS).dropna()
    daily = vb.daily_from_bars(bars, calendar="XNYS")
    assert f"stamped at their {side}" in daily.attrs["notes"][0]
    assert "UTC" not in daily.attrs["notes"][0]
    # An hour's bar may hold the thin half hour before the open.
    assert_allclose(daily["volume"], BARS["volume"].groupby(DAYS).sum(), atol=100)
    assert f"stamped at their {side}" in str(vb.VMEM(bars["volume"], "C-I", calendar="XNYS"))


def test_an_opening_auctions_bar_does_not_make_stamps_at_the_end_seem_to_be_at_the_start():
    minutes = [570, *range(600, 691, 30), *range(810, 901, 30)]  # Shanghai's.
    days = pd.bdate_range("2024-03-04", "2024-03-29")
    stamps = pd.DatetimeIndex([day + pd.Timedelta(minutes=minute) for day in days for minute in minutes])
    bars = BARS[: len(stamps)].set_axis(stamps).assign(volume=1000.0)
    assert "stamped at their end" in vb.regular_bars(bars, calendar="XSHG").attrs["notes"][0]


def test_a_lost_afternoon_is_named_but_no_half_day():
    cut = BARS.drop(BARS["2024-08-01 13:00":"2024-08-01 16:00"].index)
    with pytest.warns(DataWarning, match="1 day.* lack an hour of bars in a row.*: 2024-08-01"):
        vb.daily_from_bars(cut, calendar="XNYS")
    with pytest.warns(DataWarning, match="1 day.*: 2024-08-02"):
        vb.daily_from_bars(cut.drop(BARS["2024-08-02 11:00":"2024-08-02 11:30"].index))


def test_sessions_without_bars_are_named_and_the_remedy_works():
    cut = BARS.drop(BARS["2024-08-01":"2024-08-02"].index)
    with pytest.warns(DataWarning, match="no bars on 2 trading day.*: 2024-08-01, 2024-08-02.*spans them"):
        daily = vb.daily_from_bars(cut, calendar="XNYS")
    daily = daily.reindex(DAYS.unique())
    daily.loc["2024-08-05", "return"] = np.nan
    assert vb.VMEM(daily["volume"], "C-T", returns=daily["return"], calendar="XNYS").fit("map").nobs == 90


def test_a_contracts_last_day_is_whole_though_its_calendar_closes_later():
    stamps = pd.date_range("2024-09-08 18:00", "2024-09-26 16:30", freq="30min", tz="America/New_York")
    shifted = stamps + pd.Timedelta("6h")
    stamps = stamps[(shifted.day_of_week < 5) & (shifted.hour < 23)]
    daily = vb.daily_from_bars(BARS[: len(stamps)].set_axis(stamps), calendar="us_futures")
    assert_allclose(daily["volume"], BARS["volume"][: len(stamps)].to_numpy().reshape(-1, 46).sum(axis=1))


@pytest.mark.parametrize("side", ["start", "end"])
def test_the_hour_that_occurs_twice_keeps_both_its_bars(side):
    starts = pd.date_range("2024-10-28", "2024-11-06 23:30", freq="30min", tz="America/New_York")
    bars = BARS[: len(starts)].set_axis(starts)
    hourly = vb.regular_bars(bars.shift(30 * (side == "end"), "min"), "1h", stamped_at=side)
    assert hourly.index.equals(starts[::2])
    assert_allclose(hourly["volume"], bars["volume"].resample("1h").sum())


def test_an_opening_auction_is_volume_though_its_price_is_an_outlier():
    trades = made_up_trades(1)
    trades.iloc[0, trades.columns.get_indexer(["price", "size"])] = [1.01 * trades["price"].iloc[0], 5e5]
    with pytest.warns(DataWarning, match="opening or closing auction of 1 day.*500,000"):
        kept = vb.clean_trades(trades)["size"]
    assert vb.daily_from_trades(trades)["volume"].item() == kept.sum() + 5e5
    assert vb.bars_from_trades(trades, "30min")["volume"].iloc[0] == kept[:"2024-03-04 09:59"].sum() + 5e5


def test_a_lunch_break_is_not_taken_for_a_duration_in_silence():
    trades = made_up_trades(2)
    with pytest.warns(DataWarning, match=r"pauses from about 11:5\d.* to 13:0\d"):
        vb.durations_from_trades(trades[trades.index.hour != 12])


def test_hourly_bars_that_were_cut_to_the_session_are_still_stamped_at_their_start():
    bars = BARS.resample("1h").agg(SUMS).dropna().between_time("09:30", "15:59")
    assert "stamped at their start" in str(vb.VMEM(bars["volume"], "C-I", calendar="XNYS"))
    assert vb.regular_bars(bars, calendar="XNYS").index.equals(bars.index)


def test_a_day_without_its_opening_price_is_named():
    bars = BARS.assign(open=BARS["open"].mask(BARS.index == "2024-08-01 09:30"))
    with pytest.warns(DataWarning, match="open is missing at 2024-08-01.09:30"):
        vb.daily_from_bars(bars, calendar="XNYS")
