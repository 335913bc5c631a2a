"""Whole processes, timed in turns."""

import os
import subprocess
import sys
import tempfile
import time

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
    with tempfile.TemporaryDirectory() as empty:
        return seconds(program, NUMBA_CACHE_DIR=empty)


if __name__ == "__main__":
    for program in PROGRAMS.values():  # Anything left to compile is compiled here.
        seconds(program)
    times = pd.DataFrame([{name: seconds(program) for name, program in PROGRAMS.items()} for _ in range(5)])
    ratios = times.div(times["import pymc"], axis=0).agg(["median", "min", "max"]).T
    show("Ratios within each of five rounds", ratios.assign(seconds=times.median()), 2)
    cold = pd.Series({name: first_run(program) for name, program in PROGRAMS.items() if "sample" in name})
    show(
        "With an empty cache",
        pd.DataFrame({"seconds": cold, "ratio": cold / times["import pymc"].median()}),
        1,
    )
