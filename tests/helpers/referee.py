"""The model written plainly with SciPy. It shares no code with the package."""

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise


class Mixture:
    def __init__(self, phi, weight, shape, mean):
        narrow = 1 / (1 - weight + weight * mean)
        self.weights = (1 - weight, weight)
        self.parts = [stats.gamma(a, scale=m / a) for a, m in [(phi, narrow), (shape * phi, mean * narrow)]]

    def _mix(self, method, x):
        return sum(w * getattr(part, method)(x) for w, part in zip(self.weights, self.parts, strict=True))

    def pdf(self, x):
        return self._mix("pdf", x)

    def logpdf(self, x):
        return np.log(self.pdf(x))

    def cdf(self, x):
        return self._mix("cdf", x)

    def sf(self, x):
        return self._mix("sf", x)

    def ppf(self, u):
        low, high = np.sort([part.ppf(u) for part in self.parts], axis=0)
        for _ in range(60):
            middle = (low + high) / 2
            low, high = np.where(self.cdf(middle) < u, (middle, high), (low, middle))
        return low


class Scaled:
    """The distribution of scale · V^(1/power)."""

    def __init__(self, law, scale, power=1):
        self.law, self.scale, self.power = law, scale, power

    def logpdf(self, x):
        v = (x / self.scale) ** self.power
        return self.law.logpdf(v) + np.log(self.power * v / x)

    def pdf(self, x):
        return np.exp(self.logpdf(x))

    def cdf(self, x):
        return self.law.cdf((x / self.scale) ** self.power)

    def sf(self, x):
        return self.law.sf((x / self.scale) ** self.power)

    def ppf(self, u):
        return self.scale * self.law.ppf(u) ** (1 / self.power)


def marginal(name, params, i):
    """The distribution of series i's innovation, given that it is positive."""
    law = unit_mean(name.removeprefix("zero_"), params, i)
    return Scaled(law, 1 / (1 - params["zero_prob"][i])) if name.startswith("zero_") else law


def power_family(phi, p, q):
    """GB2, and as q grows without end the generalized Gamma, whose log has the standard deviation φ."""
    if q == np.inf:
        law = stats.gengamma(p, np.sqrt(special.polygamma(1, p)) / phi)
        return Scaled(law, 1 / law.mean())
    a = np.sqrt(special.polygamma(1, p) + special.polygamma(1, q)) / phi
    return Scaled(
        stats.betaprime(p, q), np.exp(special.betaln(p, q) - special.betaln(p + 1 / a, q - 1 / a)), a
    )


def unit_mean(name, params, i):
    phi = params["phi"][i]
    if name in ("gb2", "burr", "generalized_gamma"):
        p = 1 if name == "burr" else params["shape_p"][i]
        return power_family(phi, p, np.inf if name == "generalized_gamma" else params["shape_q"][i])
    if name == "gamma":
        return stats.gamma(phi, scale=1 / phi)
    if name == "weibull":
        return stats.weibull_min(phi, scale=1 / special.gamma(1 + 1 / phi))
    if name == "lognormal":
        return stats.lognorm(phi, scale=np.exp(-(phi**2) / 2))
    if name == "inverse_gamma":
        return stats.invgamma(phi, scale=phi - 1)
    return Mixture(phi, *(params[key][i] for key in ("mix_weight", "mix_shape", "mix_mean")))


def conditional_mean(x, params, signs=None, mean_sign=0.5, exog=None):
    start = x.mean(axis=0)
    mu = np.empty_like(x)
    for t in range(len(x)):
        value = np.array(params["omega"], dtype=float)
        for lag, alpha in enumerate(params.get("alpha", ()), 1):
            value += alpha @ (x[t - lag] if t >= lag else start)
        for lag, gamma in enumerate(params.get("gamma", ()), 1):
            value += gamma @ (x[t - lag] * signs[t - lag] if t >= lag else mean_sign * start)
        for lag, beta in enumerate(params.get("beta", ()), 1):
            value += beta @ (mu[t - lag] if t >= lag else start)
        if exog is not None:
            value += params["delta"] @ exog[t]
        mu[t] = value
    return mu


def mean_log(law):
    """E ln ε, by the trapezoid rule in the normal score, which is exact to rounding here."""
    z = np.linspace(-7.5, 7.5, 151)
    return stats.norm.pdf(z) @ np.log(law.ppf(stats.norm.cdf(z))) * (z[1] - z[0])


def standardised_returns(returns):
    u, squares = np.full(len(returns), np.nan), []
    for t, value in enumerate(returns):
        if len(squares) >= 5:
            weights = 0.5 ** (np.arange(len(squares))[::-1] / 20)
            u[t] = np.clip(value / np.sqrt(np.average(squares, weights=weights)), -6, 6)
        if not np.isnan(value):
            squares.append(value**2)
    return u


