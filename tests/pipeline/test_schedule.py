import pytest
import xarray as xr

import xfert
from xfert.pipeline import schedule
from xfert.pipeline.results import results_of


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_blocks_fill_the_file_as_one_computation_would(simulated, tmp_path, monkeypatch, name):
    rates = simulated[["asfr"]].sel(period=slice(1975, None)).isel(country=[0, 1, 2])
    with xr.set_options(keep_attrs=True):
        ds = rates * xr.DataArray([1.0, 0.9], dims="scenario")  # a dimension without labels
    ds = ds.assign_coords(coast=("country", [False, True, True]))
    monkeypatch.setattr(schedule, "_BLOCK", 4 * rates.asfr[0].size)
    shares = []
    settings = {"method": "freeze", "options": {}}
    schedule.run_to_file(ds, tmp_path / name, **settings, progress=shares.append)
    assert shares == [0, 0.5, 1]
    for group, expected in results_of(ds, **settings).items():
        found = xfert.open_dataset(tmp_path / name, group=group.strip("/") or None)
        xr.testing.assert_allclose(found, expected)
        assert found.dtypes == expected.dtypes
