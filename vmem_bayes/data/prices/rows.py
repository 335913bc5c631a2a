"""Rows that are no ordinary trading day: repeats, holidays, idle and flat days, and impossible prices."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vmem_bayes.data.files.alignment import some_dates, spell_dates
from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.labels import is_dated
from vmem_bayes.data.prices.absurd import ABSURD_FACTOR, absurd_prices
from vmem_bayes.data.prices.idle import market_was_open
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.stamps import are_plain_dates
from vmem_bayes.errors import DataError, DataWarning, option, warn

ODD_ROWS = ("auto", "missing", "keep", "drop")
_RARE = 0.02
"""Up to this share of the rows, odd ones are faults of the record."""
_A_HANDFUL = 5
_FEWEST_SINGLE_PRICE_DAYS = 3
"""So many days with trades at one price show a thin stock."""


def are_few(count: int, rows: int) -> bool:
    """Whether so many faulty rows are what an ordinary download has."""
    return count <= max(min(_A_HANDFUL, rows // 10), _RARE * rows)


@dataclass
class Sieve:
    """Leaves rows out or empties them, warns of them, and remembers why."""

    odd_rows: str
    calendar: str | None = None
    dropped: dict[str, str] = field(default_factory=dict)
    emptied: dict[str, str] = field(default_factory=dict)

    def _drop(self, frame: pd.DataFrame, which: Any, reason: str, advice: str = "") -> pd.DataFrame:
        which = np.asarray(which)
        if not which.any():
            return frame
        if which.all():
            raise DataError(f"No row is left without those {reason}. Check the columns. {advice}".strip())
        self.dropped |= dict.fromkeys(spell_dates(frame.index, which), reason)
        dates = some_dates(frame.index, which)
        warn(f"Left out {which.sum():,} row(s) {reason}: {dates}. {advice}".strip(), DataWarning)
        return frame[~which]

    def _empty(self, frame: pd.DataFrame, which: Any, reason: str) -> pd.DataFrame:
        """With one empty row for each date of these rows."""
        is_repeat = frame.index.duplicated() & np.asarray(which)
        frame, which = frame[~is_repeat], np.asarray(which)[~is_repeat]
        if not which.any():
            return frame
        self.emptied |= dict.fromkeys(spell_dates(frame.index, which), reason)
        warn(
            f"Took {which.sum():,} row(s) as missing, {reason}: {some_dates(frame.index, which)}.",
            DataWarning,
        )
        return frame.mask(np.broadcast_to(which[:, None], frame.shape))

    def _set_aside(self, frame: pd.DataFrame, which: Any, reason: str, advice: str = "") -> pd.DataFrame:
        if self.odd_rows == "missing":
            return self._empty(frame, which, reason)
        return self._drop(frame, which, reason, advice)

    def without_repeats(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without rows that have the date and the values of an earlier one."""
        if not (frame.index.has_duplicates and is_dated(frame.index)):
            return frame
        repeats = frame.reset_index(names="row label").duplicated()
        return self._drop(frame, repeats, "that repeat another exactly")

    def _without_revisions(self, values: pd.DataFrame) -> pd.DataFrame:
        """Of rows that differ only in their volume, the one with the most was taken last."""
        if not (values.index.has_duplicates and "volume" in values and is_dated(values.index)):
            return values
        table = values.reset_index(names="row label").sort_values("volume", ascending=False, kind="stable")
        revised = table.drop(columns="volume").duplicated().sort_index()
        return self._drop(values, revised, "that repeat another's prices with less volume")

    def _without_errors(self, frame: pd.DataFrame, name: Hashable, wrong: Any, what: str) -> pd.DataFrame:
        wrong = np.asarray(wrong)
        few = are_few(frame.index[wrong].nunique() + len(self.emptied), len(frame))
        if self.odd_rows == "drop" or (self.odd_rows == "missing" and few):
            return self._set_aside(frame, wrong, f"in which {name!r} has {what}")
        if few:
            advice = (
                f"Correct those rows, take them as missing with {option('odd_rows', 'missing')}, or leave "
                f"them out with {option('odd_rows', 'drop')}."
            )
        elif wrong.mean() < 0.5:
            advice = f"Correct those rows, or leave them out with {option('odd_rows', 'drop')}."
        else:
            advice = (
                "That is most rows. Check that the table is of one asset, and that its columns are right."
            )
        refuse_cells(pd.DataFrame(index=frame.index, columns=[name]), wrong[:, None], what, advice)
        return frame

    def priced(self, values: pd.DataFrame, names: Mapping[str, Hashable]) -> pd.DataFrame:
        """One row for each date that has a close. Vendors write a missing price as zero, too."""
        quotes = [role for role in values if role != "volume"]
        values = values.assign(**{role: values[role].replace(0.0, np.nan) for role in quotes})
        values = self.without_repeats(values)
        closes = values.filter(["close", "adjusted_close"])
        values = self._drop(
            values, closes.isna().any(axis=1), "with no closing price or no adjusted one, as on a holiday"
        )
        values = self._without_revisions(values)
        if (shared := values.index.duplicated(keep=False)).any():
            rivals = values[shared].groupby(level=0).nunique(dropna=False).gt(1).sum()
            name = names[rivals.sort_values(ascending=False, kind="stable").index[0]]
            values = self._without_errors(values, name, shared, "value(s) that differ for one date")
        for role in values:
            values = self._without_errors(values, names[role], values[role] < 0, "negative value(s)")
        if "high" in values:
            inverted = values["high"] < values["low"]
            values = self._without_errors(values, names["high"], inverted, "value(s) below the low")
        if self.odd_rows != "keep" and (absurd := absurd_prices(values)).any(axis=None):
            name = names[absurd.any().idxmax()]
            reason = f"in which {name!r} is over {ABSURD_FACTOR:g} times off the rows around it"
            values = self._set_aside(values, absurd.any(axis=1), reason)
        return values

    def traded(self, values: pd.DataFrame) -> pd.DataFrame:
        """The rows on which the market was open. A thin stock's idle days have a volume of 0 and no range."""
        keep = f"To keep them, pass {option('odd_rows', 'keep')}."
        if "high" in values:
            lacks_range = values[["high", "low"]].isna().any(axis=1) & values["close"].notna()
            if "volume" in values and self.odd_rows != "keep":
                lacks_range &= values["volume"] > 0
            values = self._drop(values, lacks_range, "with no high or no low")
        if self.odd_rows == "keep":
            return values

        is_quiet = self._quiet_days(values)
        is_filler = _is_idle(values) & ~is_quiet
        values = self._drop(values, is_filler, "with no trading, as when the market is closed", keep)
        is_quiet = is_quiet[~is_filler]
        if "high" in values:
            flat = (values["high"] == values["low"]) & ~is_quiet
            if self.odd_rows == "drop" or flat.sum() <= max(1, _RARE * len(values)):
                values = self._drop(values, flat, "whose high equals their low", keep)
                is_quiet = is_quiet[~flat]
        return _with_known_volume(values, is_quiet) if "volume" in values else values

    def _quiet_days(self, values: pd.DataFrame) -> pd.Series:
        """The idle rows that are real: the market was open, and the asset is one that seldom trades.

        A few idle rows of a liquid asset are gaps in the vendor's record.
        """
        is_idle = _is_idle(values)
        none = pd.Series(False, values.index)
        if self.odd_rows == "drop" or not {"volume", "high"} <= set(values):
            return none
        at_one_price = ((values["high"] == values["low"]) & ~is_idle).sum()
        # By default rare zeros are left out, since most models refuse them.
        fewest = _FEWEST_SINGLE_PRICE_DAYS if self.odd_rows == "missing" else _RARE * len(values)

        def seldom_trades(idle: pd.Series) -> bool:
            return bool(idle.any() and (idle.sum() > max(1, _RARE * len(values)) or at_one_price >= fewest))

        if not seldom_trades(is_idle):
            return none
        is_quiet = is_idle & market_was_open(values.index, is_idle.to_numpy(), self.calendar)
        return is_quiet if seldom_trades(is_quiet) else none


