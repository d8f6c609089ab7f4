"""Every writer keeps its inputs, and leaves the old file and nothing else when it cannot finish."""

import os
import pickle
import signal
import subprocess
import sys

import pytest

import xfert
from tests.support import ROOT
from xfert import FertError
from xfert.io.detect import read_any

NAMES = ["out.csv", "out.csv.gz", "out.xlsx", "out.nc", "out.zarr", "hfd"]

#: Each write runs in a fork, under a limit on file size: a full disk, or death in mid-write.
STOPPED = """
import os, resource, signal, sys, warnings
with warnings.catch_warnings(record=True):  # old versions warn of their own dependencies
    import dask.array, netCDF4, openpyxl, zarr
warnings.filterwarnings("ignore", ".*use of fork")
from xfert.cli import main
how, source, *paths = sys.argv[1:]
for path in paths:
    if not os.fork():
        if how == "killed":
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        argv = ["convert", source, "-o", path]
        sys.exit(main(argv + ["--hfd"] * ("." not in os.path.basename(path))))
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def write(ds, path):
    writer = {".nc": xfert.to_netcdf, ".zarr": xfert.to_netcdf, "": xfert.to_hfd}
    writer.get(path.suffix, xfert.to_table)(ds, path)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def ds(simulated):
    return simulated.sel(country=["Sim-West"], period=[2010, 2011])


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and POSIX limits")
@pytest.mark.parametrize("how", ["full", "killed"])
def test_a_write_that_stops_halfway(simulated, ds, tmp_path, how):
    simulated.sel(country=["Sim-West"]).fert.to_netcdf(tmp_path / "in.nc")
    folder = tmp_path / "out"
    folder.mkdir()
    for name in NAMES:
        write(ds, folder / name)
    before = contents(folder)
    paths = [folder / name for name in (*NAMES, "new.csv", "new")]
    done = subprocess.run(
        [sys.executable, "-c", STOPPED, how, tmp_path / "in.nc", *paths],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.stdout.split() == ["2" if how == "full" else str(-signal.SIGXFSZ)] * len(paths)
    if how == "full":
        assert ["disk is not full" in line for line in done.stderr.splitlines()] == [True] * 8
        assert contents(folder) == before
    assert {name: kept for name, kept in contents(folder).items() if ".part" not in name} == before
    for path in paths:
        write(ds, path)
    assert not list(folder.rglob(".*.part"))


@pytest.mark.parametrize("name", NAMES)
def test_a_read_only_folder(ds, tmp_path, monkeypatch, name):
    write(ds, tmp_path / name)
    before = contents(tmp_path)
    # Permissions do not bind root, so the system's answer is put in their place.
    monkeypatch.setattr(os, "access", lambda *args: False)
    with pytest.raises(FertError, match="read-only"):
        write(ds.assign_coords(period=[2000, 2001]), tmp_path / name)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", NAMES)
def test_an_input_is_not_replaced_by_its_data(ds, tmp_path, name):
    write(ds, tmp_path / name)
    before, read = contents(tmp_path), read_any([tmp_path / name])
    for data in (read, read.sel(period=[2011]), read.fert.rates()):
        with pytest.raises(FertError, match="also an input"):
            write(data, tmp_path / name)
    assert contents(tmp_path) == before


def test_nor_by_results_from_a_table(ds, tmp_path):
    ds.fert.to_table(path := tmp_path / "in.csv")
    read = xfert.read_table(path)
    for result in (
        read.fert.tfr().to_dataset(),
        xfert.tfr(read).to_dataset(),
        read.fert.to_cohort(),
        read[["asfr"]].fert.group_ages(),
    ):
        with pytest.raises(FertError, match="also an input"):
            xfert.to_table(result, path)


@pytest.mark.parametrize("name", NAMES)
def test_no_path_of_an_input_is_written(ds, tmp_path, name):
    ds.fert.to_table(tmp_path / "in.csv")
    write(xfert.read_table(tmp_path / "in.csv"), tmp_path / name)
    assert not any(tmp_path.name.encode() in content for content in contents(tmp_path).values())


@pytest.mark.parametrize("name", ["in.csv", "in.nc", "hfd"])
def test_attributes_are_plain_and_hold_no_path(ds, tmp_path, name):
    write(ds, tmp_path / name)
    read = read_any([tmp_path / name])
    for data in (read, read.fert.tfr()):
        assert type(data.attrs["source"]) is str
        assert tmp_path.name.encode() not in pickle.dumps(data.attrs)
