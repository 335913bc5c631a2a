"""From prices and volume to the series that the model takes."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.files.dates import is_date
from vmem_bayes.data.files.layout import name_key
from vmem_bayes.data.inputs.frames import date_column, to_pandas
from vmem_bayes.data.inputs.labels import format_names, in_order, is_dated, parse_dates
from vmem_bayes.data.prices.absurd import warn_if_unfinished, warn_of_spikes
from vmem_bayes.data.prices.assets import by_symbol, joined_if_renamed
from vmem_bayes.data.prices.columns import OPTIONAL_ROLES, ROLES, Found, find_columns
from vmem_bayes.data.prices.names import candidates
from vmem_bayes.data.prices.recipe import Recipe
from vmem_bayes.data.prices.rows import ODD_ROWS, Sieve, are_auctions
from vmem_bayes.data.prices.splits import (
    by_date,
    given_splits,
    later_splits,
    spelt_splits,
    splits_in_adjustment,
    warn_of_jumps,
    with_missed_splits,
)
from vmem_bayes.data.prices.stated import Stated, stated_adjustments
from vmem_bayes.data.time.calendars import check_calendar
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.stamps import DATE_NAMES
from vmem_bayes.errors import (
    DataError,
    DataWarning,
    SpecError,
    collected_warnings,
    option,
    remedy,
    warn,
    without_kind,
)
from vmem_bayes.support.arguments import check_choice, check_kind, check_number


def from_ohlcv(
    prices: pd.DataFrame,
    *,
    high: str | None = None,
    low: str | None = None,
    close: str | None = None,
    adjusted_close: str | Literal[False] | None = None,
    volume: str | Literal[False] | None = None,
    splits: Mapping[Any, float] | None = None,
    periods_per_year: float | None = None,
    odd_rows: Literal["auto", "missing", "keep", "drop"] = "auto",
    calendar: str | None = None,
) -> pd.DataFrame:
    """Volatility, volume and returns from a table of open, high, low, close and volume (OHLCV).

    Volatility is Parkinson's, 100 · √(n / (4 ln 2)) · ln(high / low), in percent a year of n rows. The return
    is the log change of the adjusted close, or of the close if there is none, so the first is missing. It is
    a fraction, where `daily_from_trades` gives percent by default. Every row that is left out is reported in
    a `DataWarning`.

    Parameters
    ----------
    prices
        The prices of one asset or of many, as `read_table` gives them or in one long table. Split factors and
        returns that it states are used. Other columns may hold anything.
    high, low, close
        The names of these columns. By default they are found from the names that vendors use.
    adjusted_close, volume
        Likewise, or False to use none. Either may be absent.
    splits
        New shares per old share by date, such as ``{"2020-08-31": 4}``, or ``{}`` for none. Volume is
        restated in the last day's shares, and without an adjusted close so are the prices behind the returns.
        By default they are those that the table states, or are guessed from the adjusted close. Each jump
        that remains is named in a warning.
    periods_per_year
        The n above. By default the dates decide: 252 for trading days, 365 if weekends trade too, 52 for
        weeks and 12 for months.
    odd_rows
        ``"auto"`` leaves out filler rows for closed days, prices that are absurdly far from their neighbours,
        and days whose high equals their low if those are rare. It counts zero volume as missing where the
        price moved, and as zero where a thin stock did not trade. Impossible rows are errors: a high below
        the low, a negative value, or different prices for one date. ``"missing"`` takes a few of those as
        missing values, which the component model accepts. ``"drop"`` leaves them out, with every flat day.
        ``"keep"`` keeps flat days and zero volume as zeros. Rows without prices and repeats are always left
        out.
    calendar
        The market's name in `exchange_calendars`, which tells a holiday from a day without a trade. By
        default it is guessed from the dates.

    Returns
    -------
    pandas.DataFrame
        The columns `volatility`, `volume` (if there is a usable one) and `return`, oldest first. Its `attrs`
        hold the ``"columns"`` that were used, the ``"splits"`` that were applied, ``"periods_per_year"``, the
        reason for each ``"dropped"`` and each ``"missing"`` date, and ``"notes"`` that put these choices in
        words. With ``"source"``, a model of the series can `update` from later prices. Several assets give a
        long table with a column `symbol`, which `Panel` takes, and `attrs` then hold each of these by symbol.

    References
    ----------
    Parkinson (1980), *The extreme value method for estimating the variance of the rate of return*, Journal of
    Business 53, 61–65.

    Examples
    --------
    >>> import pandas as pd
    >>> import vmem_bayes as vb
    >>> prices = {"Hoch": [102, 104], "Tief": [100, 101], "Schluss": [101, 103], "Volumen": [900, 1200]}
    >>> vb.from_ohlcv(pd.DataFrame(prices))["volatility"].round(1).tolist()
    [18.9, 27.9]
    """
    names = {"high": high, "low": low, "close": close, "adjusted_close": adjusted_close, "volume": volume}
    prices = to_pandas(prices, "prices")
    if not isinstance(prices, pd.DataFrame):
        raise DataError("from_ohlcv takes a DataFrame of prices. Read a file with read_table first.")
    if prices.empty or prices.isna().all(axis=None):
        raise DataError("prices is empty.")
    convert = partial(
        series_from_prices,
        names=names,
        splits=splits,
        periods_per_year=periods_per_year,
        odd_rows=odd_rows,
        calendar=calendar,
    )
    assets = {symbol: tidied(table) for symbol, table in by_symbol(prices).items()}
    if len(assets) == 1:
        return convert(*assets.values())
    if (joined := joined_if_renamed(assets)) is not None:
        return convert(joined)
    if splits:
        raise SpecError(
            f"The dates in splits are those of one asset. Pass the prices of one of {listing(assets)}."
        )
    return long_table(assets, convert)


def long_table(
    assets: Mapping[Hashable, pd.DataFrame], convert: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """Every asset's series, with its symbol before each message."""
    series = {}
    for symbol, prices in assets.items():
        try:
            with collected_warnings() as messages:
                series[symbol] = convert(prices)
        except DataError as error:
            raise DataError(f"{symbol}: {error}") from None
        for message in messages:
            warn(f"{symbol}: {without_kind(message)}", DataWarning)
    table = pd.concat(series, names=["symbol"]).reset_index("symbol")
    topics = next(iter(series.values())).attrs
    table.attrs = {topic: {symbol: own.attrs[topic] for symbol, own in series.items()} for topic in topics}
    return table


