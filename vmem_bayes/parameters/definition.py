"""Everything that defines a model apart from its data."""

from dataclasses import dataclass, field

from vmem_bayes.data.trends import Trend
from vmem_bayes.parameters.priors import Prior
from vmem_bayes.parts.spec import Spec


@dataclass(frozen=True)
class Definition:
    spec: Spec
    trend: Trend = None
    seasonal: str | None = None
    priors: dict[str, Prior] = field(default_factory=dict)
    """Only those that replace a default."""
    negative_share: str = "half"
