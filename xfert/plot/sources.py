"""Finding what a picture shows, in a result or in the data that it would come from."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xfert.core.dataset import selected_parity, widths
from xfert.core.labels import provenance
from xfert.core.prepare import prepare
from xfert.schema import INPUTS


def take(ds: xr.Dataset, names: Iterable[str], *, by_order: bool = False) -> xr.Dataset:
    """Those of `names` that `ds` has, with their spreads. By-order forms get the plain names.

    A result that was computed on one selected order has only the plain names.
    """
    found = {}
    for name in names:
        plain = not by_order or (selected_parity(ds) is not None and f"{name}_by_order" not in ds)
        for spread in ("", "_quantile", "_draw"):
            if (present := name + "_by_order" * (not plain) + spread) in ds.data_vars:
                found[name + spread] = ds[present]
    return xr.Dataset(found, attrs=provenance(ds))


def has_inputs(ds: xr.Dataset) -> bool:
    """Whether `ds` holds counts or rates by age."""
    return any(name in ds.data_vars and "age" in ds[name].dims for name in INPUTS)


def inputs(ds: xr.Dataset) -> xr.Dataset:
    """The counts and rates of `ds`, without any results beside them."""
    ds = prepare(ds)
    return ds[[name for name in INPUTS if name in ds]] if has_inputs(ds) else ds


def past(ds: xr.Dataset) -> xr.Dataset:
    """The counts and rates of `ds`, without the cells that `complete` or `forecast` projected."""
    cells = inputs(ds)
    for name, array in cells.data_vars.items():
        flag = "observed_by_order" if "parity" in array.dims or "asfr" not in cells else "observed"
        if flag in ds and "age" in array.dims:
            cells = cells.assign({name: array.where(ds[flag].astype(bool))})
    return cells


def is_projection(ds: xr.Dataset) -> bool:
    """Whether `ds` tells observed cells from projected ones."""
    return "observed" in ds or "observed_by_order" in ds


def years_seen(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """`tfr_seen`, if `ds` has a jump-off: which periods are not after it."""
    return {"tfr_seen": ~(ds["period"] > ds["jump_off"])} if "jump_off" in ds else {}


def middle_years(one: xr.Dataset) -> np.ndarray:
    """The middle year of each period."""
    return one["period"].values + (widths(one, "period") - 1) / 2


def unbroken(one: xr.Dataset, dim: str) -> xr.Dataset:
    """`one` with an empty label in each gap of `dim`, so that no line bridges it."""
    labels = one[dim].values
    steps = np.diff(labels)
    gaps = labels[:-1][steps > np.maximum(steps.min(initial=10**6), widths(one, dim)[:-1])] + 1
    if not gaps.size:
        return one
    return one.reindex({dim: np.union1d(labels, gaps)}, fill_value={f"{dim}_width": 1})
