"""Estimate a panel's assets: learn the priors from all, and then fit or sample each."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from vmem_bayes.model import VMEM
from vmem_bayes.panel.pooling import Pool, learn_pool
from vmem_bayes.panel.reports import Report
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.results import FitResult, Posterior, Result
from vmem_bayes.support.arguments import seeds_by_name
from vmem_bayes.support.executors import Runner


def _estimated(
    job: tuple[Hashable, ParameterLayout, Pool | None, str, dict[str, Any]],
) -> tuple[Result | None, Report]:
    asset, layout, pool, estimator, options = job
    report = Report()
    result = None
    with report.of(asset):
        model = VMEM.from_layout(layout)
        if pool:
            model = VMEM.from_layout(pool.applied_to(layout), guess=pool.guesses.get(asset))
        result = getattr(model, estimator)(**options)
        model.guess = None  # The result keeps its model.
        if pool and isinstance(result, FitResult):
            result = pool.with_full_covariance(asset, result)
    return result, report


def _own_options(estimator: str, options: dict[str, Any], assets: list[Hashable]) -> list[dict[str, Any]]:
    """Each asset's arguments. A sampler gets a seed of its own, and keeps no log-likelihood."""
    if estimator != "sample":
        return [options] * len(assets)
    seed_of = seeds_by_name(options.get("random_seed"))
    quiet = {"progressbar": False, "log_likelihood": False}
    return [options | quiet | {"random_seed": seed_of(asset)} for asset in assets]


def estimate_assets(
    layouts: Mapping[Hashable, ParameterLayout],
    estimator: str,
    options: dict[str, Any],
    pooled: bool,
    runner: Runner,
    report: Report,
    starts: Mapping[Hashable, pd.Series] | None = None,
) -> tuple[dict[Hashable, Result], Pool | None]:
    """`estimator` names a method of `VMEM`. What goes wrong is added to `report`, and warned of."""
    pool = learn_pool(layouts, runner, starts) if pooled else None
    results = estimate_under(pool, layouts, estimator, options, runner, report)
    report.check_survivors(results)
    report.warn()
    return results, pool and replace(pool, missed_covariances={}, guesses={})


def estimate_under(
    pool: Pool | None,
    layouts: Mapping[Hashable, ParameterLayout],
    estimator: str,
    options: dict[str, Any],
    runner: Runner,
    report: Report,
) -> dict[Hashable, Result]:
    """Under priors that are already learnt."""
    own_options = _own_options(estimator, options, list(layouts))
    jobs = [
        (asset, layout, pool and pool.for_asset(asset), estimator, own)
        for (asset, layout), own in zip(layouts.items(), own_options, strict=True)
    ]
    results = {}
    for asset, outcome in zip(layouts, runner.map(_estimated, jobs, "Estimating"), strict=True):
        if isinstance(outcome, BaseException):
            report.fail(asset, outcome)
            continue
        result, own_report = outcome
        report.extend(own_report)
        if isinstance(result, Posterior) and result.chains.interrupted:
            raise KeyboardInterrupt
        if result is not None:
            results[asset] = result
    return results
