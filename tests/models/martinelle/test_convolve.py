import numpy as np
import pytest
import xarray as xr

import xfert
from tests.models.martinelle.reference import AGES, PPR, bell, chain, dataset
from tests.support import assert_same_every_way, nothing_computed
from xfert import FertError
from xfert.schema import Status

FIRST = dataset([bell(22)[:, None], bell(31, 6, 0.7)[:, None], bell(50)[:, None]])


@pytest.fixture(scope="module")
def small(simulated):
    return simulated[["asfr_by_order"]].isel(country=[2, 4]).fert.to_cohort()


@pytest.fixture
def tables():
    return xfert.example("martinelle")


def later(ds=FIRST, ppr=PPR, **options):
    return ds.fert.convolve(ppr=ppr, **options).asfr_by_order


@pytest.mark.parametrize("form", ["integral", "printed"])
@pytest.mark.parametrize("lexis", ["period-cohort", "cohort-age"])
def test_matches_plain_loops(form, lexis):
    ppr = [*PPR, 1.3]
    result = later(FIRST.assign_coords(lexis=lexis), ppr, form=form)
    for own, first in zip(result.values, FIRST.asfr_by_order.values[..., 0], strict=True):
        expected = chain(first, ppr, form=form, completed=lexis == "cohort-age")
        np.testing.assert_allclose(own, expected, rtol=0, atol=1e-14)


def test_the_papers_ratios_give_1_903():
    assert float(later().isel(cohort=0).sum()) == pytest.approx(1.903, abs=5e-4)


def test_printed_tables_have_the_papers_sums_and_means(tables):
    shares = tables.interval_distribution.sel(age=[19, 20, 30, 35, 40])
    np.testing.assert_allclose(shares.sum("interval"), 1, rtol=0, atol=0.0021)
    means = shares.interval.weighted(shares).mean("interval").sel(parity=[1, 2])
    printed = [[4.1, 3.8, 3.5, 3.0, 2.3], [4.0, 4.4, 4.1, 3.0, 1.8]]
    np.testing.assert_allclose(means, printed, rtol=0, atol=0.051)


def test_the_printed_form_loses_what_the_printed_function_lacks():
    even = dataset([np.where(AGES < 52, 0.02, 0)[:, None]])
    total = later(even, [1, 1], form="printed").sel(order=2).sum() / 0.8
    assert total == pytest.approx(0.992, abs=5e-4)


def test_erratic_rates_keep_their_totals_across_blocks():
    rng = np.random.default_rng(0)
    first = rng.random((150, AGES.size, 1)) * (rng.random((150, AGES.size, 1)) < 0.1) / 9
    first[7] = 0
    ppr = xr.DataArray(
        rng.random((150, 4)), {"cohort": 1950 + np.arange(150)}, ("cohort", "parity")
    )
    result = later(dataset(first), ppr).values
    assert (result >= 0).all()
    np.testing.assert_array_equal(result[..., :1], first)
    totals = result.sum(1)
    np.testing.assert_allclose(
        totals[:, 1:], totals[:, :-1] * ppr.values[:, 1:], rtol=0, atol=1e-13
    )


def test_missing_rates_are_flagged_and_spoil_no_other_cohort():
    first = np.tile(bell()[:, None], (6, 1, 1))
    first[0], first[1, :9], first[2, 20], first[3, 25:], first[4, 40:] = [np.nan] * 5
    result = dataset(first).fert.convolve(ppr=PPR)
    faults = [Status.NO_DATA, Status.NOT_SEEN_FROM_START, Status.GAP_IN_DATA, Status.UNFINISHED]
    assert result.status.values.tolist() == [*faults, 0, 0]
    np.testing.assert_array_equal(result.asfr_by_order[..., :1], first)
    assert np.isnan(result.asfr_by_order[:4, :, 1:]).all()
    np.testing.assert_allclose(result.asfr_by_order[5], chain(bell()), rtol=0, atol=1e-14)


def test_ratios_vary_by_label(small):
    ppr = xr.DataArray(
        [[[0.9, 0.8], [0.9, 0.7]], [[0.9, 0.6], [0.9, 0.5]]],
        {"scenario": ["high", "low"], "country": small.country.values[::-1], "order": [1, 2]},
    )
    totals = later(small, ppr).sel(cohort=1960).sum("age")
    reached = totals.sel(order=2, drop=True) / totals.sel(order=1, drop=True)
    np.testing.assert_allclose(reached.transpose("scenario", ...), [[0.7, 0.8], [0.5, 0.6]])
    assert "country" not in later(small.isel(country=0), ppr).dims


def test_a_cohort_without_a_ratio_is_flagged():
    result = FIRST.fert.convolve(ppr=xr.DataArray([PPR], {"cohort": [1951]}, ("cohort", "parity")))
    assert result.status.values.tolist() == [Status.NO_DATA, 0, Status.NO_DATA]


