"""NUTS by nutpie, in coordinates whitened by the curvature at the mode.

nutpie is handed the compiled log posterior itself. It is the density that `to_pymc` builds, without the
seconds that building and compiling a graph would add to every run.
"""

from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.inference.modes import laplace
from vmem_bayes.kernels.callbacks import Callbacks, Target
from vmem_bayes.parameters.objective import Objective

# nutpie's statistics, under ArviZ's names.
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "step_size": "step_size",
    "energy": "energy",
    "energy_error": "energy_error",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}


@dataclass(frozen=True)
class Chains:
    theta: np.ndarray
    """By chain, draw and parameter."""
    statistics: xr.Dataset
    interrupted: bool
    settings: dict[str, Any]
    """The arguments of `sample` that it takes to run such chains again."""


def _compiled(problem: Objective) -> Any:
    """nutpie's PyMC model is the one that takes C functions. It needs nothing of PyMC."""
    from nutpie.compile_pymc import CompiledPyMCModel

    centre, factor = laplace(problem)
    callbacks = Callbacks(Target(centre, factor, *problem.arguments))

    def initial_point(seed: int) -> np.ndarray:
        w = np.random.default_rng(seed).normal(size=len(centre))
        while not np.isfinite(problem.log_posterior(centre + factor.dot(w), 1.0)[0]):
            w /= 2
        return w

    parts = {
        "compiled_logp_func": SimpleNamespace(address=callbacks.log_density),
        "compiled_expand_func": SimpleNamespace(address=callbacks.parameters),
        "initial_point_func": initial_point,
        "user_data": callbacks.record,
        "shared_data": {"kept alive": callbacks},
        "shape_info": (["theta"], None, [centre.shape]),
        "n_expanded": len(centre),
        "_n_dim": len(centre),
        "_coords": {},
        "dims": {},
    }
    return CompiledPyMCModel(**{field.name: parts.get(field.name) for field in fields(CompiledPyMCModel)})


def _complete_part(trace: xr.DataTree) -> dict[str, Any]:
    """The chains and the length that keep most draws when some chains were cut short."""
    if "posterior" not in trace.children or not trace["posterior"].sizes.get("draw"):
        raise KeyboardInterrupt
    lengths = np.isfinite(trace["posterior"]["theta"].to_numpy()[..., 0]).sum(axis=1)
    length = max(lengths, key=lambda n: n * (lengths >= n).sum())
    return {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}


def sample_chains(
    problem: Objective,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    target_accept: float,
    progressbar: bool,
    rng: np.random.Generator,
) -> Chains:
    """Run the chains. Ctrl-C after the warm-up returns what has been drawn."""
    import nutpie

    trace = nutpie.sample(
        _compiled(problem),
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores or chains,  # Side by side even on fewer cores, so that Ctrl-C finds them equally long.
        seed=int(rng.integers(2**63)),
        target_accept=target_accept,
        progress_bar=progressbar,
        save_warmup=False,
    )
    part = _complete_part(trace)
    theta = trace["posterior"]["theta"].isel(part).to_numpy()
    statistics = trace["sample_stats"].to_dataset().isel(part)
    return Chains(
        np.ascontiguousarray(theta),
        xr.Dataset({ours: (("chain", "draw"), statistics[name].data) for name, ours in _STATISTICS.items()}),
        theta.shape[:2] != (chains, draws),
        {"tune": tune, "target_accept": target_accept, "cores": cores},
    )
