import gzip
import subprocess
import sys
import zipfile
from datetime import date, datetime, time
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from pandas.testing import assert_frame_equal

from vmem_bayes.data.files import align, bulk, read_table
from vmem_bayes.errors import DataError, DataWarning, FileFormatError, LimitError, collected_warnings
from vmem_bayes.support.limits import LIMITS

CSV = "date,close,volume\n2007-01-03,1234.5,1200\n2007-01-04,99.25,1500000\n2007-01-16,7.0,35\n"
ROWS = CSV.partition("\n")[2]
DAYS = pd.DatetimeIndex(["2007-01-03", "2007-01-04", "2007-01-16"], name="date").as_unit("us")
CLEAN = pd.DataFrame({"close": [1234.5, 99.25, 7], "volume": [1200, 1.5e6, 35]}, index=DAYS)
WIDE = pd.concat({"IBM": CLEAN, "MSFT": 2 * CLEAN}, axis=1, names=["symbol", "field"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.fixture
def read(path):
    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def same(left, right):
    assert_frame_equal(left, right, check_exact=True, check_freq=False)


def column(cells):
    return "date;x\n" + "".join(f"2007-01-{day:02};{cell}\n" for day, cell in enumerate(cells, 1))


def dated(cells):
    return "date;x\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)


SAVED = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CSV.replace("1234.5", "1234.5 €").replace("99.25", "£99.25").encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "spaces": CSV.replace(",", "   "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CSV.replace(",", ";"),
    "grouped": CSV.replace("1234.5", '"$1,234.50"').replace("1200", '"1,200"'),
    "titles": 'Prices, daily\n"IBM" common\nDate:,2024-01-05\nRows,3\n,,\n\n' + CSV,
    "ticker title": "Ticker,IBM\n" + CSV,
    "blank rows": CSV.replace("\n", "\n\n,,\n"),
    "padded": " DATE ,\xa0Close,  VOLUME \n" + ROWS,
    "trailing separator": CSV.replace("\n", ",\n"),
    "unnamed dates": ",close,volume\n" + ROWS,
    "other name": "Prices\nwhen,close,volume\n" + ROWS,
    "commented header": "# " + CSV,
    "repeated header": CSV.replace("2007-01-16", "date,close,volume\n2007-01-16"),
    "newest first": CLEAN[::-1].to_csv(),
    "row numbers": CLEAN.reset_index().to_csv(),
    "dates last": CLEAN.reset_index()[["close", "volume", "date"]].to_csv(index=False),
    "one symbol": CLEAN.assign(Ticker="IBM").to_csv(),
    "yfinance": "Price,Close,Volume\nTicker,IBM,IBM\nDate,,\n" + ROWS,
    "yfinance without date row": "Price,Close,Volume\nTicker,IBM,IBM\n" + ROWS,
    "yfinance reset": "Date,Close,Volume\n,IBM,IBM\n" + ROWS,
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, form):
    same(read(SAVED[form]), CLEAN)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%d", "%Y%m%d.0", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d%b%Y", "%d-%b-%y"),
        *("%b %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日", "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 12:00:00 AM"),
    ],
)
def test_date_spellings(read, spelling):
    assert read(dated(day.strftime(spelling) for day in DAYS)).index.identical(DAYS)


@pytest.mark.parametrize(
    ("cell", "stamp"),
    [
        ("39085", "2007-01-03"),
        ("39085.75", "2007-01-03 18:00"),
        ("200702", "2007-02-01"),
        ("115/03/02", "2026-03-02"),
        ("1/31/62", "1962-01-31"),
        ("1167816600", "2007-01-03 09:30Z"),
        ("1167816600125", "2007-01-03 09:30:00.125Z"),
        ("20070103 093000", "2007-01-03 09:30"),
        ("Jan 3rd 2007 4:05 pm", "2007-01-03 16:05"),
        ("2007-01-03T09:30:00.123456789", "2007-01-03 09:30:00.123456789"),
        ("2007-01-03T09:30:00,5+05:30", "2007-01-03 04:00:00.5Z"),
    ],
)
def test_time_stamps(read, cell, stamp):
    assert read(dated([cell])).index[0] == pd.Timestamp(stamp)


