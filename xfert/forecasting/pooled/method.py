"""Setting the pooled forecaster up as a method."""

from functools import partial

import xarray as xr

from xfert.core.dataset import time_of
from xfert.errors import FertError, warn
from xfert.forecasting.engine import Input
from xfert.forecasting.interface import Data, Method, Plan
from xfert.forecasting.pooled.fitting import fit
from xfert.forecasting.pooled.model import chosen
from xfert.forecasting.pooled.projection import project, project_tfr
from xfert.forecasting.pooled.total import Scope
from xfert.lexis.rates import find
from xfert.regions.counts import is_smoothed


def _setup(data: Data, *, model: xr.Dataset | str | None = None) -> Plan:
    coefficients, attrs = chosen(model)
    scope = Scope.of(data.source)
    if is_smoothed(data.source) and (data.tfr_alone or find(data.source, "exposure") is None):
        warn(
            "Smoothed rates without their exposure pass for those of a large population, so "
            "intervals will be too narrow. Forecast from the whole result of smooth."
        )
    if data.tfr_alone:
        if coefficients.version == 1:
            raise FertError(
                "This model needs rates by age. To forecast from the TFR alone, leave out `model`, "
                "or fit yours again with fit_forecaster."
            )
        return Plan(partial(project_tfr, model=coefficients, scope=scope), attrs=attrs)
    if not any(15 <= age < 45 for age in data.rates["age"].values):
        raise FertError("method='pooled' needs some ages within 15-44. Use method='freeze'.")
    inputs = _births(data.source) if coefficients.version > 1 else {}
    return Plan(partial(project, model=coefficients, scope=scope), inputs, attrs=attrs)


def _births(ds: xr.Dataset) -> dict[str, Input]:
    """The births behind the rates, which tell how much of them is chance."""
    births, time = find(ds, "births", check=False), str(time_of(ds))
    if births is None or time not in births.dims:
        return {}
    name = "smoothed births" if is_smoothed(ds) else "births"
    return {name: (births, [time, *(dim for dim in ("age", "triangle") if dim in births.dims)])}


METHOD = Method("pooled", _setup, fit=fit, samples=True, tfr_alone=True)
