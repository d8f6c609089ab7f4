"""How time, memory and the task graph grow, on simulated countries."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import xfert
from benchmarks.harness import Figure, alone
from xfert.cli import main

_GIB = 2**30


def countries(count: int) -> xr.Dataset:
    """Rates by order for simulated countries that all differ."""
    ds = xfert.example()[["asfr", "asfr_by_order"]].drop_sel(country="Sim-Isle")
    ds = ds.isel(country=np.arange(count) % ds.sizes["country"])
    ds = ds.assign_coords(country=[f"Sim-{i}" for i in range(count)])
    level = xr.DataArray(np.random.default_rng(0).uniform(0.85, 1, count), dims="country")
    with xr.set_options(keep_attrs=True):
        return ds * level


def stream(source: Path, output: Path, draws: int | None, chunk: int) -> float:
    """Complete the cohorts of one file into another. Returns the seconds, after warming up."""
    with xfert.open_dataset(source, chunks={"country": chunk}) as ds:
        ds.isel(country=[0]).fert.complete(draws=draws and 2).fert.to_netcdf(output)
        start = time.perf_counter()
        ds.fert.complete(draws=draws).fert.to_netcdf(output)
        return time.perf_counter() - start


def command(source: Path, output: Path) -> None:
    """`xfert run`, without its table."""
    with open(output.with_suffix(".txt"), "w") as sys.stdout:
        assert main(["run", str(source), "-o", str(output)]) == 0


def capped(source: Path, output: Path, draws: int) -> float:
    """`stream`, in a process that may not allocate more than 2 GiB."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2 * _GIB, 2 * _GIB))
    return stream(source, output, draws, 1)


def tenfold(name: str, small: tuple[float, int], large: tuple[float, int]) -> list[Figure]:
    return [
        Figure(f"{name}: time", large[0] / small[0], at_most=11),
        Figure(f"{name}: peak memory", large[1] / small[1], at_most=1.5),
    ]


def growth(folder: Path, quick: bool) -> list[Figure]:
    count, draws = (4, 2) if quick else (100, 100)
    few, many, four = (folder / f"{name}.nc" for name in ("few", "many", "four"))
    for path, size in ((few, count), (many, 10 * count), (four, 4)):
        countries(size).fert.to_netcdf(path)
    figures = []
    for name, output in (("NetCDF", folder / "out.nc"), ("Zarr", folder / "out.zarr")):
        runs = (alone(stream, source, output, None, 20) for source in (few, many))
        figures += tenfold(f"`complete` to {name}, {10 * count:,} countries for {count}", *runs)
        runs = (alone(stream, four, output, size, 1) for size in (draws, 10 * draws))
        figures += tenfold(f"`complete` to {name}, {10 * draws:,} draws for {draws}", *runs)
    count = 1 if quick else 30
    for path, size in ((few, count), (many, 10 * count)):
        countries(size).fert.to_netcdf(path)
    runs = (alone(command, source, folder / "out.nc") for source in (few, few, many))
    return figures + tenfold(f"`xfert run`, {10 * count} countries for {count}", *list(runs)[1:])


def graph() -> list[Figure]:
    ds = countries(8).chunk(country=2)
    short, long = (len(d.fert.complete().__dask_graph__()) for d in (ds.tail(period=14), ds))
    return [Figure("Tasks of `complete`, 71 years for 14", long / short, at_most=1)]


def demonstration(folder: Path, quick: bool) -> list[Figure]:
    count, draws = (3, 10) if quick else (30, 1000)
    source, output = folder / "in.nc", folder / "out.nc"
    countries(count).fert.to_netcdf(source)
    seconds, peak = alone(capped, source, output, draws)
    with xfert.open_dataset(output, chunks={"country": 1}) as result:
        last = result.isel(country=-1, draw=-1).sel(cohort=1990).compute()
        np.testing.assert_allclose(last.asfr_by_order_draw.sum(), last.ccf_draw, rtol=1e-5)
        size = result.nbytes
    name = f"{count} countries × {draws:,} draws by cohort, age and order"
    return [
        Figure(f"{name}: the result", size / _GIB, "GiB", at_least=2),
        Figure(f"{name}: its file", output.stat().st_size / _GIB, "GiB"),
        Figure(f"{name}: peak memory", peak / _GIB, "GiB", at_most=2),
        Figure(f"{name}: time", seconds, "s"),
    ]


def run(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return graph() + growth(folder, quick) + demonstration(folder, quick)
