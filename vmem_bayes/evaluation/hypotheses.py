"""Tests of hypotheses: Wald, causality, likelihood ratio, Ljung-Box and Diebold-Mariano."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from vmem_bayes.data.inputs.checks import check_distinct, check_finite, refuse_cells
from vmem_bayes.data.inputs.labels import format_names, in_order, is_dated, plain_name
from vmem_bayes.data.inputs.matching import as_frame, matched, read_input
from vmem_bayes.errors import ConvergenceWarning, DataError, SpecError, warn
from vmem_bayes.evaluation.losses import LOSSES
from vmem_bayes.results import FitResult, Posterior, Result
from vmem_bayes.support.arguments import as_counts, check_choice, check_count, check_kind

_NEARLY_NORMAL_NU = 990


class Outcome(NamedTuple):
    """A test's statistic, its p-value, and the degrees of freedom of its χ² or t distribution."""

    statistic: float
    p_value: float
    df: int


def _chi_square(statistic: float, df: int) -> Outcome:
    return Outcome(float(statistic), float(stats.chi2.sf(statistic, df)), df)


def causality_test(fit: FitResult, *, cause: Hashable | list[Hashable], effect: Hashable) -> Outcome:
    """The Wald test that one series has no coefficient in the equation of another.

    In the paper's models that is α_ij = β_ij = 0. It uses the covariance that the fit was made with.

    Parameters
    ----------
    fit
        An estimate with standard errors.
    cause
        The name of a series, or a list of names.
    effect
        The series whose equation is tested.

    Returns
    -------
    Outcome
        The statistic, its p-value and its degrees of freedom.
    """
    if not isinstance(fit, FitResult):
        raise SpecError("causality_test takes the result of fit(). For a posterior, see cross_effects().")
    layout = fit.forecaster.layout
    causes = [plain_name(name) for name in (cause if isinstance(cause, list | pd.Index) else [cause])]
    effect = plain_name(effect)
    if not {*causes, effect} <= set(layout.names) or effect in causes:
        raise SpecError(f"cause and effect must be different series among {format_names(layout.names)}.")
    pairs = {(layout.names.index(effect), layout.names.index(name)) for name in causes}
    labels = [
        layout.label(entry)
        for entry in layout.entries
        if entry.group.endswith("_cross") and entry.at[-2:] in pairs
    ]
    if not labels:
        raise SpecError(
            f"This model already keeps {format_names(causes)} out of {effect!r}. Fit an 'A' or 'AB' model."
        )
    return wald_test(fit, dict.fromkeys(labels, 0.0))


def _restrictions(hypothesis: Any, labels: pd.Index) -> pd.DataFrame:
    """R by restriction and parameter."""
    if isinstance(hypothesis, pd.DataFrame):
        return hypothesis.fillna(0.0)
    if isinstance(hypothesis, list | tuple) and all(isinstance(row, Mapping) for row in hypothesis):
        return pd.DataFrame(list(hypothesis)).fillna(0.0)
    try:
        return pd.DataFrame(np.atleast_2d(np.asarray(hypothesis, dtype=float)), columns=labels)
    except (TypeError, ValueError):
        raise SpecError(
            "hypothesis is a dict of values by label, a list of dicts of weights by label, or a matrix with "
            f"{len(labels)} columns, one for each row of the summary."
        ) from None


def wald_test(fit: FitResult, hypothesis: Any, value: Any = None) -> Outcome:
    """The Wald test of linear restrictions R θ = r, with the covariance that the fit was made with.

    Parameters
    ----------
    fit
        An estimate with standard errors.
    hypothesis
        A dict of the values that some parameters have, by their labels in the summary. Or R: a list with a
        dict of weights by label for each restriction, a table with labels as its columns, or a matrix.
    value
        With R, the right-hand side r. It is 0 by default.

    Returns
    -------
    Outcome
        The χ² statistic, its p-value and its degrees of freedom.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> fit = vb.VMEM(vb.datasets.load("ibm")[["volatility", "volume"]], "D-N").fit()
    >>> vb.wald_test(fit, [{"phi[volatility]": 1, "phi[volume]": -1}]).df
    1
    """
    check_kind("fit", fit, FitResult, "the result of fit(). For a posterior, see conf_int()")
    if isinstance(hypothesis, Mapping | pd.Series):
        if value is not None:
            raise SpecError(
                "A dict gives each parameter's value itself. For a weighted sum, put it in a list."
            )
        value = list(dict(hypothesis).values())
        hypothesis = [{label: 1.0} for label in dict(hypothesis)]
    weights = _restrictions(hypothesis, fit.estimates.index)
    if unknown := [label for label in weights if label not in fit.estimates.index]:
        raise SpecError(f"This fit has no {format_names(unknown)}. Use the labels of its summary().")
    try:
        weights = weights.astype(float).loc[:, (weights != 0).any()]
        value = value[weights.index] if isinstance(value, pd.Series) else value
        wanted = np.broadcast_to(np.asarray(0.0 if value is None else value, dtype=float), len(weights))
    except (TypeError, ValueError, KeyError):
        raise SpecError("Weights are numbers, and value is one number or one for each restriction.") from None
    matrix = weights.to_numpy()
    covariance = matrix @ fit.cov.loc[weights.columns, weights.columns].to_numpy() @ matrix.T
    if np.isnan(covariance).any():
        raise SpecError("This fit has no standard errors for those coefficients. Fit it with cov='robust'.")
    errors = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    corr = covariance / errors / errors[:, None]
    if weights.empty or np.linalg.eigvalsh(corr)[0] < 1e-10:
        raise SpecError("The restrictions must be one or more, and none may follow from the others.")
    t = (matrix @ fit.estimates[weights.columns].to_numpy() - wanted) / errors
    return _chi_square(t @ np.linalg.solve(corr, t), len(weights))


