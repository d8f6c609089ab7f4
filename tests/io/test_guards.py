"""What is never replaced, and files that are cut off, locked or forbidden."""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfert
from tests.io.test_writers import contents, write
from tests.support import ROOT
from xfert import FertError
from xfert.io.detect import read_any


@pytest.fixture
def ds(simulated):
    rates = simulated[["asfr", "asfr_by_order"]]
    return rates.sel(country=["Sim-West", "Sim-North"], period=[2010, 2011])


@pytest.fixture
def store(ds, tmp_path):
    ds.chunk(country=1).fert.to_netcdf(tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


def census(path, **options):
    xr.Dataset({"t": ("x", [1.0, 2.0])}).to_zarr(path, consolidated=False, **options)


@pytest.mark.parametrize(
    "change",
    [
        lambda store: census(store, mode="w"),
        lambda store: census(store, mode="w", zarr_format=2),
        lambda store: census(store, mode="a", group="census"),
        lambda store: census(store, mode="a"),
        lambda store: (store / "notes.txt").write_text("mine"),
        lambda store: (store / "asfr" / "notes.txt").write_text("mine"),
    ],
)
def test_a_store_with_anything_of_another_is_not_replaced(ds, store, change):
    change(store)
    before = contents(store)
    with pytest.raises(FertError, match="xfert did not write"):
        ds.fert.to_netcdf(store)
    assert contents(store) == before


def test_a_store_without_counts_of_its_chunks_is_still_xferts_own(ds, store):
    for file in list(store.rglob("xfert-chunks.json")):
        file.unlink()
    (store / ".DS_Store").write_text("")
    xr.testing.assert_equal(xfert.open_dataset(store), ds)
    ds[["asfr"]].fert.to_netcdf(store)
    assert list(xfert.open_dataset(store)) == ["asfr"]


def test_a_file_and_a_store_never_replace_each_other(ds, store):
    with pytest.raises(FertError, match="not an ordinary file"):
        ds.fert.to_netcdf(store.rename(store.with_suffix(".nc")))
    store.write_text("mine")
    with pytest.raises(FertError, match="is a file"):
        ds.fert.to_netcdf(store)


def test_hfds_own_files_are_not_replaced(ds, tmp_path):
    ds.fert.to_hfd(tmp_path)
    (file, _) = ds.fert.to_hfd(tmp_path)
    file.write_text(file.read_text().replace(", written by xfert", ""))
    before = contents(tmp_path)
    with pytest.raises(FertError, match="xfert did not write"):
        ds.fert.to_hfd(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("writer", "name"),
    [("to_netcdf", name) for name in ("a.csv", "a.XLSX", "a.nc.gz", "a.zip", "a.html")]
    + [("to_hfd", name) for name in ("a.txt", "a.zarr", "a.zip")],
)
def test_a_suffix_never_promises_another_format(ds, tmp_path, writer, name):
    with pytest.raises(FertError, match="is named as"):
        getattr(xfert, writer)(ds, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "held"), [("a.nc", "a.nc"), ("hfd", "asfrRRbo.txt")])
