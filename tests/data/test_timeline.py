"""Every stamp belongs to the right trading day, in any zone and any market."""

import re
from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vmem_bayes as vb
from tests.helpers import saved
from tests.helpers.processes import PACKAGE
from vmem_bayes.data.time.exchanges import guess_calendar, guess_calendars
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.errors import DataError, DataWarning, PanelWarning, SpecError, collected_warnings

# Ordinary hours, overnight hours, two with a lunch break, Sunday to Thursday, and the southern summer time.
MARKETS = ["XNYS", "CMES", "XHKG", "XTKS", "XTAE", "XASX"]
FORMS = {
    "local": lambda stamps, zone: stamps.tz_convert(zone).tz_localize(None),
    "zoned": lambda stamps, zone: stamps.tz_convert(zone),
    "UTC": lambda stamps, zone: stamps,
    "elsewhere": lambda stamps, zone: stamps.tz_convert("Europe/London"),
}
CONSTANT = vb.Spec((), (), ())
QUIET = {"progressbar": False}


@cache
def bars(market, minutes=30):
    """The start and the end of each, in UTC, by the library's own reckoning."""
    calendar = exchange_calendars.get_calendar(market, start="2023-01-01", end="2024-01-31")
    return calendar.trading_index("2023-02-01", "2023-12-29", f"{minutes}min", force=True), str(calendar.tz)


def with_a_pattern(starts, zone):
    clock = starts.tz_convert(zone)
    pattern = np.exp(np.cos(clock.hour + clock.minute / 60) / 2 + clock.day_of_week / 10)
    return pattern.to_numpy() * np.random.default_rng(0).gamma(20, 1 / 20, len(starts))


@settings(max_examples=60)
@given(
    st.sampled_from(MARKETS),
    st.sampled_from([30, 60]),
    st.sampled_from(list(FORMS)),
    st.sampled_from(["left", "right"]),
    st.floats(0.3, 0.9),
    st.integers(1, 200),
)
def test_with_a_calendar_the_next_stamps_are_the_exchanges(market, minutes, form, side, share, steps):
    intervals, zone = bars(market, minutes)
    stamps = FORMS[form](getattr(intervals, side), zone)
    known = int(share * len(stamps))
    timeline = infer_timeline(stamps[:known], market)
    expected = stamps[known : known + steps]
    assert list(timeline.following(stamps[:known], len(expected))) == list(expected)
    reference = infer_timeline(intervals.left[:known], market)
    assert timeline.days(stamps).equals(reference.days(intervals.left))
    np.testing.assert_array_equal(timeline.times(stamps), reference.times(intervals.left))


@settings(max_examples=16)
@given(
    st.sampled_from(MARKETS), st.booleans(), st.sampled_from(list(FORMS)), st.sampled_from(["left", "right"])
)
def test_the_same_rows_give_the_same_forecast(market, has_calendar, form, side):
    """The sample spans the changes of the clocks in March and April, and no holiday follows it soon."""
    intervals, zone = bars(market)
    known = int((intervals.left < "2023-05-09").sum())
    values = with_a_pattern(intervals.left, zone)[:known]

    def forecasts(stamps):
        calendar = market if has_calendar else None
        model = vb.VMEM(pd.Series(values, stamps[:known]), "C-I", seasonal="time_of_day", calendar=calendar)
        fit = model.fit("map", cov=None)
        return [fit.forecast(steps, draws=2).mean.iloc[:, 0] for steps in (1, 60)]

    stamps = FORMS[form](getattr(intervals, side), zone)
    one, many = forecasts(stamps)
    assert list(many.index) == list(stamps[known : known + 60])
    assert one.iloc[0] == pytest.approx(many.iloc[0], rel=1e-12)
    np.testing.assert_allclose(many, forecasts(intervals.left.tz_convert(zone))[1], rtol=1e-5)


