"""The schedules Dataset: its form, and the paper's tables in that form."""

import functools
from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.labels import describe_coords

#: Each variable of a schedules Dataset, with its own dimensions and its long name.
FORM = {
    "progression_function": (
        ("parity", "relative_age"),
        "progression to the next birth, relative to the cohort's progression ratio",
    ),
    "cumulative_progression": (
        ("parity", "relative_age"),
        "share of next births that follow a birth at up to this relative age",
    ),
    "interval_distribution": (
        ("parity", "age", "interval"),
        "share of next births by interval, for each age at the earlier birth",
    ),
}

_AGES = np.arange(12, 56)
#: The ages at which the second to the last column of Table 2 start.
_AGE_BOUNDS = (20, 30, 35, 40)


def as_schedules(ds: xr.Dataset) -> xr.Dataset:
    """Give schedules their units, long names and `order` coordinate."""
    ds = ds.assign_coords(order=("parity", ds["parity"].values + 1))
    for name in FORM.keys() & ds.data_vars.keys():
        ds[name] = ds[name].assign_attrs(long_name=FORM[name][1], units="1")
    if "relative_age" in ds.coords:
        ds["relative_age"] = ds["relative_age"].assign_attrs(
            long_name="share of the cohort's births of the earlier order that has happened",
            units="1",
        )
    return describe_coords(ds)


@functools.cache
def printed_schedules() -> xr.Dataset:
    """Tables 1 and 2 as printed, with per cent as shares. It is cached, so do not change it."""
    curves, intervals = _read("1_progression_functions"), _read("2_intervals_percent")
    columns = np.searchsorted(_AGE_BOUNDS, _AGES, side="right")
    second, later = intervals.iloc[:, 2:].to_numpy().reshape(2, -1, len(_AGE_BOUNDS) + 1) / 100
    values = {
        "progression_function": curves[["phi1", "phi2", "phi3"]].to_numpy().T,
        "cumulative_progression": curves[["Phi1", "Phi2", "Phi3"]].to_numpy().T,
        "interval_distribution": np.stack([second, later, later]).swapaxes(1, 2)[:, columns],
    }
    ds = xr.Dataset(
        {name: (FORM[name][0], array.copy()) for name, array in values.items()},
        coords={
            "parity": [1, 2, 3],
            "relative_age": curves["z"].to_numpy(copy=True),
            "age": _AGES,
            "interval": np.arange(len(second)),
            "lexis": "period-cohort",
        },
        attrs={
            "source": "Martinelle (1989), Tables 1 and 2: Swedish women born in 1925-1940",
            "method": "printed",
        },
    )
    return as_schedules(ds)


def _read(table: str) -> pd.DataFrame:
    path = resources.files("xfert") / "data" / "printed" / f"martinelle_table{table}.csv"
    with path.open() as file:
        return pd.read_csv(file)
