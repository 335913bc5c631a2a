"""Priors that are learnt across assets, by empirical Bayes on Laplace approximations.

Each pooled parameter has a scale v on which its prior is Normal: itself, its log or its logit. For asset i,

    v_i ~ Normal(m, τ²),    m ~ Normal(m₀, s₀²),    τ² ~ scaled inverse χ²(2, (s₀/3)²),

where m₀ and s₀ are those of the default prior. In a round, each asset is fitted alone under the current
priors, and its likelihood is replaced by a Normal *site* in v. Given the sites, m has a closed form and τ
follows by EM.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.errors import SpecError, collected_warnings
from vmem_bayes.inference.modes import laplace
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.table import Entry, ParameterTable
from vmem_bayes.parts.priors import Prior, lognormal
from vmem_bayes.support.executors import Runner
from vmem_bayes.support.threads import one_blas_thread

ROUNDS = 2
SPREAD_SHARE = 1 / 3
SPREAD_WEIGHT = 2.0
"""The prior guess at τ as a share of s₀, and how many assets that guess counts for."""
_EM_STEPS = 60
_FURTHEST_PEAK = 5.0
"""How many of the prior's standard deviations a site is trusted to reach from the mode."""
_OWN_GROUPS = ("omega", "initial")
"""They depend on an asset's own sample, so other assets say nothing of them."""
_NU = lognormal(15.0, 0.7)
"""About the default prior on ν, in a family that can be pooled."""
_TO_NORMAL = {"Normal": np.positive, "LogNormal": np.log, "LogitNormal": special.logit}
_FROM_NORMAL = {"Normal": np.positive, "LogNormal": np.exp, "LogitNormal": special.expit}


@dataclass(frozen=True)
class Site:
    """What one asset's data say of its pooled parameters: a log-likelihood of shift′v − ½ v′ precision v."""

    labels: list[str]
    precision: np.ndarray
    shift: np.ndarray
    mode: np.ndarray


@dataclass(frozen=True)
class Pool:
    priors: pd.DataFrame
    """By parameter: the `family`, and the `centre` and `spread` on its Normal scale."""
    shrinkage: pd.DataFrame
    """By asset and parameter: the estimates `alone` and `pooled`, and the panel's `weight` in the second."""

    def applied_to(self, table: ParameterTable) -> ParameterTable:
        labels = [label for label in pooled_priors(table) if label in self.priors.index]
        learnt = {
            row.Index: Prior(row.family, (row.centre, row.spread))
            for row in self.priors.loc[labels].itertuples()
        }
        return replace(
            table, definition=replace(table.definition, priors=learnt | dict(table.definition.priors))
        )


def _default(entry: Entry) -> Prior:
    return _NU if entry.name == "nu" else entry.parameter.prior


def pooled_priors(table: ParameterTable) -> dict[str, Prior]:
    """The default prior of each parameter that is pooled. One whose prior the user gave is not."""
    given = table.definition.priors
    return {
        table.label(entry): _default(entry)
        for entry in table.entries
        if _default(entry).family in _TO_NORMAL
        and entry.group not in _OWN_GROUPS
        and not (entry.group in given or table.label(entry) in given)
    }


@one_blas_thread()
def find_site(job: tuple[ParameterTable, dict[str, Prior]]) -> Site:
    """The Laplace approximation to an asset's posterior under `priors`, with those priors divided out."""
    table, priors = job
    table.law.check(table.training.rows)
    objective = Objective(table, False, priors | dict(table.definition.priors))
    with collected_warnings():
        centre, factor = laplace(objective)
    place = {table.label(entry): e for e, entry in enumerate(objective.entries)}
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
    return site_from(list(priors), mode, root @ root.T, prior_mean, prior_sd)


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


