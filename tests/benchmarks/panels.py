"""What a market and pooling are worth out of sample, and how a panel's cost grows."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm

import vmem_bayes as vb
from tests.benchmarks.common import PANELS, panel, pool, show
from tests.benchmarks.forecasts import OPTIONS, first_origin
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings
from vmem_bayes.evaluation.backtests.baselines import har

SHORT_HISTORY = 60


def candidates(calendar):
    return {
        "alone": vb.Candidate("C-T", "map", calendar=calendar),
        "panel": vb.Candidate("C-T", "map", calendar=calendar, market=True, pool=True),
    }


def against_alone(run):
    """Medians over assets of the Gamma loss over the single-asset model's, and one-step coverage and log
    score.
    """
    scores = run.scores[run.scores["series"].isin(["volatility", "volume"])]
    losses = scores.groupby(["series", "horizon", "asset", "model"])["gamma"].mean().unstack()
    table = losses.div(losses["alone"], axis=0).groupby(["series", "horizon"]).median().T
    table.columns = [f"{series} {horizon}" for series, horizon in table.columns]
    first = run.scores.query("horizon == 1")
    inside = ((first["pit"] - 0.5).abs() <= 0.45).groupby([first["asset"], first["model"]]).mean()
    joint = run.joint.query("horizon == 1").groupby(["asset", "model"])["joint_log_score"].mean().unstack()
    fallbacks = run.joint.groupby("model")["fallback"].sum()
    return table.assign(
        coverage=inside.unstack().median(),
        log_score=joint.sub(joint["alone"], axis=0).median(),
        fallbacks=fallbacks,
    )


def evidence(executor, names=("dow_long", "dow_short", "crypto", "indices")):
    """The design of the single-asset study, with one first date for all the assets of a panel."""
    for name in names:
        series, returns = panel(name)
        start = max(table.index[first_origin(table)] for table in series.values())
        with collected_warnings():
            run = vb.backtest(
                series,
                candidates(PANELS[name]),
                returns=returns,
                start=start,
                baselines=["HAR"],
                executor=executor,
                **OPTIONS,
            )
        show(name, against_alone(run))


def with_short_har(run, tables, young):
    """The backtest's HAR refuses so few rows. This puts the losses of that same regression in its place."""
    scores = run.scores.copy()
    for (asset, horizon), rows in scores[scores["model"] == "HAR"].groupby(["asset", "horizon"]):
        if asset in young:
            forecasts = har(tables[asset].to_numpy(), SHORT_HISTORY, horizon)[:, 0]
            ratio = rows["actual"] / forecasts[tables[asset].index.get_indexer(rows["origin"])]
            scores.loc[rows.index, "gamma"] = ratio - np.log(ratio) - 1
    return replace(run, scores=scores)


def short_history(executor):
    """Every third Dow stock keeps 60 rows of history and is forecast for 120, at four dates."""
    series, returns = panel("dow_long")
    young, runs = sorted(series)[::3], []
    for known in (1500, 2500, 3500, 4500):
        dates = series["AAPL"].index
        tables = {
            name: table[dates[known - (SHORT_HISTORY if name in young else 1000)] : dates[known + 119]]
            for name, table in series.items()
        }
        with collected_warnings():
            run = vb.backtest(
                tables,
                candidates("XNYS"),
                returns=returns,
                start=dates[known],
                baselines=["HAR"],
                executor=executor,
                **OPTIONS,
            )
        runs.append(with_short_har(run, tables, young))
    scores, joint = (
        pd.concat([getattr(run, part) for run in runs]).query("asset in @young", local_dict={"young": young})
        for part in ("scores", "joint")
    )
    show(
        f"{len(young)} stocks with {SHORT_HISTORY} rows",
        against_alone(replace(run, scores=scores, joint=joint)).filter(like="volatility"),
    )