def are_auctions(values: pd.DataFrame) -> np.ndarray:
    """Whether each row is a day's first or last bar, at one price and with more than the usual volume."""
    none = np.zeros(len(values), bool)
    if not {"high", "volume"} <= set(values) or not isinstance(values.index, pd.DatetimeIndex):
        return none
    is_large = (values["high"] == values["low"]) & (values["volume"] > values["volume"].median())
    if are_plain_dates(values.index) or not is_large.any():
        return none
    if (timeline := infer_timeline(values.index)).kind != "bar":
        return none
    days = timeline.days(values.index)
    is_edge = ~days.duplicated(keep="first") | ~days.duplicated(keep="last")
    times = timeline.times(values.index)
    is_usually_flat = (values["high"] == values["low"]).groupby(times).transform("mean") > 0.8
    return (
        (is_large & is_edge) | (is_usually_flat & is_large.groupby(times).transform("mean").gt(0.5))
    ).to_numpy()


def _is_idle(values: pd.DataFrame) -> pd.Series:
    """Whether a row has a close, and shows no trade."""
    no_move = values["return"] == 0
    no_trades = ~(values["volume"] > 0) if "volume" in values else no_move
    is_flat = ~(values["high"] > values["low"]) if "high" in values else no_move
    return no_trades & is_flat & values["close"].notna()


def _with_known_volume(values: pd.DataFrame, is_quiet: pd.Series) -> pd.DataFrame:
    """Volume is 0 on quiet days. Where it is zero or empty though the price moved, it is unknown."""
    unknown = ~(values["volume"] > 0) & ~is_quiet & values["close"].notna()
    if unknown.any():
        warn(
            f"Volume counts as missing in {unknown.sum():,} row(s) where it is zero or empty though the "
            f"price moved: {some_dates(values.index, unknown)}. To keep the zeros, pass "
            f"{option('odd_rows', 'keep')}.",
            DataWarning,
        )
    values = values.assign(volume=values["volume"].mask(unknown).mask(is_quiet, 0.0))
    if is_quiet.any():
        advice = f" To leave them out, pass {option('odd_rows', 'drop')}." if is_quiet.mean() < 0.5 else ""
        warn(
            f"There was no trade on {is_quiet.sum():,} day(s) when the market was open, so their volume is 0 "
            f"and their volatility is missing: {some_dates(values.index, is_quiet)}.{advice}",
            DataWarning,
        )
        values = values.assign(high=values["high"].mask(is_quiet))
    return values
