import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xfert
from tests.support import assert_same_every_way
from tests.tempo.populations import cohorts, three_countries, until
from xfert.schema import Status

complete = functools.partial(xfert.complete, method="lesthaeghe")


def modelled():
    """Cohorts that follow the model exactly, with k and R rising up to the cohort of 1920."""
    ds, step = cohorts(size=50), np.arange(50).clip(max=20)[:, None] / 20
    ds["asfr"] = ds.asfr * (1 + np.where(ds.age.values < 30, -0.4 * step, 0.6 * step**2))
    return ds


@pytest.mark.parametrize("reference", [1900, 1904])
def test_cohorts_that_follow_the_model_are_completed_exactly(reference):
    truth = modelled()
    seen = until(truth, 1960).sel(cohort=slice(None, 1944))
    result = complete(seen, reference=reference).sel(cohort=seen.cohort)
    assert_allclose(result.asfr, truth.asfr.sel(cohort=seen.cohort), rtol=0, atol=1e-12)
    assert (result.status == Status.OK).all()
    fitted = xfert.recuperation(seen, reference=reference)
    for name in ("k", "R"):
        own = fitted[name].dropna("cohort")
        assert own.cohort[-1] < 1944
        assert_allclose(result[name].sel(cohort=own.cohort), own, rtol=0, atol=1e-12)
        assert_allclose(result[name][-1], own[-1])


def test_the_default_reference_is_five_years_older_than_the_last_cohort_at_40():
    result = complete(until(cohorts(size=45), 1960))
    assert result.reference_cohort == 1915
    assert_allclose(result.ccf, 2)


@pytest.mark.parametrize("reference", [1800, 1925])
def test_an_absent_or_unfinished_reference_leaves_cohorts_missing(reference):
    result = complete(until(modelled(), 1960), reference=reference).sel(cohort=slice(1911, 1944))
    assert result.ccf.isnull().all()
    assert (result.status == Status.SERIES_TOO_SHORT).all()


def test_a_short_series_keeps_its_latest_rates_and_says_so():
    ds = xfert.example()[["asfr"]].sel(country="Sim-North", period=slice(2005, None))
    young = complete(ds).sel(cohort=slice(1992, 2000))
    assert young.ccf.notnull().all()
    assert (young.status == Status.FALLBACK_METHOD).all()


def test_orders_add_up_to_the_total():
    result = complete(xfert.example().sel(country="Sim-West")).sel(cohort=slice(1960, 2000))
    assert result.ccf.notnull().all()
    assert_allclose(result.ccf_by_order.sum("parity", skipna=False), result.ccf)


def test_lazy_and_independent_of_other_countries():
    assert_same_every_way(complete, three_countries())


def test_wrong_options():
    with pytest.raises(xfert.FertError, match="one year of birth"):
        complete(modelled(), reference="1950")
    with pytest.raises(xfert.FertError, match="birthday"):
        complete(modelled(), age=70)
