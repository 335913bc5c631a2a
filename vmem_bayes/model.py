"""The model that users build."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from vmem_bayes.data.labels import format_date, format_names
from vmem_bayes.data.observations import Observations, read_rows
from vmem_bayes.data.scaled import ScaledData, prepare
from vmem_bayes.data.seasons import SEASONS
from vmem_bayes.data.signs import NEGATIVE_SHARES, warn_of_lopsided_signs
from vmem_bayes.data.trends import Trend
from vmem_bayes.data.zeros import check_zeros, warn_of_shared_zeros
from vmem_bayes.errors import DataError, NegativeMeanWarning, SamplingWarning, warn
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.inference.diagnostics import warn_of_trouble
from vmem_bayes.inference.estimate import METHODS, estimate
from vmem_bayes.inference.modes import laplace
from vmem_bayes.inference.nuts import sample_chains
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.given import flat_from
from vmem_bayes.parameters.objective import Objective
from vmem_bayes.parameters.priors import Prior, declare, group, prior_of
from vmem_bayes.parameters.table import ParameterTable
from vmem_bayes.parts.spec import TERMS, Spec, describe, masks, resolve
from vmem_bayes.results import FitResult, PointResult, Posterior
from vmem_bayes.results.posterior import AUTOMATIC_LOG_LIKELIHOOD
from vmem_bayes.support.arguments import Seed, check_choice, check_count, check_flag, check_share, generator
from vmem_bayes.support.limits import check_limit

if TYPE_CHECKING:
    import pymc as pm

_NEARLY_NORMAL_FROM = 1500
"""Rows. With fewer the posterior is skewed and curved, and NUTS needs short steps."""


def _check_size(rows: Observations, spec: Spec) -> None:
    k, n_exog = len(rows.names), len(rows.exog_names)
    by_equation = sum(masks(spec, term, k).sum(axis=(0, 2)) for term in TERMS) + np.full(k, n_exog + 2)
    count = by_equation.sum() + k * (k - 1) // 2 * (spec.copula != "independent")
    check_limit("parameters", int(count), "Use diagonal terms, fewer lags or fewer series.")
    needed = max(10, 2 * by_equation.max() + k + max(len(getattr(spec, term)) for term in TERMS))
    if len(rows) < needed:
        raise DataError(
            f"{len(rows)} rows of {format_names(rows.names)} are too few: this model needs {needed} at the "
            "very least, and hundreds to be of use. Give more rows or a simpler model."
        )


class VMEM:
    """A copula vector Multiplicative Error Model: x_t = μ_t ⊙ ε_t, with ε_t positive and of mean 1.

    Parameters
    ----------
    data
        The positive series, one column each: a DataFrame, a Series or an array. Dated rows are sorted.
    spec
        A `Spec`, or one of the paper's labels: ``"D"``, ``"A"`` (full α₁) or ``"AB"`` (full α₁ and β), then
        ``"-I"``, ``"-N"`` or ``"-T"`` for the copula.
    returns, signs
        The source of asymmetry: x⁽⁻⁾ is x where the return is negative, or x times a sign of ±1. One column
        for all series, or one per series.
    trend
        ``"spline"``, ``"moving_average"`` or a `MovingAverage`. It is divided out before the fit and stays at
        its last value in forecasts.
    priors
        PyMC distributions that replace default priors, by the keys of `priors`.
    exog
        Regressors. Row t enters μ_t as given, so lag whatever is not known beforehand.
    seasonal
        ``"time_of_day"`` or ``"weekday"``: a factor that is divided out before the fit and put back after.
    negative_share
        The share of negative returns or signs that the model expects. ``"half"`` is the paper's convention,
        and ``"sample"`` takes each series' share in the data, which suits series with many zero returns.
    """

    def __init__(
        self,
        data: Any,
        spec: Spec | str = "A-T",
        *,
        returns: Any = None,
        signs: Any = None,
        trend: Trend = None,
        priors: Mapping[str, Any] | None = None,
        exog: Any = None,
        seasonal: Literal["time_of_day", "weekday"] | None = None,
        negative_share: Literal["half", "sample"] = "half",
    ) -> None:
        check_choice("seasonal", seasonal, SEASONS)
        rows = read_rows(data, returns, signs, exog, ties=seasonal == "time_of_day")
        self._build(rows, spec, trend, seasonal, priors, negative_share)

    def _build(
        self,
        rows: Observations,
        spec: Spec | str,
        trend: Trend,
        seasonal: str | None,
        priors: Mapping[str, Any] | None,
        negative_share: str,
    ) -> Self:
        check_choice("negative_share", negative_share, NEGATIVE_SHARES)
        spec = resolve(spec, rows.names, rows.sign_kind is not None)
        _check_size(rows, spec)
        self._layout = ParameterTable(spec, prepare(rows, trend, seasonal, negative_share))
        if rows.sign_kind and masks(spec, "gamma", len(rows.names)).any():
            warn_of_lopsided_signs(rows.moves, rows.sign_kind, negative_share)
        self._options = Definition(spec, trend, seasonal, declare(self._layout, priors), negative_share)
        return self

    @classmethod
    def _on(cls, rows: Observations, settings: Any) -> Self:
        """A model on rows that are already checked, with the settings of a `Candidate` or of `Definition`."""
        return cls.__new__(cls)._build(
            rows, settings.spec, settings.trend, settings.seasonal, settings.priors, settings.negative_share
        )

    @classmethod
    def _restored(cls, sample: ScaledData, options: Definition) -> Self:
        """A model whose scale is already estimated."""
        model = cls.__new__(cls)
        model._layout, model._options = ParameterTable(options.spec, sample), options
        return model

    @property
    def spec(self) -> Spec:
        return self._options.spec

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self._layout.names

    @property
    def data(self) -> pd.DataFrame:
        return self._layout.sample.rows.frame().copy()

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors in force, on series scaled to mean 1."""
        found = {group(entry): prior_of(entry, self._options.priors) for entry in self._layout.entries}
        if "corr" in found:
            found["corr"] = replace(found["corr"], size=len(self.names))
        return found | {"stability": self._options.priors.get("stability", Prior("Fade", (1.0,)))}

    def _with_density(self) -> ParameterTable:
        """The layout, once the data prove to have a density under it."""
        check_zeros(self._layout.sample.rows, self._layout.marginals)
        warn_of_shared_zeros(self._layout.sample.rows)
        return self._layout

    def fit(
        self,
        method: Literal["ml", "map", "concentrated", "pseudo", "gmm"] = "ml",
        *,
        targeting: bool = True,
        cov: Literal["robust", "hessian", "opg"] | None = "robust",
        nu_from: Literal["profile", "tail"] = "profile",
    ) -> FitResult:
        """A point estimate. No starting values are needed, and nothing is random.

        Parameters
        ----------
        method
            ``"ml"`` is maximum likelihood, and ``"map"`` the mode under the priors. ``"concentrated"`` and
            ``"pseudo"`` are the paper's shortcuts. ``"gmm"`` assumes no distribution and accepts zeros.
        targeting
            Take the long-run means to be the sample means, as the paper does. Standard errors allow for it.
        cov
            The sandwich, the inverse Hessian, the outer product of scores, or none.
        nu_from
            How ``"pseudo"`` finds ν: from its profile likelihood or from joint tail events.
        """
        check_choice("method", method, METHODS)
        targeting = check_flag("targeting", targeting)
        layout = replace(self._layout, parametric=False) if method == "gmm" else self._with_density()
        flat, estimation = estimate(layout, self._options.priors, method, targeting, cov, nu_from)
        return FitResult(self, Forecaster(layout, flat[None], layout.sample), estimation)

    def fix(self, params: Mapping[Any, Any]) -> PointResult:
        """A result at given parameters: a mapping of arrays, another result's `params`, or a column of its
        summary.

        Values that carry the names of series, lags or regressors are matched by them.

        `omega` decides if `mean` is given too. With neither, the long-run mean is the sample's.
        """
        layout = self._with_density()
        result = PointResult(self, Forecaster(layout, flat_from(layout, params)[None], layout.sample))
        if len(negative := np.argwhere(result.conditional_mean.to_numpy() <= 0)):
            row, series = negative[0]
            warn(
                f"These parameters drive the mean of {self.names[series]!r} to zero or below at "
                f"{format_date(layout.sample.rows.index[row])}, so the log-likelihood is -inf.",
                NegativeMeanWarning,
            )
        return result

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        targeting: bool = False,
        random_seed: Seed = None,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool = True,
        log_likelihood: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior with NUTS. Ctrl-C after the warm-up keeps the draws so far.

        Parameters
        ----------
        draws, chains
            The draws in each chain, after the warm-up.
        targeting
            Hold the long-run means at the sample means instead of sampling them.
        tune, target_accept
            The length of the warm-up and the acceptance rate that it aims for: 200 and 0.85 by default, and
            400 and 0.98 for cross effects in β and for mixtures. Samples under 1,500 rows get 0.98 too.
        log_likelihood
            Whether `idata` holds a value for each draw and row. By default it does, up to 200 MB.
        """
        targeting = check_flag("targeting", targeting)
        layout, rng = self._with_density(), generator(random_seed)
        hard = any(group(entry) in ("beta_cross", "mix_weight") for entry in layout.entries)
        tune = (400 if hard else 200) if tune is None else tune
        if target_accept is None:
            target_accept = 0.98 if hard or len(layout.sample.rows) < _NEARLY_NORMAL_FROM else 0.85
        for name, count in {
            "draws": draws,
            "chains": chains,
            "tune": tune,
            "cores": 1 if cores is None else cores,
        }.items():
            check_count(name, count)
        check_share("target_accept", target_accept)
        check_limit("stored values", (draws + tune) * chains * len(layout.blank()), "Ask for fewer draws.")
        cells = draws * chains * len(layout.sample.rows)
        if log_likelihood is not None and check_flag("log_likelihood", log_likelihood):
            check_limit("stored values", cells, "Ask for fewer draws, or use log_likelihood=False.")

        problem = Objective(layout, targeting, self._options.priors)
        found = sample_chains(
            problem,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            target_accept=target_accept,
            progressbar=check_flag("progressbar", progressbar),
            rng=rng,
        )
        flats = np.array([problem.flat(theta) for chain in found.theta for theta in chain])
        keep = cells <= AUTOMATIC_LOG_LIKELIHOOD if log_likelihood is None else bool(log_likelihood)
        posterior = Posterior(self, Forecaster(layout, flats, layout.sample), found, targeting, keep)
        if found.interrupted:
            kept = f"{found.theta.shape[0]} chain(s) of {found.theta.shape[1]:,} draws"
            warn(f"Sampling was interrupted. The result holds {kept}.", SamplingWarning)
        warn_of_trouble(posterior.diagnostics)
        return posterior

    def to_pymc(self, *, targeting: bool = False, flat_priors: bool = False) -> "pm.Model":
        """The same density as a PyMC model, with `x` observed and the named parameters as deterministics."""
        from vmem_bayes.graph.pymc_model import build

        priors = None if check_flag("flat_priors", flat_priors) else self._options.priors
        problem = Objective(self._with_density(), check_flag("targeting", targeting), priors)
        return build(problem, *laplace(problem))

    def __repr__(self) -> str:
        rows, options = self._layout.sample.rows, self._options
        extras = {"trend": options.trend, "seasonal": options.seasonal, "exog": format_names(rows.exog_names)}
        if options.negative_share == "sample":
            extras["negative share"] = "of the sample"
        return (
            f"vMEM {describe(self.spec, len(self.names))} of {format_names(self.names)}: {len(rows):,} rows, "
            f"{format_date(rows.index[0])} to {format_date(rows.index[-1])}"
        ) + "".join(f", {name} {value}" for name, value in extras.items() if value)
