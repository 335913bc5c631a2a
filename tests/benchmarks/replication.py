"""The paper's study on two real samples, and recovery of its AB-T estimates from simulated ones."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import activity, jnj_2007, pool, show, table
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings


def recovery(seed):
    series, returns = simulation.simulate(simulation.PUBLISHED, 1656, np.random.default_rng(seed))
    model = vb.VMEM(series, "AB-T", returns=returns)
    with collected_warnings():
        fits = {method: model.fit(method) for method in ("ml", "map")}
    truth = model.fix(simulation.PUBLISHED).summary()["estimate"]
    return pd.concat(
        {name: fit.summary().assign(truth=truth, converged=fit.converged) for name, fit in fits.items()},
        names=["method"],
    )


def concentration(series, returns):
    for label in ("A-N", "AB-N"):
        model = vb.VMEM(series, label, returns=returns, trend="spline")
        gap = model.fit().loglik - model.fit("concentrated").loglik
        print(f"{label}: ML exceeds the concentrated likelihood by {gap:.3f}")


def multivariate_gamma(series, returns):
    example = runpy.run_path(Path(__file__).parents[2] / "models" / "multivariate_gamma.py")
    trend = vb.VMEM(series, "D-I", trend="spline").fit().trend
    show("The A model with the trend divided out", example["against_copulas"](series / trend, returns))


if __name__ == "__main__":
    early, late = jnj_2007(), activity(table("jnj_rv_volume_trades_2019_2022"))
    for title, (series, returns) in {
        "JNJ 2007-2013": (early[0][["rv", "volume"]], early[1]),
        "JNJ 2019-2022": late,
    }.items():
        print(
            f"\n{title}, {len(series) - 106} + 106 rows\n{vb.replicate(series, returns, len(series) - 106)}"
        )
        concentration(series[:-106], returns)
        multivariate_gamma(series[:-106], returns)
    with pool() as executor:
        found = pd.concat(executor.map(recovery, range(200)))
    found["covered"] = (found["estimate"] - found["truth"]).abs() < 1.96 * found["std_error"]
    columns = {
        "truth": "first",
        "estimate": ["median", "mean", "std"],
        "std_error": "median",
        "covered": "mean",
        "converged": "mean",
    }
    show("200 samples of 1,656 rows", found.groupby(["method", "parameter"], sort=False).agg(columns))
