"""The posterior of the learnt priors' centres, given each asset's site. `pooling` states the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from vmem_bayes.parts.priors import Prior
from vmem_bayes.support.threads import one_blas_thread

SPREAD_SHARE = 1 / 3
SPREAD_WEIGHT = 2.0
"""The prior guess at τ as a share of s₀, and how many assets that guess counts for."""
_EM_STEPS = 60


@dataclass(frozen=True)
class Site:
    """What one asset's data say of its pooled parameters: a log-likelihood of shift′v − ½ v′ precision v."""

    labels: list[str]
    precision: np.ndarray
    shift: np.ndarray
    mode: np.ndarray
    scores: np.ndarray | None = None
    """By parameter and block of dates, what those rows add to the error of `shift`."""
    of_returns: "Site | None" = None
    """That of the events' terms in the return equation, which is estimated apart."""


def _positive_part(symmetric: np.ndarray) -> np.ndarray:
    """Without its negative eigenvalues, once each variable is on its own scale."""
    scale = np.sqrt(np.abs(np.diag(symmetric)) + 1e-12)
    sizes, axes = np.linalg.eigh(symmetric / np.outer(scale, scale))
    return axes * np.maximum(sizes, 0) @ axes.T * np.outer(scale, scale)


class _Group(NamedTuple):
    """Sites of the same parameters, stacked so that all are worked on at once."""

    members: list[int]
    at: np.ndarray
    precisions: np.ndarray
    shifts: np.ndarray


def _grouped(sites: list[Site], labels: list[str]) -> list[_Group]:
    members: dict[tuple[str, ...], list[int]] = {}
    for i, site in enumerate(sites):
        members.setdefault(tuple(site.labels), []).append(i)
    return [
        _Group(
            alike,
            np.array([labels.index(label) for label in own], int),
            np.array([sites[i].precision for i in alike]),
            np.array([sites[i].shift for i in alike]),
        )
        for own, alike in members.items()
    ]


class Hierarchy:
    """The posterior of the centres and of every asset's parameters, given the spreads."""

    def __init__(
        self,
        sites: list[Site],
        defaults: Mapping[str, Prior],
        variances: np.ndarray,
        groups: list[_Group] | None = None,
    ) -> None:
        default_mean, default_sd = np.array([prior.numbers for prior in defaults.values()]).T
        self.sites = sites
        self.groups = groups or _grouped(sites, list(defaults))
        self.variances = variances
        self._conditionals = [
            np.linalg.inv(one.precisions + np.diag(1 / variances[one.at])) for one in self.groups
        ]
        precision = np.diag(1 / default_sd**2)
        shift = default_mean / default_sd**2
        for group, covariances in zip(self.groups, self._conditionals, strict=True):
            spreads = variances[group.at]
            passed_on = np.diag(len(covariances) / spreads) - covariances.sum(axis=0) / np.outer(
                spreads, spreads
            )
            precision[np.ix_(group.at, group.at)] += passed_on
            shift[group.at] += np.einsum("aij,aj->i", covariances, group.shifts) / spreads
        self.centre_covariance = np.linalg.inv(precision)
        self.centre = self.centre_covariance @ shift

    @cached_property
    def places(self) -> list[np.ndarray]:
        """By site, the positions of its parameters among all."""
        by_site = {i: group.at for group in self.groups for i in group.members}
        return [by_site[i] for i in range(len(self.sites))]

    @cached_property
    def conditional(self) -> list[np.ndarray]:
        """By site, the covariance of its parameters given the centres."""
        by_site: dict[int, np.ndarray] = {}
        for group, covariances in zip(self.groups, self._conditionals, strict=True):
            by_site.update(zip(group.members, covariances, strict=True))
        return [by_site[i] for i in range(len(self.sites))]

    def estimates(self, i: int) -> np.ndarray:
        at = self.places[i]
        return self.conditional[i] @ (self.sites[i].shift + self.centre[at] / self.variances[at])

    @cached_property
    def common_covariance(self) -> np.ndarray:
        """What the covariances between different assets' errors add to `centre_covariance`."""
        summed = np.zeros((len(self.centre), 1))
        within_assets = np.zeros(self.centre_covariance.shape)
        for site, at, covariance in zip(self.sites, self.places, self.conditional, strict=True):
            if site.scores is not None:
                passed_on = covariance / self.variances[at, None]
                moves_of_centre = self.centre_covariance[:, at] @ passed_on @ site.scores
                summed = summed + moves_of_centre
                within_assets += moves_of_centre @ moves_of_centre.T
        return _positive_part(summed @ summed.T - within_assets)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The learnt priors' sd. It includes the uncertainty of the centre."""
        return np.sqrt(self.variances + np.diag(self.centre_covariance + self.common_covariance))

    def missed_covariance(self, i: int) -> pd.DataFrame:
        """What a fit under the learnt priors leaves out of the covariance of asset i's estimates.

        Those priors are independent of one another and of the asset's data. The centres' errors are neither.
        An error that all assets share is not shrunk at all, since the centre has it too.
        """
        site = self.sites[i]
        block = np.ix_(self.places[i], self.places[i])
        prior_precision = self.spreads[self.places[i]] ** -2.0
        from_prior = np.linalg.inv(site.precision + np.diag(prior_precision)) * prior_precision
        from_data = np.eye(len(from_prior)) - from_prior
        independent, common = self.centre_covariance[block], self.common_covariance[block]
        in_the_spreads = np.diag(np.diag(independent + common))
        missed = from_prior @ (independent - in_the_spreads) @ from_prior.T
        missed += common - from_data @ common @ from_data.T
        return pd.DataFrame(_positive_part(missed), site.labels, site.labels)

    def squared_gaps(self) -> np.ndarray:
        """Σ_i E[(v_i − m)²]."""
        total = np.zeros(len(self.centre))
        for group, covariances in zip(self.groups, self._conditionals, strict=True):
            at = group.at
            spreads = self.variances[at]
            estimates = np.einsum("aij,aj->ai", covariances, group.shifts + self.centre[at] / spreads)
            through_centre = (np.eye(len(at)) - covariances / spreads).reshape(-1, len(at))
            uncertain = np.einsum(
                "ij,ij->i", through_centre @ self.centre_covariance[np.ix_(at, at)], through_centre
            )
            total[at] += ((estimates - self.centre[at]) ** 2 + uncertain.reshape(estimates.shape)).sum(axis=0)
            total[at] += np.einsum("aii->i", covariances)
        return total


@one_blas_thread()
def learn_hierarchy(
    sites: list[Site], defaults: Mapping[str, Prior], last: Hierarchy | None = None
) -> Hierarchy:
    """It sets out from the spreads of any `last` round."""
    guess = np.array([SPREAD_SHARE * prior.numbers[1] for prior in defaults.values()]) ** 2
    hierarchy = Hierarchy(sites, defaults, last.variances if last else guess)
    assets = np.bincount(np.concatenate(hierarchy.places), minlength=len(guess))
    for _ in range(_EM_STEPS):
        variances = (hierarchy.squared_gaps() + SPREAD_WEIGHT * guess) / (assets + SPREAD_WEIGHT)
        settled = np.abs(np.log(variances / hierarchy.variances)).max() < 0.01
        hierarchy = Hierarchy(sites, defaults, variances, hierarchy.groups)
        if settled:
            break
    return hierarchy