def test_stamps_in_utc_without_a_zone_are_recognised_and_can_be_overruled():
    intervals, zone = bars("XNYS")
    volume = pd.Series(with_a_pattern(intervals.left, zone), intervals.left.tz_localize(None))[:900]
    model = vb.VMEM(volume, CONSTANT, seasonal="time_of_day", calendar="XNYS")
    assert repr(model).splitlines()[1] == (
        "The rows are 30-minute bars from 09:30 to 16:00, stamped at their start (stamped_at=), on the "
        "clock of America/New_York, with the stamps taken as UTC (time_zone=), in the sessions of XNYS "
        "(calendar=)."
    )
    in_tokyo = volume.shift(freq="9h")
    told = vb.VMEM(in_tokyo, CONSTANT, seasonal="time_of_day", calendar="XNYS", time_zone="Asia/Tokyo")
    np.testing.assert_allclose(told.fit().forecast(20).mean, model.fit().forecast(20).mean)
    assert "at their end" in repr(vb.VMEM(volume, calendar="XNYS", stamped_at="end"))
    with pytest.warns(DataWarning, match="Few rows lie within the hours.*time_zone="):
        vb.VMEM(in_tokyo[:200], calendar="XNYS")
    with pytest.raises(SpecError, match="Unknown time zone 'New York'"):
        vb.VMEM(volume, time_zone="New York")


@pytest.mark.parametrize("calendar", [None, "24/5"])
def test_currencies_resume_on_sunday_evening(calendar):
    clock = pd.date_range("2024-02-04", "2024-04-30", freq="h", tz="America/New_York")
    day, hour = clock.day_of_week, clock.hour
    stamps = clock[(day < 4) | ((day == 4) & (hour < 17)) | ((day == 6) & (hour >= 17))].tz_convert("UTC")
    past = stamps[stamps < "2024-04-20"]
    timeline = infer_timeline(past, calendar)
    assert list(timeline.following(past, 130)) == list(stamps[len(past) :][:130])
    assert timeline.weekdays == (0, 1, 2, 3, 4)


def test_a_coin_has_both_of_the_hours_that_the_clocks_repeat():
    stamps = pd.date_range("2024-10-01", "2024-11-05", freq="h", tz="America/New_York")
    for calendar in (None, "24/7"):
        assert list(infer_timeline(stamps[:-99], calendar).following(stamps[:-99], 99)) == list(stamps[-99:])


@pytest.mark.parametrize("has_calendar", [True, False])
@pytest.mark.parametrize(
    ("market", "time"), [("XETR", "0h"), ("XTKS", "0h"), ("XASX", "10h"), ("XNYS", "20h"), ("XSAU", "15h")]
)
def test_days_saved_in_utc_keep_their_dates(market, time, has_calendar):
    calendar = exchange_calendars.get_calendar(market, start="2022-01-01", end="2023-12-31")
    days = calendar.sessions[calendar.sessions < "2023-11-18"]
    stamps = (days + pd.Timedelta(time)).tz_localize(calendar.tz).tz_convert("UTC")
    timeline = infer_timeline(stamps[:-6], market if has_calendar else None)
    assert list(timeline.days(stamps)) == list(days)
    assert list(timeline.following(stamps[:-6], 6)) == list(stamps[-6:])
    assert guess_calendar(stamps).name == market


@pytest.mark.parametrize(
    ("shift", "cause"), [("4h", "moved by -4 hours.*another time zone"), ("30min", "stamped at their start")]
)
def test_times_outside_the_hours_are_refused_with_their_likely_cause(shift, cause):
    intervals, zone = bars("XNYS")
    volume = pd.Series(with_a_pattern(intervals.left, zone), FORMS["local"](intervals.left, zone))
    fit = vb.VMEM(volume[:260], CONSTANT, seasonal="time_of_day").fit()
    wrong = volume[260:273].shift(freq=shift)
    for use in (lambda: fit.forecast(13, dates=wrong.index), lambda: fit.append(wrong)):
        with pytest.raises(DataError, match=f"outside the sample's hours, 09:30 to 16:00.*{cause}"):
            use()


