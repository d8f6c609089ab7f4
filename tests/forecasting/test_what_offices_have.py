"""A TFR alone, totals that come before the rates, scenarios of the mean age, and future women."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import assert_same_every_way
from xfert.schema import Status


@pytest.fixture(scope="module")
def rates(simulated):
    return simulated[["asfr", "asfr_by_order"]].sel(country=["Sim-West", "Sim-East"])


@pytest.fixture(scope="module")
def west(rates):
    return rates.sel(country="Sim-West")


@pytest.fixture(scope="module")
def tfr(rates):
    return rates.fert.tfr().to_dataset()


def test_a_tfr_alone_is_forecast_much_as_with_its_ages(rates, tfr, tmp_path):
    alone = tfr.fert.forecast(until=2035, quantiles=[0.1, 0.9])
    assert set(alone) == {"tfr", "tfr_quantile", "observed", "status", "jump_off"}
    assert_allclose(alone.tfr.where(alone.observed).sel(period=tfr.period), tfr.tfr)
    full = rates.fert.forecast(until=2035, quantiles=[0.1, 0.9])
    assert_allclose(alone.tfr_quantile, full.tfr_quantile, rtol=0.1)
    assert (alone.status.sel(period=2035) == Status.OK).all()
    alone.fert.to_netcdf(tmp_path / "tfr.nc")
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "tfr.nc"), alone)
    assert_same_every_way(lambda ds: ds.fert.forecast(until=2030, draws=3), tfr)


def test_a_tfr_alone_takes_known_totals_and_other_methods(tfr):
    ahead = tfr.fert.forecast(until=2030, method="freeze", known_tfr={2021: 1.3})
    assert_allclose(ahead.tfr.sel(period=[2021, 2030]), 1.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: ds.fert.complete(), "only a TFR"),
        (lambda ds: ds.fert.backtest(), "measure='tfr'"),
        (lambda ds: ds.fert.forecast(until=2030, method="intensities"), "needs rates by age"),
        (lambda ds: ds.fert.forecast(until=2030, model="hfd-2014"), "needs rates by age"),
        (lambda ds: ds.fert.forecast(until=2030, ages=(15, 30)), "need rates by age"),
        (lambda ds: ds.rename(period="year").fert.forecast(until=2030), "rename"),
        (lambda ds: (-ds).fert.forecast(until=2030), "negative"),
    ],
)
def test_what_a_tfr_alone_cannot_do(tfr, call, message):
    with pytest.raises(xfert.FertError, match=message):
        call(tfr)


def test_a_tfr_per_thousand_is_flagged(tfr):
    assert (1000 * tfr).fert.forecast(until=2030).status.all()


def test_known_totals_are_met_in_every_path_and_lead_on(west):
    known = {2021: 1.6, 2023: 1.4}
    ahead = west.fert.forecast(until=2035, known_tfr=known, draws=50)
    for name in ("tfr", "tfr_draw"):
        assert abs(ahead[name].sel(period=list(known)) - list(known.values())).max() < 1e-12
    assert 1.4 < ahead.tfr.sel(period=2022) < 1.6
    assert not ahead.observed.sel(period=2021).any()
    assert_allclose(ahead.tfr_by_order.sum("parity")[-15:], ahead.tfr[-15:])
    as_if_seen = ahead[["asfr", "asfr_by_order"]].sel(period=slice(2023)).fert.forecast(until=2035)
    assert_allclose(ahead.tfr, as_if_seen.tfr)
    assert 0 < ahead.tfr_draw.sel(period=2024).std() < 0.1
    short = west.fert.forecast(until=2022, known_tfr=known)
    assert_allclose(short.tfr, ahead.tfr.sel(period=short.period))


def test_known_totals_by_country_lower_only_that_countrys_cohorts(rates):
    known = xr.DataArray([[1.3], [np.nan]], {"country": rates.country.values, "period": [2021]})
    change = (rates.fert.complete(known_tfr=known).ccf - rates.fert.complete().ccf).sel(cohort=1995)
    assert change[0] < -0.1
    assert abs(change[1]) < 1e-12
    assert_same_every_way(lambda ds: ds.fert.complete(known_tfr=known, draws=2), rates, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known_tfr": 1.3}, "needs its years"),
        ({"known_tfr": {2021: 1300}}, "births per woman"),
        ({"known_tfr": {21: 1.3}}, "calendar years"),
        ({"known_tfr": {2021: 1.3}, "method": "intensities"}, "takes no known_tfr"),
        ({"method": "period", "mean_age": 3.3}, "cannot be reached"),
        ({"draws": 10**8}, "draws must be"),
        ({"draws": 10**6}, "GiB"),
        ({"model": "hfd-2015"}, "hfd-2014"),
    ],
)
def test_bad_options(west, options, message):
    with pytest.raises(xfert.FertError, match=message):
        west.fert.forecast(until=2030, **options)


def test_a_known_total_does_not_silently_lose_to_the_rates(west):
    with pytest.warns(xfert.FertWarning, match="rates are kept"):
        west.fert.forecast(until=2030, known_tfr={2020: 1.2})


def test_a_scenario_meets_both_the_tfr_and_the_mean_age(west):
    ahead = west.fert.forecast(until=2050, method="period", tfr=1.6, mean_age={2040: 33})
    assert_allclose(ahead.tfr.sel(period=slice(2021, None)), 1.6)
    start = ahead.mean_age.sel(period=2020)
    assert_allclose(ahead.mean_age.sel(period=[2030, 2040, 2050]), [(start + 33) / 2, 33, 33])
    assert_allclose(ahead.asfr_by_order[-1].sum("parity"), ahead.asfr[-1], atol=1e-12)


def test_a_later_mean_age_shifts_a_normal_schedule():
    age = xr.DataArray(np.arange(10, 56), {"age": np.arange(10, 56)})
    before, later = (0.15 * np.exp(-0.5 * ((age + 0.5 - mean) / 4) ** 2) for mean in (30, 33))
    ds = before.expand_dims(period=[2020]).to_dataset(name="asfr").fert.declare(lexis="period-age")
    ahead = ds.fert.forecast(until=2021, method="period", mean_age=33)
    assert_allclose(ahead.asfr[-1], later, atol=1e-6)


@pytest.mark.parametrize("lexis", ["period-age", "triangle"])
def test_births_have_the_paths_of_the_rates(west, lexis):
    ds = west[["asfr"]].fert.to_lexis(lexis)
    women = xr.DataArray([1e5, 2e5], {"variant": ["low", "high"]}) * (1 + ds.age / 50)
    options = {"until": 2030, "women": women, "quantiles": [0.1, 0.9]}
    ahead = ds.fert.forecast(draws=500, **options).sel(period=[2020, 2030])
    births = ahead.asfr_draw * ahead.births / ahead.asfr
    expected = births.sum([dim for dim in ("age", "triangle") if dim in births.dims])
    assert abs(ahead.total_births_draw / expected - 1).max(skipna=False) < 1e-12
    assert "variant" not in ahead.tfr.dims
    bounds = ds.chunk().fert.forecast(**options).total_births_quantile.sel(period=[2020, 2030])
    assert abs(bounds / expected.quantile([0.1, 0.9], "draw") - 1).max(skipna=False) < 1e-12


def test_lazy_paths_of_births_come_in_blocks(west):
    options = {
        "until": 2023,
        "women": xr.ones_like(west.asfr[-1]).drop_vars("period"),
        "draws": 130,
    }
    paths = (ds[["asfr"]].fert.forecast(**options).total_births_draw for ds in (west, west.chunk()))
    xr.testing.assert_allclose(*paths)


def test_women_every_five_years_are_followed_along_their_cohorts(west):
    grid = xr.Dataset(coords={"period": np.arange(2020, 2036), "age": np.arange(5, 60)})
    women = 1e5 * (2 + np.sin(grid.period - grid.age)) + 100 * grid.age
    yearly, sparse = (
        west.fert.forecast(until=2034, women=women[::step]).total_births[-14:] for step in (1, 5)
    )
    assert_allclose(sparse, yearly, rtol=1e-12)
    with pytest.raises(xfert.FertError, match="rename"):
        west.fert.forecast(until=2030, women=women.rename(period="year"))
