"""Every call gives hard populations a possible value, a flag, a warning or a clear error."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.surface import calls
from xfert.schema import Status

CALLS = calls()
SHARES = ("childlessness", "parity_distribution", "share_projected", "share_before", "parity_share")
OF_A_COHORT = ("ccf", "patfr", "padtfr", "pdtfr", "quantum")
LEVELS = (*OF_A_COHORT, "tfr", "adjusted_tfr", "standardised_tfr", "nrr")
RATES = ("asfr", "intensity", "adjusted_asfr", "births", "exposure", "women")


def cohorts_under(intensity):
    """Rates by order, in every year, of women who live through `intensity` by age and parity."""
    women, rates = np.eye(intensity.shape[1])[0], []
    for m in intensity:
        births = women * np.append(1 - np.exp(-m[:-1]), m[-1])
        women = women - np.append(births[:-1], 0) + np.append(0, births[:-1])
        rates.append(births)
    return np.array(rates)


@pytest.fixture(scope="module")
def hard():
    """Simulated births and exposure by order, with no exposure by parity."""
    west = xfert.example().sel(country="Sim-West", period=slice(1965, None), drop=True)
    rate = west.births_by_order / west.exposure
    year, age = rate.period, rate.age
    fertile = ((age - 14) / 5).clip(0, 1) * ((49 - age) / 14).clip(0, 1)
    large = cohorts_under(np.outer(fertile, [0.35, 0.38, 0.36, 0.34, 0.3]))
    rates = {
        "18 births a year": rate,
        "a TFR of 7": rate * 0 + xr.DataArray(large, dims=["age", "parity"]),
        "a TFR of 0.7": rate * 0.4,
        "a gap": rate.where((year < 1999) | (year > 2001)),
        "a shock": rate * xr.where(year == 2005, 1.9, xr.where(year == year[-1], 0.6, 1)),
        "a late start": rate.where(year >= 2014),
        "heavy immigration": rate * xr.DataArray([1.25, 1.7, 1, 1, 1], dims="parity"),
    }
    rate = xr.concat(rates.values(), xr.Variable("country", list(rates)))
    exposure = xr.where(rate.country == "18 births a year", 10.0, 1e5) * (
        1 + 0 * rate.isel(parity=0, drop=True)
    )
    drawn = np.random.default_rng(0).poisson((rate * exposure).fillna(0))
    ds = xr.Dataset(
        {"births_by_order": rate.copy(data=drawn).where(rate.notnull()), "exposure": exposure}
    )
    return ds.drop_attrs().fert.declare(lexis="period-age")


def test_the_populations_are_as_hard_as_they_say(hard):
    tfr = hard.fert.tfr().sel(period=2015)
    assert tfr.sel(country="a TFR of 7") == pytest.approx(7, abs=0.7)
    assert tfr.sel(country="a TFR of 0.7") == pytest.approx(0.7, abs=0.1)


def impossible(name, array):
    """Where a result is impossible, or None for one that this test has no rule for."""
    base = name.removesuffix("_by_order")
    closed = ~array.parity_open if "parity_open" in array.coords else True
    if base in SHARES:
        return (array < -1e-9) | (array > 1 + 1e-9)
    if base == "ppr":
        return (array < -1e-9) | ((array > 1 + 1e-9) & closed)
    if base in OF_A_COHORT and "parity" in array.dims:
        return (array < -1e-9) | ((array > array.shift(parity=1, fill_value=1) + 1e-9) & closed)
    if base in LEVELS:
        return (array < -1e-9) | (array > 15)
    if base in ("mean_age", "cohort_mean_age"):
        return (array < 12) | (array > 56)
    return array < -1e-9 if base in RATES else None


def flagged(result, array):
    """Where any status that speaks for `array` is not ok."""
    marks = xr.DataArray(False)
    for name in {"status", "status_by_order"} & set(result.data_vars):
        fault = result[name] != Status.OK
        marks = marks | fault.any([dim for dim in fault.dims if dim not in array.dims])
    return marks


@pytest.mark.parametrize("name", CALLS)
def test_nothing_impossible_is_ok(name, hard):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xfert.FertWarning)
        try:
            result = CALLS[name](hard)
        except xfert.FertError as error:
            assert str(error).count(". ") >= 1  # a cause, and a cure
            return
    warned = any(issubclass(w.category, xfert.FertWarning) for w in caught)
    for key, array in result.data_vars.items():
        if array.dtype.kind != "f":
            continue
        assert not np.isinf(array).any(), key
        wrong = impossible(key, array)
        if "status" in result and key.removesuffix("_by_order") in LEVELS:
            wrong = wrong | array.isnull()
        if wrong is not None and ("status" in result or not warned):
            assert not (wrong & ~flagged(result, array)).any(), key


def test_negative_childlessness_is_flagged_or_warned_of(hard):
    many = hard.sel(country="heavy immigration")
    done = many.fert.complete(method="freeze").sel(cohort=1960)
    assert done.childlessness < 0 and done.status == Status.INCONSISTENT_DATA
    for ds in (many, many.chunk()):
        with pytest.warns(xfert.FertWarning, match="outside 0-1"):
            ds.fert.childlessness().compute()
