"""Sweden in 1998, as Ortega and Kohler (2002) print it."""

from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.labels import stamp
from xfert.core.structure import parity_coords

_CLASSES = ("0", "1", "2", "3p")
#: The last rows of their Table 1, and the first row of their Table 7.
_BY_PARITY = {
    "gamma": ([0.2137, 0.1198, -0.0276, -0.0946], "1", "yearly change in the adjusted mean age"),
    "delta": (
        [-1.44e-4, 21.57e-4, 6.44e-4, -55.63e-4],
        "year-1",
        "yearly change in the log of the adjusted standard deviation",
    ),
    "adjusted_mean_age": ([30.74, 29.54, 29.23, 28.92], "year", "mean age of adjusted intensities"),
    "total_births_by_order": ([30085, 26645, 9627, 2462], "1", "live births at all ages, by order"),
}


def build() -> xr.Dataset:
    """The observed intensities and incidence rates, the tempo parameters, and births by order."""
    age, intensity = _rates("table1_intensities", "m")
    _, incidence = _rates("table2_incidence", "f")
    ds = xr.Dataset(
        {
            "intensity": (("age", "parity"), intensity),
            "asfr_by_order": (("age", "parity"), incidence),
            **{
                name: ("parity", values, {"units": units, "long_name": long_name})
                for name, (values, units, long_name) in _BY_PARITY.items()
            },
        },
        coords={"age": age, "period": 1998, **parity_coords(len(_CLASSES), open_last=True)},
        attrs={"source": "Sweden 1998, from Tables 1, 2 and 7 of Ortega and Kohler (2002)"},
    )
    return stamp(ds, "period-age")


def _rates(table: str, letter: str) -> tuple[np.ndarray, np.ndarray]:
    with (resources.files("xfert") / "data" / "printed" / f"ortega_kohler_{table}.csv").open() as f:
        printed = pd.read_csv(f)
    # The paper leaves a cell blank where almost nobody is at risk.
    per_1000 = printed[[f"{letter}_per1000_{name}" for name in _CLASSES]].fillna(0.0)
    return printed["age"].to_numpy(), per_1000.to_numpy() / 1000
