"""The data that the shipped forecaster learns from, and the countries held out of its design.

The folder has hfd/pooled-2025, hfd/cohort-orders, hfd/recent-orders, and wpp2024 with the text
files of the R package of that name.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xfert

#: These populations are sums of others.
AGGREGATES = ["DEUTNP", "GBR_NP"]
#: The UN's codes from here on are sums of countries, and its estimates end in this year.
_FIRST_REGION, _LAST_ESTIMATE = 900, 2023


def hfd(folder: Path, name: str = "pooled-2025") -> xr.Dataset:
    """The rates of one of HFD's folders, without the sums."""
    ds = xfert.read_hfd(folder / "hfd" / name).drop_sel(country=AGGREGATES, errors="ignore")
    return ds[[name for name in ("asfr", "asfr_by_order") if name in ds]]


def wpp_tfr(folder: Path, name: str = "tfr") -> xr.DataArray:
    """The UN's estimates of the TFR or, for "tfrprojMed", its median forecast."""
    table = _table(folder, name)
    years = [column for column in table if column.isdigit()]
    coords = {"country": table["country"].to_numpy(str), "period": np.array(years, int)}
    tfr = xr.DataArray(table[years].to_numpy(), coords, name="tfr")
    return tfr.assign_coords(code=("country", table["country_code"].to_numpy()))


def wpp(folder: Path) -> xr.Dataset:
    """The UN's estimates of rates by five-year age."""
    tfr, table = wpp_tfr(folder).sel(period=slice(_LAST_ESTIMATE)), _table(folder, "percentASFR5")
    table["age"] = table["age"].str[:2].astype(int)
    shares = table.set_index(["country_code", "age"])[[str(year) for year in tfr["period"].values]]
    age = np.unique(table["age"])
    shares = shares.loc[pd.MultiIndex.from_product([tfr["code"].values, age])].to_numpy()
    shares = xr.DataArray(shares.reshape(len(tfr), age.size, -1), dims=("country", "age", "period"))
    ds = (tfr * shares / 500).assign_coords(age=age).to_dataset(name="asfr")
    return ds.fert.declare(lexis="period-age", age_width=5)


def held_out(ds: xr.Dataset) -> xr.DataArray:
    """The countries on whose errors no choice was made. The rule was fixed before any trial.

    In HFD they are every third nation in alphabetical order, where a nation is the first three
    letters of a code. In the UN's data their code is divisible by three.
    """
    if "code" in ds.coords:
        return ds["code"] % 3 == 0
    nations = ("BGR", "CHE", "DEU", "EST", "GBR", "IRL", "JPN", "NLD", "PRT", "SVN", "UKR")
    return ds["country"].copy(data=[code[:3] in nations for code in ds["country"].values])


def _table(folder: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(folder / "wpp2024" / f"{name}.txt", sep="\t")
    return table[table["country_code"] < _FIRST_REGION].copy()
