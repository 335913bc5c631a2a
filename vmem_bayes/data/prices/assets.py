"""Symbols that are one asset under several names."""

from collections.abc import Mapping
from itertools import pairwise

import pandas as pd

from vmem_bayes.data.labels import format_date
from vmem_bayes.errors import DataWarning, remedy, warn

_LONGEST_BREAK = pd.Timedelta(days=35)


def joined_if_renamed(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """One table, if each symbol's dates begin soon after another's end. Otherwise None."""
    if not all(isinstance(table.index, pd.DatetimeIndex) and len(table) for table in tables.values()):
        return None
    symbols = sorted(tables, key=lambda symbol: tables[symbol].index.min())
    changes = []
    for old, new in pairwise(symbols):
        start = tables[new].index.min()
        if not pd.Timedelta(0) < start - tables[old].index.max() <= _LONGEST_BREAK:
            return None
        changes.append(f"{old!r} is followed by {new!r} on {format_date(start)}")
    advice = remedy("pass the prices of one", "choose one with --symbol")
    warn(
        f"{'; '.join(changes)}. The guess is that one asset was renamed, so the rows are joined. If they are "
        f"different assets, {advice}.",
        DataWarning,
    )
    return pd.concat([tables[symbol] for symbol in symbols])
