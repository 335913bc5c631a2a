"""Whether fits reach the maximum, on every asset of the panels, as volatility and as variance.

A fit may not lie below a model that it nests, nor below its own MAP estimate. Where it says that it has
converged, no admissible move of one parameter may raise the likelihood.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import PANELS, panel, pool, show
from tests.helpers import referee
from vmem_bayes.errors import VMEMError, collected_warnings

MARGINALS = ["gamma", "zero_gamma", "weibull", "lognormal", "inverse_gamma", "gamma_mixture"]
MARGINALS += ["generalized_gamma", "burr", "gb2"]
TOLERANCE = 0.01
NESTS = {"D-N": ["D-I"], "D-T": ["D-I"], "A-T": ["D-T"], "AB-T": ["A-T"]}
LARGEST_NU = 1000.0


def with_marginal(series, returns, label, marginal):
    spec = replace(vb.VMEM(series, label, returns=returns).spec, marginals=marginal)
    return vb.VMEM(series, spec, returns=returns)


def best_nearby(fit):
    """The highest log-likelihood after a small move of one parameter, or any move of ν."""
    params = referee.arrays(fit.params.drop_vars("omega" if fit.targeting else "mean"))
    best = -np.inf
    trials = [params | {"nu": nu} for nu in (3.0, 10.0, 30.0, 100.0, 300.0) if "nu" in params]
    for name in set(params) - {"mean", "corr", "nu"}:
        for at, factor in itertools.product(np.argwhere(params[name]), (0.998, 1.002)):
            values = params[name].copy()
            values[tuple(at)] *= factor
            trials.append({**params, name: values})
    for trial in trials:
        try:
            best = max(best, fit.model.fix(trial).loglik)
        except VMEMError:  # The move left the admissible region.
            continue
    return best


def shortfalls(series, returns, marginal, labels):
    """A row for each fit, with how far it lies below each thing that it must reach."""
    fits, rows = {}, []
    for label, targeting in itertools.product(labels, (True, False)):
        model = with_marginal(series, returns, label, marginal)
        with collected_warnings() as warnings:
            fit = fits[label, targeting] = model.fit(targeting=targeting, cov=None)
        with collected_warnings():
            nested = [fits[other, targeting].loglik for other in NESTS.get(label, []) if other in labels]
            if label == "D-T" and "D-N" in labels:
                nested = [model.fix(fits["D-N", targeting].params.assign(nu=LARGEST_NU)).loglik]
            rivals = {
                "nested": max([*nested, fits[label, True].loglik]),
                "map": model.fit("map", targeting=targeting, cov=None).loglik,
                "nearby": best_nearby(fit),
            }
        rows.append(
            {"label": label, "targeting": targeting, "converged": fit.converged}
            | {"boundary": any("BoundaryWarning" in message for message in warnings)}
            | {name: value - fit.loglik for name, value in rivals.items()}
        )
    return pd.DataFrame(rows)


def cases():
    """Each asset alone, and with its volume or else with the next asset's volatility."""
    for name in PANELS:
        tables, returns = panel(name)
        symbols = list(tables)
        for symbol, neighbour in zip(symbols, np.roll(symbols, -1), strict=True):
            table = tables[symbol]
            if table.shape[1] == 1:
                table = table.assign(other=tables[neighbour]["volatility"]).dropna()
            for power, form in ((1, "volatility"), (2, "variance")):
                powers = [power if column in ("volatility", "other") else 1 for column in table]
                yield (name, symbol, form), table**powers, returns and returns[symbol]


def one_case(case):
    """All the fits of one asset in one form."""
    number, (key, table, returns) = case
    marginals = MARGINALS
    parts = {
        (*key, marginal, 1): shortfalls(table.iloc[:, :1], returns, marginal, ["D-I"])
        for marginal in marginals
    }
    # Joint models are slower, so each asset has the default marginal and one other in turn.
    for marginal in ("gamma", marginals[1 + number % (len(marginals) - 1)]):
        labels = ["D-I", *NESTS] if marginal == "gamma" else ["D-I", "D-N", "D-T", "A-T"]
        parts[*key, marginal, table.shape[1]] = shortfalls(table, returns, marginal, labels)
    return pd.concat(parts, names=["panel", "asset", "form", "marginal", "series"]).droplevel(-1)


if __name__ == "__main__":
    every = int(sys.argv[1]) if len(sys.argv) > 1 else 1
    with pool() as executor:
        found = pd.concat(executor.map(one_case, list(enumerate(cases()))[::every])).reset_index()
    found["short"] = found[["nested", "map", "nearby"]].max(axis=1) > TOLERANCE
    counts = found.assign(fits=1, unconverged=~found["converged"]).groupby(["form", "marginal"])
    show("Counts", counts[["fits", "short", "unconverged", "boundary"]].sum())
    show("Fits that fell short or did not converge", found[found["short"] | ~found["converged"]])
