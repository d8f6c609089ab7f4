"""Every use of xarray's and dask's internals: opening files, and filling them piece by piece.

Only the calling process writes NetCDF, so the death of a worker cannot damage it. In a Zarr
store each chunk is a file of its own, which a worker writes itself if it can see the folder.
"""

import collections
import contextlib
import importlib
import math
import os
import threading
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.streams import in_turn, shares_memory, thread_pool
from xfert.errors import import_extra
from xfert.io.atomic import names_store, replacing, write_error
from xfert.io.sources import PathLike
from xfert.io.stores import is_zarr, seal
from xfert.schema import DIMENSIONS

#: The most values in one compressed block of a file, unless one population has more.
_BLOCK = 2**17
#: The most bytes of a file that is opened from a copy in memory.
_SMALL = 2**25

#: For each group and lazy variable: its encoded values, and the array in the file that takes them.
Slots = dict[tuple[str, str], tuple[Any, Any]]


class _Lock:
    """xarray's lock on the NetCDF library, which one thread may take again while it holds it.

    The library is not safe for threads, and xarray takes the lock only to move values. xfert also
    holds it while a file is opened, laid out or closed.
    """

    _held = threading.local()

    def acquire(self, blocking: bool = True) -> bool:
        lock: Any = xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK
        depth = getattr(self._held, "depth", 0)
        if not blocking and lock.locked():
            return False
        if not depth and not lock.acquire(blocking):
            return False
        self._held.depth = depth + 1
        return True

    def release(self) -> None:
        self._held.depth -= 1
        if not self._held.depth:
            xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()


@contextlib.contextmanager
def _library(cache: int) -> Iterator[None]:
    """Have the NetCDF library alone. Files opened within keep `cache` bytes of each variable."""
    import netCDF4

    with _Lock():
        before = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(min(cache, before[0]))
        try:
            yield
        finally:
            netCDF4.set_chunk_cache(*before)


def _handle(path: str, mode: str) -> Any:
    """The library's handle on a file.

    With two handles on a file that holds text, HDF5 can crash once one of them is closed, and
    xarray may have one. So a small file is read from a copy in memory.
    """
    import netCDF4

    if mode == "r" and os.path.getsize(path) <= _SMALL:
        content = Path(path).read_bytes()
        if content.startswith(b"\x89HDF"):
            return netCDF4.Dataset(path, memory=content)
    return netCDF4.Dataset(path, mode)  # type: ignore[arg-type]


def _load_dask() -> None:
    """Import dask from its top, before xarray asks for a part of it.

    Two threads that each start with another part can find it half imported.
    """
    importlib.import_module("dask")


def open_file(file: Path, group: str | None) -> xr.Dataset:
    """A group of a NetCDF file or Zarr store, of which only the labels have been read."""
    _load_dask()
    options: dict[str, Any] = {"chunks": None, "decode_timedelta": False}
    if is_zarr(file):
        import_extra("zarr", "zarr", "Reading Zarr")
        return xr.open_dataset(file, engine="zarr", group=group, consolidated=False, **options)
    # Readers of one version of a file share a handle, which is opened again if one closes it.
    stat = file.stat()
    lock: Any = _Lock()
    version = f"{stat.st_ino} {stat.st_mtime_ns} {stat.st_size}"
    manager = xr.backends.CachingFileManager(
        _handle, str(file.resolve()), mode="r", lock=lock, manager_id=version
    )
    with _library(cache=2**23):
        try:
            store = xr.backends.NetCDF4DataStore(manager, group=group, mode="r", lock=lock)
            return xr.open_dataset(store, engine="store", **options)
        except BaseException:
            manager.close()
            raise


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
def laid_out(
    groups: Mapping[str, xr.Dataset], path: PathLike, compression: int
) -> Iterator[tuple[Slots, Path | None]]:
    """Write all but the lazy variables. The file appears at the end.

    Yields their slots, and the folder that workers may write to if the file is a Zarr store.
    """
    _load_dask()
    slots: Slots = {}
    with replacing(path) as draft:
        try:
            if names_store(path):
                _lay_out_zarr(groups, draft, slots)
                yield slots, draft
                seal(draft)
                _consolidate(draft)
            else:
                with _netcdf(groups, draft, slots, compression):
                    yield slots, None
        except (RuntimeError, UnicodeEncodeError) as error:
            if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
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
def _netcdf(
    groups: Mapping[str, xr.Dataset], draft: Path, slots: Slots, compression: int
) -> Iterator[None]:
    lock: Any = _Lock()
    # What xarray would read as it lays the file out is read first, since that may need the lock.
    for variable in (variable for ds in groups.values() for variable in ds.variables.values()):
        if variable.chunks is None or variable.dtype.kind not in "biuf":
            variable.load()
    with contextlib.ExitStack() as stack:
        with _library(cache=2**20):
            manager = xr.backends.CachingFileManager(_handle, str(draft), mode="w", lock=lock)
            stack.callback(manager.close)
            for name, ds in groups.items():
                group = None if name == "/" else name
                store = xr.backends.NetCDF4DataStore(manager, group=group, mode="w", lock=lock)
                writer = _Collector(name, slots, "variable_name")
                ds.dump_to_store(store, writer=writer, encoding=_encoding(ds, compression))
        yield


