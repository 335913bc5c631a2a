"""A prior that `priors=` cannot state: on half-lives, and on the share of persistence that is news."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import vmem_bayes as vb


def build(series: pd.DataFrame) -> pm.Model:
    """A MEM(1,1) for each of two series, joined by a Normal copula."""
    with pm.Model(coords={"date": series.index, "series": series.columns}) as model:
        half_life = pm.LogNormal("half_life", np.log(20), 1, dims="series")
        news = pm.Beta("news", 2, 5, dims="series")
        persistence = 0.5 ** (1 / half_life)
        rho = pm.Uniform("rho", -1, 1)
        vb.CopulaVMEM(
            "x",
            mean=pm.LogNormal("mean", np.log(series.mean()), 0.5, dims="series"),
            alpha=pm.Deterministic("alpha", news * persistence, dims="series"),
            beta=pm.Deterministic("beta", (1 - news) * persistence, dims="series"),
            phi=pm.LogNormal("phi", np.log(5), 1.5, dims="series"),
            corr=pm.Deterministic("corr", rho + (1 - rho) * np.eye(2)),
            observed=series,
            dims=("date", "series"),
        )
    return model


def posterior(series: pd.DataFrame, trace) -> vb.Posterior:
    """The same model in the package's terms takes the draws by their names."""
    spec = vb.Spec(alpha=("diagonal",), gamma=(), beta=("diagonal",), copula="normal")
    return vb.VMEM(series, spec).from_idata(trace)


if __name__ == "__main__":
    series = vb.datasets.load("ibm")[["volatility", "volume"]]
    trace = pm.sample(model=build(series), random_seed=1)
    print(az.summary(trace, var_names=["half_life", "news"]))
    print(posterior(series, trace).forecast(5, random_seed=1))
