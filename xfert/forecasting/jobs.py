"""From a dataset and a method to the labelled arrays that a run needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.ages import core_ages
from xfert.core.blocks import add_parities
from xfert.core.structure import (
    last_parity_open,
    lexis_of,
    population_dims,
    prepare,
    require_single_years,
    time_of,
)
from xfert.errors import FertError, warn
from xfert.forecasting.batches import Grid
from xfert.forecasting.interface import Data, Method, Plan
from xfert.forecasting.registry import plan
from xfert.lexis.derive import find, holds_all_orders, variable
from xfert.lexis.shear import shear
from xfert.measures.summary import with_weights

Convert = Callable[[xr.Dataset], xr.Dataset]
Input = tuple[xr.DataArray, list[str]]


@dataclass(frozen=True)
class Job:
    """A plan, the arrays that it runs on, and their labels."""

    plan: Plan
    grid: Grid
    #: The total, the orders if there are any, then the plan's inputs.
    arrays: list[Input]


def series(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """Prepared data that have single ages and a time dimension."""
    ds = prepare(ds)
    layout = time_of(ds)
    if layout is None or "age" not in ds.dims:
        raise FertError(
            f"{purpose} needs an 'age' dimension, and a 'period' or a 'cohort'. If yours have "
            "other names, map them with ds.fert.declare(...)."
        )
    require_single_years(ds, purpose)
    if not core_ages(ds).any():
        raise FertError(f"{purpose} needs ages within 15-49.")
    if "jump_off" in ds.data_vars:
        warn(
            f"{purpose} takes the projected rates of an earlier projection as if they were "
            "observed. Use the data that it came from, or accept this with "
            "ds.drop_vars('jump_off')."
        )
    return ds if layout in ds.dims else ds.expand_dims(layout)


def incidence(ds: xr.Dataset, purpose: str) -> xr.Dataset:
    """The incidence rates of `ds`, with only the weights that a change of shape needs."""
    rates = [rate for name in ("asfr", "asfr_by_order") if (rate := find(ds, name)) is not None]
    return with_weights(ds, *(rates or [variable(ds, "asfr", purpose)]))


def rates_in(view: xr.Dataset) -> xr.Dataset:
    """Only the rates of `view`. One selected order stands as the total."""
    rates = view[[name for name in ("asfr", "asfr_by_order") if name in view]]
    if "asfr_by_order" not in rates:
        return rates
    if "parity" not in rates.dims:
        return rates.rename_vars(asfr_by_order="asfr")
    if "asfr" not in rates:
        return rates.assign(asfr=add_parities(rates["asfr_by_order"]))
    return rates


def known_by(ds: xr.Dataset, year: int, lag: int = 0) -> xr.Dataset:
    """`ds` without what happened after `year`. By cohort, a cell's year is cohort + age + `lag`."""
    # A summary of a cohort's whole life would carry later years along.
    summaries = [n for n, v in ds.data_vars.items() if "cohort" in v.dims and "age" not in v.dims]
    ds = ds.drop_vars(summaries)
    if "period" in ds.dims:
        ds = ds.sel(period=slice(None, year))
    if "cohort" not in ds.dims:
        return ds
    ds = ds.sel(cohort=slice(None, year - ds["age"].values[0]))
    past = ds["cohort"].variable.to_base_variable() + ds["age"].variable + lag <= year
    cut = {n: v.variable.where(past) for n, v in ds.data_vars.items() if "cohort" in v.dims}
    return ds.assign(cut)


def rate_arrays(rates: xr.Dataset, layout: str) -> list[Input]:
    """The total and any orders, laid out by `layout`, with their core dimensions."""
    lag = int(lexis_of(rates) == "cohort-age")
    arrays = [rates[name] for name in ("asfr", "asfr_by_order") if name in rates]
    arrays = [a if layout in a.dims else shear(a, layout, lag=lag) for a in arrays]
    return [(_floats(array), [layout, "age", "parity"][: 2 + i]) for i, array in enumerate(arrays)]


def make_job(method: Method, data: Data, options: Mapping[str, Any]) -> Job:
    """Set `method` up on `data`."""
    settled, rates, layout = plan(method, data, options), data.rates, method.layout
    arrays, lexis = rate_arrays(rates, layout), lexis_of(rates)
    time = arrays[0][0][layout].values
    times: dict[str, np.ndarray | None] = {}
    for name, (array, core) in settled.inputs.items():
        dims, array = list(core), same_populations(name, array, core, rates)
        timed = bool(dims) and dims[0] in ("period", "cohort")
        if timed and dims[0] != layout:
            array, dims[0] = shear(array, layout, lag=int(lexis == "cohort-age")), layout
        array = array.sortby(layout) if timed and not _ascends(array[layout].values) else array
        times[name] = array[layout].values if timed else None
        # Under names of their own, these dimensions need not match those of the rates.
        own = {dim: f"{dim} of {name}" for dim in dims}
        array = array.reset_coords(drop=True).drop_vars(dims, errors="ignore").rename(own)
        arrays.append((_floats(array), list(own.values())))
    by_order = "asfr_by_order" in rates
    grid = Grid(
        layout=layout,
        lexis=lexis,
        time=time,
        age=rates["age"].values,
        orders=rates.sizes["parity"] if by_order else 0,
        all_orders=by_order and holds_all_orders(rates),
        open_last=by_order and last_parity_open(rates),
        inputs=times,
    )
    return Job(settled, grid, arrays)


def _ascends(labels: np.ndarray) -> bool:
    return bool((labels[1:] > labels[:-1]).all())


def _floats(array: xr.DataArray) -> xr.DataArray:
    return array if array.dtype.kind in "fb" else array.astype(np.float64)


def same_populations(name: str, array: xr.DataArray, core: Any, rates: xr.Dataset) -> xr.DataArray:
    """An input for just the populations of `rates`, in their order."""
    for dim in population_dims(array):
        if dim in core or dim not in array.indexes or dim not in rates.coords:
            continue
        wanted = rates[dim].values
        if wanted.ndim > 1 or np.array_equal(wanted, array[dim].values):
            continue
        lacking = np.setdiff1d(wanted, array[dim].values)
        if lacking.size:
            raise FertError(f"{name} has no value for {dim} {lacking[0]}. Give one for each {dim}.")
        array = array.sel({dim: wanted})
    return array
