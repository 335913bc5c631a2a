"""The scales of the component model's priors on cross effects, learnt from the sample (empirical Bayes).

Most cross loadings are noise, and a tight prior improves forecasts. A few are large, as when one series leads
another, and the same prior would forbid them. A heavy-tailed prior serves both, but gives the posterior
several modes. So the prior stays Normal, and a regression in logs decides how wide it is:

1. Each series is regressed on the moving averages of all, at the decays' prior medians.
2. The regressor with the smallest Wald statistic gets its tight prior, and the regression is run again. This
   repeats until each that is left has a *plain* effect, significant at 0.01%.
3. Each loading on those gets a scale that rises with the statistic toward the size of its estimate.

A leader takes over part of a series' own persistence, so the priors on its own loadings widen too.

Logs are divided by their standard deviations, so nothing depends on the series' spreads.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

_SIGNIFICANCE = 1e-4
_WIDE_SD = 1.0


class Sample(NamedTuple):
    """What the regressions take. All have a row for each date."""

    logs: np.ndarray
    """By series, and NaN where a value is missing or zero."""
    regressors: np.ndarray
    leverage: np.ndarray
    """By series: the returns over their recent spread, or NaN."""


class Scales(NamedTuple):
    loadings: np.ndarray
    """The priors' standard deviations, by component, equation and regressor."""
    totals: np.ndarray
    """By equation and regressor, the regression's sum of loadings."""
    covariances: np.ndarray
    """By equation, the covariance matrix of its totals."""
    has_plain_effect: np.ndarray
    """By equation."""


def _earlier_average(values: np.ndarray, decay: float) -> np.ndarray:
    """The moving average before each row. It starts at 0, and a missing value leaves it as it is."""
    from_zero = pd.DataFrame(np.vstack([np.zeros(values.shape[1]), values[:-1]]))
    return from_zero.ewm(alpha=1 - decay, adjust=False, ignore_na=True).mean().to_numpy()


def _adjusted(logs: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Less their means and the regressors' effects."""
    terms = np.column_stack([np.ones(len(logs)), regressors])
    adjusted = np.empty(logs.shape)
    for i, column in enumerate(logs.T):
        known = terms[~np.isnan(column)]
        ridge = np.diag([1e-9, *np.ones(regressors.shape[1])])
        effects = np.linalg.solve(known.T @ known + ridge, known.T @ column[~np.isnan(column)])
        adjusted[:, i] = column - terms @ effects
    return adjusted


class _Regression:
    """One series on the averages of several, and on `controls`, under Normal priors with mean 0."""

    def __init__(self, target: np.ndarray, averages: np.ndarray, controls: np.ndarray) -> None:
        """`averages` run by row, regressor and component."""
        rows = ~np.isnan(target)
        self._shape = averages.shape[1:]
        terms = np.hstack([averages.reshape(len(target), -1), controls])[rows]
        gram = terms.T @ terms
        moments = terms.T @ target[rows]
        inverse = np.linalg.inv(gram + np.eye(len(gram)) / _WIDE_SD**2)
        errors = target[rows] - terms @ (inverse @ moments)
        degrees_of_freedom = max(rows.sum() - np.sum(inverse * gram), 1.0)
        variance = max(errors @ errors / degrees_of_freedom, 1e-8)
        self._precision = gram / variance
        self._shift = moments / variance
        scores = terms * errors[:, None] / variance
        self._outer = scores.T @ scores * rows.sum() / degrees_of_freedom

    def posterior(self, prior_sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loadings' means by regressor and component, and their covariance, given each regressor's sd."""
        count = np.prod(self._shape)
        sd = np.full(len(self._shift), _WIDE_SD)
        sd[:count] = np.repeat(prior_sd, self._shape[1])
        prior_precision = np.diag(sd**-2.0)
        bread = np.linalg.inv(self._precision + prior_precision)[:count]
        # The sandwich, since a crisis has both the largest errors and the most telling rows.
        covariance = bread @ (self._outer + prior_precision) @ bread.T
        return (bread @ self._shift).reshape(self._shape), covariance.reshape(self._shape * 2)


def _plain_effects(regression: _Regression, tight_sd: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """By regressor: 0 if its effect is not plain, rising toward 1 with its Wald statistic."""
    strength = np.zeros(len(tight_sd))
    candidates = np.flatnonzero(~is_own).tolist()
    while candidates:
        prior_sd = np.where(is_own, _WIDE_SD, tight_sd)
        prior_sd[candidates] = _WIDE_SD
        means, covariance = regression.posterior(prior_sd)
        under_tight = [covariance[j, :, j] + tight_sd[j] ** 2 * np.eye(means.shape[1]) for j in candidates]
        wald = np.array(
            [means[j] @ np.linalg.solve(v, means[j]) for j, v in zip(candidates, under_tight, strict=True)]
        )
        critical = special.chdtri(means.shape[1], _SIGNIFICANCE)
        if wald.min() > critical:
            strength[candidates] = 1 - critical / wald
            break
        del candidates[wald.argmin()]
    return strength


def learn_scales(
    sample: Sample, decays: np.ndarray, leverage_decay: float, mask: np.ndarray, tight_sd: np.ndarray
) -> Scales:
    """`mask` and `tight_sd` are by equation and regressor. The latter is for series of equal spread."""
    k = len(mask)
    adjusted = _adjusted(sample.logs, sample.regressors)
    spreads = np.nanstd(adjusted, axis=0)
    spreads[~(spreads > 1e-9)] = 1.0
    standard = adjusted / spreads
    averages = np.stack([_earlier_average(standard, decay) for decay in decays], axis=2)
    moves = np.nan_to_num(sample.leverage)
    falls, rises = (_earlier_average(np.maximum(sign * moves, 0), leverage_decay) for sign in (-1, 1))

    found = Scales(np.zeros((len(decays), k, k)), np.zeros((k, k)), np.zeros((k, k, k)), np.zeros(k, bool))
    for i in np.flatnonzero((mask & ~np.eye(k, dtype=bool)).any(axis=1)):
        used = np.flatnonzero(mask[i])
        controls = np.column_stack([np.ones(len(moves)), sample.regressors, falls[:, i], rises[:, i]])
        regression = _Regression(standard[:, i], averages[:, used], controls)
        strength = _plain_effects(regression, tight_sd[i, used], used == i)
        means, covariance = regression.posterior(
            np.where((strength > 0) | (used == i), _WIDE_SD, tight_sd[i, used])
        )
        scales = np.maximum(strength[:, None] * np.abs(means), tight_sd[i, used, None])
        units = spreads[i] / spreads[used]
        found.loadings[:, i, used] = scales.T * units
        found.totals[i, used] = means.sum(axis=1) * units
        found.covariances[i][np.ix_(used, used)] = covariance.sum(axis=(1, 3)) * np.outer(units, units)
        found.has_plain_effect[i] = strength.any()
    return found
