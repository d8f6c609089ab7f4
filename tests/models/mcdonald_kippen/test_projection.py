"""The three-parameter projection against simulated futures and a plain version."""

import collections
import math

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.models.intensities import postponing, tabulated, truth
from tests.support import assert_same_every_way, shared
from xfert.kernels import mcdonald_kippen as structure
from xfert.schema import Status

SHAPES = ["period-age", "period-cohort"]


@pytest.fixture(scope="module")
def register():
    return postponing().fert.simulate_histories(size=700_000, born=(1964, 2020), interview=2035)


@pytest.fixture(scope="module")
def counts(register):
    return tabulated(register, periods=(2015, 2019))


def start(lexis="period-age"):
    """Intensities, with women of every kind on 1 January 2020."""
    ds = truth(lexis)
    women = ds.intensity.copy(data=np.random.default_rng(0).uniform(10, 100, ds.intensity.shape))
    return ds.assign(women=women.where((ds.parity > 0) | (ds.duration == 0), 0)).assign_coords(
        period=2020
    )


def test_it_finds_the_upturn_that_frozen_rates_miss(register, counts):
    actual = tabulated(register, periods=(2020, 2034)).fert.tfr()
    projected, without_duration, frozen = (
        counts.fert.forecast(until=2034, method=method).tfr.sel(period=actual.period)
        for method in ("mcdonald-kippen", "intensities", "freeze")
    )
    late = {"period": slice(2030, None)}
    past = counts.fert.tfr()
    rise = float(actual.sel(late).mean() - past[-1])
    assert past[-1] < past[0] and rise > 0.1
    assert (projected.diff("period") > 0).all()
    assert float(projected.sel(late).mean() - past[-1]) == pytest.approx(rise, rel=0.2)
    assert abs(projected - actual).mean() < 0.03 < abs(without_duration - actual).mean()
    np.testing.assert_allclose(frozen, past[-1])


def test_completing_tabulated_histories_gives_the_simulated_cohorts(register):
    known = tabulated(register, periods=(1985, 2019))
    cohorts = {"cohort": slice(1975, 1984)}
    actual = tabulated(register, lexis="cohort-age").sel(cohorts)
    own, frozen = (
        known.fert.complete(method=method).sel(cohorts) for method in ("mcdonald-kippen", "freeze")
    )
    assert (own.status == Status.OK).all() and (own.share_projected > 0).all()
    assert abs((own.ccf - actual.fert.ccf()).mean()) < 0.005
    assert abs(own.ccf_by_order - actual.fert.ccf(by_order=True)).max() < 0.015
    np.testing.assert_allclose(own.ccf_by_order.sum("parity"), own.ccf)
    xr.testing.assert_equal(own.asfr.where(own.observed), frozen.asfr.where(own.observed))


def test_a_forecast_does_not_rest_on_a_count_of_long_ago(simulated):
    west = simulated.sel(country="Sim-West")
    old = west.exposure_by_parity.where(west.period < xr.DataArray([2018, 2005], dims="case"))
    counted = xr.Dataset({"asfr": west.asfr, "intensity": west.intensity, "women": old})
    counted["asfr_by_order"] = west.asfr_by_order
    future = counted.fert.forecast(until=2025, method="mcdonald-kippen")
    assert future.tfr.sel(period=2025).isnull().values.tolist() == [False, True]
    assert future.status.sel(period=2025).values.tolist() == [Status.OK, Status.NO_PARITY_EXPOSURE]


def test_scenarios_pass_through_forecast_and_complete():
    counts = xfert.example("histories").fert.tabulate()
    latest = counts.sel(period=slice(2015, None), parity=0).sum(["period", "duration"])
    first = latest.births_by_order / latest.exposure_by_parity
    options = {"first_births": first * xr.DataArray([1, 0.5], [("scenario", ["same", "half"])])}
    own = counts.fert.project_structure(until=2030, **options).tfr.sel(period=2030)
    forecast = counts.fert.forecast(until=2030, method="mcdonald-kippen", **options)
    np.testing.assert_allclose(forecast.tfr.sel(period=2030), own)
    ccf = counts.fert.complete(method="mcdonald-kippen", **options).ccf.sel(cohort=1995)
    assert ccf.sel(scenario="half") < ccf.sel(scenario="same") - 0.1


