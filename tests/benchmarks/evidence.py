"""The paper's models out of sample, on 29 Dow stocks. The split was fixed before any result was seen."""

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import panel, pool, show

MODELS = {
    "D-I": "D-I",
    "A-T": "A-T",
    "AB-T": "AB-T",
    "AB-T posterior": vb.Candidate("AB-T", "nuts", options={"draws": 500}),
    "A-T with trend": vb.Candidate("A-T", trend="spline"),
}
BASELINES = ["HAR", "log-HAR", "log-VHAR"]
OPTIONS = {"start": 500, "refit_every": 55, "draws": 500, "random_seed": 0, "progressbar": False}


def report(run, horizon):
    summary = run.summary().loc[horizon, "volatility"]
    columns = {"gamma / HAR": summary["gamma"] / summary.loc["HAR", "gamma"]}
    for baseline in BASELINES:
        compared = run.compare(
            "gamma", baseline=baseline, series="volatility", horizon=horizon, random_seed=0
        )
        columns[f"p against {baseline}"] = compared["dm_p_value"]
    by_asset = (
        run.joint.query("horizon == @horizon").groupby(["asset", "model"])["joint_log_score"].mean().unstack()
    )
    columns["joint log score - HAR"] = summary["joint_log_score"] - summary.loc["HAR", "joint_log_score"]
    columns["assets above log-VHAR"] = by_asset.gt(by_asset["log-VHAR"], axis=0).sum()
    show(
        f"Horizon {horizon}",
        pd.DataFrame(columns).join(summary[["coverage", "fallbacks"]]).loc[summary.index],
    )


if __name__ == "__main__":
    series, returns = panel("dow_short")
    with pool() as executor:
        run = vb.backtest(
            series,
            MODELS,
            returns=returns,
            horizons=(1, 5),
            baselines=BASELINES,
            executor=executor,
            **OPTIONS,
        )
    report(run, 1)
    report(run, 5)
    print(run.failures.to_string())
    kinds = run.warnings["message"].str.partition(":")[0].rename("kind")
    print(pd.crosstab(run.warnings["model"], kinds).to_string())

    # On one series, log-VHAR is log-HAR with leverage and weekdays.
    volatility = {name: table["volatility"] for name, table in series.items()}
    alone = (
        vb.backtest(volatility, [], returns=returns, baselines=["HAR", "log-VHAR"], **OPTIONS)
        .by_origin()
        .mean()
    )
    print(f"log-HAR with leverage and weekdays, over HAR: {alone['log-VHAR'] / alone['HAR']:.3f}")
