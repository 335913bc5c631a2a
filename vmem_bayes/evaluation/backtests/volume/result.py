"""The scores of a backtest of the trading day."""

from dataclasses import dataclass

import pandas as pd

from vmem_bayes.support.arguments import check_choice
from vmem_bayes.support.display import Displayed

LOSSES = ["next bar", "whole day", "rest of day", "schedule", "tracking error"]


@dataclass(frozen=True, repr=False, eq=False)
class VolumeBacktest(Displayed):
    """How forecasts of intraday volume, and the schedules that follow from them, would have done."""

    scores: pd.DataFrame
    """A row for each asset, model and day.

    `next bar` is the mean Gamma loss (QLIKE) of the one-step forecasts. `whole day` is that loss for the
    day's total before the open, and `rest of day` for what is left an hour after it. `schedule` is the mean
    distance between the cumulative shares that were planned before the open and those that came. `tracking
    error` is the distance in basis points from the VWAP of an order that is planned again before each bar.
    `covered` is 1 if a model's 90% interval held the day's total.
    """
    failures: pd.DataFrame
    """Where a model failed and the rolling mean stood in for it, and why."""
    warnings: pd.DataFrame
    """Those that the estimations gave."""

    def by_asset(self) -> pd.DataFrame:
        """The mean scores.

        Returns
        -------
        pandas.DataFrame
            By asset and model.
        """
        return self.scores.groupby(["asset", "model"], sort=False)[[*LOSSES, "covered"]].mean()

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """Each mean loss over a baseline's, as the median over the assets. Lower is better.

        Parameters
        ----------
        baseline
            The name of a model. By default, the first.

        Returns
        -------
        pandas.DataFrame
            By model, with the share of all days that its intervals `covered`.
        """
        models = self.scores["model"].unique().tolist()
        baseline = models[0] if baseline is None else baseline
        check_choice("baseline", baseline, models)
        means = self.by_asset()[LOSSES]
        ratios = means.div(means.xs(baseline, level="model"), level="asset").groupby("model").median()
        return ratios.assign(covered=self.scores.groupby("model")["covered"].mean()).loc[models]

    def heading(self) -> list[str]:
        scores = self.scores
        counts = f"{scores['asset'].nunique():,} asset(s) on {scores['day'].nunique():,} days"
        return [
            f"Backtest of intraday volume: {counts}, with losses over those of {scores['model'].iloc[0]!r}"
        ]
