"""What earnings dates are worth out of sample, for forecasts and for risk."""

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import market, pool, show, table
from tests.benchmarks.forecasts import OPTIONS, first_origin
from vmem_bayes.errors import collected_warnings


def earnings_days(events, series):
    """By asset and date, the busier of each report's day and the next. It is known only afterwards."""
    days = []
    for symbol, dates in events[events["event"] == "earnings"].groupby("symbol"):
        if symbol in series:
            volume = series[symbol]["volume"]
            places = volume.index.searchsorted(dates.index[dates.index >= volume.index[0]])
            days += [(symbol, volume.iloc[at : at + 2].idxmax()) for at in places[places < len(volume)]]
    return days


def on_days(scores, days):
    return scores[pd.MultiIndex.from_frame(scores[["asset", "target"]]).isin(days)]


def main(executor):
    series, returns = market("us_stocks")
    events = table("markets/events", "csv.gz")
    days = earnings_days(events, series)
    shared = {"calendar": "XNYS", "market": True, "pool": True}
    models = {
        "panel": vb.Candidate("C-T", "map", **shared),
        "with events": vb.Candidate("C-T", "map", events=events, **shared),
    }
    longest = max(series.values(), key=len)
    start = max(longest.index[first_origin(longest)], *(rows.index[250] for rows in series.values()))
    design = {"returns": returns, "start": start, "executor": executor} | OPTIONS
    with collected_warnings():
        run = vb.backtest(series, models, baselines=["HAR"], **design)
    losses = run.scores.groupby(["series", "horizon", "asset", "model"])["gamma"].mean().unstack()
    show("Loss over HAR's", losses.div(losses["HAR"], axis=0).groupby(["series", "horizon"]).median().T)
    first = on_days(run.scores.query("horizon == 1"), days)
    inside = (first["pit"] - 0.5).abs() <= 0.45
    show("90% intervals on earnings days", inside.groupby([first["model"], first["series"]]).mean().unstack())
    print(f"Failures: {len(run.failures)}. Warnings: {len(run.warnings)}.")

    with collected_warnings():
        risk = vb.backtest_risk(series, models, baselines=["GJR-GARCH"], **design | {"horizons": 1})
    limits = risk.scores.query("level == 0.99")
    breaches = {"earnings days": on_days(limits, days), "all days": limits}
    show(
        "1% limit",
        pd.DataFrame({name: rows.groupby("model")["breach"].mean() for name, rows in breaches.items()}),
        4,
    )
    print(f"Earnings days: {len(on_days(limits, days)) // limits['model'].nunique():,}")


if __name__ == "__main__":
    with pool() as workers:
        main(workers)
