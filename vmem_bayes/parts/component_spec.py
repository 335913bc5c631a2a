"""The specification of a component model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from vmem_bayes.errors import SpecError
from vmem_bayes.parts.choices import read_marginals, read_pattern
from vmem_bayes.parts.copulas import COPULAS, LABEL_COPULAS
from vmem_bayes.support.arguments import check_choice, check_count

MOST_COMPONENTS = 5
LABELS = tuple(f"C-{copula}" for copula in LABEL_COPULAS)


@dataclass(frozen=True)
class ComponentSpec:
    """The component model: the log of each mean is a sum of moving averages of past logs, fast and slow.

    The defaults are what the label ``"C-T"`` stands for.

    Parameters
    ----------
    components
        The number of moving averages of each series, from 1 to 5. With several, the first is the last value
        itself. With one, the model is a log-ACD.
    loadings
        Which series enter which equations: ``"full"``, ``"diagonal"``, or a K×K boolean mask whose entry (i,
        j) lets series j into equation i. A DataFrame is matched by its labels.
    copula
        ``"independent"``, ``"normal"``, ``"t"`` or ``"slash"``.
    marginals
        One name, or one per series in a list or a dict. See `Spec` for the names.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> vb.ComponentSpec.from_label("C-N", marginals="lognormal")
    ComponentSpec(components=3, loadings='full', copula='normal', marginals='lognormal')
    """

    components: int = 3
    loadings: Any = "full"
    copula: str = "t"
    marginals: str | Sequence[str] = "gb2"

    def __post_init__(self) -> None:
        check_count("components", self.components)
        if self.components > MOST_COMPONENTS:
            raise SpecError(
                f"components must be at most {MOST_COMPONENTS}; got {self.components}. Three are enough for "
                "most series."
            )
        object.__setattr__(self, "loadings", read_pattern("loadings", self.loadings))
        check_choice("copula", self.copula, list(COPULAS))
        object.__setattr__(self, "marginals", read_marginals(self.marginals))

    @classmethod
    def from_label(cls, label: str, *, marginals: str | Sequence[str] = "gb2") -> "ComponentSpec":
        """The specification that a label stands for.

        Parameters
        ----------
        label
            ``"C-I"``, ``"C-N"`` or ``"C-T"``.
        marginals
            One name, or one for each series.

        Returns
        -------
        ComponentSpec
        """
        check_choice("model", label, LABELS)
        return cls(copula=LABEL_COPULAS[label.removeprefix("C-")], marginals=marginals)
