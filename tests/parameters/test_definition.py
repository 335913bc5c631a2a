"""An option is declared once, and every way into a model gets it."""

import dataclasses
import inspect
import shutil

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers.processes import PACKAGE, python
from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.parameters.options import OPTIONS

TOY = '    colour: str = option("red", choices=("red", "blue"), help="a toy")\n'
WITH_THE_TOY = """
import pathlib, warnings, pytest, vmem_bayes as vb, vmem_bayes.cli
warnings.simplefilter("ignore")
folder = pathlib.Path(vb.__file__).parents[1]
stocks = {name: vb.datasets.load(name)[-200:][["volatility"]] for name in ("ibm", "msft")}
def colour(result):
    return result.forecaster.layout.definition.colour

vb.VMEM(stocks["ibm"], "C-I", colour="blue").fit("map").refit().save(folder / "fit.nc")
print(colour(vb.load(folder / "fit.nc")))
print(colour(vb.Panel(stocks, colour="blue", market=False, pool=False).fit(progressbar=False)["msft"]))
print(vb.Candidate(colour="blue").definition.colour)
words = ["--colour", "blue", "--draws", "5", "--chains", "1", "--no-backtest", "--calendar", "none"]
stocks["ibm"].to_csv(folder / "ibm.csv")
vmem_bayes.cli.main(["forecast", str(folder / "ibm.csv"), "--out", str(folder), *words])
print(colour(vb.load(folder / "posterior.nc")))
print(colour(vb.load("tests/fixtures/format1/fit.nc")))
with pytest.raises(vb.errors.SpecError, match="Unknown colour 'green'"):
    vb.VMEM(stocks["ibm"], colour="green")
"""


@pytest.fixture(scope="module")
def stocks():
    return {name: vb.datasets.load(name)[-300:] for name in ("ibm", "msft")}


def test_a_toy_option_takes_one_line(tmp_path, stocks, posterior):
    vb.VMEM(stocks["ibm"][["volatility"]], "C-I").fit("map").forecast(2)  # The copy then compiles nothing.
    shutil.copytree(PACKAGE, tmp_path / "vmem_bayes")
    source = tmp_path / "vmem_bayes/parameters/options.py"
    source.write_text(source.read_text().replace("class Options:\n", f"class Options:\n{TOY}"))
    printed = python(f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + WITH_THE_TOY).stdout.splitlines()
    assert printed[:3] + printed[-2:] == ["blue", "blue", "blue", "blue", "red"]


@pytest.mark.parametrize("entry", [vb.VMEM, vb.Panel, vb.Candidate])
def test_signatures_show_every_option_with_its_default(entry):
    shown = inspect.signature(entry).parameters
    assert {name: shown[name].default for name in OPTIONS} == {n: one.default for n, one in OPTIONS.items()}
    with pytest.raises(TypeError, match="'calender'"):
        entry(*([] if entry is vb.Candidate else [None]), calender="XNYS")


def test_a_candidate_takes_its_arguments_in_order_and_can_be_replaced():
    candidate = vb.Candidate("C-T", "map", None, "weekday", None, {"cov": None}, "half", "XNYS", True, True)
    changed = dataclasses.replace(candidate, seasonal=None)
    assert changed == vb.Candidate(
        "C-T", "map", options={"cov": None}, calendar="XNYS", market=True, pool=True
    )
    with pytest.raises(SpecError, match="Unknown seasonal"):
        dataclasses.replace(candidate, seasonal="monthly")


def test_a_panel_without_sharing_is_each_assets_own_model(stocks):
    series = {name: table[["volatility", "volume"]] for name, table in stocks.items()}
    signs = pd.DataFrame({name: np.where(table["return"] < 0, -1, 1) for name, table in stocks.items()})
    signs.index = stocks["ibm"].index
    exog = pd.DataFrame({"wave": np.sin(np.arange(300))}, signs.index)
    options = {"exog": exog, "hold": {"nu": 9}, "trend": "spline", "negative_share": "sample"}
    early = {name: table[:290] for name, table in series.items()}
    panel = vb.Panel(early, signs=signs, market=False, pool=False, **options).fit(progressbar=False)
    alone = vb.VMEM(early["msft"], "C-T", signs=signs["msft"], **options).fit("map")
    pd.testing.assert_series_equal(panel["msft"].estimates, alone.estimates)

    new = {name: table[290:295] for name, table in series.items()}
    table = panel.append(new, signs=signs, exog=exog).forecast(5, exog=exog[295:])
    expected = alone.append(new["msft"], signs=signs["msft"], exog=exog).forecast(5, exog=exog[295:]).mean
    np.testing.assert_allclose(table.query("asset == 'msft'")["mean"], expected.to_numpy().T.ravel())


def test_a_market_and_pooling_go_with_regressors_a_trend_and_held_values(stocks, tmp_path):
    exog = pd.DataFrame({"wave": np.sin(np.arange(300))}, stocks["ibm"].index)
    early = {name: table[:299] for name, table in stocks.items()}
    fit = vb.Panel(early, exog=exog, hold={"nu": 9}, trend="spline").fit(progressbar=False)
    fit.save(tmp_path / "panel.nc")
    new = {name: table[299:] for name, table in stocks.items()}
    again = vb.load(tmp_path / "panel.nc").append(new, exog=exog).refit(progressbar=False)
    assert again["ibm"].nobs == 300
    assert again["ibm"].params["nu"] == 9
    assert "nu" not in again.priors.index
    assert "delta[volume, wave]" in again.priors.index


def test_a_panel_takes_equal_time_stamps_only_without_a_market():
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2024-01-02 09:30", periods=100, freq="min").repeat(2)
    trades = {name: pd.DataFrame({"size": rng.gamma(3, size=200)}, stamps) for name in "ab"}
    assert "2 assets" in repr(vb.Panel(trades, seasonal="time_of_day", market=False))
    with pytest.raises(DataError, match=r"more than once in 'a', and a market.*market=False"):
        vb.Panel(trades, seasonal="time_of_day")
