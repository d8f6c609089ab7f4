"""xfert's own files: NetCDF or Zarr, with CF attributes and a format version."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfert._version import __version__
from xfert.core.dataset import lexis_of, needs_lexis
from xfert.core.labels import describe, describe_coords, storable
from xfert.core.prepare import as_dataset, tidy
from xfert.errors import FertError
from xfert.io.atomic import check_suffix, check_writable
from xfert.io.backends import fill, laid_out, open_file, population_blocks
from xfert.io.sources import PathLike, Source, as_paths, inputs_of, read_error, remember
from xfert.io.stores import VERSION_ATTRIBUTE, check_classic, check_store, is_zarr
from xfert.schema import DERIVED_BY, PARITY_EXPOSURE

#: Raise this, and add a tested migration to `open_dataset`, when the meaning of a file changes.
FORMAT_VERSION = 1

#: Commands take data of more bytes than this a few populations at a time.
LARGE = 2**28

Groups = Mapping[str, xr.Dataset]
Region = Mapping[str, slice]


def to_netcdf(ds: xr.Dataset, path: PathLike, *, compression: int = 1) -> None:
    """Write a dataset as NetCDF-4, with CF attributes, its history and the format version.

    The file appears only when it is whole, so a failure leaves an existing one as it was. Lazy
    data are computed and written chunk by chunk. On a cluster, workers that can see a Zarr store
    write their own chunks. All others come back to this process to be written.

    Parameters
    ----------
    ds
        Input data or results.
    path
        The file to write. A name that ends in ``.zarr`` gives a Zarr store, which replaces only
        a store that xfert wrote. The suffix of another format, such as ``.csv``, is refused.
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
    ds = as_dataset(ds)
    check_suffix(path, "NetCDF or Zarr")
    check_writable(path, inputs_of(ds))
    ds = _for_file(ds, "to_netcdf")
    if stacked := [dim for dim in ds.dims if dim in ds.indexes and ds.indexes[dim].nlevels > 1]:
        raise FertError(f"NetCDF cannot hold the stacked {stacked[0]!r}. Use ds.unstack() first.")
    with laid_out({"/": ds}, path, compression) as (slots, folder):
        if slots:
            fill(slots, [ds.variables[name].dims for _, name in slots], folder)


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
        ``"period_rates"``, ``"completed"`` or ``"forecast"``, in the file of ``xfert run``.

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


@contextlib.contextmanager
def _closed_on_error(ds: xr.Dataset) -> Iterator[None]:
    try:
        yield
    except BaseException:
        ds.close()
        raise


def read_part(
    path: PathLike, select: Callable[[xr.Dataset], xr.Dataset], *, strict: bool = True
) -> xr.Dataset:
    """What `select` takes from a file: in memory, or lazy if it is `LARGE`. No more is read."""
    ds = open_unread(path, strict=strict)
    with _closed_on_error(ds):
        part = select(ds)
    with _reading(ds, path):
        if part.nbytes > LARGE:
            return _chunked(part, "auto")
        with ds:
            return part.load()


def open_unread(path: PathLike, group: str | None = None, *, strict: bool = True) -> xr.Dataset:
    """The checked dataset, without dask. Values are read only as they are selected and used.

    Unless `strict`, a wrong Lexis shape is left for `check` to report.
    """
    file, *more = as_paths([path])
    if more:
        raise FertError(f"{path} matches {len(more) + 1} files. Name one of them.")
    ds = _open(file, group)
    with _reading(ds, path):
        version = ds.attrs.get(VERSION_ATTRIBUTE, FORMAT_VERSION)
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            raise FertError(
                f"it has format version {version}, and this xfert reads up to {FORMAT_VERSION}. "
                "Upgrade xfert."
            )
        if strict and "lexis" in ds.coords:
            lexis_of(ds)
    for attrs in (ds.attrs, *(variable.attrs for variable in ds.variables.values())):
        _migrate(attrs)
    return remember(ds, file.name, [Source(file)])


def _open(file: Path, group: str | None) -> xr.Dataset:
    try:
        if is_zarr(file):
            check_store(file, group)
        else:
            check_classic(file)
        return open_file(file, group)
    except PermissionError as error:
        raise read_error(file, error) from None
    except FertError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        if group is not None:
            _open(file, None).close()
            raise FertError(f"{file} has no group {group!r}. Leave out group=.") from None
        raise FertError(
            f"{file} is not a whole NetCDF file or Zarr store, or another program is writing it "
            f"({getattr(error, 'strerror', None) or error}). For text files use xfert.read_hfd or "
            "xfert.read_table."
        ) from None


def _migrate(attrs: dict[Any, Any]) -> None:
    """Files of format 1 may say only in words how their ages or exposure by parity were made."""
    if "single years of age from age groups" in str(attrs.get("estimated", "")):
        attrs.setdefault(DERIVED_BY, "split_ages")
    if "exposure by parity from cumulated cohort rates" in str(attrs.get("estimated", "")):
        per_woman = "one woman-year at each age" in str(attrs.get("assumed", ""))
        attrs.setdefault(PARITY_EXPOSURE, "cumulated_per_woman" if per_woman else "cumulated")


