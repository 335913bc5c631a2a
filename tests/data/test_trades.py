import datetime as dt
import math
import statistics
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from vmem_bayes.data.trades import realized
from vmem_bayes.data.trades.daily import clean_trades, daily_from_trades
from vmem_bayes.errors import DataError, DataWarning, SpecError

SECONDS = 23_400  # from 09:30 to 16:00


def noisy_trades(rng, days, n, volatility=20.0, noise=1e-4):
    """Brownian log prices that start each day at 50, seen at uniform times through white noise."""
    seconds = np.sort(rng.uniform(0, SECONDS, (days, n)))
    variance = (volatility / 100) ** 2 / 252 * np.diff(seconds, prepend=0) / SECONDS
    log_price = rng.normal(0, np.sqrt(variance)).cumsum(axis=1) + rng.normal(0, noise, (days, n))
    opens = pd.bdate_range("2024-03-07", periods=days).to_numpy() + np.timedelta64(570, "m")
    time = opens[:, None] + (seconds * 1e6).astype("m8[us]")
    size = rng.integers(1, 500, days * n)
    return pd.DataFrame({"time": time.ravel(), "price": 50 * np.exp(log_price.ravel()), "size": size})


def one_day(prices, every="1min", start="2024-03-07 09:30"):
    time = pd.date_range(start, periods=len(prices), freq=every)
    return pd.DataFrame({"time": time, "price": prices, "size": 1})


@pytest.fixture
def trades():
    """Three days across a change of clocks, with ties, outliers, late trades and overnight jumps."""
    rng = np.random.default_rng(0)
    table = noisy_trades(rng, 3, 400, noise=5e-4)
    table["time"] = table["time"].dt.floor("20s") + pd.Timedelta("10min")
    table["price"] = (table["price"] + np.repeat([0, 9, -4], 400) + 2 * (rng.random(1200) < 0.02)).round(2)
    return table


def referee_outliers(prices, k, trim, granularity):
    far = []
    for i, price in enumerate(prices):
        others = sorted((j for j in range(len(prices)) if j != i), key=lambda j: (abs(j - i), -j))[:k]
        cut = math.floor(len(others) * trim / 2)
        kept = sorted(prices[j] for j in others)[cut : len(others) - cut]
        mean = sum(kept) / len(kept)
        deviation = math.sqrt(sum((value - mean) ** 2 for value in kept) / (len(kept) - 1))
        far.append(abs(price - mean) > 3 * deviation + granularity)
    return far


def referee_kernel(x, bandwidth):
    total = 0.0
    for h in range(-int(bandwidth), int(bandwidth) + 1):
        u = abs(h) / bandwidth
        weight = 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3
        total += weight * sum(x[j] * x[j - abs(h)] for j in range(abs(h), len(x)))
    return total


def referee_day(rows):
    rows = [row for row in rows if dt.time(9, 30) <= row.time.time() <= dt.time(16)]
    far = referee_outliers([row.price for row in rows], 60, 0.1, 0.02)
    rows = [row for row, dropped in zip(rows, far, strict=True) if not dropped]
    prices = {}
    for row in rows:
        prices.setdefault(row.time, []).append(row.price)
    logs = {time: math.log(statistics.median(values)) for time, values in prices.items()}
    p = list(logs.values())
    x = np.diff([(p[0] + p[1]) / 2, *p[2:-2], (p[-2] + p[-1]) / 2]).tolist()
    marks = pd.date_range(rows[0].time.normalize() + pd.Timedelta("09:30:00"), periods=27, freq="15min")
    bins = np.diff([[p[0], *(logs[time] for time in logs if time <= mark)][-1] for mark in marks])
    n = len(x)
    bandwidth = 3.51 * n ** (3 / 5) * (sum(r * r for r in x) / (2 * n) / sum(r * r for r in bins)) ** (2 / 5)
    return {
        "volatility": 100 * math.sqrt(252 * referee_kernel(x, bandwidth)),
        "volume": sum(row.size for row in rows),
        "trades": len(rows),
        "bandwidth": bandwidth,
        "open": p[0],
        "close": p[-1],
        "outliers": sum(far),
        "kept": len(p),
    }


