import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import assert_same_every_way


@pytest.mark.parametrize(
    "given",
    [
        ["births_by_order", "exposure_by_parity"],
        ["intensity", "exposure_by_parity"],
        ["asfr_by_order", "exposure_by_parity"],
    ],
)
def test_any_sufficient_subset_gives_all_rates(simulated, given):
    ds = simulated.sel(country="Sim-West", age=slice(20, 49))
    births, exposure = ds.births_by_order, ds.exposure_by_parity
    found = ds[given].fert.rates()
    np.testing.assert_allclose(found.asfr, births.sum("parity") / exposure.sum("parity"))
    np.testing.assert_allclose(found.asfr_by_order, births / exposure.sum("parity"))
    np.testing.assert_allclose(found.intensity, births / exposure)


def test_no_exposure_is_missing_but_an_empty_parity_has_no_births():
    dims = ("age", "parity")
    ds = xr.Dataset(
        {"births": (dims, [[2, 0], [0, 0]]), "exposure": (dims, [[100, 0], [0, 0]])},
        coords={"age": [15, 16], "parity": [0, 1], "lexis": "period-age"},
    ).fert.rates()
    np.testing.assert_array_equal(ds.asfr, [0.02, np.nan])
    np.testing.assert_array_equal(ds.intensity, [[0.02, 0], [np.nan, np.nan]])


def test_durations_stay_in_the_intensity_alone():
    dims = ("age", "parity", "duration")
    ds = xr.Dataset(
        {"births": (dims, [[[1, 3]]]), "exposure": (dims, [[[10, 10]]])},
        coords={"age": [25], "parity": [0], "duration": [0, 1], "lexis": "period-age"},
    ).fert.rates()
    assert ds.intensity.values.tolist() == [[[0.1, 0.3]]]
    assert ds.asfr_by_order.values.tolist() == [[0.2]]


@pytest.mark.parametrize(("lexis", "expected"), [("period-age", 300), ("period-cohort", 250)])
def test_exposure_is_the_mean_of_the_women_who_open_and_close_the_cell(lexis, expected):
    dims = ("period", "age")
    ds = xr.Dataset(
        {"births": (dims, np.ones((3, 2))), "women": (dims, [[100, 200], [300, 400], [9, 9]])},
        coords={"period": [2000, 2001, 2005], "age": [25, 26], "lexis": lexis},
    ).fert.rates()
    np.testing.assert_array_equal(ds.exposure.sel(age=26), [expected, np.nan, np.nan])
    assert "1 January" in ds.asfr.attrs["estimated"]


def test_what_is_lacking_is_named(simulated):
    with pytest.raises(xfert.FertError, match="'births' with 'exposure'"):
        simulated[["births"]].fert.rates()
    with pytest.raises(xfert.FertError, match="rates by birth order"):
        simulated[["asfr"]].fert.tfr(by_order=True)


def test_same_every_way(simulated):
    assert_same_every_way(xfert.rates, simulated[["births_by_order", "exposure_by_parity"]])


def test_births_alone_ask_for_the_women(simulated):
    with pytest.raises(xfert.FertError, match="file of women or exposure together"):
        simulated[["births"]].fert.tfr()
