import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way
from tests.tempo.schedules import small


@pytest.fixture(scope="module")
def west(simulated):
    return simulated.sel(country="Sim-West")


def shares(ds):
    return ds.exposure_by_parity / ds.exposure_by_parity.sum("parity", skipna=False)


def census_of(ds, year):
    """Women on 1 January lie between the squares of two years."""
    return (
        ds.exposure_by_parity.sel(period=[year - 1, year]).mean("period").assign_coords(period=year)
    )


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "period-cohort", "cohort-age"])
def test_cumulated_shares_are_the_simulated_ones(west, lexis):
    truth = west.fert.to_lexis(lexis)
    found = truth[["births_by_order", "exposure"]].fert.parity_exposure()
    error = abs(shares(found) - shares(truth))
    assert error.count() > error.size / 3
    assert error.mean() < 0.002
    assert "cumulated" in found.intensity.estimated


def test_squares_agree_with_the_cohorts_that_they_convert_to(west):
    counts = west[["births_by_order", "exposure"]].drop_sel(period=2010)
    mothers = counts.fert.to_cohort().fert.cumulated_fertility(by_order=True).sel(order=1)
    birthdays = [mothers.sel(cohort=1960, age=29), mothers.sel(cohort=1959, age=30)]
    found = shares(counts.fert.parity_exposure()).sel(parity=0)
    assert found.sel(period=1990, age=30) == pytest.approx(1 - np.mean(birthdays), abs=1e-12)
    assert found.sel(period=2011, age=30).isnull()


def test_cohorts_not_seen_from_15_stay_missing(west):
    found = west[["asfr_by_order"]].fert.parity_exposure().intensity.sel(period=1970, parity=0)
    assert found.dropna("age").age[-1] == 1970 - 1950 + 14


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "period-cohort"])
@pytest.mark.parametrize("name", ["asfr_by_order", "intensity"])
@pytest.mark.parametrize("first", [14, 15])
def test_the_last_year_is_known_at_every_age(west, lexis, name, first):
    rates = west.fert.to_lexis(lexis)[[name]].sel(age=slice(first, 49))
    assert rates.fert.parity_exposure().exposure_by_parity.sel(period=2020).notnull().all()


def test_more_second_births_than_first_stay_missing(west):
    rates = west[["asfr_by_order"]] * xr.DataArray([1, 2, 1, 1, 1], dims="parity")
    assert rates.fert.parity_exposure().intensity.sel(period=2000, age=40).isnull().all()


def test_rates_and_intensities_convert_both_ways(west):
    back = west[["intensity", "exposure_by_parity"]].fert.rates()
    xr.testing.assert_allclose(back.asfr_by_order, west.asfr_by_order)
    from_intensities = west[["intensity"]].fert.parity_exposure()
    error = abs(from_intensities.fert.tfr() / west.fert.tfr() - 1).sel(period=slice(1990, None))
    assert error.max(skipna=False) < 0.01


def test_published_exposure_is_kept_and_its_gaps_are_filled(west):
    holed = west[["births_by_order", "exposure"]].assign(
        exposure_by_parity=west.exposure_by_parity.where(west.period != 2000)
    )
    found = holed.fert.parity_exposure().exposure_by_parity
    xr.testing.assert_equal(*(a.drop_sel(period=2000) for a in (found, west.exposure_by_parity)))
    assert abs((found - west.exposure_by_parity) / west.exposure).sel(period=2000).max() < 0.01


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "period-cohort"])
def test_a_census_starts_the_cumulation(west, lexis):
    truth = west.sel(period=slice(1988, 2000)).fert.to_lexis(lexis)
    counts = truth[["births_by_order", "exposure"]]
    found = counts.fert.parity_exposure(census=census_of(west, 1990))
    error = abs(shares(found) - shares(truth)).sel(age=slice(15, 49))
    assert error.sel(period=slice(1990, None)).mean(skipna=False) < 0.002
    assert error.sel(period=1989, age=30).isnull().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.drop_vars("period"), "'period' coordinate"),
        (lambda c: c.assign_coords(period=1900), "carry forward only"),
        (lambda c: c.isel(parity=slice(3)), "parities 0 to 4"),
        (lambda c: -c, "negative"),
    ],
)
def test_a_census_that_does_not_fit_is_refused(west, change, message):
    with pytest.raises(xfert.FertError, match=message):
        west[["asfr_by_order"]].fert.parity_exposure(census=change(census_of(west, 1990)))


@pytest.mark.parametrize("with_census", [False, True])
def test_lazy_and_independent_of_other_countries(west, with_census):
    census = census_of(west, 1978).drop_vars("country") if with_census else None
    counts = small()[["births_by_order", "exposure"]]
    assert_same_every_way(lambda ds: ds.fert.parity_exposure(census=census), counts, atol=1e-9)
