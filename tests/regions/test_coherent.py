"""Forecasts of regions."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import nothing_computed, shared
from xfert import FertError, FertWarning


def width(result):
    return result.tfr_quantile.diff("quantile").squeeze("quantile")


def test_smoothed_rates_are_no_better_evidence_than_their_births(regions):
    ds = regions(4, births=60)
    smoothed, options = ds.fert.smooth(pool="region"), {"until": 2022, "quantiles": [0.1, 0.9]}
    raw, ours = (width(d.fert.forecast(**options)).sel(period=2021) for d in (ds, smoothed))
    np.testing.assert_allclose(ours, raw, rtol=0.25)
    for bare in (smoothed[["asfr"]], smoothed[["tfr"]]):
        with pytest.warns(FertWarning, match="too narrow"):
            share = width(bare.fert.forecast(**options)).sel(period=2021) / raw
        # One region's smoothed rates keep a dip that chance made, which widens its forecast.
        assert share.max() < 1 and share.median() < 0.3


@pytest.mark.parametrize("with_women", [False, True])
def test_births_add_up_in_each_path(regions, with_women):
    ds = regions(4, births=[5000, 900, 300, 40])
    growth = xr.DataArray([1.0, 1.5, 0.5, 2], {"region": ds.region})
    last = ds.exposure.sel(period=2020, drop=True)
    women = (last * growth).rename("exposure") if with_women else None
    options = {"until": 2030, "draws": 30, "quantiles": [0.5], "seed": 3}
    parts = ds.fert.forecast(coherent="region", women=women, **options)
    whole = ds.fert.aggregate("region").fert.forecast(**options)
    assert (parts.exposure.sel(period=2030) == (women if with_women else last)).all()
    for name in ("asfr", "asfr_draw"):
        added = (parts[name] * parts.exposure).sum("region") / parts.exposure.sum("region")
        np.testing.assert_allclose(added.transpose(*whole[name].dims), whole[name], atol=1e-12)
    np.testing.assert_allclose(parts.asfr_draw.sum("age"), parts.tfr_draw)
    np.testing.assert_allclose(parts.tfr_draw.median("draw"), parts.tfr_quantile.squeeze())
    np.testing.assert_allclose(parts.tfr.sel(period=ds.period), ds.fert.tfr())
    if with_women:
        births = (parts.asfr_draw * parts.exposure).sum("age")
        np.testing.assert_allclose(births, parts.total_births_draw)
        np.testing.assert_allclose(parts.births, parts.asfr * parts.exposure)


@pytest.mark.parametrize("memory", [0.88, 0.99])
def test_differences_fade_as_they_did_and_not_as_chance_does(regions, memory):
    ds = regions(80, births=200, memory=memory)
    result = ds.fert.forecast(until=2035, coherent="region", method="freeze")
    assert result.level_kept == pytest.approx(memory, abs=0.045)
    spread = np.log(result.tfr).std("region")
    kept = spread.sel(period=2035) / spread.sel(period=2025)
    assert kept == pytest.approx(float(result.level_kept) ** 10, abs=0.03)


def test_lazy_and_in_any_order(regions):
    ds = regions(3, years=8)
    options = {"until": 2006, "coherent": "region", "draws": 5}
    with nothing_computed():
        lazy = ds.isel(region=[2, 0, 1]).chunk(region=1).fert.forecast(**options)
    xr.testing.assert_allclose(lazy.sortby("region").compute(), ds.fert.forecast(**options))


def test_what_is_refused(regions):
    ds = regions(2, years=3)
    with pytest.raises(FertError, match="tells populations apart"):
        ds.fert.forecast(until=2030, coherent="county")
    with pytest.raises(FertError, match="needs births with exposure"):
        ds.fert.rates()[["asfr"]].fert.forecast(until=2030, coherent="region")


def test_korea_from_file_to_forecast():
    ds = xfert.read_table(shared("tables/korea_regions.csv"))
    smoothed = ds.fert.smooth(pool="region").fert.split_ages()
    future = smoothed.fert.forecast(until=2035, coherent="region", quantiles=[0.1, 0.9])
    assert ((future.tfr > 0.4) & (future.tfr < 1.8)).all()
    assert (width(future).sel(period=2035) > 0.1).all()
    published = xfert.read_hfd(shared("hfd/pooled-2025")).sel(country="KOR").fert.tfr()
    gap = (ds.fert.aggregate("region").fert.tfr() - published).dropna("period")
    assert gap.size >= 10 and abs(gap).max() < 0.02


def test_a_gap_in_one_region_leaves_the_others_known(regions):
    ds = regions(3, years=8)
    ds["births"] = ds.births.where((ds.region != "R0") | (ds.period != 1998) | (ds.age != 30))
    with pytest.warns(FertWarning, match="missing for region 'R0'"):
        year = ds.fert.forecast(until=2006, coherent="region", draws=2).sel(period=1998)
    for known in (year.status == 0, year.observed.all("age"), year.tfr_draw.notnull().any("draw")):
        assert known.values.tolist() == [False, True, True]
