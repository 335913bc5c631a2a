"""Results with one value for each parameter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from vmem_bayes.forecasting.prediction import log_densities
from vmem_bayes.inference.estimators.estimate import Estimation, covariance_at
from vmem_bayes.inference.optimise.optimiser import jacobian
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.results.base import Result
from vmem_bayes.support.arguments import central

_METHOD_NAMES = {
    "ml": "Maximum likelihood",
    "map": "Posterior mode",
    "concentrated": "Concentrated likelihood",
    "pseudo": "Pseudo-likelihood",
    "gmm": "GMM",
}


def _sparse_product(mostly_zeros: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.array([row[row != 0] @ matrix[row != 0] for row in mostly_zeros])


@dataclass(frozen=True, repr=False, eq=False)
class PointResult(Result):
    """A model at given parameters."""

    @property
    def pointwise_loglik(self) -> pd.Series:
        """The log density of each row that the model was built on. NaN for GMM, which has no density."""
        index = self.forecaster.layout.training.rows.index
        rows = next(log_densities(self.forecaster))[: len(index)]
        return pd.Series(rows, index, name="loglik")

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of the data as given, trend included."""
        return float(self.pointwise_loglik.to_numpy().sum())

    def summary(self) -> pd.DataFrame:
        """The table of parameters.

        Returns
        -------
        pandas.DataFrame
            The `estimate` of each parameter that is not restricted or held.
        """
        return self.estimates.to_frame()

    def _header(self) -> dict[str, Any]:
        return {"kind": "fixed"}

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"params": self.params}

    def heading(self) -> list[str]:
        return [*super().heading(), f"At given parameters: log-likelihood {self.loglik:,.3f}"]


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(PointResult):
    """A point estimate and its uncertainty."""

    estimation: Estimation

    @property
    def method(self) -> str:
        """The estimator, such as "ml" or "map"."""
        return self.estimation.method

    @property
    def targeting(self) -> bool:
        """Whether the long-run means were set to the sample means."""
        return self.estimation.targeting

    @property
    def converged(self) -> bool:
        """Whether the estimate is a maximum: the gradient is zero, or points out of the admissible region."""
        return self.estimation.converged

    @property
    def n_params(self) -> int:
        """As the paper counts them: targeted means are parameters too."""
        return len(self.forecaster.layout.entries)

    @property
    def _n_values(self) -> int:
        return int(np.sum(~np.isnan(self.forecaster.layout.training.rows.values)))

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With the paper's penalty of ln(T·K) a parameter."""
        return float(self.n_params * np.log(self._n_values) - 2 * self.loglik)

    @cached_property
    def _unit_free_covariance(self) -> np.ndarray:
        if self.estimation.covariance is not None:
            return self.estimation.covariance
        return covariance_at(self.forecaster.layout, self.forecaster.flats[0], self.estimation)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of the rows of `summary`, by the delta method."""
        objective = Objective(self.forecaster.layout, False, None)
        theta = objective.theta(self.forecaster.flats[0])
        matrix = self._unit_free_covariance
        # Differences are exact here, because each row is linear in any one entry.
        slopes = jacobian(objective.reported, theta, np.full(len(theta), 1e-3))
        unknown = (slopes[~(np.diag(matrix) >= 0)] != 0).any(axis=0)
        changed = _sparse_product(slopes.T, _sparse_product(slopes.T, np.nan_to_num(matrix)).T)
        return np.where(unknown | unknown[:, None], np.nan, changed)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates, labelled like `summary`."""
        index = self._index(self.forecaster.layout.reported_entries)
        return pd.DataFrame(self._covariance, index, index, copy=True)

    @property
    def _errors(self) -> np.ndarray:
        variances = np.diag(self._covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def std_errors(self) -> xr.Dataset:
        """Shaped like `params`. They are 0 for restricted entries and NaN for any at a bound."""
        arrays = {name: np.zeros(array.shape[1:]) for name, array in self._arrays.items()}
        for entry, error in zip(self.forecaster.layout.reported_entries, self._errors, strict=True):
            arrays[entry.name][entry.at] = error
        if correlation := self.forecaster.layout.block_of_kind("correlation"):
            arrays[correlation] = arrays[correlation] + arrays[correlation].T
        return self.forecaster.layout.dataset(arrays)

    def summary(self) -> pd.DataFrame:
        """The table of estimates.

        Returns
        -------
        pandas.DataFrame
            By parameter: the `estimate` and its `std_error`, and where 0 is a possible value, the `t`
            statistic and two-sided `p_value` against it.
        """
        tested = [entry.parameter.tested for entry in self.forecaster.layout.reported_entries]
        t = np.where(tested, self.estimates / self._errors, np.nan)
        return super().summary().assign(std_error=self._errors, t=t, p_value=2 * special.ndtr(-np.abs(t)))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, against 0. They are NaN for shapes, decays and long-run means, which cannot be 0."""
        return self.summary()["p_value"]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals from the Normal approximation.

        Parameters
        ----------
        level
            Their coverage, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            The `lower` and `upper` limit of each of `estimates`.
        """
        reach = special.ndtri(central(level)["upper"]) * self._errors
        return pd.DataFrame({"lower": self.estimates - reach, "upper": self.estimates + reach})

    @property
    def estimator(self) -> tuple[str, dict[str, Any]]:
        fit = self.estimation
        return "fit", {
            "method": fit.method,
            "targeting": fit.targeting,
            "cov": fit.cov_type,
            "nu_from": fit.nu_from,
        }

    def _header(self) -> dict[str, Any]:
        names = "method", "targeting", "converged", "cov_type", "nu_from"
        return {"kind": "fit", "estimation": {name: getattr(self.estimation, name) for name in names}}

    def _groups(self) -> dict[str, xr.Dataset]:
        labels = list(self._index(self.forecaster.layout.entries))
        covariance = xr.Dataset(
            {"covariance": (("row", "column"), self._unit_free_covariance)}, {"row": labels, "column": labels}
        )
        return {"params": self.params, "std_errors": self.std_errors, "vmem_bayes/estimation": covariance}

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return {"covariance": self._unit_free_covariance}

    def heading(self) -> list[str]:
        fit = self.estimation
        how = [_METHOD_NAMES[fit.method]]
        if self.forecaster.layout.block_of_kind("joint"):
            how.append("targeted means" if fit.targeting else "free means")
        how.append(f"{fit.cov_type or 'no'} standard errors")
        if fit.covariance is None:
            how.append("computed anew because the file's left out the prior's uncertainty")
        if not fit.converged:
            how.append("NOT CONVERGED")
        criteria = [f"Log-likelihood {self.loglik:,.3f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}"]
        return [*Result.heading(self), ", ".join(how), *(criteria if fit.method != "gmm" else [])]
