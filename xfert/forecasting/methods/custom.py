"""A user's plain function as a method."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.forecasting.interface import Data, History, Method, Plan, Projection


def from_callable(function: Callable[..., Any]) -> Method:
    """Wrap ``function(past, years, **options)``, which projects one series of rates.

    `past` holds rates by period and age, from the first year with data to the jump-off, and
    `years` the periods to come. Both are DataArrays. The function is called for the total and for
    each order of each population, and returns rates by period and age, or by age alone.
    """
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)

    def setup(data: Data, **options: Any) -> Plan:
        try:
            inspect.signature(function).bind(None, None, **options)
        except TypeError as error:
            raise FertError(
                f"The method {name!r} is called as {name}(past, years, **options), but: {error}."
            ) from None
        return Plan(partial(_project, function=partial(function, **options)), attrs=options)

    return Method(name, setup, uses_orders=False)


def _project(history: History, function: Callable[..., Any]) -> Projection:
    total = np.stack([_series(rates, history, function) for rates in history.asfr])
    if history.asfr_by_order is None:
        return Projection(total)
    orders = [
        [_series(rates, history, function) for rates in population]
        for population in np.moveaxis(history.asfr_by_order, -1, 1)
    ]
    return Projection(total, np.moveaxis(np.array(orders), 1, -1))


def _series(rates: np.ndarray, history: History, function: Callable[..., Any]) -> np.ndarray:
    shape = (history.horizon, history.age.size)
    known = ~np.isnan(rates).all(axis=1)
    if not known[-1]:
        return np.full(shape, np.nan)
    first = known.argmax()
    coords = {"period": history.time[first:], "age": history.age}
    past = xr.DataArray(rates[first:].copy(), coords, list(coords), name="asfr")
    future = function(past, xr.DataArray(history.years, {"period": history.years}, "period"))
    try:
        if isinstance(future, xr.DataArray):
            wanted = {"period": history.years, "age": history.age}
            future = future.sel({dim: wanted[dim] for dim in wanted if dim in future.indexes})
            future = future.variable.set_dims(dict(zip(wanted, shape, strict=True)))
        if future is None:
            raise TypeError("it returned None")
        future = np.broadcast_to(np.asarray(future, dtype=np.float64), shape)
    except (KeyError, TypeError, ValueError) as error:
        raise FertError(
            f"The method must return rates for the {shape[0]} periods in `years` and the "
            f"{shape[1]} ages of `past`, or by age alone: {error}"
        ) from None
    if (future < 0).any() or np.isinf(future).any():
        raise FertError("The method returned a negative or infinite rate. Clip it, or use NaN.")
    return future
