"""What users pass in: it is taken as they meant it, or refused by column and date."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from tests.helpers import simulation
from vmem_bayes.errors import DataError, DataWarning, LimitError, SpecError

SPEC = vb.Spec(**simulation.ONE_LAG)


@pytest.fixture
def series(drawn):
    return drawn[0][:300].copy()


@pytest.fixture
def returns(drawn):
    return drawn[1][:300].copy()


def loglik(series, **options):
    return vb.VMEM(series, SPEC, **options).fix(simulation.ASYMMETRIC).loglik


@pytest.mark.parametrize(
    ("value", "what"),
    [
        (np.nan, "missing"),
        (np.inf, "infinite"),
        (-1.0, "negative"),
        (pd.NA, "missing"),
        ("n/a", "not numbers"),
    ],
)
def test_a_bad_cell_is_named(series, value, what):
    series = series.astype(object if isinstance(value, str) else "Float64")
    series.loc["2001-02-05", "x2"] = value
    with pytest.raises(DataError, match=f"'x2' has 1 .*{what}.* first at 2001-02-05"):
        vb.VMEM(series)


def test_a_leading_missing_return_is_unknown(series, returns):
    means = [
        vb.VMEM(series, SPEC, returns=returns.mask(returns.index == returns.index[0], first))
        .fix(simulation.ASYMMETRIC)
        .conditional_mean
        for first in (-1.0, 1.0, np.nan)
    ]
    pd.testing.assert_frame_equal(means[2], (means[0] + means[1]) / 2)
    assert loglik(series, returns=returns[1:]) == loglik(series, returns=returns[1:].reindex(series.index))
    returns.iloc[5] = np.nan
    with pytest.raises(DataError, match=r"'return' .* first at 2001-01-08"):
        vb.VMEM(series, returns=returns)


def test_a_zero_return_is_not_negative(series, returns):
    assert loglik(series, returns=returns.clip(upper=0)) == loglik(series, returns=returns)


def test_returns_are_matched_by_label(series, returns, drawn):
    expected = loglik(series, returns=returns.to_numpy())
    assert loglik(series, returns=drawn[1]) == expected
    assert loglik(series, returns=returns.sample(frac=1, random_state=0)) == expected
    each = pd.DataFrame({"x2": -returns, "x1": returns})
    assert loglik(series, returns=each) == loglik(series, returns=each.to_numpy()[:, ::-1]) != expected


def test_returns_that_miss_dates_are_refused(series, returns):
    with pytest.raises(DataError, match=r"no row for 2 .* from 2002-02-21 to 2002-02-22"):
        vb.VMEM(series, returns=returns[:-2])
    with pytest.raises(DataError, match="no row for 299"):
        vb.VMEM(series, returns=returns.shift(freq="1h"))
    with pytest.raises(DataError, match="299 rows where 300"):
        vb.VMEM(series, returns=returns.to_numpy()[1:])
    with pytest.raises(DataError, match="time zone"):
        vb.VMEM(series, returns=returns.tz_localize("UTC"))


def test_prices_passed_as_returns_get_a_warning(series, returns):
    with pytest.warns(DataWarning, match="Are these prices"):
        vb.VMEM(series, returns=np.exp(returns.cumsum()))
    with pytest.raises(DataError, match="other than ±1"):
        vb.VMEM(series, signs=returns)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda table: 3.0, "'x3' is constant"),
        (lambda table: 2 * table["x1"], "'x1', 'x3' carry the same"),
        (lambda table: table["x1"] ** 2, "'x1', 'x3' carry the same"),
        (lambda table: table["x1"] + table["x2"], "'x1', 'x2', 'x3' carry the same"),
    ],
)
def test_degenerate_columns_are_named(series, third, message):
    with pytest.raises(DataError, match=message):
        vb.VMEM(series.assign(x3=third))


def test_too_few_rows(series):
    with pytest.raises(DataError, match="8 rows of 'x1', 'x2' are too few"):
        vb.VMEM(series[:8])


@pytest.mark.parametrize("action", ["fit", "sample", "to_pymc"])
def test_zeros_under_a_gamma_name_both_remedies(series, action):
    series.iloc[4::20, 1] = 0
    with pytest.raises(DataError, match=r"'x2' has 15 exact zero.* 2001-01-05.*zero_gamma.*gmm"):
        getattr(vb.VMEM(series), action)()


def test_zeros_that_come_together_get_a_warning(series):
    series.iloc[4::10] = 0
    with pytest.warns(DataWarning, match=r"both zero in 30 rows.* expects 3"):
        vb.VMEM(series, vb.Spec(gamma=(), marginals="zero_gamma")).fit("map")


@pytest.mark.parametrize(
    "relabel",
    [
        lambda table: table.set_axis(pd.bdate_range("2001", periods=400).delete(slice(0, None, 4))),
        lambda table: table.tz_localize("America/New_York"),
        lambda table: table[::-1],
        lambda table: table.set_axis(table.index.strftime("%Y-%m-%d"))[::-1],
        lambda table: table.set_axis(table.index.date)[::-1],
        lambda table: table.to_period("D")[::-1],
        lambda table: table.to_numpy(),
    ],
)
def test_calendars_do_not_change_the_answer(series, returns, relabel):
    assert loglik(relabel(series), returns=relabel(returns)) == loglik(series, returns=returns)


def test_an_array_of_returns_follows_the_rows_as_given(series, returns):
    assert loglik(series[::-1], returns=returns.to_numpy()[::-1]) == loglik(series, returns=returns)


def test_a_date_twice_is_named(series):
    with pytest.raises(DataError, match="2001-01-03 occurs more than once"):
        vb.VMEM(pd.concat([series, series[2:3]]))


def test_inputs_and_results_do_not_share_memory(series, returns):
    values, before = series.to_numpy().copy(), series.copy()
    result = vb.VMEM(values, SPEC, returns=returns, trend="spline").fix(simulation.ASYMMETRIC)
    np.testing.assert_array_equal(values, before)
    expected = result.forecast(2, random_seed=0).mean
    values[:] = 1
    result.params["alpha"].values[:] = 0
    pd.testing.assert_frame_equal(result.forecast(2, random_seed=0).mean, expected)


def test_bad_input_is_refused_before_anything_compiles(tmp_path):
    program = """
