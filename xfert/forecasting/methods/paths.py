"""A user's assumptions about future years, such as a path of the TFR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.forecasting.interface import History

Path = float | Mapping[int, float] | xr.DataArray | Any
Inputs = dict[str, tuple[xr.DataArray, list[str]]]


def path_inputs(name: str, path: Path, parity: xr.DataArray | None = None) -> Inputs:
    """The inputs of a plan that `read_path` needs.

    A path is a number, a mapping from years to numbers, or a DataArray over `period` and any
    populations. If it is by `parity`, it may also be a sequence with one number for each order.
    """
    try:
        if isinstance(path, Mapping):
            path = xr.DataArray(list(path.values()), {"period": list(path)}, "period")
        elif not isinstance(path, xr.DataArray):
            values = np.asarray(path, dtype=np.float64)
            path = xr.DataArray(values, dims=["parity"][: values.ndim * (parity is not None)])
        path = path.astype(np.float64)
        years = path["period"].astype(np.float64) if "period" in path.dims else None
    except (TypeError, ValueError):
        listed = "a number for each order, " if parity is not None else ""
        raise FertError(
            f"{name} must be a number, {listed}a mapping such as {{2030: 1.6, 2040: 1.7}}, or a "
            "DataArray over period."
        ) from None
    if years is None:
        path = path.drop_vars("period", errors="ignore").expand_dims("period")
    elif "period" not in path.indexes or not path.indexes["period"].is_unique:
        raise FertError(f"{name} needs each period labelled once, with its calendar year.")
    else:
        path = path.sortby("period")
    core = ["year"] if parity is None else ["year", "parity"]
    if parity is not None:
        path = _by_parity(name, path, parity)
    unused = {"age", "cohort", "parity", "order"} & set(path.dims) - set(core)
    if unused:
        raise FertError(f"{name} cannot vary by {min(unused)}. Select one, or sum over it.")
    labels = [np.nan] if years is None else np.sort(years.values)
    return {
        name: (path.rename(period="year"), core),
        f"{name} years": (xr.DataArray(labels, dims="year"), ["year"]),
    }


def read_path(
    history: History, name: str, latest: np.ndarray, lowest: float = -np.inf
) -> np.ndarray:
    """A path in each year to project, of shape (batch, horizon, ...).

    It runs straight from `latest`, the value at the jump-off, through the later years that are
    given, and then stays level. A path without years holds from the first year on. Where no
    value is given, `latest` stays.
    """
    result = np.repeat(latest[:, None], history.horizon, axis=1)
    if name not in history.inputs:
        return result
    values, years = history.inputs[name], history.inputs[f"{name} years"][0]
    if (values < lowest).any() or np.isinf(values).any():
        raise FertError(f"{name} must be finite" + (", and not negative." if lowest == 0 else "."))
    if np.isnan(years[0]):
        return np.where(np.isnan(values), result, values)
    for row, *rest in np.ndindex(latest.shape):
        at = (row, slice(None), *rest)
        known = ~np.isnan(values[at])
        later = known & (years > history.jump_off)
        if later.any():
            start = latest[(row, *rest)]
            points = np.r_[history.jump_off, years[later]], np.r_[start, values[at][later]]
            result[at] = np.interp(history.years, *points)
        elif known.any():
            result[at] = values[at][known][-1]
    return result


def describe_path(path: Path) -> Any:
    """A path as the attributes of a result record it."""
    if isinstance(path, xr.DataArray):
        return "given by " + ", ".join(map(str, path.dims)) if path.ndim else "given"
    return path


def _by_parity(name: str, path: xr.DataArray, parity: xr.DataArray) -> xr.DataArray:
    if "order" in path.dims:
        path = path.assign_coords(order=path["order"] - int("order" in path.indexes))
        path = path.drop_vars("parity", errors="ignore").rename(order="parity")
    if "parity" not in path.dims:
        return path.drop_vars("parity", errors="ignore").expand_dims(parity=parity.values)
    labelled = path.assign_coords(parity=path["parity"].values)
    if not np.isin(labelled["parity"].values, parity.values).all():
        raise FertError(f"{name} has more birth orders than the data, which have {parity.size}.")
    return labelled.reindex(parity=parity.values)
