"""The component model out of sample, on every asset of every panel.

Windows expand from row max(500, 40%), with an estimation every 500 rows. `study` as an argument keeps to the
study assets, which are the only ones that the default priors were tried on.
"""

import sys
from pathlib import Path

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import PANELS, panel, pool, show
from vmem_bayes.errors import collected_warnings

HORIZONS = (1, 5, 22)
OPTIONS = {"refit_every": 500, "horizons": HORIZONS, "draws": 20, "random_seed": 0, "progressbar": False}
"""Means, and one-step densities, are exact whatever the number of paths."""
PICTURE = Path(__file__).parents[2] / "docs" / "pictures" / "evidence.png"


def study_assets(symbols):
    return sorted(symbols)[:: max(1, len(symbols) // 8)][:8]


def first_origin(table):
    return max(500, int(0.4 * len(table)))


def by_model(run):
    """One asset's Gamma losses over HAR's, one-step joint log score less HAR's, and coverage."""
    scores = run.scores[run.scores["series"].isin(["volatility", "volume"])]
    losses = scores.groupby(["model", "series", "horizon"])["gamma"].mean().unstack(["series", "horizon"])
    table = losses / losses.loc["HAR"]
    table.columns = [f"{series} {horizon}" for series, horizon in table.columns]
    joint = run.joint.query("horizon == 1").groupby("model")["joint_log_score"].mean()
    inside = (run.scores.query("horizon == 1").set_index("model")["pit"] - 0.5).abs() <= 0.45
    return table.assign(
        log_score=joint - joint["HAR"],
        coverage=inside.groupby("model").mean(),
        fallbacks=run.joint.groupby("model")["fallback"].sum(),
    )


def one_asset(job):
    series, returns, calendar = job
    models = {"A-T": "A-T", "C-T": vb.Candidate("C-T", "map", calendar=calendar)}
    with collected_warnings():
        run = vb.backtest(
            series,
            models,
            returns=returns,
            start=first_origin(series),
            baselines=["HAR", "log-HAR", "log-VHAR"],
            **OPTIONS,
        )
    return by_model(run)


def without_trades():
    """The short Dow sample's log-VHAR at 22 days, with volatility and volume alone."""
    series, returns = panel("dow_short")
    found = {}
    for symbol, table in series.items():
        run = vb.backtest(
            table[["volatility", "volume"]],
            [],
            returns=returns[symbol],
            start=first_origin(table),
            baselines=["HAR", "log-VHAR"],
            **OPTIONS,
        )
        found[symbol] = by_model(run).loc["log-VHAR"]
    return pd.DataFrame(found).median(axis=1)


def results(only_study_assets):
    jobs = {}
    for name, calendar in PANELS.items():
        series, returns = panel(name)
        chosen = study_assets(series)
        for symbol in chosen if only_study_assets else series:
            jobs[name, symbol in chosen, symbol] = series[symbol], returns and returns[symbol], calendar
    with pool() as executor:
        found = dict(zip(jobs, executor.map(one_asset, jobs.values()), strict=True))
    return pd.concat(found, names=["panel", "study", "asset"]).drop("HAR", level="model")


def picture(found):
    """Each asset's gain over log-VHAR."""
    from vmem_bayes.plots.canvas import BLUE, GREY, grid

    ours, theirs = (found.xs(model, level="model") for model in ("C-T", "log-VHAR"))
    gains = {
        "Joint log score, one day ahead:\ngain over log-VHAR": ours["log_score"] - theirs["log_score"],
        "Volatility, one day ahead:\nGamma loss saved, % of log-VHAR's": 100
        * (1 - ours["volatility 1"] / theirs["volatility 1"]),
    }
    figure, axes = grid(1, 2, 4.2, 2.8, sharey=True)
    for ax, (label, gain) in zip(axes[0], gains.items(), strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.plot(gain, gain.index.get_level_values("panel"), "o", color=BLUE, alpha=0.4)
        ax.set(xlabel=label, ymargin=0.12)
    axes[0, 0].invert_yaxis()
    figure.suptitle("The component model against log-VHAR, a dot for each asset (right is better)")
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    only_study_assets = sys.argv[1:] == ["study"]
    found = results(only_study_assets)
    show(
        "Medians over the study assets",
        found.xs(True, level="study").groupby(["panel", "model"], sort=False).median(),
    )
    if not only_study_assets:
        show("Medians over each panel", found.groupby(["panel", "model"], sort=False).median())
        show("Medians over all assets", found.groupby("model").median())
        show("log-VHAR on the short Dow sample without its trades", without_trades())
        picture(found)
    scores = found["log_score"].unstack("model")
    show("Assets whose log score is below log-VHAR's", scores[scores["C-T"] <= scores["log-VHAR"]])
    print(len(scores), "assets. Fallbacks:", found["fallbacks"].groupby("model").sum().to_dict())
