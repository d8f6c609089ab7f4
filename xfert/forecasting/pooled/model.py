"""The model's coefficients: as arrays, as a Dataset, and as shipped."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError
from xfert.forecasting.pooled.orders import GROUPS, ORDER_ERROR_TERMS, ORDER_TERMS
from xfert.forecasting.pooled.regression import CURVES
from xfert.forecasting.pooled.terms import ERROR_TERMS, TERMS

#: Saved models must keep working. If a term must change, raise this and keep the old one beside it.
VERSION = 1
#: The shipped model's file, in `xfert/data`.
SHIPPED = "pooled_model.json"

_LABELS: dict[str, list[Any]] = {
    "term": list(TERMS),
    "error_term": list(ERROR_TERMS),
    "order_term": list(ORDER_TERMS),
    "order_error_term": list(ORDER_ERROR_TERMS),
    "order_group": list(range(1, GROUPS + 1)),
    "curve": list(range(CURVES)),
}
_VARIABLES = {
    "change": (("term", "curve"), "the change in the log rate"),
    "error": (("error_term", "curve"), "the log size of the error in the log rate"),
    "order_change": (
        ("order_group", "order_term", "curve"),
        "the change in an order's log intensity",
    ),
    "order_error": (
        ("order_group", "order_error_term", "curve"),
        "the log size of the error in an order's log intensity, against the other orders",
    ),
}


@dataclass(frozen=True)
class Model:
    """The variables of a model's Dataset, as plain arrays."""

    change: np.ndarray
    error: np.ndarray
    order_change: np.ndarray
    order_error: np.ndarray

    @classmethod
    def prior(cls) -> "Model":
        """What a fit shrinks to: no change, with errors of 20% at ten years and 3% at one."""
        model = cls(
            *(np.zeros([len(_LABELS[dim]) for dim in dims]) for dims, _ in _VARIABLES.values())
        )
        model.error[:2, 0] = np.log(0.2), 0.9
        model.order_error[:, :2, 0] = np.log(0.1), 0.7
        return model

    @classmethod
    def of(cls, model: object) -> "Model":
        """The coefficients of a Dataset from `fit_forecaster`, checked."""
        cure = "Pass the result of fit_forecaster, or None for the shipped model."
        if not isinstance(model, xr.Dataset) or any(name not in model for name in _VARIABLES):
            raise FertError(f"`model` is not a model of the pooled forecaster. {cure}")
        if model.attrs.get("model_version") != VERSION:
            raise FertError(
                f"`model` has model_version {model.attrs.get('model_version')}, and this version "
                f"of xfert needs {VERSION}. Fit it again with fit_forecaster."
            )
        arrays = []
        for name, (dims, _) in _VARIABLES.items():
            try:
                present = [model[dim].values.tolist() for dim in dims]
                at = [[*map(h.index, _LABELS[dim])] for h, dim in zip(present, dims, strict=True)]
                values = model.variables[name].transpose(*dims).values
                arrays.append(values[np.ix_(*at)].astype(np.float64))
            except (KeyError, ValueError):
                raise FertError(f"`model` has the wrong labels on {name!r}. {cure}") from None
            if not np.isfinite(arrays[-1]).all():
                raise FertError(f"`model` has missing or infinite values in {name!r}. {cure}")
        return cls(*arrays)

    def to_dataset(self, **attrs: Any) -> xr.Dataset:
        variables = {
            name: (
                dims,
                getattr(self, name),
                {"long_name": f"coefficients of {what}", "units": "1"},
            )
            for name, (dims, what) in _VARIABLES.items()
        }
        return xr.Dataset(
            variables, _LABELS, {"method": "pooled", "model_version": VERSION, **attrs}
        )


@cache
def shipped() -> xr.Dataset:
    """The model that comes with xfert. Do not change it."""
    text = (files("xfert") / "data" / SHIPPED).read_text(encoding="utf-8")
    return xr.Dataset.from_dict(json.loads(text))
