"""Reading any input, whose format is told from its content."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xfert.core.dataset import lexis_of
from xfert.core.declare import declare
from xfert.errors import FertError
from xfert.io.hfd.files import is_hfd_file
from xfert.io.hfd.reader import Download
from xfert.io.histories.sniff import is_survey, read_survey
from xfert.io.netcdf import read_part
from xfert.io.sources import Source, as_paths, find_sources
from xfert.io.stores import is_zarr
from xfert.io.tables.reader import read_table
from xfert.io.urls import is_url

_HFD_OPTIONS = ("census", "mix_releases", "decimal")
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def read_any(
    paths: Sequence[str | Path],
    *,
    lexis: str | None = None,
    countries: Sequence[str] | None = None,
    strict: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Read HFD files, folders and archives, other tables, a survey, a NetCDF file or a Zarr store.

    `lexis` chooses among HFD's files, and labels a table. Other options go to the reader. Unless
    `strict`, faults are left for `check` to report.
    """
    if any(map(is_url, paths)):
        return select_countries(
            read_table(list(paths), lexis=lexis, strict=strict, **options), countries
        )
    found = as_paths(paths)
    stored, hfd = any(map(is_dataset, found)), is_hfd(found)
    if not (stored or hfd) and is_survey(found, options):
        if lexis or countries:
            raise FertError("A survey has no Lexis shape or countries to choose. Leave them out.")
        return read_survey(found, options)
    if not (stored or hfd):
        return select_countries(read_table(found, lexis=lexis, strict=strict, **options), countries)
    if unused := [name for name in options if stored or name not in _HFD_OPTIONS]:
        kind = "HFD files" if hfd else "NetCDF and Zarr"
        raise FertError(f"{unused[0]} is not an option for {kind}. Leave it out.")
    if hfd:
        return Download(found, countries, strict=strict, **options).read(lexis)
    if len(found) > 1:
        raise FertError("A NetCDF file or Zarr store cannot be joined with other inputs. Give one.")
    return _with_shape(
        read_part(found[0], lambda ds: select_countries(ds, countries), strict=strict), lexis
    )


def is_hfd(paths: Sequence[str | Path]) -> bool:
    """Whether `paths` are, or hold, output files of the Human Fertility Database."""
    found = local_paths(paths)
    return (
        bool(found)
        and not any(map(is_dataset, found))
        and any(map(is_hfd_file, find_sources(found)))
    )


def local_paths(paths: Sequence[str | Path]) -> list[Path]:
    """The files and folders among `paths`, which may hold URLs too."""
    local = [path for path in paths if not is_url(path)]
    return as_paths(local) if local else []


def is_dataset(path: Path) -> bool:
    """Whether `path` is a NetCDF file or a Zarr store."""
    return is_zarr(path) or (path.is_file() and Source(path).head(4) in _NETCDF)


def _with_shape(ds: xr.Dataset, lexis: str | None) -> xr.Dataset:
    if lexis is None:
        return ds
    if "lexis" not in ds.coords:
        return declare(ds, lexis=lexis)
    if lexis_of(ds) != lexis:
        raise FertError(
            f"The file is in the {lexis_of(ds)!r} Lexis shape, not {lexis!r}. Read it as it is, "
            "and convert it afterwards."
        )
    return ds


def select_countries(ds: xr.Dataset, countries: Sequence[str] | None) -> xr.Dataset:
    """The data of some countries, whatever the case of their labels."""
    if countries is None:
        return ds
    if "country" not in ds.dims:
        raise FertError("The data have no countries to choose among. Leave out the countries.")
    present = {str(label).upper(): label for label in ds["country"].values.tolist()}
    wanted = [countries] if isinstance(countries, str) else list(dict.fromkeys(countries))
    if absent := [country for country in wanted if country.upper() not in present]:
        listed = ", ".join(map(str, list(present.values())[:60])) + ", ..." * (len(present) > 60)
        raise FertError(f"There are no data for {', '.join(absent)}. Choose among: {listed}.")
    return ds.sel(country=[present[country.upper()] for country in wanted])
