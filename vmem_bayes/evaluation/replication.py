"""The tables and the figure of Cipollini, Engle and Gallo, for any series."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Covariates, Observations, read_rows
from vmem_bayes.data.scaling.trends import Trend, fit_trend
from vmem_bayes.data.time.inference import infer_timeline
from vmem_bayes.data.time.searching import rows_before
from vmem_bayes.errors import DataError
from vmem_bayes.evaluation.hypotheses import causality_test, diebold_mariano, ljung_box
from vmem_bayes.evaluation.losses import LOSSES
from vmem_bayes.model import VMEM
from vmem_bayes.parts.spec import TERMS
from vmem_bayes.results import FitResult
from vmem_bayes.support.display import table_text
from vmem_bayes.support.export import latex_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMULATIONS = ("D-I", "A-I", "A-N", "A-T", "AB-N", "AB-T")
CAPTIONS = {
    "correlations": "Correlations of the series, their trends and the detrended series",
    "estimates": "The first series' equation, robust t statistics, causality p-values and diagnostics",
    "shapes": "Shapes of the Gamma marginals",
    "copula": "Copula correlations and degrees of freedom",
    "diebold_mariano": "Diebold-Mariano statistics against D-I, one step ahead (5% critical value 1.645)",
}


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """The paper's tables as DataFrames, and the six fits to the detrended series behind them."""

    tables: dict[str, pd.DataFrame]
    """`correlations`, `estimates`, `shapes`, `copula` and `diebold_mariano`."""
    fits: dict[str, FitResult]
    data: pd.DataFrame
    trend: pd.DataFrame

    def to_latex(self) -> str:
        """Every table, for a document that loads booktabs.

        Returns
        -------
        str
        """
        return "\n".join(latex_table(table, CAPTIONS[name]) for name, table in self.tables.items())

    def plot(self) -> "Figure":
        """Each series with its trend, beside the detrended series.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.detrending(self.data, self.trend)

    def __repr__(self) -> str:
        return "\n\n".join(f"{CAPTIONS[name]}\n{table_text(table)}" for name, table in self.tables.items())


def _pairs(matrix: pd.DataFrame) -> dict[str, float]:
    return {
        f"{first}, {second}": matrix.loc[first, second] for first, second in combinations(matrix.columns, 2)
    }


def _estimates(fit: FitResult) -> pd.Series:
    layout = fit.forecaster.layout
    summary = fit.summary()
    first, *others = layout.names
    cells: dict[tuple[str, str], float] = {}
    for entry in layout.entries:
        if entry.name in TERMS and entry.at[1] == 0:
            row = summary.loc[layout.label(entry)]
            term = f"{entry.name}{entry.at[0] + 1} {layout.names[entry.at[2]]}"
            cells |= {(term, "estimate"): row["estimate"], (term, "t"): row["t"]}
    if fit.model.spec.alpha[0] == "full" and summary["std_error"].iloc[0] > 0:
        cells |= {
            (f"{name} causes {first}", "p"): causality_test(fit, cause=name, effect=first).p_value
            for name in others
        }
    cells |= {("log-likelihood", ""): fit.loglik, ("AIC", ""): fit.aic, ("BIC", ""): fit.bic}
    return pd.Series(cells | {(f"LB({lag})", "p"): p for lag, p in ljung_box(fit)["p_value"].items()})


def _copula(fit: FitResult) -> pd.Series:
    cells = _pairs(fit.params["corr"].to_pandas())
    if "nu" in fit.params:
        cells |= {"nu": float(fit.params["nu"]), "nu s.e.": float(fit.std_errors["nu"])}
    return pd.Series(cells)


def _diebold_mariano(
    fits: dict[str, FitResult], rows: Observations, known: int, trend: Trend, given: Any
) -> pd.DataFrame:
    """Held-out row t is detrended by the trend fitted through t, and forecast with that through t − 1."""
    frame = rows.frame()
    ends = np.array([fit_trend(frame.iloc[:n], trend)[-1] for n in range(known, len(rows) + 1)])
    held_out = frame.iloc[known:] / ends[1:]
    forecasts = {
        label: fit.predict(held_out, returns=given.iloc[known:]).mean.iloc[:, 0]
        for label, fit in fits.items()
    }
    outcomes = {"detrended": (held_out.iloc[:, 0], 1.0), "original": (frame.iloc[known:, 0], ends[:-1, 0])}
    losses: list[Any] = list(LOSSES)
    columns = {
        (loss, kind): {
            label: diebold_mariano(
                actual, forecasts["D-I"] * scale, forecasts[label] * scale, loss=loss
            ).statistic
            for label in FORMULATIONS[1:]
        }
        for loss in losses
        for kind, (actual, scale) in outcomes.items()
    }
    return pd.DataFrame(columns)


def replicate(data: Any, returns: Any, split: Any, *, trend: Trend = "spline") -> Replication:
    """Carry out the paper's study on your data.

    As in the paper, the means are targeted, the Normal copula is concentrated out, and log-likelihoods
    refer to detrended data.

    Parameters
    ----------
    data
        Two or more series. The first plays the part of volatility.
    returns
        As for `VMEM`.
    split
        The date of the first held-out row, or the number of rows before it.
    trend
        As for `VMEM`.

    Returns
    -------
    Replication
        The paper's tables, and the fits behind them.

    References
    ----------
    Cipollini, Engle and Gallo, *Copula-based Specification of vector MEMs*, arXiv:1604.01338.
    """
    rows = read_rows(data, Covariates(returns))
    known = rows_before(rows.index, split, infer_timeline(rows.index))
    if len(rows.names) < 2 or returns is None or len(rows) - known < 4:
        raise DataError("The paper's study needs two or more series, returns, and at least 4 held-out rows.")
    sample = rows[:known].frame()
    smooth = rows[:known].frame(fit_trend(sample, trend))
    given = rows.frame(rows.moves)
    fits = {
        label: VMEM(sample / smooth, label, returns=given.iloc[:known]).fit(
            "concentrated" if "N" in label else "ml"
        )
        for label in FORMULATIONS
    }
    parts = {"original": sample, "trend": smooth, "detrended": sample / smooth}
    estimates = {label: _estimates(fit) for label, fit in fits.items()}
    tables = {
        "correlations": pd.DataFrame({name: _pairs(part.corr()) for name, part in parts.items()}),
        "estimates": pd.DataFrame(estimates).reindex(max(estimates.values(), key=len).index),
        "shapes": pd.DataFrame({label: fit.params["phi"].to_pandas() for label, fit in fits.items()}),
        "copula": pd.concat({label: _copula(fit) for label, fit in fits.items() if "I" not in label}, axis=1),
        "diebold_mariano": _diebold_mariano(fits, rows, known, trend, given),
    }
    return Replication(tables, fits, sample, smooth)
