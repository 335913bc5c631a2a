"""The component model's sampler, its calibration, and its forecasts of intraday volume."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.calibration import KEPT, uniformity
from tests.benchmarks.common import MARKETS, PANELS, market, panel, pool, show, table
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings
from vmem_bayes.kernels.prior import draw_prior
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import pick

ROWS, REPLICATIONS = 300, 300


def diagnostics(job):
    series, returns, calendar = job
    with collected_warnings():
        posterior = vb.VMEM(series, "C-T", returns=returns, calendar=calendar).sample(
            random_seed=0, progressbar=False, cores=1
        )
    found = posterior.diagnostics.drop(["largest r_hat at", "smallest ess_bulk at"]).astype(float)
    draws, tune = posterior.chains.theta.shape[1], posterior.chains.settings["tune"]
    found["gradients in all"] = found["gradients per draw"] * (draws + tune) / draws
    found["target_accept"] = posterior.chains.settings["target_accept"]
    return found


def sampling(executor):
    """With the defaults, on every asset, and on the first 500 rows of every eighth."""
    jobs = {}
    for name, calendar in (PANELS | MARKETS | {"thin_stocks": "XNYS"}).items():
        series, returns = panel(name) if name in PANELS else market(name)
        for count, symbol in enumerate(sorted(series)):
            own_returns = returns and returns[symbol]
            jobs[name, "all", symbol] = series[symbol], own_returns, calendar
            if count % 8 == 0:
                jobs[name, "500", symbol] = series[symbol][:500], own_returns, calendar
    series, returns = panel("dow_short")
    jobs["a crash", "500", "BA"] = series["BA"][:500], returns["BA"], "XNYS"
    found = pd.DataFrame(executor.map(diagnostics, jobs.values()), pd.MultiIndex.from_tuples(jobs))
    worst = {
        "divergences": "sum",
        "largest r_hat": "max",
        "smallest ess_bulk": "min",
        "gradients in all": "max",
    }
    show(f"NUTS: the worst of {len(jobs)} samples", found.groupby(level=[0, 1]).agg(worst))
    show("Those that diverged or mixed poorly", found.query("divergences > 0 or `largest r_hat` > 1.01"))
    show("Gradients a draw", found["gradients in all"].describe())


def centred_at_zero(series, returns):
    """The model on the simulation's own scale, so that its priors are those that the truth was drawn from."""
    layout = vb.VMEM(series, "C-T", returns=returns).layout
    layout = replace(layout, training=replace(layout.training, level=np.ones(2)), learnt_priors={})
    constants = layout.mean.constants()
    constants[0] = 0
    layout.mean.constants = lambda: constants
    return vb.VMEM.from_layout(layout)


def replication(seed):
    """The ranks of one true parameter vector among its posterior draws, and the number of divergences."""
    rng = np.random.default_rng(seed)
    layout = centred_at_zero(*simulation.simulate_components(simulation.COMPONENTS, 50, rng)).layout
    objective = Objective(layout, False, {})
    truth = layout.arrays(objective.flat(draw_prior(rng, *objective.arguments[:4])))
    drawn = simulation.simulate_components(truth, ROWS, rng)
    with collected_warnings():
        posterior = centred_at_zero(*drawn).sample(5 * KEPT, chains=1, random_seed=rng, progressbar=False)
    draws = pick(layout.arrays(posterior.forecaster.flats[::5]), layout.entries)
    ranks = pd.Series((draws < pick(truth, layout.entries)).sum(axis=0), map(layout.label, layout.entries))
    return ranks, posterior.diagnostics["divergences"]


def calibration(executor):
    ranks, divergences = zip(*executor.map(replication, range(REPLICATIONS)), strict=True)
    show(f"{len(ranks)} replications of {ROWS} rows", uniformity(pd.DataFrame(ranks)))
    print(f"{np.count_nonzero(divergences)} runs, all kept, had {sum(divergences)} divergent draws")


def intraday(executor):
    """Apple's 15-minute volume, with 104 days to fit and 20 to test, one bar ahead."""
    volume, known = table("aapl_2019_volume_15min"), 104 * 26
    losses = {}
    for label, method in (("C-T", "map"), ("D-I", "ml")):
        fit = vb.VMEM(volume[:known], label, seasonal="time_of_day").fit(method)
        ratio = (volume[known:] / fit.predict(volume[known:]).mean)["volume"]
        losses[label] = (ratio - np.log(ratio) - 1).mean()
    show("Gamma loss", pd.Series(losses), 4)


if __name__ == "__main__":
    with pool() as executor:
        for study in (intraday, sampling, calibration):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study(executor)
