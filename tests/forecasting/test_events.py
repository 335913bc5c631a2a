"""Events: which days they move, what is estimated, and what they do to forecasts and risk."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from vmem_bayes.errors import DataError, DataWarning, SpecError

DAYS = exchange_calendars.get_calendar("XNYS", start="2015-01-01", end="2024-12-31").sessions
SPEC = vb.ComponentSpec(2, copula="normal", marginals="lognormal")
ON_SERIES = np.log([2.0, 3.0])
ON_RETURNS = np.log(4.0)


def simulate(rows, rng, every=40, after_close=lambda row: True):
    """Series and returns whose day 0 has known effects, and the reports' dates, some of them ahead."""
    reports = np.arange(25, rows + 2 * every, every)
    is_day_zero = np.isin(np.arange(rows), [row + after_close(row) for row in reports])
    slow = np.cumsum(0.01 * rng.normal(size=rows))
    logs = slow[:, None] + 0.25 * rng.normal(size=(rows, 2)) + np.outer(is_day_zero, ON_SERIES)
    table = pd.DataFrame(np.exp(logs), DAYS[:rows], ["volatility", "volume"])
    table["return"] = 0.01 * np.exp(slow + ON_RETURNS * is_day_zero) * rng.normal(size=rows)
    return table, pd.DataFrame({"date": DAYS[reports], "event": "earnings"})


def fitted(table, events, **options):
    options = {"calendar": "XNYS"} | options
    return vb.VMEM(table.iloc[:, :2], SPEC, returns=table["return"], events=events, **options).fit("map")