def _agree_on_the_rest(restricted: FitResult, full: FitResult) -> bool:
    """Whether each parameter that either holds is free in the larger model, or the same in both."""
    small, large = (fit.forecaster.layout.definition.hold for fit in (restricted, full))
    free = set(full.estimates.index)
    return all(label in free or small.get(label, 0) == large.get(label, 0) for label in {*small, *large})


def _is_nested(restricted: FitResult, full: FitResult) -> bool:
    small = restricted.forecaster.layout
    large = full.forecaster.layout
    one = small.training
    other = large.training
    same_data = small.names == large.names and np.array_equal(one.rows.values, other.rows.values)
    if not (same_data and np.allclose(one.scale, other.scale, rtol=1e-10, atol=0)):
        raise DataError("The two fits must be of the same rows, with the same trend and seasonal factor.")
    same_drivers = np.array_equal(small.mean.drivers(one), large.mean.drivers(other), equal_nan=True)
    same_drivers &= np.array_equal(one.mean_sign, other.mean_sign)
    same_signs = same_drivers or not small.mean.uses_returns()
    regressors = one.rows.exog_frame()
    all_regressors = other.rows.exog_frame()
    same_exog = all(
        name in all_regressors and np.array_equal(column, all_regressors[name])
        for name, column in regressors.items()
    )
    same_parts = type(small.mean) is type(large.mean) and small.law.copula in (
        "independent",
        "normal",
        large.law.copula,
    )
    freed = set(map(small.label, small.entries)) < set(map(large.label, large.entries))
    freed &= _agree_on_the_rest(restricted, full)
    return freed and same_signs and same_exog and small.law.marginals == large.law.marginals and same_parts


def likelihood_ratio_test(restricted: FitResult, full: FitResult) -> Outcome:
    """Twice the gain in log-likelihood against χ². It takes the distribution to be right.

    The Normal copula lies on the edge of the Student-t family, so for that pair the p-value is about twice
    what it should be.

    Parameters
    ----------
    restricted, full
        Maximum likelihood fits of the same data, the first nested in the second.

    Returns
    -------
    Outcome
        The statistic, its p-value and its degrees of freedom.
    """
    if not all(
        isinstance(fit, FitResult) and fit.method in ("ml", "concentrated") for fit in (restricted, full)
    ):
        raise SpecError("Both results must come from fit() with method 'ml' or 'concentrated'.")
    if not _is_nested(restricted, full) or restricted.targeting != full.targeting:
        raise SpecError(
            "The first fit must be a restricted form of the second, with the same marginals, signs, "
            "regressors and targeting."
        )
    # The t copula only tends to the Normal, so at the limit on ν it can lie a little below it.
    near_normal = "nu" not in restricted.params and float(full.params.get("nu", 0)) > _NEARLY_NORMAL_NU
    if full.loglik < restricted.loglik - 0.01 and not near_normal:
        warn("The larger model has the lower likelihood, so it missed its maximum.", ConvergenceWarning)
    return _chi_square(max(2 * (full.loglik - restricted.loglik), 0.0), full.n_params - restricted.n_params)


