"""Known truths, and a simulator in plain NumPy and SciPy that shares no code with the package."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.helpers import referee

# The first equation, φ, R and ν are Cipollini, Engle and Gallo's AB-T estimates. They print no other.
PUBLISHED = {
    "alpha": np.array(
        [[[0.3757, -0.0305, 0.1821], [0.02, 0.4, 0.03], [0.02, 0.0, 0.43]], np.diag([-0.1843, -0.2, -0.2])]
    ),
    "gamma": np.array([np.diag([0.0219, 0.02, 0.02])]),
    "beta": np.array([[[0.7638, -0.0586, -0.1463], [-0.02, 0.65, 0.0], [-0.02, 0.0, 0.67]]]),
    "mean": np.ones(3),
    "phi": np.array([22.62, 15.46, 18.36]),
    "corr": np.array([[1, 0.502, 0.625], [0.502, 1, 0.917], [0.625, 0.917, 1]]),
    "nu": np.array(8.72),
}
ASYMMETRIC = {
    "alpha": np.array([[[0.15, 0.03], [0.04, 0.2]]]),
    "gamma": np.array([np.diag([0.2, 0.15])]),
    "beta": np.array([np.diag([0.62, 0.58])]),
    "mean": np.array([2.0, 3.0]),
    "phi": np.array([6.0, 10.0]),
    "corr": np.array([[1, 0.6], [0.6, 1]]),
    "nu": np.array(6.0),
}
COMPONENTS = {
    "omega": np.zeros(2),
    "loading": np.array([[[0.2, 0.02], [0.01, 0.3]], [[0.4, -0.01], [0, 0.35]], [[0.33, 0], [-0.01, 0.29]]]),
    "decay": np.array([[0, 0], [0.75, 0.7], [0.96, 0.95]]),
    "initial": np.array([0.2, -0.1]),
    "leverage_down": np.array([0.08, 0.04]),
    "leverage_up": np.array([-0.04, 0.02]),
    "leverage_decay": np.array([0.8, 0.6]),
    "phi": np.array([0.35, 0.25]),
    "shape_p": np.array([3.0, 2.0]),
    "shape_q": np.array([1.5, 1.0]),
    "corr": np.array([[1, 0.6], [0.6, 1]]),
    "nu": np.array(8.0),
}
ONE_LAG = {"alpha": ("full",), "gamma": ("diagonal",), "beta": ("diagonal",)}


def with_omega(params, mean_sign=0.5):
    weights = {"alpha": 1, "gamma": mean_sign, "beta": 1}
    impact = sum(weight * np.sum(params[name], axis=0) for name, weight in weights.items() if name in params)
    return params | {"omega": params["mean"] - np.dot(impact, params["mean"])}


def innovations(params, n, rng, marginals="gamma"):
    k = len(params["phi"])
    z = rng.multivariate_normal(np.zeros(k), params.get("corr", np.eye(k)), n)
    if "nu" in params:
        u = stats.t.cdf(z / np.sqrt(rng.chisquare(params["nu"], (n, 1)) / params["nu"]), params["nu"])
    else:
        u = stats.norm.cdf(z)
    eps = np.empty((n, k))
    for i, name in enumerate([marginals] * k if isinstance(marginals, str) else marginals):
        eps[:, i] = referee.marginal(name, params, i).ppf(u[:, i])
        if name.startswith("zero_"):
            eps[:, i] *= rng.random(n) > params["zero_prob"][i]
    return eps


def simulate(params, n, rng, marginals="gamma", burn=200, start=None, drive=None):
    """Dated series and returns. With a `start`, None stands for a path whose mean did not stay positive."""
    omega, total = with_omega(params)["omega"], n + burn
    eps, returns = innovations(params, total, rng, marginals), rng.normal(size=total)
    terms = [params.get(name, ()) for name in ("alpha", "gamma", "beta")]
    pad, level = max(1, *map(len, terms)), params["mean"] if start is None else start
    past = np.array([np.tile(level * share, (pad + total, 1)) for share in (1, 0.5, 1)])
    for t in range(total):
        mu = omega + (drive[t - burn] if drive is not None and t >= burn else 0)
        for matrices, history in zip(terms, past, strict=True):
            for lag, matrix in enumerate(matrices, 1):
                mu = mu + matrix @ history[pad + t - lag]
        past[:, pad + t] = mu * eps[t], mu * eps[t] * (returns[t] < 0), mu
    if past[2].min() <= 0:
        assert start is not None, "these parameters are meant to keep the mean positive"
        return None
    index = pd.bdate_range("2001-01-01", periods=n, name="date") if n < 50_000 else pd.RangeIndex(n)
    names = [f"x{i + 1}" for i in range(len(omega))]
    return pd.DataFrame(past[0, -n:], index, names), pd.Series(returns[burn:], index, name="return")


def simulate_components(params, n, rng, marginals="gb2", effects=None):
    """Dated series, whose logs are measured from 0, and returns."""
    k = len(params["phi"])
    x, returns = innovations(params, n, rng, marginals), rng.normal(size=n)
    u = (
        (returns / np.sqrt(pd.Series(returns**2).ewm(halflife=20, min_periods=5).mean().shift()))
        .clip(-6, 6)
        .to_numpy()
    )
    u = u if "leverage_down" in params else None
    state = referee.Components(params, [marginals] * k, np.zeros(k), u)
    for t in range(n):
        effect = 0 if effects is None else effects[t]
        x[t] *= state.mean(effect)
        state.update(x[t], None if u is None else u[t], effect)
    index = pd.bdate_range("2001-01-01", periods=n, name="date")
    return pd.DataFrame(x, index, [f"x{i + 1}" for i in range(k)]), pd.Series(returns, index, name="return")


def simulate_panel(count, n, rng, common=0.8):
    """Assets of one log-normal series with two components, and each one's φ.

    Innovations load `common` on one factor.
    """
    phi = 0.3 * np.exp(0.25 * rng.normal(size=count))
    shocks = common * rng.normal(size=(n, 1)) + np.sqrt(1 - common**2) * rng.normal(size=(n, count))
    logs = np.empty((n, count))
    last = np.zeros(count)
    average = np.zeros(count)
    for t in range(n):
        last = logs[t] = 0.3 * last + 0.64 * average + phi * shocks[t]
        average = 0.88 * average + 0.12 * last
    index = pd.bdate_range("2001-01-01", periods=n, name="date")
    return {f"asset {i}": pd.DataFrame({"volatility": np.exp(logs[:, i])}, index) for i in range(count)}, phi


def leader_and_follower(n, rng, weight=0.4):
    """Yesterday's log of the leader enters the follower's with this weight, and its own with 0.2."""
    logs = np.zeros((n, 2))
    shocks = rng.normal(size=(n, 2)) * [0.07, 0.3]
    for t in range(1, n):
        leader, follower = logs[t - 1]
        logs[t] = shocks[t] + [0.97 * leader, weight * leader + 0.2 * follower]
    return pd.DataFrame(20 * np.exp(logs), pd.bdate_range("2010-01-01", periods=n), ["leader", "follower"])


def simulate_market_model(count, n, rng):
    """Assets of two log-normal series that follow a market, the market, and each asset's true parameters.

    The first series does not feed the second. Every innovation has a correlation of 0.6 with the market's.
    """
    decays = np.array([0, 0.77, 0.95])[:, None]
    of_market = np.array([0.3, 0.4, 0.25])
    gaps = 0.03 * rng.normal(size=(3, 2 * count))
    own = np.array([0.2, 0.35, 0.3])[:, None] + gaps - gaps.mean(axis=0)
    on_market = np.array([0.12, 0.02, -0.05])[:, None] + 0.01 * rng.normal(size=(3, 2 * count))
    phi = 0.3 * np.exp(0.15 * rng.normal(size=2 * count))
    common = rng.normal(size=(n, 1))
    shocks = np.hstack([phi * (0.6 * common + 0.8 * rng.normal(size=(n, 2 * count))), 0.2 * common])
    logs = np.empty(shocks.shape)
    averages = np.zeros((3, 2 * count + 1))
    for t in range(n):
        means = np.sum(own * averages[:, :-1] + on_market * averages[:, -1:], axis=0)
        logs[t] = np.append(means, of_market @ averages[:, -1]) + shocks[t]
        averages = decays * averages + (1 - decays) * logs[t]
    table = pd.DataFrame(np.exp(logs), pd.bdate_range("2001-01-01", periods=n, name="date"))
    assets = {i: table[[2 * i, 2 * i + 1]].set_axis(["x1", "x2"], axis=1) for i in range(count)}
    truths = {i: {} for i in range(count)}
    for column in range(2 * count):
        truth, name = truths[column // 2], f"x{column % 2 + 1}"
        truth[f"phi[{name}]"] = phi[column]
        for j in range(3):
            truth[f"loading[{j + 1}, {name}, {name}]"] = own[j, column]
            truth[f"loading[{j + 1}, {name}, market index]"] = on_market[j, column]
            truth[f"loading[{j + 1}, market index, market index]"] = of_market[j]
            truth[f"decay[{j + 1}, {name}]"] = decays[j, 0]
    return assets, table[2 * count].rename("index"), {i: pd.Series(truth) for i, truth in truths.items()}
