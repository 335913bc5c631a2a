"""A table of events, which keeps its rows however many symbols it has. An empty symbol means all."""

import pandas as pd

from vmem_bayes.data.files.cells import filled, is_text, listing, tidy
from vmem_bayes.data.files.layout import Table, name_key
from vmem_bayes.data.files.numbers import is_number
from vmem_bayes.data.files.symbols import SYMBOL_NAMES, spelled
from vmem_bayes.errors import FileFormatError, option


def _holds_numbers(cells: pd.Series) -> bool:
    values = filled(cells).head(200)
    return len(values) > 0 and (cells.dtype.kind in "iuf" or all(is_number(str(cell)) for cell in values))


def as_events(
    table: Table, positions: list[int], symbol: str | None, wanted: list[str] | None
) -> pd.DataFrame | None:
    """The columns as text, or None for another kind of table. One of series may have a column `event` too."""
    columns = {name_key(table.names[n]): table.column(n) for n in positions}
    if "event" not in columns or not is_text(columns["event"]) or table.symbols or wanted is not None:
        return None
    key = next((name for name in SYMBOL_NAMES if name in columns), None)
    symbols = None if key is None else spelled(columns[key]).astype("str")
    has_shared = symbols is not None and (symbols == "").any()
    if not has_shared and any(_holds_numbers(cells) for name, cells in columns.items() if name != key):
        return None
    events = pd.DataFrame({tidy(cells.name): cells for cells in columns.values()}).replace("", None)
    if symbols is None:
        return events
    events[tidy(symbols.name)] = symbols.where(symbols != "")
    if symbol is None:
        return events
    if not (symbols == symbol).any():
        known = listing(symbols[symbols != ""])
        raise FileFormatError(f"there is no symbol {symbol!r}. Pass {option('symbol')} with one of {known}.")
    return events[symbols.isin([symbol, ""])]
