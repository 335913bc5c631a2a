"""Rank fits by their information criteria."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal

import pandas as pd

from vmem_bayes.errors import DataError, SpecError
from vmem_bayes.results import FitResult
from vmem_bayes.support.arguments import check_choice, check_kind


def compare(
    fits: Mapping[Hashable, FitResult] | Sequence[FitResult], by: Literal["bic", "aic", "loglik"] = "bic"
) -> pd.DataFrame:
    """Rank fits of the same data by their log-likelihood and information criteria.

    Parameters
    ----------
    fits
        A dict by name, or a list, which is named by the fits' specifications.
    by
        The column to sort on.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, the best first: `loglik`, `n_params`, `aic`, `bic`, and how far it is `behind` the
        best. A trend or a seasonal factor is estimated beforehand, and its parameters are not counted.
    """
    check_choice("by", by, ["bic", "aic", "loglik"])
    check_kind("fits", fits, Mapping | list | tuple, "a dict or a list of the results of fit()")
    results = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not results or not all(isinstance(fit, FitResult) and fit.method != "gmm" for fit in results):
        raise SpecError(
            "compare takes results of fit() that have a likelihood. For posteriors, use az.compare."
        )
    names = (
        list(fits)
        if isinstance(fits, Mapping)
        else [fit.forecaster.layout.mean.describe() for fit in results]
    )
    first = results[0].model.data
    for name, fit in zip(names, results, strict=True):
        if not fit.model.data.sort_index(axis=1, key=_as_text).equals(first.sort_index(axis=1, key=_as_text)):
            raise DataError(
                f"{name!r} and {names[0]!r} were fitted to different data. Fit all to the same rows."
            )
    columns = {name: [getattr(fit, name) for fit in results] for name in ("loglik", "n_params", "aic", "bic")}
    table = pd.DataFrame(columns, pd.Index(names, name="model", tupleize_cols=False))
    table = table.sort_values(by, ascending=by != "loglik", kind="stable")
    return table.assign(behind=(table[by] - table[by].iloc[0]).abs())


def _as_text(labels: pd.Index) -> pd.Index:
    return labels.map(str)
