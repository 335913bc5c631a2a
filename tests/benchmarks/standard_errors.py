"""Reported standard errors against the spread of the estimates, with targeting and strong asymmetry."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import pool, show
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings

ROWS, REPLICATIONS = 3000, 1000
RIGHT = simulation.ASYMMETRIC
NORMAL = {name: value for name, value in RIGHT.items() if name != "nu"}
SKEWED = RIGHT | {"phi": np.sqrt(np.log1p(1 / RIGHT["phi"]))}  # Lognormals with the Gammas' variances.
CASES = {
    "ml, robust": (RIGHT, "gamma", {}),
    "ml, hessian": (RIGHT, "gamma", {"cov": "hessian"}),
    "ml, opg": (RIGHT, "gamma", {"cov": "opg"}),
    "ml, robust, free means": (RIGHT, "gamma", {"targeting": False}),
    "ml, robust, lognormal data": (SKEWED, "lognormal", {}),
    "ml, hessian, lognormal data": (SKEWED, "lognormal", {"cov": "hessian"}),
    "concentrated": (NORMAL, "gamma", {"method": "concentrated"}),
    "pseudo": (RIGHT, "gamma", {"method": "pseudo"}),
    "pseudo, tail": (RIGHT, "gamma", {"method": "pseudo", "nu_from": "tail"}),
    "gmm, lognormal data": (SKEWED, "lognormal", {"method": "gmm"}),
}


@lru_cache(maxsize=REPLICATIONS)
def simulated(case, rows, seed):
    truth, marginals, _ = CASES[case]
    return simulation.simulate(truth, rows, np.random.default_rng(seed), marginals)


def one_fit(case, rows, seed):
    truth, _, options = CASES[case]
    first_with_this_truth = next(name for name, (other, *_) in CASES.items() if other is truth)
    series, returns = simulated(first_with_this_truth, rows, seed)
    spec = vb.Spec(**simulation.ONE_LAG, copula="t" if "nu" in truth else "normal")
    with collected_warnings():
        return vb.VMEM(series, spec, returns=returns).fit(**options).summary()


def target(case):
    """The truth. Where the fitted marginal is wrong, the estimator's limit, from a million rows."""
    truth, marginals, options = CASES[case]
    if marginals != "gamma" and options.get("method") != "gmm":
        return one_fit(case, 1_000_000, REPLICATIONS)["estimate"]
    series, returns = simulation.simulate(RIGHT, 100, np.random.default_rng(0))
    model = vb.VMEM(series, vb.Spec(**simulation.ONE_LAG), returns=returns)
    return model.fix(RIGHT | truth).summary()["estimate"]


def calibration(fits, centre):
    estimates, errors = (
        pd.DataFrame([fit[name] for fit in fits], range(len(fits))) for name in ("estimate", "std_error")
    )
    covered = (estimates - centre[estimates.columns]).abs() < 1.96 * errors
    return pd.DataFrame({"error / spread": errors.mean() / estimates.std(), "coverage": covered.mean()})


if __name__ == "__main__":
    with pool() as executor:
        for case in CASES:
            fits = list(executor.map(partial(one_fit, case, ROWS), range(REPLICATIONS), chunksize=20))
            show(case, calibration(fits, target(case)))
