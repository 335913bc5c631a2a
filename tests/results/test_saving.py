"""Saved results come back whole, and other files are refused in plain words."""

import json
import pickle
import subprocess
import sys

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vmem_bayes as vb
from tests.helpers import recorded, saved
from tests.helpers.processes import ROOT
from vmem_bayes.errors import FileFormatError
from vmem_bayes.support.export import write_csv

WITH_INDEPENDENT_RETURNS = [saved.FIXTURES / f"format{number}" / "components.nc" for number in (2, 3)]
WITH_WRONG_ERRORS = saved.FIXTURES / "format2" / "components.nc"
"""A posterior mode whose sandwich left out the prior."""


@pytest.fixture(scope="module")
def results():
    return saved.results()


def test_a_new_process_gets_the_same_summaries_and_seeded_forecasts(results, tmp_path):
    for name, result in results.items():
        result.save(tmp_path / f"{name}.nc")
    program = """
import json, pathlib, sys, vmem_bayes as vb
from tests.helpers import saved
loaded = {path.stem: vb.load(path) for path in pathlib.Path(sys.argv[1]).iterdir()}
found = {k: [repr(r), saved.facts(r), saved.forecast(r).draws.data.tolist()] for k, r in loaded.items()}
print(json.dumps(found))
"""
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path], cwd=ROOT)
    expected = {
        k: [repr(r), saved.facts(r), saved.forecast(r).draws.data.tolist()] for k, r in results.items()
    }
    assert json.loads(output) == expected


@pytest.mark.parametrize(
    "path", sorted(saved.FIXTURES.glob("*/*.nc")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_files_of_every_format_still_load(path):
    expected, found = (
        json.loads(path.with_name("facts.json").read_text())[path.stem],
        saved.facts(vb.load(path)),
    )
    # Beyond one step, these records took returns to be independent of the innovations, which they are not.
    steps = slice(1 if path in WITH_INDEPENDENT_RETURNS else None)
    np.testing.assert_allclose(found.pop("forecast")[steps], expected.pop("forecast")[steps], rtol=1e-9)
    columns = slice(1 if path == WITH_WRONG_ERRORS else None)
    np.testing.assert_allclose(
        np.array(found["summary"].pop("data"))[:, columns],
        np.array(expected["summary"].pop("data"))[:, columns],
        1e-8,
        1e-12,
    )
    if path.parent.name == "format1":  # Its record spells some priors in a form that PyMC would not take.
        respelt = {"Flat() on (3, 30)": "Uniform(3, 30)", "LKJ(4)": "LKJCorr(n=2, eta=4)"}
        respelt |= {"LKJ(2)": "LKJCorr(n=2, eta=2)", "Gamma(2, 10)": "Gamma(alpha=2, beta=0.1)"}
        respelt |= {"Fade(1)": "1", "Fade(2)": "2"}
        expected["priors"] = {key: respelt.get(text, text) for key, text in expected["priors"].items()}
    assert found == expected


def test_errors_that_were_saved_wrong_are_computed_anew_under_the_files_own_priors(tmp_path):
    loaded = vb.load(WITH_WRONG_ERRORS)
    assert "computed anew" in repr(loaded)
    assert repr(loaded.model.priors["loading_cross"]) == "Normal(0, 0.015)"
    again = loaded.model.fit("map")
    pd.testing.assert_frame_equal(loaded.summary(), again.summary(), rtol=1e-4)
    loaded.save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(vb.load(tmp_path / "again.nc").summary(), loaded.summary())
    panel = vb.load(saved.FIXTURES / "format2" / "panel" / "panel.nc")
    assert "errors are too small" in repr(panel)
    assert "errors are too small" not in repr(panel.refit(progressbar=False))
    for fit in panel.values():
        pd.testing.assert_frame_equal(fit.summary(), fit.model.fit("map").summary(), rtol=1e-4)


@pytest.mark.parametrize("folder", sorted(saved.FIXTURES.glob("*/panel")), ids=lambda path: path.parent.name)
def test_a_saved_panel_still_loads(folder):
    expected = json.loads((folder / "facts.json").read_text())
    np.testing.assert_allclose(saved.panel_facts(vb.load(folder / "panel.nc")), expected, rtol=1e-9)


def test_the_current_format_has_fixtures():
    assert {path.stem for path in saved.FIXTURES.glob(f"format{saved.FORMAT}/*.nc")} == {
        "components",
        "fit",
        "fixed",
        "gmm",
        "posterior",
    }


def test_a_loaded_model_keeps_its_priors_and_can_fit_again(results, tmp_path):
    results["fixed"].save(tmp_path / "fixed.nc")
    again = vb.load(tmp_path / "fixed.nc").model.fit("map", targeting=False)
    xr.testing.assert_identical(again.params, results["fit"].params)


def test_results_pickle_so_that_processes_can_return_them(results):
    for result in results.values():
        expected = saved.facts(result)
        assert saved.facts(pickle.loads(pickle.dumps(result))) == expected


def test_arviz_opens_a_posteriors_file(results, tmp_path):
    results["posterior"].save(tmp_path / "posterior.nc")
    with az.from_netcdf(tmp_path / "posterior.nc") as tree:
        for name, group in results["posterior"].idata.children.items():
            xr.testing.assert_equal(tree[name].to_dataset(), group.to_dataset())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Rome", name="when"),
        pd.date_range("2020-10-24", periods=60, freq="h", tz="dateutil/Europe/Rome").as_unit("s"),
        pd.date_range("2020-10-24T00:00+05:30", periods=60, freq="ns"),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.timedelta_range("0s", periods=60, freq="s"),
        pd.Index([f"day {i}" for i in range(60)]),
        pd.Index(np.arange(60) * 0.5),
        pd.RangeIndex(5, 65),
    ],
)
def test_every_kind_of_index_comes_back(index, tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).gamma(5, size=(60, 2)), index, [7, "7 é"])
    vb.VMEM(data, vb.Spec((), (), (), "normal")).fit().save(tmp_path / "fit.nc")
    loaded = vb.load(tmp_path / "fit.nc").data
    assert (list(loaded), loaded.index.name) == ([7, "7 é"], index.name)
    assert list(map(str, loaded.index)) == list(map(str, index))


