"""One value and gradient of the AB-T model at T = 1656 and K = 3, against other ways to get one."""

import time
from functools import partial

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from arch import arch_model
from scipy import special

import vmem_bayes as vb
from tests.benchmarks.common import best_times, graph_step, show, table
from tests.helpers import simulation
from vmem_bayes.inference.optimise.modes import laplace
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parts.marginals import MARGINALS


def with_scan(x, negative, params, tuned):
    """The same mean with a Normal copula, in plain PyMC. `tuned` takes all but the β term out of the loop."""
    start = x.mean(axis=0)
    lagged = np.vstack([start, start, x])
    down = np.vstack([start / 2, (x * negative[:, None])[:-1]])
    with pm.Model() as model:
        alpha, beta = (pm.Normal(name, params[name][0], 0.1) for name in ("alpha", "beta"))
        later, gamma = (
            pm.Normal(name, np.diag(params[term][-1]), 0.1)
            for name, term in (("later", "alpha"), ("gamma", "gamma"))
        )
        mean, phi = pm.LogNormal("mean", np.log(start), 0.1), pm.LogNormal("phi", np.log(params["phi"]), 0.1)
        c = pt.eye(3)[np.tril_indices(3, -1)].set(pm.Normal("c", np.full(3, 0.5), 1))
        lower = c / pt.sqrt((c**2).sum(axis=1, keepdims=True))
        omega = mean - (alpha + beta) @ mean - (later + gamma / 2) * mean
        if tuned:
            inputs, constants = [omega + lagged[1:-1] @ alpha.T + lagged[:-2] * later + down * gamma], [beta]

            def step(drive, last, beta):
                return drive + beta @ last
        else:
            inputs = [pt.as_tensor(rows) for rows in (lagged[1:-1], lagged[:-2], down)]
            constants = [omega, alpha, later, gamma, beta]

            def step(x1, x2, x_neg, last, omega, alpha, later, gamma, beta):
                return omega + alpha @ x1 + later * x2 + gamma * x_neg + beta @ last

        mu = pytensor.scan(step, inputs, pt.as_tensor(start), constants, return_updates=False)
        q = -np.sqrt(2) * pt.erfcinv(2 * pt.gammainc(phi, phi * x / mu))
        white = pt.linalg.solve_triangular(lower, q.T, lower=True)
        copula = ((q**2).sum() - (white**2).sum()) / 2 - len(x) * pt.log(pt.diagonal(lower)).sum()
        pm.Potential("x", pm.logp(pm.Gamma.dist(phi, phi / mu), x).sum() + copula)
    return model


def nutpie_step(model):
    """Seconds for each leapfrog step of a real run, with the sampler's own work and the stored draws."""
    compiled, best = nutpie.compile_pymc_model(model), np.inf
    for seed in range(2):
        start = time.perf_counter()
        trace = nutpie.sample(compiled, chains=1, seed=seed, target_accept=0.99, progress_bar=False)
        steps = sum(int(trace[group]["n_steps"].sum()) for group in ("sample_stats", "warmup_sample_stats"))
        best = min(best, (time.perf_counter() - start) / steps)
    return best


def direct_step(model):
    objective = Objective(model.layout, False, {})
    return partial(objective.log_posterior, laplace(objective)[0], 1.0)


def gradients():
    params = simulation.PUBLISHED
    series, returns = simulation.simulate(params, 1656, np.random.default_rng(0))
    model = vb.VMEM(series, "AB-T", returns=returns)
    eps, phi = model.fix(params).residuals.to_numpy(), params["phi"]
    arrays = series.to_numpy(), returns.to_numpy() < 0
    times = best_times(
        {
            "SciPy yardstick": lambda: special.stdtrit(params["nu"], special.gammainc(phi, phi * eps)),
            "scan": graph_step(with_scan(*arrays, params, tuned=False)),
            "tuned scan": graph_step(with_scan(*arrays, params, tuned=True)),
            "to_pymc()": graph_step(model.to_pymc()),
            "sample()": direct_step(model),
        }
    )
    times["to_pymc() in a nutpie run"] = nutpie_step(model.to_pymc())
    ratios = {
        "µs": 1e6 * times,
        "yardstick / this": times.iloc[0] / times,
        "scan / this": times.iloc[1] / times,
        "tuned scan / this": times.iloc[2] / times,
    }
    show("Value and gradient", pd.DataFrame(ratios), 1)

    specs = {
        name: vb.Spec.from_label("AB-T", marginals=name)
        for name in MARGINALS
        if name == "zero_gamma" or "zero" not in name
    }
    specs["C-T"] = "C-T"
    holes = series * (np.random.default_rng(1).random(series.shape) > 0.05)
    models = {
        name: vb.VMEM(holes if "zero" in name else series, spec, returns=returns)
        for name, spec in specs.items()
    }
    times = best_times({name: direct_step(model) for name, model in models.items()})
    show(
        "AB-T by marginal, zero_gamma with 5% zeros; and the component model",
        pd.DataFrame({"µs": 1e6 * times, "ratio": times / times["gamma"]}),
        2,
    )


def against_arch():
    x, spec = table("ibm_1990_adj_durations").iloc[:, 0].to_numpy(), vb.Spec(("full",), (), ("full",))
    fits = {
        "vmem_bayes": lambda: vb.VMEM(x, spec).fit(targeting=False).std_errors,
        "arch": lambda: arch_model(np.sqrt(x), mean="Zero", rescale=False).fit(disp="off").std_err,
    }
    times = best_times(fits)
    show(
        "MEM(1,1) with standard errors", pd.DataFrame({"ms": 1e3 * times, "ratio": times / times["arch"]}), 2
    )


if __name__ == "__main__":
    gradients()
    against_arch()
