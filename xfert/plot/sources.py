"""Finding what a picture shows, in a result or in the data that it would come from."""

from collections.abc import Iterable

import xarray as xr

from xfert.core.labels import provenance
from xfert.core.structure import prepare
from xfert.schema import INPUTS


def take(ds: xr.Dataset, names: Iterable[str], *, by_order: bool = False) -> xr.Dataset:
    """Those of `names` that `ds` has, with their spreads. By-order forms get the plain names."""
    suffix = "_by_order" * by_order
    found = {
        name + spread: ds[name + suffix + spread]
        for name in names
        for spread in ("", "_quantile", "_draw")
        if name + suffix + spread in ds.data_vars
    }
    return xr.Dataset(found, attrs=provenance(ds))


def has_inputs(ds: xr.Dataset) -> bool:
    """Whether `ds` holds counts or rates by age."""
    return any(name in ds.data_vars and "age" in ds[name].dims for name in INPUTS)


def inputs(ds: xr.Dataset) -> xr.Dataset:
    """The counts and rates of `ds`, without the results that ride along."""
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
