"""Score forecasts of risk against the returns that came."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.risk.tails import Tails


def quantile_loss(actual: np.ndarray, value_at_risk: np.ndarray, level: np.ndarray) -> np.ndarray:
    margin = actual + value_at_risk
    return np.where(margin < 0, -level * margin, (1 - level) * margin)


def fz0_loss(
    actual: np.ndarray, value_at_risk: np.ndarray, shortfall: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Of Patton, Ziegel and Chen (2019). Its mean is least at the true pair. ES must be positive."""
    shortfall = np.where(shortfall > 0, shortfall, np.nan)
    excess = np.maximum(-actual - value_at_risk, 0.0)
    return (excess / (1 - level) + value_at_risk) / shortfall + np.log(shortfall) - 1


def _log_likelihood(breaches: float, count: float, rate: float | None = None) -> float:
    """Of independent breaches, by default at their own rate."""
    rate = breaches / max(count, 1) if rate is None else rate
    return float(special.xlogy(breaches, rate) + special.xlog1py(count - breaches, -rate))


def coverage_tests(is_breach: np.ndarray, level: float) -> tuple[float, float]:
    """The p-values of Kupiec's test of the rate, and of Christoffersen's of conditional coverage."""
    counts = is_breach.sum(), len(is_breach)
    of_rate = 2 * (_log_likelihood(*counts) - _log_likelihood(*counts, 1 - level))
    earlier, later = is_breach[:-1], is_breach[1:]
    apart = sum(_log_likelihood(part.sum(), len(part)) for part in (later[earlier], later[~earlier]))
    of_independence = 2 * (apart - _log_likelihood(later.sum(), len(later)))
    return special.chdtrc(1, max(of_rate, 0.0)), special.chdtrc(2, max(of_rate + of_independence, 0.0))


def summed(returns: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Over the rows after each origin, along the first axis. NaN if one is unknown or past the end."""
    padded = np.concatenate([returns, np.full((horizon, *returns.shape[1:]), np.nan)])
    return padded[origins[:, None] + np.arange(horizon)].sum(axis=1)


@dataclass
class Scorecard:
    """Gathers one model's forecasts for one asset or portfolio, as they come."""

    asset: Hashable
    model: str
    index: pd.Index
    origins: np.ndarray
    actual: dict[int, np.ndarray]
    """By horizon and origin."""
    levels: Sequence[float]
    _parts: list[dict[str, np.ndarray]] = field(default_factory=list)

    def add(self, some: slice, horizon: int, tails: Tails) -> None:
        actual = self.actual[horizon][some]
        log_score = tails.log_density(actual)
        for level in self.levels:
            columns = {
                "horizon": np.full(len(actual), horizon),
                "level": np.full(len(actual), level),
                "origin": self.origins[some] - 1,
                "actual": actual,
                "value_at_risk": tails.value_at_risk(level),
                "expected_shortfall": tails.expected_shortfall(level),
                "log_score": log_score,
            }
            self._parts.append({name: values[~np.isnan(actual)] for name, values in columns.items()})

    def table(self, is_fallback: bool) -> pd.DataFrame:
        found = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        actual, limit, level = found["actual"], found["value_at_risk"], found["level"]
        table = pd.DataFrame({"asset": [self.asset] * len(actual), "model": self.model, **found})
        with np.errstate(invalid="ignore"):  # A portfolio that can lose everything has an infinite shortfall.
            table = table.assign(
                origin=self.index[found["origin"]],
                breach=actual < -limit,
                quantile_loss=quantile_loss(actual, limit, level),
                fz0_loss=fz0_loss(actual, limit, found["expected_shortfall"], level),
                fallback=is_fallback,
            )
        table.insert(5, "target", self.index[found["origin"] + found["horizon"]])
        return table.sort_values(["horizon", "level"], kind="stable")
