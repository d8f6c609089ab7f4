import shutil
import subprocess

import dask.array
import numpy as np
import pytest
import xarray as xr

import xfert
from tests.support import nothing_computed


@pytest.fixture
def written(simulated, tmp_path):
    simulated.fert.to_netcdf(tmp_path / "rates.nc")
    return tmp_path / "rates.nc"


@pytest.mark.parametrize("opener", [xfert.open_dataset, xr.load_dataset])
def test_a_file_reads_back_equal(simulated, written, opener):
    ds = opener(written)
    xr.testing.assert_equal(ds, simulated)
    xr.testing.assert_equal(ds.fert.ccf(), simulated.fert.ccf())
    assert ds.attrs["xfert_format_version"] == 1
    assert ds.asfr.attrs["units"] == "year-1"
    assert ds.asfr.encoding["zlib"]
    assert ds.parity_open.dtype == bool


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_it(written):
    header = subprocess.run(["ncdump", "-h", written], capture_output=True, text=True, check=True)
    assert ':Conventions = "CF-' in header.stdout


def test_history_grows_and_labels_are_not_cut(written):
    ds = xfert.open_dataset(written)
    ds.country.encoding["dtype"] = "<U3"
    ds.assign_attrs(settings={"a": None}).fert.to_netcdf(written.with_name("again.nc"))
    again = xfert.open_dataset(written.with_name("again.nc"))
    assert again.country[0] == "Sim-East"
    assert len(again.attrs["history"].splitlines()) == 2


@pytest.mark.parametrize("chunks", ["auto", {"country": 2, "age": 10}])
def test_chunks_stay_lazy_from_file_to_file(simulated, written, chunks):
    with nothing_computed():
        ds = xfert.open_dataset(written, chunks=chunks)
        lazy = ds.fert.to_cohort()
    with ds:
        lazy.fert.to_netcdf(written.with_name("cohorts.nc"))
        with pytest.raises(xfert.FertError, match="also an input"):
            ds.fert.to_netcdf(written)
    result = xfert.open_dataset(written.with_name("cohorts.nc"))
    xr.testing.assert_allclose(result, simulated.fert.to_cohort())


def test_a_failed_write_keeps_the_old_file(simulated, written):
    before = written.read_bytes()

    def fail(block):
        raise ZeroDivisionError

    data = dask.array.from_array(simulated.asfr.values).map_blocks(fail, meta=np.array(()))
    with pytest.raises(ZeroDivisionError):
        simulated.assign(asfr=simulated.asfr.copy(data=data)).fert.to_netcdf(written)
    with pytest.raises(xfert.FertError, match="Lexis shape"):
        simulated.drop_vars("lexis").fert.to_netcdf(written)
    assert written.read_bytes() == before
    assert list(written.parent.iterdir()) == [written]


def test_what_cannot_be_opened_is_explained(simulated, written):
    with pytest.raises(xfert.FertError, match="no group 'completed'"):
        xfert.open_dataset(written, group="completed")
    simulated.assign_attrs(xfert_format_version=99).to_netcdf(written.with_name("new.nc"))
    with pytest.raises(xfert.FertError, match="Upgrade"):
        xfert.open_dataset(written.with_name("new.nc"))
    written.write_bytes(written.read_bytes()[:5000])
    with pytest.raises(xfert.FertError, match="not a whole NetCDF file"):
        xfert.open_dataset(written)


def test_zarr_works_through_xarray(simulated, tmp_path):
    simulated.to_zarr(tmp_path / "rates.zarr", consolidated=False, zarr_format=2)
    ds = xfert.open_dataset(tmp_path / "rates.zarr", chunks={"country": 2})
    xr.testing.assert_allclose(ds.fert.tfr().compute(), simulated.fert.tfr())


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_results_do_not_replace_the_data_that_they_came_from(written, chunks):
    with xfert.open_dataset(written, chunks=chunks) as ds:
        for result in (ds, ds.fert.complete(method="freeze"), ds.fert.tfr().to_dataset()):
            with pytest.raises(xfert.FertError, match="also an input"):
                result.fert.to_netcdf(written)


def test_stacked_populations_are_refused_with_the_cure(simulated, tmp_path):
    stacked = simulated[["asfr"]].expand_dims(scenario=2).stack(run=("scenario", "country"))
    with pytest.raises(xfert.FertError, match="unstack"):
        stacked.fert.to_netcdf(tmp_path / "rates.nc")


def test_a_replaced_file_is_read_afresh_while_the_old_one_is_open(simulated, written):
    with xfert.open_dataset(written, chunks="auto"):
        simulated.sel(age=slice(15, 39)).fert.to_netcdf(written)
        assert xfert.open_dataset(written).sizes["age"] == 25
