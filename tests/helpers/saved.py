"""Results with every option off its default, as they are saved in tests/fixtures.

When the format changes, `python -m tests.helpers.saved` writes a folder for the new one. Older folders never
change.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.errors import collected_warnings
from vmem_bayes.results.archive import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ['a/b "$x$" <i>', "=成交量_1"]
DATES = pd.bdate_range("2002-01-07 16:00", periods=3, tz="America/New_York", normalize=False)
EXOG = pd.DataFrame({"vix/10": [0.1, 0.9, 0.5]})


def components():
    series, returns = simulation.simulate_components(simulation.COMPONENTS, 200, np.random.default_rng(0))
    series.iloc[50::40, 0] = np.nan
    spec = vb.ComponentSpec(2, [[1, 1], [0, 1]], "normal", ["gb2", "burr"])
    return vb.VMEM(
        series,
        spec,
        returns=returns,
        calendar="24/5",
        priors={"persistence": pm.Normal.dist(0.9, 0.05)},
        hold={"initial[x1]": 0.1},
    ).fit("map")


def results():
    params, rng = simulation.ASYMMETRIC | {"zero_prob": [0.1, 0.1]}, np.random.default_rng(0)
    series, returns = simulation.simulate(params, 205, rng, ["zero_gamma", "gamma"])
    index = (series.index + pd.Timedelta("16h")).tz_localize("America/New_York")
    series = series.set_axis(index).set_axis(NAMES, axis=1)
    beside = {
        "signs": np.sign(returns).set_axis(index),
        "exog": pd.DataFrame({"vix/10": rng.random(205)}, index),
    }
    model = vb.VMEM(
        series[:200],
        vb.Spec(([[1, 0], [1, 1]], "none"), ("diagonal",), ("diagonal",), "t", ["zero_gamma", "weibull"]),
        trend=vb.MovingAverage(101, centered=False),
        seasonal="weekday",
        negative_share="sample",
        priors={"nu": pm.Uniform.dist(3, 30), "corr": pm.LKJCorr.dist(n=2, eta=4), "stability": 2},
        **beside,
    )
    fit = model.fit("map", targeting=False, cov="hessian")
    with collected_warnings():  # The chains are short to keep the file small.
        posterior = model.sample(10, chains=2, targeting=True, random_seed=0, progressbar=False)
    return {
        "fit": fit.append(series[200:], **beside),
        "fixed": model.fix(fit.params),
        "gmm": vb.VMEM(series.to_numpy(), vb.Spec(("full",), ()), trend="spline").fit("gmm"),
        "posterior": posterior,
        "components": components(),
    }


def panel():
    tables, _ = simulation.simulate_panel(2, 80, np.random.default_rng(0))
    spec = vb.ComponentSpec(2, copula="normal", marginals="lognormal")
    return vb.Panel(tables, spec, calendar="24/5").fit(progressbar=False)


def panel_facts(result):
    """Its learnt priors, and the forecast after one more day, which takes the market's state."""
    day = {name: own.data[["volatility"]][-1:].shift(1, "B") for name, own in result.items()}
    forecast = result.append(day).forecast(2, draws=10)["mean"]
    return [*result.priors["centre"], *forecast]


def forecast(result):
    future = {"dates": DATES, "exog": EXOG} if "delta" in result.params else {}
    return result.forecast(3, draws=20, random_seed=0, **future)


def facts(result):
    """What must never change about a saved result."""
    return {
        "kind": type(result).__name__,
        "rows": [str(result.data.index[0]), str(result.data.index[-1])],
        "priors": {key: repr(prior) for key, prior in result.model.priors.items()},
        "summary": result.summary().iloc[:, :2].to_dict("split"),
        "forecast": forecast(result).mean.to_numpy().tolist(),
    }


if __name__ == "__main__":
    folder, made = FIXTURES / f"format{FORMAT}", results()
    folder.mkdir(parents=True)
    for name, result in made.items():
        result.save(folder / f"{name}.nc")
    (folder / "facts.json").write_text(json.dumps({name: facts(result) for name, result in made.items()}))
    (folder / "panel").mkdir()
    panel().save(folder / "panel" / "panel.nc")
    (folder / "panel" / "facts.json").write_text(json.dumps(panel_facts(panel())))
