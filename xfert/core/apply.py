"""The bridge from labelled, possibly lazy arrays to functions on plain batches."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xfert.core.assemble import Frame, all_dims, in_memory, spread
from xfert.errors import FertError, warn

#: A chunk that would pass this size when its core dimensions are merged is split along the rest.
_LARGEST_CHUNK = 2**27


def apply(
    function: Callable[..., Any],
    inputs: Sequence[tuple[xr.DataArray, Sequence[str]]],
    outputs: Sequence[Sequence[str]],
    *,
    sizes: Mapping[str, int] | None = None,
    dtypes: Sequence[DTypeLike] | None = None,
    **constants: Any,
) -> tuple[xr.DataArray, ...]:
    """Run `function` over all the dimensions that it does not use, lazily if any input is lazy.

    `inputs` pairs each array with its core dimensions, and `outputs` lists the core dimensions
    of each result. `function` gets C-contiguous arrays of shape (batch, *core), floats as
    float64, then `constants` as keywords. It returns an array, or a tuple, of (batch, *core),
    and must not write to its inputs. It must stand at module level, so that workers can import
    it.

    `sizes` names output dimensions that are new or change length. They come back without labels.
    `dtypes` defaults to float64. Any chunking is accepted: core dimensions are merged here.
    """
    sizes, arrays = dict(sizes or {}), [array for array, _ in inputs]
    cores = [list(core) for _, core in inputs]
    changed = {dim for core in cores for dim in core if dim in sizes}
    if (frame := Frame.shared(arrays, without=changed)) is None:
        try:
            xr.align(*arrays, join="exact", copy=False, exclude=changed)
        except ValueError as error:
            raise FertError(
                f"The inputs have different labels. Align them first, with xarray.align. {error}"
            ) from None
        frame = Frame.of(arrays[0]).without(*changed)
    variables = [array.variable for array in arrays]
    job: Any = {"function": function, "ranks": tuple(map(len, cores)), "constants": constants}
    inner = {dim for core in (*cores, *outputs) for dim in core}
    pairs = list(zip(variables, cores, strict=True))
    if in_memory(*variables) and all(inner & set(v.dims) == set(core) for v, core in pairs):
        loop = [dim for dim in all_dims(variables) if dim not in inner]
        values = _batched(*(spread(v, loop + core) for v, core in pairs), **job)
        values = values if isinstance(values, tuple) else (values,)
        results = [
            xr.Variable((*loop, *core), data, fastpath=True)
            for core, data in zip(outputs, values, strict=True)
        ]
    else:
        results = xr.apply_ufunc(
            _batched,
            *(_whole(variable, core) for variable, core in pairs),
            input_core_dims=cores,
            output_core_dims=[list(core) for core in outputs],
            exclude_dims=changed,
            kwargs=job,
            keep_attrs=False,
            dask="parallelized",
            output_dtypes=list(dtypes or [np.float64] * len(outputs)),
            dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
        )
        results = [results] if isinstance(results, xr.Variable) else results
    name = arrays[0].name if len({array.name for array in arrays}) == 1 else None
    return tuple(frame.array(result, name) for result in results)


def cellwise(function: Callable[..., Any], *arrays: xr.DataArray) -> xr.DataArray:
    """A function of NumPy or dask arrays that works cell by cell, as xarray's arithmetic does."""
    if (frame := Frame.shared(arrays)) is None:
        return xr.apply_ufunc(function, *arrays, join="inner", dask="allowed", keep_attrs=False)
    dims = all_dims(array.variable for array in arrays)
    with np.errstate(all="ignore"):
        values = function(*(spread(array.variable, dims) for array in arrays))
    return frame.array(xr.Variable(dims, values))


def guard(array: xr.DataArray) -> xr.DataArray:
    """Refuse negative or infinite counts and rates: now if in memory, or else in the chunk."""
    if in_memory(array.variable):
        refuse_impossible(array.values, str(array.name))
        return array
    checked = array.data.map_blocks(refuse_impossible, str(array.name), meta=array.data._meta)
    return array.copy(deep=False, data=checked)


