"""Priors that are learnt across assets, by empirical Bayes on Laplace approximations.

Each pooled parameter has a scale v on which its prior is Normal: itself, its log or its logit. For asset i,

    v_i ~ Normal(m, τ²),    m ~ Normal(m₀, s₀²),    τ² ~ scaled inverse χ²(2, (s₀/3)²),

where m₀ and s₀ are those of the default prior. In a round, each asset is fitted alone under the current
priors, and its likelihood is replaced by a Normal *site* in v. Given the sites, m has a closed form and τ
follows by EM.

Assets share their dates, and on each date their surprises go together. So they are not independent samples,
and two things keep them from counting as such. The market's own equation, which is one sample however many
assets carry it, is not pooled. And the variance of m gains the covariances between different assets' scores,
summed over blocks of dates.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.data.inputs.labels import all_labels
from vmem_bayes.errors import SpecError, VMEMError, collected_warnings
from vmem_bayes.forecasting.returns.equation import event_priors
from vmem_bayes.inference.covariance.derivatives import Derivatives
from vmem_bayes.inference.optimise.guesses import Guess
from vmem_bayes.inference.optimise.modes import mode_and_curvature, mode_near, whitening
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.panel.event_returns import learn_return_priors, return_site
from vmem_bayes.panel.hierarchy import Hierarchy, Site, learn_hierarchy
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.priors import prior_of
from vmem_bayes.parts.market import MarketSpec
from vmem_bayes.parts.priors import Prior, lognormal
from vmem_bayes.results import FitResult
from vmem_bayes.support.executors import Runner
from vmem_bayes.support.threads import one_blas_thread

ROUNDS = 2
_FURTHEST_PEAK = 5.0
"""How many of the prior's standard deviations a site is trusted to reach from the mode."""
_DATE_BLOCKS = 100
_MOST_PILOTS = 3
_MOST_UNUSUAL_SCALE = 3.0
"""A cross effect is unusual if its prior's learnt scale is this many times the panel's median."""
_OWN_GROUPS = ("omega", "initial")
"""They depend on an asset's own sample, so other assets say nothing of them."""
_NU = lognormal(15.0, 0.7)
"""About the default prior on ν, in a family that can be pooled."""
_TO_NORMAL = {"Normal": np.positive, "LogNormal": np.log, "LogitNormal": special.logit}
_FROM_NORMAL = {"Normal": np.positive, "LogNormal": np.exp, "LogitNormal": special.expit}
_SLOPES: dict[str, Callable[[float], float]] = {
    "Normal": lambda value: 1.0,
    "LogNormal": lambda value: value,
    "LogitNormal": lambda value: value * (1 - value),
}
"""Of a parameter in its Normal scale, as functions of the parameter."""


