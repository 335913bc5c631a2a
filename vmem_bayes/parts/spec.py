"""The specification of a linear model: its lags, its restrictions, its marginals and its copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmem_bayes.errors import SpecError
from vmem_bayes.parts.choices import as_mask, read_marginals, read_pattern
from vmem_bayes.parts.copulas import COPULAS, LABEL_COPULAS
from vmem_bayes.support.arguments import check_choice
from vmem_bayes.support.limits import check_limit

TERMS = ("alpha", "gamma", "beta")
_LABEL_MEANS = {"D": ("diagonal", "diagonal"), "A": ("full", "diagonal"), "AB": ("full", "full")}
LABELS = tuple(f"{mean}-{copula}" for mean in _LABEL_MEANS for copula in LABEL_COPULAS)


@dataclass(frozen=True)
class Spec:
    """The form of μ_t = ω + Σ_l (α_l x_{t−l} + γ_l x⁽⁻⁾_{t−l} + β_l μ_{t−l}), and the law of x_t / μ_t.

    Parameters
    ----------
    alpha, gamma, beta
        One entry per lag: ``"diagonal"``, ``"full"``, ``"none"``, or a K×K boolean mask whose entry
        (i, j) lets series j into equation i. ``()`` leaves the term out. A DataFrame is matched by its
        labels.
    copula
        ``"independent"``, ``"normal"`` or ``"t"``.
    marginals
        One name, or one per series in a list or a dict: ``"gamma"``, ``"weibull"``, ``"lognormal"``,
        ``"inverse_gamma"``, ``"gamma_mixture"``, ``"generalized_gamma"``, ``"burr"`` or ``"gb2"``. With
        ``"zero_"`` before it, each allows exact zeros.
    """

    alpha: Sequence[Any] = ("full", "diagonal")
    gamma: Sequence[Any] = ("diagonal",)
    beta: Sequence[Any] = ("diagonal",)
    copula: str = "t"
    marginals: str | Sequence[str] = "gamma"

    def __post_init__(self) -> None:
        for term in TERMS:
            lags = getattr(self, term)
            if isinstance(lags, str) or getattr(lags, "ndim", None) == 2:
                lags = (lags,)
            if not isinstance(lags, Sequence | np.ndarray):
                raise SpecError(f"{term} takes one pattern per lag, such as ('full', 'diagonal'), or ().")
            check_limit("lags", len(lags), f"Give {term} fewer lags.")
            object.__setattr__(self, term, tuple(read_pattern(term, entry) for entry in lags))
        check_choice("copula", self.copula, list(COPULAS))
        object.__setattr__(self, "marginals", read_marginals(self.marginals))

    @classmethod
    def from_label(cls, label: str, *, marginals: str | Sequence[str] = "gamma") -> "Spec":
        """One of the paper's formulations.

        Parameters
        ----------
        label
            ``"D"``, ``"A"`` or ``"AB"``, followed by ``"-I"``, ``"-N"`` or ``"-T"``.
        marginals
            One name, or one for each series.

        Returns
        -------
        Spec
        """
        check_choice("model", label, LABELS)
        mean, copula = label.split("-")
        alpha, beta = _LABEL_MEANS[mean]
        return cls((alpha, "diagonal"), ("diagonal",), (beta,), LABEL_COPULAS[copula], marginals)


def masks(spec: Spec, term: str, k: int) -> np.ndarray:
    """Which entries of a term are free, by lag, equation and regressor."""
    lags = [as_mask(f"{term} at lag {lag}", pattern, k) for lag, pattern in enumerate(getattr(spec, term), 1)]
    return np.array(lags, dtype=bool).reshape(len(lags), k, k)