@pytest.mark.parametrize("lexis", SHAPES)
def test_true_intensities_give_the_simulated_future(lexis):
    ds = truth(lexis)
    histories = ds.fert.simulate_histories(size=400_000, born=(1970, 2009), interview=2030)
    actual = tabulated(histories, lexis=lexis, periods=(2020, 2029))
    ds = ds.assign(women=actual.women.sel(period=2020))
    entering = xr.DataArray([10_000, 0], [("period", [2020, 2025])])
    future = ds.fert.project_structure(until=2029, entering=entering)
    for name in ("births_by_order", "women"):
        for dim in future[name].dims:
            got, wanted = (x[name].sum(set(x[name].dims) - {dim}) for x in (future, actual))
            assert (abs(got - wanted) < 4 * np.sqrt(wanted) + 0.01 * wanted + 3).all(), (name, dim)
    assert future.births.sum() == pytest.approx(float(actual.births.sum()), rel=0.006)


def plain(ds, years, girls, survival, migrants):
    """Births by (year, age reached, parity), with women in a dictionary."""
    rate = ds.intensity.to_series().to_dict()
    women = ds.women.to_series().to_dict()
    births = collections.Counter()

    def half_year(women):
        size = sum(n for (age, _, _), n in women.items() if age == 30) * survival**0.5
        grown = {30: 1 + migrants / 2 / size}
        return {cell: n * survival**0.5 * grown.get(cell[0], 1) for cell, n in women.items()}

    for year in range(years):
        women = {(age + 1, p, d): n for (age, p, d), n in women.items() if age < 49}
        after = collections.Counter()
        for (age, p, d), n in half_year({**women, (15, 0, 0): girls}).items():
            d = min(d + 1, 6) if p else 0
            moving = n * -math.expm1(-rate[age, p, d])
            after[age, p, d] += n - moving
            while moving > 1e-13:
                births[year, age, p] += moving
                p = min(p + 1, 3)
                more = moving * (1 + math.expm1(-rate[age, p, 0]) / rate[age, p, 0])
                after[age, p, 0] += moving - more
                moving = more
        women = half_year(after)
    return np.array([births[cell] for cell in np.ndindex(years, 50, 4)]).reshape(years, 50, 4)


