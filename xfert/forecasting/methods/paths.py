"""A user's assumptions about future years, such as a path of the TFR."""

import numpy as np
import xarray as xr

from xfert.core.arguments import Path, as_path
from xfert.errors import FertError
from xfert.forecasting.interface import History

Inputs = dict[str, tuple[xr.DataArray, list[str]]]


def _by_order(name: str, given: Path, parity: xr.DataArray | None) -> xr.DataArray:
    """A path over `period` and populations, and over each of the data's `parity` if given."""
    path = as_path(name, given, ["period"] if parity is None else ["period", "parity"])
    path = path.reset_coords(drop=True)
    if parity is None:
        return path
    if "parity" not in path.dims:
        return path.expand_dims(parity=parity.values)
    if not np.isin(path["parity"], parity).all():
        raise FertError(f"{name} has more birth orders than the data, which have {parity.size}.")
    return path.reindex(parity=parity.values)


def path_inputs(name: str, path: Path, parity: xr.DataArray | None = None) -> Inputs:
    """The inputs of a plan that `read_path` needs."""
    array = _by_order(name, path, parity)
    if "period" not in array.dims:
        array = array.expand_dims(period=[np.nan])
    years = xr.DataArray(array["period"].values, dims="year")
    core = ["year"] if parity is None else ["year", "parity"]
    return {name: (array.rename(period="year"), core), f"{name} years": (years, ["year"])}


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
    if years[-1] < history.time[0]:
        raise FertError(f"{name} ends in {years[-1]}, before the data. Label it by calendar years.")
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