def ljung_box(
    residuals: Any, lags: int | Sequence[int] = (12, 22, 32), *, fitted: int | None = None
) -> pd.DataFrame:
    """Hosking's joint test that no series is correlated with the past of any, up to each of `lags`.

    Parameters
    ----------
    residuals
        A result, or a table of residuals.
    fitted
        What to take from the K² · lag degrees of freedom. By default, an estimated result's number of
        coefficients in α and β, and otherwise 0.
    lags
        One number of lags, or several.

    Returns
    -------
    pandas.DataFrame
        By lag: the statistic, its p-value and its degrees of freedom.
    """
    if isinstance(residuals, Result):
        layout = residuals.forecaster.layout
        estimated = isinstance(residuals, FitResult | Posterior)
        default = sum(entry.name in layout.mean.lag_blocks for entry in layout.entries) if estimated else 0
        residuals = residuals.residuals
        residuals = residuals.fillna(residuals.mean())  # A gap then adds nothing to any autocovariance.
        fitted = default if fitted is None else fitted
    frame = in_order(as_frame(residuals, "residuals", "x"))
    check_finite(frame)
    check_distinct(frame, by_rank=False)
    n, k = frame.shape
    chosen = as_counts("A lag", lags)
    check_count("fitted", 0 if fitted is None else fitted, 0)
    for lag in chosen:
        if not (fitted or 0) < k * k * lag < k * k * n:
            raise SpecError(f"Lag {lag} is out of range: use {(fitted or 0) // k**2 + 1} to {n - 1}.")
    white = np.linalg.qr((frame - frame.mean()).to_numpy())[0]
    terms = [np.sum((white[lag:].T @ white[:-lag]) ** 2) / (n - lag) for lag in range(1, max(chosen) + 1)]
    outcomes = [_chi_square(n * n * sum(terms[:lag]), k * k * lag - (fitted or 0)) for lag in chosen]
    return pd.DataFrame(outcomes, pd.Index(chosen, name="lag"))


def mean_loss_test(gains: np.ndarray, horizon: int, alternative: str) -> Outcome:
    """Whether the loss differences `gains` have mean 0, by a HAC t statistic."""
    from statsmodels.regression.linear_model import OLS

    check_choice("alternative", alternative, ["two-sided", "greater", "less"])
    check_count("horizon", horizon)
    n = len(gains)
    if n < 4 * horizon:
        raise DataError(f"{n} forecasts are too few to compare at horizon {horizon}. It takes {4 * horizon}.")
    if not np.ptp(gains) > 0:
        return Outcome(np.nan, np.nan, n - 1)
    # Errors h steps ahead overlap h − 1 times. Bartlett weights over twice that keep the variance positive
    # and leave little of it out.
    options = {"maxlags": 2 * (horizon - 1), "use_correction": False}
    t = OLS(gains / np.abs(gains).max(), np.ones(n)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
    t *= np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)  # Harvey, Leybourne and Newbold.
    tails = {"greater": stats.t.sf(t, n - 1), "less": stats.t.cdf(t, n - 1)}
    return Outcome(float(t), float(tails.get(alternative, 2 * min(tails.values()))), n - 1)


def diebold_mariano(
    actual: Any,
    baseline: Any,
    rival: Any,
    *,
    loss: Literal["squared", "gamma"] = "squared",
    horizon: int = 1,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
) -> Outcome:
    """Whether two forecasts of one series are equally accurate.

    Parameters
    ----------
    actual
        The outcomes.
    baseline, rival
        The forecasts, matched to the outcomes by date.
    loss
        Squared error, or the Gamma loss x/μ − ln(x/μ) − 1, also called QLIKE.
    horizon
        How many steps ahead the forecasts were made.
    alternative
        ``"greater"`` is the paper's one-sided test that the baseline's loss is the greater.

    Returns
    -------
    Outcome
        A positive statistic favours `rival`.
    """
    check_choice("loss", loss, list(LOSSES))
    given = read_input(actual, "actual", "actual")
    others = {"baseline": baseline, "rival": rival}
    inputs = [given, *(read_input(part, what, what) for what, part in others.items())]
    reference = next((one for one in inputs if one.has_row_labels and is_dated(one.frame.index)), given)
    if not given.has_row_labels:
        matched(reference, given)  # Undated outcomes can go only with forecasts that are in order.
    parts = [matched(one, given if given.has_row_labels else reference) for one in inputs]
    if any(part.shape[1] != 1 for part in parts):
        raise DataError("diebold_mariano compares forecasts of one series. Pass one column each.")
    frame = in_order(pd.concat(parts, axis=1).set_axis(["actual", *others], axis=1))
    check_finite(frame)
    if loss == "gamma":
        refuse_cells(frame, frame <= 0, "value(s) of zero or less", "Use loss='squared'.")
    x, first, second = frame.to_numpy().T
    return mean_loss_test(LOSSES[loss](x, first) - LOSSES[loss](x, second), horizon, alternative)
