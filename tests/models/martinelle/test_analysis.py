"""The comparison and the model of first births, and what they share with the fit."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.models.martinelle import reference
from tests.models.martinelle.reference import AGES, PPR, bell, chain, dataset, seen_until
from tests.support import assert_same_every_way, nothing_computed, shared
from xfert import FertError
from xfert.schema import Status

#: Twenty cohorts that follow the model exactly, each starting a little later.
POSTPONING = dataset([chain(bell(24 + 0.2 * i)) for i in range(20)])


@pytest.fixture(scope="module")
def small(simulated):
    rates = simulated[["asfr_by_order"]].isel(country=[2, 4], parity=slice(3))
    return rates.fert.to_cohort().sel(cohort=slice(1960, 1985))


def test_pure_postponement_is_no_change_in_progression():
    result = seen_until(POSTPONING, 2005).fert.compare_cohorts(reference=1950)
    # A cohort seen to 49 counts as finished, though these have a few births later.
    xr.testing.assert_allclose(result.predicted_by_order, result.actual_by_order, rtol=0, atol=2e-6)
    assert result.last_age.sel(cohort=[1950, 1969]).values.tolist() == [55, 36]
    assert not result.status.any()


def test_each_order_is_predicted_from_the_observed_one_before():
    rates = chain(bell(28, total=0.8), [1, 0.6, 0.5, 0.3])
    result = dataset([rates]).fert.compare_cohorts(ppr=PPR, age=32).isel(cohort=0)
    for p in (1, 2, 3):
        earlier = rates[:, p - 1] * (AGES <= 32)
        expected = reference.spread(earlier, p, PPR[p], final=np.prod(PPR[:p]))[AGES <= 32]
        assert result.predicted_by_order[p] == pytest.approx(expected.sum(), abs=1e-13)
    assert result.actual == pytest.approx(rates[AGES <= 32].sum())


def test_comparison_flags_young_cohorts_and_an_unfinished_reference():
    ds = seen_until(POSTPONING, 2000)
    young = ds.fert.compare_cohorts(reference=1950, age=32).sel(cohort=[1968, 1969])
    assert young.status.values.tolist() == [0, Status.UNFINISHED]
    assert young.actual.isnull().values.tolist() == [False, True]
    unfinished = ds.fert.compare_cohorts(reference=1960)
    assert (unfinished.status == Status.SERIES_TOO_SHORT).all()
    assert unfinished.predicted.isnull().all()


def test_sweden_1955_agrees_with_the_papers_comparison():
    sweden = xfert.read_hfd(shared("hfd/pooled-2014"), lexis="period-cohort", countries=["SWE"])
    result = sweden.fert.compare_cohorts(ppr=PPR, age=32).sel(country="SWE", cohort=1955)
    np.testing.assert_allclose(result.actual_by_order, [0.78, 0.57, 0.18, 0.04], rtol=0, atol=0.006)
    np.testing.assert_allclose(
        result.predicted_by_order[1:], [0.55, 0.19, 0.04], rtol=0, atol=0.015
    )


@pytest.mark.parametrize("age", [20, 26, 33])
def test_first_births_match_plain_loops(age):
    rates = bell()[:, None]
    result = seen_until(dataset([rates]), 1950 + age).fert.project_first_births(childlessness=0.1)
    expected = reference.completed(rates, age, [0.9])
    np.testing.assert_allclose(result.asfr_by_order[0], expected, rtol=0, atol=1e-14)
    assert result.childlessness == pytest.approx(0.1)
    assert int(result.observed.sum()) == age - 11
    at = age - 12
    chance = rates[at, 0] / (0.9 - rates[:at].sum())
    assert result.first_birth_probability[0, at] == pytest.approx(chance)


def test_first_births_flag_what_they_cannot_meet():
    assumed = xr.DataArray([0.0, 0.5, np.nan], {"scenario": list("abc")})
    result = seen_until(dataset([bell()[:, None]]), 1992).fert.project_first_births(
        childlessness=assumed
    )
    flags = [Status.ASSUMED_TOTAL_NOT_MET, Status.ASSUMED_TOTAL_PASSED, Status.NO_DATA]
    assert result.status.values.ravel().tolist() == flags
    np.testing.assert_allclose(
        result.childlessness.values.ravel(), [0.14, 0.14, np.nan], rtol=0, atol=2e-3
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda ds: ds.fert.compare_cohorts(reference=1960),
        lambda ds: ds.fert.project_first_births(childlessness=0.15),
        lambda ds: ds.fert.fit_schedules(cohorts=[1960, 1961, 1963]),
    ],
)
def test_same_every_way_and_storable(small, function, tmp_path):
    assert_same_every_way(function, small, atol=1e-9)
    result = function(small)
    result.fert.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("convolve", {"ppr": PPR}),
        ("compare_cohorts", {"reference": 1960}),
        ("project_first_births", {"childlessness": 0.1}),
    ],
)
def test_a_country_without_orders_has_that_reason(simulated, name, options):
    ds = simulated[["asfr", "asfr_by_order"]].sel(country=["Sim-North", "Sim-Isle"])
    with nothing_computed():
        lazy = getattr(xfert, name)(ds.chunk(country=1), **options)
    for result in (lazy, getattr(xfert, name)(ds, **options)):
        lacking = result.status == Status.NO_BIRTH_ORDER
        assert lacking.mean("cohort").values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("compare_cohorts", {}, "one standard"),
        ("compare_cohorts", {"reference": 1900}, "1950 to 1969"),
        ("compare_cohorts", {"reference": 1950, "age": 70}, "from 12 to 55"),
        ("compare_cohorts", {"ppr": [*PPR, 0.2]}, "only 4 birth orders"),
        ("project_first_births", {"childlessness": 14}, "per cent"),
        ("project_first_births", {"childlessness": 0.1, "max_scale": 0.5}, "max_scale"),
        ("fit_schedules", {"cohorts": [1900]}, "1950-1969"),
        ("fit_schedules", {"until": 1900}, "until"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(FertError, match=message):
        getattr(xfert, name)(POSTPONING, **options)