@dataclass(frozen=True)
class Pool:
    priors: pd.DataFrame
    """By parameter: the `family`, and the `centre` and `spread` on its Normal scale."""
    shrinkage: pd.DataFrame
    """By asset and parameter: the estimates `alone` and `pooled`, and the panel's `weight` in the second."""
    defaults: Mapping[str, Prior] = field(default_factory=dict)
    """The priors that it set out from. They are not saved."""
    missed_covariances: Mapping[Hashable, pd.DataFrame] = field(default_factory=dict)
    """By asset, on the Normal scales. They are saved as part of the assets' covariances."""
    guesses: Mapping[Hashable, Guess] = field(default_factory=dict)
    """By asset, its mode in the last round. They are not saved."""

    def for_asset(self, asset: Hashable) -> "Pool":
        """No more than it takes to estimate that one."""
        missed, guesses = (
            {asset: by_asset[asset]} if asset in by_asset else {}
            for by_asset in (self.missed_covariances, self.guesses)
        )
        return Pool(self.priors, self.shrinkage[:0], self.defaults, missed, guesses)

    def with_full_covariance(self, asset: Hashable, fit: FitResult) -> FitResult:
        """A fit under the learnt priors, with errors that allow for how those were learnt."""
        missed = self.missed_covariances.get(asset)
        if missed is None or fit.estimation.covariance is None:
            return fit
        layout = fit.forecaster.layout
        places = pd.Index(map(layout.label, layout.entries)).get_indexer(missed.index)
        theta = Objective(layout, False, None).theta(fit.forecaster.flats[0])[places]
        families = self.priors["family"][missed.index]
        slopes = np.array([_SLOPES[family](value) for family, value in zip(families, theta, strict=True)])
        covariance = fit.estimation.covariance.copy()
        covariance[np.ix_(places, places)] += missed.to_numpy() * np.outer(slopes, slopes)
        return replace(fit, estimation=replace(fit.estimation, covariance=covariance))

    @cached_property
    def _learnt(self) -> dict[str, Prior]:
        return {row.Index: Prior(row.family, (row.centre, row.spread)) for row in self.priors.itertuples()}

    def applied_to(self, layout: ParameterLayout) -> ParameterLayout:
        own = {label: prior for label, prior in pooled_priors(layout).items() if label in self._learnt}
        labels = _usual_labels(layout, own, self.defaults or own)
        labels += [label for label in event_priors(layout) if label in self._learnt]
        learnt = {label: self._learnt[label] for label in labels}
        return layout.with_priors(learnt | dict(layout.definition.priors))


def pooled_priors(layout: ParameterLayout) -> dict[str, Prior]:
    """The default prior of each parameter that may be pooled. One whose prior the user gave is not."""
    given = layout.definition.priors
    spec = layout.definition.spec
    own_series = range(len(spec.partners) if isinstance(spec, MarketSpec) else len(layout.names))
    priors = {}
    for entry in layout.entries:
        label = layout.label(entry)
        prior = _NU if entry.name == "nu" else prior_of(layout, entry, {})
        is_the_assets = entry.series is None or entry.series in own_series
        is_given = entry.group in given or label in given
        if prior.family in _TO_NORMAL and is_the_assets and not (is_given or entry.group in _OWN_GROUPS):
            priors[label] = prior
    return priors


