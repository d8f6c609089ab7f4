"""Data stay right under ordinary xarray work."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import nothing_computed, shared

RATES = ["asfr", "asfr_by_order", "intensity"]
WORK = {
    "sum": lambda ds: ds.sum("country"),
    "mean": lambda ds: ds.mean("country"),
    "rolling": lambda ds: ds.rolling(period=3).sum(),
    "coarsen": lambda ds: ds.coarsen(period=5, coord_func="min", boundary="trim").sum(),
    "groupby": lambda ds: ds.groupby(xr.DataArray([0, 0, 1], dims="country", name="g")).sum(),
    "add": lambda ds: ds.isel(country=0, drop=True) + ds.isel(country=1, drop=True),
    "scale": lambda ds: ds * 2,
}


@pytest.fixture(scope="module")
def counts():
    ds = xfert.example().drop_vars(RATES, errors="ignore")
    return ds.sel(country=["Sim-North", "Sim-West", "Sim-East"], period=slice(1990, 2010))


@pytest.mark.parametrize("work", WORK)
def test_the_counts_decide(counts, work):
    stale, plain = WORK[work](counts.fert.rates()), WORK[work](counts)
    with pytest.warns(xfert.FertWarning, match="counts are used"):
        tfr, table = stale.fert.tfr(by_order=True), stale.fert.fertility_table().patfr
    by_hand = (plain.births_by_order / plain.exposure).sum("age", skipna=False)
    np.testing.assert_allclose(tfr, by_hand.transpose(*tfr.dims), rtol=1e-12)
    np.testing.assert_allclose(table, plain.fert.fertility_table().patfr, rtol=1e-12)


def test_stale_rates_without_counts_are_missing(counts):
    summed = counts.fert.rates()[["births", "exposure", "asfr", "asfr_by_order"]].sum("country")
    with pytest.warns(xfert.FertWarning, match="'asfr_by_order' can have no value"):
        assert summed.fert.tfr(by_order=True).isnull().all()
        assert summed.sel(order=1).fert.tfr().isnull().all()


def test_a_lazy_sum_warns_when_it_is_computed(counts):
    with nothing_computed():
        lazy = counts.fert.rates().chunk(country=1).sum("country").fert.tfr()
    with pytest.warns(xfert.FertWarning, match="counts are used"):
        np.testing.assert_allclose(lazy.compute(), counts.sum("country").fert.tfr(), rtol=1e-12)


def test_a_year_that_no_population_has_is_not_zero(counts):
    one = counts.fert.rates().isel(country=[0]).where(counts.period != 2000).sum("country")
    assert one.fert.tfr().isnull().values.nonzero()[0].tolist() == [10]


def test_a_sum_with_a_population_that_lacks_orders_is_named(simulated):
    with pytest.warns(xfert.FertWarning, match="add up to less"):
        simulated.drop_vars(RATES, errors="ignore").sum("country").fert.tfr(by_order=True)


def test_rates_joined_to_counts(counts):
    rates, rest = counts.isel(country=[0]).fert.rates()[["asfr"]], counts[["births", "exposure"]]
    joined = xr.merge([rates, rest.isel(country=[1])], join="outer", compat="no_conflicts")
    np.testing.assert_allclose(joined.fert.tfr(), counts.fert.tfr()[:2], rtol=1e-12)


def test_rates_per_thousand_and_a_dimension_named_year_are_named(counts):
    with pytest.warns(xfert.FertWarning, match="per 1,000"):
        (counts.fert.rates()[["asfr"]] * 1000).fert.tfr()
    for name in ("year", "Period", "peroid"):
        with pytest.warns(xfert.FertWarning, match=f"period='{name}'"):
            counts.rename(period=name).fert.tfr()
    with pytest.raises(xfert.FertError, match="unstack"):
        counts.stack(row=["country", "period"]).fert.tfr()
    with pytest.raises(xfert.FertError, match="'Year'"):
        counts.fert.tempo_adjust(gamma=xr.DataArray([0.1], {"Year": [2000]}))


def test_hfd_joins_eurostat(pooled):
    with warnings.catch_warnings(action="ignore"):
        eurostat = xfert.read_table(shared("tables/eurostat_demo_frate.tsv")).sel(country=["SE"])
    parts = [pooled.sel(country=["CZE"]), eurostat]
    for order in (parts, parts[::-1]):
        both = xr.concat(order, "country", join="outer", coords="minimal", compat="override")
        for part in parts:
            alone = part.fert.tfr()
            np.testing.assert_allclose(both.fert.tfr().reindex_like(alone), alone, rtol=1e-12)
        assert both.fert.complete(method="freeze").ccf.sel(cohort=1980).notnull().all()
    grouped = eurostat.sel(age=slice(15, 49)).fert.group_ages()
    with pytest.raises(xfert.FertError, match="split_ages"):
        xr.concat(
            [parts[0][["asfr"]], grouped],
            "country",
            join="outer",
            coords="different",
            compat="equals",
        ).fert.tfr()