def full_hierarchy(tables):
    """The model that pooling approximates, for one log-normal series with two components."""

    def pooled(name, mean, sd):
        centre = pm.Normal(f"centre of {name}", mean, sd)
        spread = pm.InverseGamma(f"variance of {name}", 1, (sd / 3) ** 2) ** 0.5
        return centre + spread * pm.Normal(f"gaps of {name}", shape=len(tables))

    with pm.Model() as model:
        fast = pm.Deterministic("fast", pooled("fast", 0.3, 0.15))
        slow = pm.Deterministic("slow", pooled("slow", 0.65, 0.15))
        decay = pm.Deterministic("decay", pm.math.invlogit(pooled("decay", 2.0, 0.5)))
        phi = pm.Deterministic("phi", pm.math.exp(pooled("phi", np.log(0.5), 1.0)))
        omega = pm.Normal("omega", 0, 0.25, shape=len(tables))
        initial = pm.Normal("initial", 0, 0.5, shape=len(tables))
        pm.Potential("persistence", pm.logp(pm.Normal.dist(0.94, 0.02), fast + slow))
        for i, (name, table) in enumerate(tables.items()):
            own = {"omega": omega[i], "initial": initial[i], "phi": phi[i], "marginals": "lognormal"}
            vb.ComponentVMEM(
                name,
                observed=table,
                loading=pm.math.stack([fast[i], slow[i]]),
                decay=pm.math.stack([0, decay[i]]),
                **own,
            )
    return model


def hierarchy(executor):
    """Five simulated assets, one of 60 rows: the panel's posteriors against the full hierarchy's in PyMC."""
    tables, _ = simulation.simulate_panel(5, 500, np.random.default_rng(0), common=0.0)
    tables["asset 0"] = tables["asset 0"][-SHORT_HISTORY:]
    options = {"random_seed": 0, "progressbar": False}
    ours = vb.Panel(tables, vb.ComponentSpec(2, marginals="lognormal"), market=False).sample(**options)
    model = full_hierarchy(tables)
    full = pm.sample(chains=2, target_accept=0.95, model=model, **options)["posterior"]
    rows = {}
    labels = {
        "fast": "loading[1, volatility, volatility]",
        "slow": "loading[2, volatility, volatility]",
        "decay": "decay[2, volatility]",
        "phi": "phi[volatility]",
    }
    for name, label in labels.items():
        draws = full[name].to_numpy().reshape(-1, len(tables))
        summary = pd.DataFrame([result.summary().loc[label] for result in ours.values()])
        gaps = (summary["mean"] - draws.mean(axis=0)) / draws.std(axis=0)
        ratios = summary["sd"] / draws.std(axis=0)
        rows[label] = gaps.abs().max(), ratios.min(), ratios.max()
    show(
        "Over the assets", pd.DataFrame(rows, ["largest gap in sd", "least sd ratio", "greatest sd ratio"]).T
    )


def simulated_assets(count, rows=2500):
    rng = np.random.default_rng(0)
    logs = pd.DataFrame(rng.normal(size=(rows, count + 1))).ewm(alpha=0.05).mean().to_numpy()
    values = np.exp(logs[:, :1] + logs[:, 1:] + 0.2 * rng.logistic(size=(rows, count)))
    index = pd.bdate_range("2010", periods=rows)
    return {i: pd.DataFrame({"volatility": values[:, i]}, index) for i in range(count)}


def cost(job):
    """Seconds, and megabytes beyond those after a warm-up, in a process of its own."""
    count, workers = job
    with collected_warnings(), ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as executor:
        options = {"executor": executor if workers > 1 else None, "progressbar": False}
        vb.Panel(simulated_assets(12)).fit(**options)  # Long enough for every worker to start.
        before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
        vb.Panel(simulated_assets(count)).fit(**options)
    return time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def scale(executor):
    jobs = [(50, 1), (50, 2), (500, 2)]
    costs = []
    for job in jobs:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            costs.append(fresh.submit(cost, job).result())
    found = pd.DataFrame(costs, pd.MultiIndex.from_tuples(jobs, names=["assets", "workers"]), ["s", "MB"])
    show("Simulated assets of 2,500 rows", found, 1)


if __name__ == "__main__":
    with pool() as executor:
        for study in (evidence, short_history, hierarchy, scale):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study(executor)
