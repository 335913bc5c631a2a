"""The component mean of an asset together with its market.

The market's series come after the asset's. Each of the asset's series loads on the averages of one of them,
and the market loads on nothing but itself. The copula joins them all, so the market is forecast along with
the asset.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vmem_bayes.parts.blocks import Parameter
from vmem_bayes.parts.choices import as_mask, marginal_names
from vmem_bayes.parts.component import ComponentMean
from vmem_bayes.parts.component_spec import ComponentSpec
from vmem_bayes.parts.priors import normal

_MARKET_LOADING = Parameter("market_cross", normal(0.0, 0.1))
_MARKET_MARGINAL = "lognormal"
"""Its estimates are those of least squares, which are right about the mean log whatever the errors' shape.

A heavy-tailed marginal would discount the market's large moves, and forecasts would lag behind a crisis.
"""


@dataclass(frozen=True)
class MarketSpec(ComponentSpec):
    partners: tuple[int, ...] = ()
    """For each of the asset's series, the position of its market series."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "partners", tuple(self.partners))

    @classmethod
    def around(cls, spec: ComponentSpec, k: int, market_series: int) -> "MarketSpec":
        """For an asset of k series, with a market of one series or of k."""
        partners = [k + i % market_series for i in range(k)]
        mask = np.eye(k + market_series, dtype=bool)
        mask[:k, :k] = as_mask("loadings", spec.loadings, k)
        mask[range(k), partners] = True
        marginals = [*marginal_names(spec.marginals, k), *[_MARKET_MARGINAL] * market_series]
        return cls(spec.components, mask, spec.copula, marginals, tuple(partners))

    def without_market(self) -> ComponentSpec:
        k = len(self.partners)
        return ComponentSpec(
            self.components, np.array(self.loadings)[:k, :k], self.copula, self.marginals[:k]
        )


class MarketMean(ComponentMean):
    spec_type = MarketSpec
    labels: ClassVar = {}

    @property
    def own_series(self) -> int:
        return len(self.spec.partners)

    def partner(self, series: int) -> int:
        return int(self.spec.partners[series]) if series < len(self.spec.partners) else series

    def cross_loading(self, equation: int, regressor: int) -> Parameter:
        return (
            _MARKET_LOADING
            if regressor == self.partner(equation)
            else super().cross_loading(equation, regressor)
        )

    def describe(self) -> str:
        return f"{self.spec.components} component(s) with a market, {self.spec.copula} copula"
