"""The paper's model as a PyMC distribution, for models and priors of the user's own."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.scaled import unscaled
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
from vmem_bayes.parts.linear import LinearMean
from vmem_bayes.parts.spec import Spec


def _lags(name: str, value: Any, k: int) -> Tensor:
    """By lag, equation and regressor. A matrix is one lag, and a vector or a scalar one lag's diagonal."""
    if value is None:
        return pt.zeros((0, k, k))
    tensor = as_tensor(value)
    if tensor.ndim < 2:
        tensor = np.eye(k) * shaped(name, tensor, (k,))
    tensor = pt.atleast_3d(tensor)
    return shaped(name, tensor, (shape_of(tensor)[0], k, k))


def _parts(
    rows: Observations,
    start: Any,
    *,
    omega: Any = None,
    mean: Any = None,
    alpha: Any = None,
    gamma: Any = None,
    beta: Any = None,
    delta: Any = None,
    marginals: str | Sequence[str] = "gamma",
    **law: Any,
) -> tuple[ParameterLayout, Tensor]:
    k = len(rows.names)
    if (omega is None) == (mean is None):
        raise SpecError("Give omega or mean, and not both.")
    if gamma is not None and rows.sign_kind is None:
        raise SpecError("gamma needs returns= or signs=, which say which rows it applies to.")
    if (delta is None) != (not rows.exog_names):
        raise SpecError("delta holds the coefficients of exog. Give both, or neither.")
    terms = {
        name: _lags(name, value, k) for name, value in (("alpha", alpha), ("gamma", gamma), ("beta", beta))
    }
    patterns: dict[str, Any] = {name: ("full",) * shape_of(matrices)[0] for name, matrices in terms.items()}
    spec = Spec(
        **patterns,
        copula=copula_of(law),
        marginals=ordered("marginals", read_marginals(marginals), rows.names),
    )
    layout = ParameterLayout(Definition(spec), unscaled(rows))
    layout.law.check(rows)

    given = {"omega": omega, "mean": mean, "delta": delta, "start": start}
    arrays = {name: matrices for name, matrices in terms.items() if patterns[name]} | law_arrays(layout, law)
    arrays |= {
        name: shaped(name, value, layout.blocks[name].shape)
        for name, value in given.items()
        if value is not None
    }
    if omega is None:
        arrays |= layout.mean.derived(arrays)
    if start is None:
        linear = cast(LinearMean, layout.mean)
        arrays["start"] = pt.linalg.solve(linear.complement(arrays), linear.to_kernels(arrays)["mean"])
    return layout, flat_vector(layout, arrays)


class CopulaVMEM(TableDistribution):
    """A table of series, rows by columns, that follows a copula vector MEM.

    ``CopulaVMEM(name, observed=frame, ...)`` adds it to the current PyMC model, and
    ``CopulaVMEM.dist(shape=(rows, series), ...)`` makes a free-standing one. Its log density has one term
    per row, all −inf where the parameters are not admissible. Parameters are in the data's units.

    Parameters
    ----------
    omega, mean
        The constant or the long-run mean, one or the other.
    alpha, gamma, beta
        By lag, equation and regressor. A matrix is one lag, and a vector one lag's diagonal.
    phi
        Each marginal's shape. `zero_prob`, `mix_weight`, `mix_shape` and `mix_mean` go with their marginals.
    corr, nu
        Neither for independence, `corr` for the Normal copula, and both for the Student-t. With both,
        ``copula="slash"`` gives the slash.
    marginals
        One name, or one per series.
    returns, signs, exog
        Data, as for `VMEM`. Draws are conditional on them. `delta` holds the coefficients of `exog`.
    start
        x and μ before the first row: by default the mean of `observed`, or else the long-run mean.
    name, observed, dims
        As for any PyMC distribution. `observed` is a table or an array, and cannot be `pm.Data`.
    """

    @classmethod
    def parts(
        cls, rows: Observations, is_observed: bool, **parameters: Any
    ) -> tuple[ParameterLayout, Tensor]:
        start = parameters.pop("start", rows.values.mean(axis=0) if is_observed else None)
        return _parts(rows, start, **parameters)

    @classmethod
    def conditional_mean(cls, observed: Any, **arguments: Any) -> Tensor:
        """μ as a differentiable tensor, for a law of your own on the innovations ``observed / μ``.

        Parameters
        ----------
        observed
            The series, in order of date.
        **arguments
            Those of the class that concern the mean. Nothing keeps μ positive or stable but your priors.

        Returns
        -------
        TensorVariable
            By row and series.
        """
        return cls._mean(observed, arguments)
