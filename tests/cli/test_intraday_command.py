"""The command on bars and trades."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import made_up_trades
from vmem_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
SHORT = ["--draws", "10", "--chains", "1", "--horizon", "2", "--no-backtest"]
BARS = vb.datasets.simulated_bars(40, "30min")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series_after_two_nights(first, second, *options):
    first.to_csv("first.csv")
    second.to_csv("second.csv")
    assert main(["forecast", "first.csv", *SHORT, *options]) == 0
    assert main(["update", "second.csv"]) == 0
    return pd.read_csv("vmem-output/series.csv", index_col=0, parse_dates=True)


def test_bars_go_to_daily_series(capsys):
    series = series_after_two_nights(BARS[:-13], BARS[-13:], "--to", "daily", "--measures", "downside")
    assert "--to curve" in capsys.readouterr().err
    assert_allclose(series, vb.daily_from_bars(BARS, calendar="XNYS", measures="downside"))


def test_bars_go_to_a_curve_with_a_schedule(capsys):
    options = ["--bar", "1h", "--seasonal", "trading_day", "--columns", "volume"]
    series = series_after_two_nights(BARS[:-12], BARS[-13:-7], *options)
    assert "--to daily" in capsys.readouterr().err
    assert_allclose(series["volume"], vb.regular_bars(BARS[:-7], "1h")["volume"])
    schedule = pd.read_csv("vmem-output/schedule.csv", index_col=0, parse_dates=True)
    assert list(schedule.index.strftime("%d %H:%M")) == ["31 12:30", "31 13:30", "31 14:30", "31 15:30"]
    assert schedule["share"].sum() == pytest.approx(1)


def test_trades_go_to_daily_series(capsys):
    trades = made_up_trades(32, 100)
    series = series_after_two_nights(trades[:-100], trades[-100:], "--calendar", "24/5")
    assert "--to curve" in capsys.readouterr().err
    assert_allclose(series, vb.daily_from_trades(trades, units="fraction"))


def test_later_bars_keep_the_first_downloads_hours_without_an_exchange():
    options = ["--bar", "1h", "--calendar", "24/5", "--columns", "volume"]
    BARS[:-13].to_csv("first.csv")
    assert main(["forecast", "first.csv", *SHORT, *options]) == 0
    for download in (BARS[-13:-9], BARS[-10:-1], BARS[-1:]):
        download.to_csv("later.csv")
        assert main(["update", "later.csv"]) == 0
    series = pd.read_csv("vmem-output/series.csv", index_col=0, parse_dates=True)
    hourly = BARS["volume"].resample("1h", offset="30min").sum()
    pd.testing.assert_series_equal(series["volume"], hourly[hourly > 0], check_names=False, check_dtype=False)


def test_part_of_a_days_trades_neither_replaces_that_day_nor_passes_for_one(capsys):
    trades = made_up_trades(33, 100)
    series = series_after_two_nights(trades[:-200], trades[-250:-50], "--calendar", "24/5")
    assert "Left out 2024-04-15, 2024-04-17" in capsys.readouterr().err
    assert_allclose(series, vb.daily_from_trades(trades[:-100], units="fraction"))
