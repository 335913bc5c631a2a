"""Simulation-based calibration: if the posterior is right, the truth's rank among its draws is uniform.

Parameters come from the default priors, and data from the tests' own simulator. The priors and the start-up
values are centred on the data's scale, so the study holds that scale at 1.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import vmem_bayes as vb
from tests.benchmarks.common import pool, show
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings
from vmem_bayes.kernels.prior import draw_prior
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import pick

ROWS, KEPT = 500, 99


def on_unit_scale(series, returns):
    model = vb.VMEM(series, vb.Spec(**simulation.ONE_LAG), returns=returns)
    return vb.VMEM.from_layout(
        replace(model.layout, training=replace(model.layout.training, level=np.ones(2)))
    )


def replication(seed):
    """The ranks of one true parameter vector, and the number of divergences."""
    rng = np.random.default_rng(seed)
    layout = on_unit_scale(*simulation.simulate(simulation.ASYMMETRIC, 50, rng)).layout
    objective, no_rows = Objective(layout, False, {}), layout.arrange(layout.training.first(0))
    drawn = None
    # Admissibility involves the data, so a pair that fails is drawn again whole, as the posterior assumes.
    while drawn is None or not drawn[0].to_numpy().all():
        theta = draw_prior(rng, objective.structure, objective.coordinates, objective.prior_table, no_rows)
        truth = layout.arrays(objective.flat(theta))
        drawn = simulation.simulate(truth, ROWS, rng, burn=0, start=np.ones(2))
    with collected_warnings():
        posterior = on_unit_scale(*drawn).sample(5 * KEPT, chains=2, random_seed=rng, progressbar=False)
    entries = layout.reported_entries
    ranks = (pick(posterior._arrays, entries)[::10] < pick(truth, entries)).sum(axis=0)
    return pd.Series(ranks, posterior._index(entries)), int(posterior.chains.statistics["diverging"].sum())


def uniformity(ranks):
    """p-values of χ² tests on ten bins, and the coverage of central 90% intervals."""
    counts = ranks.apply(lambda column: np.bincount(column // 10, minlength=10))
    return pd.DataFrame({"p": stats.chisquare(counts).pvalue, "coverage": ranks.isin(range(5, 95)).mean()})


if __name__ == "__main__":
    with pool() as executor:
        ranks, divergences = zip(*executor.map(replication, range(1000)), strict=True)
    show(f"{len(ranks)} replications of {ROWS} rows", uniformity(pd.DataFrame(ranks)))
    print(f"{np.count_nonzero(divergences)} runs, all kept, had {sum(divergences)} divergent draws")
