"""The component model as a PyMC distribution, for models and priors of the user's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.scaled import unscaled
from vmem_bayes.data.time.inference import warn_of_doubts
from vmem_bayes.errors import SpecError
from vmem_bayes.graph.distribution import (
    TableDistribution,
    as_tensor,
    copula_of,
    law_arrays,
    shape_of,
    shaped,
)
from vmem_bayes.graph.ops import Tensor
from vmem_bayes.graph.packing import flat_vector
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.choices import ordered, read_marginals
from vmem_bayes.parts.component_spec import ComponentSpec

_ZERO_BY_DEFAULT = ("omega", "initial", "leverage_up")
_STAND_IN_MEAN_LOG = -0.5
"""Of a log-normal with mean 1 and φ = 1."""


def _loadings(value: Any, k: int) -> Tensor:
    """By component, equation and regressor. With one axis fewer than that, each component's diagonal."""
    tensor = as_tensor(value)
    if tensor.ndim == 1:
        tensor = tensor[:, None] * np.ones(k)
    if tensor.ndim == 2:
        tensor = tensor[:, :, None] * np.eye(k)
    if tensor.ndim != 3:
        raise SpecError("loading needs a number, a diagonal or a matrix for each component.")
    return shaped("loading", tensor, (shape_of(tensor)[0], k, k))


def _decays(value: Any, components: int, k: int) -> Tensor:
    tensor = as_tensor(value)
    return shaped("decay", tensor[:, None] * np.ones(k) if tensor.ndim == 1 else tensor, (components, k))


class ComponentVMEM(TableDistribution):
    """A table of series, rows by columns, that follows the component model.

    ``ComponentVMEM(name, observed=frame, ...)`` adds it to the current PyMC model, and
    ``ComponentVMEM.dist(shape=(rows, series), ...)`` makes a free-standing one. Its log density has one
    term per row, and NaN in `observed` is a missing value. The parameters are named and shaped as in a
    result's `params`.

    Parameters
    ----------
    loading
        By component, equation and regressor. For diagonal matrices, give one row or one number for each
        component.
    decay
        By component and series, or one number for each component. Use 0 for the last value itself.
    omega, initial
        The intercept, and where the averages set out. Both are 0 by default, and measured from `centre`.
    leverage_down, leverage_up, leverage_decay
        They go with `returns` or `signs`.
    phi
        Each marginal's first shape. `shape_p`, `shape_q`, `zero_prob` and the rest go with their marginals.
    corr, nu
        Neither for independence, `corr` for the Normal copula, and both for the Student-t.
    marginals
        One name, or one per series.
    returns, signs, exog
        Data, as for `VMEM`. Draws are conditional on them. `delta` holds the coefficients of `exog`, which is
        centred.
    market_calendar
        A calendar's name, as for `VMEM`. `calendar` holds its effects, in the order of a result's `params`.
    centre
        Constants from which each series' log is measured: by default its mean in `observed`, or else 0.
    name, observed, dims
        As for any PyMC distribution. `observed` is a table or an array, and cannot be `pm.Data`.
    """

    takes_gaps = True

    @classmethod
    def parts(
        cls,
        rows: Observations,
        is_observed: bool,
        *,
        loading: Any = None,
        decay: Any = None,
        marginals: str | Sequence[str] = "gb2",
        market_calendar: str | None = None,
        centre: Any = None,
        **others: Any,
    ) -> tuple[ParameterLayout, Tensor]:
        if loading is None or decay is None:
            raise SpecError("ComponentVMEM needs loading and decay.")
        k = len(rows.names)
        arrays = {"loading": _loadings(loading, k)}
        components = shape_of(arrays["loading"])[0]
        arrays["decay"] = _decays(decay, components, k)
        spec = ComponentSpec(
            components, "full", copula_of(others), ordered("marginals", read_marginals(marginals), rows.names)
        )
        definition = Definition(spec, calendar=market_calendar)
        rows = definition.with_timeline(rows)
        warn_of_doubts(rows.timeline, rows.index)
        # The model takes its centre from the values of the rows that it is built on.
        centred = (
            rows if centre is None else replace(rows, values=np.exp(centre) * np.ones(rows.values.shape))
        )
        layout = ParameterLayout(definition, unscaled(centred))
        layout.law.check(rows)

        for name, block in layout.mean_blocks.items():
            value = others.pop(name, 0.0 if name in _ZERO_BY_DEFAULT else None)
            if name not in arrays and value is None:
                raise SpecError(f"With these data ComponentVMEM needs {name}, by {format_names(block.dims)}.")
            if name not in arrays:
                arrays[name] = shaped(name, value, block.shape)
        return layout, flat_vector(layout, arrays | law_arrays(layout, others))

    @classmethod
    def conditional_mean(cls, observed: Any, *, mean_log: Any = 0.0, **arguments: Any) -> Tensor:
        """μ as a differentiable tensor, for a law of your own on the innovations ``observed / μ``.

        Parameters
        ----------
        observed
            The series, in order of date.
        mean_log
            E ln ε under your law, for all series or for each. At 0 the result is exp(E ln x).
        **arguments
            Those of the class that concern the mean.

        Returns
        -------
        TensorVariable
            By row and series.
        """
        mu = cls._mean(observed, arguments)
        return mu * pt.exp(_STAND_IN_MEAN_LOG - shaped("mean_log", mean_log, mu.type.shape[1:]))
