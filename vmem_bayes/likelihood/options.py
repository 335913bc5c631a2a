"""Everything that defines a model apart from its data."""

from dataclasses import dataclass, field

from vmem_bayes.data.trends import Trend
from vmem_bayes.likelihood.priors import Prior
from vmem_bayes.spec import Spec


@dataclass(frozen=True)
class Options:
    spec: Spec
    trend: Trend = None
    seasonal: str | None = None
    priors: dict[str, Prior] = field(default_factory=dict)
    """Only those that replace a default."""
    negative_share: str = "half"
