"""The model of a trading day, its schedules and their backtest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.checks import differences
from vmem_bayes.errors import DataError, DataWarning, SpecError
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.trading.schedules import quantities, tracking_targets

BARS = vb.datasets.simulated_bars(130, "30min")
VOLUME = BARS["volume"]
DAY = 13
SPEC = vb.ComponentSpec(copula="normal", marginals="lognormal")
OPTIONS = {"seasonal": "trading_day", "calendar": "XNYS"}


@pytest.fixture(scope="module")
def fit():
    return vb.VMEM(VOLUME[: -10 * DAY], SPEC, **OPTIONS).fit("map")


def test_the_mean_is_the_stated_recursion_with_the_days_mean():
    volume = VOLUME[-20 * DAY :]
    fit = vb.VMEM(volume, SPEC, seasonal="trading_day").fit("map")
    params = fit.params.squeeze()
    scale = fit.forecaster.history.scale[:, 0]
    logs = np.log(volume / scale)
    centred = logs - logs.mean()
    initial = float(params["initial"])
    averages = [
        centred.groupby(centred.index.date)
        .transform(lambda day: day.expanding().mean())
        .shift(fill_value=initial)
    ]
    for decay in params["decay"].to_numpy()[1:]:
        averages.append(centred.shift(fill_value=initial).ewm(alpha=1 - decay, adjust=False).mean())
    log_mu = (
        logs.mean()
        + float(params["omega"] + params["phi"] ** 2 / 2)
        + params["loading"].to_numpy() @ averages
    )
    assert_allclose(fit.conditional_mean["volume"], scale * np.exp(log_mu), rtol=1e-10)


def test_the_gradient_holds_with_gaps_a_calendar_and_two_series():
    series = pd.DataFrame({"volume": VOLUME, "range": np.log(BARS["high"] / BARS["low"])})[-15 * DAY :]
    series.iloc[[13, 20, 21], 0] = np.nan
    objective = Objective(vb.VMEM(series, SPEC, **OPTIONS).layout, False, {})
    u = np.random.default_rng(0).normal(0, 0.1, len(objective.entries))
    expected = differences(lambda point: objective.log_posterior(point)[0], u)
    assert_allclose(objective.log_posterior(u)[1], expected, rtol=1e-5, atol=1e-4)


def test_the_curve_follows_earlier_days_alone(fit):
    later = VOLUME[-10 * DAY :]
    heavier_closes = later.where(later.index.time != later.index[-1].time(), 2 * later)
    usual, changed = (fit.append(rows).components()["volume", "calendar"] for rows in (later, heavier_closes))
    ratios = (changed / usual)[-10 * DAY :].to_numpy()
    assert_allclose(ratios[:DAY], 1)
    assert ratios[-1] / ratios[-2] == pytest.approx(2 ** (0.7 * (1 - 0.5**0.9)))


def test_the_rest_of_the_day_and_its_total(fit, tmp_path):
    assert list(fit.rest_of_day(draws=2).mean.index) == list(VOLUME.index[-10 * DAY : -9 * DAY])
    morning = VOLUME[-10 * DAY : -10 * DAY + 4]
    fit.append(morning).save(tmp_path / "fit.nc")
    day = vb.load(tmp_path / "fit.nc").rest_of_day(draws=20_000, random_seed=0)
    assert list(day.mean.index) == list(VOLUME.index[-10 * DAY + 4 : -9 * DAY])
    assert day.mean.iloc[0, 0] == pytest.approx(fit.predict(VOLUME[-10 * DAY :]).mean.iloc[4, 0])
    assert_allclose(day.mean, day.draws.mean("sample"), rtol=0.015)
    total = day.total().loc["volume"]
    assert total.loc["day", "mean"] == pytest.approx(morning.sum() + day.mean["volume"].sum())
    assert day.shares()["volume"].sum() == pytest.approx(1)
    assert_allclose(day.shares(), day.mean / day.mean.sum(), rtol=0.03)
    assert len(day.plot_day().axes[0].patches) == len(morning) + 4
    with pytest.raises(DataError, match="bars_from_trades"):
        vb.VMEM(vb.datasets.load("ibm")["volume"][-99:], "C-I").fit("map").rest_of_day()


def test_a_schedule_is_planned_again_within_its_cap(fit):
    day = fit.append(VOLUME[-10 * DAY : -10 * DAY + 4]).rest_of_day(random_seed=0)
    fresh, behind, ahead = (day.schedule(-1e5, done=done) for done in (None, 0, -9e4))
    assert [table["cumulative"].iloc[-1] for table in (fresh, behind, ahead)] == pytest.approx([-1e5] * 3)
    assert behind["quantity"].iloc[0] < 3 * fresh["quantity"].iloc[0]
    assert ahead["quantity"].iloc[0] == 0
    capped = day.schedule(1e5, done=0, participation=0.08)
    assert capped["participation"].max() == pytest.approx(0.08)
    assert capped["quantity"].sum() == pytest.approx(1e5)
    with pytest.warns(DataWarning, match="left at the close"):
        assert_allclose(day.schedule(1e8, participation=0.05)["participation"], 0.05)
    with pytest.raises(SpecError, match="between 0 and the order"):
        day.schedule(100, done=200)


def test_the_arithmetic_of_a_schedule():
    assert_allclose(tracking_targets(np.array([[1.0, 1, 2]]), 4.0), [5 / 8, 6 / 8, 1])
    assert_allclose(quantities(np.array([2.0, 4, 10]), 0.0, np.array([5.0, 4, 3])), [3, 4, 3])


def test_a_half_day_ends_with_its_close():
    fit = vb.VMEM(VOLUME[:"2024-07-02"], SPEC, seasonal="time_of_day", calendar="XNYS").fit("map")
    mean = fit.rest_of_day(draws=2).mean["volume"]
    assert mean.index[-1] == pd.Timestamp("2024-07-03 12:30")
    usual = fit.data["volume"].groupby(fit.data.index.time).mean()
    assert mean.iloc[-1] / mean.iloc[-2] == pytest.approx(usual.iloc[-1] / usual.iloc[-2], rel=0.2)


def test_lines_do_not_cross_nights(fit):
    past = fit.forecast(20, draws=50).plot(history=30).axes[0].lines[0]
    assert np.isnan(past.get_ydata()).sum() == 2
    assert np.isnan(vb.plots.fitted(fit).axes[0].lines[0].get_ydata()).sum() == 119


def test_the_backtest_scores_as_stated_and_its_intervals_cover():
    model = {"model": vb.Candidate(SPEC, "map", **OPTIONS)}
    run = vb.backtest_volume(
        VOLUME[:-3],
        model,
        start="2024-07-05",
        prices=BARS["close"],
        refit_every=50,
        random_seed=0,
        progressbar=False,
    )
    assert run.scores["day"].max() == pd.Timestamp("2024-10-30")  # The last day is not over.
    summary = run.summary()
    assert summary.loc["model", "next bar"] < summary.loc["seasonal HAR", "next bar"] < 1
    assert abs(summary.loc["model", "covered"] - 0.9) < 3 * np.sqrt(0.09 / 83)

    days = VOLUME[-22 * DAY : -DAY].to_numpy().reshape(-1, DAY)
    curve, actual, prices = days[:-1].mean(axis=0), days[-1], BARS["close"].to_numpy()[-2 * DAY : -DAY]
    ratio = actual[2:].sum() / curve[2:].sum()
    scores = run.scores.query("model == 'rolling mean'").iloc[-1]
    assert scores["rest of day"] == pytest.approx(ratio - np.log(ratio) - 1)
    assert scores["schedule"] == pytest.approx(
        np.abs(curve.cumsum() / curve.sum() - actual.cumsum() / actual.sum()).mean()
    )
    miss = np.average(prices, weights=curve) / np.average(prices, weights=actual) - 1
    assert scores["tracking error"] == pytest.approx(1e4 * abs(miss))


def test_a_backtest_across_days_sees_no_later_bar():
    changed = VOLUME.copy()
    changed.iloc[-30] *= 100

    def forecasts(volume):
        options = {"horizons": 20, "refit_every": 99, "baselines": (), "draws": 2, "progressbar": False}
        run = vb.backtest(volume[-400:], {"C": vb.Candidate(SPEC, "map", **OPTIONS)}, start=360, **options)
        return run.scores.query("origin < @VOLUME.index[-30]")["forecast"]

    assert_allclose(forecasts(changed), forecasts(VOLUME), rtol=1e-12)


@pytest.mark.parametrize("length", ["5min", "1h"])
def test_new_bars_of_another_length_are_refused(fit, length):
    day = VOLUME.index[-10 * DAY].strftime("%Y-%m-%d")
    others = vb.datasets.simulated_bars(10, length).loc[day, ["volume"]]
    for take_in in (fit.append, lambda bars: vb.update(fit, bars)):
        with pytest.raises(DataError, match=f"from {day} 09:30.*earlier bars last 30.*regular_bars"):
            take_in(others)
    with_absent_bars = VOLUME[day].iloc[[0, 2, 4, 7, 9, 11]]
    with pytest.warns(DataWarning, match="skip bars that other days have: 2 from"):
        assert len(fit.append(with_absent_bars).data) == len(fit.data) + 6


def test_new_rows_that_skip_an_afternoon_and_a_morning_say_so(fit):
    today, tomorrow = VOLUME[-10 * DAY : -9 * DAY], VOLUME[-9 * DAY : -8 * DAY]
    with pytest.warns(DataWarning, match="skip bars that other days have: 8 from 2024-10-18.13:00"):
        fit.append(today[:7]).append(tomorrow[2:])
    assert len(fit.append(today.drop(today.index[4])).data) == len(fit.data) + DAY - 1


def test_bars_that_are_absent_today_count_as_missing(fit):
    today = VOLUME[-10 * DAY : -9 * DAY - 5]
    with pytest.warns(DataWarning, match="skip bars"):
        day = fit.append(today[2:]).rest_of_day(draws=100, random_seed=1)
    assert day.so_far.index.equals(today.index)
    with pytest.warns(DataWarning, match="'volume' is missing at 2024-10-18 09:30"):
        assert day.total().loc[("volume", "so far"), "mean"] == today[2:].sum()


def test_a_thin_stocks_day_is_too_high_until_its_idle_bars_are_given():
    rng = np.random.default_rng(0)
    trades = rng.random(len(BARS)) < 0.75
    trades[[0, -1]] = True
    thin = BARS.assign(volume=rng.gamma(9, 100, len(BARS)))[trades]
    with pytest.warns(DataWarning, match=r"2\d% of the volume are absent.*absent=.zero"):
        vb.VMEM(thin["volume"], SPEC, **OPTIONS).fit("map").rest_of_day(draws=100, random_seed=1)
    with pytest.warns(vb.errors.VMEMWarning):
        run = vb.backtest_volume(thin["volume"], {}, start="2024-10-18", progressbar=False)
    assert "a backtest is told which had" in run.warnings["message"].iloc[0]

    bars = vb.regular_bars(thin, calendar="XNYS", absent="zero")
    assert_allclose(bars["volume"], thin["volume"].reindex(BARS.index, fill_value=0.0))
    assert_allclose(bars["close"], thin["close"].reindex(BARS.index).ffill())
    spec = vb.ComponentSpec(marginals="zero_gamma")
    day = vb.VMEM(bars["volume"], spec, **OPTIONS).fit("map").rest_of_day(random_seed=1)
    # A bar's sd is 0.7 of its mean, and the curve rests on some 25 days of 13: three errors are 12%.
    assert day.mean["volume"].sum() == pytest.approx(0.75 * 900 * DAY, rel=0.12)


def test_the_track_record_scores_the_bar_that_was_forecast(fit):
    today = VOLUME[-10 * DAY : -9 * DAY].to_frame()
    result = vb.update(fit, today[:3], horizon=5, random_seed=1)
    result = vb.update(result, today[4:], horizon=5, random_seed=1)
    kept = vb.track_record(result, each=True)
    assert_allclose(kept["actual"], [np.nan, today["volume"].iloc[7], np.nan, np.nan])


@pytest.mark.parametrize("side", ["start", "end"])
def test_the_days_picture_puts_each_time_at_its_own_edge(side):
    volume = VOLUME[-20 * DAY :].shift(30 * (side == "end"), "min")
    day = vb.VMEM(volume, SPEC, **OPTIONS).fit("map").rest_of_day(draws=100, random_seed=1)
    assert day.plot_day().axes[1].xaxis.get_major_formatter()(1, None) == "10:00"
