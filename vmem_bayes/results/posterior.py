"""The result of sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.labels import time_coordinate
from vmem_bayes.forecasting.prediction import log_densities
from vmem_bayes.inference.sampling import diagnostics
from vmem_bayes.inference.sampling.mixing import mixing
from vmem_bayes.inference.sampling.nuts import BY_DRAW, Chains
from vmem_bayes.inference.sampling.retries import were_chosen_for_the_user
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import pick
from vmem_bayes.results.arviz import predictive_groups
from vmem_bayes.results.base import Result
from vmem_bayes.support.arguments import Seed, central, check_flag, generator, percentiles
from vmem_bayes.support.limits import check_limit

AUTOMATIC_LOG_LIKELIHOOD = 25_000_000
"""The most draws × rows that `idata` holds without being asked: 200 MB."""


_OWN_GROUPS = ("posterior", "sample_stats", "observed_data", "log_prior")


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """Draws of the parameters. Forecasts from it carry their uncertainty."""

    chains: Chains
    targeting: bool
    _with_log_likelihood: bool

    @cached_property
    def _objective(self) -> Objective:
        return Objective(self.forecaster.layout, self.targeting, self.model.layout.definition.priors)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """For the package's own use: values by draw, with an axis for the chain."""
        return values.reshape(*self.chains.theta.shape[:2], *values.shape[1:])

    def _draw_coords(self) -> dict[str, np.ndarray]:
        chains, draws, _ = self.chains.theta.shape
        return {"chain": np.arange(chains), "draw": np.arange(draws)}

    def log_likelihood(self) -> xr.DataArray:
        """The log density of each row under each draw, computed anew.

        Returns
        -------
        xarray.DataArray
            By `chain`, `draw` and `time`.
        """
        layout = self.forecaster.layout
        count = len(self.forecaster.flats)
        index = layout.training.rows.index
        check_limit("stored values", count * len(index), "Use fewer draws, or do without the log-likelihood.")
        rows = log_densities(replace(self.forecaster, history=layout.training))
        values = self.by_chain(np.fromiter(rows, np.dtype((float, len(index))), count))
        return xr.DataArray(values, self._draw_coords() | {"time": time_coordinate(index)}, name="x")

    @cached_property
    def idata(self) -> xr.DataTree:
        """The arrays of `params` by chain and draw, as ArviZ stores them. For plots, see `to_arviz`.

        Besides the named arrays, `posterior` has `theta`: the free parameters, unit-free."""
        layout = self.forecaster.layout
        objective = self._objective
        theta = self.chains.theta
        posterior = layout.dataset(
            {name: self.by_chain(a.copy()) for name, a in self._arrays.items()}, BY_DRAW
        )
        posterior["theta"] = xr.DataArray(
            theta.copy(), {"parameter": list(self._index(objective.entries))}, (*BY_DRAW, "parameter")
        )
        rows = layout.training.rows
        coords = {"time": time_coordinate(rows.index), "series": list(rows.names)}
        groups = {
            "posterior": posterior.assign_coords(self._draw_coords()),
            "sample_stats": self.chains.statistics.assign_coords(self._draw_coords()),
            "observed_data": xr.Dataset({"x": (("time", "series"), rows.values.copy())}, coords),
        }
        if not self.chains.foreign:
            prior = [[objective.log_prior(point)[0] for point in chain] for chain in theta]
            groups["log_prior"] = xr.Dataset({"theta": (BY_DRAW, prior)}, self._draw_coords())
        if self._with_log_likelihood:
            groups["log_likelihood"] = self.log_likelihood().to_dataset()
        return xr.DataTree.from_dict(groups)

    def to_arviz(self, *, predictive: bool = True, random_seed: Seed = None) -> xr.DataTree:
        """For ArviZ's plots and tables: each free parameter once, under its label and in the data's units.

        Parameters
        ----------
        predictive
            Whether to add what `plot_ppc_dist` and `plot_loo_pit` need: for each series the data, one-step
            replicates of them, and the joint log-likelihood. Rows with a missing value are left out of these.
        random_seed
            Makes the replicates repeatable.

        Returns
        -------
        xarray.DataTree
        """
        entries = self._objective.entries
        draws = self.by_chain(pick(self._arrays, entries))
        variables = {label: (BY_DRAW, draws[..., e]) for e, label in enumerate(self._index(entries))}
        groups = {
            "posterior": xr.Dataset(variables, self._draw_coords()),
            "sample_stats": self.chains.statistics.assign_coords(self._draw_coords()),
        }
        if check_flag("predictive", predictive):
            groups |= predictive_groups(self.forecaster, self.log_likelihood(), generator(random_seed))
        return xr.DataTree.from_dict(groups)

    @cached_property
    def diagnostics(self) -> pd.Series:
        """Divergences, the worst R-hat and bulk effective sample size, and the gradients a draw."""
        labels = list(self._index(self._objective.entries))
        return diagnostics.overview(self.chains.theta, self.chains.statistics, labels)

    def summary(self) -> pd.DataFrame:
        """The table of the posterior.

        Returns
        -------
        pandas.DataFrame
            By parameter: the mean, the standard deviation, a 90% interval, the effective sample sizes and
            R-hat.
        """
        entries = self.forecaster.layout.reported_entries
        draws = pick(self._arrays, entries)
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        summary = pd.DataFrame({"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "5%": low, "95%": high})
        targeted = self.forecaster.layout.block_of_kind("joint") if self.targeting else None
        moving = np.flatnonzero([entry.name != targeted for entry in entries])
        mixed = mixing(self.by_chain(draws[:, moving])).set_axis(moving)
        mixed = mixed.round({"ess_bulk": 0, "ess_tail": 0})
        return summary.join(mixed).set_axis(self._index(entries))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Central credible intervals.

        Parameters
        ----------
        level
            Their probability, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            The `lower` and `upper` limit of each of `estimates`.
        """
        entries = self.forecaster.layout.reported_entries
        draws = pick(self._arrays, entries)
        limits = {name: np.quantile(draws, q, axis=0) for name, q in central(level).items()}
        return pd.DataFrame(limits, self._index(entries))

    def cross_effects(self, level: float = 0.9) -> pd.DataFrame:
        """The coefficients of one series in another's equation.

        Parameters
        ----------
        level
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            By coefficient: the mean, the interval, and the probability that it is positive.
        """
        entries = [entry for entry in self._objective.entries if entry.group.endswith("_cross")]
        draws = pick(self._arrays, entries) if entries else np.empty((1, 0))
        summary = {"mean": draws.mean(axis=0)}
        summary |= {name: np.quantile(draws, q, axis=0) for name, q in percentiles(level).items()}
        return pd.DataFrame(summary | {"p_positive": (draws > 0).mean(axis=0)}, self._index(entries))

    @property
    def estimator(self) -> tuple[str, dict[str, Any]]:
        if self.chains.foreign:
            return super().estimator
        chains, draws, _ = self.chains.theta.shape
        settings = {"draws": draws, "chains": chains, "targeting": self.targeting, **self.chains.settings}
        if were_chosen_for_the_user(self.chains.settings, self.forecaster.layout):
            settings |= {"tune": None, "target_accept": None}
        return "sample", settings

    def _header(self) -> dict[str, Any]:
        return {
            "kind": "posterior",
            "interrupted": self.chains.interrupted,
            "targeting": self.targeting,
            "log_likelihood": self._with_log_likelihood,
            "sampler": self.chains.settings,
            "foreign": self.chains.foreign,
            "chains": len(self.chains.theta),
        }

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = {name: child.to_dataset() for name, child in self.idata.children.items()}
        labels = {"parameter": list(self._index(self._objective.entries))}
        theta = xr.Dataset({"theta": (("chain", "draw", "parameter"), self.chains.theta)}, labels)
        return groups | {"vmem_bayes/chains": theta.merge(self.chains.statistics)}

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return {f"statistic {name}": values.to_numpy() for name, values in self.chains.statistics.items()}

    @property
    def added_groups(self) -> dict[str, xr.Dataset]:
        """For the package's own use: those that the user has added to `idata`."""
        groups = self.idata.children if "idata" in vars(self) else {}
        return {name: group.to_dataset() for name, group in groups.items() if name not in _OWN_GROUPS}

    def heading(self) -> list[str]:
        chains, draws, _ = self.chains.theta.shape
        if self.chains.is_laplace:
            return [
                *super().heading(),
                f"Posterior by the Laplace approximation, with {chains * draws:,} draws",
            ]
        found = self.diagnostics
        return [
            *super().heading(),
            f"Posterior from {chains} chains of {draws:,} draws: {found['divergences']} divergences, largest "
            f"R-hat {found['largest r_hat']:.3f}, smallest bulk ESS {found['smallest ess_bulk']:,.0f}",
        ]