def _median_priors(assets: Iterable[Mapping[str, Prior]]) -> dict[str, Prior]:
    """For each label, the prior of the asset whose scale is the median. Only learnt scales differ."""
    by_label: dict[str, list[Prior]] = {}
    for priors in assets:
        for label, prior in priors.items():
            by_label.setdefault(label, []).append(prior)
    return {
        label: sorted(priors, key=lambda prior: prior.numbers[1])[(len(priors) - 1) // 2]
        for label, priors in by_label.items()
    }


def _usual_labels(
    layout: ParameterLayout, own: Mapping[str, Prior], defaults: Mapping[str, Prior]
) -> list[str]:
    """Those that are pooled for an asset.

    An equation with a plain effect that most other assets lack is unlike theirs, and keeps its own loadings.
    """
    own = {label: prior for label, prior in own.items() if label in defaults}
    equations = {layout.label(entry): entry.series for entry in layout.entries if entry.name == "loading"}
    unusual = {
        equations[label]
        for label, prior in own.items()
        if prior.numbers[1] > _MOST_UNUSUAL_SCALE * defaults[label].numbers[1]
    }
    return [label for label in own if equations.get(label) not in unusual]


def _block_starts(layouts: Iterable[ParameterLayout]) -> pd.Index | None:
    """The first date of each block, or None if the rows' labels show no order."""
    indexes = [layout.training.rows.index for layout in layouts]
    if not all(index.is_monotonic_increasing for index in indexes):
        return None
    dates = all_labels(indexes)
    return dates[:: math.ceil(len(dates) / _DATE_BLOCKS)]


def _sums_by_block(scores: np.ndarray, index: pd.Index, block_starts: pd.Index) -> np.ndarray:
    """Of scores by parameter and row, measured from their mean."""
    running = np.cumsum(scores - scores.mean(axis=1, keepdims=True), axis=1)
    running = np.column_stack([np.zeros(len(scores)), running])
    return np.diff(running[:, [*index.searchsorted(block_starts), len(index)]], axis=1)


class SiteJob(NamedTuple):
    layout: ParameterLayout
    priors: dict[str, Prior]
    block_starts: pd.Index | None = None
    guess: Guess | None = None


@one_blas_thread()
def find_site(job: SiteJob) -> tuple[Site, Guess]:
    """The Laplace approximation to an asset's posterior under `priors`, with those priors divided out.

    With the first dates of blocks, it has their scores too. The guess is for the next round.
    """
    layout, priors, block_starts, guess = job
    layout.law.check(layout.training.rows)
    objective = Objective(layout, False, priors | dict(layout.definition.priors))
    # So few rows may be fitted exactly under wide priors, and a full search then runs on without end.
    is_short = len(layout.training.rows) < len(objective.entries)
    with collected_warnings():
        found = mode_near(objective, guess) if guess and is_short else mode_and_curvature(objective, guess)
    if found is None:
        raise SpecError("The rows are too few to have a mode that other assets could learn from.")
    centre, curvature, _ = found
    factor = whitening(curvature)
    place = {layout.label(entry): e for e, entry in enumerate(objective.entries)}
    places = [place[label] for label in priors]

    def on_normal_scale(u: np.ndarray) -> np.ndarray:
        theta = objective.constrain(u)[places]
        return np.array(
            [_TO_NORMAL[prior.family](value) for prior, value in zip(priors.values(), theta, strict=True)]
        )

    mode = on_normal_scale(centre)
    if not (np.isfinite(mode).all() and np.isfinite(factor).all()):
        raise SpecError("The posterior has no mode that other assets could learn from.")
    slopes = (
        on_normal_scale(centre + 1e-6) - on_normal_scale(centre - 1e-6)
    ) / 2e-6  # Each has one coordinate.
    root = slopes[:, None] * factor[places]
    prior_mean, prior_sd = np.array([prior.numbers for prior in priors.values()]).T
    covariance = root @ root.T
    site = site_from(list(priors), mode, covariance, prior_mean, prior_sd)
    guess = Guess.at(objective, centre, curvature)
    if block_starts is None:
        return site, guess
    scores = Derivatives.in_u(objective, centre, one_sided=True).scores()
    moves_of_mode = root @ factor @ _sums_by_block(scores, layout.training.rows.index, block_starts)
    of_returns = return_site(layout, objective.flat(objective.constrain(centre)))
    return replace(site, scores=np.linalg.solve(covariance, moves_of_mode), of_returns=of_returns), guess


def site_from(
    labels: list[str], mode: np.ndarray, covariance: np.ndarray, prior_mean: np.ndarray, prior_sd: np.ndarray
) -> Site:
    """A Normal posterior divided by its prior.

    The work is in units of the prior's sd, where its precision is 1.
    """
    units = np.outer(prior_sd, prior_sd)
    sizes, axes = np.linalg.eigh(covariance / units)
    slope = (mode - prior_mean) / prior_sd
    # Along an axis where the likelihood has a slope and no curvature, its Normal would peak infinitely far
    # away.
    curvatures = np.maximum(1 / sizes - 1, np.abs(slope @ axes) / _FURTHEST_PEAK)
    precision = (axes * curvatures @ axes.T) / units
    return Site(labels, precision, precision @ mode + slope / prior_sd, mode)


def _first_guess(jobs: Iterable[SiteJob]) -> Guess | None:
    """The mode of one of the longest assets, which is searched for in full."""
    for job in sorted(jobs, key=lambda job: -len(job.layout.training.rows))[:_MOST_PILOTS]:
        with contextlib.suppress(VMEMError):
            return find_site(job)[1]
    return None


def learn_pool(
    layouts: Mapping[Hashable, ParameterLayout],
    runner: Runner,
    starts: Mapping[Hashable, pd.Series] | None = None,
) -> Pool | None:
    """An asset that cannot be fitted is left out. None if none can be.

    `starts` are earlier estimates of θ.
    """
    own_priors = {asset: pooled_priors(layout) for asset, layout in layouts.items()}
    defaults = _median_priors(own_priors.values())
    labels = {asset: _usual_labels(layout, own_priors[asset], defaults) for asset, layout in layouts.items()}

    def job_of(asset: Hashable, priors: Mapping[str, Prior]) -> SiteJob:
        return SiteJob(layouts[asset], {label: priors[label] for label in labels[asset]})

    guesses = {}
    if pilot := _first_guess(job_of(asset, defaults) for asset in layouts):
        guesses = {
            asset: pilot.moved_to(starts[asset]) if starts and asset in starts else pilot for asset in layouts
        }
    current = defaults
    hierarchy = None
    alone: dict[Hashable, Site] = {}
    for turn in range(1, ROUNDS + 1):
        block_starts = _block_starts(layouts.values()) if turn == ROUNDS else None
        jobs = [
            job_of(asset, current)._replace(block_starts=block_starts, guess=guesses.get(asset))
            for asset in layouts
        ]
        outcomes = runner.map(find_site, jobs, f"Pooling, round {turn} of {ROUNDS}")
        found = {asset: one for asset, one in zip(layouts, outcomes, strict=True) if isinstance(one, tuple)}
        sites = {asset: site for asset, (site, _) in found.items()}
        guesses |= {asset: guess for asset, (_, guess) in found.items()}
        if not sites:
            return None
        alone = alone or sites
        hierarchy = learn_hierarchy(list(sites.values()), defaults, hierarchy)
        numbers = zip(hierarchy.centre.tolist(), hierarchy.spreads.tolist(), strict=True)
        current = {
            label: Prior(prior.family, pair)
            for (label, prior), pair in zip(defaults.items(), numbers, strict=True)
        }
    assert hierarchy is not None
    families = [prior.family for prior in defaults.values()]
    priors = pd.DataFrame(
        {"family": families, "centre": hierarchy.centre, "spread": hierarchy.spreads},
        pd.Index(list(defaults), name="parameter"),
    )
    unknown = {asset: replace(site, mode=np.nan * site.mode) for asset, site in sites.items()}
    alone = unknown | alone
    shrinkage = _shrinkage(hierarchy, [alone[asset] for asset in sites], list(sites), priors["family"])
    missed = {asset: hierarchy.missed_covariance(i) for i, asset in enumerate(sites)}
    if of_returns := [site.of_returns for site in sites.values() if site.of_returns]:
        priors = pd.concat([priors, learn_return_priors(of_returns, [layouts[asset] for asset in sites])])
    return Pool(priors, shrinkage, defaults, missed, guesses)


def on_own_scale(values: np.ndarray, families: pd.Series) -> np.ndarray:
    return np.array([_FROM_NORMAL[family](value) for family, value in zip(families, values, strict=True)])


def _shrinkage(
    hierarchy: Hierarchy, alone: list[Site], assets: list[Hashable], families: pd.Series
) -> pd.DataFrame:
    parts = []
    for i, (asset, site) in enumerate(zip(assets, alone, strict=True)):
        columns = {
            "alone": on_own_scale(site.mode, families[site.labels]),
            "pooled": on_own_scale(hierarchy.estimates(i), families[site.labels]),
            "weight": np.diag(hierarchy.conditional[i]) / hierarchy.variances[hierarchy.places[i]],
        }
        parts.append(pd.DataFrame({"asset": [asset] * len(site.labels), "parameter": site.labels, **columns}))
    return pd.concat(parts, ignore_index=True)
