"""Names, units and attributes for results."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.assemble import Frame, data_variables
from xfert.core.dataset import Labelled
from xfert.core.status import gate
from xfert.schema import COORDINATES, DERIVED_BY, INHERITED, RESULTS, VARIABLES, Status

#: What a suffix makes of a variable's long name, and of its units.
_FORMS = {
    "_by_order": ("{}, by order", None),
    "_quantile": ("quantile of {}", None),
    "_draw": ("sample path of {}", None),
    "_annual_change": ("annual change in {}", "percent year-1"),
}


def provenance(obj: Labelled | None) -> dict[str, Any]:
    """The attributes of `obj` that say where its numbers came from."""
    return {} if obj is None else {key: obj.attrs[key] for key in INHERITED if key in obj.attrs}


def add_note(attrs: Mapping[Any, Any], key: str, note: str) -> dict[str, Any]:
    """A copy of `attrs` in which the attribute `key`, such as "estimated", also says `note`."""
    old = str(attrs.get(key, ""))
    return {**attrs, key: old if note in old else f"{old}; {note}" if old else note}


def add_estimate(attrs: Mapping[Any, Any], note: str, call: str | None = None) -> dict[str, Any]:
    """A copy of `attrs` with a `note` for people on an estimate, and its `call` for code."""
    attrs = add_note(attrs, "estimated", note)
    if call is not None:
        attrs[DERIVED_BY] = " ".join(sorted({*str(attrs.get(DERIVED_BY, "")).split(), call}))
    return attrs


def derived_by(obj: Labelled, call: str) -> bool:
    """Whether `call` made the numbers of `obj`, or of any of its variables."""
    parts = obj.variables.values() if isinstance(obj, xr.Dataset) else ()
    every = (obj.attrs, *(part.attrs for part in parts))
    return any(call in str(attrs.get(DERIVED_BY, "")).split() for attrs in every)


def mark_estimated(ds: xr.Dataset, note: str, call: str | None = None) -> xr.Dataset:
    """Record on a dataset, and on each of its variables by age, how they were estimated."""
    ds = Frame.of(ds).dataset(data_variables(ds), ds)
    ds.attrs = add_estimate(ds.attrs, note, call)
    for name in ds.data_vars:
        variable = ds.variables[name]
        if "age" in variable.dims:
            variable.attrs = add_estimate(variable.attrs, note, call)
    return ds


def describe(name: str) -> dict[str, str]:
    """The CF units and long name of a variable in the schema, or of a form such as `_by_order`."""
    if name in VARIABLES:
        return {"long_name": VARIABLES[name].description, "units": VARIABLES[name].units}
    if name in RESULTS:
        return {"long_name": RESULTS[name][1], "units": RESULTS[name][0]}
    for suffix, (words, units) in _FORMS.items():
        if name.endswith(suffix) and (base := describe(name.removesuffix(suffix))):
            return {"long_name": words.format(base["long_name"]), "units": units or base["units"]}
    return {}


def label(
    array: xr.DataArray, name: str, like: Labelled | None = None, **attrs: Any
) -> xr.DataArray:
    """Name a result and replace its attributes.

    It gets the schema's units, the provenance of `like`, and `attrs`, which hold the method and
    its settings, and `units` and `long_name` for a name outside the schema. The Lexis shape
    becomes an attribute. It stays a coordinate only where there are ages, so that summaries of
    different shapes can be joined.
    """
    frame, variable = Frame.of(array), array.variable.to_base_variable()
    variable.attrs, variable.encoding = (
        {**describe(name), **provenance(like), **storable(attrs)},
        {},
    )
    if (shapes := frame.coords.get("lexis")) is not None:
        variable.attrs["lexis"] = shape = str(shapes.values.flat[0])
        if "age" not in array.dims:
            frame = frame.dropping("lexis")
        elif shapes.ndim:
            frame = frame.labelled("lexis", shape)
    return frame.array(variable, name)


def collect(*arrays: xr.DataArray, like: Labelled | None = None, **attrs: Any) -> xr.Dataset:
    """Gather results from `label` in one Dataset, with the method and its settings as `attrs`.

    They pass the gate, so that none is impossible or missing with the status `ok`.
    """
    named = {array.name: array for array in arrays}
    result = (
        xr.Dataset(named)
        if (frame := Frame.shared(arrays, strict=False)) is None
        else frame.dataset({name: array.variable for name, array in named.items()})
    )
    result.attrs = {**provenance(like), **storable(attrs)}
    return describe_coords(gate(result))


def with_jump_off(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """A result by period that still says where its input, if a forecast, began to be projected."""
    return result.assign(jump_off=ds["jump_off"].variable) if "jump_off" in ds else result


def flag(
    array: xr.DataArray,
    name: str = "status",
    *,
    flags: type[IntEnum] = Status,
    long_name: str = "why the result is missing, or needs care",
) -> xr.DataArray:
    """Label integer codes as CF flags, whose meanings are the lower-case names in `flags`."""
    array = label(
        array if array.dtype == np.int8 else array.astype(np.int8), name, long_name=long_name
    )
    array.attrs.pop("lexis", None)
    array.attrs["flag_values"] = np.array([member.value for member in flags], dtype=np.int8)
    array.attrs["flag_meanings"] = " ".join(member.name.lower() for member in flags)
    return array


def stamp(ds: xr.Dataset, lexis: str) -> xr.Dataset:
    """Give input data their Lexis shape, as a coordinate and on each variable, and their units."""
    variables = {name: v for name, v in data_variables(ds).items() if name != "lexis"}
    ds = Frame.of(ds).labelled("lexis", lexis).dataset(variables, ds)
    for name in ds.data_vars:
        variable = ds.variables[name]
        if str(name).removesuffix("_by_order") in VARIABLES:
            variable.attrs = {**variable.attrs, **describe(str(name))}
        if "age" in variable.dims:
            variable.attrs["lexis"] = lexis
    return describe_coords(ds)


def describe_coords(ds: xr.Dataset) -> xr.Dataset:
    """A shallow copy of `ds` whose known coordinates have long names."""
    frame = Frame.of(ds)
    for name in COORDINATES.keys() & frame.coords.keys():
        units = {"units": "year"} if name in ("age", "duration", "interval") else {}
        attrs = {"long_name": COORDINATES[name], **units, **frame.coords[name].attrs}
        if len(attrs) > len(frame.coords[name].attrs):
            frame.coords[name] = frame.coords[name].copy(deep=False)
            frame.coords[name].attrs = attrs
    return frame.dataset(data_variables(ds), ds)


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as NetCDF can hold them: strings, numbers and flat arrays of numbers."""
    result: dict[str, Any] = {}
    for key, value in attrs.items():
        if isinstance(value, bool | np.bool_):
            result[str(key)] = int(value)
        elif isinstance(value, str | int | float | np.number) or (
            isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf"
        ):
            result[str(key)] = value
        elif isinstance(value, list | tuple | range):
            result[str(key)] = ", ".join(map(str, value))
        elif value is not None:
            result[str(key)] = str(value)
    return result
