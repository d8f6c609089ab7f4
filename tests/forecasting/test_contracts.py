"""What holds for every method."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfert
from tests.forecasting.populations import SHAPES, countries, population
from tests.support import assert_same_every_way, nothing_computed
from xfert.forecasting.registry import METHODS
from xfert.schema import Status


def average(past, years):
    return past.isel(period=slice(-3, None)).mean("period")


ALL = [*METHODS, average]
CASES = [(m, s) for m in ALL for s in SHAPES]


def options(method):
    return {"method": method, **({"tfr": {2030: 1.7}} if method == "period" else {})}


def assert_kept(result, given):
    for suffix in ("", "_by_order"):
        rate, seen = result["asfr" + suffix], result["observed" + suffix]
        past = given["asfr" + suffix].reindex_like(rate).transpose(*rate.dims)
        np.testing.assert_array_equal(seen, past.notnull())
        assert_allclose(rate.where(seen), past, rtol=1e-13)
        assert rate.min() >= 0


@pytest.mark.parametrize(("method", "lexis"), CASES)
def test_cohorts_are_completed_and_their_past_is_kept(method, lexis):
    ds = countries(lexis)
    done = xfert.complete(ds, **options(method))
    cohorts = xfert.to_cohort(ds)
    assert done.lexis == cohorts.lexis
    assert_kept(done, cohorts)
    assert done.jump_off.values.tolist() == [2017, 2018, 2020]

    young = done.sel(country=["Sim-South", "Sim-North"], cohort=slice(1975, 2000))
    assert ((young.ccf > 1) & (young.ccf < 2.5)).all()
    assert_allclose(young.ccf_by_order.sum("parity", skipna=False), young.ccf, rtol=0, atol=0.01)
    assert_allclose(young.share_projected * young.ccf, young.asfr.where(~young.observed).sum("age"))
    xr.testing.assert_allclose(xfert.ccf(done), done.ccf.drop_vars("lexis"))
    for suffix in ("", "_by_order"):
        assert not (done["ccf" + suffix].isnull() & (done["status" + suffix] == Status.OK)).any()
    assert done.ccf_by_order.sel(country="Sim-Isle").isnull().all()


@pytest.mark.parametrize(("method", "lexis"), CASES)
def test_years_are_forecast_and_their_past_is_kept(method, lexis):
    ds = countries(lexis)
    future = xfert.forecast(ds, until=2030, **options(method))
    given = xfert.to_period(ds)
    assert future.lexis == given.lexis
    assert_kept(future, given)
    assert future.jump_off.values.tolist() == [2017, 2018, 2020]

    late = future.sel(country=["Sim-South", "Sim-North"], period=slice(2000, None))
    assert late.period[-1] == 2030
    assert ((late.tfr > 1) & (late.tfr < 2.5)).all()
    assert_allclose(late.tfr_by_order.sum("parity", skipna=False), late.tfr, rtol=0, atol=0.01)
    assert_allclose(xfert.tfr(late), late.tfr, rtol=2e-3 if lexis == "triangle" else 1e-12)
    assert not (future.tfr.isnull() & (future.status == Status.OK)).any()


@pytest.mark.parametrize("method", [m for m in ALL if m not in ("pooled", "period", "schmertmann")])
def test_a_population_that_never_changes_is_completed_as_its_past(method):
    ds = population("period-age")
    done = xfert.complete(ds, method=method).sel(cohort=slice(1950, 1985))
    # Martinelle's birth intervals are not those of this population.
    assert_allclose(
        done.ccf, xfert.tfr(ds)[-1].item(), rtol=0.05 if method == "martinelle" else 0.005
    )


@pytest.mark.parametrize("method", ALL)
def test_completion_is_lazy_and_independent_of_other_countries(method):
    ds = countries("period-cohort")
    ds = ds.isel(country=[0, 1]).drop_vars(["births", "births_by_order"])
    assert_same_every_way(functools.partial(xfert.complete, **options(method)), ds)


@pytest.mark.parametrize("method", ALL)
def test_the_years_of_other_countries_change_nothing(method):
    together = xfert.complete(countries(), **options(method)).sel(country="Sim-South")
    own = countries().sel(country="Sim-South").dropna("period", how="all")
    alone = xfert.complete(own, **options(method))
    assert_allclose(alone.ccf_by_order, together.ccf_by_order.sel(cohort=alone.cohort), rtol=1e-9)
    assert_allclose(alone.ccf, together.ccf.sel(cohort=alone.cohort), rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "lexis"),
    [
        ("pooled", "period-age"),
        ("freeze", "triangle"),
        ("mgc", "cohort-age"),
        ("intensities", "period-cohort"),
    ],
)
def test_forecasts_are_lazy_and_independent_of_other_countries(method, lexis):
    ds = countries(lexis)[["asfr", "asfr_by_order"]]
    assert_same_every_way(functools.partial(xfert.forecast, until=2025, method=method), ds)


@pytest.mark.parametrize(("method", "lexis"), [c for c in CASES if c[1].endswith("-age")])
def test_no_forecast_of_a_back_test_sees_past_its_jump_off(method, lexis):
    ds = countries(lexis).sel(country=["Sim-North"])
    if method == "schmertmann":
        ds = xfert.to_lexis(xfert.example()[["asfr"]].sel(country=["Sim-West"]), lexis)
    later = (ds.period if lexis == "period-age" else ds.cohort + ds.age) > 2006
    rng = np.random.default_rng(0)
    factor = xr.where(later, later.copy(data=rng.uniform(0.5, 1.5, later.shape)), 1)
    power = {"births": 2, "births_by_order": 2}  # so that rates still agree with their counts
    changed = ds.map(lambda a: a * factor ** power.get(a.name, 1), keep_attrs=True)
    entry = (method, {name: value for name, value in options(method).items() if name != "method"})
    first, second = (
        xfert.backtest(d, methods=[entry], jump_offs=[2006], draws=20) for d in (ds, changed)
    )
    assert first.cases >= 12
    assert abs(first.truth - second.truth).max() > 0.01
    for name in {"forecast", "lower", "upper"} & set(first.data_vars):
        np.testing.assert_array_equal(first[name], second[name])


@pytest.mark.parametrize(
    "function", [xfert.complete, functools.partial(xfert.forecast, until=2025)]
)
def test_results_survive_a_file(function, tmp_path):
    result = function(countries(), quantiles=[0.5], draws=2)
    result.fert.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xfert.open_dataset(tmp_path / "result.nc"), result)
    for name, array in result.data_vars.items():
        assert "long_name" in array.attrs, name
        assert "units" in array.attrs or "flag_meanings" in array.attrs, name


@pytest.mark.filterwarnings("error")
def test_the_graph_grows_with_chunks_alone():
    ds = countries()[["asfr"]]

    def tasks(data, **settings):
        with nothing_computed():
            return len(xfert.complete(data.chunk(country=1), **settings).__dask_graph__())

    assert tasks(ds.tail(period=12)) == tasks(ds) == tasks(ds.expand_dims(scenario=5))
    ds = ds.isel(country=[0] * 12).assign_coords(country=range(12))
    assert tasks(ds, draws=4000) <= 10 * tasks(ds, draws=400)
