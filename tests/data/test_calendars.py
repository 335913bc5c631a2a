"""Market calendars: the dates of forecasts, and the component model's effects."""

import numpy as np
import pandas as pd
import pytest

import vmem_bayes as vb
from vmem_bayes.data.time import calendars
from vmem_bayes.data.time.calendar_effects import CalendarTerms
from vmem_bayes.errors import DataError, DataWarning, SpecError

CONSTANT = vb.Spec((), (), ())


@pytest.fixture(scope="module")
def volume():
    return vb.datasets.load("ibm")["volume"]


def next_dates(x, steps, calendar="XNYS", **options):
    return vb.VMEM(x, CONSTANT, calendar=calendar, **options).fit().forecast(steps, draws=2).mean.index


@pytest.mark.parametrize(
    "relabel",
    [
        lambda x: x,
        lambda x: x.tz_localize("UTC"),
        lambda x: x.shift(freq="16h").tz_localize("America/New_York"),
        lambda x: x.to_period("D"),
        lambda x: x.set_axis(x.index.strftime("%Y%m%d").astype(int)),
    ],
)
def test_forecasts_fall_on_the_days_that_were_traded(volume, relabel):
    """The hundred days hold Hurricane Sandy, a change of the clocks and five holidays."""
    x = relabel(volume)
    assert list(next_dates(x[:-100], 100)) == list(x.index[-100:])


@pytest.mark.parametrize("offset", ["0min", "30min"])
def test_bars_stop_at_an_early_close(offset):
    """Stamped at their start, or at their end."""
    days = pd.bdate_range("2019-06-03", "2019-07-02")
    times = pd.timedelta_range("09:30:00", periods=13, freq="30min") + pd.Timedelta(offset)
    index = pd.DatetimeIndex([day + time for day in days for time in times])[:-1]
    x = pd.Series(np.random.default_rng(0).gamma(9, size=len(index)), index.tz_localize("America/New_York"))
    found = next_dates(x.tz_convert("UTC"), 10).tz_convert("America/New_York")
    assert list(found.day) == [2, *[3] * 7, 5, 5]


def test_the_events_of_2008(volume):
    terms = CalendarTerms.found_in(vb.VMEM(volume, calendar="XNYS").layout.training)
    days = volume["2008":"2008"].index
    layout = pd.DataFrame(terms.at(days, len(days)), days.strftime("%m-%d"), terms.names)
    found = {name: list(layout.index[column > 0]) for name, column in layout.items()}
    assert found["early close"] == ["07-03", "11-28", "12-24"]
    assert found["quarterly expiry"] == ["03-20", "06-20", "09-19", "12-19"]  # March's was Good Friday.
    assert len(found["third Friday"]) == len(found["month end"]) == 12
    assert found["month end"][4] == "05-30"
    assert found["before a holiday"][:2] == ["01-18", "02-15"]
    assert found["after a holiday"][:2] == ["01-02", "01-22"]
    assert found["last week of December"] == ["12-26", "12-29", "12-30", "12-31"]
    assert layout.loc["01-07":"01-11", ["Monday", "Friday"]].sum().eq(0).all()


def test_a_market_has_only_the_events_that_occur_in_it():
    x = pd.Series(np.random.default_rng(0).gamma(9, size=400), pd.date_range("2020", periods=400))
    effects = list(vb.VMEM(x, "C-I", calendar="24/7").fit("map").params["effect"].to_numpy())
    assert {"Sunday", "month end"} <= set(effects)
    assert not {"early close", "before a holiday"} & set(effects)


def test_a_forecast_knows_of_a_coming_early_close(volume):
    mean = vb.VMEM(volume[:"2012-11-19"], "C-I", calendar="XNYS").fit("map").forecast(4).mean["volume"]
    assert mean["2012-11-23"] < 0.6 * mean["2012-11-26"]


def test_a_special_session_is_kept_with_one_warning(volume):
    x = pd.concat([volume[-300:], pd.Series(1.0, pd.to_datetime(["2012-06-09", "2012-07-04"]))])
    with pytest.warns(DataWarning, match="2 row.*first at 2012-06-09") as caught:
        fit = vb.VMEM(x, "C-I", calendar="XNYS").fit("map")
    assert (len(caught), len(fit.data)) == (1, 302)
    assert "Saturday" not in fit.params["effect"]


def test_past_the_calendars_last_day_it_says_so(volume):
    with pytest.warns(DataWarning, match="knows the days from .* to 2049-12-31"):
        assert next_dates(volume[-100:], 10_000)[-1].year > 2049


def test_a_saved_result_keeps_its_own_calendar(volume, tmp_path, monkeypatch):
    fit = vb.VMEM(volume[:"2012-11-19"], "C-I", calendar="XNYS").fit("map")
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr(calendars, "copied")
    loaded = vb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.forecast(40).mean, fit.forecast(40).mean)
    assert loaded.model.fit("map").loglik == fit.loglik


def test_the_fan_chart_has_dates(volume):
    figure = vb.VMEM(volume, CONSTANT, calendar="XNYS").fit().forecast(10).plot()
    assert figure.axes[0].xaxis.get_major_formatter()(10) == "15 Mar\n2013"


def test_calendars_that_cannot_apply(volume):
    with pytest.raises(SpecError, match="Unknown calendar 'New York'"):
        vb.VMEM(volume, calendar="New York")
    with pytest.raises(DataError, match="needs dates"):
        vb.VMEM(volume.to_numpy(), calendar="XNYS")
    with pytest.raises(DataError, match="7 days apart"):
        vb.VMEM(volume.resample("W").sum(), calendar="XNYS")
