"""How many assets give divergent draws under A-T with the defaults. Arguments name the sets to take."""

import sys

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import MARKETS, PANELS, market, panel, pool, show
from vmem_bayes.errors import collected_warnings


def diagnostics(job):
    series, returns = job
    with collected_warnings():
        posterior = vb.VMEM(series, "A-T", returns=returns).sample(
            random_seed=0, progressbar=False, cores=1, log_likelihood=False
        )
    found = posterior.diagnostics.drop(["largest r_hat at", "smallest ess_bulk at"])
    found["ran again"] = posterior.chains.settings["target_accept"] > 0.99
    return found.astype(float)


if __name__ == "__main__":
    with pool() as executor:
        for name in sys.argv[1:] or [*PANELS, *MARKETS]:
            series, returns = panel(name) if name in PANELS else market(name)
            jobs = [(rows, returns and returns[symbol]) for symbol, rows in series.items()]
            found = pd.DataFrame(executor.map(diagnostics, jobs), list(series))
            diverged = found[found["divergences"] + found["ran again"] > 0]
            show(f"{name}: {len(diverged)} of {len(found)} assets have divergent draws at first", diverged)
            show("Over all of them", found.agg(["min", "median", "max"]))
