import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from tests.surface import calls
from xfert import FertError, FertWarning
from xfert.forecasting.pooled.total import Scope
from xfert.regions.surface import Grid, kalman


def test_the_kalman_smoother_is_the_plain_posterior():
    rng, transition = np.random.default_rng(0), Grid(np.zeros(1), np.ones(1), 1).transition()
    times, k, size = 4, 12, len(transition)
    root = rng.normal(size=(1, times, k, 7))
    information, pull = root @ root.swapaxes(2, 3), rng.normal(size=(1, times, k))
    noise, loading = rng.uniform(0.1, 1, (1, times, size)), np.eye(size)
    loading[0, -1] = 1
    design = np.zeros((times, k, times, size))
    for t, s in zip(*np.tril_indices(times), strict=True):
        design[t, :, s] = (np.linalg.matrix_power(transition, t - s) @ loading)[:k]
    design, q = design.reshape(times, k, -1), noise.ravel()
    cov = np.linalg.inv(np.diag(1 / q) + (design.swapaxes(1, 2) @ information[0] @ design).sum(0))
    mean = cov @ np.einsum("tkd,tk->d", design, pull[0])
    plain = (
        design @ mean,
        design @ cov @ design.swapaxes(1, 2),
        mean / q,
        (q - cov.diagonal()) / q**2,
    )
    for ours, theirs in zip(kalman(information, pull, noise, transition), plain, strict=True):
        np.testing.assert_allclose(ours.ravel(), theirs.ravel(), atol=1e-8)


@pytest.mark.parametrize("pool", [None, "region"])
def test_known_rates_are_found_and_covered(regions, pool):
    ds = regions(30)
    found, truth = ds.fert.smooth(pool=pool, quantiles=[0.1, 0.9]), ds.truth.sum("age")
    assert abs(found.tfr - truth).mean() < 0.7 * abs(ds.fert.tfr() - truth).mean()
    assert (found.asfr - ds.truth).std() < 0.3 * (ds.fert.rates().asfr - ds.truth).std()
    low, high = found.tfr_quantile.transpose("quantile", ...)
    assert 0.72 < ((low < truth) & (truth < high)).mean() < 0.88
    assert (found.asfr * ds.exposure).sum() == pytest.approx(float(ds.births.sum()), rel=0.005)
    assert "births" not in found
    np.testing.assert_allclose(found.fert.tfr(), found.tfr)


def test_tiny_regions_are_covered(regions):
    ds = xr.concat([regions(12, births=20, seed=seed) for seed in range(8)], "copy")
    found = ds.fert.smooth(pool="region", quantiles=[0.1, 0.9])
    low, high = found.tfr_quantile.transpose("quantile", ...)
    assert 0.75 < ((low < ds.truth.sum("age")) & (ds.truth.sum("age") < high)).mean() < 0.85


def test_small_neighbours_do_not_blur_a_large_region(regions):
    ds = regions(3, births=[50_000, 20, 20])
    found, raw = ds.fert.smooth(pool="region").tfr_se, ds.fert.standard_error(xfert.tfr)
    assert (found[0] < 1.01 * raw[0]).all()


def test_one_year_in_age_groups_with_a_region_without_births(regions):
    ds = regions(60, births=[0.01] + [30] * 59).isel(period=0)
    grouped = ds[["births", "exposure"]].fert.group_ages()
    found, truth = grouped.fert.smooth(pool="region"), ds.truth.sum("age")
    assert grouped.births[0].sum() == 0 and 1.4 < found.tfr[0] < 2.2
    assert abs(found.tfr - truth)[1:].mean() < 0.8 * abs(grouped.fert.tfr() - truth)[1:].mean()


def test_a_shock_stays_in_its_own_region(regions):
    ds = regions(6, births=[20_000, 2000, 2000, 150, 150, 150], memory=0.995)
    shock = xr.where((ds.period == 2010) & (ds.region == "R1"), 0.7, 1.0)
    ds["births"] = (ds.births * shock).round()
    tfr = ds.fert.smooth(pool="region").tfr
    dip = tfr.sel(period=2010) / tfr.sel(period=[2009, 2011]).mean("period")
    np.testing.assert_allclose(dip, shock.sel(period=2010), atol=0.06)


