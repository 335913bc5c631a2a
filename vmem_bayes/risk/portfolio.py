"""The risk of a portfolio, from the joined paths of its assets."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.data.inputs.labels import all_labels, format_date, format_names
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.errors import DataError, DataWarning, SpecError, VMEMError, option, warn
from vmem_bayes.forecasting import future
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.returns.equation import ReturnEquation
from vmem_bayes.forecasting.returns.reading import PER_UNIT, Units
from vmem_bayes.risk.asset import Outset, risk_of_paths, set_out
from vmem_bayes.risk.coupling import SharedPast, joined, residuals_of
from vmem_bayes.risk.result import PortfolioRisk
from vmem_bayes.support.limits import check_limit

_NAMED = 5


def read_weights(weights: Any, assets: Mapping[Any, Any]) -> pd.Series:
    """Those of the assets that are held."""
    if weights is None:
        weights = dict.fromkeys(assets, 1 / len(assets))
    if not isinstance(weights, Mapping | pd.Series):
        raise SpecError("weights takes a dict or a Series by asset, such as {'A': 0.6, 'B': 0.4}.")
    names = pd.Index(list(weights.keys()), name="asset", tupleize_cols=False)
    if unknown := [name for name in names if name not in assets]:
        raise DataError(
            f"The weights name {format_names(unknown[:_NAMED])}, which the assets do not include. They are "
            f"{format_names(list(assets)[:_NAMED])}{' and others' if len(assets) > _NAMED else ''}."
        )
    if names.has_duplicates:
        raise DataError(f"The weights name {names[names.duplicated()][0]!r} twice. Add those up.")
    numbers = pd.to_numeric(
        pd.Series([value for _, value in weights.items()], names, object), errors="coerce"
    )
    if not np.isfinite(numbers).all():
        raise DataError(
            f"The weight of {names[~np.isfinite(numbers)][0]!r} is not a number. Give it one, such as 0.25."
        )
    if not numbers.any():
        raise DataError("No weight differs from zero.")
    return numbers[numbers != 0].astype(float).rename("weight")


def portfolio_returns(asset_returns: np.ndarray, weights: np.ndarray, units: Units) -> np.ndarray:
    """Log returns from those by asset along a last axis. They are −∞ where all the capital is lost."""
    gains = np.expm1(asset_returns / PER_UNIT[units]) @ weights
    return PER_UNIT[units] * np.log1p(gains, out=np.full(gains.shape, -np.inf), where=~(gains <= -1))


def shared_units(found: Mapping[Hashable, Units]) -> Units:
    """Those that most assets seem to have."""
    units = list(found.values())
    usual = max(dict.fromkeys(units), key=units.count)
    if others := [asset for asset, own in found.items() if own != usual]:
        warn(
            f"The returns of {format_names(others[:_NAMED])} look unlike the others' in their units. All "
            f"are taken as {option('units', usual)}. If they do differ, convert them first.",
            DataWarning,
        )
    return usual


def pairing_labels(rows: Observations, index: pd.Index | None = None) -> pd.Index:
    """Those of the rows, or of `index`, by which assets go together: daily rows by their trading days."""
    index = rows.index if index is None else index
    return rows.timeline.days(index).rename(index.name) if rows.timeline.kind == "day" else index


class _Steps(NamedTuple):
    index: pd.Index
    """The portfolio's."""
    own: dict[Hashable, pd.Index]
    """Each asset's, in the same form. One whose last row is early has some before the portfolio's first."""


def _steps(forecasters: Mapping[Hashable, Forecaster], horizon: int) -> _Steps:
    """The next dates on which any asset trades, or else numbers."""
    histories = {asset: one.history for asset, one in forecasters.items()}
    ends = {asset: pairing_labels(one.rows, one.rows.index[-1:])[0] for asset, one in histories.items()}
    origin = max(ends.values())
    is_dated = all(one.depends_on_time for one in histories.values())
    own, stale = {}, []
    for asset, history in histories.items():
        if not is_dated:
            own[asset] = pd.RangeIndex(1, horizon + 1, name="step")
            stale += [asset] if ends[asset] < origin else []
            continue
        count = horizon
        while True:
            own[asset] = pairing_labels(history.rows, future.quiet_dates(history, count))
            if (own[asset] > origin).sum() >= horizon:
                break
            count *= 2
        stale += [asset] if own[asset][0] <= origin else []
    if stale:
        outcome = (
            "The moves since then count in the first step"
            if is_dated
            else "The moves since then are left out"
        )
        warn(
            f"The last rows of {format_names(stale[:_NAMED])} are before {format_date(origin)}. {outcome}. "
            "Append their newer rows, or take them out of the weights.",
            DataWarning,
        )
    dates = all_labels(own.values())
    index = dates[dates > origin][:horizon] if is_dated else dates
    return _Steps(index, {asset: steps[: max(1, (steps <= index[-1]).sum())] for asset, steps in own.items()})


