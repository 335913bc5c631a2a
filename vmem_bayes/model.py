"""The model that users build."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.frames import TableLike
from vmem_bayes.data.inputs.labels import format_date, format_names
from vmem_bayes.data.inputs.observations import Covariates, read_rows
from vmem_bayes.data.inputs.zeros import warn_of_shared_zeros
from vmem_bayes.data.prices.levels import warn_of_price_levels
from vmem_bayes.data.scaling.trends import Trend
from vmem_bayes.data.time.inference import describe, is_as_stamped
from vmem_bayes.errors import DataWarning, NegativeMeanWarning, SamplingWarning, SpecError, warn
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.inference.estimators.estimate import METHODS, estimate
from vmem_bayes.inference.optimise.guesses import Guess
from vmem_bayes.inference.optimise.modes import laplace
from vmem_bayes.inference.sampling.diagnostics import warn_of_trouble
from vmem_bayes.inference.sampling.laplace import laplace_draws
from vmem_bayes.inference.sampling.nutpie_model import Whitened
from vmem_bayes.inference.sampling.nuts import sample_chains, sampler_settings
from vmem_bayes.inference.sampling.retries import again_if_diverged
from vmem_bayes.inference.sampling.ridges import are_sharp, straightened
from vmem_bayes.inference.sampling.traces import read_trace
from vmem_bayes.likelihood.laws import ResampledLaw
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.building import build_layout
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.options import NegativeShare, Seasonal, StampedAt, options_among
from vmem_bayes.parameters.priors import in_force
from vmem_bayes.parameters.user_values import flat_from
from vmem_bayes.parts.means import SpecLike
from vmem_bayes.parts.priors import Prior
from vmem_bayes.results import FitResult, PointResult, Posterior, Result
from vmem_bayes.results.journal import Journal
from vmem_bayes.results.posterior import AUTOMATIC_LOG_LIKELIHOOD
from vmem_bayes.support.arguments import (
    TRUE_BY_DEFAULT,
    Seed,
    check_choice,
    check_count,
    check_flag,
    check_kind,
    generator,
)
from vmem_bayes.support.limits import check_limit

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class VMEM:
    """A copula vector Multiplicative Error Model: x_t = μ_t ⊙ ε_t, with ε_t positive and of mean 1.

    Parameters
    ----------
    data
        The positive series, one column each: a pandas, polars, Arrow or xarray table, or an array. Dated rows
        are sorted.
    spec
        A `Spec`, or one of the paper's labels: ``"D"``, ``"A"`` (full α₁) or ``"AB"`` (full α₁ and β), then
        ``"-I"``, ``"-N"`` or ``"-T"`` for the copula. Or the component model, which forecasts better and
        takes NaN as a missing value: ``"C-T"``, ``"C-N"``, ``"C-I"`` or a `ComponentSpec`.
    returns, signs
        The source of asymmetry: x⁽⁻⁾ is x where the return is negative, or x times a sign of ±1. One column
        for all series, or one per series.
    trend
        ``"spline"``, ``"moving_average"`` or a `MovingAverage`. It is divided out before the fit and stays at
        its last value in forecasts.
    priors
        PyMC distributions that replace default priors, by the keys of `priors` or by the label of one entry.
    exog
        Regressors. Row t enters μ_t as given, so lag whatever is not known beforehand.
    seasonal
        ``"time_of_day"`` or ``"weekday"``: a factor that is divided out before the fit and put back after.
        For bars, ``"trading_day"`` is a time-of-day factor that follows the latest days, and gives the
        component model the day's mean so far as one more component.
    negative_share
        The share of negative returns or signs that the model expects. ``"half"`` is the paper's convention,
        and ``"sample"`` takes each series' share in the data, which suits series with many zero returns.
        The component model always takes the sample's.
    calendar
        A market's name in `exchange_calendars`, such as ``"XNYS"`` or ``"24/7"``. Forecasts then carry their
        dates, and the component model gets effects for weekdays and for events such as early closes.
    hold
        Parameters to keep at given values, in the data's units, such as ``{"nu": 8}``. A key is a name in
        `params` or a label in a summary. They are not estimated or counted, and `params` shows them.
    time_zone
        The zone of stamps that have none, such as ``"UTC"``. Without an exchange's calendar it is the
        market's clock too. By default both are inferred, and the model prints what it found.
    stamped_at
        Whether bars are stamped at their ``"start"`` or their ``"end"``. By default that is inferred.
    events
        For the component model, a table of past and future events such as earnings reports, with the columns
        `date` and `event`, and perhaps `symbol` and `when`. Each name gets effects on the days around it.
    **others
        Any option that a copy of the package adds to these.

    References
    ----------
    Cipollini, Engle and Gallo, *Copula-based Specification of vector MEMs*, arXiv:1604.01338.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> ibm = vb.datasets.load("ibm")
    >>> vb.VMEM(ibm[["volatility", "volume"]], "A-T", returns=ibm["return"])
    vMEM A-T of 'volatility', 'volume': 3,270 rows, 2000-03-01 to 2013-03-01
    """

    layout: ParameterLayout
    """The model as the rest of the package sees it. It is not part of the public interface."""

    appended: pd.Index = pd.Index([])
    """For the package's own use: the rows that were appended to the result that this model belongs to."""

    guess: Guess | None = None
    """For the package's own use: where a like model has its mode, which spares this one the search."""

    journal: Journal | None = None
    """For the package's own use: how the series were made from prices, if they say so."""

    def __init__(
        self,
        data: TableLike,
        spec: SpecLike = "A-T",
        *,
        returns: TableLike | None = None,
        signs: TableLike | None = None,
        trend: Trend = None,
        priors: Mapping[str, Any] | None = None,
        exog: TableLike | None = None,
        seasonal: Seasonal = None,
        negative_share: NegativeShare = "half",
        calendar: str | None = None,
        hold: Mapping[Hashable, Any] | None = None,
        time_zone: str | None = None,
        stamped_at: StampedAt = None,
        events: TableLike | None = None,
        **others: Any,
    ) -> None:
        definition = Definition(spec, **options_among(locals(), others))
        covariates = Covariates(returns, signs, exog)
        rows = read_rows(data, covariates, ties=definition.takes_ties, gaps=definition.takes_gaps)
        self.layout = build_layout(rows, definition)
        warn_of_price_levels(rows.frame())
        self.journal = Journal.of_tables({"": data})

    @classmethod
    def from_layout(
        cls, layout: ParameterLayout, appended: pd.Index | None = None, guess: Guess | None = None
    ) -> Self:
        """For the package's own use: a model whose rows are already checked and scaled."""
        model = cls.__new__(cls)
        model.layout = layout
        model.guess = guess
        if appended is not None:
            model.appended = appended
        return model

    def warn_of_appended_rows(self) -> None:
        """For the package's own use: say that whatever is made from this model leaves those rows out."""
        if len(self.appended):
            warn(
                f"This model ends at {format_date(self.layout.training.rows.index[-1])}, without the "
                f"{len(self.appended):,} row(s) to {format_date(self.appended[-1])} that were appended to "
                "its result. To estimate with them, call refit() on the result.",
                DataWarning,
            )

    @property
    def spec(self) -> Any:
        """The specification as it applies to these data."""
        return self.layout.definition.spec

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The names of the series."""
        return self.layout.names

    @property
    def data(self) -> pd.DataFrame:
        """The series, oldest first."""
        return self.layout.training.rows.frame().copy()

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors in force, on series scaled to mean 1. Each prints as it would be typed in PyMC."""
        return in_force(self.layout)

    @property
    def learnt_priors(self) -> dict[str, Prior]:
        """By label, the component model's priors on cross effects and persistence, as the sample set them."""
        given = self.layout.definition.priors
        return {label: prior for label, prior in self.layout.learnt_priors.items() if label not in given}

    def _with_density(self) -> ParameterLayout:
        """The layout, once the data prove to have a density under it."""
        self.warn_of_appended_rows()
        self.layout.law.check(self.layout.training.rows)
        warn_of_shared_zeros(self.layout.training.rows)
        return self.layout

    def _targeted(self, targeting: bool) -> bool:
        """Whether to target the means. A model that has none to target refuses only if it was asked to."""
        if not check_flag("targeting", targeting) or self.layout.block_of_kind("joint"):
            return bool(targeting)
        if targeting is not TRUE_BY_DEFAULT:
            raise SpecError(
                "This model has no long-run mean among its parameters, so it takes no targeting=True."
            )
        return False

    def fit(
        self,
        method: Literal["ml", "map", "concentrated", "pseudo", "gmm"] = "ml",
        *,
        targeting: bool = TRUE_BY_DEFAULT,
        cov: Literal["robust", "hessian", "opg"] | None = "robust",
        nu_from: Literal["profile", "tail"] = "profile",
        start: Result | Mapping[Hashable, Any] | pd.Series | None = None,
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
        start
            One more starting point, for ``"ml"`` and ``"map"``: values for any of the parameters, keyed as
            for `hold`, or an earlier result, of which the parameters that this model has are used.

        Returns
        -------
        FitResult
            The estimates with their standard errors. It forecasts and saves.

        References
        ----------
        Cipollini, Engle and Gallo, *Copula-based Specification of vector MEMs*, arXiv:1604.01338.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> ibm = vb.datasets.load("ibm")
        >>> series = ibm[["volatility", "volume"]]
        >>> fit = vb.VMEM(series, "A-T", returns=ibm["return"]).fit()
        >>> fit.converged, fit.n_params
        (True, 16)
        """
        check_choice("method", method, METHODS)
        targeted = self._targeted(targeting)
        if method == "gmm":
            self.warn_of_appended_rows()
            layout = replace(self.layout, law_type=ResampledLaw)
        else:
            layout = self._with_density()
        if isinstance(start, Result):
            start = start.estimates.filter([layout.label(entry) for entry in layout.entries])
        elif start is not None:
            check_kind("start", start, Mapping | pd.Series, "an earlier result, or values by name or label")
        flat, estimation = estimate(layout, method, targeted, cov, nu_from, start, self.guess)
        return FitResult(
            self, Forecaster(layout, flat[None], layout.training), estimation, journal=self.journal
        )

    def fix(self, params: Mapping[Any, Any]) -> PointResult:
        """A result at given parameters.

        Parameters
        ----------
        params
            A dict of arrays, another result's `params`, or a column of its summary. Values that carry the
            names of series, lags or regressors are matched by them. In a linear model `omega` decides if
            `mean` is given too, and with neither the long-run mean is the sample's.

        Returns
        -------
        PointResult
            It has a log-likelihood, and forecasts as an estimated result does.
        """
        layout = self._with_density()
        result = PointResult(self, Forecaster(layout, flat_from(layout, params)[None], layout.training))
        if len(negative := np.argwhere(result.conditional_mean.to_numpy() <= 0)):
            row, series = negative[0]
            warn(
                f"These parameters drive the mean of {self.names[series]!r} to zero or below at "
                f"{format_date(layout.training.rows.index[row])}, so the log-likelihood is -inf.",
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
        method: Literal["nuts", "laplace"] = "nuts",
    ) -> Posterior:
        """Draw from the posterior with NUTS. Ctrl-C after the warm-up keeps the draws so far.

        Parameters
        ----------
        draws, chains
            The draws in each chain, after the warm-up, and the number of chains.
        targeting
            Hold the long-run means at the sample means instead of sampling them.
        random_seed
            Makes the draws repeatable.
        tune, target_accept
            The length of the warm-up and the acceptance rate that it aims for: 200 and 0.85 by default, and
            400 and 0.98 for cross effects in β and for mixtures. Samples under 1,500 rows get 0.98 too.
            With both left alone, the paper's models run again after a few divergences. The component model
            aims for 0.9, or for 0.95 if its sample is short or its posterior sharply curved.
        cores
            How many chains run at once. By default, one on each core that the process may use.
        progressbar
            Whether to show the chains' progress.
        log_likelihood
            Whether `idata` holds a value for each draw and row. By default it does, up to 200 MB.
        method
            For the component model, ``"laplace"`` draws from a Normal around the mode in place of running
            chains. It is far quicker and gives nearly the same forecasts, but misses a skewed posterior's
            shape.

        Returns
        -------
        Posterior
            The draws, whose forecasts include the uncertainty of the parameters.

        Examples
        --------
        >>> import vmem_bayes as vb
        >>> ibm = vb.datasets.load("ibm")
        >>> series = ibm[["volatility", "volume"]]
        >>> posterior = vb.VMEM(series, "C-T").sample(random_seed=1, progressbar=False)
        >>> posterior.idata["posterior"]["phi"].shape
        (4, 1000, 2)
        """
        check_choice("method", method, ["nuts", "laplace"])
        targeted = self._targeted(targeting)
        layout = self._with_density()
        rng = generator(random_seed)
        check_count("draws", draws)
        check_count("chains", chains)
        settings = sampler_settings(layout, tune, target_accept, cores)
        check_limit(
            "stored values", (draws + settings["tune"]) * chains * len(layout.blank()), "Ask for fewer draws."
        )
        cells = draws * chains * len(layout.training.rows)
        keep = (
            cells <= AUTOMATIC_LOG_LIKELIHOOD
            if log_likelihood is None
            else check_flag("log_likelihood", log_likelihood)
        )
        if keep:
            check_limit("stored values", cells, "Ask for fewer draws, or use log_likelihood=False.")

        objective = Objective(layout, targeted, layout.definition.priors, for_sampling=True)
        progressbar = check_flag("progressbar", progressbar)

        if method == "laplace":
            found = laplace_draws(objective, draws, chains, rng, self.guess)
        else:
            whitened = Whitened(objective, *straightened(objective))
            settings = sampler_settings(layout, tune, target_accept, cores, are_sharp(whitened.target.ridges))
            run = partial(sample_chains, whitened, draws, chains, progressbar=progressbar, rng=rng)
            may_run_again = tune is None and target_accept is None and not layout.mean.has_ridges
            found = again_if_diverged(run, settings) if may_run_again else run(settings)
        flats = np.array([objective.flat(theta) for chain in found.theta for theta in chain])
        posterior = Posterior(
            self, Forecaster(layout, flats, layout.training), found, targeted, keep, journal=self.journal
        )
        if found.interrupted:
            kept = f"{found.theta.shape[0]} chain(s) of {found.theta.shape[1]:,} draws"
            warn(f"Sampling was interrupted. The result holds {kept}.", SamplingWarning)
        if method == "nuts":
            warn_of_trouble(posterior.diagnostics, found.settings["target_accept"], layout.definition.trend)
        return posterior

    def to_pymc(self, *, targeting: bool = False, flat_priors: bool = False) -> "pm.Model":
        """The same density as a PyMC model.

        Parameters
        ----------
        targeting
            Hold the long-run means at the sample means.
        flat_priors
            Leave the priors out, so that the mode is the maximum likelihood estimate.

        Returns
        -------
        pymc.Model
            Its one free variable is `theta`. The named parameters follow from that, and `x` from them.
        """
        from vmem_bayes.graph.pymc_model import build

        priors = None if check_flag("flat_priors", flat_priors) else self.layout.definition.priors
        objective = Objective(
            self._with_density(), self._targeted(targeting), priors, for_sampling=not flat_priors
        )
        return build(objective, *laplace(objective))

    def from_idata(self, idata: "xr.DataTree", constants: Mapping[Hashable, Any] | None = None) -> Posterior:
        """A result from draws that PyMC made, which then forecasts and saves like any other.

        Parameters
        ----------
        idata
            A trace of `to_pymc()`, or of your own model of the same data whose variables are named as in
            `params`. As for `CopulaVMEM`, a matrix is the first lag and a vector is a diagonal.
        constants
            Values, by name, for parameters that the trace lacks because they were not random.

        Returns
        -------
        Posterior
        """
        layout = self._with_density()
        check_kind("constants", constants, Mapping | None, "a dict such as {'nu': 8}")
        flats, chains, targeted = read_trace(layout, idata, constants or {})
        keep = len(flats) * len(layout.training.rows) <= AUTOMATIC_LOG_LIKELIHOOD
        return Posterior(self, Forecaster(layout, flats, layout.training), chains, targeted, keep)

    def __repr__(self) -> str:
        rows = self.layout.training.rows
        definition = self.layout.definition
        extras = {
            "trend": definition.trend,
            "seasonal": definition.seasonal,
            "calendar": definition.calendar,
            "holding": " and ".join(f"{label} = {value:g}" for label, value in definition.hold.items()),
            "missing values": int(np.isnan(rows.values).sum()),
            "events": format_names(definition.events.by_name if definition.events else ()),
            "exog": format_names(rows.exog_names),
            "negative share": "of the sample" if definition.negative_share == "sample" else None,
        }
        dates = f"{format_date(rows.index[0])} to {format_date(rows.index[-1])}"
        text = (
            f"vMEM {self.layout.mean.describe()} of {format_names(self.names)}: {len(rows):,} rows, {dates}"
        )
        text += "".join(f", {name} {value}" for name, value in extras.items() if value)
        if self.layout.training.depends_on_time and not is_as_stamped(rows.timeline, rows.index):
            return f"{text}\n{describe(rows.timeline)}"
        return text
