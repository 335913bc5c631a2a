"""Whether the exact zeros in a sample suit its marginals."""

from collections.abc import Sequence

import numpy as np

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataWarning, option, remedy, warn

_PLAIN_DISAGREEMENT = 4.0
"""Standard errors by which shared zeros must differ from chance."""


def check_zeros(rows: Observations, marginals: Sequence[str], allowed: Sequence[bool]) -> None:
    """Refuse zeros in the series whose marginals give them no probability."""
    if (refused := (rows.values == 0) & ~np.array(allowed)).any():
        with_zeros = f"zero_{marginals[refused.any(axis=0).argmax()]}"
        needed = [
            f"zero_{name}" if has_zeros else name
            for name, has_zeros in zip(marginals, refused.any(axis=0), strict=True)
        ]
        advice = remedy(
            f"Give it marginals={with_zeros!r} in the specification. The paper's models also take "
            "fit(method='gmm').",
            f"Give zeros a probability with {option('marginals', needed)}, or remove those rows.",
        )
        refuse_cells(rows.frame(), refused, "exact zero(s)", advice)


def warn_of_shared_zeros(rows: Observations) -> None:
    """The model takes zeros to be independent across series. Say so if two series plainly disagree."""
    zero = rows.values == 0
    some = np.flatnonzero(zero.any(axis=0))
    if len(some) < 2:
        return
    zero = zero[:, some].astype(float)
    present = (~np.isnan(rows.values[:, some])).astype(float)
    together = np.maximum(present.T @ present, 1)
    share = zero.T @ present / together  # Of the first series' zeros, in the rows that both have.
    both = zero.T @ zero
    expected = together * share * share.T
    # The added 1 keeps a single coincidence of rare zeros from counting as evidence.
    surprise = np.triu(np.abs(both - expected) / np.sqrt(1 + expected * (1 - share) * (1 - share.T)), 1)
    i, j = np.unravel_index(surprise.argmax(), surprise.shape)
    if surprise[i, j] > _PLAIN_DISAGREEMENT:
        advice = remedy(
            "Model them apart, or use one of the paper's models with fit(method='gmm').",
            "Model them apart, with --columns.",
        )
        warn(
            f"{rows.names[some[i]]!r} and {rows.names[some[j]]!r} are both zero in {both[i, j]:,.0f} rows, "
            f"where the model, whose zeros are independent, expects {expected[i, j]:,.0f}. Joint "
            f"probabilities will be off. {advice}",
            DataWarning,
        )
