import numpy as np
import pytest
import xarray as xr

import xfert
from tests.models.martinelle.reference import AGES, PPR, bell, chain, dataset, seen_until
from tools.validate_martinelle import later_cohort, misplaced
from xfert.models.martinelle.fit import _Model
from xfert.schema import Status

#: Twenty cohorts that follow the printed tables exactly, each starting a little later.
POSTPONING = dataset([chain(bell(24 + 0.2 * i)) for i in range(20)])
TABLES = xfert.example("martinelle")


@pytest.fixture(scope="module")
def slower():
    """Cohorts whose intervals are longer than the printed ones, and lengthen."""
    tilt = xr.DataArray(np.linspace(0.1, 0.25, 20), {"cohort": POSTPONING.cohort})
    shares = TABLES.interval_distribution * np.exp(tilt * TABLES.interval)
    return POSTPONING.fert.convolve(
        ppr=PPR, schedules=shares.to_dataset(name="interval_distribution")
    )


def mean_interval(schedules):
    shares = schedules.interval_distribution.sel(parity=1, age=25)
    return (shares * shares.interval).sum("interval") / shares.sum("interval")


def test_fit_follows_longer_intervals_and_their_drift(slower):
    fitted = slower.fert.fit_schedules()
    assert not fitted.status.any()
    assert misplaced(slower, fitted).mean() < 0.15 * misplaced(slower).mean()
    early, late = mean_interval(fitted).sel(cohort=[1952, 1967])
    assert mean_interval(TABLES) + 0.5 < early < late


def test_fit_carries_over_to_later_cohorts(slower):
    fitted = slower.fert.fit_schedules(cohorts=range(1950, 1960))
    later = slower.sel(cohort=1965)
    assert misplaced(later, fitted).mean() < 0.65 * misplaced(later).mean()


def test_fit_stays_near_the_printed_tables_where_they_are_true():
    fitted = POSTPONING.fert.fit_schedules().sel(cohort=POSTPONING.cohort)
    np.testing.assert_allclose(mean_interval(fitted), mean_interval(TABLES), rtol=0, atol=0.25)
    curves = fitted.cumulative_progression.isel(relative_age=slice(2, None, 2))
    assert abs(curves.values - TABLES.cumulative_progression.values).max() < 0.03


def test_fitted_schedules_are_distributions(simulated):
    fitted = simulated.sel(country="Sim-North").fert.fit_schedules(until=2030)
    assert fitted.cohort[-1] == 2030
    assert fitted.interval_distribution.min() >= 0
    np.testing.assert_allclose(fitted.interval_distribution.sum("interval"), 1)
    curves = fitted.cumulative_progression
    assert curves.diff("relative_age").min() >= 0
    np.testing.assert_allclose(curves.isel(relative_age=[0, -1]) - [0, 1], 0, rtol=0, atol=1e-15)
    np.testing.assert_allclose(fitted.progression_function.integrate("relative_age"), 1)


def test_slopes_match_finite_differences():
    first = POSTPONING.asfr_by_order.values[:7, :, 0]
    model = _Model(first, POSTPONING.cohort.values[:7], AGES, 1)
    values, direction = np.random.default_rng(0).normal(0, 0.2, (2, len(model.penalty())))
    up, down = (model.shares(values + step * direction)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        model.shares(values)[1] @ direction, (up - down).ravel() / 2e-6, rtol=0, atol=1e-8
    )


def test_fit_reads_only_the_cohorts_chosen():
    spoilt = POSTPONING.where(POSTPONING.cohort < 1955, 0.01)
    fits = [ds.fert.fit_schedules(cohorts=range(1950, 1955)) for ds in (POSTPONING, spoilt)]
    xr.testing.assert_identical(*fits)


def test_one_cohort_is_enough(slower):
    one = slower.sel(cohort=1960)
    assert misplaced(one, one.fert.fit_schedules()).mean() < 0.3 * misplaced(one).mean()


@pytest.mark.parametrize("lexis", ["period-cohort", "cohort-age"])
def test_fit_without_a_finished_cohort_is_the_printed_tables(lexis):
    ds = POSTPONING.assign_coords(lexis=lexis)
    fitted = seen_until(ds, 1990).fert.fit_schedules()
    assert (fitted.status == Status.FALLBACK_METHOD).all()
    own, printed = (ds.fert.convolve(ppr=PPR, schedules=s).asfr_by_order for s in (fitted, None))
    np.testing.assert_allclose(own, printed, rtol=0, atol=1e-14)


def test_an_order_without_births_falls_back_alone():
    fitted = POSTPONING.where(POSTPONING.parity < 3, 0).fert.fit_schedules(cohorts=[1950, 1951])
    assert fitted.status.values.tolist() == [0, 0, Status.FALLBACK_METHOD]


def test_stored_schedules_give_the_same_births(slower, tmp_path):
    fitted = slower.fert.fit_schedules(cohorts=[1950, 1951])
    fitted.fert.to_netcdf(tmp_path / "schedules.nc")
    stored = xfert.open_dataset(tmp_path / "schedules.nc")
    xr.testing.assert_allclose(misplaced(slower, stored), misplaced(slower, fitted))


@pytest.mark.parametrize("cohort", [1967, 1960])
def test_fitted_schedules_beat_the_printed_on_later_cohorts(cohort_orders, cohort):
    printed, fitted = later_cohort(cohort_orders, cohort)
    assert fitted.notnull().all()
    assert fitted.mean() <= 0.65 * printed.mean()


def test_every_population_settles(cohort_orders):
    status = cohort_orders.fert.fit_schedules(cohorts=range(1950, 1962)).status
    finished = cohort_orders.fert.ccf(by_order=True).sel(cohort=slice(1950, 1961))
    expected = xr.where(finished.notnull().all("parity").any("cohort"), 0, Status.FALLBACK_METHOD)
    assert (status == expected).all()
