"""An `Objective` as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from vmem_bayes.data.inputs.labels import time_coordinate
from vmem_bayes.errors import SpecError
from vmem_bayes.graph import ops, shortcut
from vmem_bayes.graph.distribution import NEW_DATA, observed_values
from vmem_bayes.graph.ops import Tensor
from vmem_bayes.graph.packing import estimated_blocks, flat_vector
from vmem_bayes.graph.random_variables import PriorRV, series, variable
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.protocols import Arrays


class Whitened(Transform):
    """θ from coordinates in which the posterior is close to a standard normal.

    Any sampler's default metric and jitter then suit it, and an optimiser's first step stays admissible.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, objective: Objective, centre: np.ndarray, factor: np.ndarray) -> None:
        self._constants = objective.structure, objective.coordinates
        self._centre = pt.constant(centre)
        self._factor = pt.constant(factor)

    def _constrained(self, value: Tensor) -> Any:
        return ops.Constrain(*self._constants)(self._centre + self._factor @ value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self._constrained(value)[0]

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        """Without the whitening's own determinant, which is a constant."""
        return self._constrained(value)[1]

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return np.linalg.inv(self._factor.data) @ (ops.Unconstrain(*self._constants)(value) - self._centre)


class _Model(pm.Model):
    def set_data(self, name: str, *arguments: Any, **options: Any) -> None:
        if name in ("x", "returns", "signs", "exog"):
            raise SpecError(f"{name} cannot be set with pm.set_data. {NEW_DATA}")
        super().set_data(name, *arguments, **options)


def build(objective: Objective, centre: np.ndarray, factor: np.ndarray) -> pm.Model:
    """One free variable, θ, since its prior is joint. `centre` and `factor` whiten it."""
    layout = objective.layout
    rows = layout.training.rows
    labels = [layout.label(entry) for entry in objective.entries]
    coords = layout.coords | {"parameter": labels, "time": time_coordinate(rows.index)}
    constants = objective.structure, objective.coordinates, objective.prior_table
    data = objective.data.x.T.copy(), layout.mean.drivers(layout.training), layout.regressors(layout.training)

    def named(arrays: Arrays) -> Arrays:
        return {
            name: pm.Deterministic(name, shortcut.Original(name)(value), dims=layout.blocks[name].dims)
            for name, value in arrays.items()
        }

    with _Model(coords=coords) as model:
        theta = variable(PriorRV, constants, objective.constrain(centre), *data)
        transform = Whitened(objective, centre, factor)
        theta = model.register_rv(theta, "theta", dims=("parameter",), default_transform=transform)
        # Each variable depends on the named ones before it, so that `pm.do` on any of them takes effect.
        blocks = estimated_blocks(objective, shortcut.Original("theta")(theta))
        arrays = named(
            {
                name: blocks[name] * block.units
                for name, block in layout.reported_blocks.items()
                if name in blocks
            }
        )
        arrays |= named(layout.mean.derived(arrays))
        flat = shortcut.Flat(objective.structure, objective.coordinates, *arrays)(
            flat_vector(layout, arrays), *arrays.values()
        )
        model.register_rv(
            series(layout, flat),
            "x",
            observed=observed_values(rows),
            dims=("time", "series"),
        )
    return model
