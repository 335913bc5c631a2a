"""How often each test rejects a true null at the 5% level."""

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import pool, show
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings

NO_CROSS = simulation.ASYMMETRIC | {"alpha": np.array([np.diag([0.15, 0.2])])}


def model_tests(rng, rows):
    series, returns = simulation.simulate(NO_CROSS, rows, rng)
    with collected_warnings():
        small, large = (
            vb.VMEM(series, vb.Spec(alpha=(alpha,)), returns=returns).fit() for alpha in ("diagonal", "full")
        )
    return {
        "Wald causality": vb.causality_test(large, cause="x2", effect="x1").p_value,
        "likelihood ratio": vb.likelihood_ratio_test(small, large).p_value,
        **{f"Ljung-Box {lag}": p for lag, p in vb.ljung_box(large)["p_value"].items()},
        "Ljung-Box 12, nothing subtracted": vb.ljung_box(large, 12, fitted=0)["p_value"].item(),
    }


def forecast_tests(rng, rows):
    """Two forecasts that are equally good by symmetry, with errors that overlap as h-step errors do."""
    found = {}
    for horizon in (1, 5):
        noise = pd.DataFrame(rng.normal(size=(rows + horizon - 1, 3))).rolling(horizon).sum().dropna()
        actual, first, second = np.exp(0.2 * noise / np.sqrt(horizon)).to_numpy().T
        for loss, alternative in (("squared", "two-sided"), ("gamma", "two-sided"), ("gamma", "greater")):
            test = vb.diebold_mariano(
                actual, first, second, loss=loss, horizon=horizon, alternative=alternative
            )
            found[f"Diebold-Mariano, {loss}, {alternative}, h = {horizon}"] = test.p_value
    return found


def p_values(seed):
    rng = np.random.default_rng(seed)
    return model_tests(rng, 1656) | forecast_tests(rng, 250)


if __name__ == "__main__":
    with pool() as executor:
        found = pd.DataFrame(executor.map(p_values, range(2000), chunksize=20))
    show(f"{len(found)} replications; a size of 0.05 has a standard error of 0.005", (found < 0.05).mean())
