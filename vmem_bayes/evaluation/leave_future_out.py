"""Leave-future-out cross-validation, by ArviZ's `lfo_cv`."""

from typing import Any, Literal

import arviz_stats
import numpy as np
import xarray as xr

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.prediction import log_densities
from vmem_bayes.model import VMEM
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.results import Posterior
from vmem_bayes.support.arguments import Seed, check_choice, check_count, generator


class _Refitter(arviz_stats.SamplingWrapper):
    """Samples the model again on the past alone, with its own trend and scale, and scores the rest."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        super().__init__(model=None)
        self._original = posterior
        self._latest = posterior
        self._rng = rng

    def sel_observations(self, future: np.ndarray) -> tuple[Observations, Observations]:
        rows = self._original.forecaster.layout.training.rows
        return rows[: future[0]], rows[future[0] :]

    def sample(self, past: Observations) -> Posterior:
        _, settings = self._original.estimator
        model = VMEM.from_layout(build_layout(past, self._original.model.layout.definition))
        self._latest = model.sample(
            random_seed=self._rng, progressbar=False, log_likelihood=False, **settings
        )
        if self._latest.chains.interrupted:
            raise KeyboardInterrupt
        return self._latest

    def get_inference_data(self, posterior: Posterior) -> xr.DataTree:
        return xr.DataTree.from_dict({"posterior": posterior.idata["posterior"].to_dataset()[["theta"]]})

    def log_likelihood__i(self, future: Observations, idata: xr.DataTree) -> xr.DataArray:
        forecaster = self._latest.forecaster
        rows = np.array(list(log_densities(forecaster.extended(future), len(forecaster.history.rows))))
        return xr.DataArray(self._latest.by_chain(rows), dims=("chain", "draw", "time"))


def leave_future_out(
    posterior: Posterior,
    min_observations: int,
    *,
    horizon: int = 1,
    method: Literal["approx", "exact"] = "approx",
    random_seed: Seed = None,
) -> Any:
    """Cross-validation in which each row is predicted from earlier rows alone, unlike in `az.loo`.

    Parameters
    ----------
    posterior
        The result of `sample`. Its model is sampled again as needed, with the same settings.
    min_observations
        The number of rows before the first that is predicted.
    horizon
        How many rows are predicted together.
    method
        ``"exact"`` samples again for every row. ``"approx"`` reweights the draws for as long as that is
        reliable, and meanwhile holds any trend at its last value.
    random_seed
        Makes the draws repeatable.

    Returns
    -------
    ELPDData
        The expected log predictive density, for `az.compare`.
    """
    if not isinstance(posterior, Posterior):
        raise SpecError("leave_future_out takes the result of sample(). For point estimates, use backtest.")
    if posterior.chains.foreign:
        raise SpecError(
            "These draws come from your own PyMC model, which leave_future_out cannot sample again. Sample "
            "the earlier rows yourself, and score the later ones with predict."
        )
    posterior.model.warn_of_appended_rows()
    check_count("min_observations", min_observations)
    check_count("horizon", horizon)
    check_choice("method", method, ["approx", "exact"])
    if min_observations + horizon > len(posterior.model.data):
        raise SpecError(f"min_observations leaves nothing to predict in {len(posterior.model.data):,} rows.")
    groups = {"log_likelihood": posterior.log_likelihood().to_dataset()}
    refitter = _Refitter(posterior, generator(random_seed))
    return arviz_stats.lfo_cv(
        xr.DataTree.from_dict(groups), refitter, min_observations, horizon, pointwise=True, method=method
    )
