"""Projection by intensities, against simulated cohorts that follow Kohler and Ortega's model."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, population, true_ccf
from tests.support import nothing_computed
from xfert.forecasting.methods.postponement import move
from xfert.schema import Status

YOUNG = {"cohort": slice(1960, 1985)}
#: A scenario stops postponement in the middle of the last cells, and the simulation at their end.
#: That is worth about half a year × γ × the highest rate.
HALF_YEAR = 0.5 * 0.2 * 0.15
continues = functools.partial(xfert.complete, method="postponement-continues")


def assert_near(done, truth, atol=0.004):
    assert_allclose(done.ccf_by_order.sel(YOUNG), truth.sel(YOUNG), rtol=0, atol=atol)


@pytest.mark.parametrize("lexis", SHAPES)
def test_frozen_intensities_see_the_births_that_frozen_rates_miss(lexis):
    # Intensities fell in 2001, so cohorts are still on their way to lower parities.
    ds, truth = population(lexis, quantum=0.7, until=2002), true_ccf(quantum=0.7)
    assert_near(xfert.complete(ds, method="intensities"), truth)
    frozen = xfert.complete(ds, method="freeze").ccf_by_order
    assert abs(frozen - truth).sel(YOUNG).max() > 0.1


def test_a_cohort_not_seen_from_its_start_takes_its_parities_from_the_exposure():
    ds = population("period-age")
    future = xfert.forecast(ds.sel(period=slice(1998, None)), until=2010, method="intensities")
    assert_allclose(future.tfr_by_order[-1], future.tfr_by_order[0], rtol=0.01)


def test_where_parities_are_unknown_the_status_says_so():
    ds = xfert.rates(population("period-age")).sel(period=slice(1990, None))
    frozen, lacking = (
        xfert.forecast(ds[names], until=2005, method="intensities").sel(period=2005)
        for names in (["asfr_by_order"], ["asfr_by_order", "intensity"])
    )
    assert_allclose(frozen.tfr, xfert.tfr(ds)[-1], rtol=0.01)
    assert frozen.status == Status.FALLBACK_METHOD
    assert lacking.tfr.isnull()
    assert lacking.status == Status.NO_PARITY_EXPOSURE


@pytest.mark.parametrize("lexis", SHAPES)
@pytest.mark.parametrize("stops", [True, False])
def test_the_two_scenarios_come_true(stops, lexis):
    model = {"gamma": (0.2, 0.1, 0.0), "delta": 0.004}
    method = "postponement-stops" if stops else "postponement-continues"
    done = xfert.complete(population(lexis, **model), method=method)
    assert_near(done, true_ccf(stops=stops, **model), atol=HALF_YEAR if stops else 0.004)


@pytest.mark.parametrize("lexis", ["period-age", "period-cohort"])
def test_given_paths_come_true(lexis):
    past = population(lexis, gamma=0.2)
    done = continues(past, gamma=[np.nan, 0, 0], quantum=0.8)
    assert_near(done, true_ccf(gamma=0.2, stops=(False, True, True), quantum=0.8), atol=0.008)


def test_a_path_by_year_moves_the_mean_age_by_its_sum():
    gamma = {2001: 0.2, 2005: 0.2, 2006: 0.0}
    future = xfert.forecast(
        population("period-cohort"), until=2050, method="postponement-continues", gamma=gamma
    )
    change = future.sel(period=2050) - future[["mean_age", "tfr"]].sel(period=2000)
    assert_allclose(change.mean_age, 1.0, rtol=0, atol=0.01)
    assert_allclose(change.tfr, 0.0, rtol=0, atol=0.005)
    assert_allclose(
        future.tfr.sel(period=2003) / future.tfr.sel(period=2000), 0.8, rtol=0, atol=0.005
    )


def test_scenarios_add_a_dimension():
    ds = population("period-age")
    done = continues(ds, quantum=xr.DataArray([0.0, 1.0], dims="scenario")).sel(YOUNG)
    assert (done.share_projected[0] == 0).all()
    assert_allclose(done.ccf[1], continues(ds).ccf.sel(YOUNG))


def test_moving_a_schedule_keeps_its_sum():
    age = np.arange(12, 56) + 0.5
    schedule = np.exp(-0.5 * ((age - 28) / 4) ** 2)
    (moved,), _ = move(schedule, age, np.array([2.3]), np.array([1.2]))
    assert_allclose(moved, np.exp(-0.5 * ((age - 30.3) / 4.8) ** 2) / 1.2, rtol=0, atol=0.002)
    assert_allclose(moved.sum(), schedule.sum())


def test_too_few_years_to_adjust_fall_back_on_frozen_intensities():
    ds = population("period-age").sel(period=slice(1999, None))
    future, frozen = (
        xfert.forecast(ds, until=2005, method=method).sel(period=2005)
        for method in ("postponement-continues", "intensities")
    )
    assert_allclose(future.tfr, frozen.tfr)
    assert future.status == Status.FALLBACK_METHOD


@pytest.mark.parametrize("lexis", ["period-age", "period-cohort"])
def test_the_ageing_effect_is_the_true_loss_of_later_births(lexis):
    effect = xfert.fertility_ageing(population(lexis, gamma=0.2)).sel(YOUNG)
    loss = true_ccf(gamma=0.2, stops=(False, True, True)) - true_ccf(gamma=0.2, stops=True)
    assert_allclose(effect.ageing_effect_by_order, loss.sel(YOUNG), rtol=0, atol=HALF_YEAR)
    assert_allclose(effect.ageing_effect, effect.ageing_effect_by_order.sum("parity"))
    assert effect.ageing_effect[-1] < -0.2
    # When all orders move together, cohorts lead the same lives, only later.
    assert_allclose(effect.net_ageing_effect, 0, rtol=0, atol=HALF_YEAR)
    assert (effect.status == Status.OK).all()


def test_the_ageing_effect_is_lazy_and_missing_without_orders():
    ds = countries("period-cohort")[["asfr", "asfr_by_order"]].isel(country=[0, 2])
    with nothing_computed():
        lazy = xfert.fertility_ageing(ds.chunk(country=1))
    effect = xfert.fertility_ageing(ds)
    xr.testing.assert_allclose(lazy.compute(), effect)
    isle = effect.sel(country="Sim-Isle", cohort=1990)
    assert isle.ageing_effect.isnull()
    assert isle.status == Status.NO_BIRTH_ORDER
    with pytest.raises(xfert.FertError, match="later orders"):
        xfert.fertility_ageing(ds.sel(order=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": 20}, "years of age a year"),
        ({"delta": 1}, "delta is"),
        ({"quantum": -1}, "not negative"),
        ({"gamma": [0.1] * 4}, "more birth orders"),
        ({"gamma": "fast"}, "must be a number"),
    ],
)
def test_bad_paths(settings, message):
    with pytest.raises(xfert.FertError, match=message):
        continues(population("period-cohort"), **settings)
