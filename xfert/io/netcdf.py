"""xfert's own files: NetCDF with CF attributes and a format version."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfert._version import __version__
from xfert.core.labels import describe, describe_coords, storable
from xfert.core.structure import lexis_of, needs_lexis, tidy
from xfert.errors import FertError, import_extra
from xfert.io.atomic import check_writable, is_zarr, replacing, write_error
from xfert.io.sources import PathLike, as_paths
from xfert.schema import DIMENSIONS

#: Raise this, and add a tested migration to `open_dataset`, when the meaning of a file changes.
FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "xfert_format_version"

#: The most values in one compressed block of a file, unless one population has more.
_BLOCK = 2**17


def to_netcdf(ds: xr.Dataset, path: PathLike, *, compression: int = 1) -> None:
    """Write a dataset as NetCDF-4, with CF attributes, its history and the format version.

    The file appears only when it is whole, so a failure leaves an existing one as it was. Lazy
    data are computed and written chunk by chunk.

    Parameters
    ----------
    ds
        Input data or results.
    path
        The file to write.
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
    write_groups({"/": ds}, path, compression=compression)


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
    """
    (file,) = as_paths([path])
    ds = _open(file, group)
    try:
        version = ds.attrs.get(_VERSION_ATTRIBUTE, FORMAT_VERSION)
        if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
            raise FertError(
                f"it has format version {version}, and this xfert reads up to {FORMAT_VERSION}. "
                "Upgrade xfert."
            )
        if "lexis" in ds.coords:
            lexis_of(ds)
        if chunks is not None:
            return _chunked(ds, chunks)
        with ds:
            return ds.load()
    except (FertError, OSError, RuntimeError) as error:
        ds.close()
        raise FertError(f"{path} cannot be read: {error}") from None


def write_groups(
    groups: Mapping[str, xr.Dataset],
    path: PathLike,
    *,
    compression: int = 1,
    action: str = "to_netcdf",
) -> None:
    """Write datasets as the groups of one NetCDF file, or of a Zarr store if named ``*.zarr``."""
    if compression not in range(10):
        raise FertError(f"compression must be a level from 0 to 9, not {compression!r}.")
    check_writable(path, [ds.encoding["source"] for ds in groups.values() if _reads_file(ds)])
    ready = {name: _for_file(ds, action) for name, ds in groups.items()}
    with replacing(path) as draft:
        try:
            for i, (name, ds) in enumerate(ready.items()):
                where: dict[str, Any] = {
                    "mode": "a" if i else "w",
                    "group": name.strip("/") or None,
                }
                if Path(path).suffix == ".zarr":
                    _write_zarr(ds, draft, where)
                else:
                    ds.to_netcdf(
                        draft, engine="netcdf4", encoding=_encoding(ds, compression), **where
                    )
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise write_error(path, error) from None


def population_chunks(ds: xr.Dataset, values: int) -> dict[str, int]:
    """Chunks of about `values` numbers that never split a population's ages, years or parities."""
    largest = max(ds.data_vars.values(), key=lambda array: array.size, default=None)
    return {} if largest is None else _blocks(largest.variable, values)


def _blocks(variable: xr.Variable, values: int) -> dict[str, int]:
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    room = values // max(1, int(np.prod([n for dim, n in sizes.items() if dim in DIMENSIONS])))
    for dim in reversed([dim for dim in sizes if dim not in DIMENSIONS]):
        sizes[dim] = max(1, min(sizes[dim], room))
        room //= sizes[dim]
    return sizes


def _open(file: Path, group: str | None) -> xr.Dataset:
    engine = "zarr" if is_zarr(file) else "netcdf4"
    options: dict[str, Any] = {"decode_timedelta": False}
    if engine == "zarr":
        import_extra("zarr", "zarr", "Reading Zarr")
        options["consolidated"] = False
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


def _chunked(ds: xr.Dataset, chunks: Any) -> xr.Dataset:
    for name in ds.coords:
        ds.variables[name].load()
    lazy = ds.chunk(population_chunks(ds, 2**21) if chunks == "auto" else chunks)
    lazy = lazy.assign_coords(ds.coords)
    lazy.encoding = ds.encoding
    lazy.set_close(ds.close)
    return lazy


def _reads_file(ds: xr.Dataset) -> bool:
    """Whether `ds` is still lazy on the file that it was opened from."""
    return "source" in ds.encoding and any(v.chunks is not None for v in ds.variables.values())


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


def _encoding(ds: xr.Dataset, compression: int) -> dict[Any, dict[str, Any]]:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, array in ds.data_vars.items():
        if compression and array.ndim and array.size and array.dtype.kind in "biuf":
            # Blocks no larger than a dask chunk are each written once, and never read back.
            most = array.data.chunksize if array.chunks else array.shape
            blocks = tuple(map(min, _blocks(array.variable, _BLOCK).values(), most))
            encoding[name] = {"zlib": True, "complevel": compression, "chunksizes": blocks}
    return encoding


def _write_zarr(ds: xr.Dataset, store: Path, where: dict[str, Any]) -> None:
    import_extra("zarr", "zarr", "Writing Zarr")
    text = {name: ds[name].astype(object) for name in ds.coords if ds[name].dtype.kind == "U"}
    ds = ds.assign_coords(text)
    for variable in ds.variables.values():
        if variable.chunks is not None:
            variable.data = variable.data.rechunk(variable.data.chunksize)
    ds.to_zarr(store, consolidated=False, **where)
