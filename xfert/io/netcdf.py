"""xfert's own files: NetCDF with CF attributes and a format version.

Only this process writes. So workers need no access to the file, and the death of one cannot
damage it.
"""

import collections
import contextlib
import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import lexis_of, needs_lexis, tidy
from xfert.core.labels import describe, describe_coords, storable
from xfert.core.streams import in_turn, shares_memory
from xfert.errors import FertError, import_extra
from xfert.io.atomic import check_writable, is_zarr, replacing, write_error
from xfert.io.sources import PathLike, Source, as_paths, inputs_of, remember
from xfert.schema import DIMENSIONS, PARITY_EXPOSURE

#: The most values in one compressed block of a file, unless one population has more.
_BLOCK = 2**17

#: For each group and lazy variable: its encoded values, and the array in the file that takes them.
Slots = dict[tuple[str, str], tuple[Any, Any]]


class _Collector:
    """Takes the place of xarray's writer, and leaves the lazy variables unwritten."""

    def __init__(self, group: str, slots: Slots, name_attribute: str) -> None:
        self.group, self.slots, self.name_attribute = group, slots, name_attribute

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "dask"):
            self.slots[self.group, getattr(target, self.name_attribute)] = source, target
        else:
            target[region or ...] = source


#: Raise this, and add a tested migration to `open_dataset`, when the meaning of a file changes.
FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "xfert_format_version"

_FIRST_OPENED: dict[Path, tuple[int, int]] = {}


def to_netcdf(ds: xr.Dataset, path: PathLike, *, compression: int = 1) -> None:
    """Write a dataset as NetCDF-4, with CF attributes, its history and the format version.

    The file appears only when it is whole, so a failure leaves an existing one as it was. Lazy
    data are computed and written chunk by chunk. On a cluster the chunks come back to this process
    to be written, so the workers need no access to the file.

    Parameters
    ----------
    ds
        Input data or results.
    path
        The file to write. A name that ends in ``.zarr`` gives a Zarr store.
    compression
        The zlib level, from 0 for none to 9.

    Examples
    --------
    >>> import tempfile, xfert
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xfert.example().fert.to_netcdf(f"{folder}/rates.nc")
    ...     xfert.open_dataset(f"{folder}/rates.nc").lexis.item()
    'period-age'
    """
    if compression not in range(10):
        raise FertError(f"compression must be a level from 0 to 9, not {compression!r}.")
    check_writable(path, inputs_of(ds))
    ds = _for_file(ds, "to_netcdf")
    if stacked := [dim for dim in ds.dims if dim in ds.indexes and ds.indexes[dim].nlevels > 1]:
        raise FertError(f"NetCDF cannot hold the stacked {stacked[0]!r}. Use ds.unstack() first.")
    with laid_out({"/": ds}, path, compression) as slots:
        sources, targets = zip(*slots.values(), strict=True) if slots else ((), ())
        if sources and shares_memory():
            import dask.array

            dask.array.store(sources, targets, lock=False)
        elif sources:
            dims = [ds.variables[name].dims for _, name in slots]
            for i, region, chunk in chunks_of(list(map(xr.Variable, dims, sources))):
                targets[i][region] = chunk


def open_dataset(path: PathLike, *, chunks: Any = None, group: str | None = None) -> xr.Dataset:
    """Open a NetCDF file or a Zarr store, and check its format version and Lexis shape.

    Parameters
    ----------
    path
        A file from `to_netcdf` or ``xfert run``, or any other that xarray reads.
    chunks
        Without this, the data are read into memory and the file is closed. With it, such as
        ``{"country": 1}``, or ``"auto"`` for whole populations, they stay on disk as dask arrays.
    group
        ``"period_rates"`` or ``"completed"``, for the age schedules in the file of ``xfert run``.

    Examples
    --------
    >>> import tempfile, xfert
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xfert.example().fert.to_netcdf(f"{folder}/rates.nc")
    ...     with xfert.open_dataset(f"{folder}/rates.nc", chunks={"country": 2}) as ds:
    ...         ds.fert.tfr().chunksizes["country"]
    (2, 2, 1)
    """
    ds = open_unread(path, group)
    with _reading(ds, path):
        if chunks is not None:
            return _chunked(ds, chunks)
        with ds:
            return ds.load()


def open_unread(path: PathLike, group: str | None = None) -> xr.Dataset:
    """The checked dataset, without dask. Values are read only as they are selected and used."""
    (file,) = as_paths([path])
    with chunk_cache(2**23):
        ds = _open(file, group)
    with _reading(ds, path):
        version = ds.attrs.get(_VERSION_ATTRIBUTE, FORMAT_VERSION)
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            raise FertError(
                f"it has format version {version}, and this xfert reads up to {FORMAT_VERSION}. "
                "Upgrade xfert."
            )
        if "lexis" in ds.coords:
            lexis_of(ds)
    for attrs in (ds.attrs, *(variable.attrs for variable in ds.variables.values())):
        _migrate(attrs)
    return remember(ds, file.name, [Source(file)])


def _migrate(attrs: dict[Any, Any]) -> None:
    """Files of format 1 may say only in words how exposure by parity was made."""
    if "exposure by parity from cumulated cohort rates" in str(attrs.get("estimated", "")):
        per_woman = "one woman-year at each age" in str(attrs.get("assumed", ""))
        attrs.setdefault(PARITY_EXPOSURE, "cumulated_per_woman" if per_woman else "cumulated")


