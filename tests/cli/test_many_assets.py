"""The command on a panel: where its work runs, and what it saves."""

import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client, Future

import vmem_bayes as vb
from tests.helpers.downloads import made_up_prices
from vmem_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("always::vmem_bayes.errors.VMEMWarning")
SHORT = ["--horizon", "2", "--no-backtest", "--calendar", "24/5", "--seed", "1", "--columns", "volatility"]


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    path = tmp_path_factory.mktemp("market") / "prices.csv"
    assets = {f"S{seed}": made_up_prices(120, seed=seed) for seed in range(6)}
    pd.concat(assets, names=["symbol"]).to_csv(path)
    return str(path)


def forecast(prices, out, *options):
    return main(["forecast", prices, "--out", str(out), *SHORT, *options])


def test_processes_and_a_cluster_give_what_one_core_does(prices, cluster, tmp_path, capsys):
    places = {
        "here": ["--workers", "1"],
        "processes": ["--workers", "2"],
        "cluster": ["--scheduler", cluster.scheduler_address],
    }
    for name, options in places.items():
        assert forecast(prices, tmp_path / name, *options) == 0
    said = capsys.readouterr().err
    assert "Laplace" in said and "--method" in said and "2 worker(s)" in said
    for file in ("forecast.csv", "risk.csv"):
        here, *elsewhere = (pd.read_csv(tmp_path / name / file) for name in places)
        for table in elsewhere:
            pd.testing.assert_frame_equal(table, here)
    saved = vb.load(tmp_path / "cluster" / "posterior.nc").forecast(2, random_seed=0)
    # The command uses 166 of the 200 draws. This is the Monte Carlo error at a posterior sd of 10%.
    written = pd.read_csv(tmp_path / "here" / "forecast.csv")
    np.testing.assert_allclose(saved["mean"], written["mean"], rtol=0.1 * np.sqrt(1 / 166 - 1 / 200))


def test_work_that_is_cancelled_on_the_cluster_saves_nothing(prices, cluster, tmp_path, capsys):
    finished = threading.Event()

    def cancel_all(client):
        while not finished.is_set():
            if keys := list(cluster.scheduler.tasks):
                client.cancel([Future(key, client) for key in keys], force=True)
            time.sleep(0.01)

    with Client(cluster, set_as_default=False) as operator:
        canceller = threading.Thread(target=cancel_all, args=[operator])
        canceller.start()
        try:
            status = forecast(prices, tmp_path, "--scheduler", cluster.scheduler_address)
        finally:
            finished.set()
            canceller.join()
    assert status == 1
    assert "cancelled on the cluster" in capsys.readouterr().err
    assert not (tmp_path / "posterior.nc").exists()


def test_too_many_assets_are_refused_at_once():
    table = vb.from_ohlcv(made_up_prices())
    with pytest.raises(vb.errors.LimitError, match="10,001 assets"):
        vb.Panel(dict.fromkeys(range(10_001), table))
