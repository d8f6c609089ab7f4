"""Schedules from censored histories, against plain counts in histories that are complete."""

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.lifelines import finished, month, parities, survey
from xfert import FertError
from xfert.schema import Status


def years(h):
    """Each woman's calendar year of birth, and those of her births."""
    return (np.column_stack([h.born, h.child_born]) - 1) // 12


def test_feeney_is_a_plain_count_when_nothing_is_censored():
    h = finished()
    psi = h.fert.tabulate_schedules(method="feeney", sex_ratio=1.0, survival=0.9).progression
    gaps = np.diff(years(h), axis=1)
    for parity, share in ((0, 0.45), (1, 1), (2, 1)):
        gap = gaps[parities(h) > parity, parity].astype(int)
        plain = share * np.bincount(gap, minlength=56) / (parities(h) >= parity).sum()
        assert psi.sel(parity=parity).fillna(0).values == pytest.approx(plain, abs=1e-12)


def test_feeney_from_a_survey_has_the_cohorts_reproduction():
    """One table for all ages would give 1.31, because a survey lacks the women who are past 50."""
    schedules = survey().fert.tabulate_schedules(method="feeney", periods=(2015, 2019))
    stable = schedules.fert.stable_population()
    assert stable.nrr == pytest.approx(parities(finished()).mean() / 2.05, abs=0.012)
    cohort = finished().fert.tabulate_schedules(method="feeney").fert.stable_population()
    assert cohort.nrr == pytest.approx(parities(finished()).mean() / 2.05, rel=1e-6)
    assert stable.mean_age == pytest.approx(float(cohort.mean_age), abs=0.15)


def test_small_surveys_are_right_on_average():
    h = survey().assign(number=("woman", np.arange(100_000) // 4000))
    options = {"by": "number", "periods": (2015, 2019)}
    nrr = h.fert.tabulate_schedules(method="feeney", **options).fert.stable_population().nrr
    assert nrr.mean(skipna=False) == pytest.approx(parities(finished()).mean() / 2.05, abs=0.015)
    ppr = h.fert.tabulate_schedules(**options).ppr.mean("number", skipna=False)
    assert ppr.values == pytest.approx(finished().fert.tabulate_schedules().ppr.values, abs=0.02)


def test_martinelle_is_a_plain_count_when_nothing_is_censored():
    h = finished()
    result, dates = h.fert.tabulate_schedules(age_width=1).sel(parity=1), years(h)
    mothers = dates[parities(h) > 0]
    age, gap = mothers[:, 1] - mothers[:, 0], mothers[:, 2] - mothers[:, 1]
    assert result.ppr == pytest.approx((gap <= 10).mean())
    at_25 = gap[(age == 25) & (gap <= 10)].astype(int)
    shares = result.interval_distribution.sel(age=25)
    assert shares.values == pytest.approx(np.bincount(at_25) / at_25.size)
    earlier = [(age <= x).mean() for x in range(56)]
    later = [(age[gap <= 10] <= x).mean() for x in range(56)]
    curve = np.interp(result.relative_age, earlier, later)
    assert result.cumulative_progression.values == pytest.approx(curve)


def test_martinelle_from_a_survey_predicts_second_births():
    schedules = survey().fert.tabulate_schedules(periods=(2010, 2019), last_interval=20)
    truth = finished().fert.tabulate_schedules(last_interval=20)
    assert schedules.ppr.values == pytest.approx(truth.ppr.values, abs=0.02)
    cohort = finished().fert.tabulate(lexis="period-cohort").fert.to_cohort()
    cohort = cohort[["births_by_order", "exposure"]].sel(cohort=slice(1950, 1959)).sum("cohort")
    actual = cohort.fert.rates().asfr_by_order
    ppr = [np.nan, *schedules.ppr.values]
    model = cohort.expand_dims(cohort=[1955]).fert.convolve(ppr=ppr, schedules=schedules)
    error = abs(model.asfr_by_order.squeeze("cohort") - actual).sel(order=2).sum()
    assert error / actual.sel(order=2).sum() < 0.04


@pytest.mark.parametrize("method", ["martinelle", "feeney"])
class TestBoth:
    def test_young_cohorts_never_look_finished(self, method):
        result = survey().fert.tabulate_schedules(method=method, born=(1990, 1995))
        assert (result.status == Status.UNFINISHED).all()
        measure = result.ppr if method == "martinelle" else result.fert.stable_population().nrr
        assert measure.isnull().all()

    def test_groups_are_independent(self, method):
        h = xfert.example("histories")
        both = h.fert.tabulate_schedules(method=method, by="residence")
        alone = h.isel(woman=h.residence == "rural").fert.tabulate_schedules(method=method)
        xr.testing.assert_allclose(both.sel(residence="rural", drop=True), alone)

    def test_late_entry_is_like_a_limit_on_periods(self, method):
        h = xfert.example("histories")
        register = h.assign(entry=xr.full_like(h.born, month(2009, 6)))
        xr.testing.assert_allclose(
            register.fert.tabulate_schedules(method=method),
            h.fert.tabulate_schedules(method=method, periods=(2010, 2019)),
        )

    def test_all_women_factor_adds_childless_women(self, method):
        h = xfert.example("histories")
        single = h.assign(child_born=h.child_born * np.nan, weight=h.weight / 4)
        married = h.assign(all_women_factor=xr.full_like(h.born, 1.25))
        xr.testing.assert_allclose(
            married.fert.tabulate_schedules(method=method),
            xr.concat([h, single], "woman").fert.tabulate_schedules(method=method),
        )

    def test_netcdf(self, method, tmp_path):
        result = xfert.example("histories").fert.tabulate_schedules(method=method)
        result.fert.to_netcdf(tmp_path / "a.nc")
        xr.testing.assert_equal(xfert.open_dataset(tmp_path / "a.nc"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lotka"}, "Choose one of"),
        ({"periods": (2020, 2021)}, "No woman was observed for a whole year"),
        ({"born": 1970}, r"must be \(first, last\)"),
        ({"method": "feeney", "survival": 98}, "survival must be"),
        ({"method": "feeney", "sex_ratio": -1}, "sex_ratio"),
        ({"last_interval": 0}, "last_interval must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FertError, match=message):
        xfert.example("histories").fert.tabulate_schedules(**options)
