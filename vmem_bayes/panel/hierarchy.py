"""The posterior of the learnt priors' centres, given each asset's site. `pooling` states the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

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


class Hierarchy:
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
        for i, at in enumerate(self.places):
            through_centre = self.conditional[i] @ self.sites[i].precision
            uncertain = np.sum(
                through_centre @ self.centre_covariance[np.ix_(at, at)] * through_centre, axis=1
            )
            total[at] += (self.estimates(i) - self.centre[at]) ** 2 + np.diag(self.conditional[i]) + uncertain
        return total


@one_blas_thread()
def learn_hierarchy(sites: list[Site], defaults: Mapping[str, Prior]) -> Hierarchy:
    guess = np.array([SPREAD_SHARE * prior.numbers[1] for prior in defaults.values()]) ** 2
    hierarchy = Hierarchy(sites, defaults, guess)
    assets = np.bincount(np.concatenate(hierarchy.places), minlength=len(guess))
    for _ in range(_EM_STEPS):
        variances = (hierarchy.squared_gaps() + SPREAD_WEIGHT * guess) / (assets + SPREAD_WEIGHT)
        settled = np.abs(np.log(variances / hierarchy.variances)).max() < 0.01
        hierarchy = Hierarchy(sites, defaults, variances)
        if settled:
            break
    return hierarchy