def series_from_prices(
    prices: pd.DataFrame,
    names: Mapping[str, object],
    splits: Mapping[Any, float] | None,
    periods_per_year: float | None,
    odd_rows: str,
    calendar: str | None = None,
    with_range: bool = True,
    is_whole: bool = False,
) -> pd.DataFrame:
    """One asset's series. Without `with_range` there is no volatility, and high and low play no part.

    `is_whole` says that the last row is known to be finished.
    """
    check_choice("odd_rows", odd_rows, ODD_ROWS)
    check_calendar(calendar)
    check_kind(
        "splits", splits, Mapping | None, "a dict from dates to new shares per old share, or {} for none"
    )
    if periods_per_year is not None:
        check_number("periods_per_year", periods_per_year)
        if periods_per_year <= 0:
            raise SpecError(f"{option('periods_per_year')} must be positive; got {periods_per_year:g}.")

    prices = tidied(prices)
    found = find_columns(prices, names, with_range)
    notes = [_describe_columns(found.names)]
    if not is_dated(prices.index):
        _warn_if_newest_first(prices, found)
    sieve = Sieve(odd_rows, calendar)
    values = sieve.priced(found.values, found.names)
    warn_of_spikes(values, found.names)
    stated = stated_adjustments(prices, values["close"])
    if (
        stated.adjusted_close is not None
        and "adjusted_close" not in values
        and names["adjusted_close"] is not False
    ):
        values = values.assign(adjusted_close=stated.adjusted_close)
        notes.append(
            f"Returns allow for the splits and dividends that are stated in {format_names(stated.names)}."
        )
    ratios, split_notes = _split_ratios(values, found.names, stated, splits)
    notes += split_notes
    values = _restated(values, ratios, are_given=splits is not None)
    auctions = values[:0] if odd_rows in ("keep", "drop") else values[are_auctions(values)]
    values = sieve.traded(values.drop(auctions.index))
    if len(auctions):
        values = pd.concat([values, auctions.assign(high=np.nan)]).sort_index()
        notes.append(
            f"{len(auctions):,} bar(s) are auctions at one price, so they have volume and no volatility."
        )
    timeline = infer_timeline(values.index)
    if not (timeline.is_intraday or is_whole):
        warn_if_unfinished(values)

    series = values.filter(["volume", "return"])
    if with_range:
        per_year = periods_per_year or timeline.per_year
        series.insert(0, "volatility", parkinson(values["high"], values["low"], per_year))
        notes.append(
            f"Volatility is Parkinson's range estimate in percent a year, with {per_year:g} "
            f"{timeline.unit}s to a year ({option('periods_per_year')})."
        )
        series.attrs["periods_per_year"] = per_year
    series.attrs |= {
        "columns": found.names,
        "splits": by_date(ratios),
        "dropped": sieve.dropped,
        "missing": sieve.emptied,
        "notes": notes,
        "return_units": "fraction",
    }
    if is_dated(prices.index):
        roles = {role: found.names.get(role, False if role in OPTIONAL_ROLES else None) for role in ROLES}
        recipe = Recipe(
            roles,
            splits=None if splits is None else spelt_splits(splits),
            periods_per_year=series.attrs.get("periods_per_year"),
            odd_rows=odd_rows,
            calendar=calendar,
        )
        last_row = prices.select_dtypes("number").iloc[-1].astype(float).to_dict()
        series.attrs["source"] = {
            "recipe": asdict(recipe),
            "date": str(prices.index[-1]),
            "last row": last_row,
        }
    return series


