"""Expected and simulated paths from any origins, in unit-free terms."""

from typing import NamedTuple

import numpy as np

from vmem_bayes.data.signs import MEAN_SIGN
from vmem_bayes.errors import NegativeMeanWarning, SpecError, warn
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.kernels import paths
from vmem_bayes.kernels.arrays import Series
from vmem_bayes.support.limits import check_limit

_CELLS_AT_ONCE = 2_000_000


class Paths(NamedTuple):
    """Arrays by parameter vector, origin, path, step and series."""

    x: np.ndarray
    mu: np.ndarray
    signs: np.ndarray
    usable: np.ndarray
    """By parameter vector: whether all of its paths could be kept positive."""


def check_size(paths: int, horizon: int, k: int) -> None:
    check_limit("simulated values", paths * horizon * k, "Ask for fewer draws or steps.")


def expected(forecaster: Forecaster, data: Series, origins: np.ndarray, horizon: int) -> np.ndarray:
    """The exact mean by origin, step and series, averaged over the parameter vectors."""
    st, flats = forecaster.layout.structure, forecaster.flats
    batch = max(1, _CELLS_AT_ONCE // (len(origins) * horizon * st.n_series))
    parts = (
        paths.expected_paths(flats[i : i + batch], st, data, origins, horizon)
        for i in range(0, len(flats), batch)
    )
    return sum((part.sum(axis=0) for part in parts), np.zeros(())) / len(flats)


def future_signs(forecaster: Forecaster, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Rows of the sample's signs, which keeps how the series' signs go together.

    Where half are expected to be negative, each row is reversed with probability ½. Either way they have the
    E[s] that the exact mean assumes.
    """
    sample = forecaster.layout.sample
    pool = sample.signs[~np.isnan(sample.rows.moves).any(axis=1)]
    if (sample.mean_sign == MEAN_SIGN[sample.rows.sign_kind]).all():
        pool = np.vstack([pool, 2 * sample.mean_sign - pool])
    return pool[rng.integers(len(pool), size=shape)]


def simulated(
    forecaster: Forecaster,
    data: Series,
    origins: np.ndarray,
    horizon: int,
    each: int,
    rng: np.random.Generator,
) -> Paths:
    """`each` paths for every parameter vector and origin. Any that met a negative mean are reported."""
    signs = future_signs(forecaster, (len(forecaster.flats), len(origins), each, horizon), rng)
    st, pool = forecaster.layout.structure, forecaster.residual_pool
    x, mu, fate = paths.simulated_paths(
        rng, forecaster.flats, st, data, origins, signs, pool, len(origins) * each * horizon
    )
    usable = (fate != paths.FAILED).all(axis=(1, 2))
    if not usable.any():
        raise SpecError(
            "A negative coefficient drives the conditional mean to zero or below on every path. Check the "
            "latest rows and any future regressors, or restrict that coefficient."
        )
    warn_of_negative_means(fate[usable], usable)
    return Paths(x, mu, signs, usable)


def warn_of_negative_means(fate: np.ndarray, usable: np.ndarray) -> None:
    """Count the paths that were drawn again, and the parameter vectors that were left out."""
    troubles = []
    if redrawn := int((fate == paths.REDRAWN).sum()):
        troubles.append(f"on {redrawn:,} of {fate.size:,} paths, whose last innovations were drawn again")
    if not usable.all():
        troubles.append(f"for good under {(~usable).sum():,} of {len(usable):,} posterior draws, left out")
    if troubles:
        warn(
            f"A negative coefficient drove the mean to zero or below {', and '.join(troubles)}.",
            NegativeMeanWarning,
        )
