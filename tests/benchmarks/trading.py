"""Intraday volume and VWAP schedules out of sample, against a rolling mean and the seasonal HAR."""

import vmem_bayes as vb
from tests.benchmarks.common import pool, show, table
from vmem_bayes.errors import collected_warnings

DAYS_TO_FIT = 100


def study(length, executor):
    bars = vb.regular_bars(table("markets/bars_5min", "csv.gz"), length, calendar="XNYS")
    assets = dict(list(bars.groupby("symbol")))
    models = {
        "fixed curve": vb.Candidate("C-T", "map", seasonal="time_of_day", calendar="XNYS"),
        "trading day": vb.Candidate("C-T", "map", seasonal="trading_day", calendar="XNYS"),
    }
    with collected_warnings():
        run = vb.backtest_volume(
            {symbol: rows["volume"] for symbol, rows in assets.items()},
            models,
            start=bars.index.normalize().unique()[DAYS_TO_FIT],
            prices={symbol: rows[["high", "low", "close"]].mean(axis=1) for symbol, rows in assets.items()},
            executor=executor,
            random_seed=0,
            progressbar=False,
        )
    show(f"{run.heading()[0]}, at {length}", run.summary())
    means = run.by_asset()
    ratios = means.xs("trading day", level="model") / means.xs("rolling mean", level="model")
    show(
        "The trading-day model, by asset",
        ratios.assign(covered=means["covered"].xs("trading day", level="model")),
    )
    print(f"Failures: {len(run.failures)}. Warnings: {len(run.warnings)}.")


if __name__ == "__main__":
    with pool() as workers:
        for length in ("15min", "5min"):
            study(length, workers)