def test_everything_agrees_with_plain_loops(trades):
    days = trades.groupby(trades["time"].dt.date)
    expected = pd.DataFrame([referee_day(day.itertuples()) for _, day in days])
    daily = daily_from_trades(trades)
    assert list(daily.columns) == ["volatility", "volume", "trades", "return"]
    pd.testing.assert_index_equal(daily.index, pd.DatetimeIndex(map(str, days.groups), name="date"))
    np.testing.assert_allclose(daily.iloc[:, :3], expected.iloc[:, :3], rtol=1e-10)
    np.testing.assert_allclose(list(daily.attrs["bandwidth"].values()), expected["bandwidth"], rtol=1e-10)
    np.testing.assert_allclose(daily["return"], 100 * expected["close"].diff(), rtol=1e-10)
    intraday = daily_from_trades(trades, returns="open-to-close")["return"]
    np.testing.assert_allclose(intraday, 100 * (expected["close"] - expected["open"]), rtol=1e-10)

    counts = {
        "given": 1200,
        "outside hours": (trades["time"].dt.time > dt.time(16)).sum(),
        "outliers": expected["outliers"].sum(),
        "merged": (expected["trades"] - expected["kept"]).sum(),
        "kept": expected["kept"].sum(),
    }
    assert min(counts.values()) > 0
    assert daily.attrs["cleaning"] == clean_trades(trades).attrs["cleaning"] == counts


@pytest.mark.parametrize(("n", "k", "trim"), [(150, 20, 0.1), (150, 7, 0.5), (150, 2, 0), (25, 60, 0.2)])
def test_filter_agrees_with_plain_loops_across_chunks(n, k, trim, monkeypatch):
    monkeypatch.setattr(realized, "CHUNK", 130)
    prices = 50 + 0.01 * np.random.default_rng(1).standard_t(1, n)
    expected = referee_outliers(prices.tolist(), k, trim, 0.005)
    assert any(expected)
    assert realized.outliers(prices, k, trim, 0.005).tolist() == expected


@pytest.mark.parametrize("bandwidth", [0.4, 1, 2.5, 12, 100])
def test_a_given_bandwidth(bandwidth):
    x = np.random.default_rng(2).normal(0, 1e-3, 30)
    log_price = np.r_[0, 0, x.cumsum(), x.sum()]
    daily = daily_from_trades(one_day(np.exp(log_price)), neighbours=None, bandwidth=bandwidth)
    assert daily["volatility"].item() == pytest.approx(100 * math.sqrt(252 * referee_kernel(x, bandwidth)))


def test_known_variance_is_recovered_through_noise_and_bad_prints():
    rng = np.random.default_rng(3)
    days, n, noise, variance = 100, 5_000, 2e-4, 0.2**2 / 252
    table = noisy_trades(rng, days, n, noise=noise)
    assert 2 * n * noise**2 > 2 * variance  # plain realized variance would be three times too large
    table.loc[rng.random(len(table)) < 0.002, "price"] *= 1.02
    daily = daily_from_trades(table)
    ratio = (daily["volatility"] / 20) ** 2
    # White noise of variance ω² adds 2nω²(1 − k(1/H)) to the mean of the kernel.
    u = 1 / np.array(list(daily.attrs["bandwidth"].values()))
    expected = 1 + 2 * n * noise**2 * np.mean(6 * u**2 - 6 * u**3) / variance
    assert abs(ratio.mean() - expected) < 3 * ratio.sem()
    unfiltered = (daily_from_trades(table, neighbours=None)["volatility"] / 20) ** 2
    assert (unfiltered - ratio).mean() > 3 * (unfiltered - ratio).sem()


def test_a_move_of_exactly_the_granularity_stays_at_any_price():
    for cents in range(1000, 30_000, 997):
        prices = np.full(200, cents)
        prices[[0, 70, 130, 199]] += [3, 2, -2, -3]
        assert np.flatnonzero(realized.outliers(prices / 100, 60, 0.1, 0.02)).tolist() == [0, 199]


def test_neighbours_never_cross_days():
    table = pd.concat([one_day([50.0] * 100), one_day([99.0], start="2024-03-08 10:00")])
    assert len(clean_trades(table)) == 101


def test_merging_and_the_ends_of_the_hours():
    clock = ["09:29:59.999", "09:30:00", "09:30:00", "09:30:00", "16:00:00", "16:00:00", "16:00:00.001"]
    time = [f"2024-03-07T{time}" for time in clock]
    table = pd.DataFrame({"time": time, "price": [9, 7, 1, 2, 4, 3, 9], "size": range(1, 8)})
    clean = clean_trades(table, neighbours=None)
    assert clean.to_dict("list") == {"price": [2, 3.5], "size": [9, 11], "trades": [3, 2]}
    assert_frame_equal(clean, clean_trades(table, neighbours=None, hours=("9:30", dt.time(16))))
    assert len(clean_trades(table, neighbours=None, hours=None)) == 4


