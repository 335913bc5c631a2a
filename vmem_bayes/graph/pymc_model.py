"""A `Objective` as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from vmem_bayes.graph import ops
from vmem_bayes.graph.ops import Tensor
from vmem_bayes.graph.random_variables import PriorRV, SeriesRV, variable
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.table import time_coordinate


class Whitened(Transform):
    """θ from coordinates in which the posterior is close to a standard normal.

    Any sampler's default metric and jitter then suit it, and an optimiser's first step stays admissible.
    """

    name, ndim_supp = "whitened", 1

    def __init__(self, problem: Objective, centre: np.ndarray, factor: np.ndarray) -> None:
        self._constants = problem.structure, problem.coordinates
        self._centre, self._factor = pt.constant(centre), pt.constant(factor)

    def _constrained(self, value: Tensor) -> Any:
        return ops.Constrain(*self._constants)(self._centre + self._factor @ value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self._constrained(value)[0]

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        """Without the whitening's own determinant, which is a constant."""
        return self._constrained(value)[1]

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return np.linalg.inv(self._factor.data) @ (ops.Unconstrain(*self._constants)(value) - self._centre)


def build(problem: Objective, centre: np.ndarray, factor: np.ndarray) -> pm.Model:
    """One free variable, θ, since its prior is joint. `centre` and `factor` whiten it."""
    layout, sample, st, co = problem.layout, problem.layout.sample, problem.structure, problem.coordinates
    rows, exog = sample.rows, sample.standardised(sample.rows.exog)
    labels = [layout.label(entry) for entry in problem.entries]
    coords = layout.coords | {"parameter": labels, "time": time_coordinate(rows.index)}
    ones = np.ones(st.n_series)

    with pm.Model(coords=coords) as model:
        start = problem.constrain(centre)
        theta = variable(PriorRV, (st, co, problem.table), start, problem.x.T.copy(), sample.signs, exog)
        transform = Whitened(problem, centre, factor)
        theta = model.register_rv(theta, "theta", dims=("parameter",), default_transform=transform)

        flat = ops.Expand(st, co)(theta, co.fixed)
        mean = ones if problem.targeting else theta[co.means : co.means + st.n_series]
        for name, value in layout.in_user_units(flat, pt.as_tensor(mean)).items():
            pm.Deterministic(name, value, dims=layout.dims(name))

        series = variable(SeriesRV, (st,), flat, sample.scale, sample.signs, exog, ones)
        model.register_rv(series, "x", observed=rows.values, dims=("time", "series"))
    return model
