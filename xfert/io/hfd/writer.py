"""Writing data and results in the text layout of the Human Fertility Database."""

import contextlib
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.dataset import (
    last_parity_open,
    lexis_of,
    open_ages,
    parities_from_zero,
    population_dims,
    require_single_years,
    selected_parity,
    time_of,
)
from xfert.core.limits import check_grid
from xfert.core.prepare import prepare, tidy
from xfert.errors import FertError, warn
from xfert.io.atomic import check_suffix, check_writable, replacing, replacing_all
from xfert.io.export import as_dataset
from xfert.io.hfd.files import identify, is_hfd_name
from xfert.io.hfd.schedules import ORDERS
from xfert.io.sources import PathLike, Source, inputs_of
from xfert.io.stores import is_zarr
from xfert.schema import SHAPES, TRIANGLES, VARIABLES

#: Each variable's file name, with {} for the Lexis shape, its column, and those of its orders.
_FILES = {
    "births": ("births{}", "Total", "B{}"),
    "exposure": ("expos{}", "Exposure", ""),
    "asfr": ("asfr{}", "ASFR", "ASFR{}"),
    "tfr": ("tfrRR", "TFR", "TFR{}"),
    "ccf": ("tfrVH", "CCF", "CCF{}"),
    "mean_age": ("mabRR", "MAB", "MAB{}"),
    "cohort_mean_age": ("mabVH", "CMAB", "CMAB{}"),
    "adjusted_tfr": ("adjtfrRR", "adjTFR", "adjTFR{}"),
}
_ADDITIVE = ("births", "asfr", "tfr", "ccf", "adjusted_tfr", "exposure")

Columns = dict[str, xr.DataArray]


def to_hfd(ds: xr.Dataset, path: PathLike) -> list[Path]:
    """Write text files in the layout of the Human Fertility Database, and return their paths.

    Each has a title, a date, column names, and rows with "." for missing, so that R reads it with
    ``read.table(file, skip = 2, header = TRUE, na.strings = ".")``. Files take HFD's names, such
    as asfrRR.txt and asfrRRbo.txt. With a `country` dimension, each row starts with a `Code`.

    Parameters
    ----------
    ds
        Births, exposure, rates or intensities by single years of age, or the results `tfr`,
        `ccf`, `mean_age`, `cohort_mean_age` and `adjusted_tfr`. Orders above 5 are added up.
    path
        The folder to write to, which is made if need be. Only files that xfert wrote are replaced,
        and either all of them or none.

    Examples
    --------
    >>> import tempfile, xfert
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in xfert.example()[["asfr"]].fert.to_hfd(folder)]
    ['asfrRR.txt']
    """
    ds = as_dataset(ds)
    check_suffix(path, "a folder of text files")
    inputs, ds = inputs_of(ds), _checked(ds)
    folder = Path(path).expanduser()
    files = {folder / f"{name}.txt": columns for name, columns in _files(ds)}
    if not files:
        raise FertError(
            f"HFD's layout has no file for {list(ds.data_vars)}. Use ds.fert.to_table()."
        )
    if os.path.exists(folder):
        _replace(folder, ds, files, inputs)
    else:
        with replacing(folder) as draft:
            draft.mkdir()
            for file, columns in files.items():
                _write(draft / file.name, _text(ds, columns))
    return list(files)


def _replace(folder: Path, ds: xr.Dataset, files: dict[Path, Columns], inputs: list[str]) -> None:
    """Write into a folder that exists. All files are on the disk before the first is renamed."""
    if not folder.is_dir():
        raise FertError(f"{folder} is a file, and HFD's layout needs a folder. Give another name.")
    if is_zarr(folder):
        raise FertError(f"{folder} is a Zarr store. Write to an empty folder.")
    for file in files:
        if check_writable(file, inputs).exists() and not _is_ours(file):
            raise FertError(
                f"{folder} holds a {file.name} that xfert did not write, so it is not replaced. "
                "Write to an empty folder."
            )
    if others := [f.name for f in folder.iterdir() if is_hfd_name(f.name) and f not in files]:
        raise FertError(
            f"{folder} holds other HFD files, such as {min(others)}, which would be read "
            "together with these. Write to an empty folder."
        )
    with replacing_all(list(files)) as drafts:
        for draft, columns in zip(drafts, files.values(), strict=True):
            _write(draft, _text(ds, columns))


