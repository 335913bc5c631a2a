"""The spillover index through time, from a model that is estimated again on a moving window."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_date
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import ConvergenceWarning, SpecError, collected_warnings, warn
from vmem_bayes.model import VMEM
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.support.arguments import check_choice, check_count, check_flag, check_kind
from vmem_bayes.support.display import Displayed
from vmem_bayes.support.executors import ExecutorLike, Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class RollingSpillovers(Displayed):
    """Spillovers in percent, by the last date of each window. A window that failed is NaN."""

    total: pd.Series
    """The spillover index."""
    net: pd.DataFrame
    """What each series gives to the others, less what it receives."""
    warnings: pd.Series
    """What went wrong, for the windows in which anything did."""

    def summary(self) -> pd.DataFrame:
        """The spillovers through time.

        Returns
        -------
        pandas.DataFrame
            The index, beside each series' net spillover.
        """
        return pd.concat([self.total, self.net.add_prefix("net ")], axis=1)

    def plot(self) -> "Figure":
        """The index above the net spillovers.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.spillover_history(self)

    def heading(self) -> list[str]:
        return [f"Spillovers in percent, over {len(self.total):,} windows"]


def _in_window(job: tuple[Observations, Definition, Any, int, bool]) -> tuple[list[float], str]:
    rows, definition, method, horizon, spread = job
    with collected_warnings() as messages:
        fit = VMEM.from_layout(build_layout(rows, definition)).fit(method, cov=None)
        found = fit.spillovers(horizon, spread=spread)
    return [found.total, *found.net], " ".join(messages)


def rolling_spillovers(
    model: VMEM,
    window: int = 500,
    *,
    step: int = 22,
    horizon: int = 10,
    spread: bool = True,
    method: Literal["map", "ml"] = "map",
    executor: ExecutorLike | None = None,
    progressbar: bool = True,
) -> RollingSpillovers:
    """The spillover index and the net spillovers on moving windows, as in Diebold and Yilmaz (2012).

    Parameters
    ----------
    model
        Its data are cut into windows, and it is estimated anew on each.
    window, step
        The rows in a window, and between the ends of two windows. The last one ends with the data.
    horizon, spread
        As for `Result.spillovers`.
    method
        The estimator. Short windows do better with the priors of ``"map"``.
    executor, progressbar
        As for `backtest`.

    Returns
    -------
    RollingSpillovers
    """
    check_kind("model", model, VMEM, "a VMEM, such as a result's .model")
    for name, count in (("window", window), ("step", step), ("horizon", horizon)):
        check_count(name, count)
    check_choice("method", method, ["map", "ml"])
    model.warn_of_appended_rows()
    rows = model.layout.training.rows
    if window > len(rows):
        raise SpecError(f"window is longer than the {len(rows):,} rows of data. Use a shorter one.")
    ends = np.arange(len(rows), window - 1, -step)[::-1]
    options = model.layout.definition, method, horizon, check_flag("spread", spread)
    jobs = [(rows[end - window : end], *options) for end in ends]
    outcomes = Runner.of(executor, progressbar).map(_in_window, jobs, "Windows")
    if all(isinstance(outcome, BaseException) for outcome in outcomes):
        raise outcomes[0]
    missing = [np.nan] * (1 + len(rows.names))
    outcomes = [(missing, str(one)) if isinstance(one, BaseException) else one for one in outcomes]
    index = rows.index[ends - 1]
    values = np.array([numbers for numbers, _ in outcomes])
    messages = pd.Series([text for _, text in outcomes], index, name="message")
    messages = messages[messages != ""]
    if len(messages):
        warn(
            f"{len(messages)} of {len(index)} windows had trouble; see .warnings. The first ends on "
            f"{format_date(messages.index[0])}: {messages.iloc[0]}",
            ConvergenceWarning,
        )
    net = pd.DataFrame(values[:, 1:], index, list(rows.names))
    return RollingSpillovers(pd.Series(values[:, 0], index, name="index"), net, messages)