@contextlib.contextmanager
def _reading(ds: xr.Dataset, path: PathLike) -> Iterator[None]:
    try:
        with _closed_on_error(ds):
            yield
    except FertError as error:
        raise FertError(f"{path} cannot be read: {error}") from None
    except (OSError, RuntimeError, ValueError) as error:
        raise read_error(path, error) from None


def _chunked(ds: xr.Dataset, chunks: Any) -> xr.Dataset:
    for name in ds.coords:
        ds.variables[name].load()
    lazy = ds.chunk(population_chunks(ds, 2**21) if chunks == "auto" else chunks)
    lazy = lazy.assign_coords(ds.coords)
    lazy.encoding = ds.encoding
    lazy.set_close(ds.close)
    return lazy


def population_chunks(ds: xr.Dataset, values: int) -> dict[str, int]:
    """Chunks of about `values` numbers that never split a population's ages, years or parities."""
    largest = max(ds.data_vars.values(), key=lambda array: array.size, default=None)
    return {} if largest is None else population_blocks(largest.variable, values)


@dataclass(frozen=True)
class Places:
    """The arrays that take each variable of each group, with their types."""

    arrays: dict[tuple[str, str], tuple[Any, Any]]
    #: The hidden folder of a Zarr store, which workers may be able to see.
    folder: Path | None

    def write(self, region: Region, groups: Groups) -> None:
        for (group, name), (target, dtype) in self.arrays.items():
            variable = groups[group].variables[name]
            target[tuple(region.get(str(dim), slice(None)) for dim in variable.dims)] = (
                variable.values.astype(dtype, copy=False)
            )

    def deliver(self, region: Region, groups: Groups) -> Groups | None:
        """On a worker: write a block if the store can be seen from here, or else pass it on."""
        if not (self.folder and is_zarr(self.folder)):
            return groups
        self.write(region, groups)
        return None


class BlockWriter(contextlib.ExitStack):
    """Writes groups that arrive a block of populations at a time. The file appears on exit.

    `populations` holds the coordinates of the whole. The first block sets the layout.
    """

    def __init__(self, populations: xr.Dataset, path: PathLike, *, action: str) -> None:
        super().__init__()
        check_suffix(path, "NetCDF or Zarr")
        self.populations, self.path, self.action = populations, path, action
        self._places: Places | None = None

    @property
    def shared(self) -> Places | None:
        """What workers need to write their own blocks, once a Zarr store has been laid out."""
        return self._places if self._places and self._places.folder else None

    def write(self, region: Region, groups: Groups) -> None:
        if self._places is None:
            layout = {
                name: _for_file(_widened(ds, region, self.populations), self.action)
                for name, ds in groups.items()
            }
            slots, folder = self.enter_context(laid_out(layout, self.path, compression=1))
            arrays = {key: (target, source.dtype) for key, (source, target) in slots.items()}
            self._places = Places(arrays, folder)
        self._places.write(region, groups)


def _widened(ds: xr.Dataset, region: Region, populations: xr.Dataset) -> xr.Dataset:
    """`ds` for all the populations, with lazy placeholders for the values."""
    import dask.array

    empty = functools.cache(dask.array.empty)

    def placeholder(variable: xr.Variable) -> xr.Variable:
        sizes = variable.sizes.items()
        shape = tuple(populations.sizes[dim] if dim in region else size for dim, size in sizes)
        data = empty(shape, chunks=variable.shape, dtype=variable.dtype)
        return xr.Variable(variable.dims, data, variable.attrs)

    wide = {name for name, variable in ds.variables.items() if region.keys() & set(variable.dims)}
    return xr.Dataset(
        {n: placeholder(ds.variables[n]) if n in wide else ds.variables[n] for n in ds.data_vars},
        {n: (populations if n in wide else ds)[n].variable for n in ds.coords},
        ds.attrs,
    )


def _for_file(ds: xr.Dataset, action: str) -> xr.Dataset:
    """`ds` with the attributes of the format, and no stale encoding, which can cut labels."""
    by_age = "age" in ds.dims and needs_lexis(ds)
    ds = tidy(ds) if by_age else ds
    shape = lexis_of(ds) if by_age or "lexis" in ds.coords else None
    ds = describe_coords(ds.drop_encoding())
    for name, variable in ds.variables.items():
        known = describe(str(name)) if name in ds.data_vars else {}
        known.setdefault("long_name", str(name).replace("_", " "))
        if shape and name in ds.data_vars and "age" in variable.dims:
            known["lexis"] = shape
        variable.attrs = storable(known | variable.attrs)
    entry = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xfert {__version__}: {action}"
    ds.attrs = storable(ds.attrs) | {
        "title": str(ds.attrs.get("title") or _title(ds)),
        "Conventions": "CF-1.11",
        VERSION_ATTRIBUTE: FORMAT_VERSION,
        "history": "\n".join(filter(None, [str(ds.attrs.get("history", "")), entry])),
    }
    return ds


def _title(ds: xr.Dataset) -> str:
    """A title that stays true of whatever is later selected from the file."""
    return f"{'Simulated fertility' if ds.attrs.get('simulated') else 'Fertility'} data from xfert"
