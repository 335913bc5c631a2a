"""From bars to those of the regular session, and to daily realized measures."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from vmem_bayes.data.bars.edges import whole_periods
from vmem_bayes.data.bars.lengths import lengthened
from vmem_bayes.data.bars.sessions import Sessions, read_sessions
from vmem_bayes.data.files.alignment import some_dates
from vmem_bayes.data.inputs.frames import TableLike, to_pandas
from vmem_bayes.data.inputs.skipped_days import named_days
from vmem_bayes.data.prices.assets import by_symbol
from vmem_bayes.data.prices.ohlcv import long_table, series_from_prices
from vmem_bayes.data.time.absent_bars import holes
from vmem_bayes.data.time.inference import describe, infer_timeline
from vmem_bayes.data.time.long_rows import DAYS_A_YEAR
from vmem_bayes.data.time.saving import timeline_entries
from vmem_bayes.data.time.stamps import HOUR
from vmem_bayes.data.time.timeline import Side
from vmem_bayes.errors import DataError, DataWarning, SpecError, option, warn
from vmem_bayes.support.arguments import check_choice, check_number

MEASURES = ("bipower", "downside", "upside")
_FEWEST_RETURNS = 3
_LATEST_START = HOUR
_LEAST_OF_USUAL_BARS = 0.5


def _for_each_asset(
    bars: TableLike, convert: Callable[[pd.DataFrame], pd.DataFrame], splits: Any = None
) -> pd.DataFrame:
    table = to_pandas(bars, "bars")
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise DataError("Pass the bars as a table with rows. Read a file with read_table first.")
    assets = by_symbol(table)
    if len(assets) == 1:
        return convert(*assets.values())
    if splits:
        raise SpecError("The dates in splits are those of one asset. Pass the bars of that one.")
    return long_table(assets, convert)


def regular_bars(
    bars: TableLike,
    length: str | pd.Timedelta | None = None,
    *,
    calendar: str | None = None,
    time_zone: str | None = None,
    stamped_at: Side | None = None,
    close: str | None = None,
    volume: str | None = None,
    absent: Literal["skip", "zero"] = "skip",
) -> pd.DataFrame:
    """The bars of the regular session, summed to a longer bar if you wish.

    Bars before the open and after the close are left out. A large one within ten minutes of the close is its
    auction, and joins the last bar. A first or last bar that is not whole is left out with a warning.

    Parameters
    ----------
    bars
        Prices and volume within the day, of one asset or of many, as for `from_ohlcv`.
    length
        Such as ``"15min"``: a multiple of the bars' own. Longer bars are counted from the open.
    calendar, time_zone, stamped_at
        As for `VMEM`. Without an exchange's calendar the hours are those that most days have bars in, and
        half days are not known.
    close, volume
        The names of these columns, if they are not the usual ones.
    absent
        A stretch with no bar gets no row, or with ``"zero"`` no volume and the last price. Use that for a
        thin stock's forecasts, with a ``zero_`` marginal. A day with no bar at all gets no rows.

    Returns
    -------
    pandas.DataFrame
        `open`, `high`, `low`, `close` and `volume`, as far as the table has them, stamped at each bar's
        start. ``attrs["notes"]`` says what was left out. Several assets give a long table with a `symbol`.
    """
    check_choice("absent", absent, ("skip", "zero"))

    def convert(table: pd.DataFrame) -> pd.DataFrame:
        clock: dict[str, Any] = {"calendar": calendar, "time_zone": time_zone, "stamped_at": stamped_at}
        regular = regular_table(table, length=length, absent=absent, close=close, volume=volume, **clock)
        del regular.attrs["timeline"]
        return regular

    return _for_each_asset(bars, convert)


def regular_table(
    table: pd.DataFrame,
    *,
    length: str | pd.Timedelta | None,
    calendar: str | None,
    time_zone: str | None,
    stamped_at: Side | None,
    timeline: Mapping[str, Any] | None = None,
    absent: str = "skip",
    **names: Any,
) -> pd.DataFrame:
    """One asset's regular bars. A later download is read with the `timeline` that is left in `attrs`."""
    sessions = read_sessions(table, names, calendar, time_zone, stamped_at, timeline)
    regular = lengthened(sessions, length, with_idle=absent == "zero")
    regular.attrs = {
        "notes": [describe(sessions.timeline), *sessions.notes],
        "timeline": timeline_entries(sessions.timeline),
    }
    return regular


