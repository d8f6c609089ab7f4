import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, line, population
from tests.support import assert_same_every_way
from xfert.schema import Status

freeze = functools.partial(xfert.forecast, method="freeze", until=2005)


def women(values=1000.0, years=(2001, 2006)):
    coords = {"period": np.arange(years[0], years[1] + 1), "age": np.arange(13, 52)}
    return xr.DataArray(1.0, coords, list(coords)) * values


def test_each_country_starts_from_its_own_last_year():
    ds = countries()
    future = freeze(ds, until=2022)
    last = xfert.tfr(ds).sel(period=future.jump_off.astype(int))
    assert_allclose(future.tfr.sel(period=2022), last)
    assert future.observed.any("age").sel(period=2018).values.tolist() == [False, True, True]
    assert future.status.sel(country="Sim-Isle", period=1965) == Status.NO_DATA
    assert (
        future.status_by_order.sel(country="Sim-Isle", period=2022) == Status.NO_BIRTH_ORDER
    ).all()


def test_a_gap_in_the_past_is_not_filled():
    future = freeze(line().drop_sel(period=1980))
    assert future.tfr.sel(period=1980).isnull()
    assert future.status.sel(period=1980) == Status.NO_DATA


def test_an_unknown_latest_rate_is_not_taken_for_zero():
    ds = line()
    ds["asfr"].loc[{"period": 2000, "age": 30}] = np.nan
    future = freeze(ds).sel(period=2003)
    assert future.tfr.isnull()
    assert future.status == Status.GAP_IN_DATA


def test_frozen_triangles_repeat_the_last_year():
    ds = xfert.rates(population("triangle"))
    future = freeze(ds).sel(period=2005)
    for name in ("asfr", "asfr_by_order"):
        assert_allclose(future[name], ds[name].sel(period=2000), rtol=0, atol=1e-12)


@pytest.mark.parametrize("lexis", ["period-age", "period-cohort"])
@pytest.mark.parametrize("method", ["pooled", "mgc", "intensities"])
def test_a_forecast_holds_the_same_cohorts_as_a_completion(method, lexis):
    ds, young = countries(lexis)[["asfr", "asfr_by_order"]], {"cohort": slice(1975, 2000)}
    future = xfert.forecast(ds, method=method, until=2055)
    # A method by cohort goes from squares to cohort-age cells and back, which smooths them.
    tolerance = 0.003 if (method, lexis) == ("intensities", "period-age") else 1e-9
    expected = xfert.complete(ds, method=method).ccf.sel(young)
    assert_allclose(xfert.ccf(future).sel(young), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("lexis", SHAPES)
def test_steady_women_have_the_tfr_times_their_number(lexis):
    future = freeze(population(lexis), women=women()).sel(period=slice(2001, None))
    assert_allclose(future.total_births, 1000 * future.tfr, rtol=1e-3)
    assert_allclose(future.total_births_by_order.sum("parity"), future.total_births)


def test_exposure_is_the_mean_of_the_opening_and_the_closing_women():
    growing = women(years=(2001, 2005)) * xr.DataArray([1, 2, 3, 4, 5], dims="period")
    with pytest.warns(xfert.FertWarning, match="births are missing"):
        future = freeze(line(), women=growing, until=2006)
    expected = [np.nan, 1500, 2500, 3500, 4500, 5000, np.nan]
    assert_allclose(future.births.sel(age=30, period=slice(2000, None)) / 0.05, expected)
    assert future.total_births.sel(period=2006).isnull()


def test_women_who_reach_an_age_were_a_year_younger_on_1_january():
    by_age = women(1.0) * women().age
    future = freeze(line(lexis="period-cohort"), women=by_age)
    assert_allclose(future.births.sel(period=2003, age=30), 0.05 * 29.5)


def test_other_ways_to_give_women():
    expected = freeze(line(), women=women()).total_births.sel(period=slice(2001, None))
    by_parity = women(500.0).expand_dims(parity=[0, 1])
    for given in (women().isel(period=0), women().rename("exposure").to_dataset(), by_parity):
        assert_allclose(freeze(line(), women=given).total_births.sel(period=expected.period), 1750)
    assert_allclose(expected, 1750)


def test_observed_years_keep_their_own_births():
    ds = countries()
    future = freeze(ds, until=2025, women=women(years=(2015, 2026)))
    assert_allclose(future.births.where(future.observed).sel(period=ds.period), ds.births)


def test_births_are_lazy_and_take_women_by_country():
    ds = countries()[["asfr"]]
    each = women(years=(2015, 2026)) * xr.DataArray([3, 2, 1], {"country": ds.country[::-1]})
    run = functools.partial(freeze, until=2025, women=each)
    assert_same_every_way(run, ds)
    future = run(ds).sel(period=2025)
    assert_allclose(future.total_births / future.tfr, [1000, 2000, 3000])


def test_births_of_one_order():
    ds = countries().sel(country="Sim-North")
    run = functools.partial(freeze, until=2025, women=women(years=(2021, 2026)))
    expected = run(ds).total_births_by_order.sel(order=2)
    assert_allclose(run(ds.sel(order=2)).total_births, expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"until": 1990}, "cut the data first"),
        ({"until": 30}, "calendar year"),
        ({"until": 2040.5}, "whole number"),
        ({"until": 20400}, "within 500"),
        ({"women": 1000}, "must be a DataArray"),
        ({"women": women().sel(age=slice(20, None))}, "lacks age 15"),
        ({"women": women(years=(1, 5))}, "none of the years"),
        ({"women": women(-1.0)}, "negative"),
        ({"women": women().rename("exposure").assign_coords(lexis="period-cohort")}, "Lexis shape"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(xfert.FertError, match=message):
        freeze(line(), **settings)


@pytest.mark.parametrize("method", ["intensities", "martinelle"])
def test_empty_ages_below_15_do_not_stop_a_forecast(simulated, method):
    west = simulated.sel(country="Sim-West", age=slice(15, None))
    expected = west.fert.forecast(until=2035, method=method).tfr
    padded = west.reindex(age=range(12, 51)).fert.forecast(until=2035, method=method).tfr
    assert_allclose(padded, expected, rtol=0, atol=0.002)