def test_the_kernel_equals_a_plain_version():
    ds, migration = start("period-cohort"), xr.DataArray([200.0], [("age", [30])])
    future = ds.fert.project_structure(until=2027, entering=900, survival=0.98, migration=migration)
    np.testing.assert_allclose(
        future.births_by_order, plain(ds, 8, 900, 0.98, 200)[:, 15:], rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("lexis", SHAPES)
def test_women_are_conserved_and_every_birth_moves_one(lexis):
    future = start(lexis).fert.project_structure(until=2022, entering=500)
    now, then = (future.women.sel(period=year) for year in (2020, 2021))
    cohorts = now.sum(["parity", "duration"]).values
    np.testing.assert_allclose(then.sum(["parity", "duration"]), [500, *cohorts[:-1]])
    childless = (
        now.sel(parity=0).sum() + 500 - then.sel(parity=0).sum() - now.sel(parity=0, age=49).sum()
    )
    first = future.births_by_order.sel(period=2020, parity=0).sum()
    assert float(first) == pytest.approx(float(childless), rel=1e-5)
    np.testing.assert_allclose(future.fert.tfr(by_order=True), future.tfr_by_order)
    np.testing.assert_allclose(future.births / future.exposure, future.asfr)
    pooled = start(lexis).fert.project_structure(until=2022, entering=500, by_duration=False)
    xr.testing.assert_allclose(pooled.women, future.women.sum("duration"))


def test_without_durations_it_tends_to_the_closed_form():
    ds = start().isel(duration=0, drop=True)
    ds["intensity"] = xr.full_like(ds.intensity, 0.05)
    future = ds.fert.project_structure(until=2060).isel(period=-1)
    assert float(future.tfr) == pytest.approx(35 * 0.05, rel=1e-3)
    assert float(future.tfr_by_order[0]) == pytest.approx(1 - math.exp(-35 * 0.05))


def test_first_birth_scenarios():
    ds = start()
    first = ds.intensity.sel(parity=0, duration=0, drop=True).drop_vars("period")
    usual = ds.fert.project_structure(until=2060).tfr_by_order.sel(order=1)

    def under(path):
        return ds.fert.project_structure(until=2060, first_births=path).tfr_by_order.sel(order=1)

    levels = under(first * xr.DataArray([1, 0.5], dims="scenario"))
    np.testing.assert_allclose(levels[0], usual)
    assert float(levels[1, -1]) == pytest.approx(1 - math.exp(-first.sum() / 2), rel=1e-6)
    stop = under((0 * first).expand_dims(period=[2030]))
    np.testing.assert_allclose(stop, usual.where(usual.period < 2030, 0))
    young = (0 * first).expand_dims(cohort=[2000])
    births = ds.fert.project_structure(until=2030, first_births=young).births_by_order
    assert births.sel(period=2030, order=1).idxmax("age") == 31
    assert (births.sel(period=2030, order=1, age=slice(29)) == 0).all()


def test_migrants_by_parity_and_too_many_emigrants():
    ds = start()
    mothers = xr.DataArray([[0, 0, 300, 0]], [("age", [48]), ("parity", range(4))])
    moved, closed = (ds.fert.project_structure(until=2021, migration=m) for m in (mothers, None))
    gain = (moved.women - closed.women).sel(period=2021).sum("duration")
    # Half of them come in time to be at risk of a birth in the year.
    assert float(gain.sum()) == pytest.approx(300)
    assert (gain.sel(age=48)[:2] == 0).all() and 0 < gain.sel(age=48, parity=3) < 1
    gone = ds.fert.project_structure(until=2021, migration=-100 * mothers)
    assert gone.status == Status.INCONSISTENT_DATA and (gone.women >= 0).all()


def test_smoothing_brings_small_surveys_nearer_the_truth():
    ds = truth()
    surveys = ds.expand_dims(survey=range(30)).fert.simulate_histories(size=1500, interview=2020.5)
    counts = tabulated(surveys, by="survey")
    wanted = ds.assign(women=counts.women).fert.project_structure(until=2030)
    smooth, raw = (counts.fert.project_structure(until=2030, smoothing=k) for k in (10, 0))
    assert (smooth.years_pooled == 5).all()
    errors = [
        abs(x.asfr_by_order - wanted.asfr_by_order).sel(period=2030, age=slice(44)).mean()
        for x in (smooth, raw)
    ]
    assert errors[0] < 0.7 * errors[1]
    assert abs((smooth.tfr - wanted.tfr).sel(period=2030).mean()) < 0.04


def test_the_scale_of_survey_weights_does_not_matter():
    h = xfert.example("histories")
    light, heavy = (
        h.assign(weight=h.weight * k).fert.tabulate().fert.project_structure(until=2030)
        for k in (1, 1000)
    )
    xr.testing.assert_allclose(light.tfr, heavy.tfr)


@pytest.mark.parametrize(
    "options",
    [{"lexis": "period-cohort"}, {"lexis": "triangle"}, {"women_on": 2020}, {"window": 60}],
)
def test_it_takes_any_tabulation_of_a_survey(options):
    h = xfert.example("histories")
    usual, other = (h.fert.tabulate(**o).fert.project_structure(until=2030) for o in ({}, options))
    assert other.tfr[-1] == pytest.approx(float(usual.tfr[-1]), abs=0.02)
    assert other.status == Status.OK


def test_fieldwork_across_a_new_year_starts_from_the_whole_sample():
    parts = [
        truth().fert.simulate_histories(size=n, interview=date).reindex(birth=range(1, 15))
        for n, date in [(4000, 2019.9), (500, 2020.1)]
    ]
    future = tabulated(xr.concat(parts, "woman")).fert.project_structure(until=2021)
    assert future.women.sel(period=2021).sum() > 4300


def test_start_uses_earlier_years_only(counts):
    spoilt = counts.assign(counts[["births", "births_by_order"]].where(counts.period < 2018, 0))
    clean, other = (ds.fert.project_structure(until=2025, start=2018) for ds in (counts, spoilt))
    xr.testing.assert_identical(clean.tfr.sel(period=2025), other.tfr.sel(period=2025))
    assert clean.period[clean.observed].values.tolist() == [2015, 2016, 2017]
    np.testing.assert_allclose(clean.tfr[:3], counts.fert.tfr()[:3])
    assert clean.years_pooled == 1


def test_forecast_and_complete_use_the_same_projection(counts, simulated):
    for ds in (counts, simulated):
        own = ds.fert.project_structure(until=2030).tfr.sel(period=slice(2021, None))
        forecast = ds.fert.forecast(until=2030, method="mcdonald-kippen").tfr
        np.testing.assert_allclose(forecast.sel(period=own.period).transpose(*own.dims), own)
    ccf = simulated.fert.complete(method="mcdonald-kippen").ccf.sel(cohort=1995)
    assert ccf.isnull().values.tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(
    "call",
    [
        lambda ds: ds.fert.project_structure(until=2025, survival=0.999),
        lambda ds: ds.fert.forecast(until=2025, method="mcdonald-kippen"),
        lambda ds: ds.fert.complete(method="mcdonald-kippen"),
    ],
)
def test_same_every_way(call):
    counts = xfert.example("histories").fert.tabulate(by="residence", periods=(2005, 2019))
    assert_same_every_way(call, counts, dim="residence")


def test_unknown_is_not_zero(simulated):
    ds = start()
    for name in ("women", "intensity"):
        future = ds.assign({name: ds[name].where(ds.age != 30)}).fert.project_structure(until=2021)
        assert future.tfr.isnull().all() and future.status == Status.GAP_IN_DATA
    future = simulated.fert.project_structure(until=2030).sel(country="Sim-Isle")
    assert future.tfr.sel(period=2030).isnull() and future.status == Status.NO_PARITY_EXPOSURE


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda ds: ds.drop_vars("women"), {}, "needs 'women'"),
        (lambda ds: ds.drop_vars("period"), {}, "Pass start="),
        (lambda ds: ds.assign(women=ds.women.sum("duration")), {}, "by duration too"),
        (lambda ds: ds.isel(parity=slice(3)), {}, "open last class"),
        (lambda ds: ds.sel(age=slice(20, None)), {}, "start by age 16"),
        (lambda ds: -ds, {}, "negative"),
        (lambda ds: ds, {"until": 10}, "calendar year"),
        (lambda ds: ds, {"survival": 99}, "shares from 0 to 1"),
        (lambda ds: ds, {"entering": -1}, "negative"),
        (lambda ds: ds, {"migration": 100}, "over 'age'"),
        (lambda ds: ds, {"first_births": 0.1}, "over 'age'"),
        (lambda ds: ds, {"years": 3}, "Pooling years"),
        (lambda ds: ds, {"smoothing": -1}, "smoothing"),
    ],
)
def test_bad_input(change, options, words):
    with pytest.raises(xfert.FertError, match=words):
        change(start()).fert.project_structure(**{"until": 2030, **options})