class Components:
    """The component mean, a row at a time.

    `u` are all the standardised returns that their means are taken from.
    """

    def __init__(self, params, marginals, centre, u=None):
        self.params, self.centre = params, centre
        self.averages = np.tile(params["initial"], (len(params["loading"]), 1)).astype(float)
        self.leverage = np.zeros(len(centre))
        self.mean_log = np.array([mean_log(marginal(name, params, i)) for i, name in enumerate(marginals)])
        if u is not None:
            self.means = np.nanmean(np.maximum(-u, 0)), np.nanmean(np.maximum(u, 0))

    def mean(self, effect=0):
        moving = sum(loading @ m for loading, m in zip(self.params["loading"], self.averages, strict=True))
        return np.exp(self.centre + self.params["omega"] + effect + moving + self.leverage - self.mean_log)

    def update(self, x, u=None, effect=0):
        p = self.params
        for i in np.flatnonzero(x > 0):
            adjusted = np.log(x[i]) - (self.centre + effect)[i]
            self.averages[:, i] = p["decay"][:, i] * self.averages[:, i] + (1 - p["decay"][:, i]) * adjusted
        if u is not None:
            down, up = (0, 0) if np.isnan(u) else (max(-u, 0) - self.means[0], max(u, 0) - self.means[1])
            self.leverage = (
                p["leverage_decay"] * self.leverage + p["leverage_down"] * down + p["leverage_up"] * up
            )


def component_mean(x, params, marginals, u=None, effects=None):
    state = Components(params, marginals, np.nanmean(np.log(np.where(x > 0, x, np.nan)), axis=0), u)
    mu = np.empty_like(x)
    for t in range(len(x)):
        effect = 0 if effects is None else effects[t]
        mu[t] = state.mean(effect)
        state.update(x[t], None if u is None else u[t], effect)
    return mu


class Slash:
    """Normals over U^(1/ν), by SciPy's confluent hypergeometric function."""

    def __init__(self, nu, corr=None):
        self.nu = nu
        self.corr = corr

    def logpdf(self, q):
        k = 1 if self.corr is None else len(self.corr)
        distance = q**2 if self.corr is None else np.sum(q @ np.linalg.inv(self.corr) * q, axis=1)
        a = (self.nu + k) / 2
        constant = (
            self.nu / (self.nu + k) / np.sqrt((2 * np.pi) ** k * (np.linalg.det(self.corr) if k > 1 else 1))
        )
        return np.log(constant * special.hyp1f1(a, a + 1, -distance / 2))

    def sf(self, q):
        return stats.norm.sf(q) + q * np.exp(self.logpdf(q)) / self.nu

    def isf(self, p):
        size = elementwise.find_root(
            lambda y, tail: self.sf(np.exp(y)) - tail, (-60.0, 14.0), args=(np.minimum(p, 1 - p),)
        )
        return np.sign(0.5 - p) * np.exp(np.nan_to_num(size.x, nan=-60.0))

    def ppf(self, p):
        return -self.isf(p)


def log_density(x, mu, params, copula, marginals):
    rows, q = np.zeros(len(x)), np.zeros_like(x)
    margin = (
        {"t": stats.t, "slash": Slash}[copula](params["nu"]) if copula in ("t", "slash") else stats.norm()
    )
    for i, name in enumerate(marginals):
        positive = x[:, i] > 0
        law, eps = marginal(name, params, i), x[positive, i] / mu[positive, i]
        rows[positive] += law.logpdf(eps) - np.log(mu[positive, i])
        if name.startswith("zero_"):
            rows[positive] += np.log(1 - params["zero_prob"][i])
            rows[x[:, i] == 0] += np.log(params["zero_prob"][i])
        q[positive, i] = np.where(law.cdf(eps) < 0.5, margin.ppf(law.cdf(eps)), margin.isf(law.sf(eps)))
    if copula == "independent":
        return rows
    for pattern in np.unique(x > 0, axis=0):
        if pattern.sum() > 1:
            these, block = ((x > 0) == pattern).all(axis=1), params["corr"][np.ix_(pattern, pattern)]
            if copula == "normal":
                joint = stats.multivariate_normal(cov=block)
            elif copula == "t":
                joint = stats.multivariate_t(shape=block, df=params["nu"])
            else:
                joint = Slash(params["nu"], block)
            rows[these] += joint.logpdf(q[these][:, pattern]) - margin.logpdf(q[these][:, pattern]).sum(
                axis=1
            )
    return rows


def log_likelihood(x, params, copula, marginals, signs=None, mean_sign=0.5, exog=None):
    return log_density(x, conditional_mean(x, params, signs, mean_sign, exog), params, copula, marginals)


def arrays(dataset):
    """A result's `params` as a plain mapping."""
    return {name: value.to_numpy() for name, value in dataset.items()}