def test_offsets_may_change_with_summer_time(read):
    index = read(dated(["2024-03-08 09:30:00-05:00", "2024-03-11 09:30:00-04:00"])).index
    assert list(index.tz_convert("America/New_York").time) == [time(9, 30)] * 2


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Date,Time,x\n20070103,9:30:00,1\n", {}),
        ("<DATE>,<TIME>,x\n20070103,093000,1\n", {}),
        ("Time,x,Date\n09:30,1,2007-01-03 00:00:00\n", {}),
        ("y,m,d,t,x\n2007,1,3,9:30,1\n", {"date_column": ["Y", "M", "D", "T"]}),
    ],
)
def test_date_and_time_columns_are_joined(read, content, options):
    assert read(content, **options).to_dict() == {"x": {pd.Timestamp("2007-01-03 09:30"): 1}}


def test_repeated_stamps_keep_their_order_in_time(read):
    stamps = ["2007-01-03 09:30:00", "2007-01-03 09:30:00", "2007-01-03 09:30:01"]
    assert read(dated(stamps))["x"].tolist() == [0, 1, 2]
    assert read(dated(stamps[::-1]))["x"].tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1 234,5", "1\u202f234,5 €", "1.234"], [1234.5, 1234.5, 1234.5, 1234]),
        (["1'234.5", "USD 1,234.5", "12,34,567", "１２．５"], [1234.5, 1234.5, 1234567, 12.5]),
        (["(12.5)", "12.5-", "−12.5", "-$12.5", "($12.5)"], [-12.5] * 5),
        (["7%", "-0.07 %", "0"], [0.07, -0.0007, 0]),
        (["0,123", "1,5E-03", "1,234"], [0.123, 0.0015, 1.234]),
        (["1", "", "NA", "#N/A", "null", ".", "-inf"], [1, *[np.nan] * 5, -np.inf]),
    ],
)
def test_numbers(read, cells, values):
    np.testing.assert_array_equal(read(column(cells))["x"], values)


def test_only_quantities_are_abbreviated(read):
    table = read("date,Vol.,tenor\n2007-01-03,1.25M,3M\n2007-01-04,350K,6M\n")
    assert table.to_dict("list") == {"vol.": [1.25e6, 3.5e5], "tenor": ["3M", "6M"]}