@pytest.fixture(scope="module")
def stock():
    return simulate(1500, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(stock):
    return fitted(*stock)


def moved_days(result, **event):
    """The days among the next hundred that one more report moves."""
    later = result.with_events(pd.DataFrame({"event": "earnings", **event}, [0]))
    with vb.errors.collected_warnings():
        return later.forecast(100, draws=2).events.set_index("date").loc[str(event["date"])[:10], "day"]


def test_effects_are_found_in_percent(fit):
    effects = fit.event_effects(0.999).loc["earnings"]
    truth = {("volatility", "0"): 100, ("volume", "0"): 200, ("spread of returns", "0"): 300}
    for key, row in effects.iterrows():
        assert row["lower"] < truth.get(key, 0) < row["upper"]
    assert effects.loc[("volume", "0"), "upper"] < 270


def test_the_intervals_of_effects_cover():
    rng = np.random.default_rng(1)
    held = []
    for _ in range(12):
        table, events = simulate(500, rng, every=25)
        effects = fitted(table, events.assign(when="after"), calendar=None).event_effects().loc["earnings"]
        truth = pd.Series({("volatility", "0"): 100, ("volume", "0"): 200, ("spread of returns", "0"): 300})
        truth = truth.reindex(effects.index, fill_value=0)
        held += list(truth.between(effects["lower"], effects["upper"]))
    assert abs(np.mean(held) - 0.9) < 3 * np.sqrt(0.09 / len(held))


def test_a_future_date_moves_the_forecast_and_the_risk_of_the_next_day(fit):
    risk = fit.risk(10, random_seed=0)
    (day,) = risk.forecast.events.query("day > @risk.origin")["day"]
    assert day == DAYS[1506]
    mean = risk.forecast.mean["volume"]
    assert mean[day] / mean.median() == pytest.approx(3, rel=0.25)
    spreads = risk.draws.std("sample").to_numpy()
    assert spreads[6] / np.median(spreads) == pytest.approx(4, rel=0.4)
    for figure in (risk.plot(), risk.forecast.plot()):
        assert "earnings" in [text.get_text() for text in figure.axes[0].texts]


@pytest.mark.parametrize(
    ("event", "day"),
    [
        ({"date": "2021-01-12", "when": "BMO"}, "2021-01-12"),
        ({"date": "2021-01-12", "when": "time-after-hours"}, "2021-01-13"),
        ({"date": "2021-01-12", "when": "7:30"}, "2021-01-12"),
        ({"date": "2021-01-12", "when": "4:05 PM"}, "2021-01-13"),
        ({"date": "2021-01-12 15:59"}, "2021-01-12"),
        ({"date": "2021-01-12 20:30+00:00"}, "2021-01-12"),
        ({"date": "2021-01-13 01:30+00:00"}, "2021-01-13"),
        ({"date": "2021-01-15", "when": "after"}, "2021-01-19"),  # A weekend and a holiday follow.
        ({"date": "2021-01-16", "when": "after"}, "2021-01-19"),
        ({"date": "2021-01-18", "when": "before"}, "2021-01-19"),
        ({"date": "2020-12-24", "when": "14:00"}, "2020-12-28"),  # The market closed at 13:00.
    ],
)
def test_a_stated_time_decides_the_day(fit, event, day):
    assert moved_days(fit, **event) == pd.Timestamp(day)


def test_timing_is_learnt_from_earlier_reports_alone():
    table, events = simulate(900, np.random.default_rng(2), after_close=lambda row: row < 500)
    early = fitted(table[:400], events)
    seen = early.append(table[400:], returns=table["return"]).forecast(1, draws=2).events
    after = seen.set_index("date")["p_after_close"]
    assert after[DAYS[505]] > 0.9  # The first before the open, which nothing foretold.
    assert (after[DAYS[585] :] < 0.1).all()


def test_a_backtest_sees_no_later_report():
    table, events = simulate(420, np.random.default_rng(3), every=12)
    changed = table.copy()
    changed.loc[changed.index.isin(events["date"]) & (np.arange(420) >= 380), "volume"] *= 1000

    def forecasts(table):
        model = {"C": vb.Candidate(SPEC, "map", calendar="XNYS", events=events)}
        options = {"horizons": 35, "refit_every": 99, "baselines": (), "draws": 2, "progressbar": False}
        run = vb.backtest(table.iloc[:, :2], model, start=370, **options)
        return run.scores.query("origin < @DAYS[380]")["forecast"]

    assert_allclose(forecasts(changed), forecasts(table), rtol=1e-12)


def test_dates_are_added_moved_and_saved_without_a_refit(fit, stock, tmp_path):
    moved = fit.with_events(pd.DataFrame({"date": [DAYS[1508]], "event": "earnings"}))
    assert list(moved.events["date"][-3:]) == list(DAYS[[1465, 1508, 1545]])
    with pytest.warns(DataWarning, match=f"'earnings' is dropped on '?{DAYS[1545].date()}"):
        assert list(moved.with_events(stock[1][:-1]).events["date"]) == list(stock[1]["date"][:-1])
    pd.testing.assert_series_equal(moved.estimates, fit.estimates)
    moved.save(tmp_path / "fit.nc")
    again = vb.load(tmp_path / "fit.nc").forecast(12, draws=2).mean
    assert again["volume"].idxmax() == DAYS[1509]
    pd.testing.assert_frame_equal(again, moved.forecast(12, draws=2).mean)


def test_a_name_that_is_spelt_in_several_ways_is_one_event(fit):
    later = fit.with_events(pd.DataFrame({"date": DAYS[[1508, 1570]], "event": ["EARNINGS ", "Earnings."]}))
    assert set(later.events["event"]) == {"earnings"}
    assert list(later.events["date"][-3:]) == list(DAYS[[1508, 1545, 1570]])


def test_missing_and_unknown_events_are_named(fit, stock):
    with pytest.warns(DataWarning, match="is dropped"):
        without_the_next = fit.with_events(stock[1][:-2])
    with pytest.warns(DataWarning, match="next 'earnings' seems to be missing.*2020-10-27"):
        without_the_next.forecast(10, draws=2)
    with pytest.warns(DataWarning, match="without any 'trial'"):
        fit.with_events(pd.DataFrame({"date": [DAYS[1502]], "event": "trial"})).forecast(3, draws=2)


def test_a_stock_with_no_report_gets_the_panels_effects():
    """All report on the same days, so the market jumps with them."""
    rng = np.random.default_rng(4)
    made = {name: simulate(500, rng) for name in "ABCDEF"}
    tables = {name: table for name, (table, _) in made.items()}
    tables["F"] = tables["F"][-32:]
    events = pd.concat(dates.assign(symbol=name.lower(), when="after") for name, (_, dates) in made.items())
    events = pd.concat([events, pd.DataFrame({"date": [DAYS[9]], "event": "earnings", "symbol": "TYPO"})])
    with pytest.warns(DataWarning, match="'TYPO' match no asset"):
        panel = vb.Panel(tables, SPEC, calendar="XNYS", events=events)
    result = panel.fit(progressbar=False)
    young = result.event_effects().loc["F"].loc["earnings"]["effect"]
    assert young["volume", "0"] == pytest.approx(200, abs=50)
    assert young["spread of returns", "0"] == pytest.approx(300, abs=130)
    assert len(result.events) == len(events) - 1
    assert result.risk(7, random_seed=0).volatility.diff().idxmax() == DAYS[506]


def test_a_file_of_events_keeps_its_rows(tmp_path, stock):
    file = tmp_path / "events.csv"
    file.write_text(
        "Date,Ticker,Event,EPS\n2015-03-02,aa,earnings,1.2\n2015-03-02,,FOMC,\n2015-03-02,B,earnings,\n"
    )
    assert list(vb.read_table(file)["event"]) == ["earnings", "FOMC", "earnings"]
    assert "events 'FOMC', 'earnings'" in repr(
        vb.VMEM(stock[0]["volume"], "C-T", events=vb.read_table(file, symbol="AA"))
    )
    with pytest.raises(DataError, match="of 'AA', 'B', and this is one asset"):
        vb.VMEM(stock[0]["volume"], "C-T", events=vb.read_table(file))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("events.csv", "read_table"),
        ({"day": ["2015-03-02"], "event": ["a"]}, "columns 'date' and 'event'"),
        ({"date": ["2015-03-02"], "event": [None]}, "2015-03-02 has no name"),
        ({"date": [None, "2015-03-02"], "event": ["a", "b"]}, "'a' has no date"),
        ({"date": ["2015-03-02"], "event": ["a"], "when": ["lunch"]}, "2015-03-02 has 'lunch'"),
        ({"date": ["2015-03-02"] * 2, "event": ["a"] * 2, "when": ["amc", "bmo"]}, "two times"),
    ],
)
def test_a_bad_table_is_refused(events, message, stock):
    with pytest.raises(DataError, match=message):
        vb.VMEM(stock[0]["volume"], "C-T", events=events if isinstance(events, str) else pd.DataFrame(events))


