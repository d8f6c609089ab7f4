"""The model's coefficients: as arrays, as a Dataset, and as shipped."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from xfert.errors import FertError, choose
from xfert.forecasting.pooled.orders import GROUPS, ORDER_ERROR_TERMS, ORDER_TERMS
from xfert.forecasting.pooled.regression import CURVES
from xfert.forecasting.pooled.terms import ERROR_TERMS, FIRST_TERMS, TERMS
from xfert.forecasting.pooled.tfr_model import TFR_ERROR_TERMS, TFR_TERMS, TIME_SCALES

#: Saved models must keep working. If a term must change, raise this and keep the old one beside it.
#: Version 1 has the regressions by age and by order alone, and takes rates as they are.
VERSION = 2
#: The shipped models. Each is in `xfert/data`, as pooled_NAME.json.
DEFAULT = "world-2025"
SHIPPED = (DEFAULT, "hfd-2014")

#: What is measured of a population to tell whether the model has met its like.
TRAITS = ("tfr", "mean_age", "sd_age")

_LABELS: dict[str, list[Any]] = {
    "term": list(TERMS),
    "error_term": list(ERROR_TERMS),
    "order_term": list(ORDER_TERMS),
    "order_error_term": list(ORDER_ERROR_TERMS),
    "order_group": list(range(1, GROUPS + 1)),
    "curve": list(range(CURVES)),
    "tfr_term": list(TFR_TERMS),
    "tfr_error_term": list(TFR_ERROR_TERMS),
    "time_scale": list(TIME_SCALES),
    "fertility": ["low", "high"],
    "trait": list(TRAITS),
    "end": ["lowest", "highest"],
}
_FIRST_VARIABLES = {
    "change": (("term", "curve"), "coefficients of the change in the log rate"),
    "error": (("error_term", "curve"), "coefficients of the log size of the error in the log rate"),
    "order_change": (
        ("order_group", "order_term", "curve"),
        "coefficients of the change in an order's log intensity",
    ),
    "order_error": (
        ("order_group", "order_error_term", "curve"),
        "coefficients of the log size of the error in an order's log intensity, against the others",
    ),
}
_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = _FIRST_VARIABLES | {
    "high_change": (("term", "curve"), "coefficients of the change in the log rate at a high TFR"),
    "tfr_change": (("tfr_term", "time_scale"), "coefficients of the change in the log TFR"),
    "tfr_error": (("tfr_error_term",), "coefficients of the log size of the error in the log TFR"),
    "common_share": (("fertility",), "share of the variance of errors that populations share"),
    "experience": (("trait", "end"), "range of the populations that the model has learnt from"),
}


def _absent() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Model:
    """The variables of a model's Dataset, as plain arrays."""

    change: np.ndarray
    error: np.ndarray
    order_change: np.ndarray
    order_error: np.ndarray
    high_change: np.ndarray = field(default_factory=_absent)
    tfr_change: np.ndarray = field(default_factory=_absent)
    tfr_error: np.ndarray = field(default_factory=_absent)
    common_share: np.ndarray = field(default_factory=_absent)
    experience: np.ndarray = field(default_factory=_absent)
    version: int = VERSION

    @classmethod
    def prior(cls) -> "Model":
        """What a fit shrinks to: no change, with errors of 12% in the TFR after ten years."""
        zeros = {name: np.zeros(_shape(dims)) for name, (dims, _) in _VARIABLES.items()}
        model = cls(**zeros, version=VERSION)
        model.error[:2, 0] = np.log(0.14), 0.8
        model.order_error[:, :2, 0] = np.log(0.1), 0.7
        model.tfr_error[:2] = np.log(0.12), 0.9
        model.common_share[:] = 0.2
        return model

    @classmethod
    def of(cls, model: object) -> "Model":
        """The coefficients of a Dataset from `fit_forecaster`, checked."""
        cure = (
            f"Pass the result of fit_forecaster, or a shipped model's name: {', '.join(SHIPPED)}."
        )
        if not isinstance(model, xr.Dataset) or "change" not in model:
            raise FertError(f"`model` is not a model of the pooled forecaster. {cure}")
        if (version := model.attrs.get("model_version")) not in (1, VERSION):
            raise FertError(
                f"`model` has model_version {version}, and this version of xfert reads 1 to "
                f"{VERSION}. Fit it again with fit_forecaster."
            )
        labels = _LABELS | {"term": list(FIRST_TERMS)} if version == 1 else _LABELS
        arrays = {}
        for name in _FIRST_VARIABLES if version == 1 else _VARIABLES:
            if name not in model:
                raise FertError(f"`model` is not a model that is whole: it lacks {name!r}. {cure}")
            try:
                arrays[name] = _by_label(model, name, labels)
            except (KeyError, ValueError):
                raise FertError(f"`model` has the wrong labels on {name!r}. {cure}") from None
            if not np.isfinite(arrays[name]).all():
                raise FertError(f"`model` has missing or infinite values in {name!r}. {cure}")
        return cls(**arrays, version=int(version))

    def to_dataset(self, **attrs: Any) -> xr.Dataset:
        variables = {
            name: (dims, getattr(self, name), {"long_name": what, "units": "1"})
            for name, (dims, what) in _VARIABLES.items()
        }
        return xr.Dataset(
            variables, _LABELS, {"method": "pooled", "model_version": VERSION, **attrs}
        )


@cache
def shipped(name: str = DEFAULT) -> xr.Dataset:
    """A model that comes with xfert. Do not change it."""
    text = (files("xfert") / "data" / f"pooled_{name}.json").read_text(encoding="utf-8")
    return xr.Dataset.from_dict(json.loads(text))


def chosen(model: object) -> tuple[Model, dict[str, Any]]:
    """What the argument `model` stands for, and how the attributes of a result record it."""
    if model is not None and not isinstance(model, str):
        coefficients = Model.of(model)
        assert isinstance(model, xr.Dataset)
        return coefficients, {"model": "given", "model_last_year": model.attrs.get("last_year")}
    if model is not None and "." in model:
        raise FertError(
            f"{model!r} is not a model. To use a saved one, pass xarray.load_dataset({model!r})."
        )
    name = choose("model", DEFAULT if model is None else model, SHIPPED)
    attrs = {"model_name": name, "model_last_year": shipped(name).attrs["last_year"]}
    return _shipped_arrays(name), {"model": "shipped", **attrs}


@cache
def _shipped_arrays(name: str) -> Model:
    return Model.of(shipped(name))


def _shape(dims: tuple[str, ...]) -> list[int]:
    return [len(_LABELS[dim]) for dim in dims]


def _by_label(model: xr.Dataset, name: str, labels: Mapping[str, list[Any]]) -> np.ndarray:
    dims = _VARIABLES[name][0]
    present = [model.variables[dim].values.tolist() for dim in dims]
    at = [[*map(have.index, labels[dim])] for have, dim in zip(present, dims, strict=True)]
    return model.variables[name].transpose(*dims).values[np.ix_(*at)].astype(np.float64)
