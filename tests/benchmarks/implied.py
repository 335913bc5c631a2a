"""What an asset's implied volatility is worth as a second series, in the design of the forecast study."""

import pandas as pd

import vmem_bayes as vb
from tests.benchmarks.common import show, table
from tests.benchmarks.forecasts import OPTIONS, first_origin
from vmem_bayes.errors import collected_warnings


def losses(rows, columns):
    model = {"C-T": vb.Candidate("C-T", "map", calendar="XNYS")}
    start = first_origin(rows)
    run = vb.backtest(rows[columns], model, returns=rows["return"], start=start, baselines=[], **OPTIONS)
    return run.scores.query("series == 'volatility'").groupby("horizon")["gamma"].mean()


if __name__ == "__main__":
    ratios = {}
    for symbol, prices in table("markets/implied", "csv.gz").groupby("symbol"):
        with collected_warnings():
            rows = vb.from_ohlcv(prices, splits={}, odd_rows="drop").join(prices["implied"]).dropna()
            ratios[symbol] = losses(rows, ["volatility", "implied"]) / losses(rows, ["volatility"])
    found = pd.DataFrame(ratios).T
    show("Volatility's Gamma loss with the implied volatility, over that without", found)
    show("Median", found.median())