def test_events_need_the_component_model_and_days(stock):
    table, events = stock
    with pytest.raises(SpecError, match="component model"):
        vb.VMEM(table["volume"], "D-I", events=events)
    with pytest.raises(DataError, match="dated rows of a day or less"):
        vb.VMEM(table["volume"].resample("W").sum(), "C-I", events=events)


@pytest.mark.parametrize(
    ("news", "gone"),
    [([1465], []), ([1466], [1465]), ([2], []), ([2, 1585], []), ([1505, 1545], []), ([1485, 1505], [1465])],
)
def test_news_removes_no_date_but_the_one_that_it_moves(fit, news, gone):
    with vb.errors.collected_warnings() as messages:
        later = fit.with_events(pd.DataFrame({"date": DAYS[news], "event": "earnings"}))
    assert len(messages) == len(gone)  # A date that has passed does not go in silence.
    assert set(later.events["date"]) == set(fit.events["date"]) - set(DAYS[gone]) | set(DAYS[news])


def test_a_report_that_is_listed_twice_counts_once_and_is_named(fit):
    once = pd.DataFrame({"date": [DAYS[1505]], "event": "earnings", "when": "after"})
    twice = pd.concat([once, once.assign(date=DAYS[1506], when="before")])
    with pytest.warns(DataWarning, match=f"listed for {DAYS[1505].date()} and for {DAYS[1506].date()}"):
        risk = fit.with_events(twice).risk(10, random_seed=1)
    expected = fit.with_events(once).risk(10, random_seed=1)
    assert_allclose(risk.value_at_risk(), expected.value_at_risk())
    assert_allclose(risk.forecast.mean, expected.forecast.mean)


@pytest.mark.parametrize(
    ("time", "when", "day"), [("20:05", "AMC", 1506), ("0:00", "AMC", 1506), ("19:30", "BMO", 1505)]
)
def test_a_word_for_the_time_is_of_the_markets_date_not_the_stamps(fit, time, when, day):
    stamp = pd.Timestamp(f"{DAYS[1505].date()} {time}", tz="America/New_York").tz_convert("UTC")
    later = fit.with_events(pd.DataFrame({"date": [stamp], "event": "earnings", "when": when}))
    assert later.forecast(10, draws=2).mean["volume"].idxmax() == DAYS[day]
    assert later.with_events(later.events) is later


def test_a_whole_table_drops_a_wrong_date_just_before_its_first(fit, stock):
    with_both = fitted(stock[0][:200], pd.concat([stock[1], stock[1][:1].assign(date=DAYS[22])]))
    with pytest.warns(DataWarning, match=f"dropped on '{DAYS[22].date()}'"):
        assert with_both.with_events(stock[1]).events.equals(fit.events)
