"""The files that go beside the prices: events, and a leading series that serves as the market."""

import re
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vmem_bayes.cli.outputs import note
from vmem_bayes.data.events.dates import Events, symbol_key
from vmem_bayes.data.events.reading import read_events
from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.files.cells import listing, tidy
from vmem_bayes.data.files.reader import read_assets, read_table
from vmem_bayes.data.inputs.labels import comparable, format_names
from vmem_bayes.data.prices.levels import looks_like_prices
from vmem_bayes.data.prices.names import candidates, has_range
from vmem_bayes.data.prices.ohlcv import from_ohlcv
from vmem_bayes.errors import DataError, DataWarning, collected_warnings, warn, without_kind

_VOLATILITY_INDEX = re.compile(r"vix|vxn|vstoxx|vdax|implied", re.IGNORECASE)
_LEAST_MOVE_OF_VOLATILITY = 0.025
"""The median change in a volatility index's log is larger from day to day, and a price's smaller."""


def events_from(
    file: Path, symbols: Collection[Hashable], prices: Path | None, dayfirst: bool | None
) -> Events:
    """For one asset, its own: by its symbol, or else by the name of its file of `prices`."""
    try:
        events = read_events(read_table(file, dayfirst=dayfirst))
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    assert events is not None
    if len(symbols) > 1 or not events.symbols:
        return events
    (symbol,) = symbols
    is_named_by_its_file = prices and symbol in ("", prices.name.partition(".")[0].upper())
    if prices and is_named_by_its_file and len(events.symbols) > 1:
        words = {
            symbol_key(word) for word in (prices.name.partition(".")[0], *re.split(r"[\W_]+", prices.stem))
        }
        if len(named := words.intersection(events.symbols)) != 1:
            raise DataError(
                f"{file.name} has the events of {listing(events.symbols, 5)}, and {prices.name} does not say "
                "which it is of. Name the file after its symbol, or keep only that symbol's events."
            )
        (symbol,) = named
        note(f"The events are those of {symbol}, going by the name of {prices.name} (--events).")
    if symbol == "":
        return events.of_the_only_asset()
    if symbol_key(symbol) not in events.symbols:
        warn(f"{file.name} has no events of {symbol!r}, only of {listing(events.symbols, 8)}.", DataWarning)
    return events.of_asset(symbol)


def _is_a_volatility_index(file: Path, close: pd.Series) -> bool:
    moves = np.log(close.where(close > 0)).diff().abs()
    return bool(
        _VOLATILITY_INDEX.search(f"{file.name} {close.name}") or moves.median() > _LEAST_MOVE_OF_VOLATILITY
    )


def _column_of_levels(file: Path, table: pd.DataFrame) -> Hashable:
    """None for a table of prices, from which volatility is to be built."""
    numbers = list(table.select_dtypes("number"))
    closes = (
        [name for name in numbers if _VOLATILITY_INDEX.search(str(name))] if not has_range(numbers) else []
    )
    closes = closes or candidates(numbers, "close") or (numbers if len(numbers) == 1 else [])
    if closes and (_is_a_volatility_index(file, table[closes[0]]) or not looks_like_prices(table[closes[0]])):
        return closes[0]
    if has_range(numbers):
        return None
    raise DataError(
        f"{file.name} has {format_names(numbers)}, and --market needs a level such as the VIX, or an index's "
        "high, low and close. To take one column as it is, name it with --market-column."
    )


def market_from(
    file: Path, column: Hashable, names: Sequence[Hashable], labels: pd.Index, dayfirst: bool | None
) -> tuple[pd.DataFrame, Hashable]:
    """On the assets' `labels`. The second is the column that was taken as it is, or "" for prices."""
    frames = read_assets(file, dayfirst=dayfirst).frames
    if len(frames) > 1:
        raise DataError(f"{file.name} holds {listing(frames, 5)}. Give --market a file of one of them.")
    (table,) = frames.values()
    column = _column_of_levels(file, table) if column is None else tidy(column)
    if column and column not in table:
        raise DataError(
            f"{file.name} has no column {column!r}. Pass --market-column with one of {listing(table)}."
        )
    if column:
        market = table[[column]].set_axis(["level"], axis=1)
        note(f"The market is {column!r} of {file.name}, taken as it is (--market-column).")
    else:
        with collected_warnings() as messages:
            built = from_ohlcv(table, odd_rows="missing")
        for message in messages:
            warn(f"{file.name}: {without_kind(message)}", DataWarning)
        market = built[[*(names if set(names) <= set(built) else ["volatility"]), "return"]]
        note(
            f"The market is built from the prices in {file.name}, as an asset's series are (--market-column)."
        )
    if market.index.has_duplicates:
        raise DataError(
            f"{file.name} has {some_dates(market.index, market.index.duplicated())} twice. Keep one."
        )
    market = market.set_axis(comparable(labels, market.index, file.name)).reindex(labels)
    is_lacking = market.iloc[:, 0].isna()
    if is_lacking.all():
        raise DataError(f"{file.name} has none of the prices' dates. Check that it covers the same days.")
    if is_lacking.any():
        dates = some_dates(labels[::-1], is_lacking[::-1])
        warn(
            f"{file.name} lacks {is_lacking.sum():,} date(s), where the market is missing: {dates}.",
            DataWarning,
        )
    return market, column or ""