def test_options_settle_what_is_ambiguous(read):
    content = "date;x\n01/02/2024;1,234\n"
    assert read(content, dayfirst=True, decimal=",")["x"].to_dict() == {pd.Timestamp("2024-02-01"): 1.234}
    assert read(content, dayfirst=False, decimal=".")["x"].to_dict() == {pd.Timestamp("2024-01-02"): 1234}
    assert read("date,x\n2024-01-02,1.234\n")["x"].item() == 1.234
    assert read("date;x;y\n2024-01-02;1.234;0,5\n", columns="x")["x"].item() == 1234


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (dated(["01/02/2024", "01/03/2024"]), {}, "line 2, column 'date': '01/02/2024'.*dayfirst=True"),
        (dated(["13/02/2024", "02/14/2024"]), {}, "line 2.*day first.*line 3.*month first"),
        (dated(["13/02/2024"]), {"dayfirst": False}, "line 2.*dayfirst=False"),
        (dated(["19-01-02", "19-01-03"]), {}, "year first"),
        (dated(["070103", "070104"]), {}, "'070103' is not a date"),
        (dated(["2007-02-30", "2007-03-01"]), {}, "line 2.*'2007-02-30' is not a date"),
        (dated(["2007-01-03", "soon"]), {}, "line 3.*'soon' is not a date"),
        (dated(["2007-01-03 09:30", "2007-01-03 25:00"]), {}, "line 3.*not a date"),
        (dated(["2007-01-03", "", "2007-01-05"]), {}, "line 3.*empty date"),
        (dated(["2007-01-03 09:30Z", "2007-01-03 09:31"]), {}, "line 3.*no time zone"),
        ("time,x\n34200.5,1\n34201.5,2\n", {}, "seconds since midnight.*date_column="),
        (column(["1,234", "5"]), {}, "line 2, column 'x': '1,234'.*decimal="),
        (column(["1.234", "5"]), {}, "line 2, column 'x': '1.234'.*decimal="),
        ('date,x\n2007-01-03,"1,234"\n', {}, "decimal="),
        (column(["1.5", "2.5", "3,5"]), {}, "line 4.*'3,5'.*decimal="),
        (column(["1.5"]), {"decimal": ","}, "'1.5'.*decimal="),
        (column(["5%", "3"]), {}, "line 3.*percent sign"),
        (
            "Title\n\n" + CSV.replace("99.25", "9x"),
            {},
            "line 5, column 'close': '9x' is not a number.*columns=",
        ),
        (CSV.replace("1500000", "1,500,000"), {}, "line 3.*no name above it"),
        ('date,x,note\n2007-01-03,1,"a\n2007-01-04,2,b\n', {}, "line 2.*quote"),
        (ROWS, {}, "line 1.*header row"),
        ("date,x,X\n2007-01-03,1,2\n", {}, "several columns are named 'x'"),
        ("date,x,date,y\n2007-01-03,1,2007-01-04,2\n", {}, "dates differ"),
        ("start,end,x\n2007-01-03,2007-01-04,1\n", {}, "date_column=.*'start', 'end'"),
        ("x,volume\n1.5,20070103\n2.5,20079999\n", {}, "date_column=False"),
        (CSV, {"date_column": "day"}, "no column 'day'.*'date'"),
        (CSV, {"columns": ["open"]}, "no column 'open'.*'close', 'volume'"),
        (CSV, {"symbol": "IBM"}, "no symbol 'IBM'"),
        (WIDE.to_csv(), {"symbol": "GE"}, "no symbol 'GE'.*'IBM', 'MSFT'"),
        ("date,symbol,x\n2007-01-03,A,1\n2007-01-03,,2\n", {}, "line 3.*empty symbol"),
        ("date,symbol,x\n2007-01-03,A,1\n2007-01-03,A,2\n2007-01-03,B,3\n", {}, "several rows.*symbol="),
        (CSV, {"sheet": 0}, "no sheets"),
        (CSV, {"decimal": ";"}, "decimal must be"),
        (CSV, {"encoding": "runes"}, "unknown"),
        ("date,größe,höhe\n2007-01-03,1,".encode() + b"\xff\n", {}, "line 2 is not valid utf-8.*encoding="),
        ("", {}, "empty"),
        ("date,close\n", {}, "no rows"),
        (b"\xd0\xcf\x11\xe0", {}, "xls"),
        (b"PK\x03\x04cut", {}, "damaged"),
        (b"PAR1cut", {}, "damaged"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], {}, "damaged"),
    ],
)
def test_errors_name_the_cause_in_one_line(read, content, options, message):
    with pytest.raises(FileFormatError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "Total,1340.75,1501235\nSource: the exchange\n", "2 line.*line 5.*'Total', 'Source"),
        (CSV.replace("2007-01-16", "# halted\n2007-01-16"), "line 4.*halted"),
        ("date,close,volume\n,USD,shares\n" + ROWS, "line 2 as units"),
    ],
)
def test_rows_that_are_not_data_are_reported(read, content, message):
    with pytest.warns(DataWarning, match=message):
        same(read(content), CLEAN)


def test_a_short_line_is_reported(read):
    with pytest.warns(DataWarning, match="fewer cells.*line 4"):
        assert np.isnan(read(CSV.removesuffix(",35\n"))["volume"].iloc[-1])


def test_text_stays_text(read):
    table = read('date,x,venue,cusip\n2007-01-03,1,"New\nYork",03783310\n2007-01-04,2,,03783310\n')
    assert table.fillna("?").iloc[:, 1:].to_numpy().tolist() == [["New\nYork", "03783310"], ["?", "03783310"]]
    with pytest.warns(DataWarning, match="line 4.*kept as text"):
        assert read(column("FI4"))["x"].tolist() == ["F", "I", "4"]


