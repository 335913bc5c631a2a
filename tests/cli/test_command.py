"""The `vmem-bayes` command."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.cli import main

# The command shows the package's warnings itself.
pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
SHORT = ["--draws", "50", "--chains", "2", "--seed", "1"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def prices():
    return pd.read_csv(files("vmem_bayes.data") / "examples" / "msft.csv", index_col="Date")[400:1200]


def test_a_download_runs_with_no_options_and_is_never_overwritten(prices, tmp_path, capsys):
    prices.to_csv("msft.csv")
    assert main(["run", "msft.csv", *SHORT]) == 0
    output, errors = capsys.readouterr()
    assert all(part in output for part in ("Maximum likelihood", "R-hat", f"made at {prices.index[-1]}"))
    assert "split of 2 for 1 on 2003-02-18" in errors
    assert "warning: " in errors
    series = vb.from_ohlcv(prices)
    expected = vb.VMEM(series[["volatility", "volume"]], returns=series["return"]).fit()
    assert vb.load("vmem-output/ml.nc").loglik == pytest.approx(expected.loglik)
    assert (tmp_path / "vmem-output/forecast.png").read_bytes().startswith(b"\x89PNG")

    before = {path: path.read_bytes() for path in (tmp_path / "vmem-output").iterdir()}
    assert main(["run", "--model", "D-I"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in before}

    prices[::-1].to_csv("european.csv", sep=";", decimal=",", encoding="utf-16")
    assert main(["run", "european.csv", "--overwrite", *SHORT]) == 0
    assert (tmp_path / "vmem-output/forecast.csv").read_bytes() == before[
        tmp_path / "vmem-output/forecast.csv"
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["gap.csv"], "--align"),
        (["zeros.csv"], "--marginals zero_gamma"),
        (["no_close.csv"], "lack 'close'"),
        (["ambiguous.csv"], "--dayfirst"),
        (["--columns", "vol"], "no column 'vol'"),
        (["--model", "Z-T"], "Unknown model"),
        (["--horizon", "0"], "horizon"),
        (["--draws", "0"], "--draws"),
        (["--out", "gap.csv"], "gap.csv"),
    ],
)
def test_a_mistake_is_one_line_and_a_failure(drawn, prices, capsys, arguments, message):
    prices.drop(columns=["Close", "Adj Close"]).to_csv("no_close.csv")
    series = drawn[0][:100]
    series.mask(series > 4).to_csv("gap.csv")
    series.mask(series > 4, 0).to_csv("zeros.csv")
    series.set_axis(pd.date_range("2001", periods=100, freq="YS").strftime("01/02/%Y")).to_csv(
        "ambiguous.csv"
    )
    assert main(["run", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("vmem-bayes: error: ")
    assert message in line


def test_replicate(tmp_path, capsys):
    series, returns = simulation.simulate(simulation.PUBLISHED, 1010, np.random.default_rng(0))
    series.join(returns).to_parquet("activity.parquet")
    assert main(["replicate", "activity.parquet", "--split", str(series.index[1000].date())]) == 0
    assert "Diebold-Mariano" in capsys.readouterr().out
    shapes = pd.read_csv("vmem-output/shapes.csv", index_col=0)
    expected = vb.VMEM(series[:1000], "D-I", returns=returns, trend="spline").fit().params["phi"]
    np.testing.assert_allclose(shapes["D-I"], expected, rtol=1e-6)
    assert {"tables.tex", "series.png"} < {path.name for path in (tmp_path / "vmem-output").iterdir()}