def daily_from_bars(
    bars: TableLike,
    *,
    calendar: str | None = None,
    measures: str | Sequence[str] = (),
    splits: Mapping[Any, float] | None = None,
    periods_per_year: float | None = None,
    time_zone: str | None = None,
    stamped_at: Side | None = None,
    close: str | None = None,
    volume: str | None = None,
) -> pd.DataFrame:
    """Daily realized volatility, volume and returns from bars, in the units of `from_ohlcv`.

    Volatility is 100 · √(n · Σ r²), in percent a year of n days. The r are the log returns from the open to
    each bar's close in turn, so it leaves out the night. The return is the log change from close to close as
    a fraction, where `daily_from_trades` gives percent by default. The bars are those of `regular_bars`. A
    first or last day that is not whole is left out with a warning.

    Parameters
    ----------
    bars, calendar, time_zone, stamped_at, close, volume
        As for `regular_bars`.
    measures
        Further series, each as a volatility: ``"bipower"`` from the bipower variation, which resists jumps,
        and ``"downside"`` and ``"upside"`` from the semivariances, whose squares add up to the volatility's.
    splits, periods_per_year
        As for `from_ohlcv`.

    Returns
    -------
    pandas.DataFrame
        By date: `volatility`, the `measures`, `volume` (if there is any) and `return`. Several assets give a
        long table with a column `symbol`, which `Panel` takes. ``attrs["notes"]`` says what was decided.

    References
    ----------
    Barndorff-Nielsen and Shephard (2004), *Power and bipower variation with stochastic volatility and jumps*,
    Journal of Financial Econometrics 2, 1–37.

    Examples
    --------
    >>> import vmem_bayes as vb
    >>> daily = vb.daily_from_bars(vb.datasets.simulated_bars(20), calendar="XNYS", measures="bipower")
    >>> daily.shape, list(daily)
    ((20, 4), ['volatility', 'bipower', 'volume', 'return'])
    """
    measures = [measures] if isinstance(measures, str) else list(measures)
    how: dict[str, Any] = {"measures": measures, "periods_per_year": periods_per_year, "calendar": calendar}
    how |= {"time_zone": time_zone, "stamped_at": stamped_at, "close": close, "volume": volume}

    def convert(table: pd.DataFrame) -> pd.DataFrame:
        return with_returns(daily_table(table, **how), {"from": "bars", "to": "daily", **how}, splits)

    return _for_each_asset(bars, convert, splits)


def daily_table(
    table: pd.DataFrame,
    *,
    measures: Sequence[str],
    periods_per_year: float | None,
    calendar: str | None,
    time_zone: str | None,
    stamped_at: Side | None,
    timeline: Mapping[str, Any] | None = None,
    **names: Any,
) -> pd.DataFrame:
    """One asset's volatilities, close and volume by day. `timeline` is as for `regular_table`."""
    for name in measures:
        check_choice("measure", name, MEASURES)
    sessions = read_sessions(table, names, calendar, time_zone, stamped_at, timeline)
    bars = sessions.bars
    days = sessions.days.rename("date")
    per_year = periods_per_year or (
        DAYS_A_YEAR if calendar == "24/7" else infer_timeline(days.unique()).per_year
    )
    check_number("periods_per_year", per_year)
    daily = 100 * np.sqrt(per_year * _variations(bars, days)[["volatility", *dict.fromkeys(measures)]])
    daily["close"] = bars["close"].groupby(days).last()
    if "volume" in bars:
        volume = bars["volume"].groupby(days)
        daily["volume"] = volume.sum().mask(volume.count() < volume.size())
    daily = daily[_whole_days(sessions)]
    _warn_of_lost_bars(sessions, daily.index)
    _warn_of_skipped_days(sessions)
    units = (
        f"Volatility is realized over the bars of the session, in percent a year of {per_year:g} days "
        f"({option('periods_per_year')})."
    )
    daily.attrs = {"periods_per_year": per_year, "timeline": timeline_entries(sessions.timeline)}
    daily.attrs["notes"] = [describe(sessions.timeline), *sessions.notes, units]
    return daily


