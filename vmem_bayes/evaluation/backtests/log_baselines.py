"""Regressions in logs, which a careful forecaster would try before any MEM.

    ln x_{t+h} = b′ f_t + e,   e jointly Normal across the series.

In log-HAR, f holds the series' own last log and its means over 5 and 22 rows. In log-VHAR it holds those of
every series, the 1 and 5-row means of min(return, 0), and the target's weekday. Each horizon has its own
least squares fit. The forecast of the mean is exp(b′ f) times the mean of exp(e), Duan's smearing factor.
"""

import numpy as np
import pandas as pd
from scipy import stats

from vmem_bayes.data.inputs.checks import refuse_cells
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataError
from vmem_bayes.evaluation.backtests.outlook import Outlook

HAR_WINDOWS = (1, 5, 22)
FIRST_FULL_ROW = max(HAR_WINDOWS) - 1
FEWEST_TARGETS = 20
_LEVERAGE_WINDOWS = (1, 5)


def trailing_means(values: np.ndarray, windows: tuple[int, ...]) -> np.ndarray:
    """Each column's mean over each window that ends at the row, side by side."""
    longest = max(windows)
    padded = np.vstack([np.full((longest - 1, values.shape[1]), np.nan), values])
    lagged = [padded[longest - 1 - lag : len(padded) - lag] for lag in range(longest)]
    return np.hstack([np.mean(lagged[:n], axis=0) for n in windows])


def carried_forward(values: np.ndarray) -> np.ndarray:
    """With each gap filled by the last value before it, as a regression needs."""
    return pd.DataFrame(values).ffill().to_numpy()


def _leverage(rows: Observations) -> np.ndarray:
    if rows.sign_kind is None:
        return np.empty((len(rows), 0))
    # Columns that repeat one another are harmless to least squares, and an unknown return counts as none.
    return trailing_means(np.minimum(np.nan_to_num(rows.moves), 0), _LEVERAGE_WINDOWS)


def _target_weekdays(rows: Observations, horizon: int) -> np.ndarray:
    if rows.timeline.kind == "undated":
        return np.empty((len(rows), 0))
    return np.eye(7)[np.roll(rows.timeline.days(rows.index).day_of_week, -horizon)]


def _least_squares(terms: np.ndarray, targets: np.ndarray, used: slice) -> tuple[np.ndarray, int]:
    """Fitted values on every row from a regression on the complete ones among the `used`, and its rank."""
    complete = ~np.isnan(targets + terms[used].sum(axis=1))
    if complete.sum() < FEWEST_TARGETS:
        raise DataError(f"This baseline needs {FEWEST_TARGETS} complete rows to estimate on. Start later.")
    known_terms = terms[used][complete]
    known = targets[complete]
    spread = known_terms.std(axis=0)
    moving = spread > 0
    standard = (terms[:, moving] - known_terms[:, moving].mean(axis=0)) / spread[moving]
    weights, _, rank, _ = np.linalg.lstsq(standard[used][complete], known - known.mean(), rcond=1e-10)
    return known.mean() + standard @ weights, int(rank) + 1


def _normal_log_density(gaps: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of each row's entries that are not NaN. It is −inf for a row with an infinite one."""
    densities = np.zeros(len(gaps))
    present = ~np.isnan(gaps)
    for pattern in np.unique(present[present.any(axis=1)], axis=0):
        rows = (present == pattern).all(axis=1)
        law = stats.multivariate_normal(cov=covariance[np.ix_(pattern, pattern)])
        densities[rows] = law.logpdf(np.nan_to_num(gaps[rows][:, pattern], neginf=0.0))
    return np.where(np.isinf(gaps).any(axis=1), -np.inf, densities)


def from_log_regression(
    rows: Observations,
    origins: np.ndarray,
    horizon: int,
    draws: int,
    rng: np.random.Generator,
    *,
    joint: bool,
) -> Outlook:
    """log-VHAR if `joint`, and log-HAR otherwise, estimated on the rows before the first origin."""
    known = int(origins[0])
    past = rows[:known].frame()
    refuse_cells(past, past == 0, "exact zero(s)", "A regression in logs cannot take them.")
    logs = np.log(np.where(rows.values > 0, rows.values, np.nan))
    filled = carried_forward(rows.values)
    past_logs = np.log(np.where(filled > 0, filled, np.nan))
    used = slice(FIRST_FULL_ROW, known - horizon)
    targets = logs[FIRST_FULL_ROW + horizon : known]
    if joint:
        shared = np.hstack(
            [trailing_means(past_logs, HAR_WINDOWS), _leverage(rows), _target_weekdays(rows, horizon)]
        )
        designs = [shared] * logs.shape[1]
    else:
        designs = [trailing_means(column[:, None], HAR_WINDOWS) for column in past_logs.T]
    if len(targets) < FEWEST_TARGETS:
        raise DataError(
            f"This baseline needs {FIRST_FULL_ROW + horizon + FEWEST_TARGETS} rows before the first forecast."
        )
    fits = [_least_squares(terms, column, used) for terms, column in zip(designs, targets.T, strict=True)]
    fitted = np.column_stack([values for values, _ in fits])
    errors = targets - fitted[used]
    errors = errors[~np.isnan(errors).any(axis=1)]
    degrees_of_freedom = len(errors) - max(rank for _, rank in fits)
    if degrees_of_freedom <= logs.shape[1]:
        raise DataError(f"{known:,} rows are too few for a regression on so many series. Start later.")
    covariance = errors.T @ errors / degrees_of_freedom

    origins = origins[origins + horizon <= len(rows)]
    centres = fitted[origins - 1]
    failed = np.isnan(centres).any(axis=1)  # A recent row is zero.
    centres[failed] = 0.0
    outcomes = origins + horizon - 1
    gaps = np.where(rows.values[outcomes] == 0, -np.inf, logs[outcomes] - centres)
    marginal = stats.norm(scale=np.sqrt(np.diag(covariance)))
    noise = rng.standard_normal((len(origins), draws, logs.shape[1])) @ np.linalg.cholesky(covariance).T
    return Outlook(
        mean=np.exp(centres) * np.exp(errors).mean(axis=0),
        draws=np.exp(centres[:, None] + noise),
        joint_density=_normal_log_density(gaps, covariance),
        marginal_density=marginal.logpdf(gaps),
        below=marginal.cdf(gaps),
        failed=failed,
    )
