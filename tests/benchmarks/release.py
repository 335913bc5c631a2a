"""This tree against an earlier commit, in one run: `python -m tests.benchmarks.release <commit> [job ...]`.

In place of a commit it takes a folder with another copy of the package.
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
    model = ab_t()
    has_layout = hasattr(model, "layout")  # In 7884cc1 both go by other names.
    module = importlib.import_module(f"vmem_bayes.{'likelihood' if has_layout else 'parameters'}.objective")
    objective = module.Objective(model.layout if has_layout else model.table, False, {})
    mode = model.fit("map", targeting=False).forecaster.flats[0]
    return partial(objective.log_posterior, objective.unconstrain(objective.theta(mode)), 1.0)


def waiting(name, *arguments):
    from tests.benchmarks import waits

    return getattr(waits, name)(*arguments)


JOBS = {
    # What makes the job; the processes for each tree, the rounds in each, and the calls in a round.
    "gradient": (direct_gradient, 3, 30, 100),
    "gradient of to_pymc()": (lambda: graph_step(ab_t().to_pymc()), 5, 60, 100),
    "draws": (lambda: partial(ab_t().sample, 500, cores=2, random_seed=0, progressbar=False), 1, 3, 1),
    "backtest": (partial(waiting, "backtest_job"), 1, 3, 1),
    "update, point": (partial(waiting, "update_job", "A-T", "point", 0), 2, 20, 5),
    "update, posterior": (partial(waiting, "update_job", "A-T", "posterior", 0), 1, 20, 3),
    "26 series, fit": (lambda: waiting("dow").fit, 1, 3, 1),
    "26 series, draws": (
        lambda: partial(waiting("dow").sample, 500, cores=2, random_seed=0, progressbar=False),
        1,
        3,
        1,
    ),
}


def use(tree):
    """A new process has imported this module, and with it this tree's package, which must give way."""
    for name in [name for name in sys.modules if name.startswith(("vmem_bayes", "tests.benchmarks.common"))]:
        del sys.modules[name]
    sys.path.insert(0, str(tree))
    assert Path(importlib.import_module("vmem_bayes").__file__).is_relative_to(tree)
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


def checked_out(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "vmem_bayes"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


if __name__ == "__main__":
    commit, *chosen = sys.argv[1:]
    with tempfile.TemporaryDirectory() as empty:
        earlier = Path(commit).resolve() if Path(commit).is_dir() else checked_out(commit, empty)
        found = {name: compared(name, [earlier, ROOT]) for name in chosen or JOBS}
    show(f"Medians, against {commit}", pd.DataFrame(found).T)
