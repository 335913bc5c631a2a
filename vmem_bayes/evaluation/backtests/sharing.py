"""A market and pooled priors in a backtest, made for each window from earlier rows alone."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import all_labels
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import VMEMError, collected_warnings
from vmem_bayes.evaluation.backtests.candidate import Candidate
from vmem_bayes.evaluation.backtests.windows import Window
from vmem_bayes.panel.assets import like, market_for, most_usual, with_market
from vmem_bayes.panel.market import Market
from vmem_bayes.panel.pooling import Pool, learn_pool
from vmem_bayes.panel.reports import Report
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.support.executors import Runner


class Sharing:
    """What one candidate's windows share."""

    def __init__(
        self,
        candidate: Candidate,
        assets: Mapping[Hashable, Observations],
        length: int | None,
        runner: Runner,
    ) -> None:
        """`length` is the number of rows in a rolling window."""
        self._candidate = candidate
        self._length = length
        self._runner = runner
        self._usual = most_usual(assets)
        self._assets = {}
        for asset, rows in assets.items():
            with Report().of(asset):  # Its own windows report what is wrong with it.
                self._assets[asset] = like(rows, self._usual)
        self._market: Market | None = market_for(candidate.market, self._assets)

    def completed(self, windows: list[Window], refit_every: int) -> list[Window]:
        """The windows with their market and their priors.

        Assets with other holidays or listing dates are refitted on other days. Priors serve all the windows
        that begin within half an interval after the day that they were learnt for.
        """
        starts = [window.rows.index[window.origins[0]] for window in windows]
        dates = all_labels(rows.index for rows in self._assets.values())
        places = dates.searchsorted(pd.Index(starts))
        learnt_at = -np.inf
        pool = None
        definition = self._candidate.definition
        completed = list(windows)
        for i in np.argsort(places, kind="stable"):
            if self._candidate.pool and places[i] - learnt_at > refit_every // 2:
                definition, pool = self._pooled_before(starts[i], pool)
                learnt_at = places[i]
            completed[i] = self._completed(windows[i], definition, pool)
        return completed

    def _completed(self, window: Window, definition: Definition, pool: Pool | None) -> Window:
        try:
            rows = like(window.rows, self._usual)
            with collected_warnings() as warnings:
                known = int(window.origins[0])
                model_rows, definition = with_market(
                    rows, definition.of_asset(window.asset), self._market, known
                )
        except VMEMError as error:
            return replace(window, error=error)
        priors = pool and replace(pool.for_asset(window.asset), missed_covariances={})
        return replace(window, rows=rows, shared=(model_rows, definition, priors), warnings=tuple(warnings))

    def _pooled_before(self, date: Hashable, last: Pool | None) -> tuple[Definition, Pool | None]:
        earlier = {}
        for asset, rows in self._assets.items():
            if known := int(rows.index.searchsorted(date)):
                earlier[asset] = rows[max(0, known - (self._length or known)) : known]
        definition = self._candidate.definition.pooled_over(earlier.values())
        layouts = {}
        for asset, rows in earlier.items():
            with Report().of(asset):  # One with too few rows so far has nothing to add.
                layouts[asset] = build_layout(*with_market(rows, definition.of_asset(asset), self._market))
        starts = {asset: guess.theta for asset, guess in last.guesses.items()} if last else None
        return definition, learn_pool(layouts, self._runner, starts) if layouts else None
