"""`vmem-bayes update`, also in real processes that are killed, run out of disk or meet."""

import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import made_up_prices, parkinson
from vmem_bayes.cli import main
from vmem_bayes.nightly.briefings import Request, brief

pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
SHORT = ["--draws", "20", "--chains", "1", "--horizon", "3", "--no-backtest", "--calendar", "24/5"]
PRICES = made_up_prices(170)
GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
PAUSING = """
import pathlib, sys, vmem_bayes.cli
owner, name = {"writing": (pathlib.Path, "write_text"), "moving": (pathlib.Path, "rmdir")}[sys.argv[1]]
def pause(*arguments, **options):
    print("paused", flush=True)
    sys.stdin.read()
setattr(owner, name, pause)
if sys.argv[1] == "moving":
    replace = pathlib.Path.replace
    pathlib.Path.replace = lambda old, new: pause() if new.name == "report.html" else replace(old, new)
vmem_bayes.cli.main(["update", "new.csv"])
"""


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    PRICES[:150].to_csv(folder / "prices.csv", **GERMAN)
    PRICES[150:151].to_csv(folder / "new.csv", **GERMAN)  # 02.08.2021, which alone could be 8 February.
    assert main(["forecast", str(folder / "prices.csv"), "--out", str(folder / "vmem-output"), *SHORT]) == 0
    return folder


