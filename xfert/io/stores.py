"""Laying datasets out in a NetCDF file or Zarr store, whose large variables are filled later.

Only this process writes. So workers need no access to the file, and the death of one cannot
damage it.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xfert.errors import import_extra
from xfert.io.atomic import replacing, write_error
from xfert.io.sources import PathLike
from xfert.schema import DIMENSIONS

#: The most values in one compressed block of a file, unless one population has more.
_BLOCK = 2**17

#: For each group and lazy variable: its encoded values, and the array in the file that takes them.
Slots = dict[tuple[str, str], tuple[Any, Any]]


@contextlib.contextmanager
def laid_out(groups: Mapping[str, xr.Dataset], path: PathLike, compression: int) -> Iterator[Slots]:
    """Write all but the lazy variables, and yield their slots. The file appears at the end."""
    slots: Slots = {}
    with replacing(path) as draft:
        try:
            if Path(path).suffix == ".zarr":
                _lay_out_zarr(groups, draft, slots)
                yield slots
            else:
                with _netcdf(groups, draft, slots, compression):
                    yield slots
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise write_error(path, error) from None


def population_blocks(variable: xr.Variable, values: int) -> dict[str, int]:
    """Blocks of about `values` numbers that never split a population's ages, years or parities."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    room = values // max(1, math.prod(n for dim, n in sizes.items() if dim in DIMENSIONS))
    for dim in reversed([dim for dim in sizes if dim not in DIMENSIONS]):
        sizes[dim] = max(1, min(sizes[dim], room))
        room //= sizes[dim]
    return sizes


@contextlib.contextmanager
def chunk_cache(size: int) -> Iterator[None]:
    """Limit what NetCDF files opened within keep of each variable. The default is up to 64 MiB."""
    import netCDF4

    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(min(size, before[0]))
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)


class _Collector:
    """Takes the place of xarray's writer, and leaves the lazy variables unwritten."""

    def __init__(self, group: str, slots: Slots, name_attribute: str) -> None:
        self.group, self.slots, self.name_attribute = group, slots, name_attribute

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "dask"):
            self.slots[self.group, getattr(target, self.name_attribute)] = source, target
        else:
            target[region or ...] = source


@contextlib.contextmanager
def _netcdf(
    groups: Mapping[str, xr.Dataset], draft: Path, slots: Slots, compression: int
) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with chunk_cache(2**20):
            root = xr.backends.NetCDF4DataStore.open(draft, mode="w")
            stack.callback(root.close)
            for name, ds in groups.items():
                store = root if name == "/" else root.get_child_store(name)
                writer = _Collector(name, slots, "variable_name")
                ds.dump_to_store(store, writer=writer, encoding=_encoding(ds, compression))
        yield


def _encoding(ds: xr.Dataset, compression: int) -> dict[Any, dict[str, Any]]:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, array in ds.data_vars.items():
        if compression and array.ndim and array.size and array.dtype.kind in "biuf":
            blocks = tuple(population_blocks(array.variable, _BLOCK).values())
            if array.chunks:
                # Blocks that tile a dask chunk are each written once, and never read back.
                blocks = tuple(map(_tile, blocks, array.data.chunksize, array.shape))
            encoding[name] = {"zlib": True, "complevel": compression, "chunksizes": blocks}
    return encoding


def _tile(most: int, chunk: int, size: int) -> int:
    if chunk == size:
        return most
    return next(block for block in range(min(most, chunk), 0, -1) if chunk % block == 0)


def _lay_out_zarr(groups: Mapping[str, xr.Dataset], draft: Path, slots: Slots) -> None:
    import_extra("zarr", "zarr", "Writing Zarr")
    for i, (name, ds) in enumerate(groups.items()):
        text = {key: ds[key].astype(object) for key in ds.coords if ds[key].dtype.kind == "U"}
        ds = ds.assign_coords(text)
        for variable in ds.variables.values():
            if variable.chunks is not None:
                variable.data = variable.data.rechunk(variable.data.chunksize)
        store = xr.backends.ZarrStore.open_group(
            str(draft), mode="a" if i else "w", group=name.strip("/") or None
        )
        ds.dump_to_store(store, writer=_Collector(name, slots, "basename"))
