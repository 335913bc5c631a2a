"""How well a model fits. The seeds matter only where the data hold exact zeros."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from vmem_bayes.data.inputs.matching import as_frame
from vmem_bayes.errors import SpecError
from vmem_bayes.plots.canvas import BLUE, GREY, ORANGE, grid, row_of, text, time_axis, without_nights
from vmem_bayes.plots.series import draw_mean
from vmem_bayes.support.arguments import check_count, generator

if TYPE_CHECKING:
    from vmem_bayes.results import Result

_BINS = 20
_LAGS = 30


def _correlations(residuals: pd.DataFrame, lags: int) -> np.ndarray:
    """By lag from 1, series and lagged series."""
    z = ((residuals - residuals.mean()) / residuals.std(ddof=0)).fillna(0.0).to_numpy()
    return np.array([z[lag:].T @ z[:-lag] / len(z) for lag in range(1, min(lags + 1, len(z)))])


def _draw_correlations(ax: Axes, correlations: np.ndarray, n: int) -> None:
    ax.axhspan(-1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color=GREY, alpha=0.25, linewidth=0)
    ax.bar(np.arange(1, len(correlations) + 1), correlations, color=BLUE, width=0.6)


def _draw_quantiles(ax: Axes, result: "Result", series: int) -> None:
    forecaster = result.forecaster
    residuals = result.residuals.iloc[:, series]
    observed = np.sort(residuals[residuals > 0])
    levels = (np.arange(len(observed)) + 0.5) / len(observed)
    expected = forecaster.layout.law.positive_quantiles(forecaster.typical, series, levels)
    ax.plot(expected, observed, ".", color=BLUE, markersize=3)
    ax.axline((1, 1), slope=1, color=ORANGE, linewidth=1)
    marginal = forecaster.layout.law.marginals[series].replace("_", " ")
    ax.set(xlabel=f"{marginal} quantile", ylabel="residual, observed / mean")


def overview(result: "Result") -> Figure:
    """A one-page check: each series' fitted mean, its residuals' autocorrelation and their tails.

    Parameters
    ----------
    result
        Any result: from `fit`, `fix` or `sample`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data = result.data
    mean = result.conditional_mean
    correlations = _correlations(result.residuals, _LAGS)
    figure, axes = grid(data.shape[1], 3, 3.7, 2.5, width_ratios=[2, 1, 1])
    for i, (name, (level, memory, tails)) in enumerate(zip(data, axes, strict=True)):
        time = time_axis(level, data.index)
        draw_mean(level, time, data[name], mean[name])
        level.set(ylabel=text(name), ylim=(0, None), xmargin=0)
        _draw_correlations(memory, correlations[:, i, i], len(data))
        memory.set(xlabel="lag", ylabel="residual autocorrelation")
        _draw_quantiles(tails, result, i)
    titles = (
        "The mean should follow the data",
        "Most bars should be in the band",
        "Dots should be on the line",
    )
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, fontsize="medium")
    axes[0, 0].legend(frameon=False, fontsize="small")
    return without_nights(figure, data.index)


def residual_acf(result: "Result", lags: int = _LAGS) -> Figure:
    """Each residual's correlation with the past of each, and the 95% band for independent residuals.

    Parameters
    ----------
    result
        Any result: from `fit`, `fix` or `sample`.
    lags
        The longest lag to show.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_count("lags", lags)
    residuals = result.residuals
    n, k = residuals.shape
    names = [text(name) for name in residuals]
    correlations = _correlations(residuals, lags)
    figure, axes = grid(k, k, max(2.6, 7 / k), max(1.9, 3 / k), sharex=True, sharey=True)
    for (i, j), ax in np.ndenumerate(axes):
        _draw_correlations(ax, correlations[:, i, j], n)
        ax.set_title(f"{names[i]} with past {names[j]}", fontsize="medium")
        ax.set(xlabel="lag" if i == k - 1 else "", ylabel="correlation" if j == 0 else "")
    return figure


def qq(result: "Result") -> Figure:
    """The positive residuals against the quantiles of their fitted marginal.

    Parameters
    ----------
    result
        Any result: from `fit`, `fix` or `sample`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, axes = row_of(len(result.model.names))
    for i, (ax, name) in enumerate(zip(axes, result.model.names, strict=True)):
        _draw_quantiles(ax, result, i)
        ax.set_title(text(name))
    return figure


def pit(source: "Result | pd.DataFrame", *, random_seed: int | None = None) -> Figure:
    """Histograms of the probability integral transforms (PITs), which are flat if the densities are right.

    Parameters
    ----------
    source
        A result, what `predict` returns, or a table of PITs.
    random_seed
        Makes the result repeatable. It matters only where the data hold exact zeros.

    Returns
    -------
    matplotlib.figure.Figure
    """
    is_result = callable(getattr(source, "pit", None))
    values = (
        source.pit(random_seed=random_seed)
        if is_result
        else as_frame(getattr(source, "pit", source), "pit", "x")
    )
    figure, axes = row_of(values.shape[1], sharey=True)
    for ax, name in zip(axes, values, strict=True):
        error = 1.96 * np.sqrt((_BINS - 1) / values[name].count())
        ax.hist(
            values[name].dropna(),
            np.linspace(0, 1, _BINS + 1),
            density=True,
            color=BLUE,
            alpha=0.8,
            rwidth=0.92,
        )
        ax.axhspan(
            max(0, 1 - error), 1 + error, color=ORANGE, alpha=0.25, linewidth=0, label="95% if calibrated"
        )
        ax.set(title=text(name), xlabel="probability integral transform", ylabel="density", xlim=(0, 1))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", frameon=False)
    return figure


def copula_pairs(result: "Result", *, random_seed: int | None = None) -> Figure:
    """Whether the copula fits: for each pair of series, the residuals above as many draws from the model.

    Both are shown as the normal scores of their ranks, so the marginals play no part.

    Parameters
    ----------
    result
        Any result: from `fit`, `fix` or `sample`.
    random_seed
        Makes the draws repeatable.

    Returns
    -------
    matplotlib.figure.Figure
    """
    residuals = result.residuals
    rng = generator(random_seed)
    if residuals.shape[1] < 2:
        raise SpecError("A copula needs two or more series.")
    forecaster = result.forecaster
    drawn = pd.DataFrame(
        forecaster.layout.law.draw(forecaster.typical, len(residuals), rng).T, columns=residuals.columns
    )
    pairs = list(combinations(residuals.columns, 2))
    figure, axes = grid(2, len(pairs), 3.2, 3.0, sharex=True, sharey=True)
    axes = axes.reshape(2, -1)
    for row, (label, layout, colour) in zip(
        axes, [("Data", residuals, BLUE), ("Model", drawn, ORANGE)], strict=True
    ):
        positive = layout.where(layout > 0)
        scores = special.ndtri(positive.rank() / (positive.count() + 1))
        for ax, (first, second) in zip(row, pairs, strict=True):
            ax.plot(scores[first], scores[second], ".", color=colour, markersize=2, alpha=0.5)
            ax.set(title=label, xlabel=f"{text(first)}, normal score", ylabel=f"{text(second)}, normal score")
    return figure
