"""Parity cohorts against a plain product-limit estimate, and against simulated truth."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import NAN, awkward, month, survey, true_intensity
from xfert import FertError
from xfert.core.histories import make_histories
from xfert.schema import Status


def plain(h, parity, months):
    """Kaplan and Meier's estimate for whole months, with late entry."""
    begin, end = h.child_born.values[:, parity - 1], h.child_born.values[:, parity]
    entry, exit = np.fmax(h.entry, h.born).values, np.fmin(h.exit, h.interview).values
    left, path = 1.0, []
    for step in range(months):
        now = begin + step
        present = (entry <= now) & (now < exit) & ~(end < now)
        left *= 1 - h.weight.values[present & (end == now)].sum() / h.weight.values[present].sum()
        path.append(1 - left)
    return path[11::12]


def test_matches_the_plain_estimate():
    h = awkward(1, "month", size=600)
    table = h.fert.parity_cohorts(period_width=None, last_duration=5)
    for parity in (1, 2, 3, 4):
        assert table.progressed.sel(parity=parity).values == pytest.approx(plain(h, parity, 72))
    left = (1 - table.birth_probability).prod("duration")
    assert table.ppr.values == pytest.approx(1 - left.values)


@pytest.mark.parametrize("precision", ["exact", "month"])
@pytest.mark.parametrize("register", [False, True])
def test_censoring_and_late_entry_do_not_bias_it(precision, register):
    h = survey(by_age=False, precision=precision)
    if register:
        h = h.assign(entry=xr.full_like(h.born, month(2010)), exit=h.interview - 24)
    table = h.fert.parity_cohorts(period_width=None, ages=(15, 39), last_parity=2)
    rate = true_intensity(by_age=False).intensity.sel(age=25, parity=[1, 2])
    hazard = rate.isel(duration=np.minimum(np.arange(10), 6)).cumsum("duration").values
    assert table.progressed.values == pytest.approx(1 - np.exp(-hazard), abs=0.012)
    median = np.interp(np.log(2), hazard[0], np.arange(1, 11))
    assert table.median_interval.sel(parity=1) == pytest.approx(median, abs=0.04)


def test_nothing_is_said_past_the_longest_duration_seen():
    table = survey().fert.parity_cohorts(periods=(2016, 2016), period_width=1).sel(parity=1)
    assert table.progressed.notnull().values.ravel().tolist() == [True] * 4 + [False] * 6
    assert table.ppr.isnull().all() and (table.status == Status.UNFINISHED).all()
    assert table.at_risk.sel(duration=slice(4, None)).sum() == 0


def test_the_cap_on_age_removes_a_false_trend():
    """Nothing changes, but earlier years lack their older mothers, who go on less often."""
    options = {"periods": (1995, 2009), "last_parity": 1}
    all_ages = survey().fert.parity_cohorts(**options)
    assert all_ages.highest_age_covered.values.tolist() == [23, 28, 33]
    capped = survey().fert.parity_cohorts(ages=(15, 23), **options)
    assert np.ptp(capped.ppr.values) < 0.015 < 0.02 < np.ptp(all_ages.ppr.values)


def test_by_age_at_the_previous_birth():
    h = xfert.example("histories")
    table = h.fert.parity_cohorts(by="residence", period_width=None, ages=(20, 39), age_width=10)
    assert table.progressed.dims == ("residence", "age", "parity", "duration")
    alone = h.isel(woman=h.residence == "urban").fert.parity_cohorts(
        period_width=None, ages=(30, 39)
    )
    assert table.progressed.sel(residence="urban", age=30).values == pytest.approx(
        alone.progressed.values, nan_ok=True
    )
    age = (h.child_born.isel(birth=0) - h.born) // 12
    mothers = (age >= 20) & (age <= 39) & (h.child_born.isel(birth=0) < h.interview)
    assert table.unweighted_mothers.sel(parity=1).sum() == mothers.sum()


def test_twins_are_a_zero_interval():
    births = [[month(2000), month(2000)], [month(2000), NAN]]
    h = make_histories([month(1975)] * 2, month(2015), births, precision="month")
    table = h.fert.parity_cohorts(period_width=None)
    assert table.progressed.sel(parity=1).values.tolist() == [0.5] * 10
    assert table.status.values.tolist() == [Status.OK, Status.OK, Status.NO_DATA, Status.NO_DATA]


def test_netcdf(tmp_path):
    table = xfert.example("histories").fert.parity_cohorts(by="residence", age_width=5)
    table.fert.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "a.nc"), table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": (1900, 1904)}, "No birth starts"),
        ({"periods": (2000, 2003)}, "does not divide"),
        ({"ages": 30}, r"must be \(first, last\)"),
        ({"age_width": 0}, "age_width must be"),
        ({"last_duration": -1}, "last_duration must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FertError, match=message):
        awkward(0, "month").fert.parity_cohorts(**options)
