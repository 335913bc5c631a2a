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
