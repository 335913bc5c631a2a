"""The return equation behind `risk`, written out: a second step on the model's expected volatility."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import vmem_bayes as vb


def skewed_t_logp(value, mean, sigma, nu, skew):
    """Hansen's (1994) density, with this mean and standard deviation."""
    c = pt.exp(pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2)) / pt.sqrt(np.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = pt.sqrt(1 + 3 * skew**2 - a**2)
    y = b * (value - mean) / sigma + a
    stretch = pt.switch(y < 0, 1 - skew, 1 + skew)
    return pt.log(b * c / sigma) - (nu + 1) / 2 * pt.log1p((y / stretch) ** 2 / (nu - 2))


def earlier_average(values: pd.Series, half_life: float, start: float) -> np.ndarray:
    averages = pd.Series([start, *values]).ewm(halflife=half_life, adjust=False, ignore_na=True).mean()
    return averages.to_numpy()[:-1]


def build(returns: pd.Series, expected_volatility: pd.Series) -> pm.Model:
    """`expected_volatility` is a column of a result's `conditional_mean`, or the root of a variance's."""
    relative = np.log(expected_volatility) - np.log(expected_volatility).mean()
    moves = returns / np.exp(relative)
    moves = (moves / moves.std(ddof=0)).clip(-4, 4)
    recent_size = earlier_average(moves.abs() / moves.abs().mean(), 60, 1.0)
    recent_move = earlier_average(moves - moves.mean(), 15, 0.0)
    known = returns.notna().to_numpy()
    spread = returns.std(ddof=0)
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 0.02 * spread)
        scale = pm.LogNormal("scale", np.log(spread), 1)
        elasticity = pm.Normal("elasticity", 1, 0.15)
        feedback = pm.Normal("feedback", 0.4, 0.2)
        leverage = pm.Normal("leverage", -0.15, 0.1)
        nu = pm.Truncated("nu", pm.LogNormal.dist(np.log(6), 0.5), lower=2)
        skew = pm.TruncatedNormal("skew", -0.03, 0.06, lower=-1, upper=1)
        terms = elasticity * relative.to_numpy() + feedback * np.log(recent_size) + leverage * recent_move
        sigma = scale * pt.exp(terms[known])
        pm.CustomDist("return", mean, sigma, nu, skew, logp=skewed_t_logp, observed=returns[known])
    return model


if __name__ == "__main__":
    ibm = vb.datasets.load("ibm")
    fit = vb.VMEM(ibm[["volatility", "volume"]], "C-T", returns=ibm["return"]).fit("map")
    trace = pm.sample(model=build(ibm["return"], fit.conditional_mean["volatility"]), random_seed=1)
    print(az.summary(trace, round_to=4))
    print(fit.risk(1).equation)
