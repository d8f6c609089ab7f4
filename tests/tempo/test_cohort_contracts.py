"""Missing data, laziness, birth orders and wrong arguments."""

import functools
import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.support import assert_same_every_way
from tests.tempo.populations import cohorts, three_countries, until
from xfert.schema import Status
from xfert.tempo.cohort_differences import cohort_differences
from xfert.tempo.cohort_timing import cohort_timing, shift_ratio
from xfert.tempo.recuperation import recuperation
from xfert.tempo.translation import standardised_tfr, translate_cohorts

CALLS = [
    functools.partial(cohort_differences, reference=1950),
    functools.partial(cohort_timing, max_estimated=0.1),
    functools.partial(shift_ratio, lag=10),
    recuperation,
    functools.partial(standardised_tfr, reference=1950, periods=(1990, 2000), max_estimated=1),
    functools.partial(translate_cohorts, max_estimated=1),
]
every_call = pytest.mark.parametrize(
    "call", CALLS, ids=lambda call: getattr(call, "func", call).__name__
)


@every_call
def test_lazy_and_independent_of_other_countries(call):
    assert_same_every_way(functools.partial(call, by_order=True), three_countries())


@every_call
def test_a_country_on_its_own_years_gives_the_same(call):
    ds = three_countries()
    alone = call(ds.sel(country="Sim-North").dropna("period", how="all"))
    together = call(ds).sel(country="Sim-North").reindex_like(alone)
    xr.testing.assert_allclose(alone.reset_coords(drop=True), together.reset_coords(drop=True))


@every_call
def test_a_selected_order_is_that_order_of_the_result(call):
    ds = three_countries().sel(country="Sim-West")
    by_order = call(ds, by_order=True).sel(order=2)
    for name, array in call(ds.sel(order=2)).items():
        assert array.notnull().any()
        xr.testing.assert_allclose(array, by_order[f"{name}_by_order"])


@every_call
def test_results_are_labelled_and_can_be_written(call, tmp_path):
    result = call(three_countries())
    for name, array in result.drop_vars("status").items():
        assert {"units", "long_name", "method", "simulated"} <= set(array.attrs), name
    xfert.to_netcdf(result, tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), result)


def test_runs_are_those_of_a_plain_loop():
    ds = cohorts(size=30)
    ds["asfr"] = ds.asfr + np.random.default_rng(0).uniform(0, 0.01, ds.asfr.shape)
    result = cohort_differences(until(ds, 1950), tolerance=0)
    for cohort in range(1901, 1930):
        one = result.sel(cohort=cohort).dropna("age", subset=["difference"])
        assert one.age[-1] == min(49, 1949 - cohort)
        cells = zip(one.age.values, one.difference.values, strict=True)
        for number, (_, run) in enumerate(itertools.groupby(cells, lambda cell: cell[1] > 0), 1):
            age, gain = np.array(list(run)).T
            found = one[["run", "run_first_age", "run_last_age", "run_total"]].sel(age=age[-1])
            assert_allclose(found.to_dataarray(), [number, age[0], age[-1], gain.sum()])
        assert_allclose(one.cumulated_difference, one.difference.cumsum())


def test_an_unfinished_base_never_gives_a_partial_sum():
    ds = until(cohorts(mean=np.linspace(25, 30, 80)), 1980)
    base = {"reference": 1940}
    compared = cohort_differences(ds, **base).sel(cohort=1920)
    assert compared.cumulated_difference.dropna("age").age[-1] == 39
    assert np.isnan(compared.ccf_difference)
    shift = shift_ratio(ds, **base).sel(cohort=1920)
    assert shift.before_difference > 0 and np.isnan(shift.ratio) and shift.kind == "unknown"
    made_up = recuperation(ds, **base)
    assert (
        made_up[["trough", "recuperation_index", "lasting_loss", "R"]].to_dataarray().isnull().all()
    )
    standard = standardised_tfr(ds, **base)
    assert standard.standardised_tfr.isnull().all()
    assert compared.status == shift.status == made_up.status[0] == Status.UNFINISHED
    assert (standard.status != Status.OK).all()


@pytest.mark.parametrize(
    "function", [cohort_differences, shift_ratio, recuperation, standardised_tfr]
)
def test_an_absent_base_is_an_error(function):
    with pytest.raises(xfert.FertError, match="cohort of 1800, which the data lack"):
        function(cohorts(), reference=1800)


def test_a_base_that_one_country_lacks_is_missing_there():
    result = cohort_differences(three_countries(), reference=1945).sel(cohort=1960)
    assert result.status.values.tolist() == [Status.NOT_SEEN_FROM_START, Status.OK, Status.OK]
    assert result.cumulated_difference.notnull().any("age").values.tolist() == [False, True, True]


