"""xfert as it is installed: where nothing is writable, and without its extras."""

import os
import shutil
import subprocess
import sys

import pytest

import xfert
from tests.support import ROOT, loaded_by_xarray
from xfert.cli import main

CONVOLVE = """
import xfert
done = xfert.example().fert.convolve(ppr=[0.9, 0.8]).sel(country="Sim-West", cohort=1950)
first, second = done.fert.ccf(by_order=True).values
print(xfert.__file__, round(second / first, 2))
"""


def python(code, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code],
        cwd=folder,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_kernels_work_where_nothing_is_writable(tmp_path):
    package = tmp_path / "xfert"
    shutil.copytree(ROOT / "xfert", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in place of a folder stops even the superuser, whom permissions do not.
    for blocked in (package / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    printed = python(CONVOLVE, tmp_path, HOME=str(tmp_path / "home"))
    assert printed.split() == [str(package / "__init__.py"), "0.8"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_second_process_compiles_nothing():
    xfert.example().fert.convolve(ppr=[0.9, 0.8])
    cache = {name: os.environ[name] for name in ["NUMBA_CACHE_DIR"] if name in os.environ}
    printed = python(CONVOLVE, ROOT, NUMBA_DEBUG_CACHE="1", **cache)
    assert "data loaded" in printed
    assert "data saved" not in printed


def test_the_import_loads_nothing_heavy():
    loaded = python(
        "import sys, xarray as xr, xfert; xfert.tfr, xr.Dataset.fert; print(*sys.modules)", ROOT
    ).split()
    assert "xfert.accessor" in loaded
    heavy = {"numba", "scipy", "matplotlib", "dask", "distributed", "netCDF4", "openpyxl", "zarr"}
    assert not heavy & set(loaded) - loaded_by_xarray()


@pytest.mark.parametrize(
    ("module", "extra", "argv"),
    [
        ("distributed", "cluster", ["run", "-o", "out.nc", "--workers", "2"]),
        ("zarr", "zarr", ["convert", "-o", "out.zarr"]),
        ("openpyxl", "excel", ["convert", "-o", "out.xlsx"]),
    ],
)
def test_an_absent_extra_is_named(tmp_path, monkeypatch, capsys, module, extra, argv):
    for name in {module, *(name for name in sys.modules if name.startswith(f"{module}."))}:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.chdir(tmp_path)
    assert main([*argv, "--example"]) == 2
    assert f"xfert[{extra}]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_first_run_says_that_it_compiles_and_leaves_no_process(tmp_path):
    rows = "".join(f"{year},{age},0.05\n" for year in range(1970, 2010) for age in range(15, 50))
    (tmp_path / "in.csv").write_text("year,age,asfr\n" + rows)
    argv = [sys.executable, "-m", "xfert", "run", "in.csv", "--method", "freeze", "-o", "out.nc"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    said = []
    for _ in range(2):
        options = {"cwd": tmp_path, "env": environment, "start_new_session": True}
        with subprocess.Popen(argv, stderr=subprocess.PIPE, text=True, **options) as run:
            said.append(run.communicate()[1].count("compiling"))
        assert run.returncode == 0
        with pytest.raises(ProcessLookupError):
            os.killpg(run.pid, 0)
    assert said == [1, 0]
