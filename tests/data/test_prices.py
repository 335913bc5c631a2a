"""Prices as vendors write them."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vmem_bayes as vb
from tests.helpers.downloads import before_a_split, made_up_prices, parkinson, with_row
from vmem_bayes.data.prices.levels import looks_like_prices
from vmem_bayes.data.time.exchanges import guess_calendar
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.errors import DataError, DataWarning, FileFormatError, SpecError

PRICES = made_up_prices()
RETURNS = np.log(PRICES["Close"]).diff()
FLAT = dict.fromkeys(["Open", "High", "Low", "Close"], PRICES["Close"].iloc[9])
DAY = "2021-01-18"
"""That of row 10."""


@pytest.fixture
def saved(tmp_path):
    def saved(prices, **options):
        prices.to_csv(tmp_path / "prices.csv", **options)
        return vb.read_table(tmp_path / "prices.csv")

    return saved


def assert_is_clean(series, rows=slice(None)):
    assert list(series.index) == list(PRICES.index[rows])
    assert_allclose(series["volatility"], parkinson(PRICES)[rows])
    assert_allclose(series["volume"], PRICES["Volume"].iloc[rows])


@pytest.mark.parametrize(
    "header",
    [
        "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen",
        "Fecha,Apertura,Máximo,Mínimo,Último,Vol.",
        "Datum,Erster,Hoch,Tief,Schlusskurs,Stuecke",
        "Tarih,Açılış,Yüksek,Düşük,Şimdi,Hac.",
        "Дата,Откр.,Макс.,Мин.,Цена,Объём",
        "日期,开盘价,最高价(元),最低价(元),收盘价(元),成交量(股)",
        "日付,始値,高値,安値,終値,出来高",
        "날짜,시가,고가,저가,종가,거래량",
        "Date,Open,High,Low,Price,Vol.",
        "Date,Open Price,High Price,Low Price,Close Price,No.of Shares",
        "<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>",
        "date,1. open,2. high,3. low,4. close,5. volume",
        "Dates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME",
        "Index,IBM.Open,IBM.High,IBM.Low,IBM.Close,IBM.Volume",
        "date,open,high,low,close,Volume BTC",
        "date,OPENPRC,ASKHI,BIDLO,PRC,VOL",
        "datadate,prcod,prchd,prcld,prccd,cshtrd",
        "t,o,h,l,c,v",
    ],
)
def test_columns_are_found_by_their_vendors_names(saved, header):
    date, *names = header.split(",")
    series = vb.from_ohlcv(saved(PRICES.set_axis(names, axis=1).rename_axis(date)[::-1]))
    assert_is_clean(series)
    assert_allclose(series["return"], RETURNS)


def test_the_numbers_decide_between_names():
    prices = PRICES.rename(columns={"Close": "Price", "Volume": "TickVol"}).assign(Last=7.0, Vol=0)
    assert vb.from_ohlcv(prices).attrs["columns"] == {
        "high": "high",
        "low": "low",
        "close": "price",
        "volume": "tickvol",
    }
    with pytest.warns(DataWarning, match="often lies outside"):
        vb.from_ohlcv(PRICES.assign(Close=PRICES["Close"] / 2))
    swapped = PRICES.rename(columns={"High": "Low", "Low": "High"})
    with pytest.raises(DataError, match="high='low' and low='high'"):
        vb.from_ohlcv(swapped)
    assert_is_clean(vb.from_ohlcv(swapped, high="low", low="high"))


def test_arguments_name_what_is_unknown():
    prices = PRICES.set_axis(list("ABDEF"), axis=1)
    with pytest.raises(DataError, match=r"lack 'high', 'low', 'close'.*high=, low=, close="):
        vb.from_ohlcv(prices)
    assert_is_clean(vb.from_ohlcv(prices, high="B", low="D", close="E", volume="F"))
    with pytest.raises(DataError, match="no column 'G'"):
        vb.from_ohlcv(prices, high="G")


def test_crsp_marks_a_quote_with_a_minus_sign():
    prices = with_row(PRICES, 10, Close=-PRICES["Close"].iloc[10]).rename(columns={"Close": "PRC"})
    assert_allclose(vb.from_ohlcv(prices)["return"], RETURNS)


@pytest.mark.parametrize("prices", [PRICES.assign(Volume=0), PRICES.assign(Volume="--"), PRICES.iloc[:, :4]])
def test_without_volume_there_is_volatility_alone(saved, prices):
    with pytest.warns(DataWarning, match="volume is left out"):
        assert list(vb.from_ohlcv(saved(prices))) == ["volatility", "return"]
    assert list(vb.from_ohlcv(saved(prices), volume=False)) == ["volatility", "return"]


def test_a_column_that_is_not_used_stops_nothing_and_drops_nothing(saved):
    prices = PRICES.assign(PE=["#DIV/0!", *range(159)], Trades=np.nan, **{"Adj Close": np.nan})
    with pytest.warns(DataWarning, match="'pe' is kept as text.*line 2"):
        assert_is_clean(vb.from_ohlcv(saved(prices)))
    with pytest.warns(DataWarning, match="'open' is kept as text"):
        assert_is_clean(vb.from_ohlcv(saved(with_row(PRICES.astype(object), 10, Open="#DIV/0!"))))
    with pytest.raises(FileFormatError, match="column 'high': '#DIV/0!'"):
        saved(with_row(PRICES.astype(object), 10, High="#DIV/0!"))


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (dict.fromkeys(PRICES, np.nan), "no closing price"),
        (dict.fromkeys(PRICES, 0), "no closing price"),
        ({"High": np.nan}, "no high or no low"),
        (FLAT | {"Volume": 0}, "market is closed"),
        (FLAT, "high equals their low"),
    ],
)
def test_a_row_that_is_no_trading_day_is_left_out_and_reported(saved, cells, reason):
    with pytest.warns(DataWarning, match=f"1 row.*{reason}.*{DAY}"):
        series = vb.from_ohlcv(saved(with_row(PRICES, 10, **cells), na_rep="null"))
    assert_is_clean(series, np.delete(np.arange(160), 10))
    assert list(series.attrs["dropped"]) == [DAY]
    previous = PRICES["Close"].iloc[9 if "Close" in cells else 10]
    assert series["return"].iloc[10] == pytest.approx(np.log(PRICES["Close"].iloc[11] / previous))


def test_zeros_stay_on_request_or_where_they_are_common():
    assert vb.from_ohlcv(with_row(PRICES, 10, **FLAT, Volume=0), odd_rows="keep").loc[DAY].tolist() == [
        0,
        0,
        0,
    ]
    thin = with_row(PRICES, slice(10, 30), **FLAT)
    assert (vb.from_ohlcv(thin)["volatility"] == 0).sum() == 20
    with pytest.warns(DataWarning, match="20 row"):
        assert len(vb.from_ohlcv(thin, odd_rows="drop")) == 140


def test_zero_volume_beside_a_moving_price_is_missing():
    with pytest.warns(DataWarning, match=f"missing in 1 row.*{DAY}"):
        assert vb.from_ohlcv(with_row(PRICES, 10, Volume=0)).loc[DAY].isna().tolist() == [False, True, False]


def test_an_exact_repeat_is_left_out(saved):
    with pytest.warns(DataWarning, match=f"repeat another exactly: {DAY}"):
        assert_is_clean(vb.from_ohlcv(saved(pd.concat([PRICES, PRICES[10:11]]))))


@pytest.mark.parametrize(
    "prices",
    [with_row(PRICES, 10, High=1), with_row(PRICES, 10, Low=-1), pd.concat([PRICES, PRICES[10:11] + 1])],
)
def test_impossible_rows_are_errors_unless_they_are_to_be_dropped(prices):
    with pytest.raises(DataError, match=f"Column.*{DAY}.*odd_rows='drop'"):
        vb.from_ohlcv(prices)
    with pytest.warns(DataWarning, match=DAY):
        assert_is_clean(vb.from_ohlcv(prices, odd_rows="drop"), np.delete(np.arange(160), 10))


def test_a_renamed_ticker_is_one_asset(saved):
    with pytest.warns(DataWarning, match="'OLD' is followed by 'NEW' on 2021-04-26.*guess"):
        assert_is_clean(vb.from_ohlcv(saved(PRICES.assign(Symbol=["OLD"] * 80 + ["NEW"] * 80))))
    assert set(vb.from_ohlcv(saved(PRICES.assign(Symbol=["A", "B"] * 80)))["symbol"]) == {"A", "B"}


@pytest.mark.parametrize(
    ("freq", "per_year"), [("B", 252), ("D", 365), ("W-MON", 52), ("BMS", 12), ("QE", 4), ("h", 24 * 365)]
)
def test_rows_are_annualised_as_what_they_are(freq, per_year):
    prices = made_up_prices(freq=freq)
    assert_allclose(vb.from_ohlcv(prices)["volatility"], parkinson(prices, per_year))
    assert_allclose(vb.from_ohlcv(prices, periods_per_year=250)["volatility"], parkinson(prices, 250))


@pytest.mark.parametrize("freq", ["W-FRI", "MS", "ME", "QE", "14D"])
def test_long_rows_continue_their_dates(freq):
    dates = pd.date_range("2019-01-04", periods=33, freq=freq)
    assert list(infer_timeline(dates[:30]).following(dates[:30], 3)) == list(dates[30:])


def test_every_jump_is_named_and_the_user_settles_the_splits():
    raw = before_a_split(before_a_split(PRICES, 40, 2), 80, 3)
    guesses = {"2021-03-01": 2.0, "2021-04-26": 3.0}
    with pytest.warns(DataWarning, match=f"splits={guesses}, whose ratios are guesses"):
        assert vb.from_ohlcv(raw).attrs["splits"] == {}
    adjusted = vb.from_ohlcv(raw, splits=guesses)
    assert_is_clean(adjusted)
    assert_allclose(adjusted["return"], RETURNS, atol=1e-12)
    assert_allclose(vb.from_ohlcv(raw, splits={})["volume"], raw["Volume"])


def test_volume_tells_a_small_split_from_a_large_dividend():
    steady = PRICES.assign(Volume=1e6 + np.arange(160), **{"Adj Close": PRICES["Close"]})
    split = vb.from_ohlcv(before_a_split(steady, 80, 1.5))
    assert_allclose(split["volume"], steady["Volume"])
    assert "may be a split of 1.5 for 1 on 2021-04-26" in split.attrs["notes"][1]
    dividend = before_a_split(steady, 80, 1.5, volume_too=False)
    with pytest.warns(DataWarning, match="may be a split.*guess is a large dividend"):
        assert_allclose(vb.from_ohlcv(dividend)["volume"], steady["Volume"])
    assert vb.from_ohlcv(dividend, splits={"2021-04-26": 1.5})["volume"].iloc[0] == 1.5e6


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"splits": {"2030-01-01": 2}}, DataError),
        ({"splits": {"soon": 2}}, SpecError),
        ({"splits": {DAY: -2}}, SpecError),
        ({"periods_per_year": 0}, SpecError),
        ({"odd_rows": "all"}, SpecError),
    ],
)
def test_impossible_arguments(options, error):
    with pytest.raises(error, match=r"split|periods_per_year|odd_rows"):
        vb.from_ohlcv(PRICES, **options)


def test_time_never_runs_backwards_in_silence():
    backwards = PRICES[::-1].reset_index(drop=True)
    with pytest.warns(DataWarning, match="run backwards"):
        vb.from_ohlcv(backwards)
    with pytest.raises(DataError, match="order is unknown"):
        vb.from_ohlcv(backwards.assign(Fecha=PRICES.index[::-1].strftime("%d.%m.%Y")))


def test_price_levels_are_told_from_activity():
    assert looks_like_prices(PRICES["Close"].rename("acme"))
    for name in vb.datasets.NAMES:
        assert not any(looks_like_prices(column) for _, column in vb.datasets.load(name).items())


@pytest.mark.parametrize("name", ["XNYS", "XLON", "XTKS", "24/5", "24/7"])
def test_the_calendar_is_told_from_the_dates(name):
    sessions = exchange_calendars.get_calendar(name, start="2020-01-01", end="2021-12-31").sessions
    assert guess_calendar(sessions.delete(100))[0] == name