def test_a_file_that_another_program_holds(ds, tmp_path, monkeypatch, name, held):
    write(ds, tmp_path / name)
    before, replace, tries = contents(tmp_path), os.replace, []

    def as_on_windows(source, target):
        if held in (source.name, target.name) and len(tries) < limit:
            tries.append(source)
            raise PermissionError(13, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    limit = 99
    with pytest.raises(FertError, match="open in another program"):
        write(ds * 2, tmp_path / name)
    assert contents(tmp_path) == before
    limit = len(tries) + 1  # a virus scanner soon lets go
    write(ds * 2, tmp_path / name)
    np.testing.assert_allclose(read_any([tmp_path / name]).asfr.sum(), 2 * ds.asfr.sum())


@pytest.mark.parametrize("by_record", [[], ["period"]])
@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA", None])
def test_netcdf_that_is_cut_off(ds, tmp_path, form, by_record):
    path, form = tmp_path / "a.nc", f"NETCDF3_{form}" if form else "NETCDF4"
    data = xr.Dataset(coords=ds.coords).assign(asfr=ds.asfr).transpose("period", ...)
    data.to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=by_record)
    xr.testing.assert_equal(xfert.open_dataset(path), data)
    whole = path.read_bytes()
    for size in (10, 300, len(whole) * 7 // 10, len(whole) - 4):
        path.write_bytes(whole[:size])
        with pytest.raises(FertError, match="not a whole"):
            xfert.open_dataset(path)


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("lost", ["asfr/c/1", "asfr", "age/c", "parity_open/c"])
def test_a_store_that_has_lost_chunks(store, lost, chunks):
    shutil.rmtree(store / lost)
    with pytest.raises(FertError, match="lost chunks"):
        xfert.open_dataset(store, chunks=chunks)


def test_a_chunk_that_is_cut_off(store):
    (store / "asfr/c/1/0/0").write_bytes((store / "asfr/c/1/0/0").read_bytes()[:50])
    with pytest.raises(FertError, match="new copy"):
        xfert.open_dataset(store)


def test_chunks_without_values_are_not_taken_for_lost(ds, tmp_path):
    gap = ds.where(ds.country != "Sim-West").chunk(country=1)
    gap.fert.to_netcdf(tmp_path / "a.zarr")
    xr.open_zarr(tmp_path / "a.zarr", consolidated=False).to_zarr(
        tmp_path / "copy.zarr", consolidated=False
    )
    for name in ("a.zarr", "copy.zarr"):
        xr.testing.assert_equal(xfert.open_dataset(tmp_path / name), gap.compute())


def test_absent_chunks_of_anothers_counts_are_named(ds, tmp_path):
    births = (ds.asfr * 1000).astype(int).to_dataset(name="births").chunk(country=1)
    births.to_zarr(tmp_path / "a.zarr", consolidated=False)
    shutil.rmtree(tmp_path / "a.zarr/births/c/1")
    with pytest.warns(xfert.FertWarning, match="read as zeros"):
        xfert.open_dataset(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["asfrRR.txt.gz", "a.csv.gz", "a.zip", "a.xlsx"])
def test_an_archive_that_is_cut_off(ds, tmp_path, name):
    (text,), path = ds[["asfr"]].fert.to_hfd(tmp_path / "hfd"), tmp_path / name
    if name == "a.zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(text, text.name)
    elif name == "asfrRR.txt.gz":
        path.write_bytes(gzip.compress(text.read_bytes()))
    else:
        ds[["asfr"]].fert.to_table(path)
    whole = path.read_bytes()
    for size in (len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:size])
        with pytest.raises(FertError):
            read_any([path])


@pytest.mark.parametrize("rows", [3, 10])
@pytest.mark.parametrize("name", ["asfr", "asfr_by_order", "tfr"])
def test_hfd_text_that_is_cut_anywhere_in_a_row(simulated, tmp_path, name, rows):
    one = simulated.sel(country=["Sim-West"], age=slice(20, 24), period=slice(2000, 2011))
    data = one.assign(tfr=one.asfr.sum("age"))
    (file,) = data[[name]].fert.to_hfd(tmp_path)
    *before, last = file.read_bytes().splitlines(keepends=True)[: 3 + rows]
    for size in range(len(last) - len(last.lstrip()) + 1, len(last) - 1):
        file.write_bytes(b"".join(before) + last[:size])
        with pytest.raises(FertError):
            xfert.read_hfd(file)


THREADS = """
import xarray as xr, xfert, xfert.io.backends
from concurrent.futures import ThreadPoolExecutor
ds = xfert.example()[["asfr"]].isel(period=slice(5))
ds.fert.to_netcdf("shared.nc")
def there_and_back(i):
    with xfert.open_dataset("shared.nc", chunks={"country": 1} if i % 2 else None) as data:
        (data * i).fert.to_netcdf(f"{i}.nc")
    xr.testing.assert_equal(xfert.open_dataset(f"{i}.nc"), ds * i)
with ThreadPoolExecutor(4) as pool:
    list(pool.map(there_and_back, range(16)))
    xfert.io.backends._SMALL = 0
    list(pool.map(there_and_back, range(16)))
"""

FORBIDDEN = """
import os, netCDF4, zarr, encodings.utf_8_sig
from xfert.cli import build_parser, main
build_parser()
if not os.getuid():
    os.setuid(65534)
for name in ("a.nc", "a.csv", "a.zip", "a.zarr", "hfd", "hfd/asfrRR.txt"):
    assert main(["info", name]) == 2
assert main(["convert", "--example", "-o", "a.csv"]) == 2
"""


def python(code, folder):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    argv = [sys.executable, "-c", code]
    return subprocess.run(argv, capture_output=True, text=True, cwd=folder, env=env, timeout=120)


def test_netcdf_from_several_threads(tmp_path):
    done = python(THREADS, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_forbidden_file_gets_one_plain_message(ds):
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        folder = Path(name)
        folder.chmod(0o777)
        (folder / "a.zip").write_bytes(b"PK")
        for file in ("a.nc", "a.csv", "a.zarr", "hfd"):
            write(ds, folder / file)
        for path in folder.iterdir():
            path.chmod(0)
        done = python(FORBIDDEN, folder)
    assert done.returncode == 0, done.stderr
    said = [line for line in done.stderr.splitlines() if "numcodecs" not in line]  # it may warn
    assert ["(Permission denied)" in line for line in said] == [True] * 7
