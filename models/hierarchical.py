"""Several assets whose coefficients come from one distribution, so that short samples borrow strength."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import vmem_bayes as vb


def pooled(name: str, centre: float, spread: float):
    """One value for each asset and series, around a common one for each series."""
    common = pm.Normal(f"{name}_common", centre, 1, dims="series")
    between = pm.HalfNormal(f"{name}_spread", spread)
    return common + between * pm.Normal(f"{name}_offset", dims=("asset", "series"))


def build(assets: dict[str, pd.DataFrame]) -> pm.Model:
    """Each table holds `volatility`, `volume` and `return`, on any dates."""
    names = ["volatility", "volume"]
    with pm.Model(coords={"asset": list(assets), "series": names, "other_series": names}) as model:
        # Persistence is α + γ/2 + β. Dividing it into shares keeps every asset stationary.
        persistence = pm.math.sigmoid(pooled("persistence", 2.5, 0.3))
        news, bad_news = (pm.math.sigmoid(pooled(name, -1, 0.3)) for name in ("news", "bad_news"))
        alpha = pm.Deterministic("alpha", persistence * news * (1 - bad_news), dims=("asset", "series"))
        gamma = pm.Deterministic("gamma", 2 * persistence * news * bad_news, dims=("asset", "series"))
        beta = pm.Deterministic("beta", persistence * (1 - news), dims=("asset", "series"))
        phi = pm.LogNormal("phi", np.log(8), 1, dims=("asset", "series"))
        rho = pm.Uniform("rho", -1, 1, dims="asset")
        corr = rho[:, None, None] + (1 - rho[:, None, None]) * np.eye(2)
        corr = pm.Deterministic("corr", corr, dims=("asset", "series", "other_series"))
        for i, (asset, table) in enumerate(assets.items()):
            vb.CopulaVMEM(
                asset,
                mean=table[names].mean(),
                alpha=alpha[i],
                gamma=gamma[i],
                beta=beta[i],
                phi=phi[i],
                corr=corr[i],
                returns=table["return"],
                observed=table[names],
            )
    return model


def posterior(asset: str, table: pd.DataFrame, trace) -> vb.Posterior:
    """One asset's draws, as a result that forecasts."""
    series = table[["volatility", "volume"]]
    spec = vb.Spec(("diagonal",), ("diagonal",), ("diagonal",), "normal")
    model = vb.VMEM(series, spec, returns=table["return"])
    return model.from_idata(trace.sel(asset=asset), constants={"mean": series.mean()})


if __name__ == "__main__":
    last_year = {name: vb.datasets.load(name).tail(250) for name in vb.datasets.NAMES}
    trace = pm.sample(model=build(last_year), target_accept=0.95, random_seed=1)
    print(az.summary(trace, var_names=["alpha", "gamma", "beta"]))
    print(posterior("ibm", last_year["ibm"], trace).forecast(5, random_seed=1))