def test_nearly_finished_cohorts_are_estimated_up_to_the_limit():
    whole = cohorts(mean=30)
    truth = whole.asfr.where(whole.cohort + whole.age >= 1980).sum("age") / 2
    result = cohort_timing(until(whole, 1980), max_estimated=0.05).sel(cohort=slice(None, 1964))
    truth = truth.sel(cohort=result.cohort)
    assert_allclose(result.share_estimated, truth, rtol=0, atol=1e-12)
    assert_allclose(result.ccf, np.where(truth <= 0.05, 2, np.nan))
    wanted = np.select([truth > 0.05, truth > 0], [Status.TOO_MUCH_ESTIMATED, Status.UNFINISHED])
    assert (result.status == wanted).all()
    assert result.before.dropna("cohort").cohort[-1] == 1953
    assert cohort_timing(until(whole, 1980)).ccf.dropna("cohort").cohort[-1] == 1930


def test_projected_cells_count_against_the_limit():
    whole = cohorts(mean=30)
    completed = whole.assign(observed=whole.cohort + whole.age < 1980)
    assert cohort_timing(completed).ccf.notnull().all()
    limited, frozen = (
        cohort_timing(ds, max_estimated=0.05).sel(cohort=slice(None, 1964))
        for ds in (completed, until(whole, 1980))
    )
    xr.testing.assert_allclose(limited, frozen)


def test_a_hole_is_never_estimated():
    ds = cohorts()
    ds.asfr.loc[1940, 45] = np.nan
    result = cohort_timing(ds, max_estimated=1).sel(cohort=1940)
    assert np.isnan(result.ccf) and result.status == Status.GAP_IN_DATA
    index = translate_cohorts(ds).sel(period=slice(1950, 1994))
    assert (index.timing_index.isnull() == (index.period >= 1955) & (index.period <= 1990)).all()
    assert (index.timing_index.isnull() == (index.status != Status.OK)).all()


def test_neighbours_are_found_by_label():
    ds = cohorts(mean=np.linspace(25, 30, 80)).drop_sel(cohort=1940)
    assert shift_ratio(ds, lag=10).status.sel(cohort=1950) == Status.NO_DATA
    pace = translate_cohorts(ds).mean_age_change
    assert pace.cohort[pace.isnull()].values.tolist() == [1900, 1939, 1941, 1979]


def test_one_cohort_and_grouped_ages():
    ds = cohorts(mean=np.linspace(25, 30, 80))
    wanted = cohort_timing(ds, age=30)
    assert_allclose(cohort_timing(ds.sel(cohort=1950), age=30).before, wanted.before[50])
    grouped = ds.coarsen(age=5, coord_func="min").mean().assign_coords(age_width=("age", [5] * 7))
    assert_allclose(cohort_timing(grouped, age=30).before, wanted.before)
    fine, coarse = (cohort_differences(d, lag=9).cumulated_difference for d in (ds, grouped))
    assert_allclose(coarse, fine[:, 4::5], rtol=0, atol=1e-12)
    with pytest.raises(xfert.FertError, match="cuts through an age group"):
        shift_ratio(grouped)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (shift_ratio, {"age": 60}, "from 16 to 49"),
        (shift_ratio, {"age": 27.5}, "whole years"),
        (shift_ratio, {"cohorts": [1950, 1940]}, "oldest to the youngest"),
        (shift_ratio, {"cohorts": []}, "must list"),
        (shift_ratio, {"cohorts": slice(1940, 1950)}, "must list"),
        (shift_ratio, {"cohorts": [1940, 2050]}, "2050"),
        (shift_ratio, {"reference": 1940, "lag": 5}, "Give one"),
        (shift_ratio, {"lag": 0}, "lag must"),
        (shift_ratio, {"by_order": True}, "birth order"),
        (cohort_timing, {"max_estimated": 5}, "share from 0 to 1"),
        (cohort_differences, {"tolerance": -1}, "tolerance"),
        (recuperation, {"reference": [1940, 1950]}, "one year of birth"),
        (standardised_tfr, {"reference": 1940, "periods": (1970, 1960)}, "periods must"),
    ],
)
def test_wrong_arguments(function, options, message):
    with pytest.raises(xfert.FertError, match=message):
        function(cohorts(), **options)


def test_a_schedule_without_time_is_refused():
    with pytest.raises(xfert.FertError, match="'cohort' or a 'period'"):
        shift_ratio(cohorts().isel(cohort=0, drop=True))


def test_one_selected_year_has_no_finished_cohort():
    result = translate_cohorts(three_countries().sel(period=2000))
    assert result.tfr.notnull().all()
    assert result.timing_index.isnull().all()
