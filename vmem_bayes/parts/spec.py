"""What a model is: its lags, its restrictions, its marginals and its copula."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vmem_bayes.data.frames import is_xarray
from vmem_bayes.data.labels import are_automatic, format_names, plain_name
from vmem_bayes.errors import SpecError
from vmem_bayes.parts.families import COPULAS, MARGINALS
from vmem_bayes.support.arguments import check_choice, check_kind
from vmem_bayes.support.limits import check_limit

TERMS = ("alpha", "gamma", "beta")
_PATTERNS = ("diagonal", "full", "none")
_LABEL_MEANS = {"D": ("diagonal", "diagonal"), "A": ("full", "diagonal"), "AB": ("full", "full")}
_LABEL_COPULAS = {"I": "independent", "N": "normal", "T": "t"}
LABELS = tuple(f"{mean}-{copula}" for mean in _LABEL_MEANS for copula in _LABEL_COPULAS)


@dataclass(frozen=True)
class ByName:
    """A mask or a choice of marginals that carries the series' names. A model puts it in its own order."""

    cells: tuple[tuple[Any, Any], ...]
    """Pairs of a name, or of an equation's and a regressor's names, and what they were given."""

    def ordered(self, what: str, names: Sequence[Hashable]) -> tuple[Any, ...]:
        cells = dict(self.cells)
        is_mask = isinstance(self.cells[0][0], tuple)
        if set(cells) != set(product(names, names) if is_mask else names):
            raise SpecError(f"The labels of {what} must be the names of the series: {format_names(names)}.")
        if is_mask:
            return tuple(tuple(cells[row, column] for column in names) for row in names)
        return tuple(cells[name] for name in names)


def _lag(term: str, entry: Any) -> Any:
    """One lag's pattern as a name or a nested tuple, which can be hashed and compared."""
    if isinstance(entry, str):
        check_choice(f"pattern for {term}", entry, _PATTERNS)
        return entry
    if isinstance(entry, ByName):
        return entry
    try:
        mask = np.asarray(entry, dtype=float)
    except (TypeError, ValueError):
        mask = np.empty(0)
    if mask.ndim != 2 or mask.shape[0] != mask.shape[1] or not np.isin(mask, (0, 1)).all():
        raise SpecError(f"Each lag of {term} is 'diagonal', 'full', 'none' or a square boolean mask.")
    table = entry.to_pandas() if is_xarray(entry) else entry
    if isinstance(table, pd.DataFrame) and not (are_automatic(table.index) or are_automatic(table.columns)):
        pairs = product(map(plain_name, table.index), map(plain_name, table.columns))
        return ByName(tuple(zip(pairs, mask.astype(bool).ravel().tolist(), strict=True)))
    return tuple(map(tuple, mask.astype(bool).tolist()))


def _marginals(given: Any) -> Any:
    """One name, a tuple of them, or names by series."""
    if isinstance(given, str):
        check_choice("marginal", given, list(MARGINALS))
        return given
    if isinstance(given, ByName):
        return given
    check_kind("marginals", given, Iterable, "a name, or one for each series")
    named = isinstance(given, Mapping) or (isinstance(given, pd.Series) and not are_automatic(given.index))
    choices = dict(given) if named else dict(enumerate(given))
    for name in choices.values() or [None]:
        check_choice("marginal", name, list(MARGINALS))
    if named:
        return ByName(tuple((plain_name(series), name) for series, name in choices.items()))
    return tuple(choices.values())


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
        One name, or one per series in a list or a dict: ``"gamma"``, ``"zero_gamma"``, ``"weibull"``,
        ``"lognormal"``, ``"inverse_gamma"`` or ``"gamma_mixture"``.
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
            object.__setattr__(self, term, tuple(_lag(term, entry) for entry in lags))
        check_choice("copula", self.copula, list(COPULAS))
        object.__setattr__(self, "marginals", _marginals(self.marginals))

    @classmethod
    def from_label(cls, label: str, *, marginals: str | Sequence[str] = "gamma") -> "Spec":
        """One of the paper's formulations, ``"D-I"`` to ``"AB-T"``."""
        check_choice("model", label, LABELS)
        mean, copula = label.split("-")
        alpha, beta = _LABEL_MEANS[mean]
        return cls((alpha, "diagonal"), ("diagonal",), (beta,), _LABEL_COPULAS[copula], marginals)


def masks(spec: Spec, term: str, k: int) -> NDArray[np.bool_]:
    """Which entries of a term are free, by lag, equation and regressor."""
    named = {"diagonal": np.eye(k), "full": np.ones((k, k)), "none": np.zeros((k, k))}
    lags = [named[entry] if isinstance(entry, str) else np.array(entry) for entry in getattr(spec, term)]
    for lag, mask in enumerate(lags, 1):
        if len(mask) != k:
            raise SpecError(f"The mask of {term} at lag {lag} is for {len(mask)} series, but there are {k}.")
    return np.array(lags, dtype=bool).reshape(len(lags), k, k)


def marginal_names(spec: Spec, k: int) -> tuple[str, ...]:
    """Each series' marginal."""
    if isinstance(spec.marginals, str):
        return (spec.marginals,) * k
    if len(spec.marginals) != k:
        raise SpecError(f"There are {len(spec.marginals)} marginals for {k} series. Give one, or one each.")
    return tuple(spec.marginals)


def in_order_of(spec: Spec, names: Sequence[Hashable]) -> Spec:
    """With whatever was given by name put in the order of `names`."""

    def ordered(what: str, entry: Any) -> Any:
        return entry.ordered(what, names) if isinstance(entry, ByName) else entry

    terms = {term: [ordered(term, entry) for entry in getattr(spec, term)] for term in TERMS}
    return Spec(**terms, copula=spec.copula, marginals=ordered("marginals", spec.marginals))


def resolve(spec: Spec | str, names: Sequence[Hashable], has_signs: bool) -> Spec:
    """The specification as it applies to the series `names`."""
    k = len(names)
    if not isinstance(spec, Spec):
        spec = Spec.from_label(spec)
        spec = spec if has_signs else replace(spec, gamma=())
    spec = in_order_of(spec, names)
    check_limit("series × lags", k * max(len(getattr(spec, term)) for term in TERMS), "Use fewer lags.")
    if masks(spec, "gamma", k).any() and not has_signs:
        raise SpecError("The gamma term needs signs. Pass returns= or signs=, or use Spec(gamma=()).")
    if masks(spec, "beta", k).any() and not (masks(spec, "alpha", k).any() or masks(spec, "gamma", k).any()):
        raise SpecError("Without alpha or gamma, μ never moves and beta means nothing. Use beta=() too.")
    marginal_names(spec, k)
    return spec if k > 1 else replace(spec, copula="independent")


def describe(spec: Spec, k: int) -> str:
    """The paper's label where there is one, and otherwise the terms."""
    text = ", ".join(
        f"{term} {'/'.join(entry if isinstance(entry, str) else 'masked' for entry in getattr(spec, term))}"
        for term in TERMS
        if getattr(spec, term)
    )
    text = f"{text or 'constant mean'}, {spec.copula} copula"
    for label in LABELS:
        if spec in [resolve(label, range(k), False), resolve(label, range(k), True)]:
            return label
    return (
        text if spec.marginals == "gamma" else f"{text}, {'/'.join(dict.fromkeys(marginal_names(spec, k)))}"
    )
