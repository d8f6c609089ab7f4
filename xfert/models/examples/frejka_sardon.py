"""Four Swedish cohorts, as printed by Frejka and Sardon (2005)."""

from importlib import resources

import pandas as pd
import xarray as xr

from xfert.core.labels import stamp


def build() -> xr.Dataset:
    """Rates by age reached in the year. Those of 1960 from age 41 are the authors' estimates."""
    path = resources.files("xfert") / "data" / "printed" / "frejka_sardon_sweden_asfr.csv"
    with path.open("rb") as file:
        table = pd.read_csv(file, index_col="age")
    ds = xr.Dataset(
        {"asfr": (("cohort", "age"), table.to_numpy().T.copy())},
        {"cohort": table.columns.astype(int).to_numpy(), "age": table.index.to_numpy()},
        {
            "source": "Sweden, as printed by Frejka and Sardon (2005)",
            "estimated": "ages 41-49 of the 1960 cohort, by the authors",
        },
    )
    return stamp(ds, "period-cohort")
