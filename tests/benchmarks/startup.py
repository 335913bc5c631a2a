"""Whole processes, timed in turns."""

import os
import subprocess
import sys
import tempfile
import time
from operator import itemgetter

import pandas as pd

from tests.benchmarks.common import show

JOB = """
import vmem_bayes as vb
ibm = vb.datasets.load("ibm")
model = vb.VMEM(ibm[["volatility", "volume"]], {!r}, returns=ibm["return"], trend={!r})
model.{}.forecast(10)
"""
SAMPLE = "sample(random_seed=1, progressbar=False)"
PROGRAMS = {
    "import pymc": "import pymc",
    "import vmem_bayes": "import vmem_bayes",
    "A-T: fit and forecast": JOB.format("A-T", "spline", "fit()"),
    "A-T: sample and forecast": JOB.format("A-T", "spline", SAMPLE),
    "C-T: sample and forecast": JOB.format("C-T", None, SAMPLE),
}


def seconds(program, **environment):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | environment)
    return time.perf_counter() - start


def first_run(program):
    """Its seconds, and those over the time of `import pymc` just before and after."""
    before = seconds(PROGRAMS["import pymc"])
    with tempfile.TemporaryDirectory() as empty:
        taken = seconds(program, NUMBA_CACHE_DIR=empty)
    return taken, 2 * taken / (before + seconds(PROGRAMS["import pymc"]))


def summary(times, ratios):
    return ratios.agg(["median", "min", "max"]).T.assign(seconds=times.median())


if __name__ == "__main__":
    for program in PROGRAMS.values():  # Anything left to compile is compiled here.
        seconds(program)
    times = pd.DataFrame([{name: seconds(program) for name, program in PROGRAMS.items()} for _ in range(5)])
    show("Ratios within each of five rounds", summary(times, times.div(times["import pymc"], axis=0)), 2)
    samplers = {name: program for name, program in PROGRAMS.items() if "sample" in name}
    cold = pd.DataFrame([{name: first_run(program) for name, program in samplers.items()} for _ in range(3)])
    show("With an empty cache, in three rounds", summary(cold.map(itemgetter(0)), cold.map(itemgetter(1))), 1)
