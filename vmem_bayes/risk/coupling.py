"""Join the paths of many assets, so that they fall together and their volumes surge together.

Each step of a path gets one past date for all assets. Every asset then reorders the shocks that it drew
alone, until their ranks are those of its own residuals on those dates (the Schaake shuffle). So each shock
keeps its fitted law, all depend on one another as they have before, and the work is linear in the assets.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import all_labels
from vmem_bayes.errors import DataError
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.paths import in_turn
from vmem_bayes.forecasting.returns.equation import ReturnEquation
from vmem_bayes.forecasting.returns.reading import FEWEST_RETURNS
from vmem_bayes.forecasting.shocks import log_residuals
from vmem_bayes.kernels.likelihood import conditional_mean
from vmem_bayes.risk.asset import Outset
from vmem_bayes.risk.factor import Factor

_RECENT_SHARE = 0.5
_RECENT_HALF_LIFE = 60
"""Correlations move, so this share of the dates is drawn with weights that halve every so many rows."""


def residuals_of(forecaster: Forecaster, equation: ReturnEquation, labels: pd.Index) -> pd.DataFrame:
    """An asset's η, then each series' ln ε, then its drivers. A row without a return is all NaN."""
    layout = forecaster.layout
    mu = conditional_mean(forecaster.typical, layout.structure, forecaster.data)
    log_eps = log_residuals(forecaster.data.x, mu, len(layout.training.rows))
    drivers = np.nan_to_num(layout.mean.drivers(forecaster.history))
    eta = equation.residuals.to_numpy()[:, None]
    return pd.DataFrame(np.where(np.isnan(eta), np.nan, np.hstack([eta, log_eps, drivers])), labels)


@dataclass(frozen=True)
class SharedPast:
    """The dates that paths draw from, and what happened to each asset on them."""

    labels: pd.Index
    residuals: Sequence[np.ndarray]
    """For each asset, by date and kind. They are NaN where it has none."""
    factor: Factor

    @classmethod
    def of(cls, assets: Sequence[pd.DataFrame], before: Hashable = None) -> "SharedPast":
        """Dates from `before` on only move the factor's variance, for a backtest's later origins."""
        labels = all_labels(table.index for table in assets)
        residuals = [table.reindex(labels).to_numpy() for table in assets]
        # Dates that one asset alone has, such as a coin's weekends, say nothing of how they go together.
        counts = np.sum([~np.isnan(own[:, 0]) for own in residuals], axis=0)
        is_kept = counts >= min(2, len(assets))
        labels = labels[is_kept]
        known = len(labels) if before is None else int(labels.searchsorted(before))
        if known < FEWEST_RETURNS:
            raise DataError(
                f"The assets share only {known} date(s) with returns, so it is unknown how they go "
                "together. Check that their rows are dated alike."
            )
        eta = np.column_stack([own[is_kept, 0] for own in residuals])
        factor = Factor.of(eta, known)
        calmed = factor.calmed(eta).T
        residuals = [
            np.column_stack([one, own[is_kept, 1:]])[:known]
            for one, own in zip(calmed, residuals, strict=True)
        ]
        return cls(labels, residuals, factor)

    def draw_dates(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        ages = np.arange(len(self.residuals[0]))[::-1]
        recent = 0.5 ** (ages / _RECENT_HALF_LIFE)
        probabilities = _RECENT_SHARE * recent / recent.sum() + (1 - _RECENT_SHARE) / len(recent)
        return rng.choice(len(recent), shape, p=probabilities)

    def wanted(self, asset: int, dates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An asset's residuals on these dates, with a last axis for their kind.

        On a date that it lacks, they are what the market's move implies, plus its own part of another date's.
        """
        own = self.residuals[asset]
        known = np.flatnonzero(~np.isnan(own[:, 0]))
        found = own[dates]
        is_lacking = np.isnan(found[..., 0])
        if len(known) < FEWEST_RETURNS:
            raise DataError(
                f"It shares only {len(known)} date(s) with the other assets, so it is unknown how they go "
                f"together."
            )
        if is_lacking.any():
            moves = self.factor.others[: len(own), asset]
            terms = np.column_stack([np.ones(len(moves)), moves, np.abs(moves)])
            implied = terms @ np.linalg.lstsq(terms[known], own[known])[0]
            stand_ins = rng.choice(known, is_lacking.sum())
            found[is_lacking] = implied[dates[is_lacking]] + (own - implied)[stand_ins]
        return found


def joined(
    outset: Outset,
    past: SharedPast,
    asset: int,
    dates: np.ndarray,
    excess: np.ndarray,
    rng: np.random.Generator,
) -> Outset:
    """An asset's paths on the shared `dates`, with its part of the factor's `excess`."""
    reordered = _reordered(outset, past.wanted(asset, dates, rng))
    return replace(reordered, excess=past.factor.loadings[asset] * excess)


def _reordered(outset: Outset, wanted: np.ndarray) -> Outset:
    """With each step's shocks in the order of the `wanted` residuals, which run by path, step and kind."""
    vectors, each, steps, k = outset.shocks.eps.shape
    used = in_turn(np.arange(vectors * each).reshape(vectors, 1, each), len(wanted))[0]
    drawn = np.concatenate([outset.levels[..., None], outset.shocks.eps, outset.shocks.drivers], axis=-1)
    drawn = drawn.reshape(vectors * each, steps, -1)
    # A stable sort keeps the draws of one date in the same order for every asset.
    order = np.argsort(wanted, axis=0, kind="stable")
    magnification = np.broadcast_to(outset.magnification, (vectors, each)).ravel().copy()
    magnification[used[order[:, 0, 0]]] = magnification[used[np.argsort(drawn[used, 0, 0])]]
    np.put_along_axis(drawn, used[order], np.sort(drawn[used], axis=0), axis=0)
    drawn = drawn.reshape(vectors, each, steps, -1)
    shocks = outset.shocks._replace(eps=drawn[..., 1 : 1 + k].copy(), drivers=drawn[..., 1 + k :].copy())
    return replace(
        outset, shocks=shocks, levels=drawn[..., 0], magnification=magnification.reshape(vectors, each)
    )
