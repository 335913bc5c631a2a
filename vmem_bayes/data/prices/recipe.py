"""How an asset's table became its series, so that later downloads are read in the same way."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Recipe:
    prices: Mapping[str, Any] | None = None
    """By role, the column of prices, or False for none. None if nothing is built from prices."""
    as_they_are: tuple[Hashable, ...] = ()
    """The series that the table holds itself."""
    returns: Hashable = None
    """The table's own column of returns, if that is used."""
    splits: Mapping[str, float] | None = None
    """Those that the user gave."""
    periods_per_year: float | None = None
    odd_rows: str = "missing"
    calendar: str | None = None
    bars: Mapping[str, Any] | None = None
    """How bars or trades are first converted, if they are. The other fields then speak of the result."""

    @property
    def columns(self) -> list[Hashable]:
        """Those of the table that are used."""
        return [name for name in (*(self.prices or {}).values(), *self.as_they_are, self.returns) if name]

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Recipe":
        return cls(**{**saved, "as_they_are": tuple(saved["as_they_are"])})
