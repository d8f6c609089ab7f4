"""Assumed progression ratios, and matching assumptions to the populations of the data."""

import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfert.core.dataset import Labelled, population_dims, tidy
from xfert.errors import FertError, warn

Ratios = Sequence[float] | np.ndarray | xr.DataArray


def match(array: xr.DataArray, data: Labelled, name: str, dims: Sequence[str] = ()) -> xr.DataArray:
    """`array` on the data's populations, and on its `dims`, by label. NaN where it has none."""
    for dim in (*population_dims(array), *(d for d in dims if d in array.dims)):
        if dim not in data.coords or dim not in array.coords or data[dim].dims not in ((), (dim,)):
            continue
        wanted, held = np.atleast_1d(data[dim].values), array.indexes[dim]
        if not held.is_unique:
            raise FertError(f"{name} has the same {dim} more than once. Keep one of each.")
        if not np.array_equal(wanted, held):
            unused = held[~held.isin(wanted)]
            if dim != "cohort" and len(unused) and not np.isin(wanted, held).all():
                warn(
                    f"{name} does not cover every {dim} of the data, and has some that the data "
                    f"lack: {unused[:5].tolist()}. Check their spelling."
                )
            array = array.reindex({dim: wanted})
        if dim not in data.dims:
            array = array.squeeze(dim, drop=True)
    keep = [c for c in array.coords if c in array.dims]
    return array.drop_vars([c for c in array.coords if c not in keep])


def ratios(ppr: Ratios) -> xr.DataArray:
    """`ppr` as floats over a `parity` dimension that runs from 0, with NaN where none is given."""
    if not isinstance(ppr, xr.DataArray):
        try:
            values = np.array(ppr, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 1 or not values.size:
            raise FertError(
                "ppr must hold one progression ratio for each parity from 0, such as [0.86, 0.82, "
                f"0.39, 0.23], or be a DataArray with a 'parity' dimension. It is {ppr!r}."
            )
        return xr.DataArray(values, {"parity": np.arange(values.size)}, "parity")
    if "parity" not in ppr.dims and "parity" in ppr.coords and ppr["parity"].ndim == 0:
        ppr = ppr.expand_dims("parity")
    if "parity" in ppr.dims and "parity" not in ppr.coords:
        labels = ppr["order"].values - 1 if "order" in ppr.coords else range(ppr.sizes["parity"])
        ppr = ppr.assign_coords(parity=labels)
    ppr = tidy(ppr.to_dataset(name="ppr"))["ppr"]
    if "parity" not in ppr.dims or set(ppr.dims) - {"parity", "cohort", *population_dims(ppr)}:
        raise FertError(
            "ppr needs a 'parity' dimension, and may also vary by cohort and by population, such "
            f"as country or scenario. Its dimensions are {ppr.dims}."
        )
    ppr = ppr.drop_vars(["order", "parity_open"], errors="ignore").astype(np.float64, copy=False)
    return ppr.reindex(parity=np.arange(ppr["parity"].values[-1] + 1), copy=False)


def for_orders(ppr: xr.DataArray, orders: int) -> xr.DataArray:
    """Ratios for exactly the orders of the data, with NaN past those that are given."""
    if ppr.sizes["parity"] > orders:
        raise FertError(
            f"ppr has {ppr.sizes['parity']} ratios, but the data have only {orders} birth orders. "
            "Give at most one ratio for each."
        )
    return ppr.reindex(parity=np.arange(orders), copy=False)


def guard_ratios(ppr: xr.DataArray, *, open_last: bool) -> xr.DataArray:
    """Refuse ratios that no cohort could have: now if in memory, or else in the chunk."""
    ppr = ppr.transpose(..., "parity")
    if ppr.chunks is None:
        _refuse_impossible(ppr.values, open_last)
        return ppr
    whole = ppr.chunk(parity=-1).data
    return ppr.copy(data=whole.map_blocks(_refuse_impossible, open_last, meta=whole._meta))


def _refuse_impossible(values: np.ndarray, open_last: bool) -> np.ndarray:
    closed = values[..., : values.shape[-1] - open_last]
    wrong = np.concatenate([closed[closed > 1], values[(values < 0) | (values == np.inf)]])
    if wrong.size:
        raise FertError(
            f"ppr holds {wrong[0]:g}. A progression ratio is a share from 0 to 1, not a per cent. "
            "Only that of an open last order, such as 5+, may pass 1."
        )
    return values


def describe_ratios(ppr: xr.DataArray) -> np.ndarray | str:
    """The ratios as an attribute records them."""
    if ppr.ndim == 1 and ppr.chunks is None:
        return ppr.values.copy()
    return "given by " + ", ".join(map(str, ppr.dims))


def check_number(name: str, value: float, low: float, high: float) -> float:
    """`value` as a float, if it is a number from `low` to `high`."""
    if not isinstance(value, numbers.Real) or not low <= value <= high:
        raise FertError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)