def _is_ours(file: Path) -> bool:
    with contextlib.suppress(FertError):
        return bool((found := identify(Source(file))) and found.from_xfert)
    return False


def _write(path: Path, text: str) -> None:
    with path.open("wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def _checked(ds: xr.Dataset) -> xr.Dataset:
    by_age = "age" in ds.dims
    ds = prepare(ds) if by_age else tidy(ds)
    if by_age:
        require_single_years(ds, "HFD's layout")
    if selected_parity(ds) is not None:
        raise FertError(
            "HFD's layout holds all birth orders. Write the data without selecting one."
        )
    return ds


def _files(ds: xr.Dataset) -> Iterator[tuple[str, Columns]]:
    shape = SHAPES[lexis_of(ds)] if "age" in ds.dims else ""
    for name, (stem, column, pattern) in _FILES.items():
        total, orders = ds.get(name), _five_orders(ds, f"{name}_by_order", name in _ADDITIVE)
        either = total if total is not None else orders[0] if orders else None
        if name == "mean_age" and either is not None and "cohort" in either.coords:
            stem, column, pattern = _FILES["cohort_mean_age"]
        if total is not None:
            yield stem.format(shape), {column: total}
        if orders and (total is None or any(part.notnull().any() for part in orders)):
            if total is None:
                total = sum(orders[1:], orders[0]) * (1 if name in _ADDITIVE else np.nan)
            parts = {
                pattern.format(order): part for order, part in zip(ORDERS, orders, strict=True)
            }
            yield f"{stem.format(shape)}bo", {column: total, **parts}
    if shape == "RR" and "duration" not in ds.dims:
        if women := _five_orders(ds, "exposure_by_parity", True):
            yield "exposRRpa", dict(zip(("E0x", "E1x", "E2x", "E3x", "E4px"), women, strict=True))
        if rates := _five_orders(ds, "intensity", False):
            yield "mi", {f"m{order}x": rate for order, rate in zip(ORDERS, rates, strict=True)}


def _five_orders(ds: xr.Dataset, name: str, additive: bool) -> list[xr.DataArray]:
    if name not in ds:
        return []
    array, size = ds[name], ds.sizes.get("parity", 0)
    whole = parities_from_zero(ds) and ("parity_open" not in ds.coords or last_parity_open(ds))
    if not whole or size < len(ORDERS) or (size > len(ORDERS) and not additive):
        warn(f"{name} is left out: HFD's layout needs orders 1 to 4 and 5+. to_table writes any.")
        return []
    last = array.isel(parity=slice(4, None)).sum("parity", skipna=False)
    return [*(array.isel(parity=i, drop=True) for i in range(4)), last]


def _text(ds: xr.Dataset, columns: Columns) -> str:
    first = next(iter(columns.values()))
    table, exposure = _rows(columns), bool({"Exposure", "E0x"} & set(columns))
    if "triangle" in first.dims and not exposure:
        table = _join_open_ages(table, ds, counts="Total" in columns)
    cells = _labels(table.index.to_frame(index=False), first, exposure)
    decimals = 4 if first.attrs.get("units") == "year" or "Total" in columns else 10
    for name, values in table.items():
        cells[str(name)] = ["." if v != v else f"{v:.{decimals}f}" for v in values.tolist()]
    padded = []
    for name, texts in cells.items():
        width = max(map(len, [name, *texts]))
        padded.append([text.rjust(width) for text in (name, *texts)])
    known = VARIABLES.get(str(first.name).removesuffix("_by_order"))
    who = "All populations" if "Code" in cells else "Population"
    about = known.description if known else "values"
    about += ", simulated" if ds.attrs.get("simulated") else ""
    lines = [f"{who}, {about}, written by xfert", f"Last modified: {datetime.now(UTC):%d/%m/%Y}"]
    return "\n".join(lines + ["   ".join(row) for row in zip(*padded, strict=True)]) + "\n"


def _rows(columns: Columns) -> pd.DataFrame:
    """One row for each country, year or cohort, age and triangle, in years that have a value."""
    attached = ["parity", "order", "parity_open"]
    ds = xr.Dataset({name: a.drop_vars(attached, errors="ignore") for name, a in columns.items()})
    for dim in ("country", time_of(ds)):
        if dim in ds.coords and ds[dim].ndim == 0:
            ds = ds.expand_dims(dim)
    if extra := [d for d in ds.dims if d in (*population_dims(ds), "duration") and d != "country"]:
        raise FertError(
            f"HFD's layout has no column for {extra[0]!r}. Select one, or use to_table."
        )
    if not {"period", "cohort"} & set(ds.dims):
        raise FertError("HFD's layout needs a year. Add one with ds.expand_dims(period=[...]).")
    dims = [dim for dim in ("country", "period", "cohort", "age", "triangle") if dim in ds.dims]
    check_grid({dim: ds.sizes[dim] for dim in dims}, "HFD's layout")
    table = ds.reset_coords(drop=True).to_dataframe(dims)
    if "cohort" in dims and "age" in dims and lexis_of(ds) != "cohort-age":
        keys = table.index.to_frame()
        keys["cohort"] += keys["age"]
        table.index = pd.MultiIndex.from_frame(keys.rename(columns={"cohort": "period"}))
        dims = list(table.index.names)
        table = table.to_xarray().to_dataframe(dims)
    series = [dim for dim in dims if dim not in ("age", "triangle")]
    # As in HFD, a file by order has no rows for years of which only the total is known.
    known = table.iloc[:, -len(ORDERS) :].notna().any(axis=1)
    table = table[known.groupby(level=series).transform("any")]
    if table.empty:
        raise FertError(f"There are no values for {', '.join(columns)}. Drop that variable first.")
    return table


def _join_open_ages(table: pd.DataFrame, ds: xr.Dataset, counts: bool) -> pd.DataFrame:
    """One row for both triangles of an open age, as in HFD, unless their rates differ."""
    keys = table.index.to_frame(index=False)
    is_open = keys["age"].isin(ds["age"].values[open_ages(ds)]).to_numpy()
    lower, upper = (is_open & (keys["triangle"] == name).to_numpy() for name in TRIANGLES)
    values = table.to_numpy(float, copy=True)
    weights: Any = np.ones((len(table), 1))
    if counts and "exposure" in ds:
        weights = _rows({"Exposure": ds["exposure"]}).reindex(table.index).to_numpy()
    crossed = values[lower] * weights[upper], values[upper] * weights[lower]
    if not np.allclose(*crossed, rtol=1e-9, atol=0, equal_nan=True):
        return table
    values[lower] += values[upper] if counts else 0
    keys["triangle"] = keys["triangle"].where(~lower, "both")
    return pd.DataFrame(values, pd.MultiIndex.from_frame(keys), table.columns)[~upper]


def _labels(keys: pd.DataFrame, array: xr.DataArray, exposure: bool) -> dict[str, list[str]]:
    cells: dict[str, pd.Series] = {}
    if "country" in keys:
        # R's readers stop at a space, a quotation mark or a #, and spreadsheets run formulas.
        codes = {
            label: re.sub(r"\W+", "_", str(label)) or "_" for label in keys["country"].unique()
        }
        if len({code.upper() for code in codes.values()}) < len(codes):
            raise FertError("Some countries differ only in case or punctuation. Rename them.")
        cells["Code"] = keys["country"].map(codes)
    time = "period" if "period" in keys else "cohort"
    cells["Year" if time == "period" else "Cohort"] = keys[time]
    if "age" in keys:
        shape, ages = lexis_of(array), array["age"].values
        # HFD's exposure has plain ages 12 and 55, and scripts rely on R reading them as numbers.
        marked = open_ages(array) & ~(exposure & np.isin(ages, (12, 55)))
        signs = np.where(marked, np.where(ages < 30, "-", "+"), "")
        texts = {age: f"{age}{sign}" for age, sign in zip(ages, signs, strict=True)}
        cells["ARDY" if shape == "period-cohort" else "Age"] = keys["age"].map(texts)
        if shape in ("triangle", "period-cohort"):
            upper = (keys["triangle"] == "upper").astype(int) if shape == "triangle" else 0
            cohort = (keys["period"] - keys["age"] - upper).astype(str)
            if shape == "triangle":
                cells["Cohort"] = cohort.where(keys["triangle"] != "both", ".")
            else:  # the youngest ages are the latest cohorts
                turned = {"-": "+", "+": "-"}
                cells["Cohort"] = cohort + cells["ARDY"].str[-1].map(
                    lambda end: turned.get(end, "")
                )
    return {name: column.astype(str).tolist() for name, column in cells.items()}