def _encoding(ds: xr.Dataset, compression: int) -> dict[Any, dict[str, Any]]:
    encoding: dict[Any, dict[str, Any]] = {
        name: {"_FillValue": None} for name in ds.indexes if ds[name].dtype.kind == "f"
    }  # CF allows no missing labels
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
            str(draft), mode="a" if i else "w", group=name.strip("/") or None, write_empty=True
        )
        ds.dump_to_store(store, writer=_Collector(name, slots, "basename"))


def _consolidate(draft: Path) -> None:
    """List every array in the root's metadata, where `xarray.open_datatree` looks first."""
    import zarr

    with warnings.catch_warnings(action="ignore"):  # that the list is no part of Zarr 3 yet
        zarr.consolidate_metadata(str(draft))


def fill(slots: Slots, dims: Sequence[Any], folder: Path | None) -> None:
    """Compute the lazy variables, whose dimensions are `dims`, and write them to their slots."""
    import dask.array

    sources, targets = zip(*slots.values(), strict=True)
    if shares_memory():
        with thread_pool() as pool:
            dask.array.store(sources, targets, lock=False, pool=pool)
        return
    variables = list(map(xr.Variable, dims, sources))
    with contextlib.closing(chunks_of(variables, targets, folder)) as chunks:
        for i, region, chunk in chunks:
            targets[i][region] = chunk


class _Delivery:
    """A job's last step. It writes chunks to a store that it can see, or else passes them on."""

    def __init__(self, places: list[tuple[Any, tuple[slice, ...]]], folder: Path | None) -> None:
        self.places, self.folder = places, folder

    def __call__(self, chunks: list[np.ndarray]) -> list[np.ndarray] | None:
        if not (self.folder and is_zarr(self.folder)):
            return chunks
        for (target, region), chunk in zip(self.places, chunks, strict=True):
            target[region] = chunk
        return None


def chunks_of(
    variables: Sequence[xr.Variable], targets: Sequence[Any] = (), folder: Path | None = None
) -> Generator[tuple[int, tuple[slice, ...], np.ndarray], None, None]:
    """Compute lazy variables. Yields each chunk with the index of its variable, and its region.

    Chunks at the same position are computed in one job, since they mostly come from one task.
    Those that a worker has written to their `targets`, in the store at `folder`, are left out.
    """
    import dask.array
    from dask.delayed import Delayed, delayed
    from dask.highlevelgraph import HighLevelGraph
    from dask.optimization import cull

    places = collections.defaultdict(list)
    for i, variable in enumerate(variables):
        regions = dask.array.core.slices_from_chunks(variable.chunks)
        for index, region in zip(np.ndindex(variable.data.numblocks), regions, strict=True):
            position = frozenset((dim, n) for dim, n in zip(variable.dims, index, strict=True) if n)
            places[position].append((i, region, (variable.data.name, *index)))
    whole = HighLevelGraph.merge(*(variable.data.dask for variable in variables))
    graph = dict(dask.array.optimize(whole, [v.data.__dask_keys__() for v in variables]))

    def job(place: list[Any]) -> Any:
        keys = [key for _, _, key in place]
        own, _ = cull(graph, keys)
        deliver = _Delivery([(targets[i], region) for i, region, _ in place if folder], folder)
        return delayed(deliver, pure=False)([Delayed(key, own, layer=None) for key in keys])

    with contextlib.closing(in_turn(map(job, places.values()))) as results:
        for place, chunks in zip(places.values(), results, strict=True):
            if chunks is not None:
                yield from ((i, at, c) for (i, at, _), c in zip(place, chunks, strict=True))
