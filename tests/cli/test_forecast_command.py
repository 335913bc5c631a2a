"""`vmem-bayes forecast`, from the file to what is printed and saved."""

import re

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import made_up_prices, parkinson, with_row
from vmem_bayes.cli import main
from vmem_bayes.errors import collected_warnings
from vmem_bayes.support.arguments import seeds_by_name

# The command shows the package's warnings itself.
pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
SHORT = ["--draws", "20", "--chains", "1", "--seed", "1", "--horizon", "3"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def forecast(table, capsys, *options):
    table.to_csv("prices.csv")
    assert main(["forecast", "prices.csv", *SHORT, *options]) == 0
    return capsys.readouterr()


def saved_forecast():
    return pd.read_csv("vmem-output/forecast.csv", header=[0, 1], index_col=0)


def test_a_download_gives_a_dated_forecast_and_a_track_record(tmp_path, capsys):
    sessions = exchange_calendars.get_calendar("XNYS", start="2021-01-01", end="2021-11-23").sessions
    prices = made_up_prices(len(sessions)).set_axis(sessions.rename("Date"))
    output, notes = forecast(with_row(prices, 10, Volume=0).assign(PE=17.0)[::-1], capsys)
    assert all(part in notes for part in ("XNYS", "(--calendar)", "252 trading days", "'pe'", "1 missing"))

    series = pd.read_csv("vmem-output/series.csv", index_col=0, parse_dates=True)
    assert_allclose(series["volatility"], parkinson(prices))
    table = saved_forecast()
    assert list(table.index) == ["2021-11-24", "2021-11-26", "2021-11-29"]  # Thanksgiving is skipped.
    again = vb.load("vmem-output/posterior.nc").forecast(3, draws=4000, random_seed=1)
    assert_allclose(table, again.summary())
    assert (tmp_path / "vmem-output/forecast.png").read_bytes().startswith(b"\x89PNG")

    with collected_warnings():
        run = vb.backtest(
            series[["volatility", "volume"]],
            {"C-T": vb.Candidate("C-T", "map", calendar="XNYS")},
            start=len(series) - 75,
            returns=series["return"],
            baselines=["HAR", "log-VHAR"],
            refit_every=19,
            draws=10,
            progressbar=False,
        )
    losses = run.scores.groupby(["series", "model"])["gamma"].mean()
    verdicts = re.findall(r"(\w+): (better|worse) than ([\w-]+), with a QLIKE loss ([\d.]+)%", output)
    assert len(verdicts) == 4
    for name, verdict, baseline, percent in verdicts:
        change = 100 * (losses[name, "C-T"] / losses[name, baseline] - 1)
        assert float(percent) == pytest.approx(abs(change), abs=0.051)
        assert (verdict == "better") == (change < 0)

    assert main(["forecast", "prices.csv"]) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_weekly_rows_without_volume_are_forecast_week_by_week(capsys):
    prices = made_up_prices(100, "W-MON").drop(columns="Volume")
    output, notes = forecast(prices, capsys, "--negative-share", "sample")
    table = saved_forecast()
    assert list(pd.to_datetime(table.index) - prices.index[-1]) == list(pd.to_timedelta([7, 14, 21], "D"))
    assert list(table.columns.unique(0)) == ["volatility"]
    assert "52 weeks" in notes
    assert "too few" in output


def test_common_zeros_get_a_marginal_of_their_own(capsys):
    prices = made_up_prices(freq="D")[["High", "Low", "Close"]]
    prices.iloc[::8] = np.repeat(prices[["Close"]].to_numpy()[::8], 3, axis=1)
    output, notes = forecast(prices, capsys)
    assert tuple(vb.load("vmem-output/posterior.nc").model.spec.marginals) == ("zero_gb2",)
    assert "24/7" in notes
    assert "squared error" in output


def test_several_symbols_go_through_a_panel_and_a_bad_one_is_reported(capsys):
    tables = {symbol: made_up_prices(seed=seed) for seed, symbol in enumerate(["AAA", "BBB", "BAD"])}
    tables["BAD"] = with_row(tables["BAD"], slice(10, 30), High=1)
    long = pd.concat(tables, names=["Ticker"]).reset_index("Ticker")
    output, notes = forecast(long, capsys, "--columns", "volatility")
    assert re.search("BAD is left out.*below the low.*2021-01-18", notes)
    assert list(vb.load("vmem-output/posterior.nc")) == ["AAA", "BBB"]
    table = pd.read_csv("vmem-output/forecast.csv")
    assert list(table["date"]) == ["2021-08-16", "2021-08-17", "2021-08-18"] * 2
    assert "than log-VHAR" in output


def test_a_few_impossible_rows_are_named_and_taken_as_gaps(capsys):
    prices = with_row(made_up_prices(), 10, High=1).assign(Trades=np.arange(160.0) % 7 + 1)
    doubled = pd.concat([prices, prices[50:51] * 1.01])
    _, notes = forecast(doubled, capsys, "--no-backtest", "--columns", "volatility,volume,trades")
    assert re.search("as missing.*differ for one date: 2021-03-15", notes)
    assert re.search("as missing.*below the low: 2021-01-18", notes)
    data = vb.load("vmem-output/posterior.nc").data
    assert list(np.flatnonzero(data.isna().all(axis=1))) == [10, 50]
    assert_allclose(data["volatility"].dropna(), np.delete(parkinson(prices), [10, 50]))


def test_a_baseline_in_logs_gets_no_verdict_beside_zeros(capsys):
    prices = made_up_prices(200)
    prices.iloc[::8, :4] = np.repeat(prices[["Close"]].to_numpy()[::8], 4, axis=1)
    output, _ = forecast(prices, capsys)
    assert "than HAR" in output
    assert "than log-VHAR" not in output
    assert "log-VHAR could not be fitted, so it gets no verdict" in output


def test_trades_are_neither_dropped_nor_modelled_as_days(capsys):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-04 10:00") + pd.to_timedelta(np.sort(rng.integers(0, 9000, 400)), "s")
    trades = pd.DataFrame(
        {"Price": 50 + rng.normal(0, 0.01, 400).cumsum(), "Size": 100.0}, times.rename("Time")
    )
    trades.iloc[np.repeat(np.arange(400), 2)].to_csv("trades.csv")
    assert main(["forecast", "trades.csv"]) == 1
    said = capsys.readouterr().err
    assert "daily_from_trades" in said
    assert "repeat" not in said


def test_a_stock_beside_a_coin_keeps_its_own_days(capsys):
    days = pd.date_range(end="2021-11-26", periods=150, name="Date")
    sessions = exchange_calendars.get_calendar("XNYS", start=days[0], end=days[-1]).sessions.rename("Date")
    both = {
        "STOCK": made_up_prices(len(sessions)).set_axis(sessions),
        "COIN": made_up_prices(150, seed=1).set_axis(days),
    }
    _, notes = forecast(pd.concat(both, names=["Symbol"]), capsys, "--no-backtest")
    assert "of 'STOCK' is guessed to be XNYS" in notes
    first = pd.read_csv("vmem-output/forecast.csv").groupby("asset")["date"].first()
    assert first.to_dict() == {"COIN": "2021-11-27", "STOCK": "2021-11-29"}


def test_a_week_that_no_calendar_has_is_forecast_as_the_rows_show_it(capsys):
    days = pd.bdate_range(
        end="2021-11-24", periods=100, freq="C", weekmask="Sat Sun Mon Tue Wed", name="Date"
    )
    stamps = days.tz_localize("Asia/Tokyo").tz_convert("UTC") + pd.Timedelta("12h")
    forecast(made_up_prices(100).set_axis(stamps), capsys, "--no-backtest")
    assert list(pd.to_datetime(saved_forecast().index).day) == [27, 28, 29]


def test_each_assets_risk_its_breaches_and_a_portfolio(tmp_path, capsys):
    prices = pd.concat(
        {name: made_up_prices(seed=seed) for seed, name in enumerate(["AA", "BB"])}, names=["Symbol"]
    )
    (tmp_path / "weights.csv").write_text("Ticker;Weight\naa;130%\nBB;-30%\n")
    output, notes = forecast(prices, capsys, "--weights", "weights.csv", "--calendar", "24/5")
    assert "not the standard deviation of returns" in notes and "taken as fractions (--units)" in notes
    assert "Breaches of the one-step VaR" in output
    result = vb.load("vmem-output/posterior.nc")
    risk = pd.read_csv("vmem-output/risk.csv", index_col=[0, 1])
    assert_allclose(risk.loc["BB"], result["BB"].risk(3, random_seed=seeds_by_name(1)("BB")).summary())
    expected = result.risk(3, {"AA": 1.3, "BB": -0.3}, random_seed=1)
    portfolio = pd.read_csv("vmem-output/portfolio.csv", index_col=0)
    assert_allclose(portfolio, expected.summary().join(expected.contributions()))
    assert pd.read_csv("vmem-output/breaches.csv")["forecasts"].tolist() == [53] * 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("AA,0.6\nBB,0.4\n", "Add a header"),
        ("symbol,weight\nAA,0.6\nCC,0.4\n", "name 'CC'"),
        ("symbol,weight\nAA,about 0.6\nBB,0.4\n", "about 0.6"),
        ("symbol,weight\nAA,#DIV/0!\nBB,0.4\n", "weight"),
        ("symbol,weight\nAA,6000\nBB,4000\n", "shares of the capital"),
        ("holding,weight\nAA,0.6\nAA,0.4\n", "twice"),
    ],
)
def test_weights_are_refused_before_any_work(content, message, tmp_path, capsys):
    pd.concat(
        {name: made_up_prices(seed=len(name)) for name in ("AA", "BB", "CCC")}, names=["Symbol"]
    ).to_csv("p.csv")
    (tmp_path / "weights.csv").write_text(content)
    assert main(["forecast", "p.csv", "--weights", "weights.csv", "--calendar", "24/5"]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "vmem-output").exists()
