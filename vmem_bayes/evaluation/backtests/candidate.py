"""A model for a backtest, and how to estimate it."""

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.scaling.trends import Trend
from vmem_bayes.errors import SpecError
from vmem_bayes.inference.estimators.estimate import METHODS
from vmem_bayes.model import VMEM
from vmem_bayes.panel.assets import check_sharing, is_flag
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.options import NegativeShare, Seasonal, StampedAt, options_among
from vmem_bayes.parts.means import SpecLike
from vmem_bayes.support.arguments import check_choice, check_flag, check_kind


@dataclass(frozen=True, init=False)
class Candidate(Definition):
    """A model for a backtest, and how to estimate it.

    Parameters
    ----------
    spec, trend, seasonal, priors, negative_share, hold, time_zone, stamped_at, events, **others
        As for `VMEM`.
    method
        One of `fit`'s, or ``"nuts"``.
    options
        Further arguments for `fit` or `sample`.
    calendar, market, pool
        As for `Panel`, in a backtest over a dict of assets. The market and the priors are made from earlier
        rows alone.
    """

    method: str
    options: Mapping[str, Any]
    market: bool | TableLike
    pool: bool

    def __init__(
        self,
        spec: SpecLike = "A-T",
        method: str = "ml",
        trend: Trend = None,
        seasonal: Seasonal = None,
        priors: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
        negative_share: NegativeShare = "half",
        calendar: str | Mapping[Hashable, str | None] | None = None,
        market: bool | TableLike = False,
        pool: bool = False,
        hold: Mapping[Hashable, Any] | None = None,
        time_zone: str | None = None,
        stamped_at: StampedAt = None,
        events: TableLike | None = None,
        **others: Any,
    ) -> None:
        check_choice("method", method, [*METHODS, "nuts"])
        super().__init__(spec, **options_among(locals(), others))
        vars(self).update(method=method, options={} if options is None else options, market=market, pool=pool)
        if check_flag("pool", pool) and method not in ("map", "nuts"):
            raise SpecError("pool=True learns priors, so it needs method='map' or 'nuts'.")
        if self.shares:
            check_sharing(spec)
        check_kind("options", self.options, Mapping, "a dict of arguments for fit or sample")
        estimator = VMEM.sample if method == "nuts" else VMEM.fit
        _, *known = inspect.signature(estimator).parameters
        for name in self.options:
            check_choice(f"option for {method!r}", name, known)

    @property
    def shares(self) -> bool:
        """Whether it draws on other assets."""
        return self.pool or not is_flag(self.market) or bool(self.market)

    @property
    def definition(self) -> Definition:
        """For the package's own use: the model without its estimator."""
        return Definition(self.spec, **options_among(vars(self)))
