"""Checks of what callers pass: numbers, spans, paths over time, and assumptions by population."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfert.core.dataset import Labelled, misspelt, population_dims
from xfert.core.prepare import tidy
from xfert.errors import FertError, warn
from xfert.schema import DIMENSIONS

#: A number, one for each birth order, a mapping from years to numbers, or a DataArray.
Path = float | Sequence[float] | Mapping[int, float] | xr.DataArray


def whole(name: str, value: Any, low: float = 0, high: float = math.inf, *, hint: str = "") -> int:
    """`value` as a whole number from `low` to `high`. `hint` ends the message if it is not."""
    if not _is(value, numbers.Integral) or not low <= value <= high:
        raise _refusal(name, "a whole number" + _bounds(low, high), value, hint)
    return int(value)


def number(
    name: str,
    value: Any,
    low: float = 0,
    high: float = math.inf,
    *,
    positive: bool = False,
    hint: str = "",
) -> float:
    """`value` as a finite number from `low` to `high`, and not zero if it must be `positive`."""
    inside = _is(value, numbers.Real) and math.isfinite(value) and low <= value <= high
    if not inside or (positive and value <= 0):
        kind = "share" if (low, high) == (0, 1) else "number"
        wanted = f"a positive {kind}" if positive else f"a {kind}"
        bounds = "" if positive and high == math.inf else _bounds(low, high)
        raise _refusal(name, wanted + bounds, value, hint)
    return float(value)


def span(name: str, value: Any, low: float = 0, high: float = math.inf) -> tuple[int, int]:
    """`value` as (first, last) in whole numbers within `low` and `high`."""
    pair = list(value) if isinstance(value, tuple | list) else []
    if len(pair) != 2 or not all(_is(end, numbers.Integral) for end in pair):
        raise _refusal(name, "(first, last) in whole years", value, "")
    if not low <= pair[0] <= pair[1] <= high:
        raise _refusal(name, "(first, last) in rising order" + _bounds(low, high), value, "")
    return int(pair[0]), int(pair[1])


def probabilities(name: str, values: Any) -> tuple[float, ...]:
    """`values` as distinct numbers between 0 and 1."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    inside = array.ndim == 1 and array.size and ((array > 0) & (array < 1)).all()
    if not inside or np.unique(array).size < array.size:
        wanted = "distinct probabilities between 0 and 1, such as [0.8, 0.95]"
        raise _refusal(name, wanted, values, "")
    return tuple(array.tolist())


def as_path(name: str, path: Any, dims: Sequence[str] = ("period",)) -> xr.DataArray:
    """A `Path` as floats with checked labels. It may vary by `dims` and by population."""
    kinds = {"parity": "a number for each order", "period": "a mapping such as {2030: 1.6}"}
    wanted = ", ".join(["a number", *(kinds[dim] for dim in kinds if dim in dims)])
    array = path
    try:
        if isinstance(path, Mapping):
            array = xr.DataArray(list(path.values()), {"period": list(path)}, "period")
        elif not isinstance(path, xr.DataArray):
            array = xr.DataArray(path, dims=["parity"][: np.ndim(path) * ("parity" in dims)])
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise _refusal(name, f"{wanted} or a DataArray of numbers", path, "")
    if "parity" in array.dims and "parity" not in array.coords:
        orders = array["order"].values if "order" in array.coords else array["parity"].values + 1
        array = array.assign_coords(parity=orders - 1)
    array = tidy(array.astype(np.float64, copy=False).to_dataset(name="path"))["path"].rename(name)
    if unused := set(array.dims) & set(DIMENSIONS) - set(dims):
        raise FertError(
            f"{name} cannot vary by {min(map(str, unused))}, only by {', '.join(dims)} and "
            "population. Select one, or sum them."
        )
    if array.chunks is None and np.isinf(array.values).any():
        raise FertError(f"{name} must be finite, but holds an infinite value. NaN means unknown.")
    return array


def describe_path(path: Any) -> Any:
    """A path as the attributes of a result record it."""
    if isinstance(path, xr.DataArray):
        return "given by " + ", ".join(map(str, path.dims)) if path.ndim else "given"
    return path


def match(
    name: str,
    array: xr.DataArray,
    data: Labelled,
    dims: Sequence[str] = (),
    *,
    optional: bool = False,
) -> xr.DataArray:
    """An assumption on the populations of `data`, and on its `dims`, by label.

    It may cover more populations than the data. One that it leaves out is an error, unless the
    call can do without it: if it is `optional`, that population gets NaN and a warning. Even then,
    a label that the data lack is taken for a misspelling of the one left out.
    """
    for dim in population_dims(array):
        if dim not in data.dims and (meant := misspelt(dim)):
            raise FertError(
                f"{name} has a dimension {dim!r}, which would tell populations apart. If it is the "
                f"{meant}, rename it: .rename({{{dim!r}: {meant!r}}})."
            )
    for dim in (*population_dims(array), *(d for d in dims if d in array.dims)):
        if dim not in data.coords or dim not in array.indexes or data[dim].dims not in ((), (dim,)):
            continue
        wanted, given = np.atleast_1d(data[dim].values), array.indexes[dim]
        if not given.is_unique:
            raise FertError(f"{name} has the same {dim} more than once. Keep one of each.")
        if not np.array_equal(wanted, given):
            lacking = wanted[given.get_indexer(wanted) < 0].tolist()
            if lacking and dim not in dims:
                _name_lacking(name, dim, lacking, given[~given.isin(wanted)].tolist(), optional)
            array = array.reindex({dim: wanted})
        if dim not in data.dims:
            array = array.squeeze(dim, drop=True)
    populations = set(population_dims(array))
    return array.drop_vars(
        [n for n, c in array.coords.items() if n not in array.xindexes and populations & {*c.dims}]
    )


def _name_lacking(
    name: str, dim: str, lacking: list[Any], unused: list[Any], optional: bool
) -> None:
    text = f"{name} has no value for {dim} {_some(lacking)}"
    if unused:
        text += f", but has {_some(unused)}, which the data lack. Check the spelling"
    text += f". Give one for each {dim}" + (", with NaN where there is none." if optional else ".")
    if unused or not optional:
        raise FertError(text)
    warn(text)


def _some(labels: list[Any]) -> str:
    return ", ".join(map(str, labels[:5])) + (f" and {len(labels) - 5} more" if labels[5:] else "")


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _bounds(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:.15g} to {high:.15g}"
    return f", {low:.15g} or more" if low > -math.inf else ""


def _refusal(name: str, wanted: str, value: Any, hint: str) -> FertError:
    shown = "a DataArray of another type" if isinstance(value, xr.DataArray) else repr(value)
    return FertError(f"{name} must be {wanted}, not {shown}. {hint}".rstrip())
