"""Everything that defines a model apart from its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vmem_bayes.data.seasons import SEASONS
from vmem_bayes.data.signs import NEGATIVE_SHARES
from vmem_bayes.data.trends import Trend, check_trend
from vmem_bayes.parts.means import MEANS, mean_name
from vmem_bayes.support.arguments import check_choice, check_kind


@dataclass(frozen=True)
class Definition:
    """The arguments of `VMEM` that are not data. Whatever estimates a model again starts from these."""

    spec: Any
    trend: Trend = None
    seasonal: str | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    """Only those that replace a default."""
    negative_share: str = "half"
    calendar: str | None = None
    hold: Mapping[str, Any] = field(default_factory=dict)
    """Once the model is built, a number in the data's units for each label."""

    def __post_init__(self) -> None:
        mean_name(self.spec)
        check_trend(self.trend)
        check_choice("seasonal", self.seasonal, SEASONS)
        check_kind("priors", self.priors, Mapping, "a dict such as {'nu': pm.Uniform.dist(3, 50)}")
        check_kind("hold", self.hold, Mapping | pd.Series, "a dict such as {'nu': 8}")
        check_choice("negative_share", self.negative_share, NEGATIVE_SHARES)

    @property
    def takes_ties(self) -> bool:
        """Whether rows may share a time stamp."""
        return self.seasonal == "time_of_day"

    @property
    def takes_gaps(self) -> bool:
        return MEANS[mean_name(self.spec)].takes_gaps
