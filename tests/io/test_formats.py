"""Files of every format version still open whole. The files in formats/ must never change.

version-1.nc is `xfert run --quantiles .1 .9` on `small_input()`, which is simulated.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfert
from xfert.cli import main
from xfert.io.netcdf import FORMAT_VERSION

FOLDER = Path(__file__).with_name("formats")
GROUPS = (None, "period_rates", "completed")


def small_input():
    ds = xfert.example().sel(country=["Sim-West"], period=slice(2015, 2020), age=slice(15, 44))
    return ds[["births_by_order", "exposure_by_parity"]].fert.group_parities(last_parity=1)


def test_there_is_a_file_of_every_version():
    assert {path.name for path in FOLDER.iterdir()} == {
        f"version-{version + 1}.nc" for version in range(FORMAT_VERSION)
    }


@pytest.mark.parametrize("group", GROUPS)
def test_version_1_opens_whole(group):
    ds = xfert.open_dataset(FOLDER / "version-1.nc", group=group)
    xr.testing.assert_equal(ds, xr.load_dataset(FOLDER / "version-1.nc", group=group))
    assert "simulated" in ds.attrs
    assert ds.parity_open.values.tolist() == [False, True]


def test_version_1_means_what_it_meant():
    root, rates, completed = (xfert.open_dataset(FOLDER / "version-1.nc", group=g) for g in GROUPS)
    np.testing.assert_allclose(rates.fert.tfr(), root.tfr)
    np.testing.assert_allclose(rates.fert.fertility_table().patfr, root.patfr)
    np.testing.assert_allclose(completed.fert.ccf(by_order=True), root.ccf_by_order)
    assert root.ccf.dropna("cohort").cohort.values.tolist() == list(range(2000, 2005))


def test_a_run_still_writes_every_variable_of_version_1(tmp_path):
    small_input().fert.to_netcdf(tmp_path / "in.nc")
    argv = ["run", str(tmp_path / "in.nc"), "--quantiles", ".1", ".9"]
    assert main([*argv, "-o", str(tmp_path / "out.nc")]) == 0
    for group in GROUPS:
        old = xfert.open_dataset(FOLDER / "version-1.nc", group=group)
        new = xfert.open_dataset(tmp_path / "out.nc", group=group)
        for name, variable in old.variables.items():
            assert set(new[name].dims) == set(variable.dims), name


def test_a_file_that_says_only_in_words_that_ages_were_split(simulated, tmp_path):
    old = simulated[["asfr"]].sel(period=[2000]).fert.group_ages().fert.split_ages()
    del old.attrs["derived_by"], old.asfr.attrs["derived_by"]
    old.fert.to_netcdf(tmp_path / "old.nc")
    back = xfert.open_dataset(tmp_path / "old.nc")
    assert back.attrs["derived_by"] == back.asfr.attrs["derived_by"] == "split_ages"


def test_a_file_that_says_only_in_words_how_exposure_was_made(simulated, tmp_path):
    shares = simulated[["asfr_by_order"]].fert.parity_exposure()[
        ["intensity", "exposure_by_parity"]
    ]
    old = shares.copy()
    for array in old.data_vars.values():
        del array.attrs["parity_exposure"]
    old.fert.to_netcdf(tmp_path / "old.nc")
    assert "total_births" in old.fert.decompose()  # shares of one woman pass for counts
    back = xfert.open_dataset(tmp_path / "old.nc")
    assert back.exposure_by_parity.attrs["parity_exposure"] == "cumulated_per_woman"
    assert "total_births" not in back.fert.decompose()
