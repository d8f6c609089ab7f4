"""The data that the source papers print."""

from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.dataset import parity_coords
from xfert.core.labels import stamp
from xfert.models.martinelle.schedules import printed_schedules

#: From first to second birth, and so on. The last counts all later births as eighth births.
_RATIOS = (0.8063, 0.6236, 0.5251, 0.4704, 0.4427, 0.4384, 1.1224)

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


def ortega_kohler() -> xr.Dataset:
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
    printed = _printed(f"ortega_kohler_{table}")
    # The paper leaves a cell blank where almost nobody is at risk.
    per_1000 = printed[[f"{letter}_per1000_{name}" for name in _CLASSES]].fillna(0.0)
    return printed.index.to_numpy(), per_1000.to_numpy() / 1000


def frejka_sardon() -> xr.Dataset:
    """Rates by age reached in the year. Those of 1960 from age 41 are the authors' estimates."""
    table = _printed("frejka_sardon_sweden_asfr")
    ds = xr.Dataset(
        {"asfr": (("cohort", "age"), table.to_numpy().T.copy())},
        {"cohort": table.columns.astype(int).to_numpy(), "age": table.index.to_numpy()},
        {
            "source": "Sweden, as printed by Frejka and Sardon (2005)",
            "estimated": "ages 41-49 of the 1960 cohort, by the authors",
        },
    )
    return stamp(ds, "period-cohort")


def feeney() -> xr.Dataset:
    """The parity progression schedules, and the net maternity function for Lotka's model."""
    by_age = _printed("feeney_usa1970_by_age")
    second = _printed("feeney_usa1970_second_birth_schedule")["psi1_per1000"]
    first = by_age["psi0_per10000"].dropna() / 10_000
    lotka = by_age["lotka_maternity_per10000"].dropna() / 10_000
    progression = np.zeros((len(_RATIOS) + 1, first.index[-1] + 1))
    progression[0, first.index] = first
    progression[1:, second.index] = np.outer(_RATIOS, second / second.sum())
    described = {"long_name": "births per person born, by age reached", "units": "1"}
    ds = xr.Dataset(
        {
            "progression": (("parity", "interval"), progression),
            "maternity": ("age", lotka.to_numpy(), described),
        },
        coords={
            **parity_coords(len(progression), open_last=False),
            "interval": np.arange(progression.shape[1]),
            "age": lotka.index.to_numpy(),
        },
        attrs={"source": "Feeney (1983), USA 1970"},
    )
    return stamp(ds, "period-cohort")


def _printed(name: str) -> pd.DataFrame:
    with (files("xfert") / "data" / "printed" / f"{name}.csv").open() as file:
        return pd.read_csv(file, index_col=0)


def martinelle() -> xr.Dataset:
    """Tables 1 and 2 of the paper, in the form that `schedules=` takes."""
    return printed_schedules().copy(deep=True)