def warn_where(wrong: xr.Variable, message: str) -> xr.Variable:
    """Warn if `wrong` holds anywhere: now if in memory, or else when the result is computed."""
    if wrong.chunks is None:
        _warn_if(wrong.values, message)
        return wrong
    return wrong.copy(data=wrong.data.map_blocks(_warn_if, message, meta=wrong.data._meta))


def after(values: xr.Variable, check: xr.Variable) -> xr.Variable:
    """`values`, made to wait for a lazy `check`, which would otherwise never run."""
    if check.chunks is None:
        return values
    waiting = (values + 0 * check.astype(np.int8)).transpose(*values.dims)
    return values.copy(deep=False, data=waiting.data)


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """`top / bottom`, missing where `bottom` is not positive. It is never infinite."""
    return cellwise(over, top, bottom)


def over(top: Any, bottom: Any) -> Any:
    """`ratio` on plain arrays."""
    return top / np.where(bottom > 0, bottom, np.nan)


def add_parities(array: xr.DataArray) -> xr.DataArray:
    """The sum over `parity`, missing if any part is. NumPy's `sum` is slow on so short an axis."""
    if array.chunks is not None:
        return array.sum("parity", skipna=False)
    dims = [dim for dim in array.dims if dim != "parity"]
    values = spread(array.variable, [*dims, "parity"])
    total = np.einsum("...p,p->...", values, np.ones(values.shape[-1], values.dtype))
    return Frame.of(array).array(xr.Variable(dims, total), array.name)


def refuse_impossible(values: np.ndarray, name: str) -> np.ndarray:
    """`guard` on a plain array."""
    if values.size:
        lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if lowest < 0 or highest == np.inf:
            fault = f"a negative value ({lowest:g})" if lowest < 0 else "an infinite value"
            raise FertError(
                f"{name!r} holds {fault}. Correct it, or use NaN if it is unknown. "
                "ds.fert.check() shows where it is."
            )
    return values


def _whole(array: xr.Variable, core: Sequence[str]) -> xr.Variable:
    if array.chunks is None:
        return array
    chunks = array.chunksizes
    if all(len(chunks[dim]) == 1 for dim in core):
        return array
    merged = math.prod(sum(c) if dim in core else max(c) for dim, c in chunks.items())
    rest = "auto" if merged * array.dtype.itemsize > _LARGEST_CHUNK else None
    wanted = tuple(-1 if dim in core else rest for dim in array.dims)
    rechunked = array.data.rechunk(wanted, block_size_limit=_LARGEST_CHUNK)
    return array.copy(deep=False, data=rechunked)


def _batched(
    *arrays: np.ndarray,
    function: Callable[..., Any],
    ranks: tuple[int, ...],
    constants: dict[str, Any],
) -> Any:
    splits = [array.ndim - rank for array, rank in zip(arrays, ranks, strict=True)]
    loop = np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True)))
    flat = []
    for array, n in zip(arrays, splits, strict=True):
        core = array.shape[n:]
        if array.shape[:n] != loop:
            array = np.broadcast_to(array, loop + core)
        # numba compiles read-only arrays as another type, so they are copied too.
        dtype = np.dtype(np.float64) if array.dtype.kind == "f" else array.dtype
        array = np.require(array, dtype, ["C", "W"])
        flat.append(array.reshape(math.prod(loop), *core))
    results = function(*flat, **constants)
    if isinstance(results, tuple) and len(results) > 1:
        return tuple(result.reshape(loop + result.shape[1:]) for result in results)
    result = results[0] if isinstance(results, tuple) else results
    return result.reshape(loop + result.shape[1:])


def _warn_if(wrong: np.ndarray, message: str) -> np.ndarray:
    if wrong.any():
        warn(message)
    return wrong
