import functools

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way, hfd_table, shared


def flat(lexis="period-age", time="period", ages=range(15, 50), rate=0.06):
    coords = {time: [2000], "age": ages}
    return xr.Dataset({"asfr": xr.DataArray(rate, coords, list(coords))}).fert.declare(lexis=lexis)


@pytest.mark.parametrize(("lexis", "mean"), [("period-age", 32.5), ("period-cohort", 32)])
def test_a_flat_schedule_has_its_closed_form(lexis, mean):
    ds = flat(lexis)
    assert ds.fert.tfr().item() == pytest.approx(2.1)
    assert ds.fert.mean_age().item() == pytest.approx(mean)
    assert ds.fert.sd_age().item() == pytest.approx(np.sqrt((35**2 - 1) / 12))
    np.testing.assert_allclose(ds.fert.cumulated_fertility()[0], 0.06 * np.arange(1, 36))


def test_groups_count_by_their_width():
    grouped = flat().fert.group_ages()
    assert grouped.fert.tfr(ages=(20, 29)).item() == pytest.approx(0.6)
    assert grouped.fert.mean_age().item() == pytest.approx(32.5)
    with pytest.raises(xfert.FertError, match="cuts through"):
        grouped.fert.tfr(ages=(20, 27))


@pytest.mark.parametrize(("age", "expected"), [(14, 2.22), (15, np.nan), (49, np.nan), (50, 2.22)])
def test_missing_counts_as_zero_only_outside_15_to_49(age, expected):
    ds = flat(ages=range(13, 51))
    np.testing.assert_allclose(ds.where(ds.age != age).fert.tfr(), expected)


def test_part_of_life_warns_unless_it_is_asked_for():
    ds = flat(ages=range(20, 40))
    with pytest.warns(xfert.FertWarning, match="20-39") as caught:
        ds.fert.tfr()
    assert caught[0].filename == __file__
    assert ds.fert.tfr(ages=(20, 39)).attrs["ages"] == "20-39"
    with pytest.raises(xfert.FertError, match="lack"):
        ds.fert.tfr(ages=(15, 49))


def test_an_unfinished_cohort_never_looks_finished(simulated):
    north = simulated.sel(country="Sim-North")
    finished = north.fert.ccf().dropna("cohort").cohort
    assert (finished.min(), finished.max()) == (1955 - 15, 2020 - 50)
    so_far = north.fert.to_cohort().fert.cumulated_fertility().sel(cohort=1990)
    assert so_far.dropna("age").age.max() == 29


def test_no_births_have_no_mean_age():
    assert flat(rate=0.0).fert.mean_age().isnull().all()


@pytest.mark.parametrize("open_last", [True, False])
def test_family_sizes_follow_from_the_orders(open_last):
    rates = np.outer(np.full(35, 1 / 35), [0.8, 0.6, 0.3])
    ds = xr.Dataset(
        {"asfr": (("age", "parity"), rates)}, {"age": range(15, 50), "parity": range(3)}
    )
    ds = ds.expand_dims(cohort=[1960]).fert.declare(lexis="cohort-age", parity_open=open_last)
    shares = [0.2, 0.2, 0.6] if open_last else [0.2, 0.2, 0.3, 0.3]
    np.testing.assert_allclose(ds.fert.parity_distribution()[0], shares)
    np.testing.assert_allclose(ds.fert.progression_ratios()[0], [0.8, 0.75, 0.5])
    np.testing.assert_allclose(ds.sel(order=1).fert.childlessness(), 0.2)
    with pytest.raises(xfert.FertError, match="from the first"):
        ds.sel(order=2).fert.childlessness()
    with pytest.raises(xfert.FertError, match="must start by age 16"):
        ds.fert.childlessness(ages=(20, 49))


@pytest.mark.parametrize(
    "measure",
    [
        xfert.tfr,
        functools.partial(xfert.ccf, by_order=True),
        xfert.sd_age,
        xfert.cumulated_fertility,
        xfert.parity_distribution,
        xfert.progression_ratios,
    ],
)
def test_same_every_way(simulated, measure):
    assert_same_every_way(measure, simulated)


def published(name, time):
    table = hfd_table(f"pooled-2014/{name}.txt").rename(columns={"Code": "country"})
    return (
        table.rename(columns={"Year": time, "Cohort": time})
        .set_index(["country", time])
        .to_xarray()
    )


def assert_reproduced(ours, theirs, tolerance, cases):
    ours = ours.reindex_like(theirs)
    assert theirs.count() == (ours - theirs).count() == cases
    assert abs(ours - theirs).max() <= tolerance


@pytest.mark.parametrize(
    ("measure", "name", "column", "tolerance"),
    [
        (xfert.tfr, "tfrRR", "TFR", 0.0006),
        (xfert.mean_age, "mabRR", "MAB", 0.006),
        (xfert.sd_age, "sdmabRR", "sdMAB", 0.006),
    ],
)
def test_hfds_period_indicators(pooled, measure, name, column, tolerance):
    theirs = published(name, "period")
    assert_reproduced(measure(pooled), theirs[column], tolerance, 1815)
    assert_reproduced(measure(pooled, ages=(12, 39)), theirs[f"{column}40"], tolerance, 1815)


def test_hfds_cohort_indicators():
    cohorts = xfert.read_hfd(shared("hfd/pooled-2014"), lexis="cohort-age")
    assert_reproduced(cohorts.fert.ccf(), published("tfrVH", "cohort").CCF, 0.0006, 759)
    assert_reproduced(cohorts.fert.mean_age(), published("mabVH", "cohort").CMAB, 0.006, 759)
    ratios, theirs = cohorts.fert.progression_ratios(), published("pprVHbo", "cohort")
    assert_reproduced(ratios.sel(parity=0), theirs.PPR0_1, 0.0011, theirs.PPR0_1.count())


@pytest.mark.parametrize("measure", [xfert.ccf, xfert.childlessness, xfert.progression_ratios])
def test_a_period_without_its_year_does_not_pass_for_a_cohort(simulated, measure):
    west = simulated.sel(country="Sim-West")
    with pytest.warns(xfert.FertWarning, match="measure of cohorts"):
        measure(west.sel(period=2000, drop=True))
    cohort = west.fert.to_cohort().sel(cohort=1960, drop=True)
    np.testing.assert_allclose(measure(cohort), measure(west).sel(cohort=1960))