def test_columns_are_chosen_in_any_case_and_the_rest_is_not_read(read):
    content = "Date,Adj   Close,bad,Volume\n2007-01-03,1,1,2\n2007-01-04,3,?,4\n"
    table = read(content, columns=["VOLUME", "Date", " adj close"])
    assert list(table.to_dict("list").items()) == [("volume", [2, 4]), ("adj close", [1, 3])]


def test_numbers_may_name_columns(read):
    assert list(read("Date,7203,6758\n2007-01-03,1,2\n")) == ["7203", "6758"]


def test_stock_heads_either_prices_or_symbols(read):
    assert list(read("date,stock,x\n2007-01-03,100,1\n2007-01-04,101,2\n")) == ["stock", "x"]
    table = read("date,stock,x\n2007-01-03,A,1\n2007-01-03,B,2\n", columns=["stock", "x"])
    assert list(table) == [("A", "x"), ("B", "x")]


def test_a_title_may_hold_more_dates_than_the_table(read):
    assert read("From,2007-01-01\nTo,2007-01-03\ndate,x\n2007-01-03,1\n")["x"].item() == 1


def test_rows_can_be_numbered(read):
    same(read(CLEAN.to_csv(index=False), date_column=False), CLEAN.reset_index(drop=True))
    assert read("x\n1.5\nNA\n2\n", date_column=False)["x"].fillna(0).tolist() == [1.5, 0, 2]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("цена закрытия", "cp1251"), ("日付 始値 高値 安値 終値 出来高", "cp932"), ("najwyższy kurs", "cp1250")],
)
def test_a_guessed_code_page_is_reported(read, name, encoding):
    content = CSV.replace("close", name).encode(encoding)
    with pytest.warns(DataWarning, match=f"{encoding}.*encoding="):
        guessed = read(content)
    same(guessed, CLEAN.rename(columns={"close": name}))
    same(read(content, encoding=encoding), guessed)


def test_western_accents_need_no_warning(read):
    assert "eröffnung" in read(CSV.replace("close", "Eröffnung").encode("cp1252"))


YAHOO = WIDE.swaplevel(axis=1).sort_index(axis=1).rename_axis(index="Date", columns=["Price", "Ticker"])
LONG = WIDE.stack("symbol").reset_index()
ASSETS = {
    "yfinance": YAHOO.to_csv,
    "by ticker": YAHOO.swaplevel(axis=1).to_csv,
    "unnamed levels": YAHOO.rename_axis(columns=[None, None]).to_csv,
    "reset": lambda path: YAHOO.reset_index().to_csv(path, index=False),
    "reset with row numbers": YAHOO.reset_index().to_csv,
    "merged cells": lambda path: YAHOO.to_excel(path, engine="openpyxl"),
    "parquet": YAHOO.to_parquet,
    "wide": WIDE.to_csv,
    "long": lambda path: LONG.to_csv(path, index=False),
    "long newest first": lambda path: LONG[::-1].to_csv(path, index=False),
    "long parquet": LONG.set_index(["symbol", "date"]).to_parquet,
}


@pytest.mark.parametrize("form", ASSETS)
def test_several_assets(path, form):
    ASSETS[form](path)
    same(read_table(path), WIDE)
    same(read_table(path, symbol="msft"), 2 * CLEAN)
    same(read_table(path, columns="Volume"), WIDE.loc[:, (slice(None), ["volume"])])


def test_symbols_may_be_numbers_or_look_missing(read):
    content = "PERMNO,date,TICKER,PRC\n10107,20070103,MSFT,29.86\n12490,20070103,NA,97.27\n"
    assert read(content, symbol=10107)["prc"].item() == 29.86
    assert read(content)["NA", "prc"].item() == 97.27


def test_a_workbook_mixes_typed_and_text_cells(path):
    rows = [["Prices"], [], [None, "Date", "Close", "Volume"], [None, datetime(2007, 1, 3), 1234.5, "1.200"]]
    rows += [[None, "16.01.2007", 7, 35], [None, date(2007, 1, 4), "99,25", 1500000]]
    workbook(path, About=[["Daily prices"]], Data=rows)
    same(read_table(path), CLEAN)


