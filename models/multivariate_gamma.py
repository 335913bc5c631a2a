"""The multivariate Gamma of Cheriyan and Ramabhadran, which Cipollini, Engle and Gallo set aside for copulas.

    ε_i = (Y₀ + Y_i) / φ_i,    Y₀ ~ Gamma(φ₀),    Y_i ~ Gamma(φ_i − φ₀),    all independent.

Each ε_i is Gamma with mean 1 and shape φ_i, and the correlations are φ₀ / √(φ_i φ_j). The density is an
integral over Y₀. This is also the pattern for any law of your own: take μ from the package, and add a
density.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

import vmem_bayes as vb

# The tanh-sinh rule on (0, 1), which copes with an integrand that is infinite at the ends.
STEP = 0.06
GRID = np.arange(-70, 71) * STEP
LOG_NODES = special.log_expit(np.pi * np.sinh(GRID))
LOG_WEIGHTS = LOG_NODES + LOG_NODES[::-1] + np.log(STEP * np.pi * np.cosh(GRID))


def log_gamma_density(y, shape):
    return (shape - 1) * pt.log(y) - y - pt.gammaln(shape)


def log_density(eps, phi_0, phi):
    """Of each row of innovations."""
    sums = eps * phi
    reach = sums.min(axis=1, keepdims=True)  # Y₀ is below the smallest sum.
    common = reach * np.exp(LOG_NODES)
    above = pt.where(sums - reach > 1e-12, sums - reach, 0)  # Exactly 0 for the smallest, despite rounding.
    own = above[:, None, :] + (reach * np.exp(LOG_NODES[::-1]))[:, :, None]
    terms = log_gamma_density(common, phi_0) + log_gamma_density(own, phi - phi_0).sum(axis=2)
    return pt.logsumexp(terms + LOG_WEIGHTS, axis=1) + pt.log(reach[:, 0]) + pt.log(phi).sum()


def build(series: pd.DataFrame, returns: pd.Series) -> pm.Model:
    """The paper's A model for series with means near 1, under flat priors."""
    k = series.shape[1]
    with pm.Model() as model:
        alpha1 = pm.Flat("alpha1", shape=(k, k), initval=0.3 * np.eye(k))
        alpha2 = pm.Flat("alpha2", shape=k, initval=np.full(k, -0.1))
        mu = vb.CopulaVMEM.conditional_mean(
            series,
            returns=returns,
            mean=series.mean(),
            alpha=pt.stack([alpha1, np.eye(k) * alpha2]),
            gamma=pm.Flat("gamma", shape=k),
            beta=pm.Flat("beta", shape=k, initval=np.full(k, 0.7)),
        )
        phi_0 = pm.HalfFlat("phi_0", initval=5.0)
        phi = pm.Deterministic("phi", phi_0 + pm.HalfFlat("own_shape", shape=k, initval=np.full(k, 5.0)))
        loglik = log_density(series.to_numpy() / mu, phi_0, phi).sum() - pt.log(mu).sum()
        pm.Potential("x", pt.switch(mu.min() > 0, pm.Deterministic("loglik", loglik), -np.inf))
    return model


def against_copulas(series: pd.DataFrame, returns: pd.Series) -> pd.DataFrame:
    """Maximum log-likelihoods, and the correlation of the first two innovations."""
    options = {"jitter": False, "return_inferencedata": True, "progressbar": False}
    found = pm.find_MAP(model=build(series, returns), method="SLSQP", options={"maxiter": 500}, **options)
    mode = found["posterior"].to_dataset().squeeze(("chain", "draw"))
    rows = {
        "multivariate Gamma": (float(mode["loglik"]), float(mode["phi_0"] / mode["phi"][:2].prod() ** 0.5))
    }
    for copula in ("independent", "normal", "t", "slash"):
        spec = vb.Spec(("full", "diagonal"), ("diagonal",), ("diagonal",), copula)
        fit = vb.VMEM(series, spec, returns=returns).fit()
        rows[copula] = fit.loglik, float(fit.params["corr"][0, 1])
    return pd.DataFrame(rows, ["log-likelihood", "correlation"]).T


if __name__ == "__main__":
    ibm = vb.datasets.load("ibm")
    series = ibm[["volatility", "volume"]]
    trend = vb.VMEM(series, "D-I", trend="spline").fit().trend
    print(against_copulas(series / trend, ibm["return"]).round(2))
