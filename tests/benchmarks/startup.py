"""Whole processes, timed in turns."""

import subprocess
import sys
import time

import pandas as pd

from tests.benchmarks.common import show

JOB = """
import vmem_bayes as vb
ibm = vb.datasets.load("ibm")
model = vb.VMEM(ibm[["volatility", "volume"]], "A-T", returns=ibm["return"], trend="spline")
model.{}.forecast(10)
"""
PROGRAMS = {
    "import pymc": "import pymc",
    "import pymc, nutpie": "import pymc, nutpie",
    "import vmem_bayes": "import vmem_bayes",
    "IBM: fit and forecast": JOB.format("fit()"),
    "IBM: sample and forecast": JOB.format("sample(random_seed=1, progressbar=False)"),
}


def seconds(program):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    for program in PROGRAMS.values():  # Anything left to compile is compiled here.
        seconds(program)
    times = pd.DataFrame([{name: seconds(program) for name, program in PROGRAMS.items()} for _ in range(9)])
    ratios = times.div(times["import pymc"], axis=0).agg(["median", "min", "max"]).T
    show("Ratios within each of nine rounds", ratios.assign(seconds=times.median()), 2)
