"""How often each estimator's 95% intervals hold the truth, and how often its 5% tests reject a true null.

In every truth the second series has no effect on the first. Arguments keep to the cases that begin so.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import pool, show
from tests.helpers import simulation
from vmem_bayes.errors import SpecError, collected_warnings

LINEAR = simulation.ASYMMETRIC | {"alpha": np.array([[[0.15, 0.0], [0.04, 0.2]]])}
NORMAL = {name: value for name, value in LINEAR.items() if name != "nu"}
COMPONENTS = simulation.COMPONENTS | {"loading": simulation.COMPONENTS["loading"] * [[1, 0], [1, 1]]}
FROM_THE_SAMPLES_MEAN = "^(?!omega|initial)"
"""The component model measures these two from its sample's mean log, so they have no fixed truth."""
ASSETS = 10


def outcomes(result, truth):
    """Whether each interval held, and whether each test rejected. An interval that is NaN is left out."""
    limits = result.conf_int(0.95)
    truth = truth[truth.index.intersection(limits.index)]
    limits = limits.loc[truth.index]
    found = truth.between(limits["lower"], limits["upper"]).astype(float).where(limits["lower"].notna())
    if not isinstance(result, vb.FitResult):
        return found
    coefficients = truth.filter(regex=r"^(alpha|beta|gamma|loading)\[.*x1, x1").to_dict()
    try:
        tests = vb.causality_test(result, cause="x2", effect="x1"), vb.wald_test(result, coefficients)
    except SpecError:  # There are no standard errors.
        return found
    return pd.concat(
        [found, pd.Series([test.p_value < 0.05 for test in tests], ["causality", "Wald"], float)]
    )


def estimated(model, rng, method, **options):
    if method == "nuts":
        return model.sample(500, chains=1, random_seed=rng, progressbar=False, log_likelihood=False)
    return model.fit(method, **options)


def linear(rows, rng, truth=LINEAR, **options):
    series, returns = simulation.simulate(truth, rows, rng)
    spec = vb.Spec(**simulation.ONE_LAG, copula="t" if "nu" in truth else "normal")
    model = vb.VMEM(series, spec, returns=returns)
    return [outcomes(estimated(model, rng, **options), model.fix(truth).estimates)]


def component(rows, rng, **options):
    series, returns = simulation.simulate_components(COMPONENTS, rows, rng)
    model = vb.VMEM(series, "C-T", returns=returns)
    truth = model.fix(COMPONENTS).estimates.filter(regex=FROM_THE_SAMPLES_MEAN)
    return [outcomes(estimated(model, rng, **options), truth)]


def leader(rows, rng):
    """A plain cross effect, whose prior's scale is learnt. The truth is the sum of its loadings."""
    fit = vb.VMEM(simulation.leader_and_follower(rows, rng), "C-T").fit("map")
    weights = {f"loading[{j}, follower, leader]": 1 for j in (1, 2, 3)}
    held = vb.wald_test(fit, [weights], 0.4).p_value > 0.05
    reverse = vb.causality_test(fit, cause="follower", effect="leader").p_value < 0.05
    return [pd.Series({"weight": held, "causality": reverse}, dtype=float)]


def pooled(rows, rng):
    assets, market, truths = simulation.simulate_market_model(ASSETS, rows, rng)
    spec = vb.ComponentSpec(copula="normal", marginals="lognormal")
    result = vb.Panel(assets, spec, market=market).fit(progressbar=False)
    return [outcomes(result[asset], truth) for asset, truth in truths.items()]


CASES = {
    "linear, ML": (partial(linear, method="ml"), 400),
    "linear, MAP": (partial(linear, method="map"), 400),
    "linear, concentrated": (partial(linear, truth=NORMAL, method="concentrated"), 400),
    "linear, pseudo": (partial(linear, method="pseudo"), 400),
    "linear, GMM": (partial(linear, method="gmm"), 400),
    "linear, NUTS": (partial(linear, method="nuts"), 100),
    "component, ML": (partial(component, method="ml"), 20),  # Each takes many seconds.
    "component, MAP": (partial(component, method="map"), 400),
    "component, MAP, Hessian": (partial(component, method="map", cov="hessian"), 100),
    "component, MAP, outer product": (partial(component, method="map", cov="opg"), 100),
    "component, NUTS": (partial(component, method="nuts"), 100),
    "leader, MAP": (leader, 200),
    "pooled, MAP": (pooled, 40),
}


def replication(case, rows, seed):
    with collected_warnings():
        return CASES[case][0](rows, np.random.default_rng(seed))


def summary(found):
    tests = found.filter(["causality", "Wald"])
    intervals = found.drop(columns=tests.columns)
    coverage = intervals.mean()
    return {
        "fits": len(found),
        "mean coverage": coverage.mean(),
        "lowest": coverage.min(),
        "at": coverage.idxmin(),
        "no interval": intervals.isna().mean(axis=None),
        **tests.mean(),
    }


if __name__ == "__main__":
    with pool() as executor:
        for case, (_, count) in CASES.items():
            if case.startswith(tuple(sys.argv[1:]) or ""):
                by_rows = {}
                for rows in (250, 1000):
                    runs = executor.map(partial(replication, case, rows), range(count))
                    by_rows[rows] = summary(pd.DataFrame([fit for run in runs for fit in run]))
                show(case, pd.DataFrame.from_dict(by_rows, orient="index"))
