"""Every remedy that a command's message offers works when it is typed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers.downloads import before_a_split, made_up_prices, with_row
from vmem_bayes.cli import main
from vmem_bayes.errors import collected_warnings, option, under_command
from vmem_bayes.inference.sampling.diagnostics import warn_of_trouble

pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
PRICES = made_up_prices()
SERIES = vb.from_ohlcv(PRICES)
POSITIVE = SERIES[["volatility", "volume"]]
FLAT = dict.fromkeys(["Open", "High", "Low", "Close"], PRICES["Close"].iloc[9])
YEARS = pd.date_range("1860", periods=160, freq="YS").strftime("01/02/%Y")
PYTHON_WORDS = re.compile(r"[a-z_]{3,}=|\w\(\)|\.attrs|DatetimeIndex|reset_index|read_table")


class Accepted(Exception):
    """The model and its options passed every check, and estimation would start."""


@pytest.fixture
def attempt(tmp_path, monkeypatch, capsys):
    """Run a command up to its estimation. Gives the model, or None after an error, and all that was said."""
    monkeypatch.chdir(tmp_path)

    def stop(model, *arguments, **options):
        model.layout.law.check(model.layout.training.rows)
        raise Accepted(model, options)

    monkeypatch.setattr(vb.VMEM, "fit", stop)
    monkeypatch.setattr(vb.VMEM, "sample", stop)

    def attempt(words):
        command, *options = shlex.split(words)
        model = None
        try:
            assert main([command, "table", *options]) == 1
        except Accepted as accepted:
            model, attempt.options = accepted.args
        said = capsys.readouterr().err
        assert not PYTHON_WORDS.search(said), said
        return model, said

    return attempt


def save(table):
    if callable(table):
        table()
    else:
        table.to_csv("table")


def two_sheets():
    with Path("table").open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        for title in "AB":
            POSITIVE.to_excel(book, sheet_name=title)


# The file, the command, and the remedy. The user chooses what is in braces, and the message gives the rest.
ERRORS = {
    "day or month": (POSITIVE.set_axis(YEARS), "run", "--dayfirst"),
    "month or day": (POSITIVE.set_axis(YEARS), "forecast", "--no-dayfirst"),
    "decimal mark": (
        lambda: (1 + POSITIVE.rank() / 1000).to_csv("table", sep=";", float_format="%.3f"),
        "run",
        "--decimal .",
    ),
    "encoding": (
        lambda: POSITIVE.rename(columns={"volume": "größe"}).to_csv("table", encoding="cp1252"),
        "run --encoding ascii",
        "--encoding {cp1252}",
    ),
    "sheets": (two_sheets, "run", "--sheet {B}"),
    "no dates": (lambda: POSITIVE.to_csv("table", index=False), "forecast", "--date-column none"),
    "two dates": (POSITIVE.rename_axis("from").assign(to=POSITIVE.index), "run", "--date-column {to}"),
    "a date twice": (POSITIVE.set_axis(POSITIVE.index[:80].repeat(2)), "run", "--date-column none"),
    "symbols": (pd.concat({"A": PRICES, "B": PRICES}, names=["symbol"]), "run", "--symbol {B}"),
    "bad cell": (POSITIVE.assign(pe=["#DIV/0!", *range(159)]), "run", "--columns {volatility,volume}"),
    "bad volume": (with_row(PRICES.astype(object), 9, Volume="?"), "forecast", "--columns {volatility}"),
    "gap": (with_row(POSITIVE, 10, volume=np.nan), "run", "--align"),
    "gap in volume": (with_row(PRICES, 10, Volume=0), "run", "--align"),
    "gap in returns": (with_row(SERIES, 10, **{"return": np.nan}), "forecast", "--align"),
    "zero": (with_row(POSITIVE, 10, volume=0), "run", "--marginals gamma,zero_gamma"),
    "flat days and a filler": (
        with_row(with_row(PRICES, slice(10, 30), **FLAT), 12, Volume=0),
        "run",
        "--marginals zero_gamma,gamma",
    ),
    "negative": (SERIES.rename(columns={"return": "change"}), "run", "--returns {change}"),
    "negative and unwanted": (POSITIVE.assign(change=-1.0), "forecast", "--columns {volume}"),
    "constant": (POSITIVE.assign(lot=100.0), "run", "--columns volatility,volume"),
    "twins": (POSITIVE.assign(lots=POSITIVE["volume"] / 100), "run", "--columns volatility,volume"),
    "unknown names": (PRICES.set_axis(list("pqrst"), axis=1), "forecast", "--high {q} --low {r} --close {s}"),
    "price levels": (PRICES[["Close"]], "run", "--columns close"),
    "no close": (PRICES.rename(columns={"Close": "End"}), "forecast", "--close {end}"),
    "swapped": (PRICES.rename(columns={"High": "Low", "Low": "High"}), "run", "--high low --low high"),
    "high below low": (with_row(PRICES, 10, High=1), "run", "--odd-rows drop"),
    "a gap for a high below low": (with_row(PRICES, 10, High=1), "run --model C-T", "--odd-rows missing"),
    "many highs below lows": (with_row(PRICES, slice(10, 30), High=1), "forecast", "--odd-rows drop"),
    "mostly gaps": (with_row(POSITIVE, slice(0, 100), volume=np.nan), "run", "--columns volatility"),
    "broken adjusted close": (
        PRICES.assign(Adj=PRICES["Close"] - 100),
        "forecast --adjusted-close adj",
        "--adjusted-close none",
    ),
    "rival rows": (pd.concat([PRICES, PRICES[10:11] + 1]), "run", "--odd-rows drop"),
    "short for a spline": (POSITIVE[:19], "run --model D-I --trend spline", "--trend none"),
    "one time of day": (POSITIVE, "run --seasonal time_of_day", "--seasonal none"),
    "weeks": (made_up_prices(freq="W"), "forecast --calendar XNYS", "--calendar none"),
    "calendar without dates": (POSITIVE, "run --date-column none --calendar 24/5", "--date-column {date}"),
}
WARNINGS = {
    "splits": (before_a_split(PRICES, 80, 2), "forecast", "--splits 2021-04-26=2"),
    "no splits": (before_a_split(PRICES, 80, 2), "run", "--splits none"),
    "flat day": (with_row(PRICES, 10, **FLAT), "forecast", "--odd-rows keep"),
    "unknown volume": (PRICES.rename(columns={"Volume": "Deals"}), "forecast", "--volume {deals}"),
    "renamed": (PRICES.assign(Symbol=["OLD"] * 80 + ["NEW"] * 80), "run", "--symbol {NEW}"),
    "backwards": (POSITIVE[::-1], "run --date-column none", "--date-column date"),
    "lopsided": (SERIES.assign(**{"return": SERIES["return"] - 0.01}), "run", "--negative-share sample"),
    "code page": (
        lambda: POSITIVE.rename(columns={"volume": "цена закрытия"}).to_csv("table", encoding="cp1251"),
        "run",
        "--encoding cp1251",
    ),
}


def follow(attempt, command, remedy, said):
    for offered in re.findall(r"--[\w-]+(?: [^-{ ]\S*)?", remedy):
        assert offered in said
    return attempt(f"{command} {remedy.replace('{', '').replace('}', '')}")


@pytest.mark.parametrize("case", ERRORS)
def test_an_errors_remedy_lets_the_job_start(attempt, case):
    table, command, remedy = ERRORS[case]
    save(table)
    model, said = attempt(command)
    assert model is None
    model, said = follow(attempt, command, remedy, said.splitlines()[-1])
    assert model is not None, said


@pytest.mark.parametrize("case", WARNINGS)
def test_a_warnings_remedy_ends_it(attempt, case):
    table, command, remedy = WARNINGS[case]
    save(table)
    (warning,) = re.findall("warning: .*", attempt(command)[1])
    model, said = follow(attempt, command, remedy, warning)
    assert model is not None, said
    assert "warning" not in said


def test_the_samplers_remedies_reach_the_sampler(attempt):
    trouble = {"divergences": 3, "largest r_hat": 1.2, "smallest ess_bulk": 9}
    places = {"largest r_hat at": "nu", "smallest ess_bulk at": "nu"}
    with under_command([]), collected_warnings() as messages:
        warn_of_trouble(pd.Series(trouble | places), 0.85, None)
    save(PRICES)
    follow(attempt, "forecast", "--target-accept 0.99 --draws {5000}", messages[0])
    assert attempt.options["target_accept"] == 0.99
    assert attempt.options["draws"] == 5000


def test_prices_are_modelled_only_by_name(attempt):
    save(PRICES[["Close", "Volume"]])
    model, said = attempt("run")
    assert model.names == ("volume",)
    assert "'close' seem" in said
    assert attempt("run --columns close,volume")[0].names == ("close", "volume")


def test_a_column_that_is_not_modelled_drops_no_row(attempt):
    save(with_row(PRICES, 10, High=np.nan, Open=np.nan).assign(Trades=[np.nan] * 80 + [5] * 80))
    assert len(attempt("run --align")[0].data) == 159
    assert len(attempt("run --align --columns volume")[0].data) == 160


def test_marginals_for_zeros_keep_the_zeros(attempt):
    save(with_row(PRICES, 10, **FLAT))
    assert len(attempt("run")[0].data) == 159
    assert len(attempt("run --marginals zero_gamma,gamma")[0].data) == 160


def test_an_option_is_worded_for_its_reader():
    assert option("date_column", "trade day") == "date_column='trade day'"
    with under_command(["date_column"]):
        assert option("date_column", "trade day") == "--date-column 'trade day'"
        assert option("method", "map") == "method='map' in Python"
