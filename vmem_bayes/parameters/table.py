"""Which parameters a model has, where they sit in the kernels' vectors, and their names and units."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.scaled import ScaledData
from vmem_bayes.kernels.arrays import ZERO_SLOT, Parameters, Structure, flat_size, longest_lag, split
from vmem_bayes.parts.families import COPULAS, MARGINALS, ZERO_PROB, Shape
from vmem_bayes.parts.spec import TERMS, Spec, marginal_names, masks


class Variable(NamedTuple):
    """One named array of parameters."""

    dims: tuple[str, ...]
    positions: np.ndarray
    """Where each entry sits in the flat vector."""
    free: np.ndarray


class Entry(NamedTuple):
    """One free parameter."""

    name: str
    at: tuple[int, ...]
    shape: Shape | None = None


def structure(
    k: int, lags: Sequence[int], n_exog: int, copula: str, marginals: Sequence[str], mean_sign: Any
) -> Structure:
    """A model as the kernels see it, with a gradient wanted for every coefficient."""
    codes = np.array([list(MARGINALS).index(name) for name in marginals], dtype=np.int64)
    wanted = np.ones((sum(lags), k, k), dtype=bool)
    n_alpha, n_gamma, n_beta = map(int, lags)
    return Structure(
        k,
        n_alpha,
        n_gamma,
        n_beta,
        n_exog,
        list(COPULAS).index(copula),
        codes,
        np.full(k, mean_sign, float),
        wanted,
    )


def shape_slots(marginal: str) -> dict[int, Shape]:
    """A marginal's parameters by their slot."""
    entry = MARGINALS[marginal]
    return dict(enumerate(entry.shapes)) | ({ZERO_SLOT: ZERO_PROB} if entry.zeros else {})


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """The parameters of `spec` on `sample`. A model that is not `parametric` has only its mean's."""

    spec: Spec
    sample: ScaledData
    parametric: bool = True

    @cached_property
    def names(self) -> tuple[Hashable, ...]:
        return self.sample.rows.names

    @cached_property
    def marginals(self) -> tuple[str, ...]:
        return marginal_names(self.spec, len(self.names))

    @cached_property
    def structure(self) -> Structure:
        k, sample = len(self.names), self.sample
        free = [masks(self.spec, term, k) for term in TERMS]
        copula = self.spec.copula if self.parametric else "independent"
        marginals = self.marginals if self.parametric else ("gamma",) * k
        lags, n_exog = [len(mask) for mask in free], len(sample.rows.exog_names)
        dense = structure(k, lags, n_exog, copula, marginals, sample.mean_sign)
        return dense._replace(wanted=np.concatenate(free))

    @cached_property
    def positions(self) -> Parameters:
        """Where each part sits in the flat vector."""
        return split(np.arange(flat_size(self.structure)), self.structure)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Every named array in the order of θ. `mean` takes the place of ω, which follows from it."""
        st, at, k = self.structure, self.positions, len(self.names)
        cuts = [st.n_alpha, st.n_alpha + st.n_gamma]
        found = {
            term: Variable((f"{term}_lag", "equation", "regressor"), positions, free)
            for term, positions, free in zip(
                TERMS, np.split(at.dynamics, cuts), np.split(st.wanted, cuts), strict=True
            )
            if len(positions)
        }
        if st.n_exog:
            found["delta"] = Variable(("equation", "exog"), at.delta, np.ones(at.delta.shape, bool))
        found["mean"] = Variable(("series",), at.omega, np.ones(k, bool))
        if not self.parametric:
            return found
        for i, marginal in enumerate(self.marginals):
            for slot, shape in shape_slots(marginal).items():
                empty = Variable(("series",), np.full(k, at.shapes[0, 0]), np.zeros(k, bool))
                variable = found.setdefault(shape.name, empty)
                variable.positions[i], variable.free[i] = at.shapes[i, slot], True
        copula = COPULAS[self.spec.copula]
        found["corr"] = Variable(
            ("series", "other_series"), at.corr, np.tri(k, k, -1, bool) & copula.correlated
        )
        if copula.shape:
            found["nu"] = Variable((), at.nu.reshape(()), np.array(True))
        return found

    @cached_property
    def entries(self) -> list[Entry]:
        """The free parameters, the long-run means among them."""
        shapes: dict[tuple[str, tuple[int, ...]], Shape | None] = {
            ("nu", ()): COPULAS[self.spec.copula].shape
        }
        for i, marginal in enumerate(self.marginals):
            shapes |= {(shape.name, (i,)): shape for shape in shape_slots(marginal).values()}
        return [
            Entry(name, at, shapes.get((name, at)))
            for name, variable in self.variables.items()
            for at in map(tuple, np.argwhere(variable.free).tolist())
        ]

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        coords: dict[str, list[Any]] = {}
        for variable in self.variables.values():
            for dim, size in zip(variable.dims, variable.free.shape, strict=True):
                names = self.sample.rows.exog_names if dim == "exog" else self.names
                coords[dim] = list(range(1, size + 1) if dim.endswith("_lag") else names)
        return coords

    def dims(self, name: str) -> tuple[str, ...]:
        return self.variables["mean" if name == "omega" else name].dims

    def label(self, entry: Entry) -> str:
        """Such as ``alpha[1, volatility, volume]``: lag, equation, regressor."""
        places = [str(self.coords[dim][i]) for dim, i in zip(self.dims(entry.name), entry.at, strict=True)]
        return f"{entry.name}[{', '.join(places)}]" if places else entry.name

    def blank(self) -> np.ndarray:
        """The flat vector of everything that is fixed, with the sample mean in the place of ω."""
        flat = np.zeros(flat_size(self.structure))
        parts = split(flat, self.structure)
        parts.omega[:], parts.shapes[:, 0], parts.corr[:], parts.nu[:] = 1, 1, np.eye(len(self.names)), 1
        return flat

    def complement(self, flats: np.ndarray, beta_only: bool = False) -> np.ndarray:
        """I − Σ (α + β + γ E[s]) or I − Σ β, for each flat vector."""
        return np.eye(len(self.names)) - self.impacts(flats, beta_only).sum(axis=-3)

    def impacts(self, flats: np.ndarray, beta_only: bool = False) -> np.ndarray:
        """α + β + γ E[s], or β alone, by lag."""
        st, k = self.structure, len(self.names)
        impacts = np.zeros((*flats.shape[:-1], longest_lag(st), k, k))
        weights = (0, 0, 1) if beta_only else (1, st.mean_sign, 1)
        for term, weight in zip(TERMS, weights, strict=True):
            if term in self.variables:
                positions = self.variables[term].positions
                impacts[..., : len(positions), :, :] += weight * flats[..., positions]
        return impacts

    def radius(self, flat: np.ndarray, beta_only: bool = False) -> float:
        """The spectral radius of the companion matrix of `impacts`."""
        top = np.hstack(list(self.impacts(flat, beta_only)))
        companion = np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def long_run_mean(self, flats: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.complement(flats), flats[..., self.positions.omega, None])[..., 0]

    @cached_property
    def units(self) -> dict[str, np.ndarray]:
        """What turns each unit-free array into the user's units: M becomes D M D⁻¹."""
        level = self.sample.level
        units = {name: variable.free.astype(float) for name, variable in self.variables.items()}
        units |= {term: level[:, None] / level for term in TERMS if term in units}
        units |= {"mean": level, "corr": np.ones(()), "delta": level[:, None] / self.sample.exog_sd}
        return {name: units[name] for name in self.variables}

    def in_user_units(self, flats: Any, mean: Any) -> dict[str, Any]:
        """Named arrays from flat vectors and their long-run means. Works on NumPy and PyTensor arrays."""
        arrays = {name: flats[..., v.positions] * self.units[name] for name, v in self.variables.items()}
        arrays["omega"], arrays["mean"] = arrays["mean"], mean * self.units["mean"]
        if "delta" in arrays:
            arrays["omega"] = arrays["omega"] - (arrays["delta"] * self.sample.exog_mean).sum(axis=-1)
        return arrays

    def arrays(self, flats: np.ndarray) -> dict[str, np.ndarray]:
        return self.in_user_units(flats, self.long_run_mean(flats))

    def dataset(self, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
        return xr.Dataset({name: (leading + self.dims(name), a) for name, a in arrays.items()}, self.coords)


def pick(arrays: Mapping[str, Any], entries: Sequence[Entry]) -> np.ndarray:
    """The values of `entries`, along a last axis."""
    return np.stack([arrays[entry.name][..., *entry.at] for entry in entries], axis=-1)


def time_coordinate(index: pd.Index) -> np.ndarray:
    """Row labels in a form that ArviZ and netCDF take: zoned times in UTC, periods by their start."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    return index.to_numpy() if index.dtype.kind in "iufmM" else index.astype(str).to_numpy(str)