@pytest.fixture(scope="module")
def ibm():
    return vb.datasets.load("ibm")["2011":]


def test_skipped_days_are_named_and_are_gaps(ibm):
    series = ibm[["volatility", "volume"]]
    fit = vb.VMEM(series[:"2012-11-20"], "C-T", returns=ibm["return"], calendar="XNYS").fit("map")
    new = {"new_data": series["2012-11-26":"2012-11-28"], "returns": ibm["return"]}
    with pytest.warns(
        DataWarning, match="skip 2 trading day.*: 2012-11-21, 2012-11-23. They are taken as missing"
    ):
        found, predicted = fit.append(**new), fit.predict(**new)
    explicit = ibm["2012-11-21":"2012-11-28"].copy()
    explicit[:2] = np.nan
    expected = fit.append(explicit[series.columns], returns=explicit["return"])
    pd.testing.assert_frame_equal(found.forecast(3).mean, expected.forecast(3).mean)
    pd.testing.assert_frame_equal(predicted.mean, expected.conditional_mean[-3:], check_freq=False)
    assert predicted.interval().index.equals(predicted.mean.index)


def test_without_a_calendar_only_a_stretch_too_long_for_a_holiday_is_named(ibm):
    fit = vb.VMEM(ibm["volume"][:"2012-10-26"], CONSTANT).fit()
    fit.append(ibm["volume"]["2012-10-31":])
    with pytest.warns(
        DataWarning, match="2012-10-29.*to 2012-11-30. This model takes the rows as consecutive"
    ):
        assert fit.append(ibm["volume"]["2012-12":]).data.notna().all(axis=None)


def test_a_skipped_day_of_bars_has_all_its_bars_missing():
    intervals, zone = bars("XNYS")
    volume = pd.Series(with_a_pattern(intervals.left, zone), intervals.left)
    fit = vb.VMEM(volume[:260], "C-I", seasonal="time_of_day", calendar="XNYS").fit("map")
    with pytest.warns(DataWarning, match="skip 1 trading day"):
        data = fit.append(volume[273:280]).data.iloc[:, 0]
    assert list(data.index[data.isna()]) == list(volume.index[260:273])


@pytest.mark.parametrize(("eve", "ordinary"), [("2001-09-10", "2001-09-24"), ("2012-10-26", "2012-10-12")])
def test_an_unscheduled_closure_is_no_holiday_on_the_day_before(eve, ordinary):
    fit = vb.VMEM(vb.datasets.load("ibm")["volume"][:"2001-09-07"], "C-I", calendar="XNYS").fit("map")
    on_the_eve, usual = (fit.forecast(1, dates=[day]).mean.iloc[0, 0] for day in (eve, ordinary))
    assert on_the_eve == pytest.approx(usual)


def test_a_typhoon_is_unscheduled_and_a_lunar_holiday_is_not():
    calendar = infer_timeline(pd.bdate_range("2020-01-01", periods=5), "XHKG").calendar
    days = pd.to_datetime(["2020-10-13", "2020-10-02", "2020-01-27"])
    assert calendar.is_closed(days).all()
    assert calendar.on(days, calendar.unscheduled, False).tolist() == [True, False, False]


def test_a_market_is_recognised_past_its_calendars_last_year():
    end = exchange_calendars.get_calendar("XSHG").bound_max()
    known = exchange_calendars.get_calendar("XSHG", start=end - pd.DateOffset(years=2), end=end).sessions
    assert (
        guess_calendar(known.append(pd.bdate_range(end + pd.Timedelta(days=4), periods=300))).name == "XSHG"
    )


def test_each_asset_gets_its_own_calendar(ibm):
    london = exchange_calendars.get_calendar("XLON", start="2011-01-01", end="2013-03-01").sessions
    thin = ibm.index[np.random.default_rng(0).random(len(ibm)) < 0.6]
    indexes = {"thin": thin, "london": london, "ibm": ibm.index, "coin": pd.date_range("2012", periods=99)}
    assert [guess.name for guess in guess_calendars(indexes).values()] == ["XNYS", "XLON", "XNYS", "24/7"]


