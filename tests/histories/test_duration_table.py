"""PDTFR and PADTFR against closed forms, a plain table, and simulated cohorts."""

import math
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import finished, large_families, parities, survey, true_intensity
from tests.support import assert_same_every_way
from xfert import FertError
from xfert.core.dataset import parity_coords
from xfert.measures.increments import CONVENTIONS
from xfert.schema import Status


def counts_of(ds):
    """Births and exposure that have these intensities. The childless are all at duration 0."""
    possible = (ds.parity > 0) | (ds.duration == 0)
    exposure = xr.full_like(ds.intensity, 1000.0) * possible
    return xr.Dataset({"births_by_order": ds.intensity * exposure, "exposure_by_parity": exposure})


@pytest.fixture(scope="module")
def regions():
    return xfert.example("histories").fert.tabulate(by="residence", periods=(2017, 2019))


@pytest.mark.parametrize("open_last", [True, False])
@pytest.mark.parametrize("lexis", ["period-age", "period-cohort"])
@pytest.mark.parametrize("method", CONVENTIONS)
def test_padtfr_is_patfr_when_duration_has_no_effect(method, lexis, open_last):
    ds = true_intensity(by_duration=False, lexis=lexis)
    ds["parity_open"] = ds.parity_open & open_last
    table = ds.fert.duration_table(method=method)
    expected = ds.isel(duration=0, drop=True).fert.fertility_table(method=method)
    pairs = {"padtfr_by_order": "patfr_by_order", "ppr": "ppr"}
    pairs |= {"mean_age_by_order": "mean_age_by_order"} | ({"padtfr": "patfr"} if open_last else {})
    for own, other in pairs.items():
        assert table[own].values == pytest.approx(expected[other].values, rel=1e-12), own
    assert ("padtfr" in table) == open_last


def test_padtfr_is_near_patfr_in_histories_without_a_duration_effect():
    counts = survey(by_duration=False).fert.tabulate(window=120, ages=(15, 49), last_parity=3)
    patfr = float(counts.fert.fertility_table().patfr)
    assert counts.fert.duration_table().padtfr == pytest.approx(patfr, abs=0.005)


def plain_table(rates, later):
    """One birth a year at most, with a closed last parity, as a dictionary of states."""
    women, births = {(0, 0): 1.0}, np.zeros(rates.shape[1])
    for year in rates:
        moved = Counter()
        for (parity, duration), share in women.items():
            older = min(duration + 1, rates.shape[2] - 1) if parity else 0
            rate = (1 - later) * year[parity, duration] + later * year[parity, older]
            mothers = share * (1 - math.exp(-rate))
            births[parity] += mothers
            moved[parity, older] += share - mothers
            if parity + 1 < rates.shape[1]:
                moved[parity + 1, 0] += mothers
        women = moved
    return births


@pytest.mark.parametrize(("lexis", "later"), [("period-age", 0.5), ("period-cohort", 1.0)])
def test_kernel_matches_the_plain_table(lexis, later):
    ds = true_intensity(lexis=lexis)
    ds["parity_open"] = ds.parity_open & False
    ds["intensity"] = ds.intensity * np.random.default_rng(0).uniform(0.5, 2, ds.intensity.shape)
    table = ds.fert.duration_table(method="exponential")
    assert table.padtfr_by_order.values == pytest.approx(plain_table(ds.intensity.values, later))


@pytest.mark.parametrize("method", ["hfd", "half-year"])
@pytest.mark.parametrize("shape", [{}, {"lexis": "period-cohort"}], ids=str)
def test_padtfr_is_what_a_cohort_has_under_these_intensities(shape, method):
    table, born = (
        true_intensity(**shape).fert.duration_table(method=method),
        parities(finished(**shape)),
    )
    assert table.padtfr == pytest.approx(born.mean(), abs=0.015)
    shares = np.bincount(np.minimum(born, 3)) / born.size
    assert table.parity_distribution.values[:3] == pytest.approx(shares[:3], abs=0.005)


