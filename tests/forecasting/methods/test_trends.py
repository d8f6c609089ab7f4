import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import countries, line
from xfert.schema import Status


def future(ds, **settings):
    return xfert.forecast(ds, until=2008, **settings).sel(period=slice(2001, None))


mgc, period = (functools.partial(future, method=name) for name in ("mgc", "period"))


def test_mgc_follows_the_trend_for_five_years():
    assert_allclose(mgc(line()).asfr.sel(age=30), 0.05 + 0.001 * np.array([1, 2, 3, 4, 5, 5, 5, 5]))


def test_mgc_stops_at_zero():
    assert_allclose(mgc(line(0.02, -0.008)).asfr.sel(age=30)[:4], [0.012, 0.004, 0, 0])


def test_mgc_takes_its_slope_from_the_two_ends_of_its_window():
    ds = line(slope=0)
    ds["asfr"].loc[{"period": 1998}] = 0.03
    assert_allclose(mgc(ds).asfr, 0.05)
    assert_allclose(mgc(ds, years=3, trend_years=2).asfr.sel(age=30)[:3], [0.06, 0.07, 0.07])


def test_mgc_finds_its_first_year_by_label():
    short, gap = mgc(line(years=(1997, 2000))), mgc(line().drop_sel(period=1996))
    assert short.tfr.isnull().all()
    assert gap.tfr.isnull().all()
    assert (short.status == Status.SERIES_TOO_SHORT).all()
    assert (gap.status == Status.GAP_IN_DATA).all()


@pytest.mark.parametrize(
    ("tfr", "expected"),
    [
        (1.5, [1.5] * 5),
        ({2002: 1.55, 2004: 2.0}, [1.65, 1.55, 1.775, 2.0, 2.0]),
        ({2004: 2.0, 2002: 1.55}, [1.65, 1.55, 1.775, 2.0, 2.0]),
        (xr.DataArray([9.0, 1.55], {"period": [1990, 2002]}), [1.65, 1.55, 1.55, 1.55, 1.55]),
    ],
)
def test_a_path_runs_straight_from_the_latest_tfr(tfr, expected):
    assert_allclose(period(line(), tfr=tfr).tfr[:5], expected)


def test_paths_by_scenario_and_country_keep_the_latest_pattern():
    ds = countries()
    tfr = xr.DataArray([[1, 2], [3, 4], [5, 6]], {"country": ds.country[::-1], "scenario": [0, 1]})
    result = xfert.forecast(ds, until=2025, method="period", tfr=tfr)
    end = result.sel(period=2025)
    assert_allclose(end.tfr, [[5, 6], [3, 4], [1, 2]])
    latest = result.sel(period=result.jump_off.astype(int))
    assert_allclose(end.mean_age, latest.mean_age)
    assert_allclose(end.tfr_by_order / end.tfr, latest.tfr_by_order / latest.tfr)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mgc", "years": 1}, "2 or more"),
        ({"method": "period"}, "needs a path"),
        ({"method": "period", "tfr": -1}, "not negative"),
        ({"method": "period", "tfr": [1.5, 1.6]}, "a mapping"),
        ({"method": "period", "tfr": np.nan}, "has no value"),
        ({"method": "period", "tfr": {}}, "empty"),
        ({"method": "period", "tfr": {5: 1.6, 10: 1.7}}, "calendar years"),
        ({"method": "period", "tfr": xr.DataArray([1.0], {"age": [20]})}, "cannot vary by age"),
        ({"method": "period", "tfr": xr.DataArray([1.0], {"country": ["B"]})}, "country A"),
    ],
)
def test_bad_options(settings, message):
    with pytest.raises(xfert.FertError, match=message):
        future(line().expand_dims(country=["A"]), **settings)
