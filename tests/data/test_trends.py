"""Trends and seasonal factors."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import vmem_bayes as vb
from tests.benchmarks.common import jnj_2007, table
from tests.helpers import simulation
from vmem_bayes.data.scaling.trends import fit_trend
from vmem_bayes.errors import DataError

CONSTANT = vb.Spec((), (), ())


def dense_spline(y):
    """Wood's construction with a full eigendecomposition, and GCV from the hat matrix."""
    t = np.linspace(0, 1, len(y))
    values, vectors = np.linalg.eigh(np.abs(t[:, None] - t) ** 3)
    top = np.argsort(-np.abs(values))[:10]
    values, vectors, line = values[top], vectors[:, top], np.column_stack([t**0, t])
    null = np.linalg.svd(line.T @ vectors)[2][2:].T
    basis, penalty = np.hstack([vectors * values @ null, line]), np.pad(null.T * values @ null, (0, 2))

    def hat(log_weight):
        return basis @ np.linalg.solve(basis.T @ basis + np.exp(log_weight) * penalty, basis.T)

    def gcv(log_weight):
        return np.sum((y - hat(log_weight) @ y) ** 2) / (len(y) - np.trace(hat(log_weight))) ** 2

    best = min(range(-15, 10), key=gcv)
    return hat(optimize.minimize_scalar(gcv, bounds=(best - 1, best + 1), options={"xatol": 1e-7}).x) @ y


def test_the_spline_matches_a_dense_computation():
    y = np.sin(np.linspace(0, 6, 300)) + np.random.default_rng(0).normal(size=300)
    found = fit_trend(pd.DataFrame(np.exp(y)), "spline")[:, 0]
    np.testing.assert_allclose(np.log(found), dense_spline(y), atol=1e-5)


def test_the_spline_matches_mgcv(validation_data):
    series = jnj_2007()[0][:1656]
    expected = table("jnj_2007_2013_detrended")[[f"trend_{name}" for name in series]]
    np.testing.assert_allclose(fit_trend(series, "spline"), expected, rtol=1e-3)


def test_the_spline_recovers_a_long_trend_through_zeros():
    """With more rows than knots. Ten parameters on 16,000 positive rows leave 0.3 √(10/16000) of error."""
    rng, truth = np.random.default_rng(0), np.sin(np.linspace(0, 5, 20_000))
    x = np.exp(truth + 0.3 * rng.normal(size=20_000)) * (rng.random(20_000) > 0.2)
    error = np.log(fit_trend(pd.DataFrame(x), "spline")[:, 0]) - truth
    assert np.sqrt(np.mean(error**2)) < 2 * 0.3 * np.sqrt(10 / 16_000)


@pytest.mark.parametrize(("centered", "expected"), [(True, [2, 4, 8, 16, 16]), (False, [1, 2, 4, 8, 16])])
def test_moving_averages_are_geometric_and_skip_zeros(centered, expected):
    found = fit_trend(pd.DataFrame([1.0, 4, 16, 0, 16]), vb.MovingAverage(3, centered))
    np.testing.assert_allclose(found[:, 0], expected)


@pytest.mark.parametrize("trend", ["spline", "moving_average", vb.MovingAverage(50, centered=False)])
def test_a_trend_is_a_change_of_variables(drawn, trend):
    series, returns = drawn
    smooth, spec = fit_trend(series, trend), vb.Spec(**simulation.ONE_LAG)
    whole = vb.VMEM(series, spec, returns=returns, trend=trend).fit()
    bare = vb.VMEM(series / smooth, spec, returns=returns).fit()
    pd.testing.assert_frame_equal(whole.summary(), bare.summary(), rtol=1e-4)
    assert whole.loglik == pytest.approx(bare.loglik - np.log(smooth).sum())
    np.testing.assert_allclose(whole.conditional_mean, bare.conditional_mean * smooth, rtol=1e-6)
    np.testing.assert_allclose(whole.forecast(5).mean, bare.forecast(5).mean * smooth[-1], rtol=1e-6)


def minutes(days, first="2020-03-02"):
    stamps = [
        day + pd.timedelta_range("09:30:00", periods=390, freq="min")
        for day in pd.bdate_range(first, periods=days)
    ]
    return stamps[0].append(stamps[1:]).tz_localize("America/New_York")


