"""HFD's summary indicators, under the names that xfert gives its own results."""

from collections.abc import Sequence

import xarray as xr

from xfert.core.labels import describe_coords, label
from xfert.core.structure import parity_coords
from xfert.io.hfd.grid import ORDERS, Grid
from xfert.io.hfd.parsing import Rows
from xfert.schema import VARIABLES

_NAMES = {
    "tfr": "tfr",
    "ccf": "ccf",
    "mab": "mean_age",
    "cmab": "cohort_mean_age",
    "sdmab": "sd_age",
    "sdcmab": "cohort_sd_age",
    "adjtfr": "adjusted_tfr",
    "patfr": "patfr",
    "tmab": "table_mean_age",
    "cbr": "crude_birth_rate",
    "total": "total_births",
}
_OUTSIDE_SCHEMA = {
    "cohort_sd_age": ("year", "standard deviation of the cohort's age at birth"),
    "table_mean_age": ("year", "mean age at birth in the period fertility table"),
    "crude_birth_rate": ("1e-3 year-1", "births per 1,000 people"),
    "total_births": ("1", "live births at all ages"),
}


def read_indicators(files: Sequence[Rows], countries: Sequence[str]) -> xr.Dataset:
    """One dataset from indicator files. A name that ends in `_to_40` stops at the 40th birthday."""
    arrays: dict[str, xr.DataArray] = {}
    for kind, time, by_order in sorted(
        {(r.file.kind, r.file.time, r.file.by_order) for r in files}
    ):
        alike = [
            r
            for r in files
            if (r.file.kind, r.file.time, r.file.by_order) == (kind, time, by_order)
        ]
        grid = Grid(alike, countries)
        for name, (columns, attrs) in _contents(alike[0].file.columns).items():
            values = xr.DataArray(grid.gather(kind, columns), grid.axes, [*grid.axes, "parity"])
            if len(columns) == 1:
                values = values.squeeze("parity")
            else:
                values = values.assign_coords(parity=range(len(columns)))
            values = arrays[name].combine_first(values) if name in arrays else values
            arrays[name] = label(values, name, None, **attrs)
    aligned = xr.align(*arrays.values(), join="outer")
    ds = xr.Dataset(dict(zip(arrays, aligned, strict=True))).sel(country=list(countries))
    if "parity" in ds.dims:
        size = ds.sizes["parity"]
        ds = ds.assign_coords(parity_coords(size, open_last=size == len(ORDERS)))
    shapes = {rows.file.shape for rows in files}
    return describe_coords(ds.assign_coords(lexis=shapes.pop()) if len(shapes) == 1 else ds)


def _contents(columns: Sequence[str]) -> dict[str, tuple[list[str], dict[str, str]]]:
    """The variables in a file, each with its columns and its attributes."""
    ratios = [column for column in columns if column.startswith("ppr")]
    found: dict[str, tuple[list[str], dict[str, str]]] = {"ppr": (ratios, {})} if ratios else {}
    for stem, name in _NAMES.items():
        known = VARIABLES.get(name)
        units, about = (known.units, known.description) if known else _OUTSIDE_SCHEMA[name]
        for column, prefix, suffix, note in (
            (stem, "b" if stem == "total" else stem, "", ""),
            (f"{stem}40", f"{stem}40_", "_to_40", ", to age 40"),
        ):
            if column in columns:
                found[name + suffix] = [column], {"units": units, "long_name": about + note}
            if prefix + ORDERS[0] in columns:
                attrs = {"units": units, "long_name": f"{about}{note}, by order"}
                found[f"{name}{suffix}_by_order"] = [prefix + order for order in ORDERS], attrs
    return found
