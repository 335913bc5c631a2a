"""This tree against an earlier commit, in one run: `python -m tests.benchmarks.release <commit> [job ...]`.

Each has processes of its own, which take turns at the same jobs. A gradient's speed depends by a few per cent
on where a process happens to put its arrays, so it is timed in several.
"""

import importlib
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.common import graph_step, show
from tests.helpers import simulation

ROOT = Path(__file__).parents[2]


def ab_t():
    import vmem_bayes as vb

    series, returns = simulation.simulate(simulation.PUBLISHED, 1656, np.random.default_rng(0))
    return vb.VMEM(series, "AB-T", returns=returns)


def direct_gradient():
    """The one job that has no public form."""
    from vmem_bayes.inference.optimise.modes import laplace

    model = ab_t()
    if hasattr(model, "table"):
        objective = importlib.import_module("vmem_bayes.likelihood.objective").Objective(
            model.layout, False, {}
        )
    else:
        objective = importlib.import_module("vmem_bayes.likelihood.problem").Problem(model._layout, False, {})
    return partial(objective.log_posterior, laplace(objective)[0], 1.0)


def waiting(name, *arguments):
    from tests.benchmarks import waits

    return getattr(waits, name)(*arguments)


JOBS = {
    # What makes the job; the processes for each tree, the rounds in each, and the calls in a round.
    "gradient": (direct_gradient, 5, 60, 100),
    "gradient of to_pymc()": (lambda: graph_step(ab_t().to_pymc()), 5, 60, 100),
    "backtest": (partial(waiting, "backtest_job"), 1, 3, 1),
    "update, point": (partial(waiting, "update_job", "A-T", "point", 0), 2, 20, 5),
    "update, posterior": (partial(waiting, "update_job", "A-T", "posterior", 0), 1, 20, 3),
    "26 series, fit": (lambda: waiting("dow").fit, 1, 3, 1),
    "26 series, draws": (
        lambda: partial(waiting("dow").sample, 500, random_seed=0, progressbar=False),
        1,
        3,
        1,
    ),
}


def use(tree):
    sys.path.insert(0, str(tree))
    warnings.simplefilter("ignore")


@cache
def warmed_up(name):
    job = JOBS[name][0]()
    if name.startswith("26"):
        waiting("warm_up_many_series")
    else:
        job()
    return job


def seconds(name):
    job, calls = warmed_up(name), JOBS[name][-1]
    start = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - start) / calls


def compared(name, trees):
    _, processes, rounds, _ = JOBS[name]
    with ExitStack() as stack:
        workers = [
            stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), use, (tree,)))
            for tree in trees * processes
        ]
        times = [worker.submit(seconds, name).result() for worker in workers * rounds]
    then, now = np.reshape(times, (-1, 2)).T
    return {
        "ms then": 1e3 * np.median(then),
        "ms now": 1e3 * np.median(now),
        "times faster": np.median(then / now),
    }


if __name__ == "__main__":
    commit, *chosen = sys.argv[1:]
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(
            ["git", "archive", commit, "vmem_bayes"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=earlier, check=True)
        found = {name: compared(name, [earlier, ROOT]) for name in chosen or JOBS}
    show(f"Medians, against {commit}", pd.DataFrame(found).T)