import numpy as np, pytest, vmem_bayes as vb
x = np.random.default_rng(0).gamma(5, size=(100, 2))
for value in (np.nan, -1, 0):
    x[7, 1] = value
    with pytest.raises(vb.errors.DataError, match=r"'x2'.*row 7"):
        vb.VMEM(x, trend="spline").fit()
"""
    environment = {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=environment)
    assert (run.returncode, run.stderr) == (0, "")
    assert not list(tmp_path.rglob("*.kernel"))


@pytest.mark.parametrize(
    ("label", "count"), [("D-I", 18), ("A-I", 24), ("A-N", 27), ("A-T", 28), ("AB-N", 33), ("AB-T", 34)]
)
def test_labels_have_the_papers_numbers_of_parameters(label, count):
    series, returns = simulation.simulate(simulation.PUBLISHED, 100, np.random.default_rng(0))
    assert len(vb.VMEM(series, label, returns=returns).layout.entries) == count


def test_a_label_drops_what_cannot_apply(series):
    spec = vb.VMEM(series["x1"], "AB-T").spec
    assert (spec.gamma, spec.copula) == ((), "independent")
    with pytest.raises(SpecError, match="gamma term needs signs"):
        vb.VMEM(series, vb.Spec())


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": ("ful",)},
        {"beta": ([1, 0],)},
        {"copula": "gumbel"},
        {"marginals": ["gamma", "pareto"]},
        {"alpha": 2},
    ],
)
def test_a_bad_spec_is_refused(options):
    with pytest.raises(SpecError):
        vb.Spec(**options)


def test_a_spec_is_a_value():
    assert {vb.Spec(alpha=[np.eye(2, dtype=bool)])} == {vb.Spec(alpha=([[1, 0], [0, 1]],))}


@pytest.mark.parametrize(
    "request_",
    [
        lambda fit: vb.VMEM(np.broadcast_to(1.0, (10**9, 1))),
        lambda fit: vb.VMEM(np.ones((3, 2000))),
        lambda fit: vb.Spec(alpha=("full",) * 1000),
        lambda fit: vb.VMEM(np.ones((500, 60)), "AB-T"),
        lambda fit: fit.forecast(10**9),
        lambda fit: fit.forecast(10, draws=10**12),
        lambda fit: fit.simulate(10**12),
        lambda fit: fit.impulse_response(10**9),
        lambda fit: fit.model.sample(10**10),
    ],
)
def test_absurd_sizes_are_refused_before_they_are_allocated(fit, request_):
    with pytest.raises(LimitError, match="over the limit"):
        request_(fit)


@pytest.mark.parametrize(("name", "splits"), [("ibm", []), ("msft", [2]), ("aapl", [2, 2])])
def test_example_data(name, splits):
    data = vb.datasets.load(name)
    assert list(data) == ["volatility", "volume", "return"]
    assert (data.index[0].year, data.index[-1].year, data.isna().sum().sum()) == (2000, 2013, 1)
    assert list(data.attrs["splits"].values()) == splits
    # Parkinson's estimate leaves out the night, so it lies somewhat below the volatility of returns.
    assert 0.7 < np.sqrt((data["volatility"] ** 2).mean() / 252) / (100 * data["return"].std()) < 1


def test_a_split_leaves_no_step_in_volume_or_returns():
    close = np.array([100.0, 102, 51, 50])
    prices = pd.DataFrame({"High": close * 1.02, "Low": close, "Close": close, "Volume": [10, 10, 20, 20]})
    found = vb.from_ohlcv(prices.assign(**{"Adj Close": [50, 51, 51, 50]}))
    assert list(found["volume"]) == [20] * 4
    assert found["return"][2] == 0
    assert found["volatility"][0] == pytest.approx(100 * np.sqrt(252 * np.log(1.02) ** 2 / (4 * np.log(2))))


@pytest.fixture
def prices():
    close = 100 + np.arange(5.0)
    columns = {"High": close + 2, "Low": close - 1, "Close": close, "Volume": close * 9}
    return pd.DataFrame(columns, pd.bdate_range("2021-01-04", periods=5, name="date"))


@pytest.mark.parametrize(
    "shaped",
    [
        lambda prices: prices[::-1].reset_index(),
        lambda prices: prices[::-1].reset_index().astype({"date": str}),
        lambda prices: prices.rename(columns={"Close": "Close/Last"}),
        lambda prices: pd.concat({"AAA": prices}, axis=1),
        lambda prices: pd.concat({"AAA": prices}, axis=1).swaplevel(axis=1),
    ],
)
def test_prices_as_downloads_come(prices, shaped):
    pd.testing.assert_frame_equal(vb.from_ohlcv(shaped(prices)), vb.from_ohlcv(prices), check_freq=False)


def test_a_jump_that_may_be_a_split_gets_a_warning(prices):
    prices.iloc[3:, :3] /= 4
    with pytest.warns(DataWarning, match="2021-01-07. If that is a split"):
        vb.from_ohlcv(prices)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y %H:%M"])
def test_dates_as_text_are_never_taken_in_the_order_given(series, spelling):
    with pytest.raises(DataError, match="order is unknown"):
        vb.VMEM(series.set_axis(series.index.strftime(spelling))[::-1])


def test_a_table_with_returns_in_the_wrong_place(series, returns):
    table = series.join(returns.shift())
    with pytest.raises(DataError, match="pass returns as returns="):
        vb.VMEM(table)
    with pytest.raises(DataError, match="Pass its column 'return' alone"):
        vb.VMEM(series, returns=table)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda fit: fit.forecast(2, random_seed=1.0), "random_seed"),
        (lambda fit: fit.model.sample(random_seed=-1), "random_seed"),
        (lambda fit: fit.model.fit(targeting="no"), "True or False"),
        (lambda fit: fit.spillovers(spread="no"), "True or False"),
        (lambda fit: fit.model.fit(nu_from="tail"), "pseudo"),
        (lambda fit: fit.impulse_response().plot(90), "between 0 and 1"),
        (lambda fit: vb.Candidate(trend="splines"), "Unknown trend"),
        (lambda fit: vb.backtest(fit.data, fit.model, start=900), "models takes"),
        (lambda fit: vb.backtest(fit.data, {"HAR": "D-I"}, start=900), "name of a baseline"),
        (lambda fit: vb.backtest(fit.data, start=900, executor=2), "executor takes"),
    ],
)
def test_slips_in_arguments_say_what_to_pass(fit, slip, message):
    with pytest.raises(SpecError, match=message):
        slip(fit)