def test_sheets(path):
    head, day = ["date", "time", "x"], [date(2007, 1, 3), time(9, 30)]
    workbook(path, A=[head, [*day, 1.234]], B=[head, [*day, "=1+1"]])
    assert read_table(path, sheet="a")["x"].to_dict() == {pd.Timestamp("2007-01-03 09:30"): 1.234}
    workbook(path, A=[head, [*day, 1]], B=[head, [*day, 2], [*day, "=1+1"]])
    for sheet, message in {None: "several sheets.*sheet=", "C": "no sheet 'C'", 2: "C3 is a formula"}.items():
        with pytest.raises(FileFormatError, match=message):
            read_table(path, sheet=sheet)


def test_parquet_types(path):
    close = [Decimal("1234.5"), Decimal("99.25"), Decimal(7)]
    volume = pd.array(CLEAN["volume"], dtype="Int64")
    for days in (DAYS, DAYS.date, DAYS.tz_localize("Asia/Tokyo"), DAYS.strftime("%Y%m%d").astype(int)):
        pd.DataFrame({"Date": days, "Close": close, "Volume": volume}).to_parquet(path)
        same(read_table(path), CLEAN)
    intraday = CLEAN.shift(freq="10h").tz_localize("Asia/Tokyo")
    intraday.to_parquet(path)
    same(read_table(path), intraday)


def test_an_old_workbook(path):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Daily prices")
    page = book.add_sheet("Data")
    for position, name in enumerate(["Date", "Close", "Volume"]):
        page.write(0, position, name)
    for row, (day, close, volume) in enumerate(CLEAN.itertuples(), 1):
        page.write(row, 0, day.to_pydatetime(), xlwt.easyxf(num_format_str="DD/MM/YYYY"))
        page.write(row, 1, close)
        page.write(row, 2, volume)
    book.save(str(path))
    same(read_table(path), CLEAN)
    same(read_table(path, sheet="data"), CLEAN)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(FileFormatError, match="damaged"):
        read_table(path)


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file(path, version):
    CLEAN.to_stata(path, convert_dates={"date": "td"}, version=version)
    same(read_table(path), CLEAN)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(FileFormatError, match="damaged"):
        read_table(path)


def test_ignored_dates_that_run_backwards_are_reported(read):
    with pytest.warns(DataWarning, match="time runs backwards.*date_column='date'"):
        read(CLEAN[::-1].to_csv(), date_column=False)
    assert read(CSV, date_column=False)["close"].tolist() == CLEAN["close"].tolist()


def test_a_row_of_dashes_under_the_header(read):
    with pytest.warns(DataWarning, match="line 2.*dashes"):
        same(read("date,close,volume\n,-,-\n" + ROWS), CLEAN)


def test_a_code_names_the_asset_only_where_dates_repeat(read):
    assert list(read("ts_code,trade_date,x\nA.SH,20070103,1\nA.SH,20070104,2\n")) == ["ts_code", "x"]
    assert list(read("ts_code,trade_date,x\nA.SH,20070103,1\nB.SH,20070103,2\n")) == [
        ("A.SH", "x"),
        ("B.SH", "x"),
    ]


