"""Helpers for tests: other people's data, the papers' tables, and the contract on laziness."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import dask
import pandas as pd
import pytest
import xarray as xr

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("XFERT_DATA", ROOT.parent / "shared" / "data"))


def shared(name):
    """The path of real data that the project may not hold. Skips the test if they are absent."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data: set XFERT_DATA to a folder that holds it")
    return path


def printed(name):
    """A table as one of the papers printed it."""
    return pd.read_csv(ROOT / "xfert" / "data" / "printed" / f"{name}.csv")


def hfd_table(name):
    """An HFD file as pandas reads it, for checks that must not rest on xfert's reader."""
    table = pd.read_csv(shared(f"hfd/{name}"), sep=r"\s+", skiprows=2, na_values=".")
    for column in {"Age", "ARDY", "x", "Cohort"} & set(table.columns):
        table[column] = pd.to_numeric(table[column].astype(str).str.rstrip("+-"), errors="coerce")
    return table


@contextlib.contextmanager
def nothing_computed():
    """Fail if dask computes anything inside the block."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy array was computed early")

    with dask.config.set(scheduler=refuse):
        yield


def loaded_by_xarray():
    """The modules that importing xarray loads. Its older versions load scipy."""
    argv = [sys.executable, "-c", "import sys, xarray; print(*sys.modules)"]
    return set(subprocess.check_output(argv, text=True).split())


def assert_close(result, wanted, **tolerances):
    """`assert_allclose` in any order of dimensions, which older xarray misses in a Dataset."""
    order = sorted(wanted.dims)
    turned = (side.transpose(*order, ..., missing_dims="ignore") for side in (result, wanted))
    xr.testing.assert_allclose(*turned, **tolerances)


def assert_same_every_way(function, ds, *, dim="country", atol=1e-12):
    """`function(ds)` is lazy, and the same chunked, transposed, and for one population alone."""
    before = ds.copy(deep=True)
    expected = function(ds)
    xr.testing.assert_identical(ds, before)

    def check(result, wanted):
        assert_close(result, wanted, rtol=1e-10, atol=atol)

    awkward = {name: max(1, size // 2) for name, size in ds.sizes.items()}
    for chunks in ({dim: 1}, awkward):
        with nothing_computed():
            lazy = function(ds.chunk(chunks))
        assert dask.is_dask_collection(lazy)
        check(lazy.compute(), expected)
    check(function(ds.transpose(*reversed(list(ds.dims)))), expected)
    check(function(ds.isel({dim: -1})), expected.isel({dim: -1}))
