"""Growth with rows and with series. It needs Linux, to choose cores and to read peak memory."""

import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import best_times, show
from tests.helpers import simulation
from vmem_bayes.likelihood.objective import Objective

CORES = sorted(os.sched_getaffinity(0))
DIAGONAL = vb.ComponentSpec(loadings="diagonal")


def simulated(spec, rows, k):
    """A model, on data from known parameters, and those."""
    rng = np.random.default_rng(0)
    if spec == "AB-T":
        params = simulation.PUBLISHED
    else:
        one = {name: value[..., 0] for name, value in simulation.COMPONENTS.items() if name != "nu"}
        params = {name: np.repeat(value[..., None], k, axis=-1) for name, value in one.items()}
        params |= {
            "loading": one["loading"][:, :1, None] * np.eye(k),
            "corr": 0.4 + 0.6 * np.eye(k),
            "nu": 12,
        }
    small = vb.VMEM(rng.gamma(400, 1 / 400, (200, k)), spec, returns=rng.normal(size=200))
    drawn = small.fix(params).simulate(rows, random_seed=rng).reset_index(drop=True)
    return vb.VMEM(drawn.iloc[:, :k], spec, returns=drawn["return"]), params


def gradient_on(cores, objective, u):
    os.sched_setaffinity(0, CORES[:cores])
    objective.log_posterior(u)


def gradients():
    for spec in ("AB-T", "C-T"):
        jobs = {}
        for rows, cores in ((10**4, 1), (10**5, 1), (10**6, 1), (10**6, 2)):
            model, params = simulated(spec, rows, 3)
            objective = Objective(model.layout, False, {})
            u = objective.unconstrain(objective.theta(model.fix(params).forecaster.flats[0]))
            jobs[rows, cores] = partial(gradient_on, cores, objective, u)
        times = best_times(jobs, 20, 0.1).rename_axis(["rows", "cores"])
        per_row = 1e9 * times / times.index.get_level_values("rows")
        show(
            f"A gradient of {spec}, K = 3",
            pd.DataFrame({"ns a row": per_row, "ratio": per_row / per_row.iloc[0]}),
            2,
        )
    os.sched_setaffinity(0, CORES)


def one_fit(spec, rows, k):
    """The MAP estimate with standard errors. A quick one is timed as the median of five."""
    simulated(spec, 500, min(k, 8))[0].fit("map")
    model, _ = simulated(spec, rows, k)
    times = []
    while len(times) < 5 and sum(times) < 10:
        start = time.perf_counter()
        fit = model.fit("map")
        times.append(time.perf_counter() - start)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    return {"parameters": fit.n_params, "converged": fit.converged, "s": np.median(times), "peak GB": peak}


def fits(title, cases):
    found = {}
    for name, case in cases.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            found[name] = fresh.submit(one_fit, *case).result()
    table = pd.DataFrame(found.values(), list(found))
    show(title, table.assign(ratio=table["s"] / table["s"].iloc[0]), 2)


def rows():
    fits("AB-T, K = 3, by rows", {n: ("AB-T", n, 3) for n in (10**4, 10**5, 10**6)})


def series():
    fits("C-T with diagonal loadings, 2,500 rows, by series", {k: (DIAGONAL, 2500, k) for k in (26, 50, 100)})


if __name__ == "__main__":
    for study in (gradients, rows, series):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
