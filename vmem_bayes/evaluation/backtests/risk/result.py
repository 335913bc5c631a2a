"""The scores of a backtest of risk, and the tables that judge its models."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.errors import SpecError
from vmem_bayes.evaluation.backtests.risk.scoring import coverage_tests
from vmem_bayes.evaluation.hypotheses import mean_loss_test
from vmem_bayes.support.arguments import check_choice
from vmem_bayes.support.display import Displayed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = ("log_score", "quantile_loss", "fz0_loss")


@dataclass(frozen=True, repr=False, eq=False)
class RiskBacktest(Displayed):
    """Out-of-sample scores of risk. A higher log score is better, and lower losses are."""

    scores: pd.DataFrame
    """A row for each asset or portfolio, model, horizon, level and origin, with outcome, forecast and scores.

    `fallback` marks the forecasts that RiskMetrics made because the model failed.
    """
    failures: pd.DataFrame
    warnings: pd.DataFrame

    def _chosen(self, **choices: Any) -> pd.DataFrame:
        """The rows that have these values. None stands for the first."""
        table = self.scores
        for name, value in choices.items():
            known = table[name].unique().tolist()
            value = known[0] if value is None else value
            if not isinstance(value, Hashable) or value not in known:
                raise SpecError(f"This backtest has no {name} {value!r}. Choose from {format_names(known)}.")
            table = table[table[name].isin([value])]
        return table

    def summary(self) -> pd.DataFrame:
        """The mean scores, over all assets alike.

        Returns
        -------
        pandas.DataFrame
            By horizon, level and model, with the `breach_rate` and the number of forecasts that came from a
            fallback.
        """
        groups = self.scores.groupby(["horizon", "level", "model"], sort=False)
        table = groups[list(SCORES)].mean(skipna=False)
        table = table.assign(breach_rate=groups["breach"].mean(), fallbacks=groups["fallback"].sum())
        return table.sort_index(level=["horizon", "level"], sort_remaining=False)

    def breaches(self) -> pd.DataFrame:
        """Whether each limit was breached as often as it should be, and not in clusters.

        Forecasts of h steps overlap, so only every h-th is counted.

        Returns
        -------
        pandas.DataFrame
            By asset, horizon, level and model: the number of `forecasts`, of `breaches` and of those
            `expected`, and the p-values of Kupiec's test and of Christoffersen's test of conditional
            coverage.
        """
        keys = ["asset", "horizon", "level", "model"]
        rows = []
        for (asset, horizon, level, model), own in self.scores.groupby(keys, sort=False):
            apart = own["breach"].to_numpy()[::horizon]
            counts = len(apart), apart.sum(), len(apart) * (1 - level)
            rows.append((asset, horizon, level, model, *counts, *coverage_tests(apart, level)))
        columns = ["forecasts", "breaches", "expected", "kupiec_p_value", "christoffersen_p_value"]
        table = pd.DataFrame(rows, columns=[*keys, *columns])
        return table.sort_values(keys[1:3], kind="stable").set_index(keys)

    def compare(
        self,
        score: str = "quantile_loss",
        *,
        baseline: str | None = None,
        horizon: int | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Whether the models' differences in a score, averaged over the assets, are more than chance.

        Parameters
        ----------
        score
            ``"log_score"``, ``"quantile_loss"`` or ``"fz0_loss"``.
        baseline, horizon, level
            By default, the first of each.

        Returns
        -------
        pandas.DataFrame
            By model: its mean score, and its Diebold-Mariano statistic against the baseline, which favours
            the model if it is positive, with a two-sided p-value.
        """
        check_choice("score", score, SCORES)
        chosen = self._chosen(horizon=horizon, level=level)
        baseline = self._chosen(model=baseline)["model"].iloc[0]
        means = (
            chosen.groupby(["origin", "model"])[score].mean(skipna=False).unstack()[chosen["model"].unique()]
        )
        gains = means.sub(means[baseline], axis=0) * (1 if score == "log_score" else -1)
        steps = int(chosen["horizon"].iloc[0])
        tests = pd.DataFrame(
            [mean_loss_test(gains[name].to_numpy(), steps, "two-sided") for name in gains], gains.columns
        )
        return pd.DataFrame(
            {score: means.mean(), "dm_statistic": tests["statistic"], "dm_p_value": tests["p_value"]}
        )

    def plot(
        self, asset: Hashable = None, *, horizon: int | None = None, level: float | None = None
    ) -> "Figure":
        """Each model's value-at-risk through time, with the returns that breached it.

        Parameters
        ----------
        asset, horizon, level
            By default, the first of each. `asset` names a portfolio too.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from vmem_bayes import plots

        return plots.breaches(self._chosen(asset=asset, horizon=horizon, level=level))

    def heading(self) -> list[str]:
        counts = self.scores[["asset", "origin"]].nunique()
        failed = [f"{len(self.failures)} failure(s); see .failures"] if len(self.failures) else []
        return [
            f"Backtest of the risk of {counts['asset']} asset(s) or portfolio(s) from {counts['origin']:,} "
            f"origins",
            *failed,
        ]
