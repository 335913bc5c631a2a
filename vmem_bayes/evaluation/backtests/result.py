"""A backtest's scores, and tables that compare its models."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.labels import format_names, plain_name
from vmem_bayes.errors import BacktestWarning, DataError, SpecError, warn
from vmem_bayes.evaluation.backtests.baselines import BASELINES
from vmem_bayes.evaluation.hypotheses import mean_loss_test
from vmem_bayes.support.arguments import check_choice, check_count, check_share, generator
from vmem_bayes.support.display import Displayed, product_index

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SERIES_SCORES = ("squared", "gamma", "log_score", "crps")
JOINT_SCORES = ("joint_log_score", "energy")
_MOST_FALLBACKS = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Displayed):
    """Out-of-sample scores. Higher log scores are better, and lower everything else."""

    scores: pd.DataFrame
    """A row for each asset, model, horizon, origin and series, with outcome, forecast and scores.

    `scale` is the series' mean over the rows that the model was estimated on. `fallback` marks the forecasts
    that another forecaster made because the model failed.
    """
    joint: pd.DataFrame
    """The joint log score, and the energy score of the series divided by their means before the origin."""
    failures: pd.DataFrame
    warnings: pd.DataFrame

    @cached_property
    def _pooled(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`scores` and `joint`.

        With several assets, as they would be for each series divided by its scale.
        """
        scores, joint = self.scores, self.joint
        if joint["asset"].nunique() == 1:
            return scores, joint
        scale = scores["scale"]
        scores = scores.assign(
            squared=scores["squared"] / scale**2,
            crps=scores["crps"] / scale,
            log_score=scores["log_score"] + np.log(scale).where(scores["actual"] > 0, 0.0),
        )
        return scores, joint.assign(joint_log_score=joint["joint_log_score"] + joint["log_scale"])

    def unfitted_baselines(self, horizon: int) -> list[str]:
        """The baselines that get no verdict, because a fallback made over a tenth of their forecasts.

        Parameters
        ----------
        horizon
            The number of steps ahead.

        Returns
        -------
        list of str
        """
        shares = self.joint[self.joint["horizon"] == horizon].groupby("model", sort=False)["fallback"].mean()
        return [name for name, share in shares.items() if name in BASELINES and share > _MOST_FALLBACKS]

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The mean scores.

        Parameters
        ----------
        level
            The probability of the central intervals whose `coverage` is reported.

        Returns
        -------
        pandas.DataFrame
            By horizon, series and model, with the number of forecasts that came from a fallback. A
            baseline that could not be fitted has no scores.
        """
        check_share("level", level)
        scores, joint = self._pooled
        scores = scores.assign(coverage=lambda table: (table["pit"] - 0.5).abs() <= level / 2)
        means = scores.groupby(["horizon", "series", "model"], sort=False)[
            [*SERIES_SCORES, "coverage"]
        ].mean()
        by_model = joint.groupby(["horizon", "model"])
        joint = by_model[list(JOINT_SCORES)].mean().assign(fallbacks=by_model["fallback"].sum())
        order = product_index({name: scores[name].unique() for name in means.index.names})
        table = means.join(joint).reorder_levels(order.names).reindex(order)
        horizons, models = (order.get_level_values(name) for name in ("horizon", "model"))
        for horizon in horizons.unique():
            is_unfitted = (horizons == horizon) & models.isin(self.unfitted_baselines(horizon))
            table.loc[is_unfitted, table.columns != "fallbacks"] = np.nan
        return table

    def by_origin(
        self, score: str = "gamma", *, series: Hashable = None, horizon: int | None = None
    ) -> pd.DataFrame:
        """One score through time, averaged over assets.

        Parameters
        ----------
        score
            A column of `scores` or `joint`, such as ``"gamma"``, ``"crps"`` or ``"joint_log_score"``.
        series, horizon
            By default, the first of each.

        Returns
        -------
        pandas.DataFrame
            By origin and model.
        """
        check_choice("score", score, [*SERIES_SCORES, *JOINT_SCORES])
        scores, joint = self._pooled
        table = joint if score in JOINT_SCORES else scores
        for name, value in self._choices(score, series, horizon).items():
            if value not in (known := self.scores[name].unique().tolist()):
                raise SpecError(f"This backtest has no {name} {value!r}. Choose from {format_names(known)}.")
            table = table[table[name] == value]
        if table.empty:
            raise DataError("No asset has that series at that horizon.")
        means = table.groupby(["origin", "model"])[score].mean(skipna=False).unstack()
        return means[table["model"].unique()]

    def _choices(self, score: str, series: Hashable, horizon: int | None) -> dict[str, Hashable]:
        check_count("horizon", 1 if horizon is None else horizon)
        given: dict[str, Hashable] = {"horizon": self._horizon(horizon)}
        if score not in JOINT_SCORES:
            given["series"] = None if series is None else plain_name(series)
        return {name: self.scores[name].iloc[0] if value is None else value for name, value in given.items()}

    def _horizon(self, horizon: int | None) -> int:
        return int(self.scores["horizon"].iloc[0]) if horizon is None else horizon

    def _about(self, score: str, series: Hashable, horizon: int | None) -> str:
        return ", ".join(f"{name} {value}" for name, value in self._choices(score, series, horizon).items())

    def _gains(self, score: str, baseline: str | None, series: Hashable, horizon: int | None) -> pd.DataFrame:
        """By how much each model beat the baseline at each origin."""
        table = self.by_origin(score, series=series, horizon=horizon)
        baseline = table.columns[0] if baseline is None else baseline
        check_choice("baseline", baseline, list(table.columns))
        if unfitted := self.unfitted_baselines(self._horizon(horizon)):
            problem = (
                f"{format_names(unfitted)} could not be fitted often enough to be judged (see .failures)"
            )
            if baseline in unfitted:
                raise DataError(f"{problem}. Compare with another, by baseline=.")
            warn(f"{problem}, and is left out.", BacktestWarning)
            table = table.drop(columns=unfitted)
        if not (finite := np.isfinite(table).all()).all():
            problem = (
                f"The {score} score of {format_names(table.columns[~finite])} is not always finite: an "
                "outcome is zero or impossible, or the model has no density. Compare by 'squared' or 'crps'"
            )
            if not finite[baseline] or finite.sum() < 2:
                raise DataError(f"{problem}.")
            warn(f"{problem} to include it.", BacktestWarning)
            table = table.loc[:, finite]
        gains = table.sub(table[baseline], axis=0) * (1 if score.endswith("log_score") else -1)
        return gains.rename_axis(columns=baseline)

    def compare(
        self,
        score: str = "gamma",
        *,
        baseline: str | None = None,
        series: Hashable = None,
        horizon: int | None = None,
        random_seed: int | None = None,
    ) -> pd.DataFrame:
        """Whether the models' differences in a score are more than chance.

        Parameters
        ----------
        score
            A column of `scores` or `joint`, such as ``"gamma"``, ``"crps"`` or ``"joint_log_score"``.
        series, horizon
            By default, the first of each.
        baseline
            The model to compare with. By default, the first.
        random_seed
            For the bootstrap of the model confidence set.

        Returns
        -------
        pandas.DataFrame
            By model: its mean score, and its Diebold-Mariano statistic against the baseline, which favours
            the model if it is positive, with a two-sided p-value. The 90% model confidence set of Hansen,
            Lunde and Nason holds the models whose `mcs_p_value` is above 0.1.
        """
        from arch.bootstrap import MCS

        gains = self._gains(score, baseline, series, horizon)
        steps = self._horizon(horizon)
        tests = pd.DataFrame(
            [mean_loss_test(gains[name].to_numpy(), steps, "two-sided") for name in gains], gains.columns
        )
        # Models with the same losses cannot be ranked, so one stands for its twins.
        twin = gains.apply(lambda column: gains.eq(column, axis=0).all().idxmax())
        p_values = pd.Series(1.0, twin.unique())
        if len(p_values) > 1:
            block = max(steps, round(len(gains) ** 0.5))
            confidence_set = MCS(-gains[p_values.index], 0.1, block_size=block, seed=generator(random_seed))
            confidence_set.compute()
            p_values = confidence_set.pvalues["Pvalue"]
        means = self.by_origin(score, series=series, horizon=horizon).mean()
        means = means.drop(self.unfitted_baselines(steps))
        return (
            pd.DataFrame(
                {
                    score: means,
                    "dm_statistic": tests["statistic"],
                    "dm_p_value": tests["p_value"],
                    "mcs_p_value": twin.map(p_values),
                }
            )
            .reindex(means.index)
            .rename_axis(index="model", columns=self._about(score, series, horizon))
        )

    def plot(
        self,
        score: str = "gamma",
        *,
        baseline: str | None = None,
        series: Hashable = None,
        horizon: int | None = None,
    ) -> "Figure":
        """Each model's cumulative gain over the baseline.

        Parameters
        ----------
        score
            A column of `scores` or `joint`, such as ``"gamma"``, ``"crps"`` or ``"joint_log_score"``.
        series, horizon
            By default, the first of each.
        baseline
            The model to compare with. By default, the first.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        about = self._about(score, series, horizon)
        return plots.cumulative_gains(self._gains(score, baseline, series, horizon), score, about)

    def heading(self) -> list[str]:
        origins = self.joint["origin"].nunique()
        assets = self.joint["asset"].nunique()
        failed = [
            f"{len(self.failures)} failure(s); a fallback made {self.joint['fallback'].sum():,} forecast(s)"
        ]
        return [
            f"Backtest of {assets} asset(s) from {origins:,} origins",
            *(failed if len(self.failures) else []),
        ]