def portfolio_risk(
    forecasters: Mapping[Hashable, Forecaster],
    equations: Mapping[Hashable, ReturnEquation],
    weights: pd.Series,
    units: Units,
    horizon: int,
    draws: int,
    arguments: Mapping[Hashable, tuple[Any, Any]],
    stream_of: Callable[..., np.random.Generator],
) -> PortfolioRisk:
    """Assets that have no weight only help to show the market.

    `arguments` are each asset's future regressors and scenario, and `stream_of` gives a generator by name.
    """
    held = {asset: forecasters[asset] for asset in weights.index}
    widest = max(len(one.layout.names) for one in held.values())
    check_limit("simulated values", draws * horizon * widest * len(held), "Ask for fewer draws or steps.")
    steps = _steps(held, horizon)
    every_step = all_labels(steps.own.values())
    places = {asset: every_step.get_indexer(own) for asset, own in steps.own.items()}
    labels = {asset: pairing_labels(one.history.rows) for asset, one in (held | dict(forecasters)).items()}
    past = SharedPast.of(
        [residuals_of(forecasters[asset], equations[asset], own) for asset, own in labels.items()]
    )
    dates = past.draw_dates((draws, len(every_step)), stream_of())

    def outset_of(asset: Hashable, rng: np.random.Generator) -> tuple[future.StepsAhead, Outset]:
        exog, given = arguments[asset]
        ahead = future.steps_ahead(held[asset], len(places[asset]), None, exog)
        return ahead, set_out(held[asset], equations[asset], ahead, draws, given, rng)

    if in_scenario := [asset for asset in held if arguments[asset][1] is not None]:
        asset = in_scenario[0]  # On dates like the scenario, assets go together more.
        rng = stream_of("scenario", asset)
        own_dates = rng.choice(outset_of(asset, rng)[1].shocks.dates[:, :, 0].ravel(), draws)
        alike = past.labels.get_indexer(labels[asset][own_dates])
        dates[alike >= 0, places[asset][0]] = alike[alike >= 0]
    excess = past.factor.excess(dates, np.array([len(past.labels)]))

    risks, counts = {}, {}
    sums = np.empty((draws, horizon, len(held)))
    for i, (asset, own) in enumerate(places.items()):
        rng = stream_of(asset)
        try:
            ahead, outset = outset_of(asset, rng)
            outset = joined(outset, past, i, dates[:, own], excess[..., own], rng)
        except VMEMError as error:
            raise type(error)(f"{asset!r}: {error}") from None
        risks[asset] = risk_of_paths(held[asset], ahead, outset, draws, asset in in_scenario, rng)
        counts[asset] = steps.own[asset].searchsorted(steps.index, side="right")
        sums[..., i] = np.hstack([np.zeros((draws, 1)), risks[asset].cumulative.to_numpy()])[:, counts[asset]]

    total = portfolio_returns(sums, weights.to_numpy(), units)
    if ruined := int(np.isinf(total).any(axis=1).sum()):
        warn(
            f"On {ruined:,} of {draws:,} paths the portfolio loses all its capital, so its log return is −∞ "
            "and its expected shortfall infinite. Weights are shares of the capital, such as 0.25.",
            DataWarning,
        )
    observed = [pd.Series(equations[asset].terms["return"].to_numpy(), labels[asset]) for asset in held]
    observed = pd.concat(observed, axis=1, sort=True).tail(future.HISTORY_ROWS).fillna(0.0)
    coords = {"step": np.arange(1, horizon + 1)}
    return PortfolioRisk(
        cumulative=xr.DataArray(total, coords, ("sample", "step"), name="return"),
        index=steps.index,
        units=units,
        history=pd.Series(portfolio_returns(observed.to_numpy(), weights.to_numpy(), units), observed.index),
        weights=weights,
        assets=risks,
        asset_returns=xr.DataArray(sums, coords | {"asset": weights.index}, ("sample", "step", "asset")),
        _last_own_steps=counts,
    )
