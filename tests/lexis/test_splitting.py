"""Splitting age groups at high fertility and by parity, and splitting periods."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import assert_same_every_way


def in_fives(ds):
    """Counts added, and anything else averaged, over periods of five years."""
    blocks = ds.coarsen(period=5, coord_func="min")
    joined = blocks.reduce(np.mean if "asfr" in ds or "tfr" in ds else np.sum)
    return joined.assign_coords(period_width=5)


@pytest.fixture(scope="module")
def west(simulated):
    return simulated.sel(country=["Sim-West", "Sim-North"], period=slice(1976, 2020))


def test_high_fertility_splits_into_a_smooth_schedule():
    rates = xr.Dataset({"asfr": ("age", [0.19, 0.30, 0.31, 0.28, 0.21, 0.11, 0.04])})
    grouped = rates.assign_coords(age=range(15, 50, 5)).fert.declare(
        lexis="period-age", age_width=5
    )
    single = grouped.fert.split_ages().asfr.sel(age=slice(22, None)).values
    assert abs(np.diff(single, 3)).max() < 0.003


def test_women_by_parity_follow_their_ages(pooled):
    countries = ["SWE", "CZE", "USA", "JPN", "NLD", "RUS"]
    ds = pooled.sel(country=countries, age=slice(15, 49), period=[2005])
    split = ds.fert.group_ages().fert.split_ages()
    assert_allclose(split.exposure_by_parity.sum("parity"), split.exposure, rtol=1e-4)
    gap = split.fert.fertility_table().patfr - ds.fert.fertility_table().patfr
    assert abs(gap).max(skipna=False) < 0.003
    assert_allclose(split.fert.tfr(), ds.fert.group_ages().fert.tfr())


def test_periods_keep_their_counts_and_their_orders_add_up(west):
    counts = in_fives(west[["births", "births_by_order", "exposure", "exposure_by_parity"]])
    single = counts.fert.rates().fert.split_periods()
    for name in counts:
        assert_allclose(in_fives(single[list(counts)])[name], counts[name], rtol=1e-10, atol=1e-9)
    assert_allclose(single.births_by_order.sum("parity"), single.births, rtol=1e-10, atol=1e-9)
    assert_allclose(single.asfr, single.births / single.exposure)
    assert "longer periods" in single.attrs["estimated"]


def test_split_periods_are_nearer_the_truth_than_steps(pooled):
    ds = pooled[["asfr"]].sel(period=slice(1960, 2009))
    steps = in_fives(ds).fert.tfr().reindex(period=ds.period, method="ffill")
    error = abs(in_fives(ds).fert.split_periods().fert.tfr() - ds.fert.tfr()).mean()
    assert error < 0.7 * abs(steps - ds.fert.tfr()).mean()


def test_splitting_periods_keeps_the_contract(west):
    assert_same_every_way(xfert.split_periods, in_fives(west[["asfr"]]))


def test_a_steady_fall_comes_back_and_a_gap_stays():
    years = np.arange(1970, 2020)
    tfr = xr.DataArray(6 * 0.98 ** (years - 1970.0), {"period": years}).to_dataset(name="tfr")
    grouped = in_fives(tfr)
    assert_allclose(grouped.fert.split_periods().tfr, tfr.tfr, rtol=0.01)
    holed = grouped.where(grouped.period != 1990).fert.split_periods().tfr
    assert holed.period[holed.isnull()].values.tolist() == list(range(1990, 1995))
    absent = grouped.drop_sel(period=1990).fert.split_periods().tfr
    assert_allclose(absent, holed.dropna("period"))


def test_periods_say_what_they_need(west):
    grouped = in_fives(west[["asfr"]])
    with pytest.raises(xfert.FertError, match="split_periods"):
        grouped.fert.complete()
    with pytest.raises(xfert.FertError, match="period_width=5"):
        grouped.drop_vars("period_width").fert.split_periods()
    with pytest.raises(xfert.FertError, match="overlap"):
        grouped.assign_coords(period_width=6).fert.split_periods()
