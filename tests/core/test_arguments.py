"""Every call matches an assumption to populations in the same way."""

import pytest
import xarray as xr

import xfert

OPTIONAL = {
    "gamma": lambda ds, a: ds.fert.tempo_adjust(gamma=a),
    "ppr": lambda ds, a: ds.fert.convolve(ppr=a.expand_dims(parity=2)),
    "ppr to complete": lambda ds, a: ds.fert.complete(
        method="martinelle", ppr=a.expand_dims(parity=2)
    ),
    "childlessness": lambda ds, a: ds.fert.project_first_births(childlessness=a),
    "census": lambda ds, a: ds.fert.parity_exposure(census=a * census(ds)),
}
REQUIRED = {
    "tfr": lambda ds, a: ds.fert.forecast(until=2030, method="period", tfr=a),
    "women": lambda ds, a: ds.fert.forecast(until=2030, women=a.expand_dims(age=ds.age.values)),
}


def census(ds):
    return ds.exposure_by_parity.sel(period=2000).isel(country=0, drop=True)


@pytest.fixture
def two(simulated):
    return simulated.sel(country=["Sim-West", "Sim-East"])


def assumed(*countries):
    return xr.DataArray([0.2] * len(countries), {"country": list(countries)})


@pytest.mark.parametrize("call", [*OPTIONAL, *REQUIRED])
def test_a_misspelt_population_is_refused_and_a_spare_one_is_not(two, call):
    call = (OPTIONAL | REQUIRED)[call]
    with pytest.raises(xfert.FertError, match=r"Sim-East.*Sim-Eats"):
        call(two, assumed("Sim-West", "Sim-Eats"))
    wider = call(two, assumed("Sim-North", "Sim-East", "Sim-West"))
    xr.testing.assert_equal(wider, call(two, assumed("Sim-West", "Sim-East")))


@pytest.mark.parametrize("call", [*OPTIONAL, *REQUIRED])
def test_a_population_left_out_is_named(two, call):
    told = pytest.warns if call in OPTIONAL else pytest.raises
    with told(xfert.FertWarning if call in OPTIONAL else xfert.FertError, match="Sim-East"):
        (OPTIONAL | REQUIRED)[call](two, assumed("Sim-West"))
