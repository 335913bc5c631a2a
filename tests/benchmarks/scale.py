"""Growth with rows and series. Each case has its own process. Peak memory is read as Linux reports it."""

import multiprocessing
import resource
import time

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests import simulation
from tests.benchmarks.common import best_times, show
from vmem_bayes.errors import collected_warnings
from vmem_bayes.parameters.objective import Objective


def measure(rows, k, label, with_sampling):
    one = simulation.ASYMMETRIC
    params = {name: one[name][0, 0, 0] * np.eye(k)[None] for name in ("alpha", "gamma", "beta")}
    params |= {"mean": np.ones(k), "phi": np.full(k, 10.0), "corr": 0.5 + 0.5 * np.eye(k), "nu": 8.0}
    rng = np.random.default_rng(0)
    small = vb.VMEM(rng.gamma(9, size=(200, k)), vb.Spec(("diagonal",)), returns=rng.normal(size=200))
    drawn = small.fix(params).simulate(rows, random_seed=0)
    with collected_warnings():  # A token run loads the kernels and the libraries.
        vb.VMEM(drawn.iloc[:500, :2], "D-N").sample(10, chains=2, progressbar=False).forecast(1)
    base, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()

    model = vb.VMEM(drawn.iloc[:, :k], label, returns=drawn["return"])
    fit = model.fit()
    found = {"parameters": fit.n_params, "converged": fit.converged, "fit, s": time.perf_counter() - start}
    if with_sampling:
        start = time.perf_counter()
        posterior = model.sample(300, chains=2, random_seed=0, progressbar=False)
        posterior.idata, posterior.forecast(10, random_seed=0), posterior.residuals
        found["sample, s"] = time.perf_counter() - start
        found |= posterior.diagnostics[["divergences", "largest r_hat", "smallest ess_bulk"]].to_dict()
    found["extra MB"] = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - base) / 1e3
    objective = Objective(model.table, False, {})
    u = objective.unconstrain(objective.theta(fit.forecaster.flats[0]))
    return found | {"gradient, ms": 1e3 * best_times({"": lambda: objective.log_posterior(u)}, 10).item()}


def cases(title, arguments):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found = pd.DataFrame(pool.starmap(measure, arguments.values(), 1), list(arguments))
    show(title, found.assign(**{"gradient ratio": found["gradient, ms"] / found["gradient, ms"].iloc[0]}))


if __name__ == "__main__":
    cases("Rows; A-T, K = 3", {rows: (rows, 3, "A-T", False) for rows in (10**4, 10**5, 10**6)})
    cases("Series; D-T, T = 1656", {k: (1656, k, "D-T", True) for k in (3, 10, 30)})
    cases("A posterior on many rows; A-T, K = 2", {10**5: (10**5, 2, "A-T", True)})
