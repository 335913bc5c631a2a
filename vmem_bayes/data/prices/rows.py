"""Rows that are no ordinary trading day: repeats, holidays, fillers, flat days and impossible prices."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.checks import refuse_cells
from vmem_bayes.data.labels import is_dated
from vmem_bayes.data.tables.alignment import spell_dates
from vmem_bayes.errors import DataError, DataWarning, option, warn

ODD_ROWS = ("auto", "keep", "drop")
_RARE = 0.02
"""Up to this share of the rows, flat days are faults of the record. Beyond it, the asset seldom trades."""
_DATES_SHOWN = 5


def _some_dates(dates: list[str]) -> str:
    more = f" and {len(dates) - _DATES_SHOWN:,} more" if len(dates) > _DATES_SHOWN else ""
    return ", ".join(dates[:_DATES_SHOWN]) + more


@dataclass
class Sieve:
    """Leaves rows out, warns of them, and remembers why."""

    odd_rows: str
    dropped: dict[str, str] = field(default_factory=dict)

    def _drop(self, frame: pd.DataFrame, which: Any, reason: str, advice: str = "") -> pd.DataFrame:
        which = np.asarray(which)
        if not which.any():
            return frame
        dates = spell_dates(frame.index, which)
        if which.all():
            raise DataError(f"No row is left without those {reason}. Check the columns. {advice}".strip())
        self.dropped |= dict.fromkeys(dates, reason)
        warn(f"Left out {len(dates):,} row(s) {reason}: {_some_dates(dates)}. {advice}".strip(), DataWarning)
        return frame[~which]

    def without_repeats(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without rows that have the date and the values of an earlier one."""
        if not (frame.index.has_duplicates and is_dated(frame.index)):
            return frame
        repeats = frame.reset_index(names="row label").duplicated()
        return self._drop(frame, repeats, "that repeat another exactly")

    def _without_errors(self, frame: pd.DataFrame, name: Hashable, wrong: Any, what: str) -> pd.DataFrame:
        if self.odd_rows != "drop":
            advice = f"Correct those rows, or leave them out with {option('odd_rows', 'drop')}."
            column = pd.DataFrame(index=frame.index, columns=[name])
            refuse_cells(column, np.asarray(wrong)[:, None], what, advice)
        return self._drop(frame, wrong, f"in which {name!r} has {what}")

    def priced(self, values: pd.DataFrame, names: Mapping[str, Hashable]) -> pd.DataFrame:
        """The rows that have a close, one for each date. Vendors write a missing price as zero, too."""
        quotes = [role for role in values if role != "volume"]
        values = values.assign(**{role: values[role].replace(0.0, np.nan) for role in quotes})
        values = self.without_repeats(values)
        closes = values.filter(["close", "adjusted_close"])
        values = self._drop(values, closes.isna().any(axis=1), "with no closing price, as on a holiday")
        shared = values.index.duplicated(keep=False)
        values = self._without_errors(values, names["close"], shared, "rival value(s) for one date")
        for role in values:
            values = self._without_errors(values, names[role], values[role] < 0, "negative value(s)")
        if "high" in values:
            inverted = values["high"] < values["low"]
            values = self._without_errors(values, names["high"], inverted, "value(s) below the low")
        return values

    def traded(self, values: pd.DataFrame) -> pd.DataFrame:
        """The rows in which the price moved. Where it did and the volume is zero, that is unknown."""
        keep = f"To keep them, pass {option('odd_rows', 'keep')}."
        if "high" in values:
            values = self._drop(values, values[["high", "low"]].isna().any(axis=1), "with no high or no low")
        if self.odd_rows == "keep":
            return values
        no_trades = ~(values["volume"] > 0) if "volume" in values else values["return"] == 0
        fillers = no_trades & _is_flat(values)
        values = self._drop(values, fillers, "with no trading, as when the market is closed", keep)
        if "high" in values:
            flat = _is_flat(values)
            if self.odd_rows == "drop" or flat.sum() <= max(1, _RARE * len(values)):
                values = self._drop(values, flat, "whose high equals their low", keep)
        if "volume" in values and (unknown := ~(values["volume"] > 0)).any():
            dates = spell_dates(values.index, unknown.to_numpy())
            warn(
                f"Volume counts as missing in {len(dates):,} row(s) where it is zero or empty though the "
                f"price moved: {_some_dates(dates)}. To keep the zeros, pass {option('odd_rows', 'keep')}.",
                DataWarning,
            )
            values = values.assign(volume=values["volume"].mask(unknown))
        return values


def _is_flat(values: pd.DataFrame) -> pd.Series:
    return values["high"] == values["low"] if "high" in values else values["return"] == 0
