"""Out-of-sample forecasts of 29 Dow stocks and of JNJ. The splits were fixed before any result was seen."""

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import activity, jnj_2007, pool, show, table

MODELS = {
    f"{label} {method} {trend or 'none'}": vb.Candidate(label, method, trend)
    for trend in (None, "spline")
    for label in ("D-I", "A-T", "AB-T")
    for method in ("ml", "nuts")
}
OPTIONS = {
    "refit_every": 55,
    "horizons": (1, 5),
    "baselines": ["HAR"],
    "draws": 500,
    "random_seed": 0,
    "progressbar": False,
}


def report(title, result):
    summary = result.summary()
    for horizon in (1, 5):
        rv = summary.loc[horizon, "rv"]
        compared = result.compare("gamma", baseline="HAR", series="rv", horizon=horizon, random_seed=0)
        losses = result.scores.query("horizon == @horizon and series == 'rv'")
        by_asset = losses.groupby(["asset", "model"])["gamma"].mean().unstack()
        columns = {
            "gamma/HAR": rv["gamma"] / rv.loc["HAR", "gamma"],
            "squared/HAR": rv["squared"] / rv.loc["HAR", "squared"],
            "DM": compared["dm_statistic"],
            "MCS": compared["mcs_p_value"],
            "assets won": by_asset.lt(by_asset["HAR"], axis=0).sum(),
            "gamma/HAR, others": (summary.loc[horizon, "gamma"].unstack(0).pipe(lambda t: t / t.loc["HAR"]))
            .drop(columns="rv")
            .mean(axis=1),
            "joint log score": rv["joint_log_score"],
            **{
                f"cover {name}": column
                for name, column in summary.loc[horizon, "coverage"].unstack(0).items()
            },
        }
        show(
            f"{title}, horizon {horizon}; HAR's Gamma loss {rv.loc['HAR', 'gamma']:.5f}",
            pd.DataFrame(columns).loc[rv.index],
        )
    print(result.joint.groupby("model").size().max(), "forecasts;", len(result.failures), "failures")
    print(result.failures.to_string())
    kinds = result.warnings["message"].str.partition(":")[0].rename("kind") if len(result.warnings) else []
    print(pd.crosstab(result.warnings["model"], kinds).to_string())


def jnj(executor):
    series, returns = jnj_2007()
    options = {"returns": returns, "start": 1000, "executor": executor}
    report("JNJ 2007-2013", vb.backtest(series, MODELS, **options, **OPTIONS))


def dow(executor):
    stocks = {name: activity(raw) for name, raw in table("dow_rv_volume_trades_2019_2022").groupby("symbol")}
    series, returns = ({name: pair[i] for name, pair in stocks.items()} for i in (0, 1))
    options = {"returns": returns, "start": 500, "executor": executor}
    report("Dow 2019-2022", vb.backtest(series, MODELS, **options, **OPTIONS))


if __name__ == "__main__":
    with pool() as executor:
        jnj(executor)
        dow(executor)
