"""Whatever carries names or dates is matched by them, or refused with the remedy."""

import datetime
import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr

import vmem_bayes as vb
from tests.helpers import referee, simulation
from vmem_bayes.errors import DataError, DataWarning, SpecError, VMEMError, collected_warnings

SPEC = vb.Spec(**simulation.ONE_LAG)
NAMES = ["volatility", "volume"]
TRUTH = simulation.ASYMMETRIC
QUIET = {"baselines": (), "draws": 10, "progressbar": False}


@pytest.fixture(scope="module")
def series(drawn):
    return drawn[0][:320].set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def returns(drawn):
    return drawn[1][:320]


@pytest.fixture(scope="module")
def result(series, returns):
    return vb.VMEM(series[:300], SPEC, returns=returns).fix(TRUTH)


def numbered_dates(table, form="%Y%m%d"):
    return table.set_axis(table.index.strftime(form).astype(int).rename(None))


CONTAINERS = {
    "polars": lambda table: pl.from_pandas(table.reset_index()),
    "polars dates": lambda table: pl.from_pandas(table.reset_index()).with_columns(pl.col("date").dt.date()),
    "polars text": lambda table: pl.from_pandas(table.reset_index().astype({"date": str})),
    "lazy polars": lambda table: pl.from_pandas(table.reset_index()).lazy(),
    "arrow": pa.Table.from_pandas,
    "data array": lambda table: xr.DataArray(table, dims=("date", "series")),
    "data array by series": lambda table: xr.DataArray(table, dims=("date", "series")).T,
    "dataset": lambda table: table.to_xarray(),
    "column of dates": lambda table: table.reset_index(),
    "column of integer dates": lambda table: numbered_dates(table).rename_axis("Date").reset_index(),
    "integer dates": numbered_dates,
    "unix seconds": lambda table: table.set_axis(table.index.as_unit("s").asi8),
    "dict": lambda table: dict(table.items()),
    "records": lambda table: table.to_records(),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_names_and_dates_are_read_from_any_table(kind, series, returns, result):
    """Newest first, with the new rows' columns in another order."""
    held = CONTAINERS[kind]
    moves = held(returns.to_frame())
    found = vb.VMEM(held(series[:300][::-1]), SPEC, returns=moves).fix(TRUTH)
    assert found.model.names == tuple(NAMES)
    assert found.loglik == result.loglik
    predicted = found.predict(held(series[300:].iloc[::-1, ::-1]), returns=moves)
    np.testing.assert_array_equal(predicted.mean, result.predict(series[300:], returns=returns).mean)


def test_columns_of_one_table_go_together(series, returns, result):
    table = series[:300].join(returns)[::-1].reset_index()
    for held in (table, pl.from_pandas(table), table.sample(frac=1, random_state=0)):
        assert (
            vb.VMEM(held[["date", *NAMES]], SPEC, returns=held["return"]).fix(TRUTH).loglik == result.loglik
        )
    assert vb.VMEM(numbered_dates(series[:300]), SPEC, returns=returns).fix(TRUTH).loglik == result.loglik


def test_undated_tables_keep_their_names(series):
    table = pl.from_pandas(series)
    fit = vb.VMEM(table[:300], "D-N").fit()
    np.testing.assert_array_equal(fit.append(table[300:].select(NAMES[::-1])).data, series)
    np.testing.assert_array_equal(fit.append(table.row(300, named=True)).data, series[:301])


def test_order_that_cannot_be_known_is_not_guessed(series, returns):
    with pytest.warns(DataWarning, match="Row 318 comes after row 319"):
        vb.VMEM(series.reset_index(drop=True)[::-1])
    with pytest.raises(DataError, match="dates of returns are not in order"):
        vb.VMEM(series.to_numpy()[::-1], returns=returns[::-1])
    with pytest.raises(DataError, match="order is unknown"):
        vb.VMEM(series.set_axis(pd.period_range("1990-01", periods=320, freq="M").strftime("%b %Y"))[::-1])


@pytest.mark.parametrize("as_given", [lambda table: table, np.asarray])
def test_numbered_rows_are_not_taken_twice(series, as_given):
    table = series.reset_index(drop=True)
    fit = vb.VMEM(table[:300], "D-N").fit()
    with pytest.raises(DataError, match="repeats the rows of the sample"):
        fit.predict(as_given(table))
    assert fit.predict(as_given(table[300:].reset_index(drop=True))).mean.index[0] == 300


def test_new_rows_need_their_own_returns(series, returns, result):
    for stale in (returns[:300], returns.mask(returns.index == returns.index[300])):
        with pytest.raises(DataError, match="2002-02-25"):
            result.append(series.iloc[[300]], returns=stale)
    table, moves = series.reset_index(drop=True), returns.reset_index(drop=True)
    numbered = vb.VMEM(table[:300], SPEC, returns=moves).fix(TRUTH)
    with pytest.raises(DataError, match="Number the new rows from 300"):
        numbered.append(table[300:].reset_index(drop=True), returns=moves)


def test_each_series_finds_its_returns_by_name(series, returns):
    def loglik(columns):
        each = pd.DataFrame(dict(zip(columns, (-returns, returns), strict=True)))
        return vb.VMEM(series, SPEC, returns=each).fix(TRUTH).loglik

    assert loglik(["return_volume", "return_volatility"]) == loglik(NAMES[::-1]) != loglik(NAMES)
    with pytest.warns(DataWarning, match="do not name the series"):
        assert loglik(["a", "b"]) == loglik(NAMES)


def test_multiindex_columns_keep_working(series):
    table = pd.concat({"ibm": series}, axis=1)
    fit = vb.VMEM(table[:-1], "A-N").fit()
    forecast = fit.forecast(2, random_seed=0)
    by_plain_name = table.quantile(0.9).set_axis(fit.model.names)
    assert forecast.exceedance(table.quantile(0.9)[::-1]).equals(forecast.exceedance(by_plain_name))
    np.testing.assert_array_equal(fit.append(table.iloc[-1][::-1]).data, table)
    assert vb.causality_test(fit, cause=table.columns[0], effect=table.columns[1]).df == 1
    assert fit.model.fix(dict(fit.params) | {"mean": table[:-1].mean()[::-1]}).params["mean"].size == 2


@pytest.mark.parametrize(
    "change",
    [
        {"phi": {"volume": 10, "volatility": 6}},
        {"phi": pd.Series([10.0, 6.0], NAMES[::-1])},
        {"phi": xr.DataArray([10.0, 6.0], {"name": NAMES[::-1]})},
        {"alpha": pd.DataFrame(TRUTH["alpha"][0], NAMES, NAMES).iloc[::-1, ::-1]},
        {"alpha": xr.DataArray(TRUTH["alpha"][0], {"equation": NAMES, "regressor": NAMES}).T},
    ],
)
def test_parameters_are_matched_by_label(result, change):
    assert result.model.fix(TRUTH | change).loglik == result.loglik


def test_a_column_of_a_summary_fixes_to_itself(result):
    estimates = result.summary()["estimate"]
    assert result.model.fix(estimates[::-1]).loglik == pytest.approx(result.loglik, abs=1e-9)
    with pytest.raises(SpecError, match=r"lack 'phi\[volume\]'"):
        result.model.fix(estimates.drop("phi[volume]"))


def test_parameters_with_other_labels(result, series, returns):
    with pytest.raises(SpecError, match="Relabel it"):
        result.model.fix(TRUTH | {"phi": {"volume": 10, "trades": 6}})
    with pytest.warns(DataWarning, match="by position"):
        vb.VMEM(series.set_axis(["a", "b"], axis=1), SPEC, returns=returns).fix(result.params)


def test_a_spec_and_the_distribution_match_by_label(series):
    mask = pd.DataFrame([[1, 0], [1, 1]], NAMES[::-1], NAMES[::-1])
    spec = vb.Spec((mask,), (), marginals={"volume": "weibull", "volatility": "gamma"})
    assert vb.VMEM(series, spec).spec == vb.Spec(([[1, 1], [0, 1]],), (), marginals=["gamma", "weibull"])
    with pm.Model():
        x = vb.CopulaVMEM("x", observed=series, omega=series.mean()[::-1], phi={"volume": 9, "volatility": 4})
    params = {"omega": series.mean(), "phi": [4, 9]}
    expected = referee.log_likelihood(series.to_numpy(), params, "independent", ["gamma"] * 2)
    np.testing.assert_allclose(pm.logp(x, series.to_numpy()).eval(mode="FAST_COMPILE"), expected)


def test_future_regressors_are_matched_by_label(series):
    table = series.reset_index(drop=True)
    exog = pd.DataFrame(np.random.default_rng(0).random((320, 2)), columns=["a", "b"])
    fit = vb.VMEM(table[:300], "D-I", exog=exog).fit()
    expected = fit.forecast(5, exog=exog[300:].to_numpy()).mean
    for given in (exog, exog[300:][::-1], exog[290:], pl.from_pandas(exog[300:][["b", "a"]])):
        pd.testing.assert_frame_equal(fit.forecast(5, exog=given).mean, expected)
    with pytest.raises(DataError, match="no row 300"):
        fit.forecast(5, exog=exog[305:])
    with pytest.raises(DataError, match="needs the column 'a', but has 'b'"):
        vb.VMEM(table[:300], "D-I", exog=exog["a"]).fit().forecast(5, exog=exog["b"][300:])


@pytest.mark.parametrize(
    "start",
    ["2002-03-18", datetime.date(2002, 3, 18), pd.Timestamp("2002-03-18"), np.datetime64("2002-03-16")],
)
@pytest.mark.parametrize(
    "relabel",
    [lambda x: x, lambda x: x.tz_localize("Asia/Tokyo"), lambda x: x.to_period("D"), numbered_dates],
)
def test_a_start_is_any_kind_of_date(series, start, relabel):
    assert len(vb.backtest(relabel(series), "D-I", start=start, **QUIET).joint) == 5


def test_assets_find_their_returns_in_a_wide_table(series, returns):
    assets, each = {"a": series, "b": series}, {"b": -returns, "a": returns}
    runs = [vb.backtest(assets, SPEC, returns=r, start=315, **QUIET) for r in (each, pd.DataFrame(each))]
    assert runs[0].scores["forecast"].equals(runs[1].scores["forecast"])


def test_outcomes_are_drawn_at_their_dates(series, result):
    figure = result.forecast(2, dates=series.index[[300, 302]]).plot(series[::-1])
    drawn = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    np.testing.assert_array_equal(drawn["outcome"], series["volatility"].iloc[[300, 302]])


def test_a_lopsided_share_of_negative_returns():
    """Three returns in ten are negative. The truth has α = 0.05, γ = 0.2 and β = 0.84."""
    rng, n = np.random.default_rng(0), 20_000
    returns, x, mu = rng.choice([-1.0, 0.0, 1.0], n, p=[0.3, 0.4, 0.3]), np.empty(n), 1.0
    for t in range(n):
        x[t] = mu * rng.gamma(8, 1 / 8)
        mu = 0.05 + (0.05 + 0.2 * (returns[t] < 0)) * x[t] + 0.84 * mu
    with pytest.warns(
        DataWarning, match=f"{np.mean(returns < 0):.0%} of the returns are negative.*negative_share='sample'"
    ):
        vb.VMEM(x, SPEC, returns=returns)
    fit = vb.VMEM(x, SPEC, returns=returns, negative_share="sample").fit(targeting=False)
    found = fit.summary()[:3]
    assert (np.abs(found["estimate"] - [0.05, 0.2, 0.84]) < 4 * found["std_error"]).all()
    forecast = fit.forecast(50, draws=20_000, random_seed=0)
    last = forecast.draws.to_numpy()[:, -1, 0]
    assert forecast.mean.iloc[-1].item() == pytest.approx(
        last.mean(), abs=4 * last.std() / np.sqrt(len(last))
    )


ODD_VALUES = [
    "text",
    -1,
    2.5,
    None,
    [],
    [[1, 2], [3]],
    {"a": 1},
    object(),
    np.array([0.5, 3]),
    pd.Series([1.0]),
]


def test_no_argument_ends_in_a_bare_error(series, returns, result, tmp_path, monkeypatch):
    """Each argument of each public call in turn gets values of the wrong kind."""
    monkeypatch.chdir(tmp_path)
    fit, new = result.model.fit(), {"new_data": series[300:], "returns": returns}
    forecast, volume = fit.forecast(2, draws=50), series["volume"]
    run = vb.backtest(series, ["D-I", "D-N"], start=310, **QUIET)
    calls = [
        (vb.VMEM, {"data": series}),
        (vb.Spec, {}),
        (vb.Candidate, {}),
        (vb.MovingAverage, {}),
        (fit.model.fit, {}),
        (fit.model.fix, {"params": TRUTH}),
        (fit.model.sample, {"draws": 5, "tune": 5, "chains": 1, "progressbar": False}),
        (fit.forecast, {"horizon": 2, "draws": 10}),
        (fit.simulate, {"n": 2}),
        (fit.append, new),
        (fit.predict, new),
        (fit.impulse_response, {}),
        (fit.half_lives, {}),
        (fit.spillovers, {}),
        (fit.save, {"path": "fit.nc"}),
        (forecast.quantiles, {}),
        (forecast.exceedance, {"thresholds": {"volume": 1}}),
        (forecast.plot, {}),
        (vb.backtest, {"data": series, "models": "D-I", "start": 318, **QUIET}),
        (run.summary, {}),
        (run.compare, {}),
        (vb.causality_test, {"fit": fit, "cause": "volume", "effect": "volatility"}),
        (vb.likelihood_ratio_test, {"restricted": fit, "full": fit}),
        (vb.ljung_box, {"residuals": fit}),
        (vb.diebold_mariano, {"actual": volume, "baseline": volume * 2, "rival": volume * 3}),
        (vb.leave_future_out, {"posterior": fit, "min_observations": 299}),
        (vb.from_ohlcv, {"prices": series}),
        (vb.align, {"frame": series}),
        (vb.daily_from_trades, {"trades": series}),
        (vb.load, {"path": "fit.nc"}),
        (vb.read_table, {"path": "fit.nc"}),
        (vb.datasets.load, {"name": "ibm"}),
    ]
    bare = []
    for call, arguments in calls:
        for name in [name for name in inspect.signature(call).parameters if name != "others"]:
            for value in ODD_VALUES:
                try:
                    with collected_warnings():
                        call(**arguments | {name: value})
                except (VMEMError, OSError):
                    continue
                except Exception as error:
                    bare.append(f"{call.__name__}({name}={value!r}): {error!r}")
    assert not bare, "\n".join(bare)