def test_grouped_ages_hold_for_each_of_their_years():
    single = true_intensity()
    groups = single.isel(age=slice(None, None, 5)).assign_coords(age_width=("age", [5] * 7))
    single["intensity"] = single.intensity.copy(data=groups.intensity.values.repeat(5, axis=0))
    xr.testing.assert_allclose(groups.fert.duration_table(), single.fert.duration_table())


def test_period_progression_in_closed_form():
    ds = true_intensity()
    ds["intensity"] = ds.intensity.where(ds.parity == 0, ds.intensity.sel(age=25, drop=True))
    result = counts_of(ds).fert.period_progression()
    hazard = ds.intensity.sel(age=25, duration=slice(5)).sum("duration").values
    hazard[0] = ds.intensity.sel(parity=0, duration=0).sum()
    a = 1 - np.exp(-hazard)
    assert result.ppr.values == pytest.approx([*a[:3], a[3] / (1 - a[3])])
    assert result.pdtfr == pytest.approx(np.cumprod([*a, *[a[3]] * 200]).sum())
    assert result.parity_distribution.sum() == pytest.approx(1)


@pytest.mark.parametrize("lexis", ["period-age", "triangle", "period-cohort"])
def test_period_progression_of_simulated_histories(lexis):
    counts = survey(by_age=False).fert.tabulate(lexis=lexis, last_duration=10)
    counts = counts[["births_by_order", "exposure_by_parity"]].sum("period")
    truth = true_intensity(by_age=False).intensity
    years = np.minimum(np.arange(10), 6)
    hazard = truth.sel(age=25, duration=years).sum("duration").values
    if lexis == "period-cohort":  # ten calendar years end, on average, 9½ years after the birth
        hazard -= truth.sel(age=25, duration=6).values / 2
    hazard[0] = truth.sel(parity=0, duration=0).sum()
    found = counts.fert.period_progression().ppr.values[:3]
    assert found == pytest.approx(1 - np.exp(-hazard[:3]), abs=0.007)


@pytest.mark.parametrize("function", [xfert.period_progression, xfert.duration_table])
class TestBoth:
    def test_contract(self, function, regions):
        assert_same_every_way(function, regions, dim="residence")

    def test_an_unobserved_age_is_missing(self, function):
        counts = xfert.example("histories").fert.tabulate(periods=(2005, 2021))
        result = function(counts)
        statuses = result.status.sel(period=[2005, 2019, 2021]).values.tolist()
        assert statuses == [Status.GAP_IN_DATA, Status.OK, Status.NO_DATA]
        assert result.ppr.sel(period=[2005, 2021]).isnull().all()
        assert function(counts, ages=(15, 34)).ppr.sel(period=2005).notnull().all()

    def test_an_unfinished_cohort_is_missing(self, function):
        result = function(survey().fert.tabulate(lexis="cohort-age"))
        assert result.ppr.sel(cohort=1970).notnull().all()
        assert result.ppr.sel(cohort=slice(1971, None)).isnull().all()
        assert (result.status.sel(cohort=slice(1971, 2000)) == Status.UNFINISHED).all()

    def test_refusals(self, function, regions):
        for ds, message in [
            (xfert.example().sel(period=2000), "needs a 'duration' dimension"),
            (regions.isel(duration=[0, 2, 4]), "needs a 'duration' dimension"),
            (regions.sel(order=2), "every birth order"),
            (regions.sel(age=slice(20, None)), "must start by age 16"),
            (regions.assign(births_by_order=-regions.births_by_order), "negative"),
        ]:
            with pytest.raises(FertError, match=message):
                function(ds, ages=(int(ds.age[0]), 49))

    def test_netcdf(self, function, regions, tmp_path):
        function(regions).fert.to_netcdf(tmp_path / "a.nc")
        xr.testing.assert_equal(xfert.open_dataset(tmp_path / "a.nc"), function(regions))


def test_padtfr_holds_at_high_fertility():
    ds = large_families()
    born = parities(ds.fert.simulate_histories(size=100_000, born=(1950, 1959)))
    assert born.mean() > 6.5
    usual = ds.isel(parity=slice(5)).assign_coords(parity_coords(5, open_last=True))
    for table in (usual.fert.duration_table(), ds.fert.duration_table(method="half-year")):
        assert table.padtfr == pytest.approx(born.mean(), abs=0.04)