@pytest.fixture
def folder(first_run, tmp_path, monkeypatch):
    shutil.copytree(first_run, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "vmem-output"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def paused(where):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-c", PAUSING, where], text=True, **pipes)
    assert "paused\n" in iter(process.stdout.readline, "")
    return process


def test_one_row_is_read_as_the_first_file_was_and_twice_changes_nothing(folder, capsys):
    assert main(["update", "new.csv"]) == 0
    series = pd.read_csv(folder / "series.csv", index_col=0, parse_dates=True)
    assert series.index[-1] == pd.Timestamp("2021-08-02")
    assert_allclose(series["volatility"], parkinson(PRICES[:151]))
    assert_allclose(series["return"], np.log(PRICES["Close"][:151]).diff())
    assert list(pd.read_csv(folder / "risk.csv")["date"]) == ["2021-08-03", "2021-08-04", "2021-08-05"]
    assert list(pd.read_csv(folder / "track_record.csv")["scored"]) == [1, 1, 1]
    after = contents(folder)
    assert main(["update", "new.csv"]) == 0
    assert "Nothing is new" in capsys.readouterr().out
    assert contents(folder) == after
    assert main(["update", "new.csv", "--out", "elsewhere"]) == 1
    assert "no earlier run" in capsys.readouterr().err


def test_a_second_run_is_refused_and_a_killed_one_leaves_the_last_state(folder, capsys):
    before = contents(folder)
    with paused("writing") as process:
        assert main(["update", "new.csv"]) == 1
        assert "Another run" in capsys.readouterr().err
        process.send_signal(signal.SIGKILL)
    assert contents(folder) == before
    assert main(["update", "new.csv"]) == 0
    assert len(vb.load(folder / "posterior.nc").data) == 151


def test_a_run_that_is_killed_while_it_moves_its_files_is_finished_by_the_next(folder, capsys):
    with paused("moving") as process:
        process.send_signal(signal.SIGKILL)
    assert main(["update", "new.csv"]) == 0
    assert "Nothing is new" in capsys.readouterr().out
    assert "at 2021-08-02" in (folder / "report.html").read_text()
    assert len(pd.read_csv(folder / "series.csv")) == 151


def test_a_full_disk_leaves_the_last_state(folder):
    before = contents(folder)
    run = subprocess.run(
        [sys.executable, "-m", "vmem_bayes", "update", "new.csv"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert run.returncode == 1
    assert "left as it was" in run.stderr.splitlines()[-1]
    assert contents(folder) == before


def test_events_and_a_leading_series_are_read_again_each_night(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES[:150].to_csv("abc.csv")
    vix = 20 * np.exp(
        pd.Series(np.random.default_rng(0).normal(0, 0.3, 170), PRICES.index).ewm(span=9).mean()
    )
    pd.DataFrame({"Open": vix, "High": 1.1 * vix, "Low": 0.9 * vix, "Close": vix}).to_csv("vix.csv")
    events = pd.DataFrame({"date": PRICES.index[[30, 70, 110, 165, 5]], "symbol": [*["ABC"] * 4, "XYZ"]})
    events.assign(event="earnings").to_csv("events.csv", index=False)
    assert main(["forecast", "abc.csv", "--events", "events.csv", "--market", "vix.csv", *SHORT]) == 0
    assert "those of ABC" in capsys.readouterr().err

    events.loc[3, "date"] = PRICES.index[153]
    events.assign(event="earnings").to_csv("events.csv", index=False)
    PRICES[148:152].to_csv("new.csv")
    assert main(["update", "new.csv"]) == 0
    (result,) = vb.load("vmem-output/posterior.nc").values()
    assert list(result.events["date"]) == list(PRICES.index[[30, 70, 110, 153]])
    assert_allclose(result.data["market level"], vix[:152])

    assert main(["update", "new.csv", "--events", "none"]) == 0
    assert "Its dates stay" in capsys.readouterr().err


def test_a_leading_series_that_comes_late_is_taken_in(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    vix = pd.Series(np.random.default_rng(0).lognormal(3, 0.2, 170), PRICES.index, name="vix").round(2)
    vix[:150].to_csv("vix.csv")
    PRICES[:150].to_csv("abc.csv")
    PRICES[150:153].to_csv("new.csv")
    assert main(["forecast", "abc.csv", "--market", "vix.csv", *SHORT]) == 0
    shutil.copytree("vmem-output", "on time")
    assert main(["update", "new.csv"]) == 0
    assert "lacks 3 date(s)" in capsys.readouterr().err

    vix.to_csv("vix.csv")
    for folder in ("vmem-output", "on time"):
        assert main(["update", "new.csv", "--out", folder]) == 0
    late, on_time = (pd.read_csv(f"{folder}/forecast.csv") for folder in ("vmem-output", "on time"))
    pd.testing.assert_frame_equal(late, on_time)
    assert main(["update", "new.csv"]) == 0
    assert "Nothing is new" in capsys.readouterr().out


def test_a_symbol_picks_one_of_a_panels_assets_for_one_night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stocks = pd.concat({"A": PRICES, "B": made_up_prices(170, seed=2)}, names=["symbol"])
    stocks.groupby("symbol").head(168).to_csv("prices.csv")
    stocks.groupby("symbol").tail(2).to_csv("new.csv")
    assert main(["forecast", "prices.csv", "--workers", "1", *SHORT]) == 0
    for options, rows in ((["--symbol", "A"], [170, 168]), ([], [170, 170])):
        assert main(["update", "new.csv", "--workers", "1", *options]) == 0
        assert [len(result.data) for result in vb.load("vmem-output/posterior.nc").values()] == rows


def test_an_update_advises_the_first_runs_options_as_such(folder, capsys):
    new = PRICES[149:153].copy()
    new.loc[new.index[2], "Volume"] = 0
    new.to_csv("new.csv", **GERMAN)
    assert main(["update", "new.csv"]) == 0
    assert "--odd-rows keep in a new vmem-bayes forecast" in capsys.readouterr().err


def test_an_event_that_a_file_of_coming_dates_has_lost_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES[:150].to_csv("abc.csv")
    events = pd.DataFrame({"date": PRICES.index[[30, 70, 110, 150, 169]], "event": "trial", "when": "after"})
    events.to_csv("events.csv", index=False)
    assert main(["forecast", "abc.csv", "--events", "events.csv", "--method", "laplace", *SHORT]) == 0
    events[-1:].to_csv("events.csv", index=False)
    PRICES[148:151].to_csv("new.csv")
    assert main(["update", "new.csv"]) == 0
    assert "trial 2021-08-02', which the file of events no longer lists" in capsys.readouterr().err
    # It comes after tonight's close, so the report has it among the coming ones.
    briefing = brief((vb.load("vmem-output/posterior.nc"), 2, Request(3, 1), 1))
    assert briefing.coming[0] == ("2021-08-02", "trial", "after")


def test_an_asset_with_no_event_near_its_forecast_is_updated(folder):
    pd.DataFrame({"date": ["2030-01-07"], "event": "trial"}).to_csv("events.csv", index=False)
    assert main(["update", "new.csv", "--events", "events.csv"]) == 0
    assert len(vb.load(folder / "posterior.nc").data) == 151