def test_the_result_can_be_written(counts, tmp_path):
    future = counts.fert.project_structure(until=2025, entering=12_000)
    future.fert.to_netcdf(tmp_path / "future.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "future.nc"), future)


def test_chances_of_a_birth_are_exact_at_any_intensity():
    hazards = np.r_[0, np.geomspace(1e-12, 1e4, 500), np.nan]
    chances = hazards.copy()
    structure._to_chances(chances)
    np.testing.assert_allclose(chances, -np.expm1(-hazards), rtol=2e-15)


def test_thin_samples_give_no_wild_intensities():
    surveys = truth().expand_dims(survey=range(40)).fert.simulate_histories(size=300, twins=0.02)
    counts = tabulated(surveys, by="survey")
    direct = counts[["births", "exposure"]].sel(period=slice(2015, None)).sum("period").fert.tfr()
    projected = counts.fert.project_structure(until=2040).tfr.sel(period=2040)
    assert abs(projected - direct).max() < 3 * direct.std()


def test_triangles_keep_the_size_of_the_sample():
    h = xfert.example("histories")
    squares, triangles = (
        h.assign(weight=h.weight * 1e6)
        .fert.tabulate(lexis=lexis)
        .fert.project_structure(until=2030)
        for lexis in ("period-age", "triangle")
    )
    np.testing.assert_allclose(triangles.tfr, squares.tfr)


def test_unknown_late_ages_count_as_none_and_are_flagged():
    ds = start()
    cut = ds.where(ds.age < 47).fert.project_structure(until=2030)
    ds["intensity"] = ds.intensity.where(ds.age < 47, 0)
    ds["women"] = ds.women.where(ds.age < 47, 0)
    np.testing.assert_allclose(cut.births, ds.fert.project_structure(until=2030).births)
    assert cut.tfr.notnull().all()
    assert cut.status == Status.LATE_AGES_UNKNOWN


def test_a_shrinking_population_starts_from_its_last_census():
    ds = start().drop_vars("period")
    ds["women"] = ds.women * xr.DataArray([1, 0.7], [("period", [2010, 2020])])
    future = ds.fert.project_structure(until=2021)
    np.testing.assert_allclose(
        future.births[-2:], 0.7 * start().fert.project_structure(until=2021).births
    )


def test_women_come_from_exposure_half_a_year_earlier():
    ds = truth().isel(duration=0, drop=True).assign_coords(period=2019)
    ds["exposure_by_parity"] = xr.zeros_like(ds.intensity) + 10.0 * (ds.age + 0.5)
    women = ds.fert.project_structure(until=2020).women.sel(period=2020, age=slice(16, None))
    np.testing.assert_allclose(women.sel(parity=0), 10 * women.age)


def test_with_a_flat_profile_hfd_agrees_with_the_projection_by_intensities(pooled):
    ds = pooled.sel(period=slice(1960, None), country=["CZE", "JPN", "NLD", "RUS", "SWE", "USA"])
    own = ds.fert.infer_durations(profile=[1, 1]).fert.project_structure(until=2030).tfr
    other = ds.fert.forecast(until=2030, method="intensities").tfr
    assert abs(own - other).sel(period=[2013, 2030]).max(skipna=False) < 0.006


def test_every_country_with_birth_orders_is_projected(pooled):
    future = pooled[["asfr_by_order"]].fert.project_structure(until=2020, by_duration=False)
    ordered = pooled.asfr_by_order.notnull().any(["period", "age", "parity"])
    assert (future.tfr.sel(period=2020).notnull() == ordered).all()
    assert future.status.sel(country=["USA", "CHE"]).values.tolist() == [0, Status.ASSUMED_START]


def test_the_dhs_model_survey_stays_near_its_tfr():
    h = xfert.read_histories(shared("surveys/dhs_model_zzir.csv"))
    future = h.fert.tabulate().fert.project_structure(until=2030)
    assert float(future.tfr.sel(period=2030)) == pytest.approx(
        4.718, abs=0.195
    )  # its standard error