def test_files_that_are_not_whole_results(fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path)
    whole = path.read_bytes()
    for content in (b"", whole[:100], whole[: len(whole) // 2], whole[:-1], b"date,x\n2020-01-01,1\n"):
        path.write_bytes(content)
        with pytest.raises(FileFormatError, match="not a whole saved result"):
            vb.load(path)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(FileFormatError, match="not one that vmem-bayes saved"):
        vb.load(tmp_path / "other.nc")
    fit.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["vmem_bayes_format"] = 99
    with pytest.raises(FileFormatError, match=r"format 99.*Upgrade"):
        vb.load(path)
    with pytest.raises(FileNotFoundError):
        vb.load(tmp_path / "absent.nc")


def test_a_failed_save_leaves_what_was_there(fit, truth, tmp_path, monkeypatch):
    def fill_the_disk(tree, **options):
        raise OSError("No space left on device")

    fit.save(tmp_path / "result.nc")
    with pytest.raises(FileExistsError):
        truth.save(tmp_path / "result.nc", overwrite=False)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        truth.save(tmp_path / "result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert vb.load(tmp_path / "result.nc").loglik == fit.loglik


def test_names_stay_text_in_html_and_spreadsheets(results, tmp_path):
    forecast = saved.forecast(results["fit"])
    for shown in (results["fit"], results["posterior"], forecast, results["fit"].spillovers()):
        assert "<i>" not in shown._repr_html_()
        assert "&lt;i&gt;" in shown._repr_html_()
    write_csv(forecast.mean, tmp_path / "mean.csv")
    assert list(pd.read_csv(tmp_path / "mean.csv", index_col=0)) == [saved.NAMES[0], "'=成交量_1"]


@pytest.mark.parametrize("name", recorded.CASES)
def test_recorded_results_stay_as_they_are(name):
    expected = json.loads(recorded.RECORD.read_text())[name]
    for key, values in recorded.numbers(name).items():
        # Standard errors come from differences, which lose digits.
        tolerance = 1e-3 if key == "errors" else 1e-5
        np.testing.assert_allclose(values, expected[key], rtol=tolerance, atol=1e-7, err_msg=key)


def test_a_long_table_is_written_as_a_short_one_is(tmp_path):
    labels = [["=A", "é"], pd.date_range("1990-01-01", periods=10_000)]
    index = pd.MultiIndex.from_product(labels, names=["asset", "date"])
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (len(index), 2)), index, ["a,b", "c"])
    table.iloc[1, 0] = np.nan

    def exactly(cell):
        return float(cell or "nan")

    found = []
    for rows in (table, table[:-1]):  # Arrow writes the first, and pandas the second.
        write_csv(rows, tmp_path / "table.csv")
        found.append(pd.read_csv(tmp_path / "table.csv", converters=dict.fromkeys(table, exactly)))
    pd.testing.assert_frame_equal(found[0][:-1], found[1], check_exact=True)