def parkinson(high: Any, low: Any, per_year: float) -> Any:
    """The volatility in percent a year, from the range."""
    return 100 * np.sqrt(per_year / (4 * np.log(2))) * np.log(high / low)


def tidied(prices: pd.DataFrame) -> pd.DataFrame:
    """One asset's prices with plain lower-case names, oldest first on an index of their dates."""
    prices = prices.rename(columns=tidy)
    if prices.index.dtype.kind in "iu" and len(prices):
        spelt = [name for name, cell in prices.iloc[0].items() if isinstance(cell, str) and is_date(cell)]
        named = [name for usual in DATE_NAMES for name in prices if name_key(name) == usual]
        if dates := [name for name in (date_column(prices), *named, *spelt) if name in prices]:
            prices = prices.set_index(dates[0])
    index = parse_dates(prices.index)
    if index.hasnans:
        raise DataError(f"Row {index.isna().argmax()} of prices has no date. Give it one, or drop the row.")
    return in_order(prices.set_axis(index))


def _describe_columns(names: Mapping[str, Hashable]) -> str:
    choices = ", ".join(f"{role.replace('_', ' ')} from {name!r}" for role, name in names.items())
    return f"Took {choices} ({', '.join(map(option, names))})."


def _warn_if_newest_first(prices: pd.DataFrame, found: Found) -> None:
    """Without dates the opens still show the order, since each is near the close before it."""
    opens = candidates(prices.select_dtypes("number").columns, "open")
    if not opens or len(prices) < 20:
        return
    opening = prices[opens[0]]
    closing = found.values["close"]
    if 2 * (opening - closing.shift(-1)).abs().median() < (opening - closing.shift()).abs().median():
        advice = remedy("Give the rows their dates, or reverse them.", "Name the dates with --date-column.")
        warn(
            f"Each open follows the close in the row below it, so time seems to run backwards. {advice}",
            DataWarning,
        )


def _split_ratios(
    values: pd.DataFrame, names: Mapping[str, Hashable], stated: Stated, splits: Mapping[Any, float] | None
) -> tuple[pd.Series, list[str]]:
    """New shares per old share in each row, and what there is to say of them."""
    if splits is not None:
        return given_splits(splits, values.index), []
    ratios, notes = pd.Series(1.0, values.index), []
    if stated.share_factors is not None:
        factors = stated.share_factors.reindex(values.index).ffill().bfill()
        ratios = (factors.shift() / factors).fillna(1.0).round(9)
        if by_date(ratios):
            notes = [f"The file states splits on {listing(by_date(ratios), 5)} ({option('splits')})."]
    elif {"adjusted_close", "volume"} <= set(values):
        ratios, notes = splits_in_adjustment(values)
    warn_of_jumps(values, names, ratios)
    return ratios, notes


def _restated(values: pd.DataFrame, ratios: pd.Series, are_given: bool) -> pd.DataFrame:
    """With returns, and volume in the last day's shares. Given splits may be ones that a vendor missed."""
    shares = later_splits(ratios)
    adjusted = values.get("adjusted_close", values["close"] / shares)
    if are_given and "adjusted_close" in values:
        adjusted = with_missed_splits(adjusted, ratios)
    restated = {"return": np.log(adjusted).diff()}
    if "volume" in values:
        restated["volume"] = values["volume"] * shares
    return values.assign(**restated)