@contextlib.contextmanager
def _reading(ds: xr.Dataset, path: PathLike) -> Iterator[None]:
    try:
        yield
    except (FertError, OSError, RuntimeError) as error:
        ds.close()
        raise FertError(f"{path} cannot be read: {error}") from None


def write_blocks(
    blocks: Iterable[tuple[Mapping[str, slice], Mapping[str, xr.Dataset]]],
    populations: xr.Dataset,
    path: PathLike,
    *,
    action: str,
) -> None:
    """Write groups that arrive a block of populations at a time, each with its region.

    `populations` holds the coordinates of the whole. The first block sets the layout.
    """
    blocks = iter(blocks)
    first = next(blocks)
    layout = {name: _widened(ds, first[0], populations) for name, ds in first[1].items()}
    ready = {name: _for_file(ds, action) for name, ds in layout.items()}
    with laid_out(ready, path, compression=1) as slots:
        for region, groups in itertools.chain([first], blocks):
            for (group, name), (source, target) in slots.items():
                variable = groups[group].variables[name]
                where = tuple(region.get(str(dim), slice(None)) for dim in variable.dims)
                target[where] = variable.values.astype(source.dtype, copy=False)


def population_chunks(ds: xr.Dataset, values: int) -> dict[str, int]:
    """Chunks of about `values` numbers that never split a population's ages, years or parities."""
    largest = max(ds.data_vars.values(), key=lambda array: array.size, default=None)
    return {} if largest is None else population_blocks(largest.variable, values)


def _widened(ds: xr.Dataset, region: Mapping[str, slice], populations: xr.Dataset) -> xr.Dataset:
    """`ds` for all the populations, with lazy placeholders for the values."""
    import dask.array

    def placeholder(variable: xr.Variable) -> xr.Variable:
        sizes = variable.sizes.items()
        shape = [populations.sizes[dim] if dim in region else size for dim, size in sizes]
        data = dask.array.empty(shape, chunks=variable.shape, dtype=variable.dtype)
        return xr.Variable(variable.dims, data, variable.attrs)

    wide = {name for name, variable in ds.variables.items() if region.keys() & set(variable.dims)}
    return xr.Dataset(
        {n: placeholder(ds[n].variable) if n in wide else ds[n].variable for n in ds.data_vars},
        {n: (populations if n in wide else ds)[n].variable for n in ds.coords},
        ds.attrs,
    )


def _open(file: Path, group: str | None) -> xr.Dataset:
    engine = "zarr" if is_zarr(file) else "netcdf4"
    options: dict[str, Any] = {"decode_timedelta": False}
    if engine == "zarr":
        import_extra("zarr", "zarr", "Reading Zarr")
        options["consolidated"] = False
    elif _was_replaced(file):
        # xarray may hand out a handle that is still open on the old file, unless the lock differs.
        options["lock"] = copy.copy(xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK)
    try:
        return xr.open_dataset(file, engine=engine, group=group, chunks=None, **options)
    except (OSError, KeyError, ValueError) as error:
        if group is not None:
            _open(file, None).close()
            raise FertError(f"{file} has no group {group!r}. Leave out group=.") from None
        raise FertError(
            f"{file} is not a whole NetCDF file or Zarr store ({error}). For text files use "
            "xfert.read_hfd or xfert.read_table."
        ) from None


def _was_replaced(file: Path) -> bool:
    stat = file.stat()
    version = stat.st_ino, stat.st_mtime_ns
    return _FIRST_OPENED.setdefault(file.absolute(), version) != version


def _chunked(ds: xr.Dataset, chunks: Any) -> xr.Dataset:
    for name in ds.coords:
        ds.variables[name].load()
    lazy = ds.chunk(population_chunks(ds, 2**21) if chunks == "auto" else chunks)
    lazy = lazy.assign_coords(ds.coords)
    lazy.encoding = ds.encoding
    lazy.set_close(ds.close)
    return lazy


def _for_file(ds: xr.Dataset, action: str) -> xr.Dataset:
    """`ds` with the attributes of the format, and no stale encoding, which can cut labels."""
    by_age = "age" in ds.dims and needs_lexis(ds)
    ds = tidy(ds) if by_age else ds
    shape = lexis_of(ds) if by_age or "lexis" in ds.coords else None
    ds = describe_coords(ds.drop_encoding())
    for name, variable in ds.variables.items():
        known = describe(str(name)) if name in ds.data_vars else {}
        if shape and name in ds.data_vars and "age" in variable.dims:
            known["lexis"] = shape
        variable.attrs = storable(known | variable.attrs)
    entry = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xfert {__version__}: {action}"
    ds.attrs = storable(ds.attrs) | {
        "Conventions": "CF-1.11",
        _VERSION_ATTRIBUTE: FORMAT_VERSION,
        "history": "\n".join(filter(None, [str(ds.attrs.get("history", "")), entry])),
    }
    return ds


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


def chunks_of(
    variables: Sequence[xr.Variable],
) -> Iterator[tuple[int, tuple[slice, ...], np.ndarray]]:
    """Compute lazy variables. Yields each chunk with the index of its variable, and its region.

    Chunks at the same position are computed in one job, since they mostly come from one task.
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

    def job(keys: list[Any]) -> Any:
        own, _ = cull(graph, keys)
        return delayed([Delayed(key, own, layer=None) for key in keys])

    jobs = (job([key for _, _, key in place]) for place in places.values())
    for place, chunks in zip(places.values(), in_turn(jobs), strict=True):
        for (i, region, _), chunk in zip(place, chunks, strict=True):
            yield i, region, chunk
