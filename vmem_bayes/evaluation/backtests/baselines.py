"""Forecasts to beat.

HAR and the random walk treat each series on its own. To be scored as densities, each is given multiplicative
errors: Gamma marginals and a Normal copula, fitted to its in-sample ratios of outcome to forecast at the same
horizon. The regressions in logs have densities of their own.
"""

import contextlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize, stats

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.scaled import prepare
from vmem_bayes.data.scaling.seasons import fit_season
from vmem_bayes.errors import DataError
from vmem_bayes.evaluation.backtests.log_baselines import (
    FEWEST_TARGETS,
    FIRST_FULL_ROW,
    HAR_WINDOWS,
    carried_forward,
    from_log_regression,
    trailing_means,
)
from vmem_bayes.evaluation.backtests.outlook import Outlook, from_forecaster
from vmem_bayes.model import VMEM
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.spec import Spec

Baseline = Callable[[Observations, np.ndarray, int, int, np.random.Generator], Outlook]
"""From rows, origins, a horizon, a number of draws and a generator. It learns from the rows before them."""


def har(values: np.ndarray, known: int, horizon: int) -> np.ndarray:
    """Corsi's regression on the last day, week and month, fitted for this horizon to the first `known` rows.

    Row t is the forecast of row t + horizon. Least squares keeps the coefficients at or above 0, so that
    forecasts are positive; it is ordinary least squares whenever they come out so.
    """
    forecasts = np.empty(values.shape)
    filled = carried_forward(values)
    for i, level in enumerate(np.nanmean(values[:known], axis=0)):
        terms = np.column_stack(
            [np.ones(len(values)), trailing_means(filled[:, i, None] / level, HAR_WINDOWS)]
        )
        past_terms = terms[FIRST_FULL_ROW : known - horizon]
        targets = values[FIRST_FULL_ROW + horizon : known, i] / level
        complete = ~np.isnan(targets + past_terms.sum(axis=1))
        weights, _ = optimize.nnls(past_terms[complete], targets[complete])
        forecasts[:, i] = terms @ weights * level
    return forecasts


def random_walk(values: np.ndarray, known: int, horizon: int) -> np.ndarray:
    return carried_forward(values)


def _with_gamma_errors(
    forecaster: Callable[[np.ndarray, int, int], np.ndarray],
    rows: Observations,
    origins: np.ndarray,
    horizon: int,
    draws: int,
    rng: np.random.Generator,
) -> Outlook:
    """Point forecasts as densities, with errors fitted to the rows before the first origin."""
    first_target = FIRST_FULL_ROW + horizon
    known = int(origins[0]) - first_target
    if (
        known < FEWEST_TARGETS
        or np.sum(~np.isnan(rows.values[: origins[0]]), axis=0).min() < first_target + FEWEST_TARGETS
    ):
        raise DataError(
            f"This baseline needs {first_target + FEWEST_TARGETS} rows before the first forecast. Start "
            "later."
        )
    targets = rows[first_target : int(origins[-1]) + horizon]
    forecasts = forecaster(rows.values, int(origins[0]), horizon)[FIRST_FULL_ROW:][: len(targets)]
    not_positive = forecasts <= 0
    refuse_cells(
        targets[:known].frame(), not_positive[:known], "forecast(s) of zero", "Leave this baseline out."
    )
    ratios = targets.values / np.where(not_positive, 1.0, forecasts)
    errors = Observations(targets.index, rows.names, ratios, None, np.zeros(ratios.shape), (), ratios[:, :0])

    marginals = ["gamma" if column.all() else "zero_gamma" for column in ratios[:known].T]
    constant_mean = Definition(Spec((), (), (), "normal" if len(marginals) > 1 else "independent", marginals))
    fit = VMEM.from_layout(ParameterLayout(constant_mean, prepare(errors[:known], None, None, "half"))).fit(
        cov=None
    )
    scored = np.arange(known + horizon - 1, len(errors))
    found = from_forecaster(
        fit.forecaster.extended(errors[known:]), scored, [1], draws, rng, len(rows.names)
    )[1]
    return found._replace(
        mean=forecasts[scored],
        draws=found.draws * forecasts[scored, None],
        failed=~(forecasts[scored] > 0).all(axis=1),
    )


def sample_mean(
    rows: Observations, origins: np.ndarray, horizon: int, draws: int, rng: np.random.Generator
) -> Outlook:
    """The last resort, which any rows allow: independent Gammas with the past's moments and zeros."""
    past = rows[: origins[0]].frame()
    outcomes = rows.values[origins[origins + horizon <= len(rows)] + horizon - 1]
    positives = np.maximum((past > 0).sum().to_numpy(), 1)
    zero_prob = (past == 0).sum().to_numpy() / np.maximum(past.count().to_numpy(), 1)
    mean = np.maximum(past.sum().to_numpy() / positives, np.finfo(float).tiny)
    variance = np.maximum(((past / mean) ** 2).sum().to_numpy() / positives - 1, 1e-12)
    law = stats.gamma(1 / variance, scale=mean * variance)
    positive = np.where(outcomes > 0, outcomes, mean)
    with np.errstate(divide="ignore"):
        density = np.where(
            outcomes > 0, np.log((1 - zero_prob) * positive) + law.logpdf(positive), np.log(zero_prob)
        )
    levels = rng.random((len(outcomes), draws, len(mean)))
    return Outlook(
        mean=np.tile(mean * (1 - zero_prob), (len(outcomes), 1)),
        draws=law.ppf(np.maximum(levels - zero_prob, 0) / np.maximum(1 - zero_prob, 1e-12)),
        joint_density=np.where(np.isnan(outcomes), 0.0, density).sum(axis=1),
        marginal_density=density,
        below=zero_prob + (1 - zero_prob) * law.cdf(outcomes),
        failed=np.zeros(len(outcomes), bool),
    )


def with_seasons(baseline: Baseline, seasons: Collection[str]) -> Baseline:
    """The baseline of series whose seasonal factors are divided out, as they are for a model."""

    def seasonal_baseline(
        rows: Observations, origins: np.ndarray, horizon: int, draws: int, rng: np.random.Generator
    ) -> Outlook:
        factors = np.ones(rows.values.shape)
        for kind in seasons:
            past = (rows.frame() / factors).iloc[: origins[0]]
            with contextlib.suppress(DataError):  # The model then has none either, and reports why.
                season = fit_season(past, kind, rows.timeline)
                factors = factors if season is None else factors * season.at(rows.index)
        found = baseline(replace(rows, values=rows.values / factors), origins, horizon, draws, rng)
        at_targets = factors[origins[: len(found.mean)] + horizon - 1]
        return found._replace(mean=found.mean * at_targets, draws=found.draws * at_targets[:, None])

    return seasonal_baseline if seasons else baseline


BASELINES: dict[str, Baseline] = {
    "HAR": partial(_with_gamma_errors, har),
    "random walk": partial(_with_gamma_errors, random_walk),
    "log-HAR": partial(from_log_regression, joint=False),
    "log-VHAR": partial(from_log_regression, joint=True),
}