def test_a_panel_pairs_days_that_are_stamped_in_different_zones(tmp_path):
    plain = {name: vb.datasets.load(name)["2012-01":"2012-10-19"] for name in ("ibm", "msft")}
    zones = {"ibm": "America/New_York", "msft": "Europe/Berlin"}
    stamped = {name: table.tz_localize(zones[name]).tz_convert("UTC") for name, table in plain.items()}

    def forecast(tables):
        early = {name: table[:-3] for name, table in tables.items()}
        vb.Panel(early, calendar="24/5", pool=False).fit(**QUIET).save(tmp_path / "panel.nc")
        with pytest.warns(PanelWarning, match="skip 1 trading day"):
            return (
                vb.load(tmp_path / "panel.nc")
                .append({n: table[-2:] for n, table in tables.items()})
                .forecast(2)
            )

    found = forecast(stamped)
    np.testing.assert_allclose(found["mean"], forecast(plain)["mean"])
    assert found.query("asset == 'msft'")["date"].iloc[0] == pd.Timestamp("2012-10-22", tz="Europe/Berlin")


def test_a_backtest_does_not_depend_on_the_stamps():
    intervals, zone = bars("CMES", 60)
    values = with_a_pattern(intervals.left, zone)[:1000]
    candidate = vb.Candidate("C-I", "map", seasonal="time_of_day", calendar={"future": "CMES"})

    def scores(stamps):
        data = {"future": pd.Series(values, stamps[:1000])}
        options = {"start": "2023-03-28", "refit_every": 200, "baselines": ["log-VHAR"], "draws": 2}
        return vb.backtest(data, {"C": candidate}, **options, **QUIET).scores["forecast"]

    np.testing.assert_allclose(
        scores(intervals.right), scores(FORMS["local"](intervals.left, zone)), rtol=1e-5
    )


def test_a_saved_result_keeps_its_timeline(tmp_path):
    intervals, zone = bars("XHKG", 60)
    volume = pd.Series(with_a_pattern(intervals.left, zone), intervals.right)[:300]
    fit = vb.VMEM(volume, "C-I", seasonal="time_of_day", calendar="XHKG").fit("map")
    fit.save(tmp_path / "fit.nc")
    loaded = vb.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.forecast(30).mean, fit.forecast(30).mean)


@pytest.mark.parametrize("name", ["local", "utc"])
def test_bars_of_format_2_forecast_as_before_and_say_if_that_was_wrong(name, tmp_path):
    folder = saved.FIXTURES / "format2" / "bars"
    expected = pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True)
    with collected_warnings() as messages:
        vb.load(folder / f"{name}.nc").save(tmp_path / "again.nc")
        loaded = vb.load(tmp_path / "again.nc")
    assert sum("refit()" in message for message in messages) == (2 if name == "utc" else 0)
    found = loaded.forecast(len(expected)).mean
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    loaded.refit().save(tmp_path / "again.nc")
    assert vb.load(tmp_path / "again.nc").forecast(13).mean.iloc[:, 0].argmax() == 0


def test_no_other_module_converts_zones_or_cuts_at_midnight():
    arithmetic = re.compile(
        r"\.(tz_convert|tz_localize|astimezone)|\.normalize\(\)|is_normalized|(M8|64)\[D\]"
    )
    others = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "time"]
    assert [path.name for path in others if arithmetic.search(path.read_text())] == []


def test_a_zone_that_can_change_nothing_is_said():
    clock = pd.date_range("2024-02-26", "2024-03-02", freq="30min", tz="America/New_York")
    stamps = clock[clock.indexer_between_time("09:30", "15:30")]
    volume = pd.Series(np.random.default_rng(0).gamma(9, size=len(stamps)), stamps)
    with pytest.warns(DataWarning, match="changes nothing"):
        vb.VMEM(volume, "C-I", calendar="XNYS", time_zone="Asia/Tokyo")
