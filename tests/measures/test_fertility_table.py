import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way, shared
from tests.tempo.schedules import AGES, YEARS, dataset, moving, small
from tools.compare_hfd import compare
from xfert.schema import Status

METHODS = ("hfd", "exponential", "half-year")


@pytest.fixture(scope="module")
def north(simulated):
    return simulated.sel(country="Sim-North")


@pytest.fixture
def year():
    return dataset(intensity=moving([1.8, 3, 0.8], 0, 0)).isel(period=0)


def test_hfds_indicators_come_out_of_its_inputs():
    rows = compare(shared("hfd"))
    assert [row for row in rows if not row.agrees] == []
    published = {row.published.split()[0].rstrip(":") for row in rows}
    assert {"patfr", "pmab", "pft", "cft", "pprVHbo", "adjtfrRRbo"} <= published


@pytest.mark.parametrize("method", METHODS[1:])
def test_childlessness_is_the_exponential_of_the_summed_intensities(year, method):
    table = year.fert.fertility_table(method=method)
    assert table.childlessness == pytest.approx(np.exp(-1.8), rel=1e-3)
    assert table.lifetime_probability[0, 0] == pytest.approx(1 - float(table.childlessness))
    assert table.years_lived.sum() == pytest.approx(AGES.size)
    assert table.method == method


def test_equal_intensities_give_poisson_births():
    flat = dataset(intensity=np.full((YEARS.size, AGES.size, 12), 0.02)).isel(period=0)
    table, mean = flat.fert.fertility_table(), 0.02 * AGES.size
    assert table.patfr == pytest.approx(mean, rel=1e-3)
    poisson = np.exp(-mean) * mean ** np.arange(3) / [1, 1, 2]
    np.testing.assert_allclose(table.parity_distribution[:3], poisson, rtol=0.005)


def test_more_births_between_two_ages_count_each_woman_once(year):
    table = year.fert.fertility_table(method="exponential", age=25, parity=2, ages=(15, 34))
    summed = float(year.intensity.sel(age=slice(25, 34), parity=2).sum())
    np.testing.assert_allclose(table.more_births, [1 - np.exp(-summed)])
    assert table.patfr == pytest.approx(summed)


@pytest.mark.parametrize("method", METHODS)
def test_a_cohorts_table_has_its_own_births(north, method):
    table = north.fert.to_cohort().fert.fertility_table(method=method).drop_vars("lexis")
    xr.testing.assert_allclose(table.patfr, north.fert.ccf())
    xr.testing.assert_allclose(table.ppr, north.fert.progression_ratios())
    xr.testing.assert_allclose(table.childlessness, north.fert.childlessness())
    status = table.status.sel(cohort=[1930, 1960, 1990]).values.tolist()
    assert status == [Status.NOT_SEEN_FROM_START, Status.OK, Status.UNFINISHED]
    assert table.parity_share.sel(cohort=1930).isnull().all()


def test_a_cohorts_table_restarts_at_any_age(north):
    cohort = north.fert.to_cohort().sel(cohort=1960)
    whole, late = cohort.fert.fertility_table(), cohort.fert.fertility_table(age=30, parity=0)
    wanted = 1 - whole.childlessness / whole.parity_share.sel(age=30, parity=0)
    assert late.more_births[0] == pytest.approx(float(wanted))


def test_a_completed_cohorts_table_says_what_was_observed():
    completed = small().isel(country=0).fert.complete(method="freeze")
    table = completed.fert.fertility_table()
    xr.testing.assert_equal(table.observed_by_order, completed.observed_by_order)


@pytest.mark.parametrize("lexis", ["triangle", "period-cohort"])
def test_other_shapes_give_nearly_the_same(north, lexis):
    found, wanted = (
        d.fert.fertility_table().sel(period=1990) for d in (north.fert.to_lexis(lexis), north)
    )
    assert found.patfr == pytest.approx(float(wanted.patfr), rel=0.01)
    assert found.mean_age == pytest.approx(float(wanted.mean_age), abs=0.05)


def test_unknown_rates_count_as_zero_only_from_45(year):
    late = year.where(year.age < 45).fert.fertility_table()
    assert late.status == Status.LATE_AGES_UNKNOWN
    assert late.patfr == year.where(year.age < 45, 0).fert.fertility_table().patfr
    holed = year.where(year.age != 30).fert.fertility_table()
    assert holed.status == Status.GAP_IN_DATA
    assert holed.patfr.isnull()
    assert holed.cumulated_fertility.dropna("age").age[-1] == 29


def test_an_intensity_that_hfd_leaves_out_is_flagged_if_it_matters(year):
    year.intensity.loc[30, 1] = 1.2
    assert year.fert.fertility_table().status == Status.INCONSISTENT_DATA
    assert year.fert.fertility_table(method="exponential").status == Status.OK


def test_an_empty_parity_has_no_ratio_or_age(year):
    year.intensity[:, 1] = 0
    table = year.fert.fertility_table()
    np.testing.assert_array_equal(table.ppr[1:], [0, np.nan])
    assert table.mean_age_by_order[1:].isnull().all()
    assert not any(np.isinf(array).any() for array in table.data_vars.values())


def test_the_status_names_what_a_country_lacks():
    status = small()[["asfr", "asfr_by_order"]].fert.fertility_table().status.sel(period=1980)
    wanted = [Status.NO_PARITY_EXPOSURE, Status.NO_BIRTH_ORDER, Status.NO_PARITY_EXPOSURE]
    assert status.values.tolist() == wanted


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds[["asfr"]], {}, "by birth order"),
        (lambda ds: ds.sel(order=2), {}, "every birth order"),
        (lambda ds: ds.sel(age=slice(20, None)), {}, "must start by age 16"),
        (lambda ds: ds.sel(age=slice(15, 49)).fert.group_ages(age_width=5), {}, "single years"),
        (lambda ds: ds[["asfr_by_order"]].sel(period=1990), {}, "earlier rates"),
        (lambda ds: -ds[["intensity"]], {}, "negative"),
        (lambda ds: ds, {"age": 70}, "one of the table's ages"),
        (lambda ds: ds, {"parity": 9}, "0 to 4"),
        (lambda ds: ds, {"method": "linear"}, "Choose one of"),
    ],
)
def test_refusals(north, change, options, message):
    with pytest.raises(xfert.FertError, match=message):
        change(north).fert.fertility_table(**options)


@pytest.mark.parametrize("options", [{}, {"age": 30, "parity": 1, "intervals": "printed"}])
def test_lazy_and_independent_of_other_countries(options):
    assert_same_every_way(lambda ds: ds.fert.fertility_table(**options), small())


def test_cohort_tables_are_lazy_too():
    assert_same_every_way(xfert.fertility_table, small().fert.to_cohort())


def test_results_survive_netcdf(tmp_path):
    table = small().fert.fertility_table(age=25)
    xfert.to_netcdf(table, tmp_path / "table.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "table.nc"), table)
    assert all("long_name" in array.attrs for array in table.data_vars.values())


def test_first_births_alone_need_their_dimension(north):
    with pytest.raises(xfert.FertError, match=r"sel\(order=\[1\]\)"):
        north.sel(order=1).fert.fertility_table()
    alone, whole = north.sel(order=[1]).fert.fertility_table(), north.fert.fertility_table()
    np.testing.assert_allclose(alone.childlessness, whole.childlessness)