def test_a_zip_of_one_table(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prices.CSV", CSV)
    same(read_table(path), CLEAN)


@pytest.mark.parametrize("form", ["csv", "gzip", "xlsx", "parquet"])
def test_size_is_limited_packed_and_unpacked(path, monkeypatch, form):
    monkeypatch.setitem(LIMITS, "bytes in a table", 20_000)
    if form == "xlsx":
        workbook(path, Data=[["x" * 30_000]])
    elif form == "parquet":
        pd.DataFrame({"x": np.ones(10_000)}).to_parquet(path)
    else:
        path.write_bytes((gzip.compress if form == "gzip" else bytes)(b" " * 30_000))
    assert (path.stat().st_size < 20_000) == (form != "csv")
    with pytest.raises(LimitError, match="bytes in a table"):
        read_table(path)


def test_a_missing_file(path):
    with pytest.raises(FileNotFoundError):
        read_table(path)


def test_align_reports_what_it_drops(read):
    content = "date,us,uk,jp\n2007-01-03,1,,\n2007-01-04,2,3,\n2007-01-05,,,\n2007-01-08,4,5,6\n"
    with pytest.warns(DataWarning, match="2 of 4 rows.*'uk': 2, 'us': 1.*2007-01-03.*2007-01-05"):
        table = read(content, columns=["us", "uk"], align=True)
    assert table.to_numpy().tolist() == [[2, 3], [4, 5]]
    assert table.attrs["dropped"] == ["2007-01-03", "2007-01-05"]


def test_align_in_memory():
    assert align(CLEAN).attrs == {"dropped": []}
    gappy = CLEAN.shift(freq="10h").replace(7, np.nan)
    with pytest.warns(DataWarning):
        assert align(gappy).attrs["dropped"] == ["2007-01-16T10:00:00"]
    assert gappy.attrs == {}
    with pytest.raises(DataError, match="No row is complete"):
        align(CLEAN.assign(x=np.nan))
    with pytest.raises(DataError, match="one DataFrame"):
        align([CLEAN, CLEAN])


def test_a_long_file_is_read_to_the_last_bit(read):
    index = pd.date_range("2020", periods=25_000, freq="s", name="date", unit="us")
    frame = pd.DataFrame({"x": np.random.default_rng(0).lognormal(0, 9, len(index))}, index=index)
    same(read(frame.to_csv()), frame)


LONG_HEADER = "date,permno,close,volume,venue"
LONG_ROWS = [
    f"{day:%Y%m%d},10107,{n}.25,{7 * n},N" for n, day in enumerate(pd.date_range("2000", periods=5000))
]
FAULTS = [
    *(
        f"20300101,10107,{cell},5,N"
        for cell in ("", "NA", " 1.5 ", "+1e3", "inf", "nan(1)", "0x10", "1_0", "9x")
    ),
    *("20300101,10107,-,5,N", '20300101,10107,"1,234",5,N', "20300101,10107,7%,5,N", "20300101,,1.5,5,N"),
    *("", ",,,,", LONG_HEADER, "# halted,1,1,1,N", "20300101,10107,1.5", "20300101,10107,1.5,5,N,6"),
    *("20300231,10107,1.5,5,N", ",10107,1.5,5,N", '20300101,10107,1.5,5,"N\nY"', '20300101,10107,1.5,5,"N'),
    *("Total,,1.5,5,", "20300101,10107,1.5,5,Zürich", "20300101,10107,1.5,5,7"),
]


def outcome(read, content):
    """What a reader sees: the table or the error, and the warnings."""
    with collected_warnings() as messages:
        try:
            table = read(content)
        except FileFormatError as error:
            return str(error), messages
    return table.to_csv(), table.dtypes.tolist(), messages


@pytest.mark.parametrize("fault", FAULTS)
def test_the_short_cut_for_long_files_changes_no_result_or_message(read, monkeypatch, fault):
    monkeypatch.setattr(bulk, "_END_BYTES", 4096)  # So that 300 rows are a long file.
    head = ["Prices", "", LONG_HEADER]
    files = ["\n".join([*head, *LONG_ROWS[:at], fault, *LONG_ROWS[at:300]]) for at in (200, 300)]
    quick = [outcome(read, content) for content in files]
    monkeypatch.setattr(bulk, "read_clean", lambda data, date_names: None)
    assert quick == [outcome(read, content) for content in files]


@pytest.mark.parametrize(("separator", "line_end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_a_clean_long_file_takes_the_short_cut(separator, line_end):
    content = line_end.join(["Prices", "", LONG_HEADER, *LONG_ROWS, ""]).replace(",", separator)
    cells = bulk.read_clean(content.encode(), ["date"]).cells
    assert cells.loc[5003].tolist() == [LONG_ROWS[-1][:8], "10107", 4999.25, 34993, "N"]


def test_reading_needs_no_sampler():
    code = "import sys, vmem_bayes.data.files; sys.exit('pymc' in sys.modules or 'numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