class _Hierarchy:
    """The posterior of the centres and of every asset's parameters, given the spreads."""

    def __init__(self, sites: list[Site], defaults: Mapping[str, Prior], variances: np.ndarray) -> None:
        labels = pd.Index(list(defaults))
        default_mean, default_sd = np.array([prior.numbers for prior in defaults.values()]).T
        self.sites = sites
        self.places = [labels.get_indexer(site.labels) for site in sites]
        self.variances = variances
        self.conditional = [
            np.linalg.inv(site.precision + np.diag(1 / variances[at]))
            for site, at in zip(sites, self.places, strict=True)
        ]
        precision = np.diag(1 / default_sd**2)
        shift = default_mean / default_sd**2
        for site, at, covariance in zip(sites, self.places, self.conditional, strict=True):
            passed_on = covariance / variances[at, None]
            precision[np.ix_(at, at)] += passed_on @ site.precision
            shift[at] += passed_on @ site.shift
        self.centre_covariance = np.linalg.inv(precision)
        self.centre = self.centre_covariance @ shift

    def estimates(self, i: int) -> np.ndarray:
        at = self.places[i]
        return self.conditional[i] @ (self.sites[i].shift + self.centre[at] / self.variances[at])

    def squared_gaps(self) -> np.ndarray:
        """Σ_i E[(v_i − m)²]."""
        total = np.zeros(len(self.centre))
        for i, at in enumerate(self.places):
            through_centre = self.conditional[i] @ self.sites[i].precision
            uncertain = np.sum(
                through_centre @ self.centre_covariance[np.ix_(at, at)] * through_centre, axis=1
            )
            total[at] += (self.estimates(i) - self.centre[at]) ** 2 + np.diag(self.conditional[i]) + uncertain
        return total


@one_blas_thread()
def _learn(sites: list[Site], defaults: Mapping[str, Prior]) -> _Hierarchy:
    guess = np.array([SPREAD_SHARE * prior.numbers[1] for prior in defaults.values()]) ** 2
    hierarchy = _Hierarchy(sites, defaults, guess)
    assets = np.bincount(np.concatenate(hierarchy.places), minlength=len(guess))
    for _ in range(_EM_STEPS):
        variances = (hierarchy.squared_gaps() + SPREAD_WEIGHT * guess) / (assets + SPREAD_WEIGHT)
        settled = np.abs(np.log(variances / hierarchy.variances)).max() < 0.01
        hierarchy = _Hierarchy(sites, defaults, variances)
        if settled:
            break
    return hierarchy


def learn_pool(tables: Mapping[Hashable, ParameterTable], runner: Runner) -> Pool | None:
    """An asset that cannot be fitted is left out. None if none can be."""
    own = {asset: pooled_priors(table) for asset, table in tables.items()}
    defaults = {label: prior for priors in own.values() for label, prior in priors.items()}
    current = defaults
    alone: dict[Hashable, Site] = {}
    for turn in range(1, ROUNDS + 1):
        jobs = [(table, {label: current[label] for label in own[asset]}) for asset, table in tables.items()]
        found = runner.map(find_site, jobs, f"Pooling, round {turn} of {ROUNDS}")
        sites = {asset: site for asset, site in zip(tables, found, strict=True) if isinstance(site, Site)}
        if not sites:
            return None
        alone = sites | alone
        hierarchy = _learn(list(sites.values()), defaults)
        # The centre is itself uncertain, the more so the fewer the assets.
        spreads = np.sqrt(hierarchy.variances + np.diag(hierarchy.centre_covariance))
        numbers = zip(hierarchy.centre.tolist(), spreads.tolist(), strict=True)
        current = {
            label: Prior(prior.family, pair)
            for (label, prior), pair in zip(defaults.items(), numbers, strict=True)
        }
    families = [prior.family for prior in defaults.values()]
    priors = pd.DataFrame(
        {"family": families, "centre": hierarchy.centre, "spread": spreads},
        pd.Index(list(defaults), name="parameter"),
    )
    return Pool(
        priors, _shrinkage(hierarchy, [alone[asset] for asset in sites], list(sites), priors["family"])
    )


def on_own_scale(values: np.ndarray, families: pd.Series) -> np.ndarray:
    return np.array([_FROM_NORMAL[family](value) for family, value in zip(families, values, strict=True)])


def _shrinkage(
    hierarchy: _Hierarchy, alone: list[Site], assets: list[Hashable], families: pd.Series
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
