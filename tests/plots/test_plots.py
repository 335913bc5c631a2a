"""Every picture draws, with labelled axes, and shows the numbers that it should."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from statsmodels.tsa.stattools import acf

import vmem_bayes as vb
from vmem_bayes import plots

PICTURES = {
    "fitted": plots.fitted,
    "components": plots.components,
    "detrending": lambda result: plots.detrending(result.data, result.trend),
    "residual_acf": plots.residual_acf,
    "qq": plots.qq,
    "pit": plots.pit,
    "copula_pairs": lambda result: plots.copula_pairs(result, random_seed=0),
    "fan_chart": lambda result: result.forecast(5, random_seed=0).plot(result.data[:3]),
    "joint_contours": lambda result: plots.joint_contours(result.forecast(2, draws=500, random_seed=0)),
    "impulse_responses": lambda result: result.impulse_response(draws=20).plot(),
    "spillover_map": lambda result: result.spillovers(draws=20).plot(),
}
NAMES = [r"$\frac{ a/b$", "_объём"]  # The first would not parse as mathematics.


@pytest.fixture(scope="module")
def oddly_named(drawn):
    return vb.VMEM(drawn[0].set_axis(NAMES, axis=1).tz_localize("Asia/Tokyo"), "A-T", trend="spline").fit()


def texts(figure):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert any(ax.get_xlabel() for ax in figure.axes)
    assert figure.axes[0].get_ylabel()
    return " ".join(item.get_text() for item in figure.findobj(Text))


@pytest.mark.parametrize("name", PICTURES)
def test_each_picture_draws_and_names_the_series(name, oddly_named, posterior):
    assert NAMES[1] in texts(PICTURES[name](oddly_named))
    assert "x2" in texts(PICTURES[name](posterior))


@pytest.mark.parametrize(
    "name", [name for name in PICTURES if name not in ("copula_pairs", "joint_contours")]
)
def test_one_series_without_dates(name, drawn):
    assert "x1" in texts(PICTURES[name](vb.VMEM(drawn[0]["x1"].to_numpy()).fit()))


def test_the_fan_chart_is_in_the_datas_units(fit, drawn):
    forecast = fit.forecast(5, random_seed=0)
    ax = forecast.plot(drawn[0]).axes[1]
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["mean"], forecast.mean["x2"])
    np.testing.assert_array_equal(lines["outcome"], drawn[0]["x2"][1000:1005])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == forecast.quantiles(0.975)["x2"].max()


def test_the_acf_is_statsmodels(fit):
    heights = [bar.get_height() for bar in plots.residual_acf(fit, 10).axes[0].containers[0]]
    np.testing.assert_allclose(heights, acf(fit.residuals["x1"], nlags=10)[1:])


def test_cumulative_gains_end_at_the_total(drawn):
    run = vb.backtest(
        drawn[0], "D-I", start=1080, baselines=["HAR"], draws=10, random_seed=0, progressbar=False
    )
    figure, totals = run.plot(), run.by_origin().sum()
    assert "HAR" in texts(figure)
    assert figure.axes[0].lines[-1].get_ydata()[-1] == pytest.approx(totals["HAR"] - totals["D-I"])
