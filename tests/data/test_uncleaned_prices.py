"""Downloads with faults in their numbers, thin stocks, stated adjustments, and many assets in one table."""

import gzip
import pickle

import exchange_calendars
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import before_a_split, made_up_prices, parkinson, with_row
from vmem_bayes.errors import DataError, DataWarning, FileFormatError, collected_warnings

SESSIONS = exchange_calendars.get_calendar("XNYS", start="2021-01-01", end="2022-12-31").sessions
PRICES = made_up_prices(len(SESSIONS)).set_axis(SESSIONS.rename("Date"))
CLEAN = vb.from_ohlcv(PRICES)
ADJUSTED = PRICES.assign(**{"Adj Close": PRICES["Close"]})


def day(row):
    return f"{PRICES.index[row]:%Y-%m-%d}"


def assert_same_series(found, expected=CLEAN):
    assert list(found.index) == list(expected.index)
    assert_allclose(found[list(expected)], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("row", [0, 100, -1])
@pytest.mark.parametrize(
    ("columns", "factor"),
    [(["High", "Close", "Adj Close"], 100), (["Low"], 0.01), (["Adj Close"], 0.01), (["Close"], 100)],
)
def test_a_price_in_the_wrong_unit_is_named_and_set_aside(columns, factor, row):
    prices = with_row(ADJUSTED, row, **ADJUSTED[columns].iloc[row] * factor)
    with pytest.warns(DataWarning, match=f"times off the rows around it: {day(row)}"):
        assert_same_series(vb.from_ohlcv(prices), vb.from_ohlcv(PRICES.drop(PRICES.index[row])))


def test_a_spike_that_could_be_real_is_named_and_kept():
    with pytest.warns(DataWarning, match=f"'high' is up to .* on {day(100)}.*taken as real"):
        series = vb.from_ohlcv(with_row(PRICES, 100, High=10 * PRICES["High"].iloc[100]))
    assert len(series) == len(PRICES)


def test_a_split_that_the_adjusted_close_missed_is_named_and_can_be_given():
    raw = before_a_split(PRICES, 200, 3)
    raw["Adj Close"] = raw["Close"]
    with pytest.warns(DataWarning, match=f"splits={{'{day(200)}': 3.0}}"):
        vb.from_ohlcv(raw)
    assert_same_series(vb.from_ohlcv(raw, splits={day(200): 3}))
    crash = with_row(raw.assign(Volume=PRICES["Volume"]), 200, Volume=30 * PRICES["Volume"].median())
    assert vb.from_ohlcv(crash)["return"].min() == pytest.approx(-np.log(3), abs=0.05)


@pytest.mark.parametrize("columns", [list(PRICES), ["High", "Low", "Close"]])
def test_an_unfinished_last_row_is_named(columns):
    close = PRICES["Close"].iloc[-1]
    early = with_row(PRICES, -1, High=close * 1.0005, Low=close / 1.0005, Volume=8000)
    with pytest.warns(DataWarning, match=f"last row, {day(-1)}, has only"):
        vb.from_ohlcv(early[columns], volume=None if "Volume" in columns else False)


def test_ordinary_last_rows_are_rarely_called_unfinished():
    with collected_warnings() as messages:
        for rows in range(300, len(PRICES), 2):
            vb.from_ohlcv(PRICES[:rows])
    assert len(messages) <= 2


def test_a_revised_volume_replaces_the_first():
    first = PRICES[-1:].assign(Volume=PRICES["Volume"].iloc[-1] - 500)
    for prices in (pd.concat([first, PRICES]), pd.concat([PRICES, first])):
        with pytest.warns(DataWarning, match=f"with less volume: {day(-1)}"):
            assert_same_series(vb.from_ohlcv(prices))


def test_rival_rows_are_blamed_on_the_column_that_differs():
    with pytest.raises(DataError, match=r"'low' has 2 value\(s\) that differ for one date"):
        vb.from_ohlcv(pd.concat([PRICES, PRICES[9:10].assign(Low=PRICES["Low"].iloc[9] - 1)]))


def test_impossible_rows_are_gaps_only_while_they_are_few():
    with pytest.warns(DataWarning, match=f"1 row.* as missing.*{day(10)}"):
        series = vb.from_ohlcv(with_row(PRICES, 10, High=1), odd_rows="missing")
    expected = with_row(with_row(CLEAN, 10, **dict.fromkeys(CLEAN, np.nan)), 11, **{"return": np.nan})
    assert_same_series(series, expected)
    assert list(series.attrs["missing"]) == [day(10)]
    with pytest.raises(DataError, match=r"them out with odd_rows='drop'\.$"):
        vb.from_ohlcv(with_row(PRICES, slice(10, 40), High=1), odd_rows="missing")
    with pytest.raises(DataError, match=r"most rows\. Check"):
        vb.from_ohlcv(pd.concat([PRICES, 2 * PRICES]))


@pytest.mark.parametrize("broken", [-3.0, -np.inf, np.nan, 0.0])
def test_a_broken_adjusted_close_gives_way_to_the_close(broken, tmp_path):
    with_row(ADJUSTED, slice(0, 60), **{"Adj Close": broken}).to_csv(tmp_path / "prices.csv")
    with pytest.warns(DataWarning, match="returns come from 'close'"):
        assert_same_series(vb.from_ohlcv(vb.read_table(tmp_path / "prices.csv")))


def test_a_full_column_is_chosen_over_a_sparse_one_with_a_better_name():
    prices = PRICES.rename(columns={"Close": "Settle"}).assign(Last=PRICES["Close"][::9])
    assert_same_series(vb.from_ohlcv(prices))


def split_at_200(values):
    return np.where(np.arange(len(PRICES)) < 200, *values)


@pytest.mark.parametrize(
    "stated",
    [
        {"CFACPR": split_at_200([1.25, 1]), "CFACSHR": split_at_200([1.25, 1])},
        {"ajexdi": split_at_200([2.5, 2])},
        {"splitFactor": np.where(np.arange(len(PRICES)) == 200, 1.25, 1)},
    ],
    ids=lambda stated: next(iter(stated)),
)
def test_a_stated_split_is_applied(stated):
    assert_same_series(vb.from_ohlcv(before_a_split(PRICES, 200, 1.25).assign(**stated)))


@pytest.mark.parametrize(
    "stated",
    [{"RET": ["C", *PRICES["Close"].pct_change()[1:]]}, {"pct_chg": 100 * PRICES["Close"].pct_change()}],
)
def test_a_stated_return_shows_a_split_as_an_adjusted_close_would(stated):
    assert_same_series(vb.from_ohlcv(before_a_split(PRICES, 200, 2).assign(**stated)))


@pytest.mark.parametrize("odd_rows", ["missing", "drop"])
@pytest.mark.parametrize(
    "stated",
    [{"splitFactor": np.where(np.arange(len(PRICES)) == 200, 2.0, 1)}, {"RET": PRICES["Close"].pct_change()}],
)
def test_a_stated_split_outlives_its_own_bad_row(stated, odd_rows):
    with collected_warnings():
        found = vb.from_ohlcv(
            with_row(before_a_split(PRICES, 200, 2).assign(**stated), 200, High=1), odd_rows=odd_rows
        )
        assert_same_series(found, vb.from_ohlcv(with_row(PRICES, 200, High=1), odd_rows=odd_rows))


@pytest.mark.parametrize("row", [1, 2, -3, -2, -1])
def test_a_reverse_split_at_either_end_is_no_misprint(row):
    raw = before_a_split(PRICES, row, 0.02)
    assert_same_series(vb.from_ohlcv(raw, splits={day(row): 0.02}))
    assert_same_series(vb.from_ohlcv(raw.assign(**{"Adj Close": PRICES["Close"]})))


def test_a_run_of_rows_in_another_unit_is_missing_and_no_split():
    prices = PRICES.copy()
    prices.iloc[100:108, :4] *= 100
    with pytest.warns(DataWarning, match=f"8 row.* as missing.*times off.*{day(100)}"):
        series = vb.from_ohlcv(prices, odd_rows="missing")
    assert_same_series(series.dropna(), CLEAN.drop(PRICES.index[100:109]).dropna())


def test_a_stated_split_that_is_already_applied_is_not_applied_again():
    listed = np.where(np.arange(len(PRICES)) == 200, 4.0, 0.0)
    assert_same_series(vb.from_ohlcv(PRICES.assign(**{"Stock Splits": listed})))


def test_a_stated_return_brings_its_dividend_unless_it_is_of_something_else():
    total = with_row(PRICES["Close"].pct_change().to_frame("RET"), 200, RET=0.03)
    assert vb.from_ohlcv(PRICES.join(total))["return"].iloc[200] == pytest.approx(np.log(1.03))
    assert_same_series(vb.from_ohlcv(PRICES.assign(RET=total["RET"].shift())))


def idle_on(prices, rows, volume=np.nan):
    idle = prices.copy()
    idle.iloc[rows, :4] = np.repeat(prices[["Close"]].to_numpy()[rows], 4, axis=1)
    idle.iloc[rows, 4] = volume
    return idle


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize("share", [0.05, 0.6])
def test_idle_days_count_and_holidays_do_not(calendar, share):
    rows = np.flatnonzero(np.random.default_rng(0).random(len(PRICES)) < share)
    thin = idle_on(PRICES, rows)
    thin.iloc[rows, :4] = np.nan
    thin[["Open", "High", "Low", "Close"]] = (
        thin[["Open", "High", "Low", "Close"]].T.fillna(thin["Close"].ffill().bfill()).T
    )
    with collected_warnings() as messages:
        series = vb.from_ohlcv(thin, calendar=calendar, splits={})
    assert f"no trade on {len(rows)} day(s) when the market was open" in messages[0]
    assert_allclose(series["volume"], thin["Volume"].fillna(0))
    assert list(np.flatnonzero(series["volatility"].isna())) == list(rows)

    weekdays = pd.bdate_range(SESSIONS[0], SESSIONS[-1])
    holidays = np.flatnonzero(~weekdays.isin(SESSIONS))
    filled = idle_on(thin.reindex(weekdays, method="ffill"), holidays, 0)
    with collected_warnings():
        assert_same_series(vb.from_ohlcv(filled, calendar="XNYS", splits={}), series)


def test_a_liquid_stocks_fillers_are_holidays():
    weekdays = pd.bdate_range(SESSIONS[0], SESSIONS[-1])
    filled = idle_on(PRICES.reindex(weekdays, method="ffill"), np.flatnonzero(~weekdays.isin(SESSIONS)), 0)
    with pytest.warns(DataWarning, match="market is closed"):
        assert_same_series(vb.from_ohlcv(filled))


def test_a_quoted_spread_is_no_range():
    crsp = PRICES.rename(columns={"High": "ASKHI", "Low": "BIDLO", "Close": "PRC", "Volume": "VOL"})
    quoted = with_row(crsp, slice(5, None, 10), PRC=-crsp["PRC"][5::10], VOL=0)
    with pytest.warns(DataWarning, match="no trade on 50 day"):
        series = vb.from_ohlcv(quoted)
    assert series["volatility"][5::10].isna().all()
    assert_allclose(series["volatility"].dropna(), np.delete(parkinson(PRICES), np.s_[5::10]))


def long_prices(column, symbols):
    tables = {symbol: made_up_prices(160 - 60 * i, seed=i) for i, symbol in enumerate(symbols)}
    return tables, pd.concat(tables, names=[column]).reset_index()


@pytest.mark.parametrize(
    ("column", "symbols"), [("symbol", "AB"), ("unique_id", "AB"), ("gvkey", [1004, 1690])]
)
@pytest.mark.parametrize("form", ["pandas", "two levels", "polars", "file"])
def test_many_assets_are_converted_whatever_names_them(column, symbols, form, tmp_path):
    tables, prices = long_prices(column, symbols)
    prices = prices.sample(frac=1, random_state=0)
    if form == "file":
        prices.to_csv(tmp_path / "long.csv", index=False)
        prices = vb.read_table(tmp_path / "long.csv")
    elif form != "pandas":
        prices = pl.from_pandas(prices) if form == "polars" else prices.set_index(["Date", column])
    series = vb.from_ohlcv(prices)
    for symbol, own in tables.items():
        assert_same_series(series[series["symbol"].astype(str) == str(symbol)], vb.from_ohlcv(own))
    assert "2 assets with 'volatility', 'volume'" in repr(vb.Panel(series.rename(columns={"symbol": column})))


def test_a_ticker_without_prices_is_named_and_left_out():
    wide = pd.concat({"A": PRICES, "FAILED": PRICES * np.nan, "B": 2 * PRICES}, axis=1).swaplevel(axis=1)
    with pytest.warns(DataWarning, match="Left out 'FAILED'"):
        assert set(vb.from_ohlcv(wide)["symbol"]) == {"A", "B"}


def test_a_fault_in_one_of_many_assets_names_it():
    _, prices = long_prices("id", "AB")
    with pytest.raises(DataError, match=r"^B: Column 'high'"):
        vb.from_ohlcv(with_row(prices, 200, High=1))
    with pytest.raises(DataError, match="several assets, which its column 'id' names"):
        vb.VMEM(prices[["Date", "id", "Volume"]])


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\0"), "an R data file"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\x03"), "an R data file"),
        (pickle.dumps(PRICES), "a Python pickle"),
        (b"\n<!DOCTYPE html><html><body>Too many requests</body></html>", "a web page"),
        (b'[{"date": "2021-01-04", "close": 1}]', "JSON"),
        (bytes(range(1, 256)) * 20, "a binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_is_called_what_it_is(content, kind, tmp_path):
    (tmp_path / "prices.csv").write_bytes(content)
    with pytest.raises(FileFormatError, match=f"this is {kind}") as caught:
        vb.read_table(tmp_path / "prices.csv")
    assert "encoding" not in str(caught.value)


def test_a_saved_result_is_no_table(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(FileFormatError, match=r"result that vmem-bayes saved.*load"):
        vb.read_table(tmp_path / "fit.nc")
