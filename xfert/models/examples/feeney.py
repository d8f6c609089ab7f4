"""The USA in 1970, as printed by Feeney (1983)."""

from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from xfert.core.labels import stamp
from xfert.core.structure import parity_coords

#: From first to second birth, and so on. The last counts all later births as eighth births.
_RATIOS = (0.8063, 0.6236, 0.5251, 0.4704, 0.4427, 0.4384, 1.1224)


def build() -> xr.Dataset:
    """The parity progression schedules, and the net maternity function for Lotka's model."""
    by_age, second = _printed("by_age"), _printed("second_birth_schedule")["psi1_per1000"]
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
    with (files("xfert") / "data" / "printed" / f"feeney_usa1970_{name}.csv").open() as file:
        return pd.read_csv(file, index_col=0)
