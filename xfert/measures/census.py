"""Shares of women by parity, carried forward from a census."""

import numpy as np
import xarray as xr

from xfert.core.blocks import apply, guard, ratio
from xfert.core.structure import lexis_of, population_dims, tidy, time_of, widths
from xfert.errors import FertError
from xfert.lexis.shapes import to_lexis, to_period
from xfert.lexis.shear import shear
from xfert.schema import CORE_AGES


def reached_since_census(rates: xr.Dataset, census: xr.DataArray) -> xr.DataArray:
    """For each cell of `rates`, the share of its women who have had a birth of each order.

    Triangles get the value of their square. It is missing before the first census.
    """
    shape, own = lexis_of(rates), rates["asfr_by_order"]
    age = own["age"].values
    flow = to_period(to_lexis(rates, "period-cohort"))["asfr_by_order"].reset_coords(drop=True)
    dates = np.arange(flow["period"].values[0], flow["period"].values[-1] + 2)
    # Stocks are on 1 January, by the age reached in the year that follows.
    grid = {"period": dates, "age": np.arange(age[0], age[-1] + 2)}
    counted = _reached(census, own, dates)
    counted = counted.assign_coords(age=counted["age"].values + 1).reindex(grid)
    core = ["period", "age", "parity"]
    inputs = [(flow.reindex(grid), core), (counted, core)]
    (stock,) = apply(_carry, inputs, [core], ages=grid["age"])
    completed = stock.isel(age=slice(1, None)).assign_coords(age=age)
    if shape == "cohort-age":
        return shear(completed, "cohort", own["cohort"].values, lag=1)
    opening = stock.isel(age=slice(-1)) if shape == "period-cohort" else completed
    mean = (opening + completed.shift(period=-1)) / 2
    if time_of(rates) == "cohort":
        return shear(mean, "cohort", own["cohort"].values)
    return mean.reindex(period=own["period"].values)


def _reached(census: xr.DataArray, like: xr.DataArray, dates: np.ndarray) -> xr.DataArray:
    """The census as shares who have had each order, on the populations and parities of `like`."""
    needs = "census must be a DataArray of women on 1 January by single 'age' and 'parity'"
    if not isinstance(census, xr.DataArray) or "period" not in census.coords:
        raise FertError(f"{needs}, with the year as its 'period' coordinate.")
    census = guard(tidy(census.to_dataset(name="census"))["census"])
    if not {"age", "parity"} <= set(census.dims) or (widths(census) != 1).any():
        raise FertError(f"{needs}, but it has {census.dims} or grouped ages.")
    if not np.array_equal(
        census["parity"], np.arange(max(a.sizes["parity"] for a in (census, like)))
    ):
        raise FertError(
            f"census needs parities 0 to {like.sizes['parity'] - 1} or more, as the rates have. "
            "Use ds.fert.group_parities(...) to bring the rates to its classes."
        )
    census = census if "period" in census.dims else census.expand_dims("period")
    if not np.isin(census["period"], dates).any():
        raise FertError(
            f"census is of {census['period'].values.tolist()}, but the rates can carry forward "
            f"only one of {dates[0]}-{dates[-1]}. Add the rates of the years between."
        )
    if "duration" in census.dims:
        census = census.sum("duration", skipna=False)
    census = census.reset_coords(drop=True)
    shared = [d for d in population_dims(like) if d in census.indexes and d in like.indexes]
    census = census.reindex({dim: like[dim].values for dim in shared})
    shares = ratio(census, census.sum("parity", skipna=False))
    return (1 - shares.cumsum("parity", skipna=False)).isel(parity=slice(like.sizes["parity"]))


def _carry(flow: np.ndarray, counted: np.ndarray, ages: np.ndarray) -> np.ndarray:
    outer = ((ages < CORE_AGES[0]) | (ages > CORE_AGES[1]))[:, None]
    children = (ages <= max(CORE_AGES[0], ages[0]))[:, None]
    flow = np.where(outer & np.isnan(flow), 0.0, flow)
    begun = np.logical_or.accumulate(~np.isnan(counted).all(axis=(2, 3)), axis=1)
    stock = counted.copy()
    for t in range(stock.shape[1]):
        if t:
            carried = (stock[:, t - 1] + flow[:, t - 1])[:, :-1]
            np.copyto(stock[:, t, 1:], carried, where=np.isnan(stock[:, t, 1:]))
        stock[:, t][np.isnan(stock[:, t]) & children & begun[:, t, None, None]] = 0.0
    return stock
