import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import countries, line


def trend(past, years, window=5):
    latest = past.isel(period=-1)
    slope = (latest - past.isel(period=-window)) / (window - 1)
    return (latest + slope * (years - past.period[-1]).clip(max=5)).clip(min=0)


def test_a_users_trend_is_mgc():
    ds = countries()
    own, built_in = (
        xfert.complete(ds, method=trend, window=3),
        xfert.complete(ds, method="mgc", years=3),
    )
    xr.testing.assert_allclose(own, built_in)
    assert (own.attrs["method"], own.attrs["window"]) == ("trend", 3)
    scores = xfert.backtest(ds, methods=[trend, "mgc"], jump_offs=[1995])
    assert_allclose(*scores.mean_error.sel(forecaster=["trend", "mgc"]))


def test_it_sees_each_populations_own_years_and_cannot_change_them():
    ds, seen = countries()[["asfr"]].copy(deep=True), []

    def spy(past, years):
        seen.append((past.period[0].item(), past.period[-1].item(), years[0].item()))
        past[:] = 0.0
        return 0.0

    xfert.forecast(ds, until=2025, method=spy)
    assert seen == [(1970, 2017, 2018), (1962, 2018, 2019), (1962, 2020, 2021)]
    xr.testing.assert_identical(ds, countries()[["asfr"]])


def test_labels_place_what_it_returns():
    future = xfert.forecast(line(), until=2002, method=lambda past, _: past.age[::-1] / 1000)
    assert_allclose(future.asfr[-1], future.age / 1000)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda past: past, "is called as"),
        (lambda past, years: None, "returned None"),
        (lambda past, years: past, "periods in `years`"),
        (lambda past, years: np.ones(3), "35 ages"),
        (lambda past, years: -past[-1], "negative"),
    ],
)
def test_a_wrong_function(function, message):
    with pytest.raises(xfert.FertError, match=message):
        xfert.complete(line(), method=function)