@pytest.mark.parametrize("lexis", ["triangle", "period-age", "period-cohort", "cohort-age"])
def test_any_lexis_shape(simulated, lexis):
    ds = simulated[["births_by_order", "exposure"]].sel(country="Sim-North").fert.to_lexis(lexis)
    result = ds.fert.convolve(ppr=PPR).sel(cohort=1960)
    np.testing.assert_allclose(result.fert.progression_ratios()[1:], PPR[1:])
    expected = later(simulated.sel(country="Sim-North")).sel(cohort=1960).to_dataset()
    ages = [ds.fert.mean_age(by_order=True) for ds in (result, expected)]
    np.testing.assert_allclose(*ages, rtol=0, atol=0.05)


def test_one_order_one_cohort_or_no_time(small):
    xr.testing.assert_equal(later(small.sel(order=1)), later(small))
    np.testing.assert_array_equal(later(FIRST.isel(cohort=0, drop=True)), later()[0])
    assert later(small, [*PPR, 1.2]).parity_open.values.tolist() == [False] * 4 + [True]


def test_same_every_way(small):
    assert_same_every_way(lambda ds: ds.fert.convolve(ppr=PPR), small)


def test_own_schedules_can_be_a_pure_delay_of_any_length():
    schedules = xr.Dataset(
        {
            "interval_distribution": ("interval", [7]),
            "progression_function": ("relative_age", [2, 2]),
        },
        {"interval": [13], "relative_age": [0, 1]},
    )
    first = FIRST.asfr_by_order.values[0, :, 0]
    second = later(ppr=[1, 0.5], schedules=schedules).values[0, :, 1]
    np.testing.assert_allclose(second[13:-1], 0.5 * first[:-14], rtol=0, atol=1e-15)
    assert second.sum() == pytest.approx(0.5 * first.sum(), abs=1e-14)


def test_schedules_may_be_partial_grouped_or_have_empty_ages(tables):
    holes = tables.interval_distribution.where((tables.age > 15) & (tables.age < 45))
    for own in (
        tables,
        tables[["cumulative_progression"]],
        tables.sel(age=[15, 20, 30, 35, 40]),
        holes.to_dataset(),
    ):
        xr.testing.assert_allclose(later(schedules=own), later())
    # The printed φ lacks up to 0.008 of its integral, nearly all in its last step.
    gap = abs(later(schedules=tables[["progression_function"]]) - later()).sum("age")
    assert 0 < gap.sel(order=2).max() < 2 * 0.008 * PPR[0] * PPR[1]


def test_schedules_vary_by_country_and_cohort(small, tables):
    slow = tables.assign(interval_distribution=tables.interval_distribution.roll(interval=2))
    by_cohort = xr.concat([tables, slow], xr.Variable("cohort", [1950, 1960]))
    both = xr.concat([by_cohort, by_cohort * np.nan], small.country)
    result = small.fert.convolve(ppr=PPR, schedules=both)
    for cohort, own in ((1952, tables), (1963, slow)):
        at = {"country": small.country[0], "cohort": cohort}
        xr.testing.assert_allclose(
            result.asfr_by_order.loc[at], later(small, schedules=own).loc[at]
        )
    assert result.status.sel(cohort=1963).values.tolist() == [0, Status.NO_DATA]
    with nothing_computed():
        lazy = small.chunk(cohort=40).fert.convolve(ppr=PPR, schedules=both.chunk(country=1))
    xr.testing.assert_allclose(lazy, result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ppr": [86, 82]}, "per cent"),
        ({"ppr": [0.8, -0.1]}, "from 0 to 1"),
        ({"ppr": [0.8, np.nan]}, "no default"),
        ({"ppr": 0.8}, "one progression ratio for each"),
        ({"ppr": xr.DataArray(PPR)}, "'parity' dimension"),
        ({"form": "exact"}, "'integral'"),
        ({"schedules": "printed"}, "must be a Dataset"),
        ({"ds": -FIRST}, "negative"),
        ({"ds": FIRST.sel(age=slice(20, None)), "ages": (20, 55)}, "must start by age 16"),
        ({"ds": FIRST.assign_coords(parity=[1])}, "needs first births"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(FertError, match=message):
        later(**options)


def test_bad_schedules(tables):
    for own, message in (
        (tables.assign(progression_function=1 + 0 * tables.progression_function), "drop the other"),
        (1 - tables[["cumulative_progression"]], "never fall"),
        (-tables, "negative"),
        (tables.sel(parity=[2, 3]), "parity 1"),
        (tables.isel(relative_age=slice(10)), "end at 1"),
    ):
        with pytest.raises(FertError, match=message):
            later(schedules=own)
