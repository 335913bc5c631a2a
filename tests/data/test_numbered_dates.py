"""Numbers are read as dates by the convention of the file that they came in."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import vmem_bayes as vb
from vmem_bayes.errors import DataWarning

WEEKDAYS = pd.bdate_range("2019-01-02", periods=40)


def counted(dates, epoch, unit="D"):
    return pd.DataFrame({"date": (dates - pd.Timestamp(epoch)) // pd.Timedelta(1, unit), "volume": 1.5})


def dates_in(path):
    return list(vb.read_table(path).index)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("first", ["1927-12-30", "1969-10-01", "1970-01-02", "1972-12-01", "2024-01-02"])
def test_unix_time_before_and_after_1970(first, unit, tmp_path):
    stamps = pd.bdate_range(first, periods=200) + pd.Timedelta("14:30:00")
    counted(stamps, "1970-01-01", unit).to_csv(tmp_path / "a.csv", index=False)
    assert dates_in(tmp_path / "a.csv") == list(stamps.tz_localize("UTC"))


@pytest.mark.parametrize(
    ("dates", "unit"),
    [
        (WEEKDAYS, "D"),
        (pd.bdate_range("1959-12-01", "1960-02-01"), "D"),
        (WEEKDAYS + pd.Timedelta("9h"), "ms"),
    ],
)
def test_stata_counts_from_1960(dates, unit, tmp_path):
    counted(dates, "1960-01-01", unit).astype(float).to_stata(tmp_path / "a.dta", write_index=False)
    assert dates_in(tmp_path / "a.dta") == list(dates)


@pytest.mark.parametrize("epoch", ["1899-12-30", "1904-01-01"])
def test_a_workbook_counts_from_its_own_epoch(epoch, tmp_path):
    book = openpyxl.Workbook()
    if epoch.startswith("1904"):
        book.epoch = CALENDAR_MAC_1904
    dates = pd.bdate_range("1920-01-05", periods=9).append(WEEKDAYS)
    for row in [("date", "volume"), *counted(dates, epoch).itertuples(index=False)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert dates_in(tmp_path / "a.xlsx") == list(dates)


@pytest.mark.parametrize(("epoch", "writer"), [("1960-01-01", "Stata"), ("1970-01-01", "R")])
def test_in_a_text_file_the_weekdays_show_the_epoch(epoch, writer, tmp_path):
    counted(WEEKDAYS, epoch).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(DataWarning, match=f"since {epoch}, as {writer}.*begins on 2019-01-02"):
        assert dates_in(tmp_path / "a.csv") == list(WEEKDAYS)


def test_a_reading_that_nothing_settles_is_said(tmp_path):
    days = pd.date_range("2019-01-01", periods=40)
    counted(days, "1970-01-01").to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(DataWarning, match="as spreadsheets do, so it begins on 1948.*would begin on 2008"):
        dates_in(tmp_path / "a.csv")
    counted(days, "1899-12-30").to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(dates_in(tmp_path / "a.csv"), list(days))