@pytest.mark.parametrize(
    "recast",
    [
        lambda t: t.rename(columns=str.upper),
        lambda t: t.set_index("time").rename_axis(None),
        lambda t: t.astype(str),
        lambda t: t.astype({"time": "M8[s]", "size": "Int16"}),
        lambda t: t.astype({"time": "M8[ns]"}),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.sort_values("time", ascending=False, kind="stable"),
        lambda t: t.set_index("time").tz_localize("America/New_York"),
        lambda t: t.set_index("time").tz_localize("Australia/Sydney").reset_index(),
    ],
)
def test_the_form_of_the_table_does_not_matter_and_it_is_left_alone(trades, recast):
    table = recast(trades)
    before = table.copy()
    assert_frame_equal(daily_from_trades(table), daily_from_trades(trades))
    assert_frame_equal(table, before)
    assert table.attrs == {}


def test_the_repeated_hour_of_autumn_is_not_merged():
    table = one_day([50.0] * 240, start=pd.Timestamp("2024-11-03", tz="America/New_York"))
    assert clean_trades(table, hours=None).index.equals(pd.DatetimeIndex(table["time"]))


def test_hours_that_miss_most_trades(trades):
    with pytest.warns(DataWarning, match="time zone"):
        clean_trades(trades, hours=("09:30", "11:00"))
    with pytest.raises(DataError, match="1,200 of 1,200 trades"):
        clean_trades(trades, hours=("01:00", "02:00"))


@pytest.mark.parametrize("column", ["Price", "Size"])
@pytest.mark.parametrize("value", [np.nan, 0, -1, np.inf, "n/a"])
def test_a_bad_number_is_named_with_its_time(column, value):
    table = one_day([50.0] * 3).rename(columns=str.title).assign(**{column: [1, value, 1]})
    with pytest.raises(DataError, match=rf"'{column}'.* at 2024-03-07 09:31:00.*drop"):
        daily_from_trades(table)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="size"), "No column 'size'.*Rename"),
        (lambda t: t.drop(columns="time"), "index holds int64.*column 'time'"),
        (lambda t: t.set_index(["time", t.index]), "not time stamps"),
        (lambda t: t.assign(PRICE=1), "Keep one"),
        (lambda t: t.assign(price=True), "'price' holds bool"),
        (lambda t: t.assign(time=34_200.5), "'time' holds float64"),
        (lambda t: t.assign(time="03/07/2024 10:00"), "ISO 8601"),
        (lambda t: t.assign(time=t["time"].dt.time), "ISO 8601"),
        (
            lambda t: t.assign(time=["2024-03-08T10:00-05:00", "2024-03-11T10:00-04:00"] * 600),
            "one time zone",
        ),
        (lambda t: t.assign(time=t["time"].mask(t.index == 5)), "no time stamp at row 5"),
        (lambda t: t.assign(Symbol=["A", "B"] * 600), "one asset at a time"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: t["price"], "DataFrame"),
        (lambda t: t.iloc[:401], "Too few trades on 2024-03-08.*'price'.*Drop"),
        (lambda t: t.assign(price=50), "'price' does not change on 2024-03-07.*2024-03-08, 2024-03-11"),
        (lambda t: one_day([50, 50.01, 50] * 9, every="1s"), "15-minute marks of 2024-03-07.*bandwidth"),
    ],
)
def test_bad_tables(trades, spoil, message):
    with pytest.raises(DataError, match=message):
        daily_from_trades(spoil(trades))


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("hours", ["09:30", (9, 16), ("18:00", "17:00"), ("9:30", "4:00:00 PM"), ("9:30", "25:00"), 5]),
        ("neighbours", [1, 2.5, "60"]),
        ("trim", [-0.1, 10, np.nan]),
        ("granularity", [-1, None]),
        ("bandwidth", [0, np.inf, "auto"]),
        ("returns", ["close"]),
    ],
)
def test_bad_options(trades, option, values):
    for value in values:
        with pytest.raises(SpecError, match=option):
            daily_from_trades(trades, **{option: value})


def test_importing_needs_no_compiler_or_sampler():
    code = "import sys, vmem_bayes.data.trades.daily; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pymc", "numba", "vmem_bayes.kernels"} & set(modules.split())


def test_real_trades_against_the_cleaning_of_the_highfrequency_package(validation_data):
    """That package keeps one exchange and regular sales, and merges at the median price."""
    raw = pd.read_csv(validation_data / "ticks_xxx_raw.csv")
    theirs = pd.read_csv(validation_data / "ticks_xxx_clean.csv", index_col="time", parse_dates=True)
    regular = raw[(raw["ex"] == "N") & (raw["corr"] == 0) & ~raw["cond"].isin(["O", "6", "M"])]
    ours = clean_trades(regular, neighbours=None)
    assert_frame_equal(ours[["price", "size"]], theirs[["price", "size"]], check_dtype=False, rtol=1e-12)