def test_japan_keeps_1966(pooled):
    japan = pooled[["births", "exposure"]].sel(country="JPN", period=slice(1955, 1980))
    np.testing.assert_allclose(japan.fert.smooth().tfr, japan.fert.tfr(), atol=0.002)


def test_missing_stays_missing_and_no_women_is_filled(regions):
    ds = regions(3)
    nobody = (ds.age == 30) & (ds.period == 2005)
    ds = ds.where(~nobody, 0).where((ds.period > 1999) & (ds.period != 2010))
    found = ds.fert.smooth()
    assert (found.tfr.isnull() == ds.births.isnull().any("age")).all()
    assert found.asfr.sel(period=2005, age=30).min() > 0.05
    short = ds.dropna("period").fert.smooth()
    xr.testing.assert_allclose(found.sel(period=short.period), short)


def test_the_same_every_way(regions):
    ds = regions(3, years=6)
    assert_same_every_way(partial(xfert.smooth, quantiles=[0.1]), ds, dim="region")
    turned = ds.isel(region=[2, 0, 1]).chunk(region=1).fert.smooth(pool="region")
    xr.testing.assert_allclose(turned.sortby("region").compute(), ds.fert.smooth(pool="region"))


@pytest.fixture(scope="module")
def by_order(simulated):
    ds = simulated.sel(country=["Sim-West"], period=slice(1965, None))
    return ds, ds.fert.smooth(quantiles=[0.1, 0.9])


def test_orders_add_up_and_a_large_population_is_left_alone(by_order):
    ds, found = by_order
    np.testing.assert_allclose(
        found.asfr_by_order.sum("parity", skipna=False), found.asfr, rtol=1e-3
    )
    np.testing.assert_allclose(found.tfr_by_order, ds.fert.tfr(by_order=True), atol=0.005)
    np.testing.assert_allclose(*(d.fert.fertility_table().patfr for d in by_order), atol=0.02)


@pytest.mark.filterwarnings("ignore::xfert.FertWarning")
@pytest.mark.parametrize("name", [n for n in calls() if "-" not in n and n != "smooth"])
def test_every_call_takes_the_result(by_order, name):
    ds, found = by_order
    try:
        result = calls()[name](found)
    except FertError:
        with pytest.raises(FertError):
            calls()[name](ds)
    else:
        assert any(array.notnull().any() for array in result.values())


def test_what_is_refused_or_warned_of(regions):
    ds = regions(2, years=3)
    with pytest.raises(FertError, match="tells populations apart"):
        ds.fert.smooth(pool="age")
    with pytest.raises(FertError, match="needs births with exposure"):
        ds.fert.rates()[["asfr"]].fert.smooth()
    with pytest.raises(FertError, match="smoothed already"):
        ds.fert.smooth().fert.smooth()
    with pytest.warns(FertWarning, match="raw rates would have"):
        ds.fert.smooth().fert.standard_error(xfert.tfr)


def test_decisions_rest_on_codes_and_not_on_words(regions):
    ds = regions(2, years=3)[["births", "exposure"]]
    worded = ds.assign_attrs(estimated="rates smoothed; single years of age from age groups")
    assert not Scope.of(worded).split
    assert worded.fert.smooth().attrs["derived_by"] == "smooth"
    found = ds.fert.group_ages().fert.smooth().fert.split_ages()
    for part in (found, *found.data_vars.values()):
        part.attrs.pop("estimated", None)
    assert found.asfr.fert.tfr().attrs["derived_by"] == "smooth split_ages"
    assert Scope.of(found).split and not Scope.of(found).interpolated
    with pytest.raises(FertError, match="smoothed already"):
        found.drop_attrs(deep=False).fert.smooth()


@pytest.mark.parametrize("call", [xfert.smooth, partial(xfert.standard_error, measure=xfert.tfr)])
def test_thousands_are_noticed_and_decimals_are_not(regions, call):
    ds = regions(2, births=20_000, years=5)[["births", "exposure"]]
    with pytest.warns(FertWarning, match="as if in thousands"):
        call(ds / 1000)
    lazy = call((ds / 1000).chunk(region=1))
    with pytest.warns(FertWarning, match="as if in thousands"):
        lazy.compute()
    with warnings.catch_warnings(action="error"):
        call(regions(2, births=20, years=5)[["births", "exposure"]] * 1.013)