def with_returns(
    daily: pd.DataFrame, how: Mapping[str, Any], splits: Mapping[Any, float] | None
) -> pd.DataFrame:
    """A table of days with returns in place of its close, and volume in the last day's shares.

    `how` says how it was made, so that later downloads can be made alike.
    """
    roles = {"close": "close", "volume": "volume" if "volume" in daily else False}
    prices = series_from_prices(
        daily.filter(roles), roles, splits, None, "keep", with_range=False, is_whole=True
    )
    measures = daily.drop(columns=list(roles), errors="ignore")
    series = measures.join(prices)[[*daily.columns.drop("close"), "return"]]
    found = {name: daily.attrs[name] for name in ("periods_per_year", "timeline") if name in daily.attrs}
    source = prices.attrs["source"]
    source["recipe"] |= {"as_they_are": tuple(measures), "bars": {**how, **found}}
    source["last row"] = daily.iloc[-1].to_dict()
    notes = [*daily.attrs.get("notes", ()), "Returns are fractions, from close to close."]
    series.attrs = {
        "splits": prices.attrs["splits"],
        "return_units": "fraction",
        "notes": notes,
        "source": source,
    }
    return series


def _whole_days(sessions: Sessions) -> np.ndarray:
    """By day. A thin stock may be as late to open as its bars are ever apart.

    A contract may stop trading before its calendar's close.
    """
    bar = sessions.timeline.bar
    pauses = np.diff(sessions.starts)[sessions.days[1:] == sessions.days[:-1]] - bar
    delay = sessions.starts[0] - sessions.opens[0]
    begins_late = delay > min(pauses.max(initial=0), _LATEST_START) and not sessions.has_earlier_rows
    latest = sessions.timeline.seen[-1][1] if sessions.timeline.seen else np.inf
    ends_early = sessions.starts[-1] + bar < min(sessions.closes[-1], latest)
    advice = f" If the day was a short one, name its exchange with {option('calendar')}."
    return whole_periods(sessions.days.unique(), "day", begins_late, ends_early, advice)


def _warn_of_lost_bars(sessions: Sessions, days: pd.Index) -> None:
    covered = pd.Series(sessions.timeline.bar / (sessions.closes - sessions.opens), sessions.days)
    shares = covered.groupby(level=0).sum()[days]
    is_sparse = shares < _LEAST_OF_USUAL_BARS * shares.median()
    for hole in holes(sessions.timeline, sessions.bars.index):
        is_sparse |= days.isin(sessions.timeline.days(hole))
    if is_sparse.any():
        warn(
            f"{is_sparse.sum():,} day(s) lack an hour of bars in a row, or have under "
            f"{_LEAST_OF_USUAL_BARS:.0%} of the usual bars: {some_dates(days, is_sparse)}. If bars were "
            "lost, their volatility and volume are too low: download them again, or set those days to "
            "missing.",
            DataWarning,
        )


def _warn_of_skipped_days(sessions: Sessions) -> None:
    index = sessions.bars.index
    if len(days := sessions.timeline.skipped(index[:1], index[1:])):
        warn(
            f"There are no bars on {len(days):,} trading day(s): {named_days(days)}. The next day's return "
            "spans them. Download them, or give them rows of missing values and set that return to missing.",
            DataWarning,
        )


def _variations(bars: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """By day, the realized variance and its kin. An absent bar's move belongs to the next."""
    log_close = np.log(bars["close"])
    before = log_close.groupby(days).shift()
    returns = log_close - (before.fillna(np.log(bars["open"])) if "open" in bars else before)
    if "open" in bars and (lacks_open := returns.isna().to_numpy()).any():
        warn(
            f"The open is missing at {some_dates(bars.index, lacks_open)}, so that day's volatility leaves "
            "out its first bar. Give the price, or set that day to missing.",
            DataWarning,
        )
    products = returns.abs() * returns.abs().groupby(days).shift()
    squares = {
        "volatility": returns**2,
        "downside": returns.clip(upper=0) ** 2,
        "upside": returns.clip(lower=0) ** 2,
    }
    sums = pd.DataFrame(squares | {"bipower": np.pi / 2 * products}).groupby(days).sum()
    count = returns.groupby(days).count()
    sums["bipower"] *= count / np.maximum(count - 1, 1)
    if (is_thin := count < _FEWEST_RETURNS).any():
        warn(
            f"Volatility is missing on {is_thin.sum():,} day(s) with under {_FEWEST_RETURNS} bars: "
            f"{some_dates(count.index, is_thin)}.",
            DataWarning,
        )
    return sums.mask(is_thin, axis=0)
