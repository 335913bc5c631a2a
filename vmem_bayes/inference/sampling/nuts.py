"""NUTS by nutpie, in coordinates whitened by the curvature at the mode."""

import atexit
import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.inference.sampling.nutpie_model import Whitened, for_nutpie
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.support.arguments import check_count, check_share
from vmem_bayes.support.threads import usable_cores

BY_DRAW = ("chain", "draw")

_exiting = threading.Event()
_running: set[threading.Event] = set()

_POLL_SECONDS = 0.05
_LONGEST_STOP_SECONDS = 30
_NEARLY_NORMAL_FROM = 1500
"""Rows. With fewer the posterior is skewed and curved, and NUTS needs short steps."""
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
    foreign: bool = False
    """Whether they come from a user's own PyMC model, whose priors are unknown."""

    @property
    def is_laplace(self) -> bool:
        return self.settings.get("method") == "laplace"


@atexit.register
def _stop_chains() -> None:
    """Python frees the chains' machine code as it exits, so any that a daemon thread is running must stop
    first.
    """
    _exiting.set()
    for finished in list(_running):
        finished.wait(_LONGEST_STOP_SECONDS)


def _trace(start: Callable[[], Any]) -> Any:
    """Start the chains, and wait for them in short spells so as to notice if Python is exiting."""
    finished = threading.Event()
    _running.add(finished)
    sampler = None
    try:
        sampler = None if _exiting.is_set() else start()
        while sampler and not _exiting.is_set():
            with contextlib.suppress(TimeoutError):
                return sampler.wait(timeout=_POLL_SECONDS)
        raise SystemExit
    except BaseException as error:
        if sampler and isinstance(error, KeyboardInterrupt):
            return sampler.abort()
        if sampler:
            sampler.cancel()
        raise
    finally:
        sampler = None  # Its destructor calls into nutpie, so it must run before Python is let exit.
        _running.discard(finished)
        finished.set()


def _complete_part(trace: xr.DataTree) -> xr.Dataset:
    """θ and the statistics. After Ctrl-C, it takes the chains and the length that keep most draws."""
    statistics = trace["sample_stats"].to_dataset() if "sample_stats" in trace else xr.Dataset()
    if "logp" not in statistics or not (lengths := statistics["logp"].count("draw").to_numpy()).any():
        raise KeyboardInterrupt
    length = max(lengths, key=lambda n: n * (lengths >= n).sum())
    both = statistics[list(_STATISTICS)].rename(_STATISTICS).assign(theta=trace["posterior"]["theta"])
    return both.isel(chain=lengths >= length, draw=slice(length))


def sampler_settings(
    layout: ParameterLayout, tune: Any, target_accept: Any, cores: Any, is_curved: bool = False
) -> dict[str, Any]:
    """The user's settings, checked, with defaults that suit the model and its posterior's shape."""
    awkward = any(entry.parameter.awkward for entry in layout.entries)
    if tune is None:
        tune = 400 if awkward else 200
    if target_accept is None:
        is_curved = is_curved or len(layout.training.rows) < _NEARLY_NORMAL_FROM
        usual, careful = (0.9, 0.95) if layout.mean.has_ridges and not awkward else (0.85, 0.98)
        target_accept = careful if awkward or is_curved else usual
    check_count("tune", tune)
    check_share("target_accept", target_accept)
    if cores is not None:
        check_count("cores", cores, 0)
    return {"tune": tune, "target_accept": target_accept, "cores": cores}


def sample_chains(
    posterior: Whitened,
    draws: int,
    chains: int,
    settings: dict[str, Any],
    progressbar: bool,
    rng: np.random.Generator,
) -> Chains:
    """Run the chains. Ctrl-C after the warm-up returns what has been drawn."""
    import nutpie  # It loads ArviZ and Matplotlib, which a point estimate does without.

    start = partial(
        nutpie.sample,
        for_nutpie(posterior),
        draws=draws,
        tune=settings["tune"],
        chains=chains,
        cores=settings["cores"] or min(chains, usable_cores()),
        seed=int(rng.integers(2**63)),
        target_accept=settings["target_accept"],
        progress_bar=progressbar,
        save_warmup=False,
        blocking=False,
    )
    complete = _complete_part(_trace(start))
    theta = complete["theta"].to_numpy()
    statistics = xr.Dataset({name: (BY_DRAW, complete[name].to_numpy()) for name in _STATISTICS.values()})
    return Chains(np.ascontiguousarray(theta), statistics, theta.shape[:2] != (chains, draws), settings)