def test_the_time_of_day_is_divided_out_and_put_back():
    """Across a change of the clocks. Each bin averages 300 rows of relative variance 1/9."""
    index, shape = minutes(60), 1 + 2 * np.linspace(-1, 1, 390) ** 2
    x = pd.Series(np.tile(shape, 60) * np.random.default_rng(0).gamma(9, 1 / 9, len(index)), index)
    fit = vb.VMEM(x, CONSTANT, seasonal="time_of_day").fit()
    forecast = fit.forecast(390, dates=minutes(1, "2020-06-01"), draws=200, random_seed=0)
    np.testing.assert_allclose(forecast.mean["x1"], shape, rtol=4 / np.sqrt(9 * 300))
    assert fit.params["phi"].item() == pytest.approx(9, abs=4 * fit.std_errors["phi"].item())
    assert (forecast.draws.mean("sample") / forecast.mean).mean() == pytest.approx(
        1, abs=4 / np.sqrt(9 * 78_000)
    )
    next_day = index[-1].date() + pd.offsets.BDay()
    assert list(fit.forecast(5).mean.index) == list(minutes(1, next_day)[:5])


def test_weekday_factors_are_the_weekday_means(drawn):
    series = drawn[0]["x1"]
    fit = vb.VMEM(series, CONSTANT, seasonal="weekday").fit()
    found = fit.forecast(5, dates=pd.bdate_range("2010-01-04", periods=5)).mean["x1"]
    np.testing.assert_allclose(found, series.groupby(series.index.day_of_week).mean())
    with pytest.raises(DataError, match="2010-01-09 is a Saturday"):
        fit.forecast(1, dates=["2010-01-09"])


def bars(days, shape, rng):
    """Quarter-hour volumes whose level changes from day to day."""
    index = minutes(days)[::15]
    levels = np.repeat(rng.gamma(10, 1 / 10, days), len(shape))
    return pd.Series(np.tile(shape, days) * levels * rng.gamma(9, 1 / 9, len(index)), index)


def factors(x):
    mean = vb.VMEM(x, CONSTANT, seasonal="time_of_day").fit().conditional_mean["x1"].to_numpy()[:26]
    return mean / mean.mean()


def test_a_closing_bar_keeps_its_own_factor():
    shape = np.append(np.linspace(1.5, 0.8, 25), 4.0)
    found = factors(bars(100, shape, np.random.default_rng(0)))
    np.testing.assert_allclose(found, shape / shape.mean(), rtol=4 / np.sqrt(9 * 100))


def test_with_few_days_bars_are_shrunk():
    rng, shape = np.random.default_rng(0), np.linspace(1.2, 0.8, 26)
    samples = [bars(5, shape, rng) for _ in range(20)]
    raw = np.array([x.groupby(x.index.time).mean() / x.mean() for x in samples])
    shrunk = np.array([factors(x) for x in samples])
    assert np.mean((shrunk - shape) ** 2) < 0.75 * np.mean((raw - shape) ** 2)


def test_apples_closing_bar(validation_data):
    fit = vb.VMEM(table("aapl_2019_volume_15min")[: 104 * 26], "D-I", seasonal="time_of_day").fit()
    residuals = fit.residuals["volume"]
    assert residuals.groupby(residuals.index.time).mean().between(0.85, 1.15).all()


def test_events_with_equal_time_stamps_have_a_season(tmp_path):
    rng = np.random.default_rng(0)
    gaps = rng.exponential(6, 3000).round()
    stamps = pd.Timestamp("2024-03-04 09:30") + pd.to_timedelta(gaps.cumsum(), "s")
    durations, returns = pd.Series(gaps, stamps, name="d"), pd.Series(rng.normal(size=3000), stamps)
    spec = vb.Spec((), ("full",), (), marginals="zero_gamma")
    cut = 2900 + np.argmax(gaps[2900:] == 0)  # The first new row shares the last one's stamp.
    model = vb.VMEM(durations[:cut], spec, returns=returns[:cut], seasonal="time_of_day")
    model.fit().append(durations[cut:], returns=returns[cut:]).save(tmp_path / "fit.nc")
    loaded = vb.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.data["d"], gaps)
    assert loaded.forecast(2, dates=stamps[[-1, -1]]).mean.shape == (2, 1)
    with pytest.raises(DataError, match="seasonal='time_of_day'"):
        vb.VMEM(durations, spec, returns=returns)
