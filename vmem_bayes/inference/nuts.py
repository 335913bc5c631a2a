"""NUTS by nutpie, in coordinates whitened by the curvature at the mode."""

import atexit
import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from vmem_bayes.inference.handover import for_nutpie
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.table import ParameterTable
from vmem_bayes.support.arguments import check_count, check_share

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


def _complete_part(trace: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """θ and the statistics, by chain and draw, after the warm-up.

    If some chains were cut short, it takes the chains and the length that keep most draws.
    """
    chains = []
    for draws, statistics in zip(*trace.get_arrow_trace(), strict=True):
        table = pa.table(statistics).append_column("theta", pa.table(draws)["theta"])
        chains.append(table.slice(int(table["tuning"].to_numpy().sum())))
    lengths = np.array([len(table) for table in chains])
    if not lengths.any():
        raise KeyboardInterrupt
    length = max(lengths, key=lambda n: n * (lengths >= n).sum())
    kept = [table.slice(0, length) for table in chains if len(table) >= length]
    theta = np.array([table["theta"].combine_chunks().flatten().to_numpy() for table in kept])
    columns = {
        ours: np.array([table[name].to_numpy() for table in kept]) for name, ours in _STATISTICS.items()
    }
    return theta.reshape(len(kept), length, -1), columns


def sampler_settings(table: ParameterTable, tune: Any, target_accept: Any, cores: Any) -> dict[str, Any]:
    """The user's settings, checked, with defaults that suit the model."""
    awkward = any(entry.parameter.awkward for entry in table.entries)
    if tune is None:
        tune = 400 if awkward else 200
    if target_accept is None:
        target_accept = 0.98 if awkward or len(table.training.rows) < _NEARLY_NORMAL_FROM else 0.85
    check_count("tune", tune)
    check_share("target_accept", target_accept)
    if cores is not None:
        check_count("cores", cores, 0)
    return {"tune": tune, "target_accept": target_accept, "cores": cores}


def sample_chains(
    objective: Objective,
    draws: int,
    chains: int,
    settings: dict[str, Any],
    progressbar: bool,
    rng: np.random.Generator,
    stride: int = 1,
) -> Chains:
    """Run the chains, and keep every `stride`-th draw.

    Ctrl-C after the warm-up returns what has been drawn.
    """
    import nutpie  # It loads ArviZ and Matplotlib, which a point estimate does without.

    start = partial(
        nutpie.sample,
        for_nutpie(objective),
        draws=draws * stride,
        tune=settings["tune"],
        chains=chains,
        # Side by side even on fewer cores, so that Ctrl-C finds them equally long.
        cores=settings["cores"] or chains,
        seed=int(rng.integers(2**63)),
        target_accept=settings["target_accept"],
        progress_bar=progressbar,
        save_warmup=False,
        blocking=False,
        return_raw_trace=True,
    )
    theta, statistics = _complete_part(_trace(start))
    kept = np.arange(0, theta.shape[1], stride)
    columns = {name: values[:, kept] for name, values in statistics.items()}
    # A kept draw answers for the work and the divergences of those that are dropped after it.
    columns["n_steps"] = np.add.reduceat(statistics["n_steps"], kept, axis=1)
    columns["diverging"] = np.logical_or.reduceat(statistics["diverging"], kept, axis=1)
    return Chains(
        np.ascontiguousarray(theta[:, kept]),
        xr.Dataset({name: (BY_DRAW, values) for name, values in columns.items()}),
        theta.shape[:2] != (chains, draws * stride),
        settings,
    )
